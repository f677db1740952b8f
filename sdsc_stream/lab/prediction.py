"""Predicts what a configuration loses on a link, in a long stream of full frames or of messages of one size.

Scattered errors leave a frame readable, damaged or erased; `frame_odds` has the chances. A burst damages a frame if it
stays inside the body. If it touches a header, every frame that it touches counts as erased. So does a frame with two
bursts, since the walk may not find where each has ended. Bursts are taken to overwrite, which touches the most frames.

A group with no more failed frames than parity frames rebuilds them all. With more, its columns are walked, and
`walk_odds` says how often that fails. In compact mode it always does. Tests hold the result against the real codec.
"""

from dataclasses import dataclass, replace

from ..config import Config
from .chances import any_of, at_least, binomial, totals
from .channel import Link
from .frame_odds import frame_odds
from .traffic import traffic_of
from .walk_odds import Walk

_ROUNDING = 1e-12  # a sum of chances that is this close to 1 is complete


@dataclass(frozen=True)
class Prediction:
    config: Config
    loss: float  # the expected share of the data that is lost
    message_size: int | None = None  # None for a long stream of full frames

    @property
    def overhead(self) -> float:
        """Extra bytes on the wire per byte of data."""
        return traffic_of(self.config, self.message_size).overhead

    @property
    def frame_size(self) -> int:
        """That of the longest data frame, on the wire."""
        return traffic_of(self.config, self.message_size).data_frame

    @property
    def delay(self) -> int:
        """Bytes of wire time that a byte may wait: for its frame, or after a loss for its group's parity."""
        return traffic_of(self.config, self.message_size).delay


def frame_failure(config: Config, link: Link, message_size: int | None = None) -> float:
    """The chance that scattered errors, bursts aside, put a frame past the repair that needs no parity."""
    traffic = traffic_of(config, message_size)
    return frame_odds(config, link, traffic.data_frame, traffic.payload).failure


def _erasing_bursts(link: Link, frame_symbols: int, starts_inside_body: int, frames: int) -> list[float]:
    """Entry j is the expected number of bursts that erase exactly j of a group's frames."""
    hits = [0.0] * (frames + 1)
    if not link.burst_rate:
        return hits
    # A burst touches one frame more if it starts in the last `extra` symbols of a frame.
    whole, extra = divmod(link.burst_length - 1, frame_symbols)
    for touched, starts in ((whole + 1, frame_symbols - extra - starts_inside_body), (whole + 2, extra)):
        most = min(touched, frames)
        for j in range(1, most + 1):  # fewer than `most` only when the burst hangs over either end
            positions_in_group = 2 if j < most else abs(frames - touched) + 1
            hits[j] += link.burst_rate * starts * positions_in_group
    return hits


def _erased_frames(hits: list[float], parity: int) -> list[float]:
    """The chances that 0, 1, 2, ... frames are erased, as far as they matter."""
    largest = max((size for size, mean in enumerate(hits) if mean), default=0)
    return totals(hits, 3 * (parity + 2 + largest))


def _lost_frames(walk: Walk, frames: int, parity: int, erased: int) -> float:
    """How many frames a group is expected to lose, if so many of them are erased."""
    if erased > parity:
        return min(erased + (frames - erased) * walk.damaged, frames)
    checks = parity - erased
    # The numbers of damaged frames that are too many to rebuild, each with its chance.
    too_many = list(enumerate(binomial(frames - erased, walk.damaged)))[checks + 1 :]
    need_of_walk = sum(chance for _, chance in too_many)
    if not need_of_walk:
        return 0.0
    rows = sum(count * chance for count, chance in too_many) / need_of_walk
    return need_of_walk * (erased + rows) * walk.failure(checks, rows)


def predict(config: Config, link: Link, message_size: int | None = None) -> Prediction:
    """What this configuration loses on the link. `message_size` says that the data is flushed after so many bytes."""
    traffic = traffic_of(config, message_size)
    burst_starts = traffic.data_frame * link.symbols_per_byte + link.burst_length - 1  # those that touch a given frame
    unaided = any_of(frame_failure(config, link, message_size), at_least(1, link.burst_rate * burst_starts))
    if not config.parity:
        return Prediction(config, unaided, message_size)

    frames = config.group + config.parity
    mean_size = traffic.delay / frames  # parity frames may be longer than data frames
    frame, symbols = frame_odds(config, link, mean_size, traffic.payload), round(mean_size) * link.symbols_per_byte
    starts_inside_body = max(symbols - frame.head * link.symbols_per_byte - link.burst_length + 1, 0)
    hits = _erasing_bursts(link, symbols, starts_inside_body, frames)
    bursts = link.burst_rate * starts_inside_body  # expected in each frame's body
    hits[1] += frames * any_of(frame.erased, at_least(2, bursts))
    erased = _erased_frames(hits, config.parity)

    damaged = any_of(frame.damaged, at_least(1, bursts))
    walk = Walk(config.mode, frame, traffic.payload, damaged, bursts, link.burst_length / link.symbols_per_byte)
    lost = sum(chance * _lost_frames(walk, frames, config.parity, n) for n, chance in enumerate(erased) if chance)
    if (unlisted := 1 - sum(erased)) > _ROUNDING:  # groups with still more erased frames
        lost += unlisted * frames
    return Prediction(config, min(lost / frames, unaided), message_size)


def scaled(link: Link, factor: float) -> Link:
    """The link with all of its rates multiplied."""
    rates = link.delete, link.insert, link.substitute, link.burst_rate
    delete, insert, substitute, burst_rate = (rate * factor for rate in rates)
    return replace(link, delete=delete, insert=insert, substitute=substitute, burst_rate=burst_rate)


def link_with_loss(config: Config, link: Link, loss: float) -> Link:
    """The link with its rates scaled down until this loss is predicted."""
    low, high = 1e-12, 1.0  # bisect the factor, on a logarithmic scale
    while high > low * 1.001:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if predict(config, scaled(link, middle)).loss < loss else (low, middle)
    return scaled(link, low)
