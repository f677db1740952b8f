"""The bodies within two edits of some bytes that have a given label. Twin: qary_search.c.

An indel and a substitution are the code's own guarantee. For two substitutions, each place of the first
gives the second by the symbol sums. Two indels of symbols are two indels of the signature, so `indel_pairs`
finds their places to within a run, and the symbol sums give the lost values. Whatever fits the symbol sums
is built, and must have the whole label. Several words may, so the caller picks by the CRC.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import chain, islice, product
from typing import NamedTuple

import numpy as np

from ..binary.indel_pairs import MAX_WORDS, SHORTEST_PAIRED, indel_pairs, moments_of
from ..common.bits import as_array
from ..common.sums import label_moduli, syndrome
from .qary import Label, qary_label, signatures, sweep_hits

_Q = 256
_INDEL_REACH = 2  # an indel of a symbol is at most this far from the one that it makes in the signature
_MARGIN = 6  # places this near to an end of either range are always tried

Place = tuple[int, int]  # an index of the received word, and a shift
Places = tuple[int, int, int]  # a shift, and the first and last index at which it may apply
Change = tuple[int, int, int]  # there, a value goes back in (shift 1), comes out (-1), or is added (0)


class Limits(NamedTuple):
    """A search gives up once it has tried so many pairs of places, or built so many words."""

    pairs: int
    words: int


def frame_limits(n: int) -> Limits:
    """Whitened data has short runs, and needs a third of these pairs at most. More would only help a forger."""
    return Limits(32 * n + 2048, MAX_WORDS)


def block_limits(n: int) -> Limits:
    """A file's data is not whitened. One run of its signature can hold 256 values, with a few places for each."""
    return Limits(2048 * n, 1024)


def qary_words(received: bytes, n: int, label: Label, limits: Limits) -> Iterator[bytes]:
    """Words of n bytes with this label, two substitutions or two indels from n - 2, n or n + 2 bytes."""
    shift = n - len(received)
    search = _Search(received, n, label)
    built: set[tuple[Change, Change]] = set()  # the first words, so that they are not built again
    words_left = limits.words
    for changes in chain(search.substitutions() if shift == 0 else (), search.indels(limits.pairs)):
        if changes in built:
            continue
        if len(built) < MAX_WORDS:
            built.add(changes)
        word = _changed(received, changes)
        if qary_label(word, _Q) == label:
            yield word
        words_left -= 1
        if not words_left:
            return


def _changed(received: bytes, changes: tuple[Change, Change]) -> bytes:
    word = bytearray(received)
    for index, shift, value in reversed(changes):
        if shift > 0:
            word.insert(index, value)
        elif shift < 0:
            del word[index]
        else:
            word[index] += value
    return bytes(word)


