"""Hands each frame to its stream, and follows one sender from one stream to the next.

One stream is *current*, and only it delivers data. A frame can do one of three things:

- It continues the current stream. Nearly all do.
- It has an unknown number, and so begins a new stream. The old one is then over: if it had no end, it broke off.
- It is out of sequence, and is kept until `boundaries.judge` says what it is.

The rules are written for single frames. A run of many is only a short cut, which `takes_whole` allows where it cannot
change the outcome. So no verdict depends on how the wire was split, which is what decides where runs end.

This module only keeps the state and carries out verdicts. The decisions are in `boundaries` for frames out of
sequence, in `unreadable` for the wire between streams, and in `appends` for the streams of one file.
"""

from collections import deque
from dataclasses import dataclass, field

from ..modes import Run
from ..wire import (
    CONTROL,
    GUARDED,
    LIVE,
    OFFSET_MASK,
    PARITY,
    PLAIN,
    RESENT,
    join_address,
    nearest_offset,
    split_address,
)
from .appends import TIE_SIZE, Chains, Opening, Tie, follows_first_tie, is_append, is_overwrite_mark
from .boundaries import MAX_OUT_OF_SEQUENCE, Evidence, KnownStream, Likeness, Phase, Verdict, judge, may_belong_to
from .events import Cause, Report
from .parity import Group
from .stream import Stream
from .unreadable import BEFORE_FILLER, NOTHING, Unreadable, hides_a_stream, wire_after, wire_before

_KNOWN_STREAMS = 3  # the current one, and the last two, whose frames may still turn up


@dataclass
class _OutOfSequence:
    """Frames with the number of a known stream, which are kept until it is clear what they are."""

    evidence: Evidence
    wire_before: Unreadable  # between the end of the last stream and the first of them
    missing_wire: int  # what their own stream, if they are one, must have had before the first of them
    verdict: Verdict = Verdict.REPEAT
    runs: deque[Run] = field(default_factory=lambda: deque(maxlen=MAX_OUT_OF_SEQUENCE))


