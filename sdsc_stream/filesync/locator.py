"""Finds where each block of the original lies in a copy.

From a known position it *follows* the blocks in order, repairing each, and steps over a few that are past repair.
When it loses alignment, it searches with a rolling checksum, as rsync does, until some block turns up intact, and
follows from there in both directions. It also follows backward from the end of the copy.

In sparse or repetitive data a block can match in the wrong place, and following from it then passes over the right
places of others. So a second search looks for what is still missing, and skips nothing.
"""

import os
from collections.abc import Callable
from typing import BinaryIO

import numpy as np
from bitarray import bitarray

from .rolling import RollingIndex
from .signature import Signature

_FORWARD, _BACKWARD = 1, -1
_MAX_MISSES = 3  # following stops after more than this many blocks in a row are not found
_DRIFT = 2  # a repaired block's end can be misjudged by this much
_DRIFT_PER_MISS = 4  # each block that is stepped over widens the search by this many bytes
_STEPS_PER_BLOCK = 8  # bounds the work on repetitive data, where the same blocks match in many places
_FIRST_SEARCH_BLOCKS = 4  # a search first reads so many blocks, since the next one is usually near
_MAX_SEARCH_STEP = 1 << 16  # it then reads ever larger pieces, up to this many bytes


class Locator:
    def __init__(self, copy: BinaryIO, signature: Signature, progress: Callable[[int], None]) -> None:
        self._copy, self._signature, self._progress = copy, signature, progress
        self._original = original = signature.original
        self._size = copy.seek(0, os.SEEK_END)
        # Identical blocks need finding only once, so all state is kept under the first of them.
        full = original.size // original.block_size
        self._first_identical = np.arange(original.blocks)
        entries = np.frombuffer(signature.entries, f"V{signature.entry_size}", full)
        _, self._distinct, which = np.unique(entries, return_index=True, return_inverse=True)
        self._first_identical[:full] = self._distinct[which]
        self._wanted = np.ones(original.blocks, bool)  # not found yet
        self._wanted_count = len(self._distinct)  # of the full blocks
        self._spans = np.zeros((original.blocks, 2), np.int64)  # where each starts and ends in the copy
        self._repaired = np.zeros(original.blocks, bool)
        self._last_seen = np.full(original.blocks, -original.block_size)  # where each block was last found
        self._steps_left = _STEPS_PER_BLOCK * original.blocks
        self._index: RollingIndex | None = None

    @property
    def repaired_blocks(self) -> int:
        return int(self._repaired[self._first_identical].sum())

    def missing(self) -> bitarray:
        """One bit for each block, set if it was not found."""
        return bitarray(self._wanted[self._first_identical].tolist(), "big")

    def block(self, index: int) -> bytes | None:
        first = self._first_identical[index]
        return None if self._wanted[first] else self._signature.restore(index, self._read(*self._spans[first]))

    def run(self) -> None:
        reached = self._follow(0, 0, _FORWARD)
        has_found = self._search_and_follow(reached, skip_followed=True)
        self._follow(self._original.blocks - 1, self._size, _BACKWARD)
        if has_found:
            self._search_and_follow(0, skip_followed=False)

    def _search_and_follow(self, position: int, skip_followed: bool) -> bool:
        """Search from here to the end, and follow both ways from each block that turns up. Say whether any did."""
        found = False
        while hit := self._search(position):
            start, index = hit
            self._note(index, (start, start + self._original.block_size), repaired=False)
            self._follow(index - 1, start, _BACKWARD)
            reached = self._follow(index + 1, start + self._original.block_size, _FORWARD)
            found = True
            position = reached if skip_followed else start + 1
        return found

    def _read(self, start: int, end: int) -> bytes:
        self._copy.seek(start)
        return self._copy.read(end - start)

    def _follow(self, index: int, edge: int, direction: int) -> int:
        """Follow blocks from one that starts at `edge`, or backward from one that ends there. Say how far it got."""
        reached, misses = edge, 0
        while 0 <= index < self._original.blocks and misses <= _MAX_MISSES and self._steps_left:
            length = self._original.block_length(index)
            start = edge if direction == _FORWARD else edge - length
            if abs(start - self._last_seen[index]) <= _DRIFT:  # these blocks have been followed already
                break
            self._steps_left -= 1
            if span := self._find_near(index, start, direction, _DRIFT + _DRIFT_PER_MISS * misses):
                low, high = span
                reached = edge = high if direction == _FORWARD else low
                misses = 0
                self._progress(high - low)
            else:
                edge += direction * length
                misses += 1
            index += direction
        return reached

    def _find_near(self, index: int, start: int, direction: int, drift: int) -> tuple[int, int] | None:
        """The span of the copy that holds this block, if it starts within `drift` bytes of `start`."""
        length = self._original.block_length(index)
        first = max(start - drift - 1, 0)
        window = self._read(first, max(start + length + drift + 1, first))
        for shift in sorted(range(-drift, drift + 1), key=abs):
            for surplus in (0, -1, 1):  # the same length, a byte deleted, a byte inserted
                low = start + shift - (surplus if direction == _BACKWARD else 0)
                high = low + length + surplus
                if low < 0 or high > self._size:
                    continue
                received = window[low - first : high - first]
                if (block := self._signature.restore(index, received)) is not None:
                    self._note(index, (low, high), repaired=block != received)
                    return low, high
        return None

    def _note(self, index: int, span: tuple[int, int], repaired: bool) -> None:
        first = self._first_identical[index]
        self._last_seen[index] = span[0]
        is_full_block = self._original.block_length(index) == self._original.block_size
        if self._wanted[first] and is_full_block:
            self._wanted_count -= 1
        if self._wanted[first] or not repaired:  # an intact find replaces an earlier one
            self._wanted[first] = False
            self._spans[first] = span
            self._repaired[first] = repaired

    def _search(self, position: int) -> tuple[int, int] | None:
        """The first offset from `position` on at which a wanted block lies intact, and that block."""
        n = self._original.block_size
        step = first_step = _FIRST_SEARCH_BLOCKS * n
        while position + n <= self._size and self._wanted_count:
            self._index = self._index or RollingIndex(self._signature, self._distinct[self._wanted[self._distinct]])
            data = self._read(position, position + step + n - 1)
            for offset, index in self._index.hits(data, self._wanted):
                if self._signature.matches(index, data[offset : offset + n]):
                    return position + offset, index
            self._progress(step)
            position += step
            step = max(min(2 * step, _MAX_SEARCH_STEP), first_step)
        return None
