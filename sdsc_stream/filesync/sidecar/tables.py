"""Puts a file's signature together from the two tables in its sidecar, and rebuilds their lost pages."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...kernels.blocks.entry_layout import CHECK_SIZE, LOST
from ..container import Original
from ..signature import Signature, entry_size
from .grid import Grid, divide_up
from .layout import Kind
from .parity import blocks_in, losses, past_repair, rebuild
from .reading import Sidecar


class _Table:
    def __init__(self, sidecar: Sidecar, page_kind: Kind, shard_kind: Kind, grid: Grid) -> None:
        self._sidecar, self._page_kind, self._shard_kind, self._grid = sidecar, page_kind, shard_kind, grid
        self._missing = np.array(sidecar.is_lost(page_kind), bool)
        self.lost = past_repair(grid, self._missing, sidecar.shard_counts(shard_kind, grid))

    def entries(self, width: int) -> NDArray[np.uint8]:
        """A row for each block of the file. One that touches a page past repair is marked as lost."""
        grid, size = self._grid, self._grid.block_size
        table = bytearray(grid.blocks * size)
        for index in np.flatnonzero(~self._missing).tolist():
            table[index * size : (index + 1) * size] = self._sidecar.payload(self._page_kind, index)
        read = blocks_in(lambda offset, count: bytes(table[offset : offset + count]), size)
        for lost in losses(grid, self._missing & ~self.lost):
            for index, page in rebuild(grid, read, partial(self._sidecar.shards, self._shard_kind, grid), lost):
                table[index * size : index * size + len(page)] = page
        rows = np.frombuffer(table, np.uint8, grid.size).reshape(-1, width)
        for index in np.flatnonzero(self.lost).tolist():
            rows[index * size // width : divide_up((index + 1) * size, width)] = LOST[0]
        return rows


def signature_in(sidecar: Sidecar) -> Signature | None:
    """None if CRCs are lost. Labels may be: their blocks are then found by the CRC alone, if they are intact."""
    layout = sidecar.header.layout
    checks = _Table(sidecar, Kind.CHECK_PAGE, Kind.CHECK_SHARD, layout.checks)
    if checks.lost.any():
        return None
    labels = _Table(sidecar, Kind.LABEL_PAGE, Kind.LABEL_SHARD, layout.labels)
    columns = labels.entries(entry_size(layout.data.block_size) - CHECK_SIZE), checks.entries(CHECK_SIZE)
    original = Original(layout.data.size, layout.data.block_size, sidecar.header.digest)
    return Signature(original, np.hstack(columns).tobytes())
