"""The distributions that predictions need.

Small chances are added up term by term, since a difference from 1 would drown one like 1e-15.
"""

import math
from collections.abc import Sequence

_PRECISION = 1e-12


def exactly(count: int, mean: float) -> float:
    """The chance of so many independent events, where `mean` are expected: Poisson's distribution."""
    if mean <= 0:
        return float(count == 0)
    return math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))


def at_least(count: int, mean: float) -> float:
    if mean >= count:
        return 1 - sum(exactly(fewer, mean) for fewer in range(count))
    total = term = exactly(count, mean)
    while term > _PRECISION * total:
        count += 1
        term *= mean / count
        total += term
    return total


def any_of(*chances: float) -> float:
    """The chance that at least one of some independent things happens."""
    total = 0.0
    for chance in chances:
        total += (1 - total) * min(chance, 1)
    return total


def binomial(trials: int, chance: float) -> list[float]:
    """The chances of 0, 1, ... `trials` successes."""
    return [math.comb(trials, k) * chance**k * (1 - chance) ** (trials - k) for k in range(trials + 1)]


def totals(means: Sequence[float], limit: int) -> list[float]:
    """The chances that events add up to 0, 1, ... `limit` - 1, where `means[j]` events of size j are expected.

    This is Panjer's recursion.
    """
    sizes = [size for size, mean in enumerate(means) if size and mean]
    chances = [math.exp(-sum(means[size] for size in sizes))]
    for total in range(1, limit):
        chances.append(sum(size * means[size] * chances[total - size] for size in sizes if size <= total) / total)
    return chances
