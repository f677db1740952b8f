"""Estimates a link's error rates from the survey of a capture, erring on the side of a worse link.

The repairs in the capture give the rates of scattered errors. Bursts show in two ways. An *outage* is a stretch of wire
that could not be read. Scattered errors cause some outages too, so those show bursts only if there are more, or a
longer one, than the rates explain. And where parity has repaired a burst, a frame has far more edits than the others.
"""

from collections import Counter
from dataclasses import replace

from ..config import Config
from ..errors import ConfigError
from ..inspection.survey import Survey
from ..modes import bit_mode
from ..wire import COMPACT_OVERHEAD, Edits
from .channel import MAX_BURST, UNITS, Link
from .frame_errors import TOO_MANY_EDITS, UNIT_OF_MODE, mixed_pairs
from .prediction import frame_failure
from .probability import poisson, poisson_tail

_SIGNIFICANCE = 1e-3  # an observation that scattered errors would cause less often than this is put down to a burst
_DEVIATIONS = 3  # so is a count of outages that is higher than expected by this many standard deviations
_MAX_CORRECTION = 20.0  # for errors in the frames that could not be read, as a factor
_CORRECTION_STEP = 1.01
_SMALLEST_BLOCK, _LARGEST_BLOCK = 64, 65536


def _repaired_bursts(survey: Survey) -> Counter[Edits]:
    """The repaired frames with more edits than chance explains, counted by their mix of edits."""
    bursts: Counter[Edits] = Counter()
    frames, repairs = survey.stats.frames, survey.repairs
    total = sum(sum(edits) * count for edits, count in repairs.items())
    for edits in sorted(repairs, key=sum, reverse=True):
        total -= sum(edits) * repairs[edits]
        mean = (total + sum(edits)) / frames  # of the frames with fewer edits, and one such as this
        if sum(edits) < TOO_MANY_EDITS or frames * poisson_tail(sum(edits), mean) > _SIGNIFICANCE:
            break
        bursts[edits] = repairs[edits]
    return bursts


def _survivor_bias(seen_per_frame: float, repaired_share: float, readable_pairs: float) -> float:
    """How many times more edits a frame takes, on average, than were seen in the frames that could be read.

    A frame with many edits is seen only if its group repairs it, which happened to `repaired_share` of them. Of those
    with two edits, the share `readable_pairs` is seen.
    """

    def seen_with(mean: float) -> float:
        few = [poisson(count, mean) for count in range(TOO_MANY_EDITS)]
        few[2] *= readable_pairs
        read = sum(few) + repaired_share * poisson_tail(TOO_MANY_EDITS, mean)
        edits = sum(count * probability for count, probability in enumerate(few))
        edits += repaired_share * mean * poisson_tail(TOO_MANY_EDITS - 1, mean)
        return edits / read if read else mean

    correction = 1.0
    while correction < _MAX_CORRECTION and seen_with(correction * seen_per_frame) < seen_per_frame:
        correction *= _CORRECTION_STEP
    return correction


def _scattered_errors(survey: Survey, mode: str, bursts: Counter[Edits]) -> Link:
    unit = UNIT_OF_MODE[mode]
    stats, symbols = survey.stats, survey.read_bits / UNITS[unit]
    seen = [stats.insertions, stats.deletions, stats.substitutions]
    for edits, frames in bursts.items():
        seen = [count - frames * in_burst for count, in_burst in zip(seen, edits, strict=True)]
    repaired = stats.repaired_in_groups
    unread = stats.unreadable_bytes / max(survey.block_size, 1)
    insertions, deletions, _ = seen
    slip_share = (insertions + deletions) / max(sum(seen), 1)
    readable_pairs = mixed_pairs(slip_share) if mode == "compact" else 1.0
    repaired_share = repaired / (repaired + unread) if repaired else 0
    correction = _survivor_bias(sum(seen) / stats.frames, repaired_share, readable_pairs)
    # One error more than was seen keeps a short clean capture from promising a perfect link.
    insert, delete, substitute = (min((count + 1) * correction / symbols, 1) for count in seen)
    return Link(unit, delete, insert, substitute)


def _failure_of_frames_like(mode: str, size: int, link: Link) -> float:
    """The size that a survey has seen may be no block size: a flush makes frames shorter, and insertions longer."""
    if mode == "compact":
        return frame_failure(Config(mode), link, message_size=max(size - COMPACT_OVERHEAD, 1))
    if mode == "bit":
        block_size = min(bit_mode.BLOCK_SIZES, key=lambda each: abs(each - size))
    else:
        block_size = min(max(size, _SMALLEST_BLOCK), _LARGEST_BLOCK)
    return frame_failure(Config(mode, block_size), link)


def _outage_bursts(survey: Survey, mode: str, link: Link) -> tuple[float, int]:
    """How many bursts the outages show, and their length in symbols."""
    frames = survey.stats.frames
    failure = _failure_of_frames_like(mode, survey.block_size, link)
    # Outages from scattered errors alone. The failed frames that parity has repaired have left none.
    expected = max(frames * failure - survey.stats.repaired_in_groups, 0)
    longest_run = round(survey.longest_outage / survey.block_size)  # of failed frames in a row
    count_is_explained = survey.outages <= expected + _DEVIATIONS * (frames * failure) ** 0.5
    length_is_explained = frames * failure**longest_run > _SIGNIFICANCE
    if count_is_explained and length_is_explained:
        return 0, 0
    burst_bytes = max(survey.longest_outage - survey.block_size, 2)  # an outage takes in all of each frame that is hit
    return max(survey.outages - expected, 1), burst_bytes * link.symbols_per_byte


def estimate_link(survey: Survey) -> Link:
    if survey.mode not in UNIT_OF_MODE:
        raise ConfigError("the capture must hold an sdsc stream in byte, bit or compact mode")
    repaired = _repaired_bursts(survey)
    link = _scattered_errors(survey, survey.mode, repaired)
    count, length = _outage_bursts(survey, survey.mode, link)
    for (insertions, deletions, substitutions), frames in repaired.items():
        overwritten = substitutions * (2 if link.unit == "bit" else 1)  # noise leaves half of the bits as they were
        count, length = count + frames, max(length, insertions + deletions + overwritten)
    if not count:
        return link
    symbols = survey.wire_bytes * link.symbols_per_byte
    return replace(link, burst_rate=count / symbols, burst_length=min(length, MAX_BURST))
