"""Finding and correcting the wrong bytes of a generalised Reed-Solomon word. Twin: decoding.c.

A place in the word is called a *row*, since in a parity group each column is such a word. A row has a *locator* x and
a *multiplier* v, and a byte c in it adds c v x^j to syndrome j. The syndromes of a right word are all zero. With m of
them, a word gives up t wrong rows and e *erased* ones, which are known to be unknown, as long as 2t + e <= m.

Syndromes travel packed in one number, with syndrome j in byte j. Rows are named by their locators.
"""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

from ..common.gf256 import divide, multiply, multiply_each

_MAX_ERRORS = 4  # that eight checks can locate


@lru_cache(maxsize=512)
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


def without(packed: int, checks: int, erased: Iterable[int]) -> int:
    """Forney's syndromes: one fewer for each erased row, and blind to whatever those rows hold."""
    for locator in erased:
        checks -= 1
        packed = (packed >> 8 ^ multiply_each(packed, locator)) % (1 << 8 * checks)
    return packed


def _shortest_recurrence(syndromes: bytes, longest: int) -> list[int] | None:
    """Berlekamp and Massey's algorithm. The locators of the wrong rows are the roots of the result."""
    current, previous = [1] + [0] * longest, [1] + [0] * longest
    length, lag, previous_miss = 0, 1, 1
    for n, miss in enumerate(syndromes):
        for i in range(1, length + 1):
            miss ^= multiply(current[i], syndromes[n - i])
        if miss:
            grows = 2 * length <= n
            if grows and n + 1 - length > longest:
                return None
            factor, before = divide(miss, previous_miss), current.copy()
            for i in range(lag, len(current)):
                current[i] ^= multiply(factor, previous[i - lag])
            if grows:
                length, previous, previous_miss, lag = n + 1 - length, before, miss, 0
        lag += 1
    return current[: length + 1]


def wrong_rows(
    packed: int, checks: int, erased: Sequence[int], candidates: Collection[int], most: int = _MAX_ERRORS
) -> list[int] | None:
    """The rows among `candidates` that are wrong, in their order. None if they exceed `most`, or the checks."""
    left = checks - len(erased)
    if left < 0:
        return None
    syndromes, most = without(packed, checks, erased), min(most, left // 2)
    if not syndromes:
        return []
    s = syndromes.to_bytes(left, "little")
    # A quick test spares most searches the whole algorithm: the syndromes of one error form a geometric series.
    if most == 0 or (most == 1 and left > 2 and multiply(s[1], s[1]) != multiply(s[0], s[2])):
        return None
    recurrence = _shortest_recurrence(s, most)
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


def error_in(packed: int, faulty: Sequence[int], locator: int, multiplier: int) -> int:
    """What to XOR into one of the `faulty` rows, given that all the others are right."""
    others = [other for other in faulty if other != locator]
    for other in others:
        multiplier = multiply(multiplier, locator ^ other)
    return divide(without(packed, len(faulty), others) & 255, multiplier)


def _reduced(vector: int, basis: list[int]) -> int:
    """Gaussian elimination: take the basis out of packed syndromes. Nothing is left if they lie in its span."""
    for known in basis:
        pivot = (known.bit_length() - 1) // 8 * 8  # the place of its highest byte that is not zero
        vector ^= multiply_each(known, divide(vector >> pivot & 255, known >> pivot))
    return vector


def common_rows(columns: Sequence[int], checks: int, erased: Sequence[int], candidates: Collection[int]) -> list[int]:
    """The rows that are wrong all along these columns, if they are fewer than the checks.

    The columns' syndromes then span just the space that those rows' contributions do. So several columns together
    locate twice as many rows as one can.
    """
    basis: list[int] = []
    for packed in columns:
        if vector := _reduced(without(packed, checks, erased), basis):
            basis.append(vector)
    left = checks - len(erased)
    if len(basis) >= left:
        return []
    # What a 1 in a row adds is the powers of its locator.
    return [row for row in candidates if not _reduced(contributions(row, 1, checks)[1] % (1 << 8 * left), basis)]
