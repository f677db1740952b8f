"""Hands each frame to its stream, and follows one sender from one stream to the next.

One stream is *current*, and only it delivers data. A frame can do one of three things:

- It continues the current stream. Nearly all do.
- It has an unknown number, and so begins a new stream. That settles the old one: if it had no end, it broke off.
- It is a stray, which is kept until `boundaries.judge` says what it is.

This module only keeps the state and carries out verdicts. The decisions are in `boundaries` for strays, in
`unreadable` for the wire between streams, and in `appends` for the streams of one file.
"""

from collections import deque
from dataclasses import dataclass, field

from ..modes import Run
from ..wire import CONTROL, GUARDED, LIVE, PARITY, PLAIN, RESENT, advanced, join_address, split_address
from .appends import TIE_SIZE, Chains, Opening, Tie
from .boundaries import MAX_STRAYS, Evidence, KnownStream, Phase, Verdict, judge, may_belong_to
from .events import Cause, Report
from .parity import Group
from .stream import Stream
from .unreadable import NOTHING, Unreadable, hides_a_stream, wire_after, wire_before

_KNOWN_STREAMS = 3  # the current one, and the last two, whose frames may still turn up


@dataclass
class _Strays:
    evidence: Evidence
    wire_before: Unreadable  # between the end of the last stream and the first of them
    missing_wire: int  # what their own stream, if they are one, must have had before the first of them
    verdict: Verdict = Verdict.REPEAT
    runs: deque[Run] = field(default_factory=lambda: deque(maxlen=MAX_STRAYS))


