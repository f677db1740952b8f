"""Judges frames that carry a known stream's number, but do not continue it.

Most are repeats or latecomers, and are dropped. But a new stream may have the same number: a live one by
chance, which shows in its data, and any other because it starts with the same data. Strays are kept
until that is clear. When it stays unclear they are not delivered, but reported as a stream that broke off.
"""

from collections import deque

from ..modes import Run
from ..wire import LIVE
from .scanner import Skipped
from .stream import MEMORY_FRAMES, Likeness, Stream

_MAX_RUNS = 2 * MEMORY_FRAMES


class Strays:
    """Stray frames of one stream number, whose offsets rise."""

    def __init__(self, stream: Stream, first_offset: int, skipped_before: Skipped) -> None:
        self.stream, self.first_offset, self.skipped_before = stream, first_offset, skipped_before
        self.runs: deque[Run] = deque(maxlen=_MAX_RUNS)
        self.next = 0
        self._has_jump = False  # bytes are missing between them, and no unreadable wire explains that
        self._has_end = False
        self._data_frames = self._size = 0
        self._likeness = Likeness(0)

    def add_data(self, run: Run, offset: int, skipped: Skipped) -> None:
        self._has_jump |= offset > self.next and skipped is Skipped.NOTHING
        self.runs.append(run)
        self.next = offset + len(run.data)
        self._data_frames += run.frames if run.data else 0
        self._size += len(run.data)
        self._has_end |= not run.data
        self._likeness |= self.stream.compare(offset, run.data)

    def add_parity(self, run: Run, is_last: bool) -> None:
        self.runs.append(run)
        self._has_end |= is_last and self.stream.has_end_frame

    def claim(self, offset: int) -> bool:
        """Whether a frame that would suit the open stream may be one of these, if they are a restart's.

        It must not fill that stream's holes, or hide the break. Further ahead it leaves a gap, which is reported.
        """
        if self.first_offset or not self._may_be_copy:
            return False
        frontier = self.stream.frontier
        return self.next == offset < frontier or (self._is_after_break and offset <= frontier)

    def start_of_stream(self, is_open: bool) -> int | None:
        """The offset from which to follow these frames as a stream of their own, once they prove to be one.

        `is_open` says that their namesake is the stream being read, and has not ended.
        """
        if Likeness.CONFLICTS in self._likeness:
            return 0
        if not (is_open or self.stream.ended) and self.first_offset >= self.stream.next:
            # Another stream's frame cut in, and this stream goes on. One frame alone may just be late.
            return self.stream.next if self._data_frames + self._has_end >= 2 else None
        if not self._may_be_copy or not (self.first_offset == 0 or self._is_after_break):
            return None
        if is_open:  # senders, unlike links, break off and start again, or repeat more than can be checked
            restarted = self.first_offset == 0 and self._is_after_break and self._data_frames + self._has_end >= 2
            return 0 if restarted or (self._are_many and Likeness.FORGOTTEN in self._likeness) else None
        # The same file twice in a row is two streams.
        return 0 if self._are_many or (self._has_end and (not self._has_jump or self._are_most_of_it)) else None

    @property
    def are_doubtful(self) -> bool:
        """Whether they are more than a link is likely to repeat after the end of a stream."""
        from_the_start = self.first_offset == 0 and self._data_frames >= 2
        return self._may_be_copy and (from_the_start or self._are_most_of_it)

    @property
    def _is_after_break(self) -> bool:
        return self.skipped_before is not Skipped.NOTHING

    @property
    def _may_be_copy(self) -> bool:
        return not self.stream.number & LIVE and bool(self._likeness & (Likeness.REPEATS | Likeness.FORGOTTEN))

    @property
    def _are_many(self) -> bool:
        return self._data_frames > MEMORY_FRAMES or len(self.runs) == _MAX_RUNS

    @property
    def _are_most_of_it(self) -> bool:
        return self._data_frames >= 3 and 2 * self._size > self.stream.next
