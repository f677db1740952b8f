"""Judges frames that carry a known stream's number, but do not continue it.

Most are repeats or latecomers, and are dropped. But a new stream may have the same number: by chance,
or because it is not live and starts with the same data. Strays are kept until that is clear.
"""

from collections import deque

from ..kernels.layout import LIVE
from ..modes import Run
from .stream import MEMORY_FRAMES, Likeness, Stream

_REPEATED_TAIL = 8  # a link may repeat this many last frames, and the end frame


class Strays:
    """Stray frames of one stream number, whose offsets rise."""

    def __init__(self, stream: Stream, first_offset: int) -> None:
        self.stream = stream
        self.runs: deque[Run] = deque(maxlen=2 * MEMORY_FRAMES)
        self.next = self._first_offset = first_offset
        self._data_frames = self._size = 0
        self._has_end = False
        self._likeness = Likeness(0)

    @property
    def look_like_a_start(self) -> bool:
        """Whether to report a stream that broke off, if nothing follows. They are too doubtful to deliver."""
        return self._may_be_copy and self._first_offset == 0 and self._data_frames >= 2

    @property
    def _may_be_copy(self) -> bool:
        repeats = Likeness.REPEATS in self._likeness and not self.stream.number & LIVE
        return repeats or Likeness.FORGOTTEN in self._likeness

    def add(self, run: Run, offset: int) -> None:
        """Take data frames, or an end frame."""
        self.runs.append(run)
        self.next = offset + len(run.data)
        self._data_frames += run.frames if run.data else 0
        self._size += len(run.data)
        self._has_end |= not run.data
        self._likeness |= self.stream.compare(offset, run.data)

    def start_of_stream(self, is_open: bool) -> int | None:
        """The offset from which to follow these frames as a stream of their own, once they prove to be one.

        `is_open` says that their namesake is the stream being read, and has not ended.
        """
        if Likeness.CONFLICTS in self._likeness:
            return 0
        if Likeness.FORGOTTEN in self._likeness and self._data_frames > MEMORY_FRAMES:
            return 0  # links do not repeat this much, but senders do
        if is_open:
            return None
        if not self.stream.ended and self._first_offset >= self.stream.next:
            # Another stream's frame cut in, and this stream goes on. One frame alone may just be late.
            return self.stream.next if self._data_frames + self._has_end >= 2 else None
        # The same file twice in a row is two streams. A repeat of a few frames is not.
        most_of_it = 2 * self._size > self.next and (self._first_offset == 0 or self._data_frames >= 2)
        is_copy = self._may_be_copy and self._has_end and (most_of_it or self._data_frames > _REPEATED_TAIL)
        return 0 if is_copy else None
