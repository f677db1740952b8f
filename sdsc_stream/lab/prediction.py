"""Predicts what a configuration loses on a link, in a long stream of full frames or of messages of one size.

Scattered errors leave a frame readable, damaged or erased; `frame_errors` has the probabilities. A burst damages a
frame if it stays inside the body. If it touches a header, every frame that it touches counts as erased. So does a frame
with two bursts, since the beam search may not find where each has ended. Bursts are taken to overwrite, which touches
the most frames.

A group with no more failed frames than parity frames rebuilds them all. With more, a beam search decodes its columns,
and `group_errors` says how often that fails. Compact mode has no such search. Tests check the result against the real
codec.
"""

from dataclasses import dataclass

from ..config import Config
from .channel import Link
from .frame_errors import frame_errors
from .group_errors import DamagedGroup
from .probability import any_of, binomial, compound_poisson, poisson_tail
from .traffic import traffic_of

_ROUNDING = 1e-12  # a sum of probabilities that is this close to 1 is complete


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
    """The probability that scattered errors, bursts aside, put a frame past the repair that needs no parity."""
    traffic = traffic_of(config, message_size)
    return frame_errors(config, link, traffic.data_frame, traffic.payload).failure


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
    """The probabilities that 0, 1, 2, ... frames are erased, as far as they matter."""
    largest = max((size for size, mean in enumerate(hits) if mean), default=0)
    return compound_poisson(hits, 3 * (parity + 2 + largest))


def _lost_frames(group: DamagedGroup, frames: int, parity: int, erased: int) -> float:
    """How many frames a group is expected to lose, if so many of them are erased."""
    if erased > parity:
        return min(erased + (frames - erased) * group.damaged, frames)
    checks = parity - erased
    # The numbers of damaged frames that are too many to rebuild, each with its probability.
    too_many = list(enumerate(binomial(frames - erased, group.damaged)))[checks + 1 :]
    needs_search = sum(probability for _, probability in too_many)
    if not needs_search:
        return 0.0
    rows = sum(count * probability for count, probability in too_many) / needs_search
    return needs_search * (erased + rows) * group.failure(checks, rows)


def predict(config: Config, link: Link, message_size: int | None = None) -> Prediction:
    """What this configuration loses on the link. `message_size` says that the data is flushed after so many bytes."""
    traffic = traffic_of(config, message_size)
    burst_starts = traffic.data_frame * link.symbols_per_byte + link.burst_length - 1  # those that touch a given frame
    without_parity = any_of(frame_failure(config, link, message_size), poisson_tail(1, link.burst_rate * burst_starts))
    if not config.parity:
        return Prediction(config, without_parity, message_size)

    frames = config.group + config.parity
    mean_size = traffic.delay / frames  # parity frames may be longer than data frames
    frame, symbols = frame_errors(config, link, mean_size, traffic.payload), round(mean_size) * link.symbols_per_byte
    starts_inside_body = max(symbols - frame.head * link.symbols_per_byte - link.burst_length + 1, 0)
    hits = _erasing_bursts(link, symbols, starts_inside_body, frames)
    bursts = link.burst_rate * starts_inside_body  # expected in each frame's body
    hits[1] += frames * any_of(frame.erased, poisson_tail(2, bursts))
    erased = _erased_frames(hits, config.parity)

    damaged = any_of(frame.damaged, poisson_tail(1, bursts))
    group = DamagedGroup(
        config.mode, frame, traffic.payload, damaged, bursts, link.burst_length / link.symbols_per_byte
    )
    lost = sum(
        probability * _lost_frames(group, frames, config.parity, n)
        for n, probability in enumerate(erased)
        if probability
    )
    if (unlisted := 1 - sum(erased)) > _ROUNDING:  # groups with still more erased frames
        lost += unlisted * frames
    return Prediction(config, min(lost / frames, without_parity), message_size)
