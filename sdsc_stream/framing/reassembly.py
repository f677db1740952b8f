"""The reassembly buffer: puts the bytes of one stream in order, and fills its holes from parity.

Data at `next` is delivered at once. Data further on waits behind a hole, until a late frame, a resent one or parity
fills it. The buffer never gives a hole up by itself. On a one-way link, `Stream` decides when to skip one. With
retransmission, `ReceiveWindow` never does.

The last frames that were delivered are remembered, because rebuilding needs all the rest of a group's data. They are
counted one by one, even if they came in one piece, so what is remembered does not depend on how the wire was split.
"""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

from ..modes.mode import END_SIZE
from .boundaries import MEMORY_FRAMES
from .events import Stats
from .parity import Group, Known

MAX_RANGES = 2048  # that wait behind holes; data that would begin a further one is dropped


@dataclass(slots=True)
class Range:
    """Bytes that wait behind a hole. They share one buffer, so that short frames cost no more than their data."""

    start: int
    data: bytearray
    frames: int = 0

    @property
    def end(self) -> int:
        return self.start + len(self.data)

    def extend(self, offset: int, data: bytes | bytearray, frames: int) -> bool:
        """Add data that starts within the range or at its end. Return whether any of it was new."""
        if fresh := data[self.end - offset :]:
            self.data += fresh
            self.frames += frames
        return bool(fresh)


_start_of, _end_of = attrgetter("start"), attrgetter("end")


class Reassembly:
    """`deliver` gets the stream's bytes, in order."""

    def __init__(self, deliver: Callable[[bytes], None], stats: Stats, start: int = 0) -> None:
        self.next = start  # the first offset that is neither delivered nor skipped
        self.waiting: list[Range] = []  # in order; no two touch
        self.group: Group | None = None  # that of the last parity frame, with all its shards so far
        self._deliver, self._stats = deliver, stats
        self._frames = 0  # that have been delivered
        # Pieces of delivered data: where each ends, its bytes, the count of `_frames` at which its last frame is
        # forgotten, and the ends of its frames. A piece without those, which has waited, is forgotten as a whole.
        self._memory: deque[tuple[int, bytes, int, bytes]] = deque()
        self._dropped_until = start  # the end of the last piece that has left the memory

    @property
    def forgotten(self) -> int:
        """What was delivered before this offset is no longer remembered."""
        if self._memory:
            end, data, forgotten_at, ends = self._memory[0]
            frame_ends, remembered = memoryview(ends).cast("q"), forgotten_at - self._frames
            if remembered < len(frame_ends):
                return end - len(data) + frame_ends[-remembered - 1]
        return self._dropped_until

    @property
    def frontier(self) -> int:
        """The offset after the furthest data that has arrived."""
        return self.waiting[-1].end if self.waiting else self.next

    def append(self, data: bytes, frames: int, ends: bytes = b"") -> None:
        """Deliver the data at `next`. Use `add` unless it is certain that nothing is waiting.

        `frames` and `ends` are as in a `Run`. Only data frames are remembered, and `ends` leaves out the others.
        """
        self._deliver(data)
        self._frames += len(ends) // END_SIZE or frames
        self.next += len(data)
        self._memory.append((self.next, data, self._frames + MEMORY_FRAMES, ends))
        while self._memory[0][2] <= self._frames:
            self._dropped_until = self._memory.popleft()[0]

    def add(self, offset: int, data: bytes, frames: int, ends: bytes = b"") -> bool:
        """Take data for any offset, and deliver all that is then in order. Return whether any of it was new."""
        if offset < self.next:
            offset, data, ends = self.next, data[self.next - offset :], b""
        if not data:
            return False
        if offset == self.next and not self.waiting:
            self.append(data, frames, ends)
            return True
        is_new = self._hold(offset, data, frames)
        self._release()
        return is_new

    def skip_to(self, offset: int) -> None:
        """Give up the first hole, as far as this offset."""
        self.next = offset
        self._release()

    def add_shard(self, group: Group) -> Group:
        """Take a parity frame's shard. Return its group, with the shards that came before."""
        self.group = group.with_shards_of(self.group)
        return self.group

    def rebuild(self) -> list[range]:
        """Fill the holes of the group, if its shards are enough for that. Return the offsets that were filled."""
        group = self.group
        if group is None or group.end <= self.next:
            return []
        filled = []
        for offset, data, frames in group.rebuild(self.known(group.start, group.end)):
            first_new = max(offset, self.next)
            if self.add(offset, data, frames):
                filled.append(range(first_new, offset + len(data)))
                self._stats.rebuilt += frames
        return filled

    def known(self, start: int, end: int) -> list[Known]:
        """The pieces of data that reach into a stretch, remembered or waiting, in order."""
        pieces: list[Known] = []
        forgotten = self.forgotten
        data: bytes | memoryview
        for its_end, data, _, _ in reversed(self._memory):
            if its_end <= start:
                break
            offset = its_end - len(data)
            if offset < forgotten:
                offset, data = forgotten, memoryview(data)[forgotten - offset :]
            if offset < end:
                pieces.append((offset, data))
        first, last = bisect_right(self.waiting, start, key=_end_of), bisect_left(self.waiting, end, key=_start_of)
        return pieces[::-1] + [(each.start, each.data) for each in self.waiting[first:last]]

    def _hold(self, offset: int, data: bytes, frames: int) -> bool:
        """Join the data with the waiting ranges that it touches. Return whether any of it was new."""
        waiting = self.waiting
        index = bisect_right(waiting, offset, key=_start_of) - 1
        if index < 0 or waiting[index].end < offset:  # it continues no range, and so begins one
            if len(waiting) >= MAX_RANGES and offset > self.next:
                return False
            index += 1
            waiting.insert(index, Range(offset, bytearray()))
        joined = waiting[index]
        is_new = joined.extend(offset, data, frames)
        while index + 1 < len(waiting) and waiting[index + 1].start <= joined.end:
            following = waiting.pop(index + 1)
            joined.extend(following.start, following.data, following.frames)
        return is_new

    def _release(self) -> None:
        """Deliver the first waiting range, if no hole is left before it."""
        if self.waiting and self.waiting[0].start == self.next:
            first = self.waiting.pop(0)
            self.append(bytes(first.data), first.frames)
