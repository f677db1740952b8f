"""Corrects the failed frames of a parity group, column by column. Twin: correction.c.

`beam_search` first finds where each frame has slipped. This module then reads the frames at those drifts, and
decodes every column. A column with too many wrong rows gets further chances, in which the rows that are likely to
be wrong are erased, since an erased row takes one check where a wrong one takes two. What stays wrong is left to
the frames' own labels. Nothing here is trusted: each frame's CRC judges the result.
"""

from collections import Counter

from ..reed_solomon.decoding import common_rows, error_in, wrong_rows
from .beam_search import Move, likeliest_moves
from .column_grid import Grid, Segment

# How much the drifts alone make us doubt a segment's byte, from least to most.
_SOUND, _AT_SLIP, _IN_HOLE = range(3)
_LONGEST_SLIP = 2  # bytes; a larger loss is a hole
# A row is in a burst beside a stretch of failed columns if it is wrong in so many of so many columns there.
_BURST_VOTES, _BURST_WINDOW = 3, 6
# The search for flipped bits is for a failed column among few rows. With many, it would find chance solutions.
_MAX_FLIP_ROWS, _MAX_FLIP_SEARCHES = 24, 16
# How many checks must be left over to confirm a correction. Rows that were fitted to the syndromes need one.
_NO_SPARE_CHECK, _ONE_SPARE_CHECK = 0, 1

Fields = tuple[int, int, int, int, int, int, int, int, bytes]  # those of a Segment
Tally = tuple[int, ...]  # a segment's last drift, insertions, deletions and substitutions
_DRIFT, _INSERTIONS, _DELETIONS, _SUBSTITUTIONS = range(4)  # their places in it


