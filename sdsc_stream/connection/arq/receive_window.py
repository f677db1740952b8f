"""The peer's stream: bytes that are ready to be read, and those that wait behind a hole.

Nothing is ever given up here. Parity fills the holes that it can, and the rest stay until their bytes come again.
Memory is bounded by `WINDOW`: the peer is told how much room there is, and what lies beyond it is dropped.
"""

from bisect import bisect_left, bisect_right

from ...codes.erasure import MAX_ROWS
from ...framing.events import Stats
from ...framing.parity import Group, Piece
from ...modes import Mode, Run
from ...wire import PARITY, nearest_offset, split_address

WINDOW = 2 << 20  # bytes that may be unread; enough for 500 kB/s with 2 s of delay each way
_MAX_RANGES = 2048  # that wait behind holes
_USUAL_WIDTH, _MAX_WIDTH = 1024, 1 << 16  # of a payload: what is assumed at first, and what no frame exceeds


def reach_of(mode: Mode) -> int:
    """How far a sender may run ahead of what is acknowledged, so that a short offset has only one meaning."""
    distinct_offsets = 1 << mode.offset_bits
    return min(distinct_offsets // 8, WINDOW)


class ReceiveWindow:
    def __init__(self, stats: Stats) -> None:
        self.next = 0  # everything before this has arrived
        self.arrivals = 0  # grows whenever something new has come
        self._stats = stats
        self._size: int | None = None  # of the stream, once its end frame has come
        self._ready = bytearray()  # one buffer, so that short frames cost no more memory than their bytes
        self._starts: list[int] = []  # of the waiting ranges, in order; no two touch
        self._waiting: list[bytearray] = []
        self._recent = bytearray()  # what came just before `next`, for parity to work on
        self._width = _USUAL_WIDTH  # the longest payload so far
        self._group: Group | None = None

    @property
    def unread(self) -> int:
        return len(self._ready)

    @property
    def has_ended(self) -> bool:
        return self.next == self._size

    @property
    def has_holes(self) -> bool:
        return bool(self._starts) or (self._size is not None and not self.has_ended)

    @property
    def received(self) -> int:
        """The position that a status reports, where the end counts as a byte."""
        return self.next + self.has_ended

    @property
    def room(self) -> int:
        return WINDOW - self.unread

    def ranges(self) -> tuple[tuple[int, int], ...]:
        """Behind `next`, how many bytes are missing and then how many are here, in turn."""
        spans = [(start, start + len(data)) for start, data in zip(self._starts, self._waiting, strict=True)]
        if self._size is not None and not self.has_ended:
            spans.append((self._size, self._size + 1))
        ends = [self.next, *(end for _, end in spans)]
        return tuple((start - before, end - start) for (start, end), before in zip(spans, ends, strict=False))

    def read(self, size: int) -> bytes:
        """Up to `size` bytes, or all that are ready if that is negative."""
        data = bytes(self._ready if size < 0 or size >= self.unread else self._ready[:size])
        del self._ready[: len(data)]
        return data

    def accept(self, run: Run, mode: Mode) -> None:
        kind, _, wrapped = split_address(run.address)
        offset = nearest_offset(wrapped, self.next, mode.offset_bits)
        if offset > self.next + reach_of(mode):
            return  # an old frame, whose offset has wrapped
        if kind == PARITY:
            self._add_parity(offset, run.data)
        elif run.data:
            self._width = max(self._width, min(len(run.data) // run.frames, _MAX_WIDTH))
            self._add(offset, run.data)
        elif self._size is None and self._frontier <= offset <= self.next + self.room:  # a credible end frame
            self._size = offset
            self.arrivals += 1
        if self._group:
            self._rebuild(self._group)

    @property
    def _frontier(self) -> int:
        """The end of the furthest data that has arrived."""
        return self._starts[-1] + len(self._waiting[-1]) if self._starts else self.next

    def _add_parity(self, start: int, payload: bytes) -> None:
        group = Group.parse(start, payload)
        if group and group == self._group:
            self._group.shards |= group.shards
        elif group and self.next < group.end <= self.next + self.room:
            self._group = group

    def _rebuild(self, group: Group) -> None:
        """A resent frame may leave few enough holes for the last group's parity, so this is tried after each."""
        if group.end <= self.next:
            self._group = None
            return
        delivered = self.next - group.start  # of this group's data
        recent = self._recent[-delivered:] if delivered > 0 else b""
        known: list[Piece] = [(self.next - len(recent), bytes(recent), 0)]
        for index in range(max(bisect_right(self._starts, group.start) - 1, 0), bisect_left(self._starts, group.end)):
            skip = max(group.start - self._starts[index], 0)
            known.append((self._starts[index] + skip, bytes(self._waiting[index][skip : skip + group.size]), 0))
        for offset, data, frames in group.rebuild(known):
            self._add(offset, data)
            self._stats.rebuilt += frames
            self._group = None

    def _add(self, offset: int, data: bytes) -> None:
        limit = self.next + self.room if self._size is None else self._size
        start, end = max(offset, self.next), min(offset + len(data), limit)
        if start >= end:
            return
        data = data[start - offset : end - offset]
        if start == self.next and not self._starts:
            self._deliver(data)
            return
        self._keep(start, data)
        if self._starts and self._starts[0] == self.next:
            del self._starts[0]
            self._deliver(bytes(self._waiting.pop(0)))

    def _keep(self, start: int, data: bytes) -> None:
        """Join the data with the waiting ranges that it touches."""
        starts, waiting = self._starts, self._waiting
        index = bisect_right(starts, start) - 1
        if index < 0 or starts[index] + len(waiting[index]) < start:  # it continues no range, and so begins one
            if len(starts) >= _MAX_RANGES and start > self.next:
                return
            index += 1
            starts.insert(index, start)
            waiting.insert(index, bytearray())
        joined = waiting[index]
        if fresh := data[starts[index] + len(joined) - start :]:
            joined += fresh
            self.arrivals += 1
        while index + 1 < len(starts) and starts[index + 1] <= starts[index] + len(joined):
            overlap = starts[index] + len(joined) - starts.pop(index + 1)
            joined += waiting.pop(index + 1)[overlap:]

    def _deliver(self, data: bytes) -> None:
        self._ready += data
        self.next += len(data)
        self.arrivals += 1
        self._recent += data
        del self._recent[: -MAX_ROWS * self._width]
