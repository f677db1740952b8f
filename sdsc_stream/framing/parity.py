"""Parity groups: a stretch of a stream, and the frames that can fill its holes.

A parity frame's address has the group's first offset. Its payload is a descriptor and one shard, as
wide as the group's longest frame. So data frames need not say where in a group they are.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from .. import kernels
from ..codes import erasure

_DESCRIPTOR = struct.Struct(">II")  # last:1, count - 1:3, number:3, size:25; and the group's CRC-32
_SIZE_BITS = 25


Piece = tuple[int, bytes, int]  # an offset in a stream, the bytes there, and how many frames carried them


class Descriptor(NamedTuple):
    """What a parity frame says of its group."""

    last: bool  # the stream ends with this group
    count: int  # type: ignore[assignment]  # of the group's parity frames
    number: int  # of this one, from 0
    size: int  # of the group's data
    check: int  # the CRC-32 of that data

    def pack(self) -> bytes:
        flags = self.last << 6 | (self.count - 1) << 3 | self.number
        return _DESCRIPTOR.pack(flags << _SIZE_BITS | self.size, self.check)

    @classmethod
    def parse(cls, payload: bytes) -> "Descriptor":
        shape, check = _DESCRIPTOR.unpack_from(payload)
        flags, size = divmod(shape, 1 << _SIZE_BITS)
        return cls(flags >= 64, (flags >> 3 & 7) + 1, flags & 7, size, check)


def parity_payloads(data: bytes, width: int, count: int, last: bool) -> bytes:
    """The payloads of a group's parity frames, end to end. `last` says that the stream ends with this group."""
    check, payloads = kernels.active.crc32(data), b""
    for number in range(count):
        payloads += Descriptor(last, count, number, len(data), check).pack() + erasure.shard(data, width, number)
    return payloads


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
        if len(payload) < _DESCRIPTOR.size:
            return None
        (last, count, number, size, check), shard = Descriptor.parse(payload), payload[_DESCRIPTOR.size :]
        if size > erasure.MAX_ROWS * len(shard):
            return None
        return cls(start, size, len(shard), check, count, last, {number: shard})

    @property
    def end(self) -> int:
        return self.start + self.size

    def contradicts(self, known: Iterable[Piece]) -> bool:
        """Whether the known pieces, which come in order, cover the group with other data."""
        parts, holes = self._lay_out(known)
        return not holes and kernels.active.crc32(b"".join(map(bytes, parts))) != self.check

    def rebuild(self, known: Iterable[Piece]) -> list[Piece]:
        """The pieces missing between the known ones, if the shards so far suffice."""
        parts, holes = self._lay_out(known)
        if not holes or not erasure.can_fill(holes, self.width, len(self.shards)):
            return []
        whole = erasure.fill(b"".join(map(bytes, parts)), holes, self.width, self.shards)
        if kernels.active.crc32(whole) != self.check:
            self.shards.clear()  # they are of other data, and must not cost this work again
            return []
        return [(self.start + hole.start, whole[hole.start : hole.stop], -(-len(hole) // self.width)) for hole in holes]

    def _lay_out(self, known: Iterable[Piece]) -> tuple[list[memoryview | int], list[range]]:
        """The group's data in parts, where a number stands for that many zeros, and its holes."""
        parts: list[memoryview | int] = []
        holes, at = [], 0
        for offset, data, _ in [*known, (self.end, b"", 0)]:
            start = min(offset - self.start, self.size)
            if start > at:
                holes.append(range(at, start))
                parts.append(start - at)
                at = start
            if taken := memoryview(data)[at - start : self.size - start]:
                parts.append(taken)
                at += len(taken)
        return parts, holes
