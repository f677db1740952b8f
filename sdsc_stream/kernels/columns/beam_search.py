"""A beam search for the drift of a group's failed frames, from column to column.

A frame's *drift* is the number of symbols that insertions have added before a column, less those that deletions
have taken. With every drift right, a column has few wrong rows. With one drift wrong, that row is wrong in every
column. So the search keeps a few hypotheses, each with a drift for every frame, and charges each for the errors that
it leaves unexplained. A hypothesis tries a *move*, a change of one drift, only where that makes the current column
cheaper. Where no single move does, *wider searches* follow. To bound the work on a hopeless group, they are paid for
from a *credit* of trials: one trial decodes one column.

If the next frame shows that a frame has lost many symbols, one move is to enter a *hole*: the frame takes its last
drift at once, and is erased for as many columns as it has lost. That frees a check for the other frames.

Prices are roughly in bits: an event of price p has a chance of about 2^-p.

Twins: beam_search.c, and wider_searches.c for the wider searches.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations, product
from math import ceil
from typing import NamedTuple

import numpy as np

from ..reed_solomon.decoding import error_in, without, wrong_rows
from .column_grid import Grid

_WRONG_BYTE = 16
_SLIP = 12  # a drift changes by one symbol
_DOUBLE_SLIP = 18
_HOLE = 12
_ERASED_BYTE = 8
_JUMP_TO_END = 16  # a drift grows to what the next frame's start shows
_JUMP = 24  # it changes by any other amount
# What a column costs beyond the wrong bytes that it can locate, if it has more. An odd check only detects.
_UNEXPLAINED = (8, 15)

_LARGEST_SLIP = 2  # symbols; a larger change of a drift is a hole or a jump
_BEAM = 12  # hypotheses that are kept
_MAX_LAG = 36  # how far a hypothesis may lag behind the best
_MAX_CANDIDATES = 256
_THOROUGH_HYPOTHESES = 3  # only so many try every row where a column does not say which is wrong
_STREAK = 2  # after so many bad columns, a slip is not the cause, and wider searches begin
_LONG_STREAK = 6  # until then, pairs of moves are tried in every column
_PAIR_PERIOD = 8  # and from then on, once in so many
_FEW_ROWS = 6  # among so few, pairs are cheap enough for every column
_BURST = 4  # so many bad columns in a row are a burst, in which one better column is taken for chance
_MAX_MOVES = 8  # at once
_MAX_WINDOW = 48  # columns that the search for them may look at
_SPARE_EQUATIONS = 24  # a false solution for many moves then has a chance of 2^-24
_CHARGED_MOVES = 2  # only so many of them are charged: the equations confirm them, so they must stay in the beam
_MATCH = 4  # rebuilt bytes that find a row's place on the wire
_SLACK_BYTES, _MAX_JUMP_BYTES = 160, 4096  # how far beyond its drifts at both ends that search looks, and at most
_PLACES_PER_TRIAL = 64  # looking at so many costs about as much as decoding a column


class Move(NamedTuple):
    index: int  # type: ignore[assignment]  # of the segment
    drift: int
    hole: int  # for how many columns it is erased
    price: int


class _Hypothesis(NamedTuple):
    drifts: tuple[int, ...]
    holes: tuple[int, ...]  # for each segment, the column at which its hole ends, or 0
    cost: int
    wrong: list[int] | None  # in its last column
    price: int  # of that column
    bad_columns: int  # how many columns in a row have had errors or erasures
    past: "tuple[int, Sequence[Move], _Hypothesis] | None"  # the column of its last moves, those, and its parent


class _BeamSearch:
    def __init__(self, grid: Grid, budget: int) -> None:
        self.grid = grid
        # Half the budget is there from the start, and the rest comes column by column, so that no stretch takes all.
        self.credit, self.income = budget // 2, budget // 2 // grid.width
        self.streaks: Counter[int] = Counter()  # by locator, for how many columns a row has been wrong
        self.stuck = 0  # for how many columns there have been too many wrong rows
        losses = [-segment.end_drift for segment in grid.segments if segment.end_drift < -_LARGEST_SLIP]
        self.least_loss = min(losses, default=0)  # likely the size of the link's packets

    def step(self, column: int, beam: list[_Hypothesis]) -> list[_Hypothesis]:
        self.column, self.credit = column, self.credit + self.income
        self.readable, unreadable = self.grid.rows_at(column)
        self.unreadable = list(unreadable)
        self.found: dict[tuple[tuple[int, ...], ...], _Hypothesis] = {}
        for rank, hypothesis in enumerate(beam):
            self._extend(hypothesis, rank)
        ranked = sorted(self.found.values(), key=lambda hypothesis: hypothesis.cost)[:_BEAM]
        best = ranked[0]
        self.stuck = self.stuck + 1 if best.wrong is None else 0
        if best.wrong is not None:
            self.streaks = Counter({locator: self.streaks[locator] + 1 for locator in best.wrong})
        return [hypothesis for hypothesis in ranked if hypothesis.cost <= best.cost + _MAX_LAG]

    def _extend(self, hypothesis: _Hypothesis, rank: int) -> None:
        """Offer a hypothesis as it is, and with each move that helps. The best hypothesis has rank 0."""
        if any(hypothesis.holes):
            hypothesis = hypothesis._replace(holes=tuple(end if end > self.column else 0 for end in hypothesis.holes))
        self.hypothesis, self.packed = hypothesis, self.grid.syndromes(self.column, hypothesis.drifts)
        self.in_holes = [locator for locator, index in self.readable.items() if hypothesis.holes[index]]
        wrong, self.price = self._decode_column(self.packed, self.in_holes)
        self._offer((), wrong, self.price)
        if wrong == []:
            return
        is_thorough = wrong is None and rank < _THOROUGH_HYPOTHESES and self.credit > 0
        suspects = [row for row in self.readable if row not in self.in_holes] if is_thorough else wrong or []
        for locator in suspects:
            for move in self._slips(locator, with_doubles=wrong is not None) + self._holes(locator):
                self._try([move])
        if rank:
            return
        for locator in suspects:
            streak = self.stuck if wrong is None else self.streaks[locator]
            if streak >= _STREAK and self.credit > 0:
                self._try_jump(locator)
        if not is_thorough:
            return
        has_found_many = self.stuck >= _STREAK and self._try_many(suspects)
        if not has_found_many and self._is_time_for_pairs(len(suspects)):
            self._try_pairs(suspects)

    def _is_time_for_pairs(self, suspects: int) -> bool:
        is_newly_stuck = _STREAK <= self.stuck < _LONG_STREAK
        is_due_again = self.stuck % _PAIR_PERIOD == _PAIR_PERIOD - 1
        trials = 4 * suspects**2  # roughly: half that square of pairs, with some three moves for each row
        return (suspects <= _FEW_ROWS or is_newly_stuck or is_due_again) and self.credit >= trials

    def _decode_column(self, packed: int, in_holes: list[int]) -> tuple[list[int] | None, int]:
        """The wrong rows of the column at hand, and its price."""
        checks = max(self.grid.checks - len(self.unreadable), 0)
        left, price = checks - len(in_holes), _ERASED_BYTE * min(len(in_holes), checks)
        if not packed or left <= 0:
            return [], price
        self.credit -= 1
        wrong = wrong_rows(packed, self.grid.checks, self.unreadable + in_holes, self.readable)
        if wrong is None:
            return None, price + _WRONG_BYTE * (left // 2) + _UNEXPLAINED[left % 2]
        return wrong, price + _WRONG_BYTE * len(wrong)

    def _slips(self, locator: int, with_doubles: bool) -> list[Move]:
        index = self.readable[locator]
        drift, end = self.hypothesis.drifts[index], self.grid.segments[index].end_drift
        moves = [Move(index, drift - 1, 0, _SLIP), Move(index, drift + 1, 0, _SLIP)]
        if with_doubles:
            moves += [Move(index, drift - 2, 0, _DOUBLE_SLIP), Move(index, drift + 2, 0, _DOUBLE_SLIP)]
        if end - drift > _LARGEST_SLIP:
            moves.append(Move(index, end, 0, _JUMP_TO_END))
        return moves

    def _holes(self, locator: int) -> list[Move]:
        """A frame may have lost all at once, or in packets, likely as large as the least loss of any frame."""
        index = self.readable[locator]
        drift, symbol = self.hypothesis.drifts[index], self.grid.symbol_bits(index)
        lost = drift - self.grid.segments[index].end_drift
        part = self.least_loss if self.least_loss < lost else 0
        sizes = [size for size in (lost, part) if size > _LARGEST_SLIP]
        return [Move(index, drift - size, ceil(size * symbol / 8), _HOLE) for size in sizes]

    def _try(self, moves: Sequence[Move]) -> None:
        grid, packed, drifts = self.grid, self.packed, self.hypothesis.drifts
        for index, drift, _, _ in moves:
            change = grid.value(index, self.column, drifts[index]) ^ grid.value(index, self.column, drift)
            packed ^= grid.tables[index][change]
        wrong, price = self._decode_column(
            packed, self.in_holes + [grid.locators[move.index] for move in moves if move.hole]
        )
        if price < self.price:
            self._offer(moves, wrong, price)

    def _try_pairs(self, suspects: list[int]) -> None:
        options = [self._slips(locator, with_doubles=False) + self._holes(locator) for locator in suspects]
        for first, second in combinations(options, 2):
            for moves in product(first, second):
                self._try(moves)

    def _try_many(self, suspects: list[int]) -> bool:
        """Find any number of moves at once, if they leave the next few columns with no wrong row at all.

        What a move does to the syndromes does not depend on the other moves. So this is a system of linear
        equations over bits, with an unknown for each possible move.
        """
        grid, drifts, erased = self.grid, self.hypothesis.drifts, self.unreadable + self.in_holes
        left = grid.checks - len(erased)
        options = [move for locator in suspects for move in self._slips(locator, with_doubles=True)]
        window = ceil((len(options) + _SPARE_EQUATIONS) / (8 * left))  # each bit of a syndrome gives an equation
        columns = range(self.column, self.column + window)
        # In trials, roughly: each option is read, and then eliminated.
        work = len(options) * (window + len(options) // 16) // 4
        if work > self.credit or window > _MAX_WINDOW or not grid.is_one_band(columns):
            return False
        self.credit -= work

        def as_bits(syndromes: list[int]) -> int:
            return sum(without(each, grid.checks, erased) << 8 * left * at for at, each in enumerate(syndromes))

        basis: dict[int, tuple[int, int]] = {}  # by its highest bit, a sum of effects, and which options are in it

        def reduced(bits: int, chosen: int) -> tuple[int, int]:
            while bits.bit_length() in basis:
                other_bits, other_chosen = basis[bits.bit_length()]
                bits, chosen = bits ^ other_bits, chosen ^ other_chosen
            return bits, chosen

        for number, (index, drift, _, _) in enumerate(options):
            changes = [grid.value(index, at, drifts[index]) ^ grid.value(index, at, drift) for at in columns]
            bits, chosen = reduced(as_bits([grid.tables[index][change] for change in changes]), 1 << number)
            if bits:
                basis[bits.bit_length()] = bits, chosen
        unexplained, chosen = reduced(as_bits([grid.syndromes(at, drifts) for at in columns]), 0)
        moves = [option for number, option in enumerate(options) if chosen >> number & 1]
        if unexplained or len(moves) > _MAX_MOVES or len({move.index for move in moves}) < len(moves):
            return False
        self._try([move._replace(price=_SLIP if number < _CHARGED_MOVES else 0) for number, move in enumerate(moves)])
        return True

    def _try_jump(self, locator: int) -> None:
        """Rebuild a row's next bytes from the other rows, and look for them on the wire."""
        grid, index = self.grid, self.readable[locator]
        segment, rebuilt = grid.segments[index], []
        if self.column + _MATCH > segment.column + segment.count:
            return
        for column in range(self.column, self.column + _MATCH):
            readable, unreadable = grid.rows_at(column)
            packed, erased = grid.syndromes(column, self.hypothesis.drifts), [*unreadable, *self.in_holes, locator]
            self.credit -= 1
            wrong = wrong_rows(packed, grid.checks, erased, readable)
            if wrong is None:
                return
            error = error_in(packed, erased + wrong, locator, grid.multipliers[index])
            rebuilt.append(grid.value(index, column, self.hypothesis.drifts[index]) ^ error)
        per_byte, drift = 8 // grid.symbol_bits(index), self.hypothesis.drifts[index]
        low = max(min(drift, segment.end_drift) - _SLACK_BYTES * per_byte, drift - _MAX_JUMP_BYTES * per_byte)
        high = min(max(drift, segment.end_drift) + _SLACK_BYTES * per_byte, drift + _MAX_JUMP_BYTES * per_byte)
        self.credit -= (high - low) // _PLACES_PER_TRIAL
        drifts = np.arange(low, high + 1)
        for at, byte in enumerate(rebuilt, self.column - segment.column):
            drifts = drifts[grid.values(index, np.array(at), drifts) == byte]
        if len(drifts):
            self._try([Move(index, int(drifts[0]), 0, _JUMP)])

    def _offer(self, moves: Sequence[Move], wrong: list[int] | None, price: int) -> None:
        """Add a hypothesis for the next column. Of two with the same drifts and holes, only the cheaper stays."""
        parent = self.hypothesis
        drifts, holes = parent.drifts, parent.holes
        cost = parent.cost + (max(price, parent.price) if parent.bad_columns >= _BURST else price)
        for index, drift, hole, move_price in moves:
            drifts = (*drifts[:index], drift, *drifts[index + 1 :])
            holes = (*holes[:index], self.column + hole if hole else 0, *holes[index + 1 :])
            cost += move_price
        rival = self.found.get((drifts, holes))
        is_kept = cost < rival.cost if rival else len(self.found) < _MAX_CANDIDATES
        if is_kept:
            past = (self.column, moves, parent) if moves else parent.past
            bad_columns = parent.bad_columns + 1 if price else 0
            self.found[drifts, holes] = _Hypothesis(drifts, holes, cost, wrong, price, bad_columns, past)


def likeliest_moves(grid: Grid, budget: int) -> list[tuple[int, Move]]:
    """The moves that best explain the columns, each with its column. Wider searches stop after `budget` trials."""
    search = _BeamSearch(grid, budget)
    known_holes = tuple(segment.hole_end for segment in grid.segments)
    beam = [_Hypothesis((0,) * len(grid.segments), known_holes, 0, [], 0, 0, None)]
    for column in range(grid.width):
        beam = search.step(column, beam)
    moves, past = [], beam[0].past
    while past:
        column, last_moves, before = past
        moves += [(column, move) for move in reversed(last_moves)]
        past = before.past
    return moves[::-1]
