"""Labels of the q-ary code, and repair by them. Twin: c/qary.c. Positions count from 1.

A repair has two steps. For each place of the indel, the three sums of the symbols say where the substitution
would have to be, and how large. Few places give whole numbers for both, and those are the candidates. The
four sums of the signature then pick among them. codes/qary.py defines labels and signatures.

In the code, `z` is the received word, and `shift` is 1 after a deletion and -1 after an insertion.
"""

from functools import cache

import numpy as np

from ..sums import centred, label_moduli, moments_at, shifted, syndrome
from .bits import Array, as_array, row_moments, split_weights, weighted_sums

Label = tuple[int, ...]


@cache
def _power_weights(size_bits: int) -> Array:
    return split_weights(np.arange(1, (1 << size_bits) + 1, dtype=np.int64)[:, None] ** np.arange(3))


def signatures(words: Array) -> Array:
    rises = np.ones(words.shape, bool)
    rises[:, 1:] = words[:, 1:] > words[:, :-1]
    return rises


def row_labels(words: Array, q: int) -> Array:
    n = words.shape[1]
    sums = weighted_sums(words, _power_weights((n - 1).bit_length()))
    sums += syndrome(row_moments(np.packbits(signatures(words), axis=1)), n)
    labels: Array = np.stack(sums, axis=1) % label_moduli(n, q)
    return labels


def qary_label(word: bytes, q: int) -> Label:
    """The three sums of a word's symbols, then the sums d, a, b and c of its signature."""
    return tuple(row_labels(as_array(word)[None], q)[0].tolist())


def exact_ratio(a: Array, b: Array) -> Array:
    """a / b where that is a whole number, and 0 elsewhere."""
    quotient, remainder = np.divmod(a, np.where(b, b, 1))
    return np.where((remainder == 0) & (b != 0), quotient, 0)


def _candidates(z: Array, n: int, q: int, label: Label) -> Array:
    """Rows p, value, e and delta: the indel is at p, a deletion took `value`, and x[e] is `delta` too small."""
    shift = n - len(z)
    m0, m1, m2 = label_moduli(n, q)[:3]
    j = np.arange(1, len(z) + 1, dtype=np.int64)
    places = max(n, len(z)) if shift else 1  # where the indel may be
    p = np.arange(1, places + 1, dtype=np.int64)
    # The residuals with the indel at each p: the symbols before it stay, and the others move by `shift`.
    r0, r1, r2 = (
        label[k] - (z * (j + shift) ** k).sum() + np.cumsum(np.append(0, z * ((j + shift) ** k - j**k)))[p - 1]
        for k in range(3)
    )
    if shift <= 0:
        surplus = z[p - 1] * -shift
        delta, r1, r2 = (
            centred(r + surplus * (p - 1) ** k, m) for k, (r, m) in enumerate([(r0, m0), (r1, m1), (r2, m2)])
        )
        e = np.where(delta, exact_ratio(r1, delta), 1)
        return np.stack([p, 0 * p, e, delta])[:, (r1 == delta * e) & (r2 == r1 * e)]
    found = [np.zeros((4, 0), np.int64)]
    for total in range(int(r0[0] + q - 1) % m0 - q + 1, 2 * q - 1, m0):  # the deleted value plus delta
        a = centred(r1 - p * total, m1)  # delta (e - p)
        b = centred(r2 - 2 * p * a - p * p * total, m2)  # delta (e - p)^2
        distance = exact_ratio(b, a)
        delta = exact_ratio(a, distance)
        found.append(
            np.stack([p, total - delta, p + distance, delta])[:, (a == delta * distance) & (b == a * distance)]
        )
    return np.hstack(found)


def qary_correct(received: bytes, n: int, q: int, label: Label) -> bytes | None:
    """The n-symbol word with this label that is within an indel and a substitution of `received`, if any."""
    z = as_array(received).astype(np.int64)
    shift = n - len(z)
    found = _candidates(z, n, q, label)
    p, value, e, delta = found[:, (found[2] >= 1) & (found[2] <= n)]
    if not len(p):
        return None
    symbols = np.concatenate([[0], z, [0, 0]])
    signature = np.concatenate([[False], signatures(z[None])[0], [False, False]])

    def from_z(values: Array, i: Array, restored: Array | int) -> Array:
        return np.where((i == p) & (shift > 0), restored, values[np.where(i < p, i, i - shift)])

    def symbol_at(i: Array) -> Array:
        symbol: Array = from_z(symbols, i, value) + delta * (i == e)
        return symbol

    # A candidate's signature is z's, cut at p, but for at most four bits: each is judged in O(1).
    prefix = np.cumsum(np.stack(moments_at(np.arange(len(signature), dtype=np.int64))) * signature, axis=1)
    moments = prefix[:, p - 1] + shifted(prefix[:, -1:] - prefix[:, p - (shift >= 0)], shift)
    for k, i in enumerate([p, p + 1, e, e + 1]):
        change = ((i == 1) | (symbol_at(i) > symbol_at(i - 1))) - from_z(signature, i, 0).astype(np.int64)
        not_counted_yet = (k < 2) | (i < p) | (i > p + 1)  # the bits at e and e + 1 may be those at p and p + 1
        moments += np.stack(moments_at(i)) * change * ((i <= n) & not_counted_yet)
    fits = (np.stack(syndrome(list(moments), n), axis=1) == label[3:]).all(axis=1)
    fits &= (value >= 0) & (value < q) & (symbol_at(e) >= 0) & (symbol_at(e) < q)
    if not fits.any():
        return None
    best = fits.argmax()
    if shift > 0:
        word = np.insert(z, p[best] - 1, value[best])
    elif shift < 0:
        word = np.delete(z, p[best] - 1)
    else:
        word = z
    word[e[best] - 1] += delta[best]
    return word.astype(np.uint8).tobytes()
