"""Checks a coded file by its own frames and parity, and repairs it where it is.

A check decodes the file, and restores its wire without writing it. The decoder says whether data is lost, and the file
is intact if the restored wire is the file itself. A repair writes that wire, and checks the new file in the same way
before it takes the old one's place.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial as bound
from operator import eq
from typing import BinaryIO

from ...atomic import StrPath, replacing, write_sparse
from ...errors import FormatError
from ...framing.events import Cause, Data, Event, Gap
from ...line.escaping import Escaper
from ...sectors import read_at
from ..report import BadRange, Condition, OnStage, Report, no_progress
from ..source import Source
from .frames import FrameReader
from .restorer import Foreign, Plan, Restorer
from .stream_layout import Piece
from .wire_file import CHUNK_SIZE, SHORTEST_FRAME, Escape, WireFile, recognise, unescaped

# More foreign bytes than this in front of the first stream are a container's header. Where first frames are lost, their
# size may only be a guess, so more is allowed there, but less than tar's header.
_LONGEST_NOISE, _LONGEST_NOISE_BY_DAMAGE = 15, 400


def verify(path: StrPath, progress: OnStage = no_progress) -> Report:
    """Raises FormatError if the file is no coded stream. Escaping and a bus are recognised."""
    with _checked(path, progress, is_for_repair=False) as (_, _, check):
        return check.report


def repair(path: StrPath, partial: bool = False, progress: OnStage = no_progress) -> Report:
    """A file that is past repair is left alone. With `partial` the rest of it is mended, and the old file is kept."""
    with _checked(path, progress, is_for_repair=True) as (source, escape, check):
        report, is_past_repair = check.report, check.report.condition is Condition.PAST_REPAIR
        if report.condition is Condition.INTACT or (is_past_repair and not (partial and check.can_be_mended)):
            return report
        for plan in check.plans():
            with suppress(_Rejected):
                with replacing(path, source.status, keep_as="damaged" if check.must_be_kept else None) as new:
                    _rewrite(check, plan, new.file, escape, progress)
                    source.close()
                return replace(
                    report, condition=report.condition if is_past_repair else Condition.REPAIRED, kept=new.kept
                )
    if is_past_repair:
        return report
    finding = "no repair of this file decodes as it does, so it was left alone"
    return replace(report, condition=Condition.PAST_REPAIR, findings=(*report.findings, finding))


class _Rejected(Exception):
    """The new file is no better than the old one, and must not take its place."""


class _Decoded:
    """What a wire decodes to. The data is hashed only if it is to be compared."""

    def __init__(self, is_hashed: bool) -> None:
        self.gaps: list[Gap] = []
        self._is_hashed = is_hashed
        self._hashes: dict[int | None, hashlib._Hash] = defaultdict(hashlib.sha256)  # by sender

    def take(self, event: Event) -> None:
        if isinstance(event, Gap):
            self.gaps.append(event)
        elif isinstance(event, Data) and self._is_hashed:
            self._hashes[event.sender].update(event.data)

    def digests(self) -> dict[int | None, bytes]:
        return {sender: each.digest() for sender, each in self._hashes.items()}

    def has(self, cause: Cause) -> bool:
        return any(gap.cause is cause for gap in self.gaps)


def _chunks(wire: WireFile, on_chunk: Callable[[int], None]) -> Iterator[bytes]:
    for chunk in wire.chunks(wire.span):
        yield chunk
        on_chunk(len(chunk))


@dataclass
class _Check:
    """One pass over a wire."""

    name: str
    wire: WireFile
    bus: bool
    decoded: _Decoded
    unreadable_sectors: int = 0  # their bytes

    def run(self, progress: Callable[[int], None]) -> "_Check":
        self._matched: int | None = 0  # bits at the start of the wire that are as they should be, if all so far are
        self._restorer = Restorer(self.wire, self._compare, self.bus)
        self._reader = FrameReader(self.wire.bytes_in, self.decoded.take, self.bus)

        def on_chunk(size: int) -> None:
            progress(size)
            self._refuse_other_files()

        self._may_be_escaped = False
        for frames in self._reader.read(_chunks(self.wire, on_chunk)):
            self._may_be_escaped |= bool(frames.sent and self.wire.may_be_misread(frames.span, frames.sent))
            self._restorer.take(frames)
        self._restorer.finish()
        self._refuse_other_files()
        return self

    @property
    def differs(self) -> bool:
        """Whether the restored wire is another than the file's."""
        restorer = self._restorer
        has_repeats = restorer.has_broken_stream and not self.bad_ranges
        is_same = self._matched == self.wire.span.stop and not (restorer.has_late_tie or has_repeats)
        return not is_same or bool(self.wire.stray_bytes or self.unreadable_sectors)

    @property
    def bad_ranges(self) -> tuple[BadRange, ...]:
        if gaps := self.decoded.gaps:
            return tuple(BadRange(gap.offset, gap.length) for gap in gaps)
        if self._restorer.hidden_twin is not None:
            return (BadRange(self._restorer.hidden_twin, None),)
        return tuple(BadRange(each.data_offset, None) for each in self._restorer.foreign if _was_an_append(each))

    @property
    def can_be_mended(self) -> bool:
        """Whether a partial repair is worth a try. A file that may only hold a stream is never rewritten."""
        return self.differs and self._reader.stats.frames > 0 and not self._container_header

    @property
    def must_be_kept(self) -> bool:
        """Whether a repair may drop or change something that is no damage."""
        restorer = self._restorer
        has_repeats = restorer.repeated_frames or restorer.has_broken_stream  # perhaps of a stream with the same data
        return bool(self.bad_ranges or restorer.foreign or has_repeats or self._may_be_escaped)

    @property
    def report(self) -> Report:
        if not (self.bad_ranges or self.differs):
            return Report(Condition.INTACT)
        condition = Condition.PAST_REPAIR if self.bad_ranges else Condition.REPAIRABLE
        return Report(condition, self._findings(), self.bad_ranges)

    def plans(self) -> Iterator[Plan]:
        """Ways to repair, with the one that mends most first.

        Damage between two streams may be all that shows a loss there. Mending it could hide the loss.
        """
        plan = replace(self._restorer.plan, has_losses=bool(self.bad_ranges))
        for foreign in self._restorer.foreign if plan.has_losses else ():
            if foreign.earlier:
                plan.note(replace(plan.shapes.get(foreign.earlier.position, foreign.earlier), keeps_end=True))
            if foreign.later:
                plan.note(replace(plan.shapes.get(foreign.later.position, foreign.later), keeps_start=True))
        yield plan
        if plan.has_losses:
            yield replace(plan, keeps_joints=True)

    def _compare(self, piece: Piece) -> None:
        if self._matched is None or not piece:
            return
        if isinstance(piece, range):
            self._matched = piece.stop if piece.start == self._matched else None
        else:
            span = range(self._matched, self._matched + 8 * len(piece))
            self._matched = span.stop if self.wire.bytes_in(span) == piece else None

    def _refuse_other_files(self) -> None:
        if self.decoded.has(Cause.RETRANSMIT):
            raise FormatError(f"{self.name} is a capture of a link that retransmits, and no stored stream")
        if self.decoded.has(Cause.LATER_FORMAT):
            raise FormatError(f"{self.name} has an unknown format version, so upgrade sdsc-stream")
        if (size := self._container_header) and not any(gap.offset == 0 for gap in self.decoded.gaps):
            raise FormatError(f"{self.name} is no coded stream, though it holds one behind {size} other bytes")

    @property
    def _container_header(self) -> int:
        """The size of foreign bytes in front of the first stream, if they look like another format's header."""
        head = next(iter(self._restorer.foreign), None)
        if head is None or head.earlier or head.later is None or self.wire.starts_with_tag():
            return 0
        if head.later.tie and self.decoded.gaps:  # they are what is left of the streams before this append
            return 0
        has_lost_frames = head.later.position in self._restorer.plan.shapes
        return head.size if head.size > (_LONGEST_NOISE_BY_DAMAGE if has_lost_frames else _LONGEST_NOISE) else 0

    def _findings(self) -> tuple[str, ...]:
        stats = self._reader.stats
        counts = {
            "frames with errors that their own code repairs": stats.repaired - stats.repaired_in_groups,
            "frames that need their group's parity": stats.repaired_in_groups + stats.rebuilt,
            "repeated frames": self._restorer.repeated_frames,
            "bytes in which no frame can be read": stats.unreadable_bytes,
            "bytes outside the streams that are no padding": sum(each.size for each in self._restorer.foreign),
            "bytes with a value that is escaped": self.wire.stray_bytes,
            "bytes in unreadable sectors": self.unreadable_sectors,
        }
        findings = tuple(f"{what}: {count}" for what, count in counts.items() if count)
        return findings or ("frames are missing, repeated or out of order",)


