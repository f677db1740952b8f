"""Parity groups: a stretch of a stream, and the frames that can fill its holes.

A parity frame's address has the group's first offset. Its payload is a descriptor and one shard, as
wide as the group's longest frame. So data frames need not say where in a group they are.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from .. import kernels
from ..codes import erasure
from ..wire import SPARE_SIZE, Descriptor

Piece = tuple[int, bytes, int]  # an offset in a stream, the bytes there, and how many frames carried them
Known = tuple[int, bytes | bytearray | memoryview]  # an offset, and the bytes there


def _joined(parts: list[memoryview | int]) -> bytes:
    return b"".join([bytes(part) if isinstance(part, int) else part for part in parts])


@dataclass
class Group:
    """What is known of a group from its parity frames. Two are equal if they describe the same data."""

    start: int
    size: int
    width: int
    check: int
    count: int
    last: bool
    shards: dict[int, bytes] = field(compare=False)

    @classmethod
    def parse(cls, start: int, payload: bytes) -> "Group | None":
        """The group with this one shard, or None if no encoder can have made it."""
        if len(payload) < SPARE_SIZE:
            return None
        (last, count, number, size, check), shard = Descriptor.parse(payload), payload[SPARE_SIZE:]
        if size > erasure.MAX_ROWS * len(shard):
            return None
        return cls(start, size, len(shard), check, count, last, {number: shard})

    @property
    def end(self) -> int:
        return self.start + self.size

    def with_shards_of(self, earlier: "Group | None") -> "Group":
        """This group, with the shards of the earlier one too if that is the same group."""
        if earlier is not None and earlier == self:
            self.shards |= earlier.shards
        return self

    def contradicts(self, known: Iterable[Known]) -> bool:
        """Whether the known pieces, which come in order, cover the group with other data."""
        parts, holes = self._lay_out(known)
        return not holes and kernels.active.crc32(_joined(parts)) != self.check

    def can_rebuild(self, known: Iterable[Known], shards: int) -> bool:
        """Whether so many shards would fill the holes between the known pieces."""
        return erasure.can_fill(self._lay_out(known)[1], self.width, shards)

    def rebuild(self, known: Iterable[Known]) -> list[Piece]:
        """The pieces missing between the known ones, if the shards so far suffice."""
        parts, holes = self._lay_out(known)
        if not holes or not erasure.can_fill(holes, self.width, len(self.shards)):
            return []
        whole = erasure.fill(_joined(parts), holes, self.width, self.shards)
        if kernels.active.crc32(whole) != self.check:
            self.shards.clear()  # they are of other data, and must not cost this work again
            return []
        return [(self.start + hole.start, whole[hole.start : hole.stop], -(-len(hole) // self.width)) for hole in holes]

    def _lay_out(self, known: Iterable[Known]) -> tuple[list[memoryview | int], list[range]]:
        """The group's data in parts, where a number stands for that many zeros, and its holes."""
        parts: list[memoryview | int] = []
        holes, at = [], 0
        for offset, data in [*known, (self.end, b"")]:
            start = min(offset - self.start, self.size)
            if start > at:
                holes.append(range(at, start))
                parts.append(start - at)
                at = start
            if taken := memoryview(data)[at - start : self.size - start]:
                parts.append(taken)
                at += len(taken)
        return parts, holes
