"""Compares the lengths that frames claim with the distances between their tags, to find a periodic loss of bytes.

Such a loss usually puts every frame past repair, so the decoder can say nothing about it. But a frame is then short
by as many bytes as the period has cut from it, and one period and phase must explain that for nearly all frames.
"""

from collections import Counter
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

import numpy as np

from .. import kernels
from ..wire import BIT_FRAME_SIZES, BIT_TAGS, BYTE_TAGS, COMPACT_OVERHEAD, COMPACT_TAGS, HEADER_SIZES, TAG_SIZE
from .tags import SECOND_HALF, find_tags

USB_PACKETS = (64, 512)  # bytes, at full and at high speed
USB_STATUS_BYTES = 2  # an FTDI adapter starts each packet with these

_MAX_FRAMES = 128  # that are measured
_MIN_SHORT_FRAMES = 12
_MAX_PERIOD = 1024  # bytes
_NEARLY_ALL = 0.95


class PeriodicLoss(NamedTuple):
    lost: int
    period: int  # bytes, as they were sent
    is_exact: bool  # a short capture fits several periods


class _Span(NamedTuple):
    """A frame in the capture, from the end of its tag to the end of the next one."""

    start: int
    length: int
    lost: int  # negative if it has grown


def _claimed_lengths(wire: bytes) -> dict[int, int]:
    """Each frame's length, by the end of its tag. A loss that is in phase with the frames may cut every tag's start."""
    compact_sizes = range(COMPACT_OVERHEAD, COMPACT_OVERHEAD + len(COMPACT_TAGS))
    sizes = dict(zip((*BIT_TAGS, *COMPACT_TAGS), (*BIT_FRAME_SIZES, *compact_sizes), strict=True))
    lengths = {at + TAG_SIZE: sizes[tag] for at, tag in find_tags(wire, sizes).items()}
    for size_class, tag in enumerate(BYTE_TAGS):  # half of such a tag suffices, since the header confirms it
        for end in [at + TAG_SIZE for at in find_tags(wire, [tag], SECOND_HALF)][: 2 * _MAX_FRAMES]:
            if readings := kernels.active.read_byte_header(wire, 8 * end, 8 * len(wire), size_class):
                _, _, body_size, _ = readings[0]
                lengths[end] = TAG_SIZE + HEADER_SIZES[size_class] + body_size
    return lengths


def _measure_frames(wire: bytes) -> list[_Span]:
    """The first frames that could be measured. One that is off by a quarter has lost the tag behind it."""
    neighbours = pairwise(sorted(_claimed_lengths(wire).items()))
    spans = (_Span(start, end - start, claimed - (end - start)) for (start, claimed), (end, _) in neighbours)
    return [span for span in spans if abs(span.lost) <= span.length / 4][:_MAX_FRAMES]


def periodic_loss(wire: bytes) -> PeriodicLoss | None:
    """How many bytes the link loses in every so many, if that explains the frames' lengths."""
    spans = _measure_frames(wire)
    losses = Counter(span.lost for span in spans if span.lost > 0)
    if losses.total() < _MIN_SHORT_FRAMES:
        return None
    starts, lengths, lost = np.array(spans, np.int32).T
    is_short = lost > 0

    def share_explained(count: int, kept: int) -> float:
        """With the best phase, if `count` bytes are cut after every `kept`."""
        if np.isin(lost - count * (lengths // kept), (0, count)).mean() < _NEARLY_ALL:
            return 0  # whatever the phase
        shifted = starts + np.arange(kept, dtype=np.int32)[:, None]
        is_right = count * ((shifted + lengths) // kept - shifted // kept) == lost
        return float(np.minimum(is_right.mean(axis=1), is_right[:, is_short].mean(axis=1)).max())

    [(usual_loss, _)] = losses.most_common(1)
    shares = {}
    for count in (count for count in range(1, usual_loss + 1) if usual_loss % count == 0):
        estimate = count * lengths.sum() / lost[is_short].sum()
        for kept in range(max(int(0.8 * estimate), 1), min(int(1.25 * estimate), _MAX_PERIOD - count) + 1):
            shares[count, count + kept] = share_explained(count, kept)
    best = max([_NEARLY_ALL, *shares.values()])
    fits = [fit for fit, share in shares.items() if share == best]
    if not fits:
        return None
    # If all frames lose the same, only the ratio shows. A USB packet's start is likeliest, and then the least count.
    fits = [(count, period) for count, period in fits if count <= USB_STATUS_BYTES and period in USB_PACKETS] or fits
    periods = [period for count, period in fits if count == fits[0][0]]
    return PeriodicLoss(fits[0][0], median_low(periods), is_exact=len(fits) == 1)
