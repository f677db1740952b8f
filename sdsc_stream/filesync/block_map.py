"""What is known of where each block of the original lies in a copy, and the reading of blocks from there.

A block's *shift* is its offset in the copy less its offset in the original. Neighbours have the same shift, unless
bytes were deleted or inserted between their starts.
"""

import zlib
from itertools import pairwise

import numpy as np

from .. import kernels
from ..kernels.common.bits import Array
from .signature import CHECK_SIZE, Signature, block_entries
from .source import Source

MOST_SLIP = 2  # a repaired block is at most so much longer or shorter in the copy
LIKELY_DRIFT = 64  # scattered edits leave the shifts of nearby blocks within so many bytes of each other
_VOTERS, _VOTES = 8, 2  # of so many anchors on either side, so many must have about the shift of a sound one
_COMMON = 8  # so many blocks do not have one CRC by chance
_BLOCKS_AT_ONCE = 1 << 14  # of which entries are compared in one step, so that the temporary arrays stay small


class BlockMap:
    """Blocks of zeros are known from the start. The others are missing until they are placed.

    Flags are bytearrays, which can be searched quickly. `missing` is a numpy view of one.
    """

    def __init__(self, source: Source, signature: Signature) -> None:
        self._source, self._original = source, signature.original
        blocks = self._original.blocks
        self._entries = np.frombuffer(signature.entries, np.uint8).reshape(blocks, signature.entry_size)
        self.crcs = self._entries[:, -CHECK_SIZE:].view(">u4")[:, 0].astype(np.uint32)
        self._is_zeros = self.filled_with(0)
        self._is_missing = bytearray((~self._is_zeros).tobytes())
        self.missing = np.frombuffer(self._is_missing, bool)
        self._is_placed = bytearray(blocks)  # reached by following, which goes over no block twice
        self._shifts = np.zeros(blocks, np.int64)
        self._slips = np.zeros(blocks, np.int8)  # a block's length in the copy, less its own
        self._edits = np.zeros(blocks, np.int64)  # as `match_block` packs them
        # A run of equal blocks fits at many shifts. So only a block that is unlike its neighbours can be an anchor.
        can_anchor, is_unlike_next = ~self._is_zeros, self.crcs[:-1] != self.crcs[1:]
        can_anchor[:-1] &= is_unlike_next
        can_anchor[1:] &= is_unlike_next
        self._can_anchor, self._is_anchor = can_anchor.tobytes(), bytearray(blocks)

    def filled_with(self, byte: int) -> Array:
        """For each block, whether it has only this byte."""
        flags, size = np.zeros(len(self.crcs), bool), self._original.block_size
        full, rest = divmod(self._original.size, size)
        for first, stop, length in (0, full, size), (full, len(flags), rest):
            block = bytes([byte]) * length
            label = np.frombuffer(block_entries(block, size), np.uint8)[:-CHECK_SIZE]
            for at in range(first, stop, _BLOCKS_AT_ONCE):
                indexes = at + np.flatnonzero(self.crcs[at : min(at + _BLOCKS_AT_ONCE, stop)] == zlib.crc32(block))
                labels = self._entries[indexes, :-CHECK_SIZE]
                flags[indexes] = (labels == label).all(axis=1) | (labels == 0xFF).all(axis=1)
        return flags

    @property
    def repaired(self) -> Array:
        flags: Array = self._edits != 0
        return flags

    def is_missing(self, index: int) -> bool:
        return bool(self._is_missing[index])

    def is_placed(self, index: int) -> bool:
        return bool(self._is_placed[index])

    def is_zeros(self, index: int) -> bool:
        return bool(self._is_zeros[index])

    def count_anchors(self, first: int, stop: int) -> int:
        return self._is_anchor.count(1, first, stop)

    def next_missing(self, index: int, stop: int, direction: int) -> int:
        """The first missing block from `index` on in this direction, and short of `stop`; or -1."""
        if direction > 0:
            return self._is_missing.find(1, index, max(stop, 0))
        return self._is_missing.rfind(1, stop + 1, max(index + 1, 0))

    def next_placed(self, index: int, stop: int) -> int:
        """The first placed block from `index` on, or else `stop`."""
        found = self._is_placed.find(1, index, stop)
        return stop if found < 0 else found

    def next_distinct(self, index: int, stop: int) -> int:
        """The first block from `index` on that would be an anchor if it were placed, or else `stop`."""
        found = self._can_anchor.find(1, index, max(stop, 0))
        return stop if found < 0 else found

    def anchor_before(self, index: int) -> tuple[int, int]:
        """The last anchor before this block, and the shift behind it. The copy's start counts as block -1."""
        anchor = self._is_anchor.rfind(1, 0, index)
        return anchor, int(self._shifts[anchor]) + int(self._slips[anchor]) if anchor >= 0 else 0

    def anchor_behind(self, index: int) -> tuple[int, int]:
        """The first anchor behind this block, and its shift. The copy's end counts as the block after the last."""
        anchor = self._is_anchor.find(1, index + 1)
        if anchor < 0:
            return len(self.crcs), self._source.size - self._original.size
        return anchor, int(self._shifts[anchor])

    def is_beside_anchor(self, index: int, side: int) -> bool:
        return not 0 <= index + side < len(self.crcs) or bool(self._is_anchor[index + side])

    def keep_only_sound_anchors(self) -> None:
        """Drop the anchors that no others agree with: in sparse or repetitive data, they are chance matches.

        Only the rest stay placed. The others can still be read, but may now be placed again, at a better shift.
        """
        if 1 not in self._is_missing:
            return
        is_anchor = np.frombuffer(self._is_anchor, bool)
        shifts = np.concatenate([[0], self._shifts[is_anchor], [self._source.size - self._original.size]])
        votes = np.zeros(len(shifts), np.uint8)
        for distance in range(1, _VOTERS + 1):
            apart = shifts[distance:] - shifts[:-distance]
            agree = np.abs(apart, out=apart) <= LIKELY_DRIFT
            votes[distance:] += agree
            votes[:-distance] += agree
        is_anchor[is_anchor.copy()] = votes[1:-1] >= _VOTES
        self._is_placed[:] = self._is_anchor

    def place_intact(self, first: int, stop: int, shift: int) -> None:
        self._is_missing[first:stop], self._is_placed[first:stop] = bytes(stop - first), b"\1" * (stop - first)
        self._shifts[first:stop] = shift
        self._is_anchor[first:stop] = self._can_anchor[first:stop]
        self._slips[first:stop] = self._edits[first:stop] = 0

    def place(self, index: int, shift: int, slip: int, edits: int) -> None:
        self._is_missing[index], self._is_placed[index] = 0, 1
        self._shifts[index], self._slips[index], self._edits[index] = shift, slip, edits
        self._is_anchor[index] = self._can_anchor[index]

    def refer(self, index: int, shift: int) -> None:
        """Say where a block can be read intact, but leave it to be placed when its neighbours are."""
        self._is_missing[index], self._shifts[index] = 0, shift

    def share_among_equals(self) -> None:
        """Let each missing block be read from a found one with the same entry.

        Among a million blocks, a hundred pairs share a CRC by chance. So without a label, the CRC must be common.
        """
        if 1 not in self._is_missing:
            return
        full = self._original.size // self._original.block_size
        # Each is a found block's CRC and then its index, so that one sort serves both.
        found = np.flatnonzero(~(self.missing | self._is_zeros)[:full]).view(np.uint64)
        for at in range(0, len(found), _BLOCKS_AT_ONCE):
            part = found[at : at + _BLOCKS_AT_ONCE]
            part |= self.crcs[part].astype(np.uint64) << np.uint64(32)
        found.sort()
        for at in range(0, full, _BLOCKS_AT_ONCE):
            wanted = at + np.flatnonzero(self.missing[at : min(at + _BLOCKS_AT_ONCE, full)])
            keys = self.crcs[wanted].astype(np.uint64) << np.uint64(32)
            low, high = found.searchsorted(keys), found.searchsorted(keys | np.uint64(0xFFFFFFFF))
            wanted, low, high = wanted[low < high], low[low < high], high[low < high]
            equals = found[low].astype(np.uint32).astype(np.int64)
            own, other = self._entries[wanted, :-CHECK_SIZE], self._entries[equals, :-CHECK_SIZE]
            is_label_lost = (own == 0xFF).all(axis=1) | (other == 0xFF).all(axis=1)
            is_equal = np.where(is_label_lost, high - low >= _COMMON, (own == other).all(axis=1))
            wanted, equals = wanted[is_equal], equals[is_equal]
            self._shifts[wanted] = self._shifts[equals] + (equals - wanted) * self._original.block_size
            self._edits[wanted] = self._edits[equals]
            self.missing[wanted] = False

    def read(self, first: int, count: int) -> bytes:
        """The original's bytes of these blocks, with zeros for missing ones. Blocks near each other take one read."""
        block_size, stop = self._original.block_size, min(first + count, len(self.crcs))
        size = self._original.offset(stop) - self._original.offset(first)
        starts = self._shifts[first:stop] + np.arange(first, stop) * block_size
        edits, is_blank = self._edits[first:stop], self.missing[first:stop] | self._is_zeros[first:stop]
        present = np.flatnonzero(~is_blank)
        if not len(present):
            return bytes(size)
        jumps = np.diff(self._shifts[first:stop][present])
        if len(present) == len(starts) and not jumps.any() and not edits.any():
            return self._read_padded(int(starts[0]), size)
        parts, gathered = [], 0
        for low, high in pairwise([0, *(np.flatnonzero(abs(jumps) > block_size) + 1).tolist(), len(present)]):
            near = present[low:high]
            start, end = int(starts[near].min()), int(starts[near].max()) + block_size + MOST_SLIP
            parts.append(self._read_padded(start, end - start))
            starts[near] += gathered - start
            gathered += end - start
        starts[is_blank] = -1
        return kernels.active.gather_blocks(b"".join(parts), starts.tobytes(), edits.tobytes(), block_size, size)

    def remains(self, first: int, count: int) -> bytes:
        """The bytes that lie where the anchors put these missing blocks, with zeros where nothing is left of them."""
        offset = self._original.offset
        (left, left_shift), (right, right_shift) = self.anchor_before(first), self.anchor_behind(first + count - 1)
        low, high = offset(left + 1) + left_shift, offset(right) + right_shift
        if high < low - MOST_SLIP:  # the two have changed places
            high = self._source.size
        has_only_right_anchor = left < 0 and right < len(self.crcs)
        start = offset(first) + (right_shift if has_only_right_anchor else left_shift)
        size = offset(first + count) - offset(first)
        lost = min(max(low - start, 0), size)
        data = self._source.read(start + lost, kept) if (kept := min(size, high - start) - lost) > 0 else b""
        return (bytes(lost) + data).ljust(size, b"\0")

    def _read_padded(self, start: int, size: int) -> bytes:
        """If the copy has shrunk since it was searched, the caller's hash will tell."""
        return self._source.read(start, size).ljust(size, b"\0")
