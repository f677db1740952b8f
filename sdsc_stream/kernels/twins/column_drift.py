"""Follows the drift of a group's failed frames from column to column. Twin: c/column_drift.c.

A frame's *drift* is the number of symbols that insertions have added before a column, less those that deletions
have taken. With every drift right, a column has few wrong rows. With one drift wrong, that row is wrong in every
column. So the walk keeps a few guesses at all the drifts, and charges each for what it leaves unexplained. A guess
tries a *move*, a change of one drift, only where that makes the column at hand cheaper.

Prices are roughly in bits: an event of price p has a chance of about 2^-p.
"""

from collections import Counter
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .column_code import error_in, without, wrong_rows
from .column_grid import Grid

_WRONG_BYTE = 16
_SLIP = 12  # a drift changes by one symbol
_DOUBLE_SLIP = 18
_JUMP_TO_END = 14  # it changes to what the next frame's start shows
_END_OF_HOLE = 6  # the same, just where a hole of that size would end
_JUMP = 24  # it changes by any other amount
# What a column costs beyond the wrong bytes that it can locate, if it has more. An odd check only detects.
_UNEXPLAINED = (8, 15)

_BEAM = 12  # guesses that are kept
_MARGIN = 36  # how far a guess may lag behind the best
_MAX_CANDIDATES = 256
_THOROUGH_GUESSES = 3  # only so many try every row where a column does not say which is wrong
_STREAK = 2  # after so many bad columns, a slip is not the cause, and wider searches begin
_PAIR_PERIOD = 8  # columns between searches for two moves at once, after the first few
_BURST = 4  # so many bad columns in a row are a burst, in which a lone better column is luck
_FEW_ROWS = 6  # among so few, that search is cheap enough for every column
_MAX_MOVES = 8  # at once
_MAX_WINDOW = 48  # columns that the search for them may look at
_SPARE_EQUATIONS = 24  # a false solution for many moves then has a chance of 2^-24
_MATCH = 4  # rebuilt bytes that find a row's place on the wire
_SLACK_BYTES, _MAX_JUMP_BYTES = 160, 4096  # how far beyond its drifts at both ends that search looks, and at most
_PLACES_PER_TRIAL = 64  # looking at so many costs about as much as decoding a column

Move = tuple[int, int]  # a segment's index, and its new drift
DatedMove = tuple[int, int, int]  # the first column with that drift, and the same two


class _Guess(NamedTuple):
    drifts: tuple[int, ...]
    cost: int
    wrong: list[int] | None  # in its last column
    price: int  # of that column
    trouble: int  # for how many columns it has had a price
    past: "tuple[int, tuple[Move, ...], _Guess] | None"  # its last moves, their column, and the guess before them


