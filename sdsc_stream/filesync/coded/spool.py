"""Keeps the payloads of salvaged frames in a temporary file, so that memory holds only where they are."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from operator import attrgetter
from typing import IO, NamedTuple

from ...framing.parity import Known
from ...sectors import read_at
from .wire_file import CHUNK_SIZE


class Extent(NamedTuple):
    """The bytes from `start` to `end` of a stream, which lie at `position` in the spool."""

    start: int
    end: int
    position: int

    def within(self, start: int, end: int) -> "Extent":
        start = max(start, self.start)
        return Extent(start, min(end, self.end), self.position + start - self.start)


class Spool:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._size = file, 0

    def add(self, offset: int, data: bytes) -> Extent:
        if self._file.tell() != self._size:
            self._file.seek(self._size)
        self._size += self._file.write(data)
        return Extent(offset, offset + len(data), self._size - len(data))

    def read(self, extent: Extent) -> bytes:
        return read_at(self._file, extent.position, extent.end - extent.start)

    def chunks(self, extent: Extent) -> Iterator[bytes]:
        for start in range(extent.start, extent.end, CHUNK_SIZE):
            yield self.read(extent.within(start, start + CHUNK_SIZE))

    def known(self, extents: list[Extent]) -> list[Known]:
        return [(extent.start, self.read(extent)) for extent in extents]


class Extents(list[Extent]):
    """The parts of a stream that are known, in order. No two overlap."""

    __slots__ = ()

    def within(self, start: int, end: int) -> list[Extent]:
        return [extent.within(start, end) for extent in self[self._touching(start, end)]]

    def holes(self, start: int, end: int) -> list[range]:
        return holes_between(self.within(start, end), start, end)

    def add(self, new: Extent) -> None:
        """Add those of its bytes that are not known yet."""
        last = self[-1] if self else None
        if last and last.end == new.start and last.position + last.end - last.start == new.position:
            self[-1] = last._replace(end=new.end)
            return
        for hole in self.holes(new.start, new.end):
            self.insert(self._touching(hole.start, hole.stop).start, new.within(hole.start, hole.stop))

    def _touching(self, start: int, end: int) -> slice:
        return slice(bisect_right(self, start, key=attrgetter("end")), bisect_left(self, end, key=attrgetter("start")))


def holes_between(extents: list[Extent], start: int, end: int) -> list[range]:
    """The offsets from `start` to `end` that these extents leave out. They come in order, and may overlap."""
    holes = []
    for extent in [*extents, Extent(end, end, 0)]:
        if extent.start > start:
            holes.append(range(start, extent.start))
        start = max(start, extent.end)
    return holes
