"""Reading and repairing words of the binary code C(0,0,0,0). Twin: c/binary.c."""

from functools import lru_cache

import numpy as np

from ..sums import binary_moduli, code_sums, moments_at, shifted, syndrome
from .bits import Array, row_moments, unpack


@lru_cache(maxsize=32)
def message_stretches(n: int, indexes: bytes) -> list[tuple[slice, slice]]:
    """Each stretch of message bits: where it lies in the word, and where in the message."""
    edges = [-1, *np.frombuffer(indexes, np.uint16).tolist(), n]
    return [
        (slice(edges[i] + 1, edges[i + 1]), slice(edges[i] + 1 - i, edges[i + 1] - i))
        for i in range(len(edges) - 1)
        if edges[i] + 1 < edges[i + 1]
    ]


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
        flip = (2 - moments[0]) % 5 - 2
        word = _walk(z, shift, lost, flip, moments) if abs(flip) <= 1 else None
        if word is not None:
            return np.packbits(word).tobytes()
    return None


def _walk(z: Array, shift: int, lost: int, flip: int, at_left_end: list[int]) -> Array | None:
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
    for t in np.flatnonzero((b == a * (a + 1) // 2) & ((a >= 1) & (a <= n) if flip else a == 0)):
        e, p = int(a[t]), int(passed[t - 1]) if t else 0
        if (int(c[t]) - code_sums(moments_at(e))[3]) % modulus_c or (shift < 0 and (p > n or z[p] != lost)):
            continue
        word = np.insert(z, p, lost) if shift > 0 else np.delete(z, p) if shift < 0 else z.copy()
        if not flip or word[e - 1] == (flip < 0):
            word[e - 1] ^= abs(flip)
            return word
    return None
