"""What a link does to one frame, before its group can help.

A frame is read if it takes at most two edits. In byte mode that holds for the body alone, since the tag and the header
have their own protection. A frame that fails is *damaged* if it still says where it belongs and how it is whitened, and
is *erased* if it does not. The group can repair a damaged frame where it is wrong, but must rebuild all of an erased
one.

A compact frame is read only if its word has at most an indel and a substitution, and its group never repairs it.
"""

from dataclasses import dataclass

from ..config import Config
from ..wire import TAG_SIZE
from .channel import Link
from .probability import any_of, poisson, poisson_tail

TOO_MANY_EDITS = 3  # for a frame's own code
UNIT_OF_MODE = {"byte": "byte", "bit": "bit", "compact": "byte"}  # the modes that have a prediction

# Fitted. Nothing protects a failed bit-mode frame's tag and fields, but the decoder can often do without them.
# The frame counts as erased if a slip falls in so many of its bytes, or a flipped bit in so many.
_BYTES_THAT_A_SLIP_ERASES, _BYTES_THAT_A_FLIP_ERASES = 8.0, 2.0


@dataclass(frozen=True)
class FrameErrors:
    """The probabilities are those of scattered errors, bursts aside."""

    head: int  # bytes before the payload
    edits: float  # expected in the part that the frame's own code protects
    slip_share: float  # of the edits, those that are insertions or deletions
    erased: float
    damaged: float  # if it is not erased

    @property
    def failure(self) -> float:
        return any_of(self.erased, self.damaged)


def _header_failure(rate: float, slip_share: float, size: int) -> float:
    """A header survives any two edits, and three if at most one is a slip. Behind a damaged tag, assume just one."""
    in_tag, in_header = rate * TAG_SIZE, rate * size
    two_slips_of_three = slip_share**2 * (3 - 2 * slip_share)
    behind_intact_tag = poisson_tail(4, in_header) + poisson(3, in_header) * two_slips_of_three
    behind_damaged_tag = poisson_tail(2, in_header)
    failure = poisson(0, in_tag) * behind_intact_tag + poisson_tail(1, in_tag) * behind_damaged_tag
    return any_of(failure, poisson_tail(TOO_MANY_EDITS, in_tag))


def mixed_pairs(slip_share: float) -> float:
    """The share of pairs of edits that are one indel and one substitution."""
    return 2 * slip_share * (1 - slip_share)


def _compact_failure(rate: float, slip_share: float, size: float) -> float:
    """The word survives an indel and a substitution. So does the tag, but only if the word then has no edit."""
    in_tag, in_word, mixed = rate * TAG_SIZE, rate * (size - TAG_SIZE), mixed_pairs(slip_share)

    def past_repair(edits: float) -> float:
        return poisson_tail(TOO_MANY_EDITS, edits) + poisson(2, edits) * (1 - mixed)

    return any_of(past_repair(in_word), past_repair(in_tag), poisson(2, in_tag) * mixed * poisson_tail(1, in_word))


def frame_errors(config: Config, link: Link, size: float, payload: int) -> FrameErrors:
    """For a frame of this `size` on the wire, with so many bytes of `payload`."""
    if UNIT_OF_MODE.get(config.mode) != link.unit:
        raise ValueError(f"there is no prediction for {config.mode} mode on a link that errs in {link.unit}s")
    slips, substitutions = (link.symbols_per_byte * rate for rate in (link.delete + link.insert, link.substitute))
    rate = slips + substitutions  # for each byte
    slip_share = slips / rate if rate else 0.0
    if config.mode == "compact":
        return FrameErrors(0, rate * size, slip_share, 0.0, _compact_failure(rate, slip_share, size))

    body = payload if payload < config.payload_size else config.frame_mode.capacity(config.block_size)
    head = round(size) - body
    if config.mode == "byte":
        erased = _header_failure(rate, slip_share, head - TAG_SIZE)
        return FrameErrors(head, rate * body, slip_share, erased, poisson_tail(TOO_MANY_EDITS, rate * body))

    edits = rate * (size - TAG_SIZE)
    failure = any_of(poisson_tail(TOO_MANY_EDITS, edits), poisson_tail(TOO_MANY_EDITS, rate * TAG_SIZE))
    # An edit that erases a frame matters only if enough others join it to make the frame fail.
    erasing = slips * _BYTES_THAT_A_SLIP_ERASES + substitutions * _BYTES_THAT_A_FLIP_ERASES
    erased = min(poisson_tail(1, erasing) * poisson_tail(TOO_MANY_EDITS - 1, edits), failure)
    return FrameErrors(head, edits, slip_share, erased, (failure - erased) / (1 - erased) if erased < 1 else 1.0)
