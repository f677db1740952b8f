"""Decoding one column of a parity group. Twin: column_code.c.

Each column is a word of a generalised Reed-Solomon code. A row has a *locator* x and a *multiplier* v, and a byte c
in it adds c v x^j to syndrome j. The syndromes of a right column are all zero. With m of them, a column gives up
t wrong rows and e *erased* ones, which are known to be unknown, as long as 2t + e <= m.

Syndromes travel packed in one number, with syndrome j in byte j. Rows are named by their locators.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import pairwise

from ..common.gf256 import divide, multiply


@lru_cache(maxsize=256)
def contributions(locator: int, multiplier: int, checks: int) -> list[int]:
    """What each value of a byte in this row adds to the packed syndromes."""
    table = [0]
    for bit in range(8):
        term, packed = multiply(1 << bit, multiplier), 0
        for j in range(checks):
            packed |= term << 8 * j
            term = multiply(term, locator)
        table += [entry ^ packed for entry in table]
    return table


def without(packed: int, checks: int, erased: Sequence[int]) -> list[int]:
    """Forney's syndromes: one fewer for each erased row, and blind to whatever those rows hold."""
    syndromes = list(packed.to_bytes(checks, "little"))
    for locator in erased:
        syndromes = [high ^ multiply(low, locator) for low, high in pairwise(syndromes)]
    return syndromes


def _shortest_recurrence(syndromes: Sequence[int]) -> list[int] | None:
    """Berlekamp and Massey's algorithm. The locators of the wrong rows are the roots of the result."""
    current, previous = [1] + [0] * len(syndromes), [1] + [0] * len(syndromes)
    length, lag, previous_miss = 0, 1, 1
    for n, miss in enumerate(syndromes):
        for i in range(1, length + 1):
            miss ^= multiply(current[i], syndromes[n - i])
        if miss:
            factor, before = divide(miss, previous_miss), current.copy()
            for i in range(lag, len(current)):
                current[i] ^= multiply(factor, previous[i - lag])
            if 2 * length <= n:
                length, previous, previous_miss, lag = n + 1 - length, before, miss, 0
            if 2 * length > len(syndromes):
                return None
        lag += 1
    return current[: length + 1]


def wrong_rows(packed: int, checks: int, erased: Sequence[int], candidates: Collection[int]) -> list[int] | None:
    """The rows among `candidates` that are wrong, in the order of `candidates`. None if there are too many."""
    if len(erased) > checks:
        return None
    syndromes = without(packed, checks, erased)
    if not any(syndromes):
        return []
    recurrence = _shortest_recurrence(syndromes)
    if recurrence is None:
        return None
    if len(recurrence) == 2:
        return [recurrence[1]] if recurrence[1] in candidates and recurrence[1] not in erased else None
    roots = []
    for locator in candidates:
        total = 0
        for coefficient in recurrence:
            total = multiply(total, locator) ^ coefficient
        if not total and locator not in erased:
            roots.append(locator)
    return roots if len(roots) == len(recurrence) - 1 else None


def error_in(packed: int, checks: int, faulty: Sequence[int], locator: int, multiplier: int) -> int:
    """What to XOR into one of the `faulty` rows, given that all the others are right."""
    others = [other for other in faulty if other != locator]
    for other in others:
        multiplier = multiply(multiplier, locator ^ other)
    return divide(without(packed, checks, others)[0], multiplier)


def _reduced(vector: list[int], basis: list[list[int]]) -> list[int]:
    for known in basis:
        pivot = next(i for i, x in enumerate(known) if x)
        factor = divide(vector[pivot], known[pivot])
        vector = [x ^ multiply(factor, y) for x, y in zip(vector, known, strict=True)]
    return vector


def common_rows(columns: Sequence[int], checks: int, erased: Sequence[int], candidates: Collection[int]) -> list[int]:
    """The rows that are wrong all along these columns, if they are fewer than the checks.

    The columns' syndromes then span just the space that those rows' contributions do. So several columns together
    locate twice as many rows as one can.
    """
    basis: list[list[int]] = []
    for packed in columns:
        if any(vector := _reduced(without(packed, checks, erased), basis)):
            basis.append(vector)
    left = checks - len(erased)
    if len(basis) >= left:
        return []
    rows = []
    for locator in candidates:
        powers = [1]
        while len(powers) < left:
            powers.append(multiply(powers[-1], locator))
        if not any(_reduced(powers, basis)):
            rows.append(locator)
    return rows