class _Walk:
    def __init__(self, grid: Grid, budget: int) -> None:
        self.grid = grid
        # Half the budget is there from the start, and the rest comes column by column, so that no stretch takes all.
        self.credit, self.income = budget // 2, budget // 2 // grid.width
        self.streaks: Counter[int] = Counter()  # by locator, for how many columns a row has been wrong
        self.stuck = 0  # for how many columns there have been too many wrong rows
        self.calm_until = 0  # the column after the last two in a row that had no wrong row
        self.was_clean = False
        self.bursts: dict[int, tuple[int, int]] = {}  # by locator, a row's first and last column of being wrong

    def step(self, column: int, beam: list[_Guess]) -> list[_Guess]:
        self.column, self.credit = column, self.credit + self.income
        self.readable, unreadable = self.grid.rows_at(column)
        self.erased = list(unreadable)
        self.found: dict[tuple[int, ...], _Guess] = {}
        for rank, guess in enumerate(beam):
            self._extend(guess, rank)
        ranked = sorted(self.found.values(), key=lambda guess: guess.cost)[:_BEAM]
        best = ranked[0]
        self.stuck = self.stuck + 1 if best.wrong is None else 0
        is_clean = best.wrong == []
        if is_clean and self.was_clean:
            self.calm_until = column + 1
        self.was_clean = is_clean
        if best.wrong is not None:
            self.streaks = Counter({locator: self.streaks[locator] + 1 for locator in best.wrong})
            for locator in best.wrong:
                first, last = self.bursts.get(locator, (column, column))
                self.bursts[locator] = first if column - last < _BURST else column, column
        return [guess for guess in ranked if guess.cost <= best.cost + _MARGIN]

    def _extend(self, guess: _Guess, rank: int) -> None:
        self.guess, self.packed = guess, self.grid.syndromes(self.column, guess.drifts)
        wrong, self.price = self._judge(self.packed)
        self._offer((), 0, wrong, self.price)
        if not self.price:
            return
        is_thorough = wrong is None and rank < _THOROUGH_GUESSES and self.credit > 0
        suspects = list(self.readable) if is_thorough else wrong or []
        for locator in suspects:
            index = self.readable[locator]
            for drift, price in self._near_moves(index, with_doubles=wrong is not None):
                self._try(((index, drift),), price)
        if rank:
            return
        if wrong is None:
            self._try_ends_of_holes()
        for locator in suspects:
            streak = self.stuck if wrong is None else self.streaks[locator]
            if streak >= _STREAK and self.credit > 0:
                self._try_jump(locator)
        if not is_thorough or self.stuck < _STREAK:
            return
        is_time_for_pairs = len(suspects) <= _FEW_ROWS or self.stuck < 3 * _STREAK or self.stuck % _PAIR_PERIOD == 0
        if not self._try_many() and is_time_for_pairs and self.credit >= 4 * len(suspects) ** 2:
            self._try_pairs()

    def _judge(self, packed: int) -> tuple[list[int] | None, int]:
        """The wrong rows of the column at hand, and its price."""
        left = self.grid.checks - len(self.erased)
        if not packed or left <= 0:
            return [], 0
        self.credit -= 1
        wrong = wrong_rows(packed, self.grid.checks, self.erased, self.readable)
        if wrong is None:
            return None, _WRONG_BYTE * (left // 2) + _UNEXPLAINED[left % 2]
        return wrong, _WRONG_BYTE * len(wrong)

    def _near_moves(self, index: int, with_doubles: bool) -> list[tuple[int, int]]:
        drift, end = self.guess.drifts[index], self.grid.segments[index].end_drift
        moves = [(drift - 1, _SLIP), (drift + 1, _SLIP)]
        if with_doubles:
            moves += [(drift - 2, _DOUBLE_SLIP), (drift + 2, _DOUBLE_SLIP)]
        if abs(end - drift) > 2 and self._has_room_for_hole(index, drift - end):
            moves.append((end, _JUMP_TO_END))
        return moves

    def _has_room_for_hole(self, index: int, lost: int) -> bool:
        """Lost symbols spoil as many columns. A jump made sooner could fit by chance, and would misplace the hole."""
        columns = lost if self.grid.symbol_bits(index) == 8 else lost // 10  # some lost bits were parity bits
        return self.calm_until <= self.grid.segments[index].column or self.column - self.calm_until >= columns

    def _try(self, moves: tuple[Move, ...], price: int, needs_gain: bool = True) -> None:
        grid, packed, drifts = self.grid, self.packed, self.guess.drifts
        for index, drift in moves:
            change = grid.value(index, self.column, drifts[index]) ^ grid.value(index, self.column, drift)
            packed ^= grid.tables[index][change]
        wrong, column_price = self._judge(packed)
        if column_price < self.price or not needs_gain:
            self._offer(moves, price, wrong, column_price)

    def _try_ends_of_holes(self) -> None:
        """A hole that began in plain view may end among other rows' holes, where no gain can show it."""
        for locator, index in self.readable.items():
            first, last = self.bursts.get(locator, (0, 0))
            end = self.grid.segments[index].end_drift
            lost = (self.guess.drifts[index] - end) * self.grid.symbol_bits(index) // 8
            if last - first >= _BURST and first + lost == self.column:
                self._try(((index, end),), _END_OF_HOLE, needs_gain=False)

    def _try_pairs(self) -> None:
        for first, second in combinations(self.readable.values(), 2):
            for (a, a_price), (b, b_price) in product(self._near_moves(first, False), self._near_moves(second, False)):
                self._try(((first, a), (second, b)), a_price + b_price)

    def _try_many(self) -> bool:
        """Find any number of moves at once, if they leave the next few columns with no wrong row at all.

        What a move does to the syndromes does not depend on the other moves. So this is a system of linear
        equations over bits, with an unknown for each possible move.
        """
        grid, drifts, left = self.grid, self.guess.drifts, self.grid.checks - len(self.erased)
        options = [(index, *move) for index in self.readable.values() for move in self._near_moves(index, True)]
        columns = range(self.column, self.column + -(-(len(options) + _SPARE_EQUATIONS) // (8 * left)))
        work = len(options) * (len(columns) + len(options) // 16) // 4
        if work > self.credit or len(columns) > _MAX_WINDOW or not grid.is_one_band(columns):
            return False
        self.credit -= work

        def as_bits(syndromes: list[int]) -> int:
            return int.from_bytes(b"".join(bytes(without(each, grid.checks, self.erased)) for each in syndromes), "big")

        basis: dict[int, tuple[int, int]] = {}  # by its highest bit, a sum of effects, and which options are in it

        def reduced(bits: int, chosen: int) -> tuple[int, int]:
            while bits.bit_length() in basis:
                other_bits, other_chosen = basis[bits.bit_length()]
                bits, chosen = bits ^ other_bits, chosen ^ other_chosen
            return bits, chosen

        for number, (index, drift, _) in enumerate(options):
            changes = [grid.value(index, at, drifts[index]) ^ grid.value(index, at, drift) for at in columns]
            bits, chosen = reduced(as_bits([grid.tables[index][change] for change in changes]), 1 << number)
            if bits:
                basis[bits.bit_length()] = bits, chosen
        unexplained, chosen = reduced(as_bits([grid.syndromes(at, drifts) for at in columns]), 0)
        moves = [option for number, option in enumerate(options) if chosen >> number & 1]
        if unexplained or len(moves) > _MAX_MOVES or len({index for index, _, _ in moves}) < len(moves):
            return False
        self._try(tuple((index, drift) for index, drift, _ in moves), _SLIP * min(len(moves), 2))
        return True

    def _try_jump(self, locator: int) -> None:
        """Rebuild a row's next bytes from the other rows, and look for them on the wire."""
        grid, index = self.grid, self.readable[locator]
        segment, rebuilt = grid.segments[index], []
        if self.column + _MATCH > segment.column + segment.count:
            return
        for column in range(self.column, self.column + _MATCH):
            readable, unreadable = grid.rows_at(column)
            packed, erased = grid.syndromes(column, self.guess.drifts), [*unreadable, locator]
            self.credit -= 1
            wrong = wrong_rows(packed, grid.checks, erased, readable)
            if wrong is None:
                return
            error = error_in(packed, grid.checks, erased + wrong, locator, grid.multipliers[index])
            rebuilt.append(grid.value(index, column, self.guess.drifts[index]) ^ error)
        per_byte, drift = 8 // grid.symbol_bits(index), self.guess.drifts[index]
        low = max(min(drift, segment.end_drift) - _SLACK_BYTES * per_byte, drift - _MAX_JUMP_BYTES * per_byte)
        high = min(max(drift, segment.end_drift) + _SLACK_BYTES * per_byte, drift + _MAX_JUMP_BYTES * per_byte)
        self.credit -= (high - low) // _PLACES_PER_TRIAL
        drifts = np.arange(low, high + 1)
        for at, byte in enumerate(rebuilt, self.column - segment.column):
            drifts = drifts[grid.values(index, np.array(at), drifts) == byte]
        if len(drifts):
            self._try(((index, int(drifts[0])),), _JUMP)

    def _offer(self, moves: tuple[Move, ...], moves_price: int, wrong: list[int] | None, price: int) -> None:
        parent, drifts = self.guess, self.guess.drifts
        for index, drift in moves:
            drifts = (*drifts[:index], drift, *drifts[index + 1 :])
        cost = parent.cost + moves_price + (max(price, parent.price) if parent.trouble >= _BURST else price)
        rival = self.found.get(drifts)
        if cost < rival.cost if rival else len(self.found) < _MAX_CANDIDATES:
            past = (self.column, moves, parent) if moves else parent.past
            self.found[drifts] = _Guess(drifts, cost, wrong, price, parent.trouble + 1 if price else 0, past)


def likeliest_moves(grid: Grid, budget: int) -> list[DatedMove]:
    """The moves that best explain the columns, in order. Wider searches stop after `budget` trial decodings."""
    walk, beam = _Walk(grid, budget), [_Guess((0,) * len(grid.segments), 0, [], 0, 0, None)]
    for column in range(grid.width):
        beam = walk.step(column, beam)
    moves, past = [], beam[0].past
    while past:
        column, last_moves, before = past
        moves += [(column, index, drift) for index, drift in reversed(last_moves)]
        past = before.past
    return moves[::-1]
