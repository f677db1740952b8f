"""How blocks are dealt to groups, each of which has its own shards.

The data is cut into rows, with one block for each group in every row. So each group spans all of the data, and a long
hole falls evenly on all groups. Each row is rotated by a pseudo-random step. Otherwise damage at a fixed stride, as
from a scratch or a dead flash chip, could fall on one group alone.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from ...codes.erasure import MAX_ROWS_AND_SHARDS


def divide_up(amount: int, unit: int) -> int:
    return -(-amount // unit)


@dataclass(frozen=True)
class Grid:
    """`size` bytes in blocks. The last block, and the last row, count as padded with zeros."""

    size: int
    block_size: int
    groups: int
    shards: int  # of each group

    @property
    def blocks(self) -> int:
        return divide_up(self.size, self.block_size)

    @property
    def rows(self) -> int:
        return divide_up(self.blocks, self.groups)

    @property
    def is_valid(self) -> bool:
        has_sizes = self.block_size >= 1 and 1 <= self.groups <= max(self.blocks, 1)
        return has_sizes and self.rows + self.shards <= MAX_ROWS_AND_SHARDS

    @property
    def longest_hole(self) -> int:
        """The most bytes in a row that the shards are sure to rebuild. Such a hole touches a row for each shard."""
        return max(self.shards - 1, 0) * self.groups * self.block_size

    @cached_property
    def rotations(self) -> list[int]:
        digests = (hashlib.sha256(bytes([row])).digest() for row in range(self.rows))
        return [int.from_bytes(digest[:8], "big") % self.groups for digest in digests]

    def blocks_of(self, row: int, groups: range) -> list[range]:
        """A row's blocks in these groups. They are one run, or two where the rotation wraps around."""
        start, end = row * self.groups, (row + 1) * self.groups
        first = start + (groups.start - self.rotations[row]) % self.groups
        stop = first + len(groups)
        return [range(first, stop)] if stop <= end else [range(first, end), range(start, stop - self.groups)]
