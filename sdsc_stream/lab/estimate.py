"""Estimates a link's error rates from the survey of a capture, erring on the side of a worse link.

The repairs in the capture give the rates of scattered errors. An *outage* is a stretch of wire that could not
be read. Scattered errors cause some outages too, so the link is taken to have bursts only if there are more
outages, or a longer one, than those rates explain.
"""

from dataclasses import replace

from ..config import Config
from ..errors import ConfigError
from ..inspection.survey import Survey
from .channel import MAX_BURST, UNITS, Link
from .prediction import frame_failure

_BY_CHANCE = 1e-3  # an outage that scattered errors would cause less often than this shows a burst
_DEVIATIONS = 3  # so do more outages than expected, by this many standard deviations
_LEAST_SEEN_SHARE = 0.05  # limits the correction for unseen errors to a factor of 20


def estimate_link(survey: Survey) -> Link:
    if survey.mode not in UNITS:
        raise ConfigError("the capture must hold an sdsc stream in byte or bit mode")
    stats = survey.stats
    symbols = survey.read_bits / UNITS[survey.mode]

    def rate(count: int, rivals: int) -> float:
        # Frames with two such errors are not seen: of a mean m per frame, m / (1 + m) shows.
        # One error more than was seen keeps a short clean capture from promising a perfect link.
        seen_share = max(1 - rivals / stats.frames, _LEAST_SEEN_SHARE)
        return min((count + 1) / symbols / seen_share, 1)

    indels = stats.insertions + stats.deletions
    link = Link(
        survey.mode,
        delete=rate(stats.deletions, indels),
        insert=rate(stats.insertions, indels),
        substitute=rate(stats.substitutions, stats.substitutions),
    )
    failure = frame_failure(Config(survey.mode, max(survey.block_size, 64)), link)
    expected = stats.frames * failure  # outages, from scattered errors alone
    longest_run = round(survey.longest_outage / survey.block_size)
    count_is_explained = survey.outages <= expected + _DEVIATIONS * expected**0.5
    if count_is_explained and stats.frames * failure**longest_run > _BY_CHANCE:
        return link
    length = max(survey.longest_outage - survey.block_size, 2) * link.symbols_per_byte
    bursts = max(survey.outages - expected, 1)
    return replace(
        link, burst_rate=bursts / (survey.wire_bytes * link.symbols_per_byte), burst_length=min(length, MAX_BURST)
    )
