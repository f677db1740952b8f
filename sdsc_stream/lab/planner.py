"""Finds the configuration with the least overhead that keeps a link's loss tolerable.

A *family* is a block size with a number of parity frames. A larger group costs less and loses more, so for each
family a bisection finds the largest group that is still safe enough and fast enough. The families are tried from the
cheapest up, until none is left that could beat the best so far.

Compact mode pays only where frames have to be small, so it is tried only for a given message size or largest packet.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace

from ..codes.erasure import MAX_ROWS, MAX_SHARDS
from ..config import Config
from ..errors import ConfigError, Error
from ..modes import bit_mode, compact_mode
from .channel import Link
from .prediction import Prediction, predict
from .traffic import traffic_of

# Byte mode takes any size. Four steps to the octave come within a fraction of a percent of the best.
_BLOCK_SIZES = {
    "byte": [*(quarters << shift for shift in range(4, 14) for quarters in range(4, 8)), 65536],
    "bit": list(bit_mode.BLOCK_SIZES),
    "compact": list(compact_mode.BLOCK_SIZES[::4]),
}


class NoPlanError(Error):
    """No configuration meets the demands."""


def _block_sizes(mode: str, max_packet: int | None) -> list[int]:
    """From the smallest up. A mode that takes any size also gets the one that just fills a packet."""
    sizes = _BLOCK_SIZES[mode]
    if max_packet is None:
        return sizes
    fitting = [size for size in sizes if size < max_packet]
    is_a_block_size = max_packet in sizes if mode == "bit" else sizes[0] <= max_packet <= sizes[-1]
    return [*fitting, max_packet] if is_a_block_size else fitting


def _largest_group(config: Config, max_delay: float, message_size: int | None) -> Config | None:
    """The same with the largest group that is fast enough, if any is."""

    def delay(group: int) -> int:
        return traffic_of(replace(config, group=group), message_size).delay

    if not config.parity:
        return config if delay(1) <= max_delay else None
    largest = MAX_ROWS if delay(MAX_ROWS) <= max_delay else bisect_right(range(1, MAX_ROWS), max_delay, key=delay)
    return replace(config, group=largest) if largest else None


def _families(mode: str, max_delay: float, message_size: int | None, max_packet: int | None) -> Iterator[Config]:
    """For each block size and parity, the largest group that is fast enough."""
    for block_size in _block_sizes(mode, max_packet):
        for parity in range(MAX_SHARDS + 1):
            config = Config(mode, block_size, parity)
            if largest := _largest_group(config, max_delay, message_size):
                yield largest
        if message_size is not None and config.payload_size >= message_size:
            return  # a larger block would send the same frames


def _best_of_family(largest: Config, link: Link, max_loss: float, message_size: int | None) -> Prediction:
    """The largest group up to this one that is safe enough, or else the smallest."""
    if not largest.parity:
        return predict(largest, link, message_size)

    def with_group(group: int) -> Prediction:
        return predict(replace(largest, group=group), link, message_size)

    if (smallest := with_group(1)).loss > max_loss:  # true of most families on a bad link, and spares their bisection
        return smallest
    larger_groups = range(2, largest.group + 1)
    return with_group(1 + bisect_right(larger_groups, max_loss, key=lambda group: with_group(group).loss))


def plan(
    link: Link,
    max_loss: float = 1e-6,
    max_delay: float = float("inf"),
    *,
    message_size: int | None = None,
    max_packet: int | None = None,
) -> Prediction:
    """`max_loss` is a share of the data, and `max_delay` is in bytes of wire time, as `Prediction.delay` is.

    `message_size` says that the data is flushed after so many bytes, and `max_packet` that no frame may be longer.
    """
    if not 0 < max_loss < 1:
        raise ConfigError(f"the tolerable loss must lie between 0 and 1, not {max_loss}")
    has_small_frames = message_size is not None or max_packet is not None
    modes = ["byte", "compact"] if link.unit == "byte" and has_small_frames else [link.unit]
    smallest = min(_BLOCK_SIZES[mode][0] for mode in modes)
    if max_packet is not None and max_packet < smallest:
        raise NoPlanError(
            f"no configuration will do: the smallest block for a link that errs in {link.unit}s "
            f"has {smallest} bytes, and a packet holds {max_packet}"
        )

    def overhead(config: Config) -> float:
        return traffic_of(config, message_size).overhead

    families = [family for mode in modes for family in _families(mode, max_delay, message_size, max_packet)]
    if not families:
        raise NoPlanError("no configuration will do: even the smallest frame takes longer than the delay allowed")
    cheapest: Prediction | None = None
    too_lossy = []
    for largest in sorted(families, key=overhead):
        if cheapest and overhead(largest) >= cheapest.overhead:
            break
        candidate = _best_of_family(largest, link, max_loss, message_size)
        if candidate.loss > max_loss:
            too_lossy.append(candidate)
        elif not cheapest or candidate.overhead < cheapest.overhead:
            cheapest = candidate
    if cheapest:
        return cheapest
    best = min(too_lossy, key=lambda each: each.loss)
    mode = f"mode {best.config.mode}, " if len(modes) > 1 else ""
    raise NoPlanError(
        f"no configuration will do: the safest ({mode}block_size {best.config.block_size}, "
        f"parity {best.config.parity}, group {best.config.group}) loses {best.loss:.2g} of the data, "
        f"and the limit is {max_loss:.2g}"
    )
