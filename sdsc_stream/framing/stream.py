"""One stream on a one-way link: when to stop waiting for a hole, and when the stream has ended.

Data that follows a hole is held while parity may still fill the hole, and no longer. Each hole that stays is
reported once, whole. The reassembly buffer's memory of recent data also tells a repeated frame from a different one.
"""

from collections import deque

from ..codes.erasure import MAX_ROWS
from ..modes import Run
from .appends import Tie
from .boundaries import MEMORY_FRAMES, Likeness, Phase
from .events import Report
from .parity import Group
from .reassembly import Reassembly

_MAX_HELD_FRAMES = 2 * MAX_ROWS  # by then the hole's parity frames have certainly gone by


class Stream(Reassembly):
    def __init__(self, number: int, report: Report, start: int = 0, lost_its_start: bool = False) -> None:
        super().__init__(report.data, report.stats, start)
        self.number = number
        self.phase = Phase.OPEN
        self.tie: Tie | None = None
        self.lost_its_start = lost_its_start  # its first frames did not arrive, though parity may rebuild them
        self._report = report
        self._end: int | None = None  # the length, once a frame has told it
        self._has_end_frame = False
        self._hopeless = 0  # no parity is coming for the holes before this offset
        self._rebuilt: deque[range] = deque(maxlen=MEMORY_FRAMES)  # data whose own frames have not come

    @property
    def ended(self) -> bool:
        return self.phase in (Phase.ENDED, Phase.CLOSED)

    @property
    def is_holding(self) -> bool:
        return bool(self.waiting) or (self._end is not None and not self.ended)

    @property
    def can_append(self) -> bool:
        """Whether data at `next` may go straight to `append`: it could not fill a hole, or end the stream."""
        group_lacks_data = self.group is not None and self.group.end > self.next
        return self._end is None and not (self.waiting or group_lacks_data)

    def takes_whole(self, offset: int, run: Run, guarded: bool) -> bool:
        """Whether `add_data` does with this run just what it would do with its frames, one after the other."""
        if self.phase is not Phase.OPEN or offset < self.frontier:
            return False
        if self.can_append and (offset == self.next or not guarded):
            return True
        # The run will wait behind a hole. Nothing may happen to that hole on the way through it.
        is_beyond_parity = self._end is None and (self.group is None or self.group.end <= offset)
        can_wait = guarded and offset > self._hopeless and self._held_frames() + run.frames <= _MAX_HELD_FRAMES
        return can_wait and is_beyond_parity and not run.has_parity

    def add_data(self, offset: int, run: Run, guarded: bool) -> None:
        """Take frames that reach beyond `next`. One with no data is the end frame."""
        if not guarded:
            self._hopeless = max(self._hopeless, offset)
            if self.can_append:  # so that the data need not be copied to wait
                self._report_gap(offset)
        if run.data:
            self.add(offset, run.data, run.frames, run.ends)
        else:
            self._end, self._has_end_frame = offset, True
        if not run.defers_rebuild:
            self._advance()

    def add_parity(self, group: Group) -> bool:
        """Take a parity frame, unless it shows that what was delivered is not all of one stream."""
        can_be_checked = group.end <= self.next and group != self.group
        if can_be_checked and group.contradicts(self.known(group.start, group.end)):
            return False
        if group.end >= self.next:
            has_all_shards = len(self.add_shard(group).shards) >= group.count
            self._hopeless = max(self._hopeless, group.end if has_all_shards else group.start)
            self._end = group.end if group.last else self._end
            self._advance()
        return True

    def give_up(self) -> None:
        """Stop waiting for parity: report the holes, and deliver what is held."""
        self._hopeless = max(self._end or 0, self.waiting[-1].start if self.waiting else 0)
        self._advance()

    def close(self) -> None:
        """The stream ends at `next`, as its end frame or the tie of the next append has shown."""
        self._end, self._has_end_frame = self.next, True
        if self.ended:
            self.phase = Phase.CLOSED
        else:
            self._advance()

    def break_off(self) -> None:
        self.phase = Phase.BROKEN

    def resume(self) -> None:
        self.phase = Phase.OPEN

    def note_tie(self, tie: Tie) -> None:
        self.tie = tie

    def compare(self, offset: int, data: bytes) -> Likeness:
        """How a frame's data compares with what this stream has had at its place. No data is an end frame."""
        end = offset + len(data)
        ends_too_late, ends_too_early = self.ended and end > self.next, not data and offset < self.next
        if ends_too_late or ends_too_early:
            return Likeness.CONFLICTS
        matching = 0
        for at, known in self.known(offset, end):
            start, stop = max(offset, at), min(end, at + len(known))
            if data[start - offset : stop - offset] != known[start - at : stop - at]:
                return Likeness.CONFLICTS
            matching += stop - start
        # A frame whose data was rebuilt from parity is coming for the first time, and so is no repeat.
        forgotten = self.forgotten
        start = max(offset, forgotten)
        rebuilt = sum(len(range(max(start, each.start), min(end, each.stop))) for each in self._rebuilt)
        likeness = Likeness.FORGOTTEN if offset < forgotten else Likeness(0)
        return likeness | Likeness.REPEATS if matching > rebuilt else likeness

    def _advance(self) -> None:
        """Rebuild what can be rebuilt, and give up the holes that parity can no longer fill."""
        self._rebuilt += self.rebuild()
        while self.waiting:
            hole_end = self.waiting[0].start
            if hole_end > self._hopeless and self._held_frames() <= _MAX_HELD_FRAMES:
                return
            self._report_gap(hole_end)
        if self._end is not None and self._end <= max(self.next, self._hopeless) and not self.ended:
            self._report_gap(self._end)
            self.phase = Phase.CLOSED if self._has_end_frame else Phase.ENDED
            self._report.end()

    def _held_frames(self) -> int:
        return sum([each.frames for each in self.waiting])

    def _report_gap(self, end: int) -> None:
        """Give up the first hole, as far as this offset."""
        if end > self.next:
            self._report.gap(end - self.next)
            self.skip_to(end)
