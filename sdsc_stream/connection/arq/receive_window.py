"""The receive window: the peer's bytes that are ready to be read, and those that wait behind a hole.

Nothing is ever given up here. Parity fills the holes that it can, and the rest stay until their bytes come again.
Memory is bounded by `WINDOW`: the peer is told how much room there is, and what lies beyond it is dropped.
"""

from ...framing.events import Stats
from ...framing.parity import Group
from ...framing.reassembly import Reassembly
from ...modes import Mode, Run
from ...wire import PARITY, nearest_offset, split_address

WINDOW = 2 << 20  # bytes that may be unread; enough for 500 kB/s with 2 s of delay each way


def reach_of(mode: Mode) -> int:
    """How far a sender may run ahead of what is acknowledged, so that a short offset has only one meaning."""
    distinct_offsets = 1 << mode.offset_bits
    return min(distinct_offsets // 8, WINDOW)


class ReceiveWindow:
    def __init__(self, stats: Stats) -> None:
        self.arrivals = 0  # grows whenever something new has come
        self._size: int | None = None  # of the stream, once its end frame has come
        self._ready = bytearray()  # one buffer, so that short frames cost no more memory than their bytes
        self._buffer = Reassembly(self._ready.extend, stats)

    @property
    def next(self) -> int:
        """Everything before this offset has arrived."""
        return self._buffer.next

    @property
    def unread(self) -> int:
        return len(self._ready)

    @property
    def has_ended(self) -> bool:
        return self._buffer.next == self._size

    @property
    def has_holes(self) -> bool:
        return bool(self._buffer.waiting) or (self._size is not None and not self.has_ended)

    @property
    def received(self) -> int:
        """The position that is acknowledged. The stream's end counts as a byte."""
        return self.next + self.has_ended

    @property
    def room(self) -> int:
        return WINDOW - self.unread

    def ranges(self) -> tuple[tuple[int, int], ...]:
        """The selective acknowledgement: behind `next`, so many bytes are missing and then so many here, in turn."""
        spans = [(each.start, each.end) for each in self._buffer.waiting]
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
        buffer = self._buffer
        kind, _, wrapped = split_address(run.address)
        offset = nearest_offset(wrapped, buffer.next, mode.offset_bits)
        if offset > buffer.next + reach_of(mode):
            return  # an old frame, whose offset has wrapped
        limit = buffer.next + self.room if self._size is None else self._size
        if kind == PARITY:
            if (group := Group.parse(offset, run.data)) and buffer.next < group.end <= limit:
                buffer.add_shard(group)
        elif run.data:
            self.arrivals += buffer.add(offset, run.data[: max(limit - offset, 0)], run.frames)
        elif self._size is None and buffer.frontier <= offset <= limit:  # a credible end frame
            self._size = limit = offset
            self.arrivals += 1
        # A resent frame may leave few enough holes for the last group's parity, so this is tried after every frame.
        if buffer.group and buffer.group.end <= limit and not run.defers_rebuild:
            self.arrivals += len(buffer.rebuild())
