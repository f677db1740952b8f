"""Predicts what a configuration loses on a link, in a long stream of full frames.

A frame is lost if a burst touches it, or if one of its separately guarded parts takes two indels or two
substitutions. A group with more lost frames than it has parity keeps them lost. Bursts are taken to
overwrite, which touches the most frames. Tests hold this against the real codec.
"""

import math
from dataclasses import dataclass

from ..config import Config
from ..wire import TAG_SIZE
from .channel import Link


@dataclass(frozen=True)
class Prediction:
    config: Config
    loss: float  # the expected share of the data that is lost

    @property
    def delay(self) -> int:
        """Bytes of wire time that a byte may wait: for its frame, or after a loss for its group's parity."""
        config = self.config
        return config.block_size * (config.group + config.parity if config.parity else 1)


def _log_at_most_one(rate: float, symbols: int) -> float:
    """The logarithm of the chance that at most one of these symbols takes an error."""
    if rate >= 1:
        return -math.inf
    return (symbols - 1) * math.log1p(-rate) + math.log1p((symbols - 1) * rate)


def frame_failure(config: Config, link: Link) -> float:
    """The chance that scattered errors, bursts aside, put a frame past repair."""
    if config.mode != link.unit:
        raise ValueError(f"there is no prediction for {config.mode} mode on a link that errs in {link.unit}s")
    body = config.frame_mode.capacity(config.block_size) if config.mode == "byte" else config.block_size - TAG_SIZE
    header = config.block_size - TAG_SIZE - body  # none in bit mode
    parts = [size * link.symbols_per_byte for size in (TAG_SIZE, header, body) if size]
    rates = link.delete + link.insert, link.substitute
    return -math.expm1(sum(_log_at_most_one(rate, symbols) for symbols in parts for rate in rates))


def _burst_hits(link: Link, frame_symbols: int, frames: int) -> list[float]:
    """Entry j is the expected number of bursts that touch exactly j of a group's frames."""
    hits = [0.0] * (frames + 1)
    if not link.burst_rate:
        return hits
    # A burst touches one frame more if it starts in the last `extra` symbols of a frame.
    whole, extra = divmod(link.burst_length - 1, frame_symbols)
    for touched, starts in ((whole + 1, frame_symbols - extra), (whole + 2, extra)):
        most = min(touched, frames)
        for j in range(1, most + 1):  # fewer than `most` only when the burst hangs over either end
            hits[j] += link.burst_rate * starts * (2 if j < most else abs(frames - touched) + 1)
    return hits


def _burst_losses(hits: list[float], parity: int) -> list[float]:
    """The chances that bursts take 0, 1, 2, ... of a group's frames, by Panjer's recursion."""
    chances = [math.exp(-sum(hits))]
    sizes = [j for j, rate in enumerate(hits) if rate]
    if not sizes:
        return chances
    cutoff = 3 * (parity + 2 + max(sizes))  # `predict` checks that the chances up to here add up to nearly 1
    for lost in range(1, cutoff):
        chances.append(sum(j * hits[j] * chances[lost - j] for j in sizes if j <= lost) / lost)
    return chances


def predict(config: Config, link: Link) -> Prediction:
    failure, symbols = frame_failure(config, link), config.block_size * link.symbols_per_byte
    burst = -math.expm1(-link.burst_rate * (symbols + link.burst_length - 1))
    unaided = failure + burst - failure * burst
    if not config.parity:
        return Prediction(config, unaided)

    frames = config.group + config.parity
    by_bursts = _burst_losses(_burst_hits(link, symbols, frames), config.parity)
    if sum(by_bursts) < 0.999:  # bursts are so dense that parity does not help
        return Prediction(config, unaided)
    by_errors = [math.comb(frames, k) * failure**k * (1 - failure) ** (frames - k) for k in range(frames + 1)]
    # Add up the failures themselves: a difference from 1 would drown a rate like 1e-15.
    lost_frames = sum(
        burst_chance * error_chance * min(j + k, frames)
        for j, burst_chance in enumerate(by_bursts)
        for k, error_chance in enumerate(by_errors)
        if j + k > config.parity
    )
    return Prediction(config, min(lost_frames / frames, unaided))