def _was_an_append(foreign: Foreign) -> bool:
    """Foreign bytes at the end of a file of appends are taken for a last one that was destroyed, as a writer would."""
    follows_an_append = foreign.earlier is not None and foreign.earlier.tie is not None
    return follows_an_append and foreign.later is None and foreign.size >= SHORTEST_FRAME


@contextmanager
def _checked(path: StrPath, progress: OnStage, is_for_repair: bool) -> Iterator[tuple[Source, Escape, _Check]]:
    with ExitStack() as stack:
        source = stack.enter_context(Source(path))
        stored = WireFile(source.read, source.size)
        if (escape := recognise(stored)) is None:
            raise FormatError(f"{source.name} is no coded stream")
        wire = stack.enter_context(unescaped(stored, escape))
        check = _Check(source.name, wire, False, _Decoded(is_for_repair)).run(bound(progress, "checking"))
        if check.decoded.has(Cause.SEVERAL_SENDERS):
            on_bus = _Check(source.name, wire, True, _Decoded(is_for_repair)).run(no_progress)
            check = check if on_bus.bad_ranges else on_bus
        check.unreadable_sectors = sum(map(len, source.unreadable))
        yield source, escape, check


class _Writer:
    """Gathers the pieces of a wire, and writes them in chunks."""

    def __init__(self, file: BinaryIO, old: WireFile, escape: Escape) -> None:
        self._file, self._old = file, old
        self._escaper = Escaper(escape) if escape else None
        self._span = range(0)  # of the old wire, which comes behind the pending bytes
        self._pending = bytearray()

    def write(self, piece: Piece) -> None:
        if isinstance(piece, range) and piece.start == self._span.stop and len(self._span) % 8 == 0:
            self._span = range(self._span.start, max(piece.stop, piece.start))
        elif isinstance(piece, range):
            self._copy_span()
            self._span = piece
        else:
            self._copy_span()
            self._add(piece)
            if self._escaper and len(piece) <= 1:  # a fill
                self._pause()

    def finish(self) -> None:
        self._copy_span()
        self._pause()
        self._file.truncate()

    def _copy_span(self) -> None:
        for chunk in self._old.chunks(self._span):
            self._add(chunk)
        self._span = range(0)

    def _pause(self) -> None:
        self._add(b"", least=0)
        self._file.write(self._escaper.flush() if self._escaper else b"")

    def _add(self, wire: bytes, least: int = CHUNK_SIZE) -> None:
        self._pending += wire
        if len(self._pending) >= least:
            write_sparse(
                self._file, self._escaper.write(bytes(self._pending)) if self._escaper else bytes(self._pending)
            )
            self._pending.clear()


def _rewrite(old: _Check, plan: Plan, file: BinaryIO, escape: Escape, progress: OnStage) -> None:
    """Write the restored wire. It must have the old one's data and losses, and no other damage if it has none."""
    writer = _Writer(file, old.wire, escape)
    restorer = Restorer(old.wire, writer.write, old.bus, plan)
    for frames in FrameReader(old.wire.bytes_in, bus=old.bus).read(_chunks(old.wire, bound(progress, "repairing"))):
        restorer.take(frames)
    restorer.finish()
    writer.finish()
    with unescaped(WireFile(bound(read_at, file), file.tell()), escape) as wire:
        has_same_size = wire.size == old.wire.size and not (old.wire.stray_bytes or old.unreadable_sectors)
        if has_same_size and all(map(eq, wire.chunks(wire.span), old.wire.chunks(wire.span))):
            raise _Rejected
        new = _Check(old.name, wire, old.bus, _Decoded(is_hashed=True)).run(bound(progress, "confirming"))
        is_same = new.decoded.digests() == old.decoded.digests() and new.bad_ranges == old.bad_ranges
        if not is_same or (new.differs and not new.bad_ranges):
            raise _Rejected
