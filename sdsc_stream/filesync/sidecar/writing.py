"""Writes a sidecar. One pass over the file makes its hash and its signature, and a second makes the shards."""

import errno
import os
import threading
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from ...atomic import atomic_output, is_written_directly, share_access
from ..report import OnStage
from ..signature import CHECK_SIZE, block_entries, entry_size
from ..source import Source
from .grid import Grid
from .hashing import hash_and_extracts
from .layout import HEADER_SIZE, RECORD_OVERHEAD, Kind, Layout
from .parity import ReadBlocks, batches, blocks_in, shards_of
from .records import SIDECAR_SUFFIX, Header, pack_record
from .threads import in_parallel


def write_sidecar(source: Source, header: Header, force: bool, progress: OnStage) -> None:
    """If the header has a hash already, the file must still have that hash."""
    layout, block_size = header.layout, header.layout.data.block_size
    path = source.name + SIDECAR_SUFFIX
    if is_written_directly(path):
        raise OSError(errno.EINVAL, "a sidecar must be a regular file", path)
    with atomic_output(path, force, [source.name]) as file:
        if not os.path.islink(path):  # what a link leads to is not ours to give away
            share_access(file, source.status)
        records = _RecordWriter(file, header)
        sign = partial(block_entries, block_size=block_size)
        digest, entries = hash_and_extracts(source.read, source.size, partial(progress, "signing"), sign)
        rows = np.frombuffer(entries, np.uint8).reshape(-1, entry_size(block_size))
        records.put_table(Kind.CHECK_PAGE, Kind.CHECK_SHARD, layout.checks, rows[:, -CHECK_SIZE:].tobytes())
        records.put_table(Kind.LABEL_PAGE, Kind.LABEL_SHARD, layout.labels, rows[:, :-CHECK_SIZE].tobytes())
        write_batch = partial(records.put_shards, Kind.DATA_SHARD, layout.data, blocks_in(source.read, block_size))
        in_parallel(write_batch, batches(layout.data), partial(progress, "adding parity"))
        if source.has_changed() or header.digest not in (b"", digest):
            raise OSError(errno.EBUSY, "the file changed while it was read", source.name)
        records.put_header(replace(header, digest=digest).pack())


def _offsets(layout: Layout) -> dict[Kind, NDArray[np.int64]]:
    """Where each record goes. Every kind is spread evenly, so that a hole takes the same share of each."""
    series = dict(reversed(layout.series.items()))  # in a tie the header's copy comes last, and so ends the sidecar
    counts = [each.count for each in series.values()]
    shares = np.concatenate([np.arange(1, count + 1) / count for count in counts])
    sizes = np.repeat([each.payload_size + RECORD_OVERHEAD for each in series.values()], counts)
    order = np.argsort(shares, kind="stable")
    offsets = np.empty(len(order), np.int64)
    offsets[order] = HEADER_SIZE + np.cumsum(sizes[order], dtype=np.int64) - sizes[order]
    return dict(zip(series, np.split(offsets, np.cumsum(counts)[:-1]), strict=True))


class _RecordWriter:
    """Puts each record in its place, in any order and from any thread."""

    def __init__(self, file: BinaryIO, header: Header) -> None:
        self._file, self._marker, self._offsets = file, header.marker, _offsets(header.layout)
        self._lock = threading.Lock()

    def put_header(self, packed: bytes) -> None:
        self._write(0, packed)
        for index in range(len(self._offsets[Kind.HEADER])):
            self._put(Kind.HEADER, index, packed)

    def put_table(self, page_kind: Kind, shard_kind: Kind, grid: Grid, table: bytes) -> None:
        read = blocks_in(lambda offset, size: table[offset : offset + size], grid.block_size)
        for index in range(grid.blocks):
            self._put(page_kind, index, read(index, 1).ljust(grid.block_size, b"\0"))
        for batch in batches(grid):
            self.put_shards(shard_kind, grid, read, batch)

    def put_shards(self, kind: Kind, grid: Grid, read: ReadBlocks, batch: range) -> int:
        """Return about how many bytes of data they cover."""
        for number, shards in enumerate(shards_of(grid, read, batch, grid.shards)):
            for group, shard in zip(batch, shards, strict=True):
                self._put(kind, number * grid.groups + group, shard.tobytes())
        return grid.size * len(batch) // grid.groups

    def _put(self, kind: Kind, index: int, payload: bytes) -> None:
        self._write(int(self._offsets[kind][index]), pack_record(self._marker, kind, index, payload))

    def _write(self, offset: int, data: bytes) -> None:
        with self._lock:
            self._file.seek(offset)
            self._file.write(data)
