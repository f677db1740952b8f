"""Reads a sidecar, which may be as damaged as its file.

Nothing in it is expected at a fixed place. Any copy of the header will do, and records are found by their marker.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from ...errors import FormatError
from ..source import Source
from .grid import Grid
from .layout import HEADER_SIZE, RECORD_OVERHEAD, Kind
from .records import MAGIC, RECORD_START, Header, is_sealed

# A header is looked for in so many windows, from the first bytes to the last. A window is longer than the distance
# between two copies, and a huge file that is no sidecar is refused after 16 MiB.
_WINDOWS, _WINDOW_SIZE = 64, 256 << 10
_MAX_MAGICS_TRIED = 64  # in one window
_READ_SIZE = 1 << 20
_FALSE_START_COST = 64  # besides the bytes of its CRC
_SPARE_WORK = 4 << 20


def find_header(source: Source) -> Header:
    last = max(source.size - _WINDOW_SIZE, 0)
    for start in sorted({last * k // (_WINDOWS - 1) for k in range(_WINDOWS)}):
        window, at = source.read(start, _WINDOW_SIZE), -1
        for _ in range(_MAX_MAGICS_TRIED):
            if (at := window.find(MAGIC, at + 1)) < 0:
                break
            if header := Header.unpack(window[at : at + HEADER_SIZE], source.name):
                return header
    raise FormatError(f"{source.name}: not an sdsc sidecar, or every copy of its header is destroyed")


class Sidecar:
    """Reads all of the sidecar once, and keeps where each good record lies."""

    def __init__(self, source: Source) -> None:
        self.header, self.name = find_header(source), source.name
        self._source, self._series = source, self.header.layout.series
        # Of each good payload, by its index. A forged header may claim millions, so nothing is allocated by its counts.
        self._offsets: dict[Kind, dict[int, int]] = {kind: {} for kind in Kind}
        self._scan()

    @property
    def records(self) -> int:
        return sum(each.count for each in self._series.values())

    @property
    def lost_records(self) -> int:
        return self.records - sum(map(len, self._offsets.values()))

    @cached_property
    def is_intact(self) -> bool:
        has_header = self._source.read(0, HEADER_SIZE) == self.header.pack()
        return has_header and not self.lost_records and self._source.size == self.header.layout.size

    def close(self) -> None:
        self._source.close()

    def is_lost(self, kind: Kind) -> list[bool]:
        return [index not in self._offsets[kind] for index in range(self._series[kind].count)]

    def payload(self, kind: Kind, index: int) -> bytes:
        """Of a good record."""
        size = self._series[kind].payload_size
        return self._source.read(self._offsets[kind][index], size).ljust(size, b"\0")  # if it has shrunk meanwhile

    def shard_counts(self, kind: Kind, grid: Grid) -> list[int]:
        """How many good shards each group has."""
        counts = Counter(index % grid.groups for index in self._offsets[kind])
        return [counts[group] for group in range(grid.groups)]

    def shards(self, kind: Kind, grid: Grid, group: int) -> Iterator[tuple[int, bytes]]:
        """A group's good shards, with their numbers."""
        for number in range(grid.shards):
            if (index := number * grid.groups + group) in self._offsets[kind]:
                yield number, self.payload(kind, index)

    def _scan(self) -> None:
        marker = self.header.marker
        longest = RECORD_OVERHEAD + max(each.payload_size for each in self._series.values())
        # Damage leaves at most one false start for each record that it hits, but a forgery may be made of them.
        work_left = _SPARE_WORK + 4 * self._source.size
        start = 0
        while start < self._source.size:
            data, at = self._source.read(start, _READ_SIZE + longest), 0
            while 0 <= (found := data.find(marker, at)) < _READ_SIZE:
                size, is_good = self._take(data, found, start)
                at = found + (size if is_good else 1)
                work_left -= 0 if is_good else size + _FALSE_START_COST
                if work_left < 0:
                    raise FormatError(f"{self.name}: this sidecar is malformed: it is full of records that are none")
            start += max(at, _READ_SIZE)

    def _take(self, data: bytes, at: int, data_offset: int) -> tuple[int, bool]:
        """Note the record at this marker if it is good. Return the bytes that were checked, and whether it is."""
        if at + RECORD_START.size > len(data):
            return 0, False
        _, kind, index = RECORD_START.unpack_from(data, at)
        if kind not in self._series or index >= self._series[kind].count:
            return 0, False
        size = self._series[kind].payload_size + RECORD_OVERHEAD
        is_good = at + size <= len(data) and is_sealed(data[at : at + size])
        if is_good:
            self._offsets[kind][index] = data_offset + at + RECORD_START.size
        return size, is_good
