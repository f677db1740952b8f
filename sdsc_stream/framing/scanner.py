"""Finds the frames on a wire, and has each one repaired by its own code. Positions count bits of the buffer.

While it is *in frame lock*, the scanner reads each frame at the *edge*, where the last one ended. When that fails it
*searches*: every tag, damaged or not, becomes a candidate, which is tried once the search reaches the end of its
frame. So a false header never holds up the frames behind it, and the first candidate to pass its check wins.

Most reads from a link end in the middle of a frame. In byte mode, an intact header shows that the rest is on its way,
so the scanner keeps its lock and waits: see the kernel `read_arriving`. In other modes it searches until the frame is
whole.

A candidate that looks like a frame but cannot be read is a *failed frame*. The group tracker gets those among the good
ones, in the order of the wire, because their parity group may yet repair them.

Where the input is cut into pieces has no effect on the frames that come out, but it does on how they are joined in
runs. So a run is handed on only if those who take it would treat its frames no differently one by one. A run that
they *refuse* is read again, a frame at a time.

Bit mode is also looked for in the inverted wire, as if that were another mode.

Work and memory are linear in the input. Few candidates wait at once, so a byte is tried as part of few frames, and
the buffer keeps only what they need. A frame of the size that the stream has been using is tried *early*, before the
search reaches its end, as long as such tries do not fail too often.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import attrgetter, itemgetter

from .. import kernels
from ..line.filler import FILLERS
from ..modes import Mode, Run
from ..modes.bit_mode import InvertedBitMode
from ..modes.correcting import ANY_LENGTH
from ..modes.registry import BUILT_IN, all_modes
from ..wire import (
    FAILED_FRAME,
    GUARDED,
    KIND_SHIFT,
    MAX_SLIP,
    NO_FRAME,
    OFFSET_BITS,
    OFFSET_MASK,
    PARITY,
    TAG_BITS,
    Edits,
)
from .buffer import LEAD, WireBuffer
from .due_tags import find_due_tags
from .events import Sighting, Stats, count_repairs
from .group_repair.tracker import FailedFrame, GroupTracker
from .offsets import ShortOffsets
from .unreadable import NOTHING, Unreadable

_SHORTEST = 16 * 8  # no frame is shorter, even after a deletion
_LEAST_BEHIND_EDGE = _SHORTEST - TAG_BITS  # the last frame's end and the next one's tag may both be off a little
_TAG_SPAN = TAG_BITS + 8  # a tag and the symbol after it
_FIRST_STRIDE, _LONGEST_STRIDE = 64 * 8, 16384 * 8  # searched at a time; the next frame is usually near
_MAX_WAITING = 24  # chance tags inside a real frame almost never come to a quarter of this
# The reader of intact frames goes over all the headers before it checks the first payload. To keep that linear when
# many frames are damaged, its *reach* after damage is the longest frame, plus twice what has been intact since.
_MIN_REACH = 65600 * 8
_USUAL_FRAME = 1100 * 8  # a frame up to this long, or twice as long as the last ones, is tried early
_EARLY_FAILURES = 4  # how many early tries may fail, for each such length of wire
_LARGE_PIECE = 8 << 19  # to copy so much costs more than to feed it in two parts
_LEAST_DROPPED = 8 * 4096  # to copy less than this on each read is cheaper than to drop it from the buffer
_FIRST_PART = 1 << 12  # bytes; enough to complete a frame of any usual size
_BYTES = BUILT_IN["byte"]
_INVERTED = InvertedBitMode()

_NO_EDITS = (0, 0, 0)
_start_of = attrgetter("start")


@dataclass(slots=True, eq=False)
class _Candidate:
    start: int
    due: int  # it is tried when the search gets here
    mode: Mode
    size_class: int | None = None  # given if the tag is too damaged for the mode to find


class Scanner:
    """`accept` gets each run of good frames, by way of the `tracker`, and the unreadable wire before it.

    `takes_whole` may refuse a run of several frames.
    """

    def __init__(
        self,
        stats: Stats,
        accept: Callable[[Run, Unreadable], None],
        observer: Callable[[Sighting], None] | None = None,
        on_bus: bool = False,
        filler: int = FILLERS[0],
        takes_whole: Callable[[Run], bool] = lambda _: True,
    ) -> None:
        self.mode: Mode = _BYTES  # that of the last good frame
        self.buffer = WireBuffer(filler)
        self.tracker = GroupTracker(self.buffer, accept, stats, observer, on_bus)
        self._stats, self._is_observed = stats, observer is not None
        self._edge = 0
        self._at_edge: tuple[Mode, int] | None = None  # the verdict on the frame at the edge, if it was tried
        self._reach = ANY_LENGTH  # see _MIN_REACH
        self._is_locked_on_bytes = True  # in frame lock, and the last frame, if any, was an intact one in byte mode
        self._last_run: Run | None = None
        self._searched: int | None = None  # how far the search has got; None while in frame lock
        self._waiting: deque[_Candidate] = deque(maxlen=_MAX_WAITING)
        self._early_from = 0  # no frame is tried early before this bit of the whole wire
        self._failed: list[FailedFrame] = []  # these may yet turn out to lie inside a candidate that is waiting
        self._short_offsets = ShortOffsets()
        self._takes_whole = takes_whole
        self._piece_bits = 0  # the size of the piece that is being fed
        self._singles = 0  # so many of the next frames are read one at a time
        self._backoff = 1  # the `_singles` of the next refusal; it doubles, so that a run is not read again too often

    def feed(self, data: bytes, bits: int, is_quiet: bool = False) -> None:
        """Take the first so many bits of the data, and hand on all the frames that can then be read.

        `is_quiet` says that nothing more is coming for now, so there is no use in waiting for the rest of a frame.
        """
        buffer, self._piece_bits = self.buffer, bits
        if bits >= _LARGE_PIECE and buffer.stop:
            self._extend_without_copy(data, bits)
        else:
            buffer.extend(data, bits)
        while True:
            if self._is_locked_on_bytes:
                intact, is_arriving = kernels.active.read_arriving(buffer.wire, self._edge, self._reach, bits)
                if intact:
                    address, payloads, frames, end, ends = intact
                    run = Run(address, payloads, frames, end)
                    run.start, run.ends = self._edge, ends
                    if frames > 1 and self._refuses(run, NOTHING):
                        continue
                    self._last_run, self._edge = run, end
                    self.tracker.take_run(run, NOTHING, _BYTES, _NO_EDITS)
                if is_arriving and not is_quiet:
                    break
            if not self._read_next():
                self._failed = self._hand_on_failed(buffer.dropped + self._first_waiting())
                break
            bits = buffer.stop  # none of what follows these frames has been looked at for other tags
        if self._edge >= _LEAST_DROPPED or self._searched is not None:
            self._trim(_LEAST_DROPPED)

    def undecided_frames(self) -> list[FailedFrame]:
        """What looks like a failed frame but has not been handed on, because more wire may change the verdict."""
        return sorted(self._failed + self._failed_among(self._waiting), key=_start_of)

    def idle(self) -> None:
        """The link is quiet. If its last frame is the last of a damaged group, repair that group now."""
        self.feed(b"", 0, is_quiet=True)
        if self.tracker.has_damage:
            self.tracker.idle(self.undecided_frames())

    def give_up(self) -> None:
        """No more is coming for now: repair what can be repaired from the frames so far."""
        self.feed(b"", 0, is_quiet=True)
        self.tracker.give_up(self.undecided_frames())

    def finish(self) -> Unreadable:
        """The wire is over. Return what followed its last frame."""
        self.give_up()
        stop = self.buffer.stop
        if self._edge > stop:  # `align_frame` took the frame's last symbols to be late, but they never came
            count_repairs(self._stats, 1, (0, -((stop - self._edge) // self.mode.symbol_bits), 0))
        return self.tracker.finish(self.buffer.take_unreadable(self._edge, stop, self.mode), self.mode)

    # Keeping the buffer short

    def _extend_without_copy(self, data: bytes, bits: int) -> None:
        """Add a large piece. Once its first part has completed the frame in the buffer, it can replace the buffer."""
        start = self.buffer.stop
        self.buffer.extend(data[:_FIRST_PART], 8 * _FIRST_PART)
        while self._edge - LEAD < start and self._read_next():
            pass
        self._trim(LEAD)
        self._shift(self.buffer.extend_with_rest(data, bits, _FIRST_PART))

    def _trim(self, least: int) -> None:
        """Drop the wire that no frame and no search needs, if it is at least so long."""
        needed = self._edge if self._searched is None else min(self._searched, self._first_waiting())
        if needed >= least:
            self._shift(-self.buffer.drop_before(needed - LEAD, self._edge, self.mode, self.tracker.keep_from))

    def _shift(self, bits: int) -> None:
        """The buffer now starts so much earlier on the wire."""
        self._edge += bits
        if self._searched is not None:
            self._searched += bits
        for candidate in self._waiting:
            candidate.start += bits
            candidate.due += bits
        if self._at_edge and self._at_edge[1] > NO_FRAME:
            self._at_edge = None  # it names a position in the old buffer

    # Reading and repairing

    def _read_next(self) -> bool:
        """Read frames at the edge, or else search for them. Return whether there were any."""
        if self._searched is not None:
            return (self._is_due_frame_whole() and self._read_at_edge()) or self._search(self._searched)
        if self.buffer.stop - self._edge < _LEAST_BEHIND_EDGE:
            return False
        return self._read_at_edge() or self._search(self._lose_lock())

    def _read_at_edge(self) -> bool:
        """Read the frame that is due, at the edge or behind its mode's fill. Return whether that worked."""
        if self._at_edge and self._at_edge[1] == FAILED_FRAME:
            return False
        edge, stop = self._edge, self.buffer.stop
        if self.mode.name not in BUILT_IN:  # a plugin has no reader of intact frames, so all its reading is limited
            stop = min(stop, edge + self._reach)
        for mode in (self.mode,) if self._last_run else BUILT_IN.values():
            if isinstance(result := self._read(mode, edge, stop), Run):
                return self._accept(mode, result, edge)
            if result != NO_FRAME:
                self._at_edge = mode, result
            if mode.fill and isinstance(run := self._read(mode, start := edge + 8 * len(mode.fill), stop), Run):
                return self._accept(mode, run, start)
        return False

    def _read(
        self, mode: Mode, start: int, stop: int, longest: int | None = None, size_class: int | None = None
    ) -> Run | int:
        """Frames, NO_FRAME, FAILED_FRAME, or the position that `stop` must reach for another try.

        The repair of a frame of over `longest` bits is left for such a try. By default, that is an unusual length.
        """
        built_in = BUILT_IN.get(mode.name)
        if not built_in:
            return mode.read(self.buffer.wire, start, stop) or NO_FRAME
        wire = self.buffer.seen_by(mode)
        if run := built_in.read_intact(wire, start, min(stop, start + self._reach), self._singles > 0):
            return run
        origin, longest = self._true_start(mode, start), longest or self._usual_length()
        only_one = self._singles > 0 or self._is_observed  # an observer hears of each repaired frame separately
        if size_class is None:
            return built_in.repair_by_tag(wire, start, stop, origin, longest, only_one)
        result = built_in.repair(wire, start, stop, origin, longest, only_one, size_class)
        return NO_FRAME if result == FAILED_FRAME else result

    def _frame_length(self) -> int:
        """The mean of the frames in the last run."""
        run = self._last_run
        return (run.end - run.start) // run.frames if run else 0

    def _usual_length(self) -> int:
        """The longest frame that is repaired without waiting for the search to reach its end."""
        return max(2 * self._frame_length(), _USUAL_FRAME)

    # Searching

    def _lose_lock(self) -> int:
        """Begin a search, and return where. Close to the edge, it also tries tags that are badly damaged."""
        self._searched, self._is_locked_on_bytes = self._edge - TAG_BITS, False
        for start, mode, size_class in find_due_tags(self.buffer.seen_by(self.mode), self._edge):
            its_mode = self.mode if mode.name == self.mode.name else mode  # which keeps bit mode's polarity
            self._waiting.append(_Candidate(start, start + _SHORTEST, its_mode, size_class))
        return self._searched

    def _search(self, searched: int) -> bool:
        """Go on until frames have been read, or the buffer ends. Return whether any were."""
        buffer, stop = self.buffer, self.buffer.stop
        while stop - searched >= _SHORTEST:
            stride = min(max(16 * (searched - self._edge), self._frame_length() + _FIRST_STRIDE), _LONGEST_STRIDE)
            until = min(searched + stride, stop - _TAG_SPAN)
            found = [(start, mode) for mode in self._modes_to_find() for start in buffer.find(mode, searched, until)]
            found.sort(key=itemgetter(0))
            for start, mode in found:
                if self._waiting and self._try_candidates(start + _TAG_SPAN):
                    return True
                result = self._first_try(mode, start)
                if isinstance(result, Run):
                    return self._accept(mode, result, start)
                if result == FAILED_FRAME:
                    self._failed.append(FailedFrame(mode, buffer.dropped + start))
                elif result != NO_FRAME:
                    self._waiting.append(_Candidate(start, result, mode))
            self._searched = searched = until
            if self._waiting and self._try_candidates(until + _TAG_SPAN):
                return True
        return self._try_candidates(stop)

    def _is_due_frame_whole(self) -> bool:
        """Most searches start only because a read ended inside a frame, and need not go on once it is here."""
        first = self._waiting[0] if self._waiting else None
        return first is not None and first.start == self._edge and first.due <= self.buffer.stop

    def _modes_to_find(self) -> list[Mode]:
        carries_bytes = self._last_run and self.mode.symbol_bits == 8  # so its bits are not inverted
        return [*all_modes().values()] if carries_bytes else [*all_modes().values(), _INVERTED]

    def _first_try(self, mode: Mode, start: int) -> Run | int:
        """Try a new candidate early if that is cheap and safe, or else say when to try it."""
        if start == self._edge and self._at_edge and self._at_edge[0] is mode:
            return self._at_edge[1]
        usual, position = self._usual_length(), self.buffer.dropped + start
        # An earlier candidate that ends about here is probably the frame before this one, and goes first.
        is_next = not self._waiting or all(each.due > start + usual for each in self._waiting)
        if not is_next or position < self._early_from or mode.name not in BUILT_IN:
            return start + _SHORTEST
        result = self._read(mode, start, min(start + _MIN_REACH, self.buffer.stop), usual)
        if not isinstance(result, Run) and result != NO_FRAME:
            self._early_from = max(self._early_from, position - usual) + usual // _EARLY_FAILURES
        return result

    def _try_candidates(self, horizon: int) -> bool:
        """Try those that are due by this position. Return whether one of them could be read."""
        for candidate in [candidate for candidate in self._waiting if candidate.due <= horizon]:
            mode, start = candidate.mode, candidate.start
            result = self._read(mode, start, horizon, ANY_LENGTH, candidate.size_class)
            if isinstance(result, Run):
                return self._accept(mode, result, start, candidate.size_class)
            if result == FAILED_FRAME:
                self._failed.append(FailedFrame(mode, self.buffer.dropped + start))
            if result in (NO_FRAME, FAILED_FRAME):
                self._waiting.remove(candidate)
            else:
                candidate.due = result
        return False

    def _first_waiting(self) -> int:
        return min(map(_start_of, self._waiting)) if self._waiting else self.buffer.stop

    def _failed_among(self, candidates: Iterable[_Candidate]) -> list[FailedFrame]:
        buffer = self.buffer
        return [
            FailedFrame(each.mode, buffer.dropped + each.start)
            for each in candidates
            if each.size_class is None
            and each.mode.looks_like_frame(buffer.seen_by(each.mode), each.start, buffer.stop)
        ]

    def _hand_on_failed(self, position: int) -> list[FailedFrame]:
        """Hand on the failed frames that start before this bit of the whole wire. Return the others."""
        for frame in sorted(self._failed, key=_start_of):
            if frame.start < position:
                self.tracker.take_failed(frame)
        return [frame for frame in self._failed if frame.start >= position]

    def _regain_lock(self, start: int) -> None:
        """A good frame starts here. Candidates before it have failed, and those inside it were chance tags."""
        if self._waiting and self._first_waiting() < start:
            self._failed += self._failed_among(each for each in self._waiting if each.start < start)
        if self._failed:
            self._hand_on_failed(self.buffer.dropped + start - _SHORTEST + 1)
        self._searched, self._failed = None, []
        self._waiting.clear()

    # Taking good frames

    def _accept(self, mode: Mode, run: Run, found_at: int, size_class: int | None = None) -> bool:
        """Take frames that may have been repaired, have slipped, or lie behind unreadable wire."""
        start, skipped = found_at, NOTHING
        if found_at != self._edge:
            start = self._true_start(mode, found_at)
            skipped = self.buffer.take_unreadable(self._edge, start, self.mode)
        if self._searched is not None:
            self._regain_lock(start)
        if run.frames > 1 and mode.name in BUILT_IN and self._refuses(self._as_offered(run, mode), skipped):
            first = self._read(mode, found_at, self.buffer.stop, ANY_LENGTH, size_class)
            assert isinstance(first, Run)
            run = first
        if mode.offset_bits < OFFSET_BITS:
            self._short_offsets.widen(run, mode.offset_bits)
        edits, is_damaged = _NO_EDITS, found_at != self._edge or run.repairs or run.sent is not None
        if is_damaged:
            run.end, edits = self._count_edits(mode, run, start, found_at)
        has_reached_too_far = is_damaged or self._singles or self._has_cut_a_run_short(run)
        self.mode, self._last_run, self._singles = mode, run, max(self._singles - 1, 0)
        self._at_edge = (mode, FAILED_FRAME) if run.next_has_failed else None
        is_intact = edits == _NO_EDITS and run.end <= self.buffer.stop
        self._is_locked_on_bytes = mode is _BYTES and is_intact and not self._singles
        run.start, self._edge = start, run.end
        self.tracker.take_run(run, skipped, mode, edits)
        self._reach = _MIN_REACH if has_reached_too_far else self._reach + 2 * (run.end - run.start)
        return True

    def _as_offered(self, run: Run, mode: Mode) -> Run:
        """The run with its whole offset. It may yet be refused, so later offsets must not be measured from it."""
        if mode.offset_bits == OFFSET_BITS:
            return run
        address = self._short_offsets.whole_address(run, mode.offset_bits)
        return Run.of_kernel(address, run.data, run.frames, run.end, run.ends)

    def _refuses(self, run: Run, skipped: Unreadable) -> bool:
        """Offer a run of several frames. If it is refused, the first of them are next read one at a time."""
        if self.tracker.takes_whole(run, skipped.size > 0) and self._takes_whole(run):
            self._backoff = 1
            return False
        self._singles, self._is_locked_on_bytes = min(self._backoff, run.frames), False
        self._backoff = 2 * self._singles
        return True

    def _has_cut_a_run_short(self, run: Run) -> bool:
        """Whether this is parity that the last run would have passed over, had the group's check held."""
        last, left = self._last_run, self.buffer.stop - self._edge
        could_read_on = _MIN_REACH < left < self._piece_bits  # so the last run did not just end with its piece
        if last is None or not could_read_on or run.address >> KIND_SHIFT != PARITY:
            return False
        return last.address >> KIND_SHIFT == GUARDED and (run.address - last.address) & OFFSET_MASK < len(last.data)

    def _true_start(self, mode: Mode, found_at: int) -> int:
        """A frame that is found close to where it was due has slipped. Further off, noise lay between."""
        symbol = mode.symbol_bits
        for due in (self._edge, self._edge + 8 * len(mode.fill)):
            if -MAX_SLIP * symbol <= found_at - due <= MAX_SLIP * symbol and (found_at - due) % symbol == 0:
                return due
        return max(found_at, 0)

    def _count_edits(self, mode: Mode, run: Run, start: int, found_at: int) -> tuple[int, Edits]:
        """Count the repairs of frames that were damaged, or not at the edge. Return where they end, and their edits."""
        frames, end, symbol = 1, run.end, mode.symbol_bits
        if run.repairs:
            frames, edits = run.repairs[0], run.repairs[1:]
        elif run.sent is not None:  # a plugin does not count its own
            wire, stop = self.buffer.wire, self.buffer.stop
            end, edits = kernels.active.align_frame(run.sent, wire, start, end, stop, symbol, 0)
        else:
            slip = (found_at - start) // symbol
            edits = (max(slip, 0), max(-slip, 0), 0)
        if edits != _NO_EDITS:
            count_repairs(self._stats, frames, edits)
        return end, edits
