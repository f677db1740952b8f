"""Reading and repairing words of the binary code C(0,0,0,0). Twin: binary.c.

A repair works from the sums alone. The received length says whether a bit was deleted or inserted. For each
value that this bit may have had, the count of ones says whether another bit was flipped, and which way.
Then, for each place of the indel, sum a gives the place of the flip, and sums b and c must agree with it.

In the code, `z` is the received word, `shift` is 1 after a deletion and -1 after an insertion, and `lost` is
the value of that bit. `flip` is what undoing the substitution adds to its bit: 1, -1, or 0 for none.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..common.bits import Array, row_moments, unpack
from ..common.sums import binary_moduli, code_sums, moments_at, shifted, syndrome


@lru_cache(maxsize=32)
def message_stretches(n: int, indexes: bytes) -> list[tuple[slice, slice]]:
    """Each stretch of message bits: where it lies in the word, and where in the message."""
    edges = [-1, *np.frombuffer(indexes, np.uint16).tolist(), n]
    stretches = []
    for parity_before, (left, right) in enumerate(pairwise(edges)):
        start = left + 1
        if start < right:
            stretches.append((slice(start, right), slice(start - parity_before, right - parity_before)))
    return stretches


def row_messages(words: Array, indexes: bytes) -> Array:
    """The packed messages of rows of unpacked bits."""
    stretches = [words[:, in_word] for in_word, _ in message_stretches(words.shape[1], indexes)]
    return np.packbits(np.hstack(stretches), axis=1)


def binary_message(word: bytes, n: int, indexes: bytes) -> bytes:
    """Drop the parity bits of a word. `indexes` lists them as rising native 16-bit numbers, from 0."""
    return row_messages(unpack(word, 0, n)[None], indexes).tobytes()


def binary_correct(wire: bytes, start: int, end: int, n: int) -> bytes | None:
    """The n-bit codeword within an indel and a substitution of wire[start:end], if there is one."""
    z = unpack(wire, start, end)
    shift = n - len(z)
    moved = shifted([int(moment[0]) for moment in row_moments(np.packbits(z)[None])], shift)
    for lost in (0, 1) if shift else (0,):
        # With the indel at the left end, a restored bit is at position 1 and a surplus one at 0.
        moments = [m + shift * lost * w for m, w in zip(moved, moments_at(int(shift > 0)), strict=True)]
        flip = (2 - moments[0]) % 5 - 2  # from -2 to 2: what brings the count of ones to a multiple of 5
        word = _sweep_indel(z, shift, lost, flip, moments) if abs(flip) <= 1 else None
        if word is not None:
            return np.packbits(word).tobytes()
    return None


def _sweep_indel(z: Array, shift: int, lost: int, flip: int, at_left_end: list[int]) -> Array | None:
    """Try every place for the indel. The word changes only when it passes a bit unlike `lost`."""
    n = len(z) + shift
    _, modulus_a, modulus_b, modulus_c = binary_moduli(n)
    sign = -flip or 1
    _, a0, b0, c0 = syndrome([sign * m for m in at_left_end], n)
    passed = np.flatnonzero(z != lost).astype(np.int64) + 1 if shift else np.zeros(0, np.int64)
    i = np.append(0, passed + (shift > 0))
    step = sign * shift * (1 if lost else -1)
    a = (a0 + step * np.arange(len(i))) % modulus_a
    b = (b0 + step * np.cumsum(i)) % modulus_b
    c = c0 + step * np.cumsum(i * i)
    a_is_possible = (a >= 1) & (a <= n) if flip else a == 0
    b_agrees = b == a * (a + 1) // 2
    for t in np.flatnonzero(a_is_possible & b_agrees):
        e = int(a[t])  # the place of the flip, from 1
        p = int(passed[t - 1]) if t else 0  # the index of the indel
        if (int(c[t]) - code_sums(moments_at(e))[3]) % modulus_c:
            continue
        if shift > 0:
            word = np.insert(z, p, lost)
        elif shift == 0:
            word = z.copy()
        elif p <= n and z[p] == lost:
            word = np.delete(z, p)
        else:
            continue
        bit_before_flip = 1 if flip < 0 else 0
        if not flip or word[e - 1] == bit_before_flip:
            word[e - 1] ^= abs(flip)
            return word
    return None
