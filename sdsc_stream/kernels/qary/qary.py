"""Labels of the q-ary code, and repair by them. Twins: qary.c and sweep.c. Positions count from 1.

A repair has two steps. For each place of the indel, the three sums of the symbols say where the substitution
would have to be, and how large. Few places give whole numbers for both, and those are the candidates. The
four sums of the signature then pick among them. codes/qary.py defines labels and signatures.

In the code, `z` is the received word, and `shift` is 1 after a deletion and -1 after an insertion. A *residual*
is what one of z's sums lacks to be that of the label.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..common.bits import Array, as_array, row_moments, split_weights, weighted_sums
from ..common.sums import centred, label_moduli, moments_at, shifted, syndrome

Label = tuple[int, ...]

_SYMBOL_SUMS = 3  # they come first in a label


@cache
def _power_weights(size_bits: int) -> Array:
    """1, j and j^2 for each position j. Sizes are rounded up to powers of two, so that few tables are kept."""
    return split_weights(np.arange(1, (1 << size_bits) + 1, dtype=np.int64)[:, None] ** np.arange(_SYMBOL_SUMS))


def signatures(words: Array) -> Array:
    """For each row, the bits that say where its symbols rise. The first is always 1."""
    rises = np.ones(words.shape, bool)
    rises[:, 1:] = words[:, 1:] > words[:, :-1]
    return rises


def row_labels(words: Array, q: int) -> Array:
    """The label of each row."""
    n = words.shape[1]
    symbol_sums = weighted_sums(words, _power_weights((n - 1).bit_length()))
    signature_sums = syndrome(row_moments(np.packbits(signatures(words), axis=1)), n)
    labels: Array = np.stack([*symbol_sums, *signature_sums], axis=1) % label_moduli(n, q)
    return labels


def qary_label(word: bytes, q: int) -> Label:
    """The three sums of a word's symbols, then the sums d, a, b and c of its signature."""
    return tuple(row_labels(as_array(word)[None], q)[0].tolist())


def _exact_ratio(a: Array, b: Array) -> Array:
    """a / b where that is a whole number, and 0 elsewhere."""
    quotient, remainder = np.divmod(a, np.where(b, b, 1))
    return np.where((remainder == 0) & (b != 0), quotient, 0)


def sweep_hits(p: Array, total: int, r1: Array | int, r2: Array | int, m1: int, m2: int) -> tuple[Array, Array, Array]:
    """The places among `p` at which one edit can be, if another left the symbol at e `delta` too small: p, e and delta.

    Together they take `total` from the first sum. r1 and r2 are the residuals of the other two, by the moduli m1 and
    m2. Where the first edit explains all, delta is 0 and e is p.
    """
    a = centred(r1 - p * total, m1)  # delta (e - p)
    b = centred(r2 - 2 * p * a - p * p * total, m2)  # delta (e - p)^2
    distance = _exact_ratio(b, a)
    delta = _exact_ratio(a, distance)
    is_hit = (a == delta * distance) & (b == a * distance)
    return p[is_hit], (p + distance)[is_hit], delta[is_hit]


class _Candidates(NamedTuple):
    """Each array has an entry for each candidate."""

    p: Array  # the place of the indel
    value: Array  # the symbol that a deletion took there, or 0
    e: Array  # the place of the substitution
    delta: Array  # by how much the symbol there is too small


def _residuals(z: Array, shift: int, label: Label, p: Array) -> list[Array]:
    """The label's three sums less those of z, for the indel at each p. The symbols from there on move by `shift`."""
    positions = np.arange(1, len(z) + 1, dtype=np.int64)
    residuals = []
    for k in range(_SYMBOL_SUMS):
        moved, unmoved = z * (positions + shift) ** k, z * positions**k
        moved_in_excess = np.cumsum(np.append(0, moved - unmoved))[p - 1]  # by the symbols before p, which stay
        residuals.append(label[k] - moved.sum() + moved_in_excess)
    return residuals


