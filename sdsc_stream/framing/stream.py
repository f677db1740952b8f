"""Puts one stream's bytes in order.

Data that follows a hole is held while parity may still fill the hole, and no longer. Each hole that
stays is reported once, whole. What was delivered lately is remembered, for parity to work on and to
tell a repeated frame from a different one.
"""

from bisect import insort
from collections import deque
from itertools import takewhile
from operator import itemgetter

from ..codes.erasure import MAX_ROWS
from ..wire import nearest_offset
from .appends import Tie
from .boundaries import MEMORY_FRAMES, Likeness, Phase
from .events import Report
from .parity import Group, Piece

_frames_of = itemgetter(2)  # a Piece
_MAX_HELD_FRAMES = 2 * MAX_ROWS  # by then the hole's parity frames have certainly gone by


class Stream:
    def __init__(self, number: int, report: Report, start: int = 0) -> None:
        self.number = number
        self.next = start  # the first offset that is neither delivered nor given up
        self.phase = Phase.OPEN
        self.tie: Tie | None = None
        self.lost_its_start = False  # its first frames did not arrive, though parity may rebuild them
        self._report = report
        self._end: int | None = None  # the length, once a frame has told it
        self._has_end_frame = False
        self._held: list[Piece] = []
        self._hopeless = 0  # no parity is coming for the holes before this offset
        self._group: Group | None = None
        self._memory: deque[Piece] = deque()
        self._memory_frames = 0
        self._rebuilt: deque[int] = deque(maxlen=MEMORY_FRAMES)  # the offsets of such pieces
        self._forgotten = start  # what came before this offset is out of memory

    @property
    def ended(self) -> bool:
        return self.phase in (Phase.ENDED, Phase.CLOSED)

    @property
    def is_holding(self) -> bool:
        return bool(self._held) or (self._end is not None and not self.ended)

    @property
    def frontier(self) -> int:
        """The offset after the furthest data that has arrived."""
        return max([self.next, *(offset + len(data) for offset, data, _ in self._held)])

    def locate(self, wrapped: int) -> int:
        """The offset nearest to `next` that a frame's wrapped offset can mean."""
        return nearest_offset(wrapped, self.next)

    def append(self, data: bytes, frames: int) -> bool:
        """Take the data at `next`, unless something is waiting that it has to be sorted in with."""
        if self._held or self._end is not None or not data:
            return False
        self._deliver(data, frames)
        return True

    def add_data(self, offset: int, data: bytes, frames: int, guarded: bool) -> None:
        """Take data that reaches beyond `next`. No data is the end frame."""
        if not data:
            self._end, self._has_end_frame = offset, True
        elif (offset, data, frames) not in self._held:
            insort(self._held, (offset, data, frames))
        if not guarded:
            self._hopeless = max(self._hopeless, offset)
        self._advance()

    def add_parity(self, group: Group) -> bool:
        """Take a parity frame, unless it shows that what was delivered is not all of one stream."""
        if self._group and self._group == group:
            group.shards |= self._group.shards
        elif group.end <= self.next and group.contradicts(self._remembered(group.start)):
            return False
        if group.end >= self.next:
            self._group = group
            self._end = group.end if group.last else self._end
            has_all_shards = len(group.shards) >= group.count
            self._hopeless = max(self._hopeless, group.end if has_all_shards else group.start)
            self._advance()
        return True

    def give_up(self) -> None:
        """Stop waiting for parity: report the holes, and deliver what is held."""
        self._hopeless = max(self._end or 0, self._held[-1][0] if self._held else 0)
        self._advance()

    def compare(self, offset: int, data: bytes) -> Likeness:
        """How a frame's data compares with what this stream has had at its place. No data is an end frame."""
        end = offset + len(data)
        ends_too_late, ends_too_early = self.ended and end > self.next, not data and offset < self.next
        if ends_too_late or ends_too_early:
            return Likeness.CONFLICTS
        likeness = Likeness.FORGOTTEN if offset < self._forgotten else Likeness(0)
        for at, known, _ in self._remembered(offset) + self._held:
            start, stop = max(offset, at), min(end, at + len(known))
            if start < stop:
                same = data[start - offset : stop - offset] == known[start - at : stop - at]
                if not same:
                    return Likeness.CONFLICTS
                if at not in self._rebuilt:  # or else this is the first time that its frame comes
                    likeness |= Likeness.REPEATS
        return likeness

    def _remembered(self, offset: int) -> list[Piece]:
        """The delivered pieces that reach beyond an offset, in order."""
        return list(takewhile(lambda piece: piece[0] + len(piece[1]) > offset, reversed(self._memory)))[::-1]

    def _advance(self) -> None:
        """Rebuild what can be rebuilt, and deliver all that no longer has to wait."""
        if self._group and self._group.end > self.next:
            self._rebuild(self._group)
        while self._held:
            offset, data, frames = self._held[0]
            may_be_filled = offset > max(self.next, self._hopeless)
            if may_be_filled and sum(map(_frames_of, self._held)) <= _MAX_HELD_FRAMES:
                return
            del self._held[0]
            self._skip_to(offset)
            if fresh := data[self.next - offset :]:
                self._deliver(fresh, frames)
        if self._end is not None and self._end <= max(self.next, self._hopeless) and not self.ended:
            self._skip_to(self._end)
            self.phase = Phase.CLOSED if self._has_end_frame else Phase.ENDED
            self._report.end()

    def _rebuild(self, group: Group) -> None:
        missing = group.end - max(self.next, group.start) - sum([len(data) for _, data, _ in self._held])
        if missing > len(group.shards) * group.width:
            return  # which `rebuild` would find too, but slowly
        for offset, data, frames in group.rebuild(self._remembered(group.start) + self._held):
            if offset + len(data) > self.next:
                insort(self._held, (offset, data, frames))
                self._rebuilt.append(offset)
                self._report.stats.rebuilt += frames

    def _skip_to(self, offset: int) -> None:
        if offset > self.next:
            self._report.gap(offset - self.next)
            self.next = offset

    def _deliver(self, data: bytes, frames: int) -> None:
        self._report.data(data)
        memory = self._memory
        memory.append((self.next, data, frames))
        self.next += len(data)
        self._memory_frames += frames
        while self._memory_frames - memory[0][2] >= MEMORY_FRAMES:
            offset, data, frames = memory.popleft()
            self._memory_frames -= frames
            self._forgotten = offset + len(data)
