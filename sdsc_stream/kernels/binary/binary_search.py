"""The codewords of C(0,0,0,0) within two edits of some bits. Twin: binary_search.c.

An indel and a substitution are the code's own guarantee. Two flips follow from the sums in closed form, and
`indel_pairs` finds two indels. The list may have more than one word, so the caller picks by the CRC.
"""

from collections.abc import Iterator
from itertools import islice
from math import isqrt

import numpy as np

from ..common.bits import Array, unpack
from ..common.sums import binary_moduli, centred, code_sums, syndrome
from .indel_pairs import MAX_WORDS, indel_pairs, moments_of


def binary_words(wire: bytes, start: int, length: int, n: int) -> Iterator[bytes]:
    """Codewords of n bits, two flips or two indels from the `length` bits at `start`: n - 2, n or n + 2."""
    z = unpack(wire, start, start + length)
    if length == n and (word := _undo_two_flips(z)):
        yield word
    for pair in islice(indel_pairs(z, n, (0, 0, 0, 0)), MAX_WORDS):
        bits = z
        for shift, value, index, _ in reversed(pair):
            bits = np.insert(bits, index, value) if shift > 0 else np.delete(bits, index)
        yield np.packbits(bits).tobytes()


def _undo_two_flips(z: Array) -> bytes | None:
    """Sums a and b give the total of the two positions, and the distance between them."""
    n = len(z)
    _, modulus_a, modulus_b, _ = binary_moduli(n)
    d, a, b, _ = code_sums(moments_of(z))
    rises = centred(-d, 5)
    if rises == 0:  # one bit rises and one falls
        distance = centred(-a, modulus_a)
        total = 2 * centred(-b, modulus_b) // distance - 1 if distance else 0
    else:
        total = -a * (rises // 2) % modulus_a
        distance = isqrt(max(4 * (-b * (rises // 2) % modulus_b) - 2 * total - total * total, 0))
    places = np.array([total + distance, total - distance]) // 2
    if places[0] == places[1] or places.min() < 1 or places.max() > n:
        return None
    word = z.copy()
    word[places - 1] ^= 1
    return None if any(syndrome(moments_of(word), n)) else np.packbits(word).tobytes()