class _Correction:
    def __init__(self, grid: Grid, moves: list[tuple[int, Move]]) -> None:
        self.grid = grid
        self.plain = [bytearray(segment.count) for segment in grid.segments]
        self.doubts = [bytearray(segment.count) for segment in grid.segments]
        self.tallies = [[0, 0, 0, 0] for _ in grid.segments]
        self.syndromes: list[int] = []
        self.wrong: list[list[int] | None] = []
        self.flip_searches = 0
        self._read(moves)

    def _read(self, moves: list[tuple[int, Move]]) -> None:
        grid, pending = self.grid, moves[::-1]
        for index, segment in enumerate(grid.segments):
            self._doubt(index, 0, segment.hole_end, _IN_HOLE)
        for column in range(grid.width):
            while pending and pending[-1][0] == column:
                self._move(*pending.pop())
            readable, unreadable = grid.rows_at(column)
            packed = grid.known[column]
            for index in readable.values():
                value = grid.value(index, column, self.tallies[index][_DRIFT])
                self.plain[index][column - grid.segments[index].column] = value
                packed ^= grid.tables[index][value]
            self.syndromes.append(packed)
            self.wrong.append(wrong_rows(packed, grid.checks, list(unreadable), readable))

    def _move(self, column: int, move: Move) -> None:
        tally = self.tallies[move.index]
        gained = move.drift - tally[_DRIFT]
        lost = -(gained * self.grid.symbol_bits(move.index) // 8)  # in bytes, rounded up
        if move.hole:
            self._doubt(move.index, column, column + move.hole, _IN_HOLE)
        else:  # the search sees a slip late, so the bytes just before it are in doubt
            self._doubt(move.index, column - max(lost, 1), column, _IN_HOLE if lost > _LONGEST_SLIP else _AT_SLIP)
        tally[_INSERTIONS if gained > 0 else _DELETIONS] += abs(gained)
        tally[_DRIFT] = move.drift

    def _doubt(self, index: int, start: int, end: int, doubt: int) -> None:
        segment = self.grid.segments[index]
        for at in range(max(start - segment.column, 0), min(end - segment.column, segment.count)):
            self.doubts[index][at] = doubt

    def run(self) -> None:
        column = 0
        while column < self.grid.width:
            if self.wrong[column] is not None:
                if not self._fix_erasing(column, self._doubted(column, _IN_HOLE), _NO_SPARE_CHECK):
                    self._fix(column, [], _NO_SPARE_CHECK)
                column += 1
                continue
            end = self._end_of_failures(column)
            self._fix_failures(column, end)
            column = end

    def _end_of_failures(self, column: int) -> int:
        """A lone column that decodes between two that do not may well do so by chance."""
        while None in self.wrong[column : column + 2]:
            column += 1
        return column

    def _fix_failures(self, start: int, end: int) -> None:
        """Correct a stretch of columns that have too many wrong rows, with the likeliest rows erased first."""
        grid = self.grid
        in_bursts = self._in_bursts(max(start - _BURST_WINDOW, 0), start) | self._in_bursts(end, end + _BURST_WINDOW)
        common: list[int] = []
        for column in range(start, end):
            readable, unreadable = grid.rows_at(column)
            if self._fix_erasing(column, self._doubted(column, _IN_HOLE), _NO_SPARE_CHECK):
                continue
            if self._fix_erasing(column, [row for row in common if row in readable], _ONE_SPARE_CHECK):
                continue
            if column + grid.checks <= end and len(unreadable) < grid.checks:
                window = self.syndromes[column : column + grid.checks]
                found = common_rows(window, grid.checks, list(unreadable), readable)
                if self._fix_erasing(column, found, _ONE_SPARE_CHECK):
                    common = found
                    continue
            if self._fix_erasing(column, [row for row in readable if row in in_bursts], _NO_SPARE_CHECK):
                continue
            if not (self._fix(column, [], _NO_SPARE_CHECK) or self._fix_flips(column, in_bursts)):
                self._fix_erasing(column, self._doubted(column, _AT_SLIP), _NO_SPARE_CHECK)

    def _fix_flips(self, column: int, in_bursts: set[int]) -> bool:
        """In bit mode most wrong bytes have one wrong bit. Find a flip that leaves only errors of that kind."""
        grid = self.grid
        readable, unreadable = grid.rows_at(column)
        can_locate_a_row = grid.checks - len(unreadable) >= 2
        if len(readable) > _MAX_FLIP_ROWS or not can_locate_a_row or self.flip_searches >= _MAX_FLIP_SEARCHES:
            return False
        self.flip_searches += 1
        for row, index in readable.items():
            for flip in (1 << bit for bit in range(8) if grid.symbol_bits(index) == 1):
                packed = self.syndromes[column] ^ grid.tables[index][flip]
                wrong = wrong_rows(packed, grid.checks, list(unreadable), readable)
                if wrong is None or row in wrong:
                    continue
                faulty = [*unreadable, *wrong]
                errors = [
                    error_in(packed, faulty, other, grid.multipliers[readable[other]])
                    for other in wrong
                    if other not in in_bursts
                ]
                if all(error.bit_count() == 1 for error in errors):
                    self._correct(column, [*faulty, row])
                    return True
        return False

    def _in_bursts(self, start: int, end: int) -> set[int]:
        votes = Counter(row for wrong in self.wrong[start:end] for row in wrong or [])
        return {row for row, count in votes.items() if count >= _BURST_VOTES}

    def _doubted(self, column: int, least: int) -> list[int]:
        if not self.syndromes[column]:
            return []
        readable = self.grid.rows_at(column)[0].items()
        return [row for row, i in readable if self.doubts[i][column - self.grid.segments[i].column] >= least]

    def _fix_erasing(self, column: int, suspects: list[int], spare_checks: int) -> bool:
        return bool(suspects) and self._fix(column, suspects, spare_checks)

    def _fix(self, column: int, suspects: list[int], spare_checks: int) -> bool:
        """Correct a column with the suspects erased, if that succeeds and leaves so many checks to confirm it."""
        grid, packed = self.grid, self.syndromes[column]
        readable, unreadable = grid.rows_at(column)
        erased = [*unreadable, *suspects]
        wrong = wrong_rows(packed, grid.checks, erased, readable) if suspects else self.wrong[column]
        if wrong is None or len(erased) + 2 * len(wrong) + spare_checks > grid.checks:
            return False
        self._correct(column, erased + wrong)
        return True

    def _correct(self, column: int, faulty: list[int]) -> None:
        grid, packed = self.grid, self.syndromes[column]
        readable, unreadable = grid.rows_at(column)
        for row in faulty:
            index = readable[row] if row in readable else unreadable[row]
            at = column - grid.segments[index].column
            error = error_in(packed, faulty, row, grid.multipliers[index])
            self.plain[index][at] ^= error
            if row in readable and self.doubts[index][at] == _SOUND:
                self.tallies[index][_SUBSTITUTIONS] += error.bit_count() if grid.symbol_bits(index) == 1 else error != 0


def correct_columns(
    wire: bytes, known: bytes, code: bytes, checks: int, width: int, segments: list[Fields], budget: int
) -> list[tuple[bytes, Tally]]:
    """For each segment, its likeliest bytes without their whitening, and what it took to get them.

    `known` has the group's rows of `width` bytes, shards included, with zeros where the segments lie. `code` has
    a locator and a multiplier for each row. No two segments overlap, and no two rows have one locator.
    """
    grid = Grid(wire, known, code, checks, width, [Segment(*segment) for segment in segments])
    correction = _Correction(grid, likeliest_moves(grid, budget))
    correction.run()
    return list(zip(map(bytes, correction.plain), map(tuple, correction.tallies), strict=True))
