"""The damage to a file, as its sidecar shows it, and the file as it should be."""

import threading
from collections.abc import Iterator, Mapping
from functools import partial
from typing import BinaryIO

import numpy as np

from ...atomic import write_sparse
from ...errors import FormatError
from ...sectors import read_at
from ..locator import Locator
from ..report import BadRange, OnStage, no_progress
from ..signature import Signature
from ..source import Source
from .hashing import PIECE_SIZE, WrongResult, hash_of
from .layout import Kind
from .parity import Flags, ReadBlocks, losses, past_repair, rebuild
from .reading import Sidecar
from .tables import signature_in
from .threads import in_parallel


def _runs(flags: Flags, longest: int | None = None) -> Iterator[range]:
    """The runs of set flags, cut up if they are longer than `longest`."""
    for start, stop in np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist():
        step = longest or stop - start
        yield from (range(first, min(first + step, stop)) for first in range(start, stop, step))


class Damage:
    """Each block is found in the file, perhaps with its label's help, or can be rebuilt from shards, or is lost."""

    def __init__(self, source: Source, sidecar: Sidecar, signature: Signature, progress: OnStage) -> None:
        self._sidecar, self._signature, self._progress = sidecar, signature, progress
        self._grid, self._has_bytes = sidecar.header.layout.data, source.size > 0
        self._locator = Locator(source, signature, partial(progress, "finding blocks"))
        self._locator.run()
        self._missing: Flags = self._locator.missing
        self._lost = past_repair(self._grid, self._missing, sidecar.shard_counts(Kind.DATA_SHARD, self._grid))

    @property
    def is_total(self) -> bool:
        """Whether the file holds something, but not one block. Shards can still rebuild a file that is tiny."""
        return self._has_bytes and bool(self._missing.all())

    def bad_ranges(self) -> tuple[BadRange, ...]:
        size, block_size = self._grid.size, self._grid.block_size
        edges = ((run.start * block_size, min(run.stop * block_size, size)) for run in _runs(self._lost))
        return tuple(BadRange(start, stop - start) for start, stop in edges)

    def findings(self) -> list[str]:
        repaired, missing, lost = (int(each.sum()) for each in (self._locator.repaired, self._missing, self._lost))
        if not repaired and not missing:
            return ["no block is lost: bytes were added or moved, or the damaged blocks were zeros or repeats"]
        counts = {"repairable by label": repaired, "repairable by parity": missing - lost, "past repair": lost}
        details = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
        findings = [f"damaged blocks: {repaired + missing} of {self._grid.blocks} ({details})"]
        if self.is_total:
            findings.append("nothing of the protected file is left, so the sidecar may be for another file")
        return findings

    def write_mended(self, file: BinaryIO) -> bytes:
        """Write the file as it was protected, but for the lost blocks, which stay as they are. Return its hash."""
        grid, lock = self._grid, threading.Lock()

        def write(index: int, data: bytes) -> None:
            with lock:
                file.seek(index * grid.block_size)
                write_sparse(file, data)

        def read_back(offset: int, size: int) -> bytes:
            with lock:
                return read_at(file, offset, size)

        def copy(read: ReadBlocks, run: range) -> int:
            write(run.start, read(run.start, len(run)))
            return len(run) * grid.block_size

        def rebuild_batch(lost: Mapping[int, list[int]]) -> int:
            shards = partial(self._sidecar.shards, Kind.DATA_SHARD, grid)
            for index, block in rebuild(grid, self._locator.read, shards, lost):
                if not self._signature.matches(index, block):
                    raise WrongResult
                write(index, block)
            return grid.size // len(batches_with_losses)

        file.truncate(grid.size)
        for flags, read in (~self._missing, self._locator.read), (self._lost, self._locator.remains):
            runs = list(_runs(flags, PIECE_SIZE // grid.block_size))
            in_parallel(partial(copy, read), runs, partial(self._progress, "copying"))
        batches_with_losses = losses(grid, self._missing & ~self._lost)
        in_parallel(rebuild_batch, batches_with_losses, partial(self._progress, "rebuilding"))
        return hash_of(read_back, grid.size, partial(self._progress, "checking the result"))


def find_damage(source: Source, sidecar: Sidecar, progress: OnStage) -> Damage | None:
    """None if too little of the sidecar is left."""
    if (signature := signature_in(sidecar)) is None:
        return None
    # A file of another name may only have been renamed. A sample tells, much sooner than a search of all of it.
    if not sidecar.header.has_name(source.name) and not Locator(source, signature, no_progress).is_related():
        raise FormatError(f"{sidecar.name}: this sidecar is for another file: both name and data differ")
    return Damage(source, sidecar, signature, progress)
