"""Counts the bytes of the files that are to be updated, for a `progress` callback."""

from .result import OnProgress


class Meter:
    def __init__(self, progress: OnProgress | None, total: int) -> None:
        self._progress, self._done, self._total = progress, 0, total
        self.advance(0)

    def advance(self, count: int) -> None:
        self._done += count
        if self._progress:
            self._progress(self._done, self._total)
