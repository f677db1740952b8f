"""Finds the configuration with the least overhead that keeps a link's loss tolerable.

A *family* is a block size with a number of parity frames. A larger group costs less and loses more, so for each
family a bisection finds the largest group that is still safe enough and fast enough. The families are tried from the
cheapest up, until none is left that could beat the best so far.
"""

from bisect import bisect_right
from dataclasses import replace

from ..codes.erasure import MAX_ROWS, MAX_SHARDS
from ..config import Config
from ..errors import ConfigError, Error
from ..modes import bit_mode
from .channel import Link
from .prediction import Prediction, predict

# Byte mode takes any size. Four steps to the octave come within a fraction of a percent of the best.
_BLOCK_SIZES = {
    "byte": [*(quarters << shift for shift in range(4, 14) for quarters in range(4, 8)), 65536],
    "bit": list(bit_mode.BLOCK_SIZES),
}


class NoPlanError(Error):
    """No configuration meets the demands."""


def _families(unit: str, max_delay: float) -> list[Config]:
    """For each block size and parity, the largest group that is fast enough. The cheapest come first."""
    families = []
    for block_size in _BLOCK_SIZES[unit]:
        if block_size <= max_delay:
            families.append(Config(unit, block_size))
        for parity in range(1, MAX_SHARDS + 1):
            groups = [size for size in range(1, MAX_ROWS + 1) if block_size * (size + parity) <= max_delay]
            if groups:
                families.append(Config(unit, block_size, parity, groups[-1]))
    return sorted(families, key=lambda config: config.overhead)


def _contender(largest: Config, link: Link, max_loss: float) -> Prediction:
    """The largest group up to this one that is safe enough, or else the smallest."""
    if not largest.parity:
        return predict(largest, link)

    def with_group(group: int) -> Prediction:
        return predict(replace(largest, group=group), link)

    # The groups are 1, 2, 3, ..., so the number that are good enough is also the largest of them.
    largest_good = bisect_right(range(1, largest.group + 1), max_loss, key=lambda group: with_group(group).loss)
    return with_group(max(largest_good, 1))


def plan(link: Link, max_loss: float = 1e-6, max_delay: float = float("inf")) -> Prediction:
    """`max_loss` is a share of the data, and `max_delay` is in bytes of wire time, as `Prediction.delay` is."""
    if not 0 < max_loss < 1:
        raise ConfigError(f"the tolerable loss must lie between 0 and 1, not {max_loss}")
    families = _families(link.unit, max_delay)
    if not families:
        raise NoPlanError("no configuration will do: even the smallest frame takes longer than the delay allowed")
    cheapest: Prediction | None = None
    too_lossy = []
    for largest in families:
        if cheapest and largest.overhead >= cheapest.config.overhead:
            break
        contender = _contender(largest, link, max_loss)
        if contender.loss > max_loss:
            too_lossy.append(contender)
        elif not cheapest or contender.config.overhead < cheapest.config.overhead:
            cheapest = contender
    if cheapest:
        return cheapest
    best = min(too_lossy, key=lambda each: each.loss)
    raise NoPlanError(
        f"no configuration will do: the safest (block_size {best.config.block_size}, parity {best.config.parity}, "
        f"group {best.config.group}) loses {best.loss:.2g} of the data, and the limit is {max_loss:.2g}"
    )
