"""The part of decoding that knows no streams: from the wire to good frames, repaired as far as they can be."""

from collections.abc import Callable, Collection

from ..line.escaping import Unescaper
from ..modes import Run
from .events import Stats
from .group_repair.tracker import GroupTracker
from .scanner import Scanner, Sighting
from .unreadable import NOTHING, Unreadable

_LARGE_PIECE = 1 << 17  # bytes; joining so much to the rest of the last piece costs more than a further call
_FIRST_PART = 1 << 12


class FrameReader:
    """`accept` gets each run of good frames, and the unreadable wire before it."""

    def __init__(
        self,
        stats: Stats,
        accept: Callable[[Run, Unreadable], None],
        escape: Collection[int],
        observer: Callable[[Sighting], None] | None = None,
        on_bus: bool = False,
    ) -> None:
        self.scanner = Scanner(stats, observer)
        self.tracker = GroupTracker(self.scanner, accept, stats, observer, on_bus)
        self._unescaper = Unescaper(escape) if escape else None

    @property
    def is_clean(self) -> bool:
        """Whether the wire ends at or inside the byte-mode frame that is due, and no damage is open."""
        scanner = self.scanner
        return scanner.is_clean and scanner.keep_from is None and not (self._unescaper or self.tracker.is_busy)

    def feed(self, data: bytes, bits: int) -> None:
        """Take the first so many bits of the data."""
        if self._unescaper:
            if bits % 8:
                raise ValueError("escape works on whole bytes, so the bits must come in multiples of 8")
            data = self._unescaper.feed(data)
            bits = 8 * len(data)
        scanner, tracker = self.scanner, self.tracker
        is_simple = not (tracker.has_damage or bits % 8) and scanner.keep_from is None
        if is_simple and len(data) >= _LARGE_PIECE and scanner.received_bits:  # a first piece is joined to nothing
            self._take_large(data)
            self._scan()
        elif is_simple and scanner.is_clean:
            self.feed_cleanly(data)
        else:
            scanner.append(data, bits)
            self._scan()

    def feed_cleanly(self, data: bytes) -> None:
        """Take whole bytes in one piece, while the scanner is clean and no damage is open."""
        if run := self.scanner.read_cleanly(data):
            self.tracker.take_run(run, NOTHING)
        if not self.scanner.is_clean:
            self._scan()

    def search_all(self) -> None:
        """The wire has stopped. If that was inside a frame, the short cut may have put off a full search."""
        self.scanner.is_clean = False
        self._scan()

    def finish(self) -> Unreadable:
        """The wire is over. Return what followed its last frame."""
        if self._unescaper and (rest := self._unescaper.finish()):
            self.scanner.append(rest, 8 * len(rest))
        self.search_all()
        return self.tracker.finish()

    def _take_large(self, data: bytes) -> None:
        """Join only the piece's first part to the old wire. Once that is read, the rest can stay where it is."""
        scanner, tracker = self.scanner, self.tracker
        scanner.append(data[:_FIRST_PART], 8 * _FIRST_PART)
        while not scanner.lies_within_last(_FIRST_PART) and self._pass_on_next():
            pass
        tracker.pause()
        scanner.adopt(data, _FIRST_PART)

    def _scan(self) -> None:
        while self._pass_on_next():
            pass
        self.tracker.pause()

    def _pass_on_next(self) -> bool:
        """Give the tracker the next run or wreck, if there is one."""
        found = self.scanner.next_run()
        if isinstance(found, Run):
            self.tracker.take_run(found, self.scanner.skipped)
        elif found:
            self.tracker.take_wreck(found)
        return found is not None
