"""The part of decoding that knows no streams: from the wire to good frames, repaired as far as they can be."""

from collections.abc import Callable, Collection

from ..escaping import Unescaper
from ..modes import Run
from .events import Stats
from .salvage.watcher import Watcher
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
        self.watcher = Watcher(self.scanner, accept, stats, observer, on_bus)
        self._unescaper = Unescaper(escape) if escape else None

    def feed(self, data: bytes, bits: int) -> None:
        """Take the first so many bits of the data."""
        if self._unescaper:
            if bits % 8:
                raise ValueError("escape works on whole bytes, so the bits must come in multiples of 8")
            data = self._unescaper.feed(data)
            bits = 8 * len(data)
        scanner, watcher = self.scanner, self.watcher
        is_simple = scanner.is_clean and not (watcher.has_damage or bits % 8) and scanner.keep_from is None
        if not is_simple:
            scanner.append(data, bits)
        elif len(data) >= _LARGE_PIECE:
            scanner.append(data[:_FIRST_PART], 8 * _FIRST_PART)
            self._scan()
            scanner.adopt(data, _FIRST_PART)
        else:
            if run := scanner.read_cleanly(data):
                watcher.take_run(run, NOTHING)
            if scanner.is_clean:
                return
        self._scan()

    def catch_up(self) -> None:
        """The wire has stopped. If that was inside a frame, the short cut may have put off a full search."""
        self.scanner.is_clean = False
        self._scan()

    def finish(self) -> Unreadable:
        """The wire is over. Return what followed its last frame."""
        if self._unescaper and (rest := self._unescaper.finish()):
            self.scanner.append(rest, 8 * len(rest))
        self.catch_up()
        return self.watcher.finish()

    def _scan(self) -> None:
        scanner, watcher = self.scanner, self.watcher
        while run := scanner.next_run():
            if isinstance(run, Run):
                watcher.take_run(run, scanner.skipped)
            else:
                watcher.take_wreck(run)
        if watcher.has_damage or scanner.keep_from is not None:
            watcher.pause()
