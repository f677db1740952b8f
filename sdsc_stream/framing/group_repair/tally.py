"""Counts the frames that their groups have repaired, and the wire in which no frame could be read.

Wire is *unreadable* if it belongs neither to a good frame nor to a repaired one. A stretch between two good frames
counts from when the second is read. But a group is repaired only at its end, so each stretch is kept for as long as
a repair can reach it, and shrinks by the frames that are repaired in it. A piece that is shorter than a tag is only a
slip, and does not count.
"""

from collections.abc import Callable

from ...modes import Mode, Run
from ...wire import TAG_BITS
from ..events import Sighting, Stats, count_repairs


def unreadable_size(start: int, end: int) -> int:
    """How many bytes count as unreadable, if nothing can be read between these bits of the wire."""
    return (end - start) // 8 if end - start >= TAG_BITS else 0


class Tally:
    """Positions count bits of the whole wire. `edge` is where the last good frame ended."""

    def __init__(self, stats: Stats, observer: Callable[[Sighting], None] | None) -> None:
        self._stats, self._observer = stats, observer
        self._stretches: list[tuple[int, int]] = []  # unreadable so far, in order
        self._repaired_until = 0

    def note_unreadable(self, edge: int, end: int) -> None:
        """Nothing could be read from the edge up to this position, but for the frames that were repaired there."""
        start = max(edge, self._repaired_until)
        if size := unreadable_size(start, end):
            self._stretches.append((start, end))
            self._stats.unreadable_bytes += size

    def note_repaired(self, run: Run, mode: Mode, edge: int) -> None:
        stats = self._stats
        if run.repairs is None:  # it was computed from parity, and its wire stays unreadable
            stats.rebuilt += 1
            if self._observer:
                self._observer(Sighting(mode, run, run.start, run.end, (0, 0, 0), True, is_rebuilt=True))
            return
        edits = run.repairs[1:]
        stats.frames += 1
        stats.repaired_in_groups += 1
        count_repairs(stats, 1, edits)
        self._cut_out(run.start, run.end)
        self.note_unreadable(edge, run.start)
        self._repaired_until = max(self._repaired_until, run.end)
        if self._observer:
            self._observer(Sighting(mode, run, run.start, run.end, edits, is_repaired_in_group=True))

    def forget_before(self, position: int) -> None:
        """No frame will be repaired before this position any more."""
        while self._stretches and self._stretches[0][1] <= position:
            del self._stretches[0]

    def _cut_out(self, start: int, end: int) -> None:
        for index in reversed(range(len(self._stretches))):
            first, last = self._stretches[index]
            if last <= start:
                break
            if first < end:
                pieces = [piece for piece in ((first, start), (end, last)) if unreadable_size(*piece)]
                self._stretches[index : index + 1] = pieces
                left = sum(unreadable_size(*piece) for piece in pieces)
                self._stats.unreadable_bytes += left - unreadable_size(first, last)
