"""Follows the frames on their way from the scanner to the assembler, and has each damaged group repaired in time.

Good frames pass at once. The tracker keeps a *mark* of each frame that parity may cover, good or failed. A damaged
group is *pending* from its first parity frame on. It is *settled*, which means repaired as far as it can be, when its
last parity frame is read, or when the first frame behind it shows that no more is coming. The repaired frames reach
the assembler ahead of that frame, which would otherwise make it give the holes up.

If the last parity frame has failed and nothing follows it, only a clock can tell that it is over. So the owner calls
`idle`. The end of one piece of input is no such sign, and so results do not depend on how the wire is split.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from ... import kernels
from ...codes.erasure import MAX_ROWS, MAX_SHARDS
from ...modes import Mode, Run
from ...modes.rows import ROW_FORMATS, Row
from ...wire import (
    GUARDED,
    KIND_SHIFT,
    LIVE,
    MAX_SLIP,
    OFFSET_MASK,
    PARITY,
    PLAIN,
    SPARE_SIZE,
    TAG_BITS,
    Descriptor,
    Edits,
    bytes_at,
    inverted,
    split_address,
)
from ..appends import TIE_SIZE
from ..buffer import WireBuffer
from ..events import Sighting, Stats
from ..unreadable import NOTHING, OPENING, Unreadable
from .budget import Budget
from .layout import Layout, Mark, is_believed, lay_out, length_of, needs_no_search
from .repair import GroupRepair
from .tally import Tally

_GROUP_FRAMES = MAX_ROWS + MAX_SHARDS
_KEPT_FRAMES = 2 * _GROUP_FRAMES  # a group, and as many repeats and chance tags
_KEPT_FRAMES_ON_A_BUS = 32 * _GROUP_FRAMES
_LONGEST_FRAME = 8 * 65536
_KEPT_BITS = (_GROUP_FRAMES + 8) * _LONGEST_FRAME
_LEAD_BITS = 8 * 256  # a frame whose place is a guess may start so much earlier
_FIRST_GUARDED_ADDRESS = GUARDED << KIND_SHIFT  # frames below it have no parity, and need no mark
_LEAST_FRAME = 32  # bytes; a shorter stretch beside a repaired frame is only the error in that frame's place
_FLIPS_IN_AN_OFFSET = 2  # with no more than this, two failed parity frames are taken to be of one group


@dataclass(slots=True)
class FailedFrame:
    """What looks like a frame, but cannot be read. Its tag is at bit `start` of the whole wire."""

    mode: Mode
    start: int


@dataclass
class _Pending:
    """A group whose first parity frames have come."""

    mode: Mode
    parity: list[Mark] = field(default_factory=list)


class GroupTracker:
    """Positions count bits of the whole wire."""

    def __init__(
        self,
        buffer: WireBuffer,
        accept: Callable[[Run, Unreadable], None],
        stats: Stats,
        observer: Callable[[Sighting], None] | None,
        on_bus: bool,
    ) -> None:
        self.has_damage = False  # some frame that has been noted has failed or is missing
        self.settled_until = 0  # no frame that lies before this will be repaired any more
        self._wants_wire = False  # from any damage until a good frame finds it all settled, even after `give_up`
        self._buffer, self._accept, self._on_bus = buffer, accept, on_bus
        self._stats, self._observer = stats, observer
        self._tally = Tally(stats, observer)
        self._budget = Budget(_KEPT_BITS // 8)
        self._marks: deque[Mark] = deque()
        self._frames = 0  # in those marks
        self._max_frames = _KEPT_FRAMES_ON_A_BUS if on_bus else _KEPT_FRAMES
        self._pending: dict[int, _Pending] = {}  # by stream number
        self._group_end = 0  # of the last group that was settled, if its last frame was good
        self._damage_at = 0  # the last place where there was damage
        self._edge = 0  # where the last good frame ended
        self._repaired_until = 0  # where the last repaired frame ends, until the next good frame comes

    @property
    def keep_from(self) -> int | None:
        """Where the wire starts that a repair may still need, if any. The group may have ended a frame ago."""
        return self._first_kept(self._buffer.received_bits - _LONGEST_FRAME) if self._wants_wire else None

    def takes_whole(self, run: Run, follows_damage: bool) -> bool:
        """Whether no group would be settled on the way through this run, at its first frame or at parity within it."""
        return not (self._pending or (run.has_parity and (self.has_damage or follows_damage)))

    def take_run(self, run: Run, skipped: Unreadable, mode: Mode, edits: Edits) -> None:
        """Pass on good frames. First repair any group that they complete, or show to be over.

        They come with their place in the buffer, and go on with their place on the whole wire.
        """
        run.start += self._buffer.dropped
        run.end += self._buffer.dropped
        self._stats.frames += run.frames
        has_preamble = False
        if skipped.size and self._is_preamble(skipped, run):
            skipped, has_preamble, self._edge = NOTHING, True, run.start
        if self._observer:
            self._observer(Sighting(mode, run, run.start, run.end, edits, has_preamble=has_preamble))
        if self._wants_wire or skipped.size:
            self._note(run, mode, is_damage=skipped.size > 0)
            self._tally.note_unreadable(self._edge, run.start)
            skipped, self._repaired_until = self._without_repaired(skipped, run.start, mode), 0
            self._wants_wire = self.has_damage or bool(self._pending)
            if not self._wants_wire:
                self._buffer.forget_history()
        elif run.address >= _FIRST_GUARDED_ADDRESS:
            self._keep(run)
        if not self.has_damage:
            self.settled_until = run.end
        self._edge = run.end
        self._accept(run, skipped)

    def take_failed(self, frame: FailedFrame) -> None:
        row = self._row_of(frame)
        # `give_up` takes the frames that are still undecided, and the scanner hands them on again later.
        if row and not (self._marks and row.start <= self._marks[-1].start):
            self._note(row, frame.mode, is_damage=True)

    def has_seen_parity(self, undecided: list[FailedFrame]) -> bool:
        """Whether a damaged group's parity has begun to arrive. `undecided` are the frames that the scanner holds."""
        return bool(self._pending or self._parity_among(undecided))

    def idle(self, undecided: list[FailedFrame]) -> None:
        """The link is quiet. If its last frame is the last of a group, there is no point in waiting."""
        last_rows = self._parity_among(undecided)
        for pending in self._pending.values():
            if isinstance(last := pending.parity[-1], Row) and last is self._last_mark():
                last_rows.append((last, pending.mode))
        if any(self._completes_group(row, mode) for row, mode in last_rows):
            self.give_up(undecided)

    def give_up(self, undecided: list[FailedFrame]) -> None:
        """Settle every pending group now, with the frames that have come."""
        for frame in undecided:
            self.take_failed(frame)
        for number in list(self._pending):
            self._settle(number, None)
        self.has_damage = False

    def finish(self, skipped: Unreadable, mode: Mode) -> Unreadable:
        """The wire ends with this stretch behind its last good frame. Return what `give_up` has left of it."""
        self.settled_until = end = self._buffer.received_bits
        self._tally.note_unreadable(self._edge, end)
        return self._without_repaired(skipped, end, mode)

    # Following the wire

    def _is_preamble(self, skipped: Unreadable, run: Run) -> bool:
        """A preamble is no damage. But a file has none, and there the same bytes are erased flash."""
        return skipped.is_all_filler and (self._on_bus or bool(split_address(run.address)[1] & LIVE))

    def _row_of(self, frame: FailedFrame) -> Row | None:
        """What a failed frame says of itself, if it claims to be of a parity group."""
        if (rows := ROW_FORMATS.get(frame.mode.name)) is None:
            return None
        origin = (frame.start & ~7) - 8 * MAX_SLIP
        opening = self._buffer.between(max(origin, 0), origin + 8 * (rows.opening + MAX_SLIP + 1), frame.mode)
        row = rows.read(bytes(max(-origin, 0) // 8) + opening, frame.start - origin, origin)
        if row is None or row.address >> KIND_SHIFT not in (GUARDED, PARITY):
            return None
        row.is_inverted = frame.mode.is_inverted
        return row

    def _describe(self, mark: Mark, mode: Mode) -> Descriptor:
        """What a parity frame says of its group. A failed one may be wrong."""
        if isinstance(mark, Run):
            return Descriptor.parse(mark.data)
        rows, origin = ROW_FORMATS[mode.name], mark.body & ~7
        opening = self._buffer.between(origin, origin + 8 * rows.opening, mode)
        received = rows.body_at(mark, opening, mark.body - origin, SPARE_SIZE)
        return Descriptor.parse(kernels.active.whiten(received, mark.seed))

    def _note(self, mark: Mark, mode: Mode, is_damage: bool) -> None:
        """`is_damage` says that this frame has failed, or that unreadable wire lies before it."""
        kind, number, _ = split_address(mark.address)
        is_parity = kind == PARITY and length_of(mark) >= SPARE_SIZE
        for other in list(self._pending):
            if self._ends_group(mark, is_parity, other):
                self._settle(other, mark.start)
        if is_damage and not self.has_damage:
            # While there was no damage, the buffer kept only a frame's length of wire. No repair can reach further.
            self.settled_until = max(self.settled_until, mark.start - _LONGEST_FRAME - _LEAD_BITS)
        if is_damage:
            self.has_damage, self._wants_wire, self._damage_at = True, True, mark.start
        self._keep(mark)
        if is_parity and self.has_damage and mode.name in ROW_FORMATS:
            self._add_parity(number, mark, mode)
        elif kind == PLAIN and not self._on_bus:
            self._forget_all()  # no parity is coming for anything before it

    def _keep(self, mark: Mark) -> None:
        """Add a mark, and forget those that are too old to be of its group."""
        self._marks.append(mark)
        self._frames += mark.frames
        while self._frames - self._marks[0].frames >= self._max_frames:
            oldest = self._marks.popleft()
            self._frames -= oldest.frames
            self._settle_through(oldest)
            if self._marks[0].start > self._damage_at:
                self.has_damage = False

    def _forget_all(self) -> None:
        if self._marks:
            self._settle_through(self._marks[-1])
        self._marks.clear()
        self._frames, self.has_damage = 0, False

    def _settle_through(self, mark: Mark) -> None:
        """This mark is forgotten, so nothing up to it can be repaired any more."""
        # A failed frame may have lost most of its bytes, so the next can start long before its claimed end.
        self.settled_until = max(self.settled_until, mark.end if isinstance(mark, Run) else mark.start + TAG_BITS)
        self._tally.forget_before(self.settled_until)

    def _first_kept(self, end: int) -> int:
        """Where the wire starts that is kept for a group which ends here."""
        return max(self.settled_until - TAG_BITS, end - _KEPT_BITS, 0) + 7 & ~7

    # Seeing where a group ends

    def _add_parity(self, number: int, mark: Mark, mode: Mode) -> None:
        """Add a parity frame to its stream's pending group, and settle the group if that was its last."""
        pending = self._pending.setdefault(number, _Pending(mode))
        pending.parity.append(mark)
        claim = Descriptor.parse(mark.data) if isinstance(mark, Run) else None
        if (claim and claim.number + 1 >= claim.count) or len(pending.parity) > 2 * MAX_SHARDS:
            self._settle(number, None)
        elif len(self._pending) > MAX_ROWS:  # more senders than a bus has, or forged ones
            self._settle(next(iter(self._pending)), None)

    def _ends_group(self, mark: Mark, is_parity: bool, pending_number: int) -> bool:
        """Whether a mark shows that a pending group has had all its parity frames."""
        kind, number, offset = split_address(mark.address)
        pending = self._pending[pending_number]
        last = pending.parity[-1]
        if number != pending_number and self._on_bus:
            # Another sender may cut into a group, so its frame shows the end only if the last parity frame came before.
            claim = self._describe(last, pending.mode) if last is self._last_mark() else None
            return claim is not None and claim.number + 1 == claim.count <= len(pending.parity)
        if number != pending_number:
            return is_believed(mark)
        if not is_parity:
            return kind != PARITY  # a tie lies before and behind the parity frames
        flips = (offset ^ (last.address & OFFSET_MASK)).bit_count()
        return flips > (0 if is_believed(mark) and is_believed(last) else _FLIPS_IN_AN_OFFSET)

    def _last_mark(self) -> Mark | None:
        return self._marks[-1] if self._marks else None

    def _parity_among(self, frames: list[FailedFrame]) -> list[tuple[Row, Mode]]:
        rows = [(self._row_of(frame), frame.mode) for frame in frames]
        return [(row, mode) for row, mode in rows if row and row.address >> KIND_SHIFT == PARITY]

    def _completes_group(self, row: Row, mode: Mode) -> bool:
        """Whether a failed parity frame says that it is its group's last, and all or nearly all of it is here."""
        slack = (8 + row.length // 64) * mode.symbol_bits  # what its deletions may have taken
        if row.end - self._buffer.received_bits > slack or row.length < SPARE_SIZE:
            return False
        claim = self._describe(row, mode)
        return claim.number + 1 >= claim.count

    # Settling

    def _settle(self, number: int, next_start: int | None) -> None:
        """Repair a stream's pending group as far as possible. `next_start` is that of the frame behind it, if known."""
        pending = self._pending.pop(number)
        data = self._data_marks(number, pending.parity)
        self._budget.earn(pending.parity[-1].end)
        is_worth_a_look = not (self._budget.is_low or needs_no_search(data, pending.parity))
        if is_worth_a_look and (layout := self._lay_out(data, pending, next_start)):
            self._repair(layout, pending, next_start)
        # A lone failed frame may only seem to be parity. The marks must then stay for the real end of their group.
        is_sure = len(pending.parity) > 1 or is_believed(pending.parity[0])
        if is_sure and not self._on_bus:
            self._group_end = pending.parity[-1].end if isinstance(pending.parity[-1], Run) else 0
            self._forget_all()

    def _repair(self, layout: Layout, pending: _Pending, next_start: int | None) -> None:
        if (repair := self._set_up(layout, pending, next_start)) is None:
            return
        repair.run(self._budget.pay_for_search)
        for run in sorted(repair.data_frames + repair.parity_frames, key=lambda run: run.start):
            self._tally.note_repaired(run, pending.mode, self._edge)
        for run in repair.data_runs() + repair.parity_frames:
            self._accept(run, self._unreadable_before(run.start, pending.mode))
            self._repaired_until = max(self._repaired_until, run.end)

    def _data_marks(self, number: int, parity: list[Mark]) -> list[Mark]:
        """The stream's data frames since the group before."""
        start, marks = parity[0].start, []
        for mark in reversed(self._marks):
            kind, its_number, _ = split_address(mark.address)
            if mark.start >= start or its_number != number or kind > PARITY:
                continue
            if kind == GUARDED and length_of(mark):
                marks.append(mark)
            elif is_believed(mark) and mark.address != parity[0].address and length_of(mark) != TIE_SIZE:
                break
        return marks[::-1]

    def _lay_out(self, data: list[Mark], pending: _Pending, next_start: int | None) -> Layout | None:
        """The group's layout, unless it has no frame that a repair could gain."""
        rows, parity = ROW_FORMATS[pending.mode.name], pending.parity
        if not data and len(parity) == 1 and not is_believed(parity[0]):
            return None  # most likely a frame of another group, whose address is damaged
        other_starts = [mark.start for mark in self._marks if is_believed(mark)]  # ties, or other senders'
        # If the next frame that was seen is far off, another lay between, and it says nothing of where this one ended.
        last = parity[-1]
        if next_start is not None and next_start - last.end < (last.end - last.start) // 2:
            other_starts.append(next_start)
        layout = lay_out(data, parity, other_starts, rows, partial(self._describe, mode=pending.mode), self._group_end)
        has_failed_frames = layout and (layout.data or any(not member.is_guessed for member in layout.parity))
        return layout if has_failed_frames else None

    def _set_up(self, layout: Layout, pending: _Pending, next_start: int | None) -> GroupRepair | None:
        """The repair with its wire, unless the budget is spent, or the stream can rebuild the group by itself."""
        first, last = pending.parity[0], pending.parity[-1]
        unseen_parity = max(layout.descriptor.count - len(pending.parity), 0)
        end = next_start or last.end + unseen_parity * (first.end - first.start)
        members = layout.data + layout.parity
        earliest = min(member.row.start for member in members)
        origin = max(earliest - _LEAD_BITS, end - _KEPT_BITS, 0) & ~7
        if not self._budget.pay_for_setup(len(members), layout.descriptor.size + max(end - origin, 0) // 8):
            return None
        # Older wire may happen to be in memory still. It reads as zeros, so that results do not depend on the split.
        kept = max(self._first_kept(end), origin)
        wire = bytes((kept - origin) // 8) + self._buffer.between(kept, max(end + 7 & ~7, kept), pending.mode)
        wire = _in_one_polarity(wire, origin, [each.row for each in members if not each.is_guessed], pending.mode)
        repair = GroupRepair(layout, pending.mode, ROW_FORMATS[pending.mode.name], wire, origin)
        return None if layout.data and repair.can_rebuild(len(layout.shards)) else repair

    def _without_repaired(self, skipped: Unreadable, end: int, mode: Mode) -> Unreadable:
        """What is left of the stretch that the scanner has skipped, behind the frames that were repaired in it."""
        return skipped if self._repaired_until <= self._edge else self._unreadable_before(end, mode)

    def _unreadable_before(self, end: int, mode: Mode) -> Unreadable:
        """Describe the wire from the last good or repaired frame up to this position."""
        start = max(self._repaired_until, self._edge)
        if (size := (end - start) // 8) < _LEAST_FRAME:
            return NOTHING
        wire = self._buffer.between(start & ~7, min(end, start + _LONGEST_FRAME), mode)
        zeros, filler = (wire.count(value) * size // max(len(wire), 1) for value in (b"\0", self._buffer.filler))
        return Unreadable(size, zeros, bytes_at(wire, start & 7, OPENING)[:size], filler)


def _in_one_polarity(wire: bytes, origin: int, rows: list[Row], mode: Mode) -> bytes:
    """The polarity may have flipped within a group. Invert the frames on the other side of that."""
    for row in rows:
        if row.is_inverted != mode.is_inverted:
            start, end = (max(position - origin, 0) // 8 for position in (row.start, row.end + 7))
            wire = wire[:start] + inverted(wire[start:end]) + wire[end:]
    return wire
