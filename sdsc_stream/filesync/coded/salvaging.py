"""Writes the data of every good frame of several copies at its offset, whatever the order of the frames."""

import errno
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from ...atomic import StrPath, atomic_output, check_output, is_written_directly, write_sparse
from ...config import Config, ConfigLike, resolve
from ...errors import ConfigError, NotAStreamError
from ...framing.receiver import ZERO_ALLOWANCE
from ...wire import MAX_SLIP
from ..report import BadRange, OnStage, no_progress
from ..source import Source
from .frames import FrameReader
from .sequences import Part, sequences_of
from .spool import Extent, Spool, holes_between
from .strands import Strand, StrandCollector
from .streams import streams_of
from .wire_file import CHUNK_SIZE, LONGEST_FRAME, WireFile, recognise, unescaped


@dataclass(frozen=True)
class FoundStream:
    """A stream in the copies, with all that was appended or joined to it."""

    number: int  # on the wire
    copies: tuple[str, ...]  # that have frames of it
    size: int  # of its data as far as that is known, holes included
    bad_ranges: tuple[BadRange, ...]
    is_mixed: bool = False  # it is one parity group that fails its check, in which one stream gives way to another

    @property
    def good_bytes(self) -> int:
        return self.size - sum(bad.length or 0 for bad in self.bad_ranges)


@dataclass(frozen=True)
class SalvageResult:
    streams: tuple[FoundStream, ...]  # the likeliest comes first
    written: FoundStream
    complete: bool  # it has no holes and a known end, and was the only stream or was asked for

    @property
    def bad_ranges(self) -> tuple[BadRange, ...]:
        return self.written.bad_ranges


def salvage(
    copies: StrPath | Iterable[StrPath],
    out: StrPath,
    config: ConfigLike = None,
    *,
    stream: int | None = None,
    force: bool = False,
    progress: OnStage = no_progress,
) -> SalvageResult:
    """Write all the data that damaged copies of a coded file still hold, with zeros for the rest.

    If they hold several streams, `stream` picks one of the result's `streams`, counting from 1.
    """
    paths = [os.fspath(path) for path in ([copies] if isinstance(copies, str | os.PathLike) else copies)]
    if not paths:
        raise ValueError("there is no copy to salvage")
    config = resolve(config)
    check_output(out, force, paths)
    # The system's folder for temporary files may be small, or in memory.
    folder = None if is_written_directly(out) else os.path.dirname(os.path.realpath(out))
    with tempfile.TemporaryFile(dir=folder) as spool_file:
        spool, strands, sizes = Spool(spool_file), [], []
        for index, path in enumerate(paths):
            with Source(path) as source:
                strands += _read_copy(source, index, config, spool, progress)
                sizes.append(source.size)
        if not strands:
            raise NotAStreamError(f"no frame can be read in {', '.join(paths)}")
        longest_hole = ZERO_ALLOWANCE + sum(sizes)
        sequences = sequences_of(streams_of(strands, spool, sizes, longest_hole), longest_hole, config.bus)
        layouts = sorted((_Layout(sequence, paths) for sequence in sequences), key=lambda layout: layout.rank)
        layouts = layouts[:1] + [layout for layout in layouts[1:] if layout.found.size]
        if stream is not None:
            ConfigError.check_range("stream", stream, range(1, len(layouts) + 1))
        chosen = layouts[(stream or 1) - 1]
        found = chosen.found
        if is_written_directly(out) and found.size - found.good_bytes > longest_hole:
            message = f"the holes come to {found.size - found.good_bytes} bytes, which only a sparse file can take"
            raise OSError(errno.EFBIG, message, os.fspath(out))
        with atomic_output(out, force, paths) as file:
            _write(chosen, spool, file, not is_written_directly(out), progress)
    complete = not found.bad_ranges and (stream is not None or len(layouts) == 1)
    return SalvageResult(tuple(layout.found for layout in layouts), found, complete)


def _read_copy(source: Source, index: int, config: Config, spool: Spool, progress: OnStage) -> list[Strand]:
    """A circular log wraps in the middle of a frame. So the wire before its first frame is read again at the end."""

    def read_with_progress(offset: int, size: int) -> bytes:
        data = source.read(offset, size)
        progress("reading", len(data))
        return data

    stored = WireFile(source.read, source.size)
    escape = recognise(stored, config.escape) or config.escape
    with unescaped(WireFile(read_with_progress, source.size) if escape else stored, escape) as wire:

        def read_round(offset: int, size: int) -> bytes:
            data = wire.read(offset, size) if offset < wire.size else b""
            return data + wire.read(offset + len(data) - wire.size, size - len(data)) if len(data) < size else data

        def chunks() -> Iterator[bytes]:
            for chunk in wire.chunks(wire.span):
                yield chunk
                progress("reading", 0 if escape else len(chunk))
            head = wire.size if reader.first_position is None else max(reader.first_position, 0) // 8
            if head <= LONGEST_FRAME:
                yield wire.read(0, head + MAX_SLIP + 1)  # so few bytes would have passed for a slip of the first frame

        reader = FrameReader(WireFile(read_round, 2 * wire.size).bytes_in, bus=config.bus)
        collector = StrandCollector(spool, wire, index)
        for frames in reader.read(chunks()):
            collector.take(frames)
        return collector.finish()


class _Layout:
    """A sequence's data, at its offsets in the output."""

    def __init__(self, sequence: list[Part], paths: list[str]) -> None:
        self.extents: list[Extent] = []
        breaks, size = [], 0  # where any amount of data may be missing
        for stream, missing, may_follow_more in sequence:
            breaks += [size] if may_follow_more else []
            size += missing
            self.extents += [Extent(size + each.start, size + each.end, each.position) for each in stream.extents]
            size += stream.reach
        first, last = sequence[0], sequence[-1].stream
        if last.size is None or last.may_be_followed:
            breaks.append(size)
        bad = [BadRange(hole.start, len(hole)) for hole in holes_between(self.extents, 0, size)]
        bad += [BadRange(offset, None) for offset in dict.fromkeys(breaks)]
        bad.sort(key=lambda each: (each.offset, each.length is not None))
        strands = [strand for part in sequence for strand in part.stream.strands]
        copies = sorted({strand.copy for strand in strands})
        is_mixed = any(strand.is_mixed for strand in strands)
        names = tuple(paths[copy] for copy in copies)
        self.found = FoundStream(first.stream.identity.number, names, size, tuple(bad), is_mixed)
        # A new log has its start, which the old one under it has lost.
        has_start = first.stream.has_start and not first.missing
        is_rooted = any(strand.is_rooted for strand in first.stream.strands)
        self.rank = (is_mixed, not has_start, copies[0], not is_rooted, -self.found.good_bytes)


def _write(layout: _Layout, spool: Spool, file: BinaryIO, can_seek: bool, progress: OnStage) -> None:
    done, size = 0, layout.found.size
    for extent in [*layout.extents, Extent(size, size, 0)]:
        if can_seek:
            file.seek(extent.start)
        else:
            for start in range(done, extent.start, CHUNK_SIZE):
                file.write(bytes(min(CHUNK_SIZE, extent.start - start)))
        for chunk in spool.chunks(extent):
            write_sparse(file, chunk)
            progress("writing", len(chunk))
        done = extent.end
    if can_seek:
        file.truncate(size)