class Assembler:
    def __init__(self, report: Report, follows_ties: bool = True) -> None:
        self.is_holding = False  # a field and not a property, since live readers ask after every read
        self._report, self._follows_ties = report, follows_ties
        self._known: dict[int, Stream] = {}
        self._current: Stream | None = None
        self._out_of_sequence: dict[int, _OutOfSequence] = {}  # by stream number
        self._last_kind: int | None = None
        self._expected: int | None = None  # the address of data that only has to be delivered, as nearly all is
        self._wraps_at = 0  # beyond this address, `_expected` has carried from the offset into the stream number
        self._shares_line = self._has_seen_control = False
        # The unreadable wire since the current stream ended, and how much of it was that stream's own.
        self._between = NOTHING
        self._owed_wire = 0
        self._chains = Chains()
        self._opening: Opening | None = None
        self._leading_tie: tuple[int, Tie] | None = None  # with its stream's number, while it is all that the wire held

    @property
    def expects_parity(self) -> bool:
        return self._last_kind == GUARDED and self._is_open

    @property
    def _is_open(self) -> bool:
        return self._current is not None and self._current.phase is Phase.OPEN

    def takes_whole(self, run: Run) -> bool:
        """Whether `accept` does with this run just what it would do with its frames, one after the other."""
        if run.address == self._expected and run.address <= self._wraps_at:
            return True
        kind, number, wrapped = split_address(run.address)
        if self._opening or self._leading_tie or number in self._out_of_sequence:
            return False
        if stream := self._known.get(number):
            return stream.takes_whole(nearest_offset(wrapped, stream.next), run, kind == GUARDED)
        first_payload = run.data[: memoryview(run.ends).cast("q")[0]]
        return wrapped == 0 and not is_append(number, first_payload)

    def accept(self, run: Run, skipped: Unreadable = NOTHING) -> None:
        """Take frames. `skipped` is what lay on the wire before them."""
        if run.address == self._expected and run.address <= self._wraps_at and run.data and self._current:
            self._current.append(run.data, run.frames, run.ends)
            self._expected += len(run.data)
            return
        self._expected = None
        self._route(run, skipped)
        waits_for_parity = self._current is not None and self._current.is_holding
        self.is_holding = waits_for_parity or self._opening is not None or self._unconfirmed() is not None

    def give_up(self) -> None:
        if self._current and (kept := self._unconfirmed()):
            if self._current.ended and self._current.number & LIVE and kept.evidence.from_the_start:
                # A live number seldom comes twice, so this is more likely a replay. No other gap would warn of it.
                self._report.gap(None, Cause.RESTART)
            self._follow_if_proved(self._current, kept, is_silent=True)
        self._release_all()

    def _release_all(self) -> None:
        self._release_opening(None)
        self._expected, self.is_holding = None, False
        if self._current:
            self._current.give_up()

    def finish(self, skipped: Unreadable, cause: Cause = Cause.TRUNCATED) -> None:
        self._release_leading_tie(is_first_copy=skipped.size > 0)
        self._release_all()
        if self._last_kind is None:
            self._report.gap(None, Cause.TRUNCATED if skipped.is_torn_frame else Cause.NOT_A_STREAM)
            return
        self._between = self._between.followed_by(skipped)
        self._settle(cause, None)

    def _route(self, run: Run, skipped: Unreadable) -> None:
        """Take frames that do not simply continue the current stream."""
        kind, number, wrapped = split_address(run.address)
        is_tie = kind == PARITY and len(run.data) == TIE_SIZE
        if is_tie and not self._follows_ties:
            return
        if kind == RESENT or (kind == CONTROL and run.data):
            self._note_retransmission()
            return
        if self._leading_tie:
            self._release_leading_tie(is_first_copy=skipped.size > 0 or follows_first_tie(run))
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
        elif is_tie and previous_kind is None and not skipped.size:
            self._leading_tie = number, Tie.parse(run.data)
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
        offset = nearest_offset(wrapped, stream.next)
        if stream.phase is Phase.ENDED and not run.data and offset == stream.next:
            stream.close()
            self._note_trailer(stream, 0)
            return
        if self._is_out_of_sequence(stream, offset, run.data):
            if self._keep_out_of_sequence(stream, run, offset, skipped):
                return
            # A run can start with repeats and go on with new data.
            if stream.phase is not Phase.OPEN or offset + len(run.data) <= stream.frontier:
                return
        if self._out_of_sequence:
            self._forget_repeats()
        stream.add_data(offset, run, kind == GUARDED)
        if stream.can_append:
            self._expected = join_address(kind, number, stream.next)
            self._wraps_at = self._expected | OFFSET_MASK

    def _accept_parity(self, run: Run, number: int, wrapped: int) -> None:
        stream = self._known.get(number)
        group = Group.parse(nearest_offset(wrapped, stream.next) if stream else wrapped, run.data)
        if group is None:
            return
        stream = stream or self._begin(number, wire_before(run, wrapped, group))
        if kept := self._out_of_sequence.get(number):
            kept.runs.append(run)
            kept.evidence = kept.evidence.with_parity(group.last and stream.phase is Phase.CLOSED)
            if self._follow_if_proved(stream, kept):
                return
        owed_wire = wire_after(run, group)
        if stream.phase is Phase.OPEN and not stream.add_parity(group):
            # The group's check shows that two streams were spliced. Read on as the second.
            self._begin(number, 0, start=stream.next).add_parity(group)
        if group.last and stream.phase is Phase.ENDED:
            self._note_trailer(stream, owed_wire)

    def _note_trailer(self, stream: Stream, owed_wire: int) -> None:
        """A stream's last parity frame or end frame has come. Unreadable wire before it cannot hide another stream."""
        if stream is self._current:
            self._between, self._owed_wire = NOTHING, owed_wire

    # Frames out of sequence

    def _facts_of(self, stream: Stream, is_silent: bool = False) -> KnownStream:
        return KnownStream(stream.phase, bool(stream.number & LIVE), stream.next, self._shares_line, is_silent)

    def _unconfirmed(self) -> _OutOfSequence | None:
        """The frames with the current stream's number that are kept, if they are a new stream unless more follow."""
        if self._current is None or (kept := self._out_of_sequence.get(self._current.number)) is None:
            return None
        verdict = judge(kept.evidence, self._facts_of(self._current, is_silent=True)).verdict
        return kept if verdict is Verdict.NEW_STREAM else None

    def _is_out_of_sequence(self, stream: Stream, offset: int, data: bytes) -> bool:
        if stream.phase is not Phase.OPEN or offset < stream.next:
            return True
        if offset < stream.frontier and Likeness.CONFLICTS in stream.compare(offset, data):
            return True  # it differs from data that waits for parity
        kept = self._out_of_sequence.get(stream.number)
        return kept is not None and may_belong_to(kept.evidence, self._facts_of(stream), offset, stream.frontier)

    def _keep_out_of_sequence(self, stream: Stream, run: Run, offset: int, skipped: Unreadable) -> bool:
        """Add a run to those of its number. Return whether they have now been read as a stream."""
        kept = self._out_of_sequence.get(stream.number)
        if kept is None or offset < kept.evidence.next_offset:
            if kept and kept.verdict is Verdict.SUSPECT and not self._is_open:
                self._report.gap(None, Cause.RESTART)
                self._between = NOTHING
            evidence = Evidence(offset, follows_break=skipped.size > 0, has_short_offsets=run.has_short_offset)
            kept = _OutOfSequence(evidence, self._between, wire_before(run, offset, None))
            self._out_of_sequence[stream.number] = kept
        is_fresh = offset + len(run.data) > stream.next or (not run.data and offset == stream.next)
        likeness = stream.compare(offset, run.data)
        kept.runs.append(run)
        kept.evidence = kept.evidence.with_data(offset, len(run.data), run.frames, likeness, is_fresh, skipped.size > 0)
        return self._follow_if_proved(stream, kept)

    def _follow_if_proved(self, stream: Stream, kept: _OutOfSequence, is_silent: bool = False) -> bool:
        kept.verdict = judge(kept.evidence, self._facts_of(stream, is_silent)).verdict
        if kept.verdict not in (Verdict.NEW_STREAM, Verdict.RESUME):
            return False
        del self._out_of_sequence[stream.number]
        self._between = kept.wire_before  # any later unreadable wire lay among these frames, and was theirs
        if kept.verdict is Verdict.NEW_STREAM:
            self._begin(stream.number, kept.missing_wire)
        else:
            self._settle(Cause.SEVERAL_SENDERS, kept.missing_wire, stream.number)
            self._shares_line = True
            stream.resume()
            self._make_current(stream)
        for run in kept.runs:
            self.accept(run)
        return True

    def _forget_repeats(self) -> None:
        """The current stream goes on, so frames out of sequence were repeats. A broken stream's may yet resume it."""
        self._out_of_sequence = {
            number: kept for number, kept in self._out_of_sequence.items() if self._known[number].phase is Phase.BROKEN
        }

    # Appends

    def _release_leading_tie(self, is_first_copy: bool) -> None:
        """If the wire began with an append's first tie, its reader began there on purpose, and has lost nothing."""
        if self._leading_tie is None:
            return
        (number, tie), self._leading_tie = self._leading_tie, None
        if is_first_copy:
            self._begin_tied(number, tie)
        else:
            self._begin_append(number, tie)

    def _may_open_an_append(self, number: int, kind: int) -> bool:
        """Whether a frame at offset 0 may be the first sign of an append, whose first tie was lost."""
        if number & LIVE or not self._follows_ties:
            return False
        if kind == PARITY:
            return number not in self._known
        current = self._current
        is_awaited = current and current.number == number and current.phase is Phase.OPEN and not current.frontier
        return not is_awaited

    def _release_opening(self, tie: Tie | None) -> None:
        """Read the frames that were kept for their tie, now that it has come, or will not."""
        opening, self._opening = self._opening, None
        if opening is None:
            return
        known = self._known.get(opening.number)
        if tie and not (known and known.tie == tie):
            self._begin_append(opening.number, tie)
        elif opening.is_append and not known:  # with no tie, it is unknown how much was lost before it
            self._settle(Cause.UNREADABLE, 0, is_certain=True)
            self._begin(opening.number, 0)
        for run in opening.runs:
            self._accept_frames(run, NOTHING)
        self._expected = None  # the frame that released them is still to be read

    def _accept_tie(self, number: int, tie: Tie) -> None:
        current = self._current
        if current is None or current.number != number or current.phase is Phase.CLOSED:
            self._begin_append(number, tie)
        elif current.tie is None:
            self._tie_late(current, tie)
        elif current.tie != tie:
            self._begin_append(number, tie)

    def _begin_append(self, number: int, tie: Tie) -> None:
        """Report what the tie shows to be lost, and begin its stream."""
        if self._current:
            self._current.give_up()
        missing = self._chains.missing(tie, self._report.offset)
        if missing is None or missing < 0:
            is_doubtful = missing is not None and self._between.size > 0
            missing = self._unaccounted(tie) if missing is None else 0
            self._settle(Cause.RESTART, 0, is_certain=tie.after_break or is_doubtful)
        else:  # the tie accounts for everything, so there is nothing to guess
            if self._current and self._is_open and not missing:
                self._current.close()  # only its end frame was lost
            self._leave_current()
        if missing:
            self._report.gap(missing)
        self._begin_tied(number, tie)

    def _begin_tied(self, number: int, tie: Tie) -> None:
        self._begin(number, 0).note_tie(tie)
        self._chains.note(tie, self._report.offset)

    def _unaccounted(self, tie: Tie) -> int:
        """How much data is lost before a tie whose chain has not been seen.

        As a rule, that is all that the chain held. But if the last stream lost its first frames, its ties went with
        them. It is then taken for the chain's last stream, and its bytes are already delivered or reported.
        """
        last = self._current
        is_part = last is not None and last.lost_its_start and last.tie is None and last.next <= tie.position
        return tie.position - last.next if last and is_part else tie.position

    def _tie_late(self, stream: Stream, tie: Tie) -> None:
        """A later copy of the tie shows that the current stream is an append, whose first ties were lost."""
        stream.note_tie(tie)
        missing = self._chains.missing(tie, self._report.offset - stream.next)
        missing = max(tie.position if missing is None else missing, 0)
        if missing and not stream.next:
            self._report.gap(missing)
        elif missing or tie.after_break:
            # Data has been delivered since, so a length would shift offsets that are already out.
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
        has_suspects = any(kept.verdict is Verdict.SUSPECT for kept in self._out_of_sequence.values())
        owed_wire = self._owed_wire if self._current else None
        is_cut_off = missing_wire is not None and self._unconfirmed() is not None
        if is_certain or self._is_open or has_suspects or is_cut_off:
            self._report.gap(None, cause)
        elif missing_wire is not None and self._meets_remains(missing_wire):
            self._report.gap(None, Cause.OVERWRITTEN)
        elif hides_a_stream(self._between, owed_wire, missing_wire, next_number):
            self._report.gap(None, cause if self._between.is_torn_frame else Cause.UNREADABLE)
        self._leave_current()

    def _meets_remains(self, missing_wire: int) -> bool:
        """Whether the next stream may be what is left of older data, over which the current one was written.

        A stream that was written later has its first frame, and only padding before it.
        """
        if self._current is None or not is_overwrite_mark(self._current.tie, self._current.number):
            return False
        between = self._between
        return missing_wire > 0 or between.size - between.zeros - between.filler > self._owed_wire + BEFORE_FILLER

    def _leave_current(self) -> None:
        if self._current and self._is_open:
            self._current.break_off()
        self._out_of_sequence = {
            number: each for number, each in self._out_of_sequence.items() if each.verdict is Verdict.LATE
        }
        self._current, self._expected, self._between, self._owed_wire = None, None, NOTHING, 0

    def _begin(self, number: int, missing_wire: int, start: int = 0) -> Stream:
        self._settle(Cause.RESTART, missing_wire, number)
        self._out_of_sequence.pop(number, None)
        stream = Stream(number, self._report, start, lost_its_start=missing_wire > 0)
        self._make_current(stream)
        self._chains.note(Tie(number, start), self._report.offset)  # any stream may be appended to
        return stream

    def _make_current(self, stream: Stream) -> None:
        self._known.pop(stream.number, None)
        self._current = self._known[stream.number] = stream
        if len(self._known) > _KNOWN_STREAMS:
            oldest = next(iter(self._known))
            del self._known[oldest]
            self._out_of_sequence.pop(oldest, None)
