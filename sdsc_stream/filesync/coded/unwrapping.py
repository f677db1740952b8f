"""Restores the high bits of the offsets of one stream's strands.

Offsets wrap at 1 MiB in compact mode, and at 64 GiB in the others. A decoder takes the offset nearest to the last, but
that needs the frames in order. Here a strand is placed by the first of these that applies:

1. It begins with the stream's first frame.
2. It begins where a placed strand ends, or ends where one begins.
3. The placed frames are all of one length, and only one place puts its frames on the same grid.
4. The copies are too short for it to lie a period away.
5. Its copy is in order, so it lies less than half a period behind the strand before.
"""

from collections import defaultdict
from itertools import pairwise

from .strands import Strand


def unwrap(strands: list[Strand], copy_sizes: list[int]) -> tuple[list[Strand], list[Strand]]:
    """Shift the strands, which come in the order of the wire. Return those that have a place, and the others."""
    if len(strands) == 1:
        return strands, []
    placer = _Placer(strands, copy_sizes)
    for strand in strands:
        placer.place_by_guess(strand)
    placed = [strand for strand in strands if strand in placer.placed]
    # Without its first frame, a stream's offsets are known only modulo the period.
    first = min(min([strand.start, *(each.group.start for each in strand.groups)]) for strand in placed)
    for strand in placed if first < 0 else ():
        strand.shift(-(first // strand.period) * strand.period)
    return placed, [strand for strand in strands if strand not in placer.placed]


def _has_first_frame(strand: Strand) -> bool:
    begins_its_copy = strand.previous is None and strand.is_rooted and strand.gap.size < strand.period
    return strand.is_append is not None or begins_its_copy


class _Placer:
    def __init__(self, strands: list[Strand], copy_sizes: list[int]) -> None:
        self.placed: set[Strand] = set()
        self._period, self._copy_sizes = strands[0].period, copy_sizes
        self._by_start: dict[int, list[Strand]] = defaultdict(list)  # modulo the period
        self._by_reach: dict[int, list[Strand]] = defaultdict(list)
        for strand in strands:
            self._by_start[strand.start % self._period].append(strand)
            self._by_reach[strand.reach % self._period].append(strand)
        self._before = {later: earlier for earlier, later in pairwise(strands) if earlier.copy == later.copy}
        self._disordered = {each.copy for each in self._before if self._jump_to(each) >= self._period // 2}
        self._frame_length = max(strand.frame_length for strand in strands)
        self._has_grid = self._frame_length > 0
        anchors = [strand for strand in strands if _has_first_frame(strand)]
        self._is_anchored = bool(anchors)
        self._origin = anchors[0] if anchors else max(strands, key=lambda strand: strand.data_size)
        self._grid_start = self._origin.extents[0].start if self._origin.extents else 0
        self._spread(anchors or [self._origin])

    def place_by_guess(self, strand: Strand) -> None:
        if strand not in self.placed and (start := self._guess(strand)) is not None:
            strand.shift(start - strand.start)
            self._spread([strand])

    def _jump_to(self, strand: Strand) -> int:
        return (strand.start - self._before[strand].reach) % self._period

    def _spread(self, strands: list[Strand]) -> None:
        """These have their place. So have all that touch them."""
        self.placed.update(strands)
        while strands:
            strand = strands.pop()
            self._has_grid = self._has_grid and self._is_on_grid(strand, 0)
            shifts = [(it, strand.reach - it.start) for it in self._by_start.pop(strand.reach % self._period, ())]
            shifts += [(it, strand.start - it.reach) for it in self._by_reach.pop(strand.start % self._period, ())]
            for other, shift in shifts:
                if other not in self.placed:
                    other.shift(shift)
                    self.placed.add(other)
                    strands.append(other)

    def _is_on_grid(self, strand: Strand, shift: int) -> bool:
        edges = [edge for extent in strand.extents for edge in (extent.start, extent.end) if edge != strand.size]
        return all((edge + shift - self._grid_start) % self._frame_length == 0 for edge in edges)

    def _guess(self, strand: Strand) -> int | None:
        """Where the strand starts, by rules 3 to 5."""
        period, longest = self._period, max(self._copy_sizes)
        if self._has_grid and strand.extents and (periods := sum(self._copy_sizes) // period):
            shifts = range(0 if self._is_anchored else -periods * period, (periods + 1) * period, period)
            fitting = [shift for shift in shifts if self._is_on_grid(strand, shift)]
            if len(fitting) == 1:
                return strand.start + fitting[0]
        if self._is_anchored and longest < period:
            return strand.start
        if longest < period // 2:
            return self._origin.start + (strand.start - self._origin.start + period // 2) % period - period // 2
        before = self._before.get(strand)
        if before in self.placed and strand.copy not in self._disordered and strand.gap.size < period // 2:
            return self._before[strand].reach + self._jump_to(strand)
        return None