class _Search:
    def __init__(self, received: bytes, n: int, label: Label) -> None:
        self._z, self._n, self._label = received, n, label
        self._moduli = label_moduli(n, _Q)
        z = as_array(received).astype(np.int64)
        j = np.arange(1, len(z) + 1, dtype=np.int64)
        self._residual = [(label[k] - int((z * j**k).sum())) % self._moduli[k] for k in range(3)]
        # From each index on: the sum of the symbols, and of each times its position.
        self._plain, self._weighted = (np.cumsum(np.append(x, 0)[::-1])[::-1].tolist() for x in (z, z * j))

    def substitutions(self) -> Iterator[tuple[Change, Change]]:
        z, (r0, r1, r2), (m0, m1, m2) = self._z, self._residual, self._moduli[:3]
        places = np.arange(1, self._n, dtype=np.int64)
        for total in (r0, r0 - m0):  # of both errors; the first is at p, and the second is delta, at e
            for p, e, delta in np.stack(sweep_hits(places, total, r1, r2, m1, m2), axis=1).tolist():
                is_two_errors = p < e <= self._n and delta != total
                if is_two_errors and 0 <= z[p - 1] + total - delta < _Q and 0 <= z[e - 1] + delta < _Q:
                    yield (p - 1, 0, total - delta), (e - 1, 0, delta)

    def indels(self, most_pairs: int) -> Iterator[tuple[Change, Change]]:
        for one, other in islice(self._places(), most_pairs):
            left, right = (one, other) if one[0] <= other[0] else (other, one)
            if changes := self._solve(left, right):
                yield changes

    def _is_inside_constant_run(self, i: int) -> bool:
        z = self._z
        return 2 <= i <= len(z) - 2 and z[i - 2] == z[i - 1] == z[i] == z[i + 1]

    def _pairs(self, one: Places, other: Places) -> Iterator[tuple[Place, Place]]:
        """Every pair of places in two ranges, but for those that only repeat others.

        To add or remove a constant run's own symbol gives one word, wherever in the run that is done. To add any other
        symbol there makes a rise, which the signature locates: such a place is near an end of one of the ranges.
        """
        ends = *one[1:], *other[1:]

        def places(shift: int, first: int, last: int) -> Iterator[Place]:
            for i in range(max(first, 0), min(last, len(self._z)) + 1):
                if not self._is_inside_constant_run(i) or any(abs(i - end) < _MARGIN for end in ends):
                    yield i, shift

        return product(places(*one), places(*other))

    def _places(self) -> Iterator[tuple[Place, Place]]:
        n, length = self._n, len(self._z)
        if n < SHORTEST_PAIRED:
            for i, j in product(range(length + 1), repeat=2):
                yield (i, -1 if n < length else 1), (j, 1 if n > length else -1)
            return
        signature = signatures(as_array(self._z)[None])[0]
        if n == length and tuple(syndrome(moments_of(signature), n)) == self._label[3:]:
            yield from self._places_within_runs(signature.tolist())
            return
        for pair in indel_pairs(signature, n, self._label[3:]):
            yield from self._pairs(
                *((each.shift, each.first - _INDEL_REACH, each.last + _INDEL_REACH) for each in pair)
            )

    def _places_within_runs(self, signature: list[bool]) -> Iterator[tuple[Place, Place]]:
        """An unchanged signature puts both indels in or beside one of its runs."""
        run_start = run_end = 0  # of the runs that reach the symbol at i from the left, and from the right
        for i in range(self._n):
            if i > _INDEL_REACH and signature[i - _INDEL_REACH] != signature[i - _INDEL_REACH - 1]:
                run_start = i - _INDEL_REACH
            while run_end < self._n and (run_end <= i + _INDEL_REACH or signature[run_end] == signature[run_end - 1]):
                run_end += 1
            if not self._is_inside_constant_run(i):
                yield from self._places_along_run(i, run_start - _INDEL_REACH, i)
                yield from self._places_along_run(i, i + 1, run_end + 1)

    def _places_along_run(self, out: int, first: int, last: int) -> Iterator[tuple[Place, Place]]:
        """Take out the symbol at `out`, and put one back from `first` to `last`: in one run, or just beside it.

        The first sum gives that symbol's value. A run is sorted, so away from its ends the value has only one place.
        """
        ranges = [(first, last)]
        if last - first > 2 * _MARGIN:
            z, low, high = self._z, first + _INDEL_REACH, last - _INDEL_REACH
            value, sign = (self._residual[0] + z[out]) % self._moduli[0], 1 if z[low + 1] > z[low] else -1
            place = bisect_left(z, sign * value, low, high, key=lambda symbol: sign * symbol)
            ranges = [(first, first + _MARGIN - 1), (place, place), (last - _MARGIN + 1, last)]
        for low, high in ranges:
            yield from self._pairs((1, low, high), (-1, out, out))

    def _solve(self, left: Place, right: Place) -> tuple[Change, Change] | None:
        """The values that two indels at known places restore, if they fit the symbol sums."""
        (i, left_shift), (j, right_shift) = left, right
        # A symbol that comes out takes up its index, where one that goes back in does not.
        if i + (left_shift < 0) > j or j + (right_shift < 0) > len(self._z):
            return None
        (r0, r1, r2), (m0, m1, m2) = self._residual, self._moduli[:3]
        # The values v and w go to the positions p and e. Each indel moves all the symbols behind it by its shift.
        p, e = i + (left_shift > 0), j + left_shift + (right_shift > 0)
        r1 -= left_shift * self._plain[i] + right_shift * self._plain[j]
        # A symbol that comes out counts as its negative, put in beside it.
        v = -self._z[i] if left_shift < 0 else 0
        w = -self._z[j] if right_shift < 0 else 0
        restored = (r0 - v - w) % m0
        if left_shift > 0 and right_shift > 0:
            w = (r1 % m1 - restored * p) // (e - p)
            v = restored - w
        elif left_shift > 0:
            v = restored
        elif right_shift > 0:
            w = restored
        elif restored:
            return None
        if not (0 <= left_shift * v < _Q and 0 <= right_shift * w < _Q) or (r1 - v * p - w * e) % m1:
            return None
        r2 -= 2 * left_shift * self._weighted[i] + self._plain[i]
        r2 -= 2 * right_shift * (self._weighted[j] + left_shift * self._plain[j]) + self._plain[j]
        return None if (r2 - v * p * p - w * e * e) % m2 else ((i, left_shift, v), (j, right_shift, w))
