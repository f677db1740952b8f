"""Finds where each block of the original lies in a copy.

It *walks* from block to block, mending as it goes, and steps over a few that are past repair. Once
lost, it *rolls* on until some block turns up intact, and walks from there in both directions. Another
walk goes backward from the end of the copy.

In sparse or repetitive data a block can turn up in the wrong place, and its walk then passes over the
right places of others. So what is still missing after a roll is rolled for once more, skipping nothing.
"""

import os
from collections.abc import Callable
from typing import BinaryIO

import numpy as np

from .rolling import RollingIndex
from .signature import Signature

_FORWARD, _BACKWARD = 1, -1
_MAX_MISSES = 3  # a walk steps over at most this many blocks in a row
_DRIFT = 2  # a mended block's end can be misjudged by this much
_DRIFT_PER_MISS = 4  # each block that is stepped over widens the search by this many bytes
_STEPS_PER_BLOCK = 8  # bounds the walks that go over the same blocks in different places
_FIRST_ROLL_BLOCKS = 4  # a roll first reads so many blocks, since the next one is usually near
_MAX_ROLL = 1 << 16  # it then reads ever larger pieces, up to this many bytes


class Locator:
    def __init__(self, copy: BinaryIO, signature: Signature, progress: Callable[[int], None]) -> None:
        self._copy, self._signature, self._progress = copy, signature, progress
        self._original = original = signature.original
        self._size = copy.seek(0, os.SEEK_END)
        # Blocks that are alike need finding only once, so all state is kept under the first of them.
        full = original.size // original.block_size
        self._first_alike = np.arange(original.blocks)
        entries = np.frombuffer(signature.entries, f"V{signature.entry_size}", full)
        _, self._distinct, which = np.unique(entries, return_index=True, return_inverse=True)
        self._first_alike[:full] = self._distinct[which]
        self._wanted = np.ones(original.blocks, bool)  # not found yet
        self._wanted_count = len(self._distinct)  # of the full blocks
        self._spans = np.zeros((original.blocks, 2), np.int64)  # where each starts and ends in the copy
        self._mended = np.zeros(original.blocks, bool)
        self._last_seen = np.full(original.blocks, -original.block_size)  # where a walk last met each block
        self._steps_left = _STEPS_PER_BLOCK * original.blocks
        self._index: RollingIndex | None = None

    @property
    def mended_blocks(self) -> int:
        return int(self._mended[self._first_alike].sum())

    def missing(self) -> bytes:
        """One bit for each block, set if it was not found."""
        return np.packbits(self._wanted[self._first_alike]).tobytes()

    def block(self, index: int) -> bytes | None:
        first = self._first_alike[index]
        return None if self._wanted[first] else self._signature.restore(index, self._read(*self._spans[first]))

    def run(self) -> None:
        reached = self._walk(0, 0, _FORWARD)
        rolled = self._roll_and_walk(reached, skip_walked=True)
        self._walk(self._original.blocks - 1, self._size, _BACKWARD)
        if rolled:
            self._roll_and_walk(0, skip_walked=False)

    def _roll_and_walk(self, position: int, skip_walked: bool) -> bool:
        """Roll from here to the end, and walk both ways from each block that turns up. Say whether any did."""
        found = False
        while hit := self._roll(position):
            start, index = hit
            self._note(index, (start, start + self._original.block_size), mended=False)
            self._walk(index - 1, start, _BACKWARD)
            reached = self._walk(index + 1, start + self._original.block_size, _FORWARD)
            found = True
            position = reached if skip_walked else start + 1
        return found

    def _read(self, start: int, end: int) -> bytes:
        self._copy.seek(start)
        return self._copy.read(end - start)

    def _walk(self, index: int, edge: int, direction: int) -> int:
        """Follow blocks from one that starts at `edge`, or backward from one that ends there. Say how far it got."""
        reached, misses = edge, 0
        while 0 <= index < self._original.blocks and misses <= _MAX_MISSES and self._steps_left:
            length = self._original.block_length(index)
            start = edge if direction == _FORWARD else edge - length
            if abs(start - self._last_seen[index]) <= _DRIFT:  # an earlier walk went this way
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
                    self._note(index, (low, high), mended=block != received)
                    return low, high
        return None

    def _note(self, index: int, span: tuple[int, int], mended: bool) -> None:
        first = self._first_alike[index]
        self._last_seen[index] = span[0]
        is_full_block = self._original.block_length(index) == self._original.block_size
        if self._wanted[first] and is_full_block:
            self._wanted_count -= 1
        if self._wanted[first] or not mended:  # an intact find replaces an earlier one
            self._wanted[first] = False
            self._spans[first] = span
            self._mended[first] = mended

    def _roll(self, position: int) -> tuple[int, int] | None:
        """The first offset from `position` on at which a wanted block lies intact, and that block."""
        n = self._original.block_size
        step = first_step = _FIRST_ROLL_BLOCKS * n
        while position + n <= self._size and self._wanted_count:
            self._index = self._index or RollingIndex(self._signature, self._distinct[self._wanted[self._distinct]])
            data = self._read(position, position + step + n - 1)
            for offset, index in self._index.hits(data, self._wanted):
                if self._signature.matches(index, data[offset : offset + n]):
                    return position + offset, index
            self._progress(step)
            position += step
            step = max(min(2 * step, _MAX_ROLL), first_step)
        return None
