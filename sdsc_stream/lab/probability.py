"""The distributions that predictions need.

Small probabilities are added up term by term, since a difference from 1 would round away one like 1e-15.
"""

import math
from collections.abc import Sequence

_PRECISION = 1e-12


def poisson(count: int, mean: float) -> float:
    """The probability of exactly so many independent events, where `mean` are expected."""
    if mean <= 0:
        return float(count == 0)
    return math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))


def poisson_tail(count: int, mean: float) -> float:
    """The probability of at least so many."""
    if mean >= count:
        return 1 - sum(poisson(fewer, mean) for fewer in range(count))
    total = term = poisson(count, mean)
    while term > _PRECISION * total:
        count += 1
        term *= mean / count
        total += term
    return total


def any_of(*probabilities: float) -> float:
    """The probability that at least one of some independent events happens."""
    total = 0.0
    for probability in probabilities:
        total += (1 - total) * min(probability, 1)
    return total


def binomial(trials: int, probability: float) -> list[float]:
    """The probabilities of 0, 1, ... `trials` successes."""
    return [math.comb(trials, k) * probability**k * (1 - probability) ** (trials - k) for k in range(trials + 1)]


def compound_poisson(means: Sequence[float], limit: int) -> list[float]:
    """The probabilities that events add up to 0, 1, ... `limit` - 1, where `means[j]` events of size j are expected.

    This is Panjer's recursion.
    """
    sizes = [size for size, mean in enumerate(means) if size and mean]
    probabilities = [math.exp(-sum(means[size] for size in sizes))]
    for total in range(1, limit):
        probabilities.append(
            sum(size * means[size] * probabilities[total - size] for size in sizes if size <= total) / total
        )
    return probabilities
