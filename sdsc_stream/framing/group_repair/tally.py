"""Counts the frames that their groups have repaired, and takes them out of the wire that counts as unreadable.

The scanner calls all the wire between two good frames unreadable. A frame that is repaired there may be reported
before or after that stretch ends. So the stretches are kept for as long as a repair can reach them, and each repaired
frame is cut out of them. As for the scanner, a piece that is shorter than a tag is only a slip, and does not count.
"""

from collections.abc import Callable

from ...modes import Mode
from ...wire import GUARDED, KIND_SHIFT, TAG_BITS
from ..events import Stats
from ..scanner import Sighting
from .repair import RepairedFrame


def unreadable_size(start: int, end: int) -> int:
    """How many bytes count as unreadable, if nothing can be read between these bits of the wire."""
    return (end - start) // 8 if end - start >= TAG_BITS else 0


def _count_frame(stats: Stats, frame: RepairedFrame) -> None:
    if frame.edits is None:
        if frame.run.address >> KIND_SHIFT == GUARDED:  # only data frames count as rebuilt
            stats.rebuilt += 1
        return
    insertions, deletions, substitutions = frame.edits
    stats.frames += 1
    stats.repaired += 1
    stats.repaired_in_groups += 1
    stats.insertions += insertions
    stats.deletions += deletions
    stats.substitutions += substitutions


class Tally:
    """Positions count bits of the whole wire."""

    def __init__(self, stats: Stats, observer: Callable[[Sighting], None] | None) -> None:
        self.read_until = 0  # the end of the furthest frame that has been read or repaired
        self._stats, self._observer = stats, observer
        self._stretches: list[tuple[int, int]] = []  # unreadable so far, in order

    def note_read(self, start: int, end: int, scanners_count: int) -> None:
        """The scanner has read from `start` to `end`, and has counted so many bytes before that as unreadable."""
        self._stats.unreadable_bytes -= scanners_count
        self._advance(start, end)

    def note_repaired(self, frame: RepairedFrame, mode: Mode) -> None:
        _count_frame(self._stats, frame)
        if frame.edits is None:
            return  # it was rebuilt, so its wire stays unreadable
        run = frame.run
        self._cut_out(run.start, run.end)
        self._advance(run.start, run.end)
        if self._observer:
            self._observer(Sighting(mode, run, run.start, run.end, frame.edits, is_repaired_in_group=True))

    def forget_before(self, position: int) -> None:
        """No frame will be repaired before this position any more."""
        while self._stretches and self._stretches[0][1] <= position:
            del self._stretches[0]

    def _advance(self, start: int, end: int) -> None:
        if size := unreadable_size(self.read_until, start):
            self._stretches.append((self.read_until, start))
            self._stats.unreadable_bytes += size
        self.read_until = max(self.read_until, end)

    def _cut_out(self, start: int, end: int) -> None:
        for index in reversed(range(len(self._stretches))):
            first, last = self._stretches[index]
            if last <= start:
                break
            if first < end:
                pieces = [piece for piece in ((first, start), (end, last)) if unreadable_size(*piece)]
                self._stretches[index : index + 1] = pieces
                self._stats.unreadable_bytes += sum(unreadable_size(*piece) for piece in pieces)
                self._stats.unreadable_bytes -= unreadable_size(first, last)
