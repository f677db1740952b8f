"""Pairs of indels that give a word of bits the wanted sums. Twin: indel_pairs.c.

Undoing an indel puts a bit back (shift 1) or takes one out (shift -1). Sum d says which values the two bits
can have. Start with both at the left end, and move them right. The word changes only when one passes a bit
unlike its own, and then sum a changes by one. So once the left indel has passed t such bits, sum a says how
many the right one has passed, u. Running sums then check b and c for each t in O(1).
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..common.bits import Array, row_moments
from ..common.sums import binary_moduli, centred, code_sums, moments_at, shifted

MAX_WORDS = 32  # candidates per search; this bounds its time, and the chance that a wrong one passes the CRC
SHORTEST_PAIRED = 24  # in shorter words, two indels can move a sum by more than half its modulus


class Indel(NamedTuple):
    """A bit of this value goes back in or comes out, at any index from `first` to `last`."""

    shift: int
    value: int
    first: int
    last: int


class _Mover:
    """One indel, as its place is swept to the right. `lead` is the shift of the indel before it."""

    def __init__(self, z: Array, shift: int, value: int, lead: int) -> None:
        self.shift, self.value = shift, value
        self.step = shift if value else -shift
        unlike = np.flatnonzero(z != value).astype(np.int64)
        self.most = len(unlike)
        self._walls = np.concatenate([[-1], unlike, [len(z)]])
        positions = unlike + 1 + (shift > 0) + lead
        self.b, self.c = (self.step * np.cumsum(np.append(0, positions**power)) for power in (1, 2))

    def placed(self, passed: int, earliest: int) -> Indel:
        first, last = int(self._walls[passed]) + 1, int(self._walls[passed + 1]) - (self.shift < 0)
        return Indel(self.shift, self.value, max(first, earliest), last)


def moments_of(z: Array) -> list[int]:
    return [int(moment[0]) for moment in row_moments(np.packbits(z)[None])]


def indel_pairs(z: Array, n: int, wanted: Sequence[int]) -> Iterator[tuple[Indel, Indel]]:
    """Each pair of indels, the left one first, that turns z into n bits whose sums d, a, b and c are `wanted`."""
    moved = shifted(moments_of(z), n - len(z))
    for left_shift, right_shift, left_value, right_value in product((1, -1), (1, -1), (0, 1), (0, 1)):
        if left_shift + right_shift != n - len(z):
            continue
        # At the left end, a restored bit is at position 1 and a surplus one at 0.
        weights = zip(moved, moments_at(int(left_shift > 0)), moments_at(left_shift + (right_shift > 0)), strict=True)
        moments = [m + left_shift * left_value * v + right_shift * right_value * w for m, v, w in weights]
        need = [want - have for want, have in zip(wanted, code_sums(moments), strict=True)]
        if need[0] % 5 == 0:
            left, right = _Mover(z, left_shift, left_value, 0), _Mover(z, right_shift, right_value, left_shift)
            yield from _sweep_pairs(left, right, need, n)


def _sweep_pairs(left: _Mover, right: _Mover, need: list[int], n: int) -> Iterator[tuple[Indel, Indel]]:
    _, modulus_a, modulus_b, modulus_c = binary_moduli(n)
    t = np.arange(left.most + 1)
    u = right.step * (need[1] - left.step * t) % modulus_a
    t, u = t[u <= right.most], u[u <= right.most]
    fits = left.b[t] + right.b[u] == centred(need[2], modulus_b)
    fits &= (left.c[t] + right.c[u] - need[3] % modulus_c) % modulus_c == 0
    for left_passed, right_passed in zip(t[fits], u[fits], strict=True):
        one = left.placed(left_passed, 0)
        other = right.placed(right_passed, one.first + (one.shift < 0))
        if one.first <= one.last and other.first <= other.last:
            yield one, other
