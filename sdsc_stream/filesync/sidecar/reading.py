"""Reads a sidecar, which may be as damaged as its file.

Nothing in it is expected at a fixed place. Any copy of the header will do, and records are found by their marker.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...errors import FormatError
from ..container import Original
from ..signature import CHECK_SIZE, Signature
from ..source import Source
from .grid import Flags, Grid
from .layout import HEADER_SIZE, RECORD_OVERHEAD, Kind
from .parity import losses, rebuild
from .records import MAGIC, RECORD_START, Header, is_sealed

# A header is looked for in so many windows, from the first bytes to the last. A window is longer than the distance
# between two copies, and a huge file that is no sidecar is refused after 16 MiB.
_WINDOWS, _WINDOW_SIZE = 64, 256 << 10
_MAX_MAGICS_TRIED = 64  # in one window
_READ_SIZE = 1 << 20
_FALSE_START_COST = 64  # besides the bytes of its CRC
_SPARE_WORK = 4 << 20
_LOST = b"\xff"  # a label of these bytes stands for one that is not known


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
        self._offsets = {kind: np.zeros(each.count, np.int64) for kind, each in self._series.items()}  # of payloads
        self._scan()

    @property
    def records(self) -> int:
        return sum(each.count for each in self._series.values())

    @property
    def lost_records(self) -> int:
        return self.records - sum(int(np.count_nonzero(each)) for each in self._offsets.values())

    @property
    def is_intact(self) -> bool:
        has_header = self._source.read(0, HEADER_SIZE) == self.header.pack()
        return has_header and not self.lost_records and self._source.size == self.header.layout.size

    def close(self) -> None:
        self._source.close()

    def has_shard(self, kind: Kind, grid: Grid) -> Flags:
        """By number and by group."""
        return self._offsets[kind].astype(bool).reshape(grid.shards, grid.groups)

    def shards(self, kind: Kind, grid: Grid, group: int) -> Iterator[tuple[int, bytes]]:
        """A group's good shards, with their numbers."""
        for number, offset in enumerate(self._offsets[kind][group :: grid.groups].tolist()):
            if offset:
                yield number, self._payload(offset, grid.block_size)

    def signature(self) -> Signature | None:
        """None if CRCs are lost. Labels may be: their blocks are then found by the CRC alone, if they are intact."""
        layout = self.header.layout
        if self._lost_pages(Kind.CHECK_PAGE, Kind.CHECK_SHARD, layout.checks).any():
            return None
        checks = self._table(Kind.CHECK_PAGE, Kind.CHECK_SHARD, layout.checks)
        labels = self._table(Kind.LABEL_PAGE, Kind.LABEL_SHARD, layout.labels)
        label_size = layout.labels.size // max(layout.data.blocks, 1)
        for page in np.flatnonzero(self._lost_pages(Kind.LABEL_PAGE, Kind.LABEL_SHARD, layout.labels)).tolist():
            start, stop = page * layout.labels.block_size, (page + 1) * layout.labels.block_size
            start, stop = start - start % label_size, min(stop + -stop % label_size, len(labels))  # whole labels
            labels[start:stop] = _LOST * (stop - start)
        columns = [
            np.frombuffer(table, np.uint8).reshape(layout.data.blocks, size)
            for table, size in ((labels, label_size), (checks, CHECK_SIZE))
        ]
        original = Original(layout.data.size, layout.data.block_size, self.header.digest)
        return Signature(original, np.hstack(columns).tobytes())

    def _lost_pages(self, page_kind: Kind, shard_kind: Kind, grid: Grid) -> Flags:
        return grid.past_repair(self._offsets[page_kind] == 0, self.has_shard(shard_kind, grid))

    def _table(self, page_kind: Kind, shard_kind: Kind, grid: Grid) -> bytearray:
        """With zeros for the pages that are past repair."""
        size, offsets = grid.block_size, self._offsets[page_kind]
        table = bytearray(grid.blocks * size)
        for index in np.flatnonzero(offsets).tolist():
            table[index * size : (index + 1) * size] = self._payload(int(offsets[index]), size)

        def read(first: int, count: int) -> bytes:
            return bytes(table[first * size : (first + count) * size])

        for lost in losses(grid, (offsets == 0) & ~self._lost_pages(page_kind, shard_kind, grid)):
            for index, page in rebuild(grid, read, partial(self.shards, shard_kind, grid), lost):
                table[index * size : index * size + len(page)] = page
        del table[grid.size :]
        return table

    def _payload(self, offset: int, size: int) -> bytes:
        return self._source.read(offset, size).ljust(size, b"\0")  # short only if the sidecar has shrunk since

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
