"""Headers with more damage than an indel and a substitution. Twin: header_search.c.

The header's six check bytes can correct three wrong bytes, or an indel and two wrong bytes, or two indels.
The search tries each *alignment*: the places of up to two indels. A deleted byte is unknown, and so is a
wrong byte once its place is assumed. Each unknown byte uses up one syndrome, and the rest must then be zero.
"""

from functools import cache
from itertools import accumulate
from operator import xor

from ...wire import HEADER_CHECKS
from ..common.gf256 import EXP, LOG, divide, multiply
from .header_code import masked

_MAX_SURPLUS = 2  # of insertions over deletions, or the reverse

# The indexes of two indels, each followed by its surplus: 1 for an insertion, -1 for a deletion, or 0.
Alignment = tuple[int, int, int, int]


def search_header(received: bytes, size: int) -> list[tuple[bytes, int]]:
    """The headers that the fewest edits explain, and the bytes that each uses."""
    search = _Search(received, size)
    readings = search.errors(0, 2)  # two wrong bytes first, then two indels, then three edits
    if not readings:
        for first, second in ((-1, 1), (1, -1), (-1, -1), (1, 1)):
            readings += search.two_indels(first, second)
    if not readings:
        readings = search.errors(1, 2) + search.errors(0, 3) + search.errors(-1, 2)
    return list(dict.fromkeys(readings))


@cache
def _times(factor: int) -> bytes:
    return bytes(multiply(byte, factor) for byte in range(256))


@cache
def _syndromes_of(value: int, power: int) -> int:
    """What one byte adds to the syndromes, which are packed with the first one lowest."""
    return sum(EXP[LOG[value] + j * power] << 8 * j for j in range(HEADER_CHECKS)) if value else 0


def _may_be_two_errors(s: bytes) -> bool:
    """With two errors, five syndromes make a matrix of three rows whose determinant is zero."""
    terms = (s[0], s[2], s[4]), (s[0], s[3], s[3]), (s[1], s[1], s[4]), (s[2], s[2], s[2])
    a, b, c, d = (multiply(multiply(x, y), z) for x, y, z in terms)
    return a ^ b == c ^ d


class _Search:
    def __init__(self, received: bytes, size: int) -> None:
        self._size, self._spare = size, len(received) - size
        padded = bytes(_MAX_SURPLUS) + received.ljust(size + _MAX_SURPLUS, b"\0")
        surpluses = range(-_MAX_SURPLUS, _MAX_SURPLUS + 1)
        # The header, unmasked, as it reads behind indels that add up to each surplus.
        self._shifted = {surplus: masked(padded[_MAX_SURPLUS + surplus :][:size]) for surplus in surpluses}
        self._before = {  # the syndromes of the first i bytes
            surplus: list(accumulate(map(_syndromes_of, header, reversed(range(size))), xor, initial=0))
            for surplus, header in self._shifted.items()
        }

    def errors(self, surplus: int, count: int) -> list[tuple[bytes, int]]:
        """The headers that at most one indel and so many wrong bytes explain."""
        places = range(self._size + (surplus > 0)) if surplus else range(1)
        return self._readings([(p, surplus, self._size, 0) for p in places], count)

    def two_indels(self, first: int, second: int) -> list[tuple[bytes, int]]:
        stop = self._size + (second > 0)
        return self._readings([(p, first, r, second) for p in range(stop) for r in range(p + (first < 0), stop)], 0)

    def _readings(self, alignments: list[Alignment], errors: int) -> list[tuple[bytes, int]]:
        readings = []
        for p, first, r, second in alignments:
            if first + second > self._spare:
                break
            # The indels cut the header in three parts, each of which is read at its own surplus.
            middle, last = self._before[first], self._before[first + second]
            packed = self._before[0][p] ^ middle[p] ^ middle[r] ^ last[r] ^ last[-1]
            syndromes = packed.to_bytes(HEADER_CHECKS, "little")
            deleted = [index for index, surplus in ((p, first), (r, second)) if surplus < 0]
            unknown = self._explain(self._without(syndromes, deleted), errors, deleted)
            if unknown is not None:
                header = self._shifted[0][:p] + self._shifted[first][p:r] + self._shifted[first + second][r:]
                readings.append((self._corrected(header, syndromes, unknown), self._size + first + second))
        return readings

    def _locator(self, index: int) -> int:
        return EXP[self._size - 1 - index]

    def _without(self, syndromes: bytes, indexes: list[int]) -> bytes:
        """Forney's syndromes, which are blind to these bytes."""
        for locator in map(self._locator, indexes):
            later, products = syndromes[1:], syndromes[:-1].translate(_times(locator))
            syndromes = (int.from_bytes(later, "big") ^ int.from_bytes(products, "big")).to_bytes(len(later), "big")
        return syndromes

    def _explain(self, syndromes: bytes, errors: int, unknown: list[int]) -> list[int] | None:
        """Add up to `errors` more unknown bytes, such that they explain the syndromes."""
        if not any(syndromes):
            return unknown
        if errors == 0 or (errors == 2 and not _may_be_two_errors(syndromes)):
            return None
        for i in range(self._size):
            if i not in unknown and (found := self._explain(self._without(syndromes, [i]), errors - 1, [*unknown, i])):
                return found
        return None

    def _corrected(self, header: bytes, syndromes: bytes, unknown: list[int]) -> bytes:
        result = bytearray(header)
        for index in unknown:
            others = [other for other in unknown if other != index]
            error = self._without(syndromes, others)[0]
            for other in others:
                error = divide(error, self._locator(index) ^ self._locator(other))
            result[index] ^= error
        return bytes(result)
