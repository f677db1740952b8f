"""The part of decoding that knows no streams: from the wire to good frames, repaired as far as they can be."""

from collections.abc import Callable, Collection

from ..escaping import Unescaper
from ..modes import Run
from .events import Stats
from .salvage.watcher import Watcher
from .scanner import Scanner, Sighting
from .unreadable import Unreadable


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
        self._scan(data, bits)

    def finish(self) -> Unreadable:
        """The wire is over. Return what followed its last frame."""
        if self._unescaper and (rest := self._unescaper.finish()):
            self._scan(rest, 8 * len(rest))
        return self.watcher.finish()

    def _scan(self, data: bytes, bits: int) -> None:
        scanner, watcher = self.scanner, self.watcher
        scanner.append(data, bits)
        while run := scanner.next_run():
            if isinstance(run, Run):
                watcher.take_run(run, scanner.skipped)
            else:
                watcher.take_wreck(run)
        if watcher.has_damage or scanner.keep_from is not None:
            watcher.pause()
