"""The part of decoding that knows no streams: from the wire to good frames, repaired as far as they can be.

Each piece of input is unescaped and added to the buffer. The scanner then reads the frames that it completes, and
passes them through the group tracker. Where the input is cut into pieces has no effect on the frames that come out.
"""

from collections.abc import Callable, Collection

from ..line.escaping import Unescaper
from ..modes import Run
from .buffer import WireBuffer
from .events import Stats
from .group_repair.tracker import GroupTracker
from .scanner import Scanner, Sighting
from .unreadable import Unreadable


class FrameReader:
    """`accept` gets each run of good frames, and the unreadable wire before it. Positions count bits."""

    def __init__(
        self,
        stats: Stats,
        accept: Callable[[Run, Unreadable], None],
        escape: Collection[int],
        observer: Callable[[Sighting], None] | None = None,
        on_bus: bool = False,
    ) -> None:
        self._buffer = WireBuffer()
        self._tracker = GroupTracker(self._buffer, accept, stats, observer, on_bus)
        self.scanner = Scanner(self._buffer, self._tracker, stats, observer)
        self._unescaper = Unescaper(escape) if escape else None
        # Takes the first so many bits of the data. Any others must be zero.
        self.feed: Callable[[bytes, int], None] = self._feed_escaped if escape else self.scanner.feed

    @property
    def received_bits(self) -> int:
        return self._buffer.received_bits

    @property
    def settled_bits(self) -> int:
        """No frame that lies before this will be repaired any more."""
        return self._tracker.settled_until

    @property
    def is_holding(self) -> bool:
        """Whether a damaged group waits for more parity frames, and may be repaired without them."""
        return self._tracker.has_damage and self._tracker.has_seen_parity(self.scanner.undecided_frames())

    def idle(self) -> None:
        """The link is quiet. If its last frame is the last of a damaged group, repair that group now."""
        self.scanner.feed(b"", 0, is_quiet=True)
        if self._tracker.has_damage:
            self._tracker.idle(self.scanner.undecided_frames())

    def give_up(self) -> None:
        """No more is coming for now: repair what can be repaired from the frames so far."""
        self.scanner.feed(b"", 0, is_quiet=True)
        self._tracker.give_up(self.scanner.undecided_frames())

    def finish(self) -> Unreadable:
        """The wire is over. Return what followed its last frame."""
        if self._unescaper and (rest := self._unescaper.finish()):
            self.scanner.feed(rest, 8 * len(rest))
        self.give_up()
        return self._tracker.finish(self.scanner.finish(), self.scanner.mode)

    def _feed_escaped(self, data: bytes, bits: int) -> None:
        assert self._unescaper
        if bits % 8:
            raise ValueError("escape works on whole bytes, so the bits must come in multiples of 8")
        data = self._unescaper.feed(data)
        self.scanner.feed(data, 8 * len(data))
