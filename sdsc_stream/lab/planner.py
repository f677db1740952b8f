"""Finds the configuration with the least overhead that keeps a link's loss tolerable.

It tries every block size with every number of parity frames. A larger group costs less and loses more, so
for each pair a bisection finds the largest group that is still safe enough and fast enough.
"""

from bisect import bisect_right
from collections.abc import Iterator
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


def _contenders(link: Link, max_loss: float, max_delay: float) -> Iterator[Prediction]:
    """For each block size and parity, the largest group that is good enough, or else the smallest."""
    for block_size in _BLOCK_SIZES[link.unit]:
        for parity in range(MAX_SHARDS + 1):
            config = Config(link.unit, block_size, parity)
            groups = [size for size in range(1, MAX_ROWS + 1) if block_size * (size + parity) <= max_delay]
            if not parity and block_size <= max_delay:
                yield predict(config, link)
            elif parity and groups:

                def loss_with(group: int, config: Config = config) -> float:
                    return predict(replace(config, group=group), link).loss

                # The groups are 1, 2, 3, ..., so the number that are good enough is also the largest of them.
                largest_good = bisect_right(groups, max_loss, key=loss_with)
                yield predict(replace(config, group=max(largest_good, 1)), link)


def plan(link: Link, max_loss: float = 1e-6, max_delay: float = float("inf")) -> Prediction:
    """`max_loss` is a share of the data, and `max_delay` is in bytes of wire time, as `Prediction.delay` is."""
    if not 0 < max_loss < 1:
        raise ConfigError(f"the tolerable loss must lie between 0 and 1, not {max_loss}")
    contenders = list(_contenders(link, max_loss, max_delay))
    if not contenders:
        raise NoPlanError("no configuration will do: even the smallest frame takes longer than the delay allowed")
    if good := [each for each in contenders if each.loss <= max_loss]:
        return min(good, key=lambda each: each.config.overhead)
    best = min(contenders, key=lambda each: each.loss)
    raise NoPlanError(
        f"no configuration will do: the safest (block_size {best.config.block_size}, parity {best.config.parity}, "
        f"group {best.config.group}) loses {best.loss:.2g} of the data, and the limit is {max_loss:.2g}"
    )
