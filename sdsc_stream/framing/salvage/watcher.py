"""Watches frames and wrecks pass from the scanner to the assembler, and has each damaged group repaired in time.

Good frames pass at once. A group is repaired when its last parity frame is read, or when the first frame behind
it shows that no more is coming. What that yields reaches the assembler first, before it gives the holes up.

If the wire pauses at the end of a group, the group gets an early try, so that its data needs no further input. That
try counts only if it completes the group. So what is delivered in the end does not hang on how the wire was split.

Work is linear in the wire, whatever frames claim: each byte of wire earns credit, and each walk spends it.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ... import kernels
from ...codes.erasure import MAX_ROWS, MAX_SHARDS
from ...modes import Mode, Run
from ...modes.rows import ROW_FORMATS, Row, RowFormat
from ...wire import GUARDED, KIND_SHIFT, OFFSET_MASK, PARITY, SPARE_SIZE, split_address
from ..events import Stats
from ..parity import Descriptor
from ..scanner import Scanner, Sighting, Wreck
from ..unreadable import NOTHING, Unreadable
from .layout import Mark, is_believed, lay_out, length_of, needs_no_walk
from .repair import GroupRepair, Salvaged

_GROUP_FRAMES = MAX_ROWS + MAX_SHARDS
_KEPT_FRAMES = 2 * _GROUP_FRAMES  # a group, and as many repeats and chance tags
_KEPT_FRAMES_ON_A_BUS = 32 * _GROUP_FRAMES
_LONGEST_FRAME = 8 * 65536
_KEPT_BITS = (_GROUP_FRAMES + 8) * _LONGEST_FRAME
_WALKS_PER_BYTE = 6  # on average, each byte of the wire may be walked so often
_WALK_COST = 1024  # bytes that a walk costs beyond the size of its group
_MAX_CREDIT = _WALKS_PER_BYTE * _KEPT_BITS // 8
_FLIPS_IN_AN_OFFSET = 2  # with no more than this, two failed parity frames are taken to be of one group


@dataclass
class _Pending:
    """A group whose first parity frames have come."""

    mode: Mode
    parity: list[Mark] = field(default_factory=list)


class Watcher:
    def __init__(
        self,
        scanner: Scanner,
        accept: Callable[[Run, Unreadable], None],
        stats: Stats,
        observer: Callable[[Sighting], None] | None,
        on_bus: bool,
    ) -> None:
        self.has_damage = False  # some frame that has been noted has failed or is missing
        self._scanner, self._accept, self._stats, self._observer, self._on_bus = (
            scanner,
            accept,
            stats,
            observer,
            on_bus,
        )
        self._marks: deque[Mark] = deque()
        self._frames = 0  # in those marks
        self._max_frames = _KEPT_FRAMES_ON_A_BUS if on_bus else _KEPT_FRAMES
        self._pending: dict[int, _Pending] = {}  # by stream number
        self._group_end = 0  # on the wire, of the last group that was settled, if its last frame was good
        self._damage_at = 0  # the last place on the wire where there was damage
        self._credit, self._credited = 64 * _WALK_COST, 0
        self._tried_early: tuple[int, bool] | None = None
        # The scanner takes frames that are repaired here for unreadable wire, and counts that when it ends.
        self._edge = 0  # of its last run
        self._repaired_bits = self._repaired_end = 0  # since then

    @property
    def is_holding(self) -> bool:
        """Whether a group waits for more parity frames, and may be repaired without them."""
        return self.has_damage and (bool(self._pending) or bool(self._waiting_parity()))

    def take_run(self, run: Run, skipped: Unreadable) -> None:
        if not (skipped.size or self.has_damage or run.address >> KIND_SHIFT):
            self._edge = run.end  # a stream with no parity
            self._accept(run, skipped)
            return
        if skipped.size:
            self._note_damage(run.start)
        self._note(run, self._scanner.mode)
        skipped = self.discounted(skipped, run.start)
        self._edge = run.end
        self._accept(run, skipped)

    def take_wreck(self, wreck: Wreck) -> None:
        if row := self._row_of(wreck):
            self._note_damage(row.start)
            self._note(row, wreck.mode)

    def pause(self) -> None:
        """All the wire so far has been taken."""
        self._scanner.keep_from = None
        if not self._marks:
            self.has_damage = False
        if not self.has_damage:
            return
        self._try_early()
        if self._marks:
            oldest = self._marks[0]
            needed = oldest.end if isinstance(oldest, Run) else oldest.start - _LONGEST_FRAME
            self._scanner.keep_from = max(needed, self._scanner.received_bits - _KEPT_BITS, 0)

    def give_up(self) -> None:
        """No more is coming for now: repair what can be repaired from the frames so far."""
        for wreck in self._scanner.waiting_wrecks():
            self.take_wreck(wreck)
        for number in list(self._pending):
            self._settle(number, None)
        self.has_damage = False

    def discounted(self, skipped: Unreadable, end: int) -> Unreadable:
        """The stretch that the scanner has skipped up to `end`, without the frames that were repaired in it."""
        if not self._repaired_bits:
            return skipped
        self._stats.unreadable_bytes -= min(self._repaired_bits // 8, skipped.size)
        rest = (end - self._repaired_end) // 8
        self._repaired_bits = 0
        return Unreadable(rest) if rest > SPARE_SIZE else NOTHING

    def _note_damage(self, position: int) -> None:
        self.has_damage, self._damage_at = True, position

    def _row_of(self, wreck: Wreck) -> Row | None:
        if (rows := ROW_FORMATS.get(wreck.mode.name)) is None:
            return None
        origin = (wreck.start & ~7) - 16
        opening = self._scanner.wire_between(max(origin, 0), origin + 8 * (rows.opening + 3))
        row = rows.read(bytes(max(-origin, 0) // 8) + opening, wreck.start - origin, origin)
        return row if row and row.address >> KIND_SHIFT in (GUARDED, PARITY) else None

    def _note(self, mark: Mark, mode: Mode) -> None:
        if self._marks and mark.start <= self._marks[-1].start and isinstance(mark, Row):
            return  # it was taken while it was still waiting
        kind, number, _ = split_address(mark.address)
        is_parity = kind == PARITY and length_of(mark) >= SPARE_SIZE
        for other in list(self._pending) if self._pending else ():
            if self._ends_group(mark, is_parity, other):
                self._settle(other, mark.start)
        self._marks.append(mark)
        self._frames += mark.frames
        while self._frames - self._marks[0].frames >= self._max_frames:
            self._forget_oldest()
        if is_parity and self.has_damage and mode.name in ROW_FORMATS:
            self._add_parity(number, mark, mode)

    def _forget_oldest(self) -> None:
        self._frames -= self._marks.popleft().frames
        if self._marks and self._marks[0].start > self._damage_at:
            self.has_damage = False

    def _add_parity(self, number: int, mark: Mark, mode: Mode) -> None:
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
        if number != pending_number:
            return is_believed(mark) and not self._on_bus
        if not is_parity:
            return kind != PARITY  # a tie lies before and behind the parity frames
        last = self._pending[number].parity[-1]
        flips = (offset ^ (last.address & OFFSET_MASK)).bit_count()
        return flips > (0 if is_believed(mark) and is_believed(last) else _FLIPS_IN_AN_OFFSET)

    def _waiting_parity(self) -> list[tuple[Row, Mode]]:
        rows = [(self._row_of(wreck), wreck.mode) for wreck in self._scanner.waiting_wrecks()]
        return [(row, mode) for row, mode in rows if row and row.address >> KIND_SHIFT == PARITY]

    def _try_early(self) -> None:
        """Try a group if its last parity frame is the last thing on the wire, and all or nearly all of it is here."""
        candidates = [(row, mode, [row]) for row, mode in self._waiting_parity()]
        if self._marks and isinstance(last := self._marks[-1], Row) and last.address >> KIND_SHIFT == PARITY:
            pending = self._pending.get(split_address(last.address)[1])
            candidates += [(last, pending.mode, [])] if pending else []
        for row, mode, unnoted in candidates:
            missing = row.end - self._scanner.received_bits
            slack = (8 + row.length // 64) * mode.symbol_bits  # what its deletions may have taken
            attempt = row.start, missing <= 0
            if missing > slack or attempt == self._tried_early or row.length < SPARE_SIZE:
                continue
            claim = self._describe(row, ROW_FORMATS[mode.name])
            if claim.number + 1 >= claim.count:
                self._tried_early, number = attempt, split_address(row.address)[1]
                known = self._pending.get(number, _Pending(mode)).parity
                self._repair(number, _Pending(mode, [*known, *unnoted]), None, early=row)

    def _settle(self, number: int, next_start: int | None) -> None:
        pending = self._pending.pop(number)
        self._repair(number, pending, next_start, early=None)
        is_sure = len(pending.parity) > 1 or is_believed(pending.parity[0])
        if is_sure and not self._on_bus:
            self._marks.clear()
            self._group_end = pending.parity[-1].end if isinstance(pending.parity[-1], Run) else 0
            self._frames, self.has_damage = 0, False

    def _describe(self, mark: Mark, rows: RowFormat) -> Descriptor:
        if isinstance(mark, Run):
            return Descriptor.parse(mark.data)
        origin = mark.body & ~7
        opening = self._scanner.wire_between(origin, origin + 8 * rows.opening)
        received = rows.body_at(mark, opening, mark.body - origin, SPARE_SIZE)
        return Descriptor.parse(kernels.active.whiten(received, mark.seed))

    def _data_marks(self, number: int, parity: list[Mark]) -> list[Mark]:
        """The stream's data frames since the group before."""
        start, marks = parity[0].start, []
        for mark in reversed(self._marks):
            kind, its_number, _ = split_address(mark.address)
            if mark.start >= start or its_number != number:
                continue
            if kind == GUARDED and length_of(mark):
                marks.append(mark)
            elif is_believed(mark) and mark.address != parity[0].address and length_of(mark) != 7:
                break
        return marks[::-1]

    def _repair(self, number: int, pending: _Pending, next_start: int | None, early: Row | None) -> None:
        rows = ROW_FORMATS[pending.mode.name]
        # A repair changes what it learns of a row, which an early try must leave as it is.
        data, parity = self._data_marks(number, pending.parity), pending.parity
        if not data and len(parity) == 1 and not is_believed(parity[0]):
            return  # most likely a frame of another group, whose address is damaged
        if needs_no_walk(data, parity):
            return
        if early:
            data, parity = ([replace(mark) for mark in marks] for marks in (data, parity))
        other_starts = [mark.start for mark in self._marks if is_believed(mark)] if self._on_bus else []
        other_starts += [] if next_start is None else [next_start]
        layout = lay_out(data, parity, other_starts, rows, lambda mark: self._describe(mark, rows), self._group_end)
        if layout is None or not (layout.data or any(not member.is_guessed for member in layout.parity)):
            return
        members = layout.data + layout.parity
        end = next_start or parity[-1].end + (layout.descriptor.count - len(parity)) * (parity[0].end - parity[0].start)
        origin = max(min(member.row.start for member in members) - 8 * 256, end - _KEPT_BITS, 0) & ~7
        repair = GroupRepair(layout, pending.mode, rows, self._scanner.wire_between(origin, end + 7 & ~7), origin)
        if layout.data and repair.can_rebuild(len(layout.shards)):
            return  # the stream does that by itself
        was_rebuildable = early is not None and repair.can_rebuild(len(layout.shards) + 1)
        if early and not layout.data:
            return
        self._earn_credit(end)
        repair.run(self._spend_credit)
        if early and layout.data and not repair.can_rebuild(len(layout.shards)):
            return
        for salvaged in [*sorted(repair.data_frames, key=lambda each: each.run.start), *repair.parity_frames]:
            is_waiting = early is not None and salvaged.run.start == early.start and early not in self._marks
            # If that last parity frame is sound after all, it would have rebuilt these frames.
            self._count(replace(salvaged, edits=None) if was_rebuildable else salvaged, pending.mode, is_waiting)
        for run in repair.data_runs() + [each.run for each in repair.parity_frames]:
            self._accept(run, NOTHING)
        if early:
            self._replace_marks(number, [each.run for each in repair.data_frames + repair.parity_frames], early)

    def _replace_marks(self, number: int, runs: list[Run], early: Row) -> None:
        """After an early try has completed a group, nothing is left to do for it."""
        self._pending.pop(number, None)
        self._marks = deque(mark for mark in self._marks if split_address(mark.address)[1] != number)
        self._frames = sum(mark.frames for mark in self._marks)

    def _earn_credit(self, position: int) -> None:
        position = min(position, self._scanner.received_bits)
        if position > self._credited:
            earned = _WALKS_PER_BYTE * (position - self._credited) // 8
            self._credit, self._credited = min(self._credit + earned, _MAX_CREDIT), position

    def _spend_credit(self, size: int) -> bool:
        if self._credit < size + _WALK_COST:
            return False
        self._credit -= size + _WALK_COST
        return True

    def _count(self, salvaged: Salvaged, mode: Mode, is_waiting: bool) -> None:
        run, stats = salvaged.run, self._stats
        if is_waiting:
            pass  # the scanner may yet read it, and count it
        elif salvaged.edits is None:
            stats.rebuilt += run.address >> KIND_SHIFT == GUARDED
        else:
            stats.frames += 1
            stats.repaired += 1
            stats.repaired_in_groups += 1
            stats.insertions += salvaged.edits[0]
            stats.deletions += salvaged.edits[1]
            stats.substitutions += salvaged.edits[2]
            if run.start < self._edge:
                stats.unreadable_bytes -= min((run.end - run.start) // 8, stats.unreadable_bytes)
            else:
                self._repaired_bits += run.end - run.start
            if self._observer:
                self._observer(Sighting(mode, run, run.start, run.end, salvaged.edits))
        if run.start >= self._edge:
            self._repaired_end = max(self._repaired_end, run.end)
            self._repaired_bits = max(self._repaired_bits, 1)