class Assembler:
    def __init__(self, report: Report, follows_ties: bool = True) -> None:
        self.is_holding = False  # kept, not derived, since live readers ask after every read
        self._report, self._follows_ties = report, follows_ties
        self._known: dict[int, Stream] = {}
        self._current: Stream | None = None
        self._strays: dict[int, _Strays] = {}  # by stream number
        self._last_kind: int | None = None
        self._expected: int | None = None  # the address that simply continues the current stream
        self._shares_line = self._has_seen_control = False
        # The unreadable wire since the current stream ended, and how much of it was that stream's own.
        self._between = NOTHING
        self._owed_wire = 0
        self._chains = Chains()
        self._opening: Opening | None = None

    @property
    def expects_parity(self) -> bool:
        return self._last_kind == GUARDED and self._is_open

    @property
    def continuation(self) -> int | None:
        """The address of a frame whose data would be delivered at once, with nothing else to decide."""
        return self._expected if self._is_open and not self.is_holding else None

    @property
    def _is_open(self) -> bool:
        return self._current is not None and self._current.phase is Phase.OPEN

    def accept(self, run: Run, skipped: Unreadable = NOTHING) -> None:
        """Take frames. `skipped` is what lay on the wire before them."""
        if run.address == self._expected and self._current and self._current.append(run.data, run.frames):
            self._expected = advanced(run.address, len(run.data))
            return
        self._expected = None
        self._route(run, skipped)
        self.is_holding = self._opening is not None or (self._current is not None and self._current.is_holding)

    def give_up(self) -> None:
        self._release_opening(None)
        self._expected, self.is_holding = None, False
        if self._current:
            self._current.give_up()

    def finish(self, skipped: Unreadable, cause: Cause = Cause.TRUNCATED) -> None:
        self.give_up()
        if self._last_kind is None:
            self._report.gap(None, Cause.TRUNCATED if skipped.is_torn_frame else Cause.NOT_A_STREAM)
            return
        self._between = self._between.followed_by(skipped)
        self._settle(cause, None)

    def _route(self, run: Run, skipped: Unreadable) -> None:
        kind, number, wrapped = split_address(run.address)
        is_tie = kind == PARITY and len(run.data) == TIE_SIZE
        if is_tie and not self._follows_ties:
            return
        if kind == RESENT or (kind == CONTROL and run.data):
            self._note_retransmission()
            return
        if opening := self._opening:
            if number == opening.number and is_tie:
                self._release_opening(Tie.parse(run.data))
            elif number == opening.number and kind <= PARITY and opening.keeps(run):
                return
            else:
                self._release_opening(None)
        if skipped.size and not self._is_open:
            self._between = self._between.followed_by(skipped)
        previous_kind, self._last_kind = self._last_kind, kind
        if kind > PARITY:
            if previous_kind != kind:
                self._settle(Cause.RESTART, 0)
                self._report.gap(None, Cause.LATER_FORMAT)
        elif is_tie:
            self._accept_tie(number, Tie.parse(run.data))
        elif wrapped == 0 and self._may_open_an_append(number, kind) and (opening := Opening(number)).keeps(run):
            self._opening = opening
        else:
            self._accept_frames(run, skipped)

    def _note_retransmission(self) -> None:
        """Such a sender will send no data unless it is answered. A capture of a whole link still shows its frames."""
        if not self._has_seen_control:
            self._report.gap(None, Cause.RETRANSMIT)
        self._has_seen_control = True
        self._last_kind = self._last_kind or PLAIN

    def _accept_frames(self, run: Run, skipped: Unreadable) -> None:
        kind, number, wrapped = split_address(run.address)
        if kind == PARITY:
            self._accept_parity(run, number, wrapped)
        else:
            self._accept_data(run, kind, number, wrapped, skipped)

    def _accept_data(self, run: Run, kind: int, number: int, wrapped: int, skipped: Unreadable) -> None:
        stream = self._known.get(number) or self._begin(number, wire_before(run, wrapped, None))
        offset = stream.locate(wrapped)
        if stream.phase is Phase.ENDED and not run.data and offset == stream.next:
            stream.phase = Phase.CLOSED
            self._note_trailer(stream, 0)
            return
        if self._is_stray(stream, offset):
            if self._keep_stray(stream, run, offset, skipped):
                return
            # A run can start with repeats and go on with new data.
            if stream.phase is not Phase.OPEN or offset + len(run.data) <= stream.frontier:
                return
        if self._strays:
            self._forget_repeats()
        stream.add_data(offset, run.data, run.frames, kind == GUARDED)
        self._expected = join_address(kind, number, stream.next)

    def _accept_parity(self, run: Run, number: int, wrapped: int) -> None:
        stream = self._known.get(number)
        group = Group.parse(stream.locate(wrapped) if stream else wrapped, run.data)
        if group is None:
            return
        stream = stream or self._begin(number, wire_before(run, wrapped, group))
        if strays := self._strays.get(number):
            strays.runs.append(run)
            strays.evidence = strays.evidence.with_parity(group.last and stream.phase is Phase.CLOSED)
            if self._follow_if_proved(stream, strays):
                return
        owed_wire = wire_after(run, group)
        if stream.phase is Phase.OPEN and not stream.add_parity(group):
            # The group's check shows that two streams were spliced. Read on as the second.
            self._begin(number, 0, start=stream.next).add_parity(group)
        if group.last and stream.phase is Phase.ENDED:
            self._note_trailer(stream, owed_wire)

    def _note_trailer(self, stream: Stream, owed_wire: int) -> None:
        """One of the frames that follow a stream's data has come, so the wire before it was that stream's."""
        if stream is self._current:
            self._between, self._owed_wire = NOTHING, owed_wire

    # Strays

    def _facts_of(self, stream: Stream) -> KnownStream:
        return KnownStream(stream.phase, bool(stream.number & LIVE), stream.next, self._shares_line)

    def _is_stray(self, stream: Stream, offset: int) -> bool:
        if stream.phase is not Phase.OPEN or offset < stream.next:
            return True
        strays = self._strays.get(stream.number)
        return strays is not None and may_belong_to(strays.evidence, self._facts_of(stream), offset, stream.frontier)

    def _keep_stray(self, stream: Stream, run: Run, offset: int, skipped: Unreadable) -> bool:
        """Add a run to the strays of its number. Return whether they have now been read as a stream."""
        strays = self._strays.get(stream.number)
        if strays is None or offset < strays.evidence.next_offset:
            if strays and strays.verdict is Verdict.SUSPECT and not self._is_open:
                self._report.gap(None, Cause.RESTART)
                self._between = NOTHING
            evidence = Evidence(offset, follows_break=skipped.size > 0, has_short_offsets=run.has_short_offset)
            strays = self._strays[stream.number] = _Strays(evidence, self._between, wire_before(run, offset, None))
        is_fresh = offset + len(run.data) > stream.next or (not run.data and offset == stream.next)
        likeness = stream.compare(offset, run.data)
        strays.runs.append(run)
        strays.evidence = strays.evidence.with_data(
            offset, len(run.data), run.frames, likeness, is_fresh, skipped.size > 0
        )
        return self._follow_if_proved(stream, strays)

    def _follow_if_proved(self, stream: Stream, strays: _Strays) -> bool:
        strays.verdict = judge(strays.evidence, self._facts_of(stream)).verdict
        if strays.verdict not in (Verdict.NEW_STREAM, Verdict.RESUME):
            return False
        del self._strays[stream.number]
        self._between = strays.wire_before  # any later unreadable wire lay among the strays, and was theirs
        if strays.verdict is Verdict.NEW_STREAM:
            self._begin(stream.number, strays.missing_wire)
        else:
            self._settle(Cause.SEVERAL_SENDERS, strays.missing_wire, stream.number)
            self._shares_line = True
            stream.phase = Phase.OPEN
            self._make_current(stream)
        for run in strays.runs:
            self.accept(run)
        return True

    def _forget_repeats(self) -> None:
        """The current stream goes on, so strays were repeats. But those of a broken stream may be a sender's."""
        self._strays = {
            number: strays for number, strays in self._strays.items() if self._known[number].phase is Phase.BROKEN
        }

    # Appends

    def _may_open_an_append(self, number: int, kind: int) -> bool:
        if number & LIVE or not self._follows_ties:
            return False
        if kind == PARITY:
            return number not in self._known
        current = self._current
        is_awaited = current and current.number == number and current.phase is Phase.OPEN and not current.frontier
        return not is_awaited

    def _release_opening(self, tie: Tie | None) -> None:
        opening, self._opening = self._opening, None
        if opening is None:
            return
        namesake = self._known.get(opening.number)
        if tie and not (namesake and namesake.tie == tie):
            self._begin_append(opening.number, tie)
        elif opening.is_append and not namesake:  # nothing can tell what came before it
            self._settle(Cause.UNREADABLE, 0, is_certain=True)
            self._begin(opening.number, 0)
        for run in opening.runs:
            self._accept_frames(run, NOTHING)

    def _accept_tie(self, number: int, tie: Tie) -> None:
        current = self._current
        if current is None or current.number != number or current.phase is Phase.CLOSED:
            self._begin_append(number, tie)
        elif current.tie is None:
            self._tie_late(current, tie)
        elif current.tie != tie:
            self._begin_append(number, tie)

    def _begin_append(self, number: int, tie: Tie) -> None:
        if self._current:
            self._current.give_up()
        missing = self._chains.missing(tie, self._report.offset)
        if missing is None or missing < 0:
            is_doubtful = missing is not None and self._between.size > 0
            missing = self._unaccounted(tie) if missing is None else 0
            self._settle(Cause.RESTART, 0, is_certain=tie.after_break or is_doubtful)
        else:  # the tie accounts for everything, so there is nothing to guess
            if self._current and self._is_open and not missing:
                self._current.add_data(self._current.next, b"", 1, guarded=False)  # only its end frame was lost
            self._leave_current()
        if missing:
            self._report.gap(missing)
        self._begin(number, 0).tie = tie
        self._chains.note(tie, self._report.offset)

    def _unaccounted(self, tie: Tie) -> int:
        """All of an unknown chain is lost. But a stream that has lost its start, ties and all, was a part of it."""
        last = self._current
        is_part = last is not None and last.lost_its_start and last.tie is None and last.next <= tie.position
        return tie.position - last.next if last and is_part else tie.position

    def _tie_late(self, stream: Stream, tie: Tie) -> None:
        """The stream began with its first ties lost."""
        stream.tie, start = tie, self._report.offset - stream.next
        missing = self._chains.missing(tie, start)
        missing = max(tie.position if missing is None else missing, 0)
        if missing and not stream.next:
            self._report.gap(missing)
        elif missing or tie.after_break:  # data has been delivered since, so the gap's place is past
            self._report.gap(None, Cause.UNREADABLE)
        self._chains.note(tie, self._report.offset - stream.next)

    # Changing streams

    def _settle(
        self, cause: Cause, missing_wire: int | None, next_number: int | None = None, is_certain: bool = False
    ) -> None:
        """Leave the current stream, and report once if anything of unknown length is lost here.

        `missing_wire` is what the next stream has lost of its start, or None at the end of the wire.
        """
        if self._current:
            self._current.give_up()
        has_suspects = any(strays.verdict is Verdict.SUSPECT for strays in self._strays.values())
        owed_wire = self._owed_wire if self._current else None
        if is_certain or self._is_open or has_suspects:
            self._report.gap(None, cause)
        elif hides_a_stream(self._between, owed_wire, missing_wire, next_number):
            self._report.gap(None, cause if self._between.is_torn_frame else Cause.UNREADABLE)
        self._leave_current()

    def _leave_current(self) -> None:
        if self._current and self._is_open:
            self._current.phase = Phase.BROKEN
        self._strays = {number: each for number, each in self._strays.items() if each.verdict is Verdict.LATE}
        self._current, self._between, self._owed_wire = None, NOTHING, 0

    def _begin(self, number: int, missing_wire: int, start: int = 0) -> Stream:
        self._settle(Cause.RESTART, missing_wire, number)
        self._strays.pop(number, None)
        stream = Stream(number, self._report, start)
        stream.lost_its_start = missing_wire > 0
        self._make_current(stream)
        self._chains.note(Tie(number, start), self._report.offset)  # any stream may be appended to
        return stream

    def _make_current(self, stream: Stream) -> None:
        self._known.pop(stream.number, None)
        self._current = self._known[stream.number] = stream
        if len(self._known) > _KNOWN_STREAMS:
            oldest = next(iter(self._known))
            del self._known[oldest]
            self._strays.pop(oldest, None)
