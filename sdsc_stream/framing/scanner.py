"""Finds the frames on a wire, and counts what had to be repaired. Positions count bits.

While *in step*, the scanner reads each frame where the last one ended. When that fails it *searches*:
every tag, damaged or not, becomes a candidate, which is tried once the search reaches the end of its
frame. So a false header never holds up the frames behind it, and the first to pass its check wins.

A candidate that looks like a frame but cannot be read is a *wreck*. Wrecks are handed out among the runs,
in the order of the wire, because their parity group may yet repair them.

Most reads of a clean byte-mode stream take a short cut, `read_cleanly`, which leaves the same state behind.

Bit mode is also looked for in the inverted wire, as if that were another mode.

Work and memory are linear in the input. Few candidates wait at once, so a byte is tried as part of few
frames, and the buffer keeps only what they need. A frame of the size that the stream has been using need
not wait for the search, as long as such early tries do not fail too often.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import itemgetter

from .. import kernels
from ..modes import Mode, Run
from ..modes.bit_mode import InvertedBitMode
from ..modes.correcting import ANY_LENGTH
from ..modes.registry import BUILT_IN, all_modes
from ..wire import FAILED_FRAME, NO_FRAME, OFFSET_BITS, TAG_BITS, Edits
from .buffer import KEPT_ANYWAY, LEAD, WireBuffer
from .events import Stats
from .offsets import ShortOffsets
from .unreadable import NOTHING, Unreadable

_SHORTEST = 16 * 8  # no frame is shorter, even after a deletion
_TAG_SPAN = TAG_BITS + 8  # a tag and the symbol after it
_STRIDES = (64 * 8, 16384 * 8)  # searched at a time: little at first, since the next frame is usually near
_MAX_WAITING = 24  # chance tags inside a real frame almost never come to a quarter of this
# After damage, a read of intact frames may look this far, which covers the longest frame, plus twice what was
# intact since. It goes over the headers first, and would otherwise do so to the wire's end for every damaged frame.
_MIN_REACH = 65600 * 8
_USUAL_FRAME = 1100 * 8  # a frame up to this long, or twice as long as the last ones, is tried early
_EARLY_WRECKS = 4  # how many early tries may fail, for each such length of wire
_BYTES = BUILT_IN["byte"]
_INVERTED = InvertedBitMode()
_BY_SYMBOL = {8: _BYTES, 1: BUILT_IN["bit"]}  # the modes that `find_due_tags` knows

_NO_EDITS = (0, 0, 0)


@dataclass(frozen=True)
class Sighting:
    """Frames that were read from bits `start` to `end` of the wire."""

    mode: Mode
    run: Run
    start: int
    end: int
    edits: Edits
    is_repaired_in_group: bool = False  # such frames are reported late, after those that follow them on the wire


@dataclass(slots=True)
class FailedFrame:
    """What looks like a frame, but cannot be read. Its tag is at bit `start` of the whole wire."""

    mode: Mode
    start: int


@dataclass(slots=True, eq=False)
class _Candidate:
    start: int
    due: int
    mode: Mode
    size_class: int | None = None  # given if the tag is too damaged for the mode to find


class Scanner(WireBuffer):
    def __init__(self, stats: Stats, observer: Callable[[Sighting], None] | None) -> None:
        super().__init__()
        self._stats, self._observer = stats, observer
        self.skipped = NOTHING  # the wire before the last run
        self.is_clean = False  # the last frame was an intact one in byte mode, and no search is under way
        self._modes: tuple[Mode, ...] = tuple(BUILT_IN.values())  # to try while in step
        self._reach = 1 << 62
        self._searched: int | None = None  # how far the search has got; None while in step
        self._waiting: deque[_Candidate] = deque(maxlen=_MAX_WAITING)
        self._frame_bits = 0  # the mean length of the frames in the last run
        self._early_from = 0  # no frame is tried early before this bit of the whole wire
        self._at_edge: tuple[Mode, int] | None = None  # the verdict on the frame at the edge, if it was tried
        self._short_offsets = ShortOffsets()
        self._failed: list[FailedFrame] = []  # these may yet turn out to lie inside a frame that is still waiting
        self._ready: deque[Run | FailedFrame] = deque()

    @property
    def mode(self) -> Mode:
        """That of the last run."""
        return self._modes[0]

    def append(self, data: bytes, bits: int) -> None:
        """Add the first `bits` bits of data to the wire. Any others must be zero."""
        if self._stop > KEPT_ANYWAY:
            self._drop_what_is_done()
        self.is_clean &= bits % 8 == 0
        self._extend(data, bits)

    def lies_within_last(self, size: int) -> bool:
        """Whether all the wire that is still needed lies within the last so many bytes."""
        is_all_handed_out = self._searched is None and not self._ready and self.keep_from is None
        return is_all_handed_out and self._stop % 8 == 0 and self._stop - 8 * size + LEAD <= self._edge

    def adopt(self, data: bytes, appended: int) -> None:
        """Add the rest of a large piece, whose first bytes were appended last. If possible, do not copy it."""
        if self.lies_within_last(appended):
            self._pass_over(self._stop - 8 * appended)
            self._wire, self._stop, self._inverse = data, 8 * len(data), None
        else:
            self.append(data[appended:], 8 * (len(data) - appended))

    def read_cleanly(self, data: bytes) -> Run | None:
        """In place of `append`, if `is_clean` and nobody wants the old wire. Return the intact frames at the edge.

        If `is_clean` still holds afterwards, the wire ends inside the next frame, and `next_run` need not be asked.
        """
        if self._edge > KEPT_ANYWAY:
            self._wire = self._wire[(self._edge - LEAD) // 8 :]
            self._pass_over(self._edge - LEAD)
        edge, seen = self._edge, self._stop
        self._wire += data
        self._stop, self._inverse = 8 * len(self._wire), None
        address, payloads, frames, end, self.is_clean = kernels.active.read_arriving(self._wire, edge, seen)
        if not frames:
            return None
        self._stats.frames += frames
        self._frame_bits, self._reach = (end - edge) // frames, self._reach + 2 * (end - edge)
        self._edge = end
        return Run(address, payloads, frames, self._dropped + end, None, self._dropped + edge)

    def next_run(self) -> Run | FailedFrame | None:
        """The next frames that can be read from the wire so far, or the next wreck. Positions are absolute."""
        if not self._ready:
            run = self._read_next()
            if not self._failed:
                return run
            self._release_wrecks(run)
        return self._ready.popleft() if self._ready else None

    def waiting_wrecks(self) -> list[FailedFrame]:
        """What looks like a frame and has not been handed out, because more wire may change the verdict."""
        return sorted(self._failed + self._wrecks_among(self._waiting), key=lambda wreck: wreck.start)

    def _modes_to_find(self) -> list[Mode]:
        carries_bytes = len(self._modes) == 1 and self.mode.symbol_bits == 8  # and such a link has no polarity
        return [*all_modes().values()] if carries_bytes else [*all_modes().values(), _INVERTED]

    def _first_waiting(self) -> int:
        return min([each.start for each in self._waiting]) if self._waiting else self._stop

    def _wrecks_among(self, candidates: Iterable[_Candidate]) -> list[FailedFrame]:
        return [
            FailedFrame(each.mode, self._dropped + each.start)
            for each in candidates
            if each.size_class is None and each.mode.looks_like_frame(self._seen_by(each.mode), each.start, self._stop)
        ]

    def _release_wrecks(self, run: Run | None) -> None:
        """Queue the wrecks that no frame can cover any more, and then the run."""
        self._failed.sort(key=lambda wreck: wreck.start)
        if run:
            self._ready.extend(wreck for wreck in self._failed if wreck.start <= run.start - _SHORTEST)
            self._ready.append(run)
            self._failed.clear()
            return
        undecided = self._dropped + self._first_waiting()
        self._ready.extend(wreck for wreck in self._failed if wreck.start < undecided)
        del self._failed[: len(self._ready)]

    def _read_next(self) -> Run | None:
        if self._searched is None:
            # The last frame's end and the next one's tag may both be off by a few symbols.
            earliest = self._edge - TAG_BITS
            if self._stop - earliest < _SHORTEST:
                return None
            if run := self._read_in_step():
                return run
            if self.is_clean and self._at_edge and kernels.active.is_frame_arriving(self._wire, self._edge, 0):
                self._at_edge = None
                return None
            self.is_clean = False
            self._searched = earliest
            for start, symbol, size_class in sorted(kernels.active.find_due_tags(self._seen_by(self.mode), self._edge)):
                mode = self.mode if self.mode.is_inverted and symbol == 1 else _BY_SYMBOL[symbol]
                self._waiting.append(_Candidate(start, start + _SHORTEST, mode, size_class))
        elif self._is_next_frame_whole() and (run := self._read_in_step()):
            return run
        return self._search(self._searched)

    def finish(self) -> Unreadable:
        """The wire is over. Return what followed its last frame."""
        if self._edge > self._stop:
            self._count(1, 0, -((self._stop - self._edge) // self._modes[0].symbol_bits), 0)
        return self._skip_to(self._stop)

    def _skip_to(self, position: int) -> Unreadable:
        stretch = self._unreadable_before(position, self.mode)
        self._stats.unreadable_bytes += stretch.size
        return stretch

    def _drop_what_is_done(self) -> None:
        needed = self._edge if self._searched is None else self._searched
        if self._waiting:
            needed = min(needed, self._first_waiting())
        if not (done := self._drop_before(needed, self.mode)):
            return
        if self._at_edge and self._at_edge[1] > NO_FRAME:
            self._at_edge = None  # it names a position in the old buffer
        if self._searched is not None:
            self._searched -= done
        for candidate in self._waiting:
            candidate.start -= done
            candidate.due -= done

    def _is_next_frame_whole(self) -> bool:
        """Most searches start only because a read ended inside a frame, and need not go on once it is here."""
        return bool(self._waiting) and self._waiting[0].start == self._edge and self._waiting[0].due <= self._stop

    def _read_in_step(self) -> Run | None:
        edge = self._edge
        stop = self._stop if self.mode.name in BUILT_IN else min(self._stop, edge + self._reach)
        if self._at_edge and self._at_edge[1] == FAILED_FRAME:
            return None
        usual = self._usual()
        for mode in self._modes:
            if isinstance(result := self._read(mode, edge, stop, usual), Run):
                return self._accept(mode, result, edge)
            if result != NO_FRAME:
                self._at_edge = mode, result
            if mode.fill and isinstance(run := self._read(mode, start := edge + 8 * len(mode.fill), stop, usual), Run):
                return self._accept(mode, run, start)
        return None

    def _usual(self) -> int:
        """The longest frame that is repaired without waiting for the search to reach its end."""
        return 2 * self._frame_bits if 2 * self._frame_bits > _USUAL_FRAME else _USUAL_FRAME

    def _read(self, mode: Mode, start: int, stop: int, longest: int, size_class: int | None = None) -> Run | int:
        """Frames, NO_FRAME, FAILED_FRAME, or where to try again. A repair of over `longest` bits is put off."""
        built_in = BUILT_IN.get(mode.name)
        if not built_in:
            return mode.read(self._wire, start, stop) or NO_FRAME
        wire = self._seen_by(mode)
        if run := built_in.read_intact(wire, start, min(stop, start + self._reach)):
            return run
        origin = start if start == self._edge else self._true_start(mode, start)
        only_one = self._observer is not None
        if size_class is None:
            return built_in.repair_by_tag(wire, start, stop, origin, longest, only_one)
        result = built_in.repair(wire, start, stop, origin, longest, only_one, size_class)
        return NO_FRAME if result == FAILED_FRAME else result

    def _search(self, searched: int) -> Run | None:
        while self._stop - searched >= _SHORTEST:
            stride = min(max(16 * (searched - self._edge), self._frame_bits + _STRIDES[0]), _STRIDES[1])
            until = min(searched + stride, self._stop - _TAG_SPAN)
            found = [(start, mode) for mode in self._modes_to_find() for start in self._find(mode, searched, until)]
            found.sort(key=itemgetter(0))
            for start, mode in found:
                if self._waiting and (run := self._try_candidates(start + _TAG_SPAN)):
                    return run
                result = self._first_try(mode, start)
                if isinstance(result, Run):
                    return self._accept(mode, result, start)
                if result == FAILED_FRAME:
                    self._failed.append(FailedFrame(mode, self._dropped + start))
                elif result != NO_FRAME:
                    self._waiting.append(_Candidate(start, result, mode))
            self._searched = searched = until
            if self._waiting and (run := self._try_candidates(until + _TAG_SPAN)):
                return run
        return self._try_candidates(self._stop)

    def _first_try(self, mode: Mode, start: int) -> Run | int:
        """Read a new candidate at once if that is cheap and safe, or else say when to try it."""
        if start == self._edge and self._at_edge and self._at_edge[0] is mode:
            return self._at_edge[1]
        usual = self._usual()
        # An earlier candidate that ends about here is probably the frame before this one, and goes first.
        is_next = not self._waiting or all(each.due > start + usual for each in self._waiting)
        if not is_next or self._dropped + start < self._early_from or mode.name not in BUILT_IN:
            return start + _SHORTEST
        result = self._read(mode, start, min(start + _MIN_REACH, self._stop), usual)
        if not isinstance(result, Run) and result != NO_FRAME:
            earliest = max(self._early_from, self._dropped + start - usual)
            self._early_from = earliest + usual // _EARLY_WRECKS
        return result

    def _try_candidates(self, horizon: int) -> Run | None:
        for candidate in [candidate for candidate in self._waiting if candidate.due <= horizon]:
            mode, start = candidate.mode, candidate.start
            result = self._read(mode, start, horizon, ANY_LENGTH, candidate.size_class)
            if isinstance(result, Run):
                return self._accept(mode, result, start)
            if result == FAILED_FRAME:
                self._failed.append(FailedFrame(mode, self._dropped + start))
            if result in (NO_FRAME, FAILED_FRAME):
                self._waiting.remove(candidate)
            else:
                candidate.due = result
        return None

    def _accept(self, mode: Mode, run: Run, found_at: int) -> Run:
        start, self.skipped = found_at, NOTHING
        if found_at != self._edge:
            start = self._true_start(mode, found_at)
            self.skipped = self._skip_to(start)
        end, edits = run.end, _NO_EDITS
        if run.repairs:
            edits = run.repairs[1:]
        elif run.sent is not None:
            end, edits = self._align(run.sent, start, end, mode.symbol_bits)
        elif slip := (found_at - start) // mode.symbol_bits:
            edits = (slip, 0, 0) if slip > 0 else (0, -slip, 0)
        if edits != _NO_EDITS:
            self._count(run.repairs[0] if run.repairs else 1, *edits)
        self._stats.frames += run.frames
        if mode.offset_bits < OFFSET_BITS:
            self._short_offsets.widen(run, mode.offset_bits)
        run.start, run.end = self._dropped + start, self._dropped + end
        if self._observer:
            self._observer(Sighting(mode, run, run.start, run.end, edits))
        if run.repairs or run.sent is not None or found_at != self._edge:
            self._reach = _MIN_REACH
        else:
            self._reach += 2 * (end - start)
        self._edge, self._modes = end, (mode,)
        self.is_clean = mode is _BYTES and edits == _NO_EDITS and not (self._observer or run.next_has_failed)
        self.is_clean &= end <= self._stop and self._stop % 8 == 0
        self._frame_bits = (end - start) // run.frames
        self._at_edge = (mode, FAILED_FRAME) if run.next_has_failed else None
        if self._searched is not None:
            self._searched = None
            if self._waiting and self._first_waiting() < start:
                self._failed += self._wrecks_among(each for each in self._waiting if each.start < start)
            self._waiting.clear()
        return run

    def _true_start(self, mode: Mode, found_at: int) -> int:
        """A frame found within two symbols of where it was due has slipped. Further off, noise lay between."""
        symbol = mode.symbol_bits
        for due in (self._edge, self._edge + 8 * len(mode.fill)):
            if -2 * symbol <= found_at - due <= 2 * symbol and (found_at - due) % symbol == 0:
                return due
        return max(found_at, 0)

    def _align(self, sent: bytes, start: int, end: int, symbol: int) -> tuple[int, Edits]:
        """Where a plugin's repaired frame really ends, and the edits that it took."""
        count_edits = kernels.active.count_edits
        edits = count_edits(sent, 8 * len(sent), self._wire, start, end, symbol)
        if end != self._stop:
            return end, edits
        # Last symbols that are not here yet may be late, not lost. The next frame's start will tell.
        readings = [(end, edits)]
        for late in (symbol, 2 * symbol):
            readings.append((end + late, count_edits(sent, 8 * len(sent) - late, self._wire, start, end, symbol)))
        return min(readings, key=lambda reading: sum(reading[1]))

    def _count(self, frames: int, insertions: int, deletions: int, substitutions: int) -> None:
        stats = self._stats
        stats.repaired += frames
        stats.insertions += insertions
        stats.deletions += deletions
        stats.substitutions += substitutions