def _after_deletion(z: Array, n: int, q: int, label: Label) -> Array:
    """The fields of `_Candidates`, as rows."""
    m0, m1, m2 = label_moduli(n, q)[:_SYMBOL_SUMS]
    places = np.arange(1, n + 1, dtype=np.int64)
    r0, r1, r2 = _residuals(z, 1, label, places)
    # The total is the deleted value plus delta. One or two numbers in its range have the right residue.
    least, most = -(q - 1), 2 * (q - 1)
    found = [np.zeros((4, 0), np.int64)]
    for total in range(least + int(r0[0] - least) % m0, most + 1, m0):
        p, e, delta = sweep_hits(places, total, r1, r2, m1, m2)
        found.append(np.stack([p, total - delta, e, delta]))
    return np.hstack(found)


def _without_deletion(z: Array, n: int, q: int, label: Label) -> Array:
    """The same after an insertion, or after no indel. Then the residuals must be delta, delta e and delta e^2."""
    shift, moduli = n - len(z), label_moduli(n, q)
    p = np.arange(1, len(z) + 1 if shift else 2, dtype=np.int64)  # with no indel, one place serves for all
    inserted = z[p - 1] if shift else 0  # the residuals count it as moved to p - 1, so it must come out there
    delta, r1, r2 = (
        centred(residual + inserted * (p - 1) ** k, moduli[k])
        for k, residual in enumerate(_residuals(z, shift, label, p))
    )
    e = np.where(delta, _exact_ratio(r1, delta), 1)
    is_hit = (r1 == delta * e) & (r2 == r1 * e)
    return np.stack([p, np.zeros_like(p), e, delta])[:, is_hit]


def _have_label(candidates: _Candidates, z: Array, n: int, q: int, label: Label) -> Array:
    """Which candidates are words, and have a signature with the label's sums. Each is judged in O(1)."""
    p, value, e, delta = candidates
    shift = n - len(z)
    # Both are padded, so that a position is its own index, and those just beyond the word can be read.
    symbols = np.concatenate([[0], z, [0, 0]])
    signature = np.concatenate([[False], signatures(z[None])[0], [False, False]])

    def from_z(values: Array, i: Array, restored: Array | int) -> Array:
        """What comes to position i of each candidate when its indel is undone."""
        return np.where((i == p) & (shift > 0), restored, values[np.where(i < p, i, i - shift)])

    def symbol_at(i: Array) -> Array:
        symbol: Array = from_z(symbols, i, value) + delta * (i == e)
        return symbol

    # A candidate's signature is z's, cut at p, but for the bits at p, p + 1, e and e + 1.
    moments_up_to = np.cumsum(np.stack(moments_at(np.arange(len(signature), dtype=np.int64))) * signature, axis=1)
    last_unmoved = p if shift < 0 else p - 1  # an inserted symbol's bit is in neither part
    before, behind = moments_up_to[:, p - 1], moments_up_to[:, -1:] - moments_up_to[:, last_unmoved]
    moments = before + shifted(behind, shift)
    for k, i in enumerate([p, p + 1, e, e + 1]):
        counted = from_z(signature, i, 0).astype(np.int64)
        actual = (i == 1) | (symbol_at(i) > symbol_at(i - 1))
        is_new = (k < 2) | (i < p) | (i > p + 1)  # the bits at e and e + 1 may be those at p and p + 1
        moments += np.stack(moments_at(i)) * (actual - counted) * ((i <= n) & is_new)
    has_sums = (np.stack(syndrome(list(moments), n), axis=1) == label[_SYMBOL_SUMS:]).all(axis=1)
    is_word = (value >= 0) & (value < q) & (symbol_at(e) >= 0) & (symbol_at(e) < q)
    fits: Array = has_sums & is_word
    return fits


def qary_correct(received: bytes, n: int, q: int, label: Label) -> bytes | None:
    """The n-symbol word with this label that is within an indel and a substitution of `received`, if any."""
    z = as_array(received).astype(np.int64)
    found = _after_deletion(z, n, q, label) if len(z) < n else _without_deletion(z, n, q, label)
    places = _Candidates(*found).e
    found = found[:, (places >= 1) & (places <= n)]
    if not found.size:
        return None
    fits = _have_label(_Candidates(*found), z, n, q, label)
    if not fits.any():
        return None
    p, value, e, delta = found[:, fits.argmax()]
    if len(z) < n:
        word = np.insert(z, p - 1, value)
    elif len(z) > n:
        word = np.delete(z, p - 1)
    else:
        word = z
    word[e - 1] += delta
    return word.astype(np.uint8).tobytes()
