"""Decides where one stream ends and the next begins. Everything here is pure: facts go in, and a verdict comes out.

Most frames simply continue their stream. A frame is *out of sequence* if it has the number of a known stream, but
does not continue it. It may be a repeat, a late frame, or the start of another stream that has the same number.
One frame seldom shows which. So the assembler keeps such frames, sums them up as `Evidence`, and asks `judge` after
each one. The first rule in `RULES` that applies gives the verdict.

A stream passes through these phases:

    OPEN ---- its last parity frame ----> ENDED ---- its end frame ----> CLOSED
    OPEN ---- its end frame -------------------------------------------> CLOSED
    OPEN ---- another stream's frame ---> BROKEN --- rule "goes on" ---> OPEN

docs/guarantees.md shows the same rules to users, by the same names.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, Flag, auto

from ..codes.erasure import MAX_ROWS
from ..wire import COMPACT_TAGS

# How many of its last frames a stream remembers. No link repeats more than this in one go.
MEMORY_FRAMES = 4 * MAX_ROWS
# Parity frames are kept with the frames out of sequence too, and a stream may have more of those than of data frames.
MAX_OUT_OF_SEQUENCE = 2 * MEMORY_FRAMES
_LONGEST_COMPACT_REPEAT = MEMORY_FRAMES * len(COMPACT_TAGS)  # bytes of data
# Any one frame may be a repeat or a latecomer. Two in order show a sender at work.
_FRAMES_OF_A_SENDER = 2
# Below this, "most of a stream" is no more than its last frames, which a link may well repeat.
_FRAMES_OF_A_COPY = 3


class Phase(Enum):
    OPEN = auto()  # more data may come
    ENDED = auto()  # all its data is accounted for, but its end frame has not come yet
    CLOSED = auto()  # it has nothing more to send
    BROKEN = auto()  # another stream cut in before its end


class Likeness(Flag):
    """How frames compare with what the known stream has delivered. With no flag, they fit where it has nothing."""

    REPEATS = auto()
    CONFLICTS = auto()
    FORGOTTEN = auto()  # they lie too far back to compare


class Verdict(Enum):
    REPEAT = auto()  # drop them, unless later frames change the verdict
    LATE = auto()  # the same, but keep them while other streams speak; their loss is already reported
    SUSPECT = auto()  # if no later frame settles it, report a stream that broke off
    NEW_STREAM = auto()  # read them as a stream of their own
    RESUME = auto()  # read them as more of the known stream


@dataclass(frozen=True)
class KnownStream:
    """The stream whose number the frames out of sequence have."""

    phase: Phase
    is_live: bool
    size: int  # of the data that it has delivered or given up
    shares_line: bool  # senders have been seen to take turns on this wire
    is_silent: bool = False  # the reader has stopped waiting for more frames


@dataclass(frozen=True)
class Evidence:
    """A series of frames out of sequence that have one stream number, and rising offsets."""

    first_offset: int
    follows_break: bool  # unreadable wire came just before the first, as when a sender dies in mid-frame
    next_offset: int = 0
    kept: int = 0  # runs of frames, parity included
    data_frames: int = 0
    fresh_frames: int = 0  # that reach beyond the known stream, an end frame included
    size: int = 0
    has_end: bool = False
    has_jump: bool = False  # bytes are missing between them, and no unreadable wire explains that
    likeness: Likeness = Likeness(0)  # noqa: RUF009
    has_short_offsets: bool = False  # so they may lie a whole period further on than they seem to

    def with_data(
        self, offset: int, size: int, frames: int, likeness: Likeness, is_fresh: bool, follows_break: bool
    ) -> "Evidence":
        """Add a run of data frames. A size of 0 is an end frame."""
        return replace(
            self,
            next_offset=offset + size,
            kept=self.kept + 1,
            data_frames=self.data_frames + (frames if size else 0),
            fresh_frames=self.fresh_frames + (frames if is_fresh else 0),
            size=self.size + size,
            has_end=self.has_end or size == 0,
            has_jump=self.has_jump or (offset > self.next_offset and not follows_break),
            likeness=self.likeness | likeness,
        )

    def with_parity(self, ends_a_stream: bool) -> "Evidence":
        return replace(self, kept=self.kept + 1, has_end=self.has_end or ends_a_stream)

    @property
    def from_the_start(self) -> bool:
        return self.first_offset == 0

    @property
    def are_many(self) -> bool:
        return self.data_frames > MEMORY_FRAMES or self.kept >= MAX_OUT_OF_SEQUENCE


def _may_be_copy(frames: Evidence, known: KnownStream) -> bool:
    """A stream that is not live takes its number from its data, so the same data can be another stream."""
    return not known.is_live and bool(frames.likeness & (Likeness.REPEATS | Likeness.FORGOTTEN))


def _begin_as_a_copy(frames: Evidence, known: KnownStream) -> bool:
    """A new stream shows its first frame, or else the unreadable wire that was its first frame."""
    return _may_be_copy(frames, known) and (frames.from_the_start or frames.follows_break)


def _are_most_of_it(frames: Evidence, known: KnownStream) -> bool:
    return frames.data_frames >= _FRAMES_OF_A_COPY and 2 * frames.size > known.size


def _other_data(frames: Evidence, known: KnownStream) -> bool:
    return Likeness.CONFLICTS in frames.likeness


def _restart(frames: Evidence, known: KnownStream) -> bool:
    count = frames.data_frames + (1 if frames.has_end else 0)
    starts_again = frames.from_the_start and frames.follows_break and count >= _FRAMES_OF_A_SENDER
    return known.phase is Phase.OPEN and _may_be_copy(frames, known) and starts_again


def _too_long_for_a_repeat(frames: Evidence, known: KnownStream) -> bool:
    cannot_be_checked = known.phase is not Phase.OPEN or Likeness.FORGOTTEN in frames.likeness
    return _begin_as_a_copy(frames, known) and frames.are_many and cannot_be_checked


def _second_copy(frames: Evidence, known: KnownStream) -> bool:
    is_whole = frames.has_end and (not frames.has_jump or _are_most_of_it(frames, known))
    return known.phase is not Phase.OPEN and _begin_as_a_copy(frames, known) and is_whole


def _lie_far_back(frames: Evidence, known: KnownStream) -> bool:
    return frames.has_short_offsets and known.size - frames.first_offset > _LONGEST_COMPACT_REPEAT


def _unconfirmed(frames: Evidence, known: KnownStream) -> bool:
    """A replay would have gone on to frames that are remembered. To wait for those could hide a loss for ever."""
    are_too_old = Likeness.FORGOTTEN in frames.likeness or _lie_far_back(frames, known)
    is_unconfirmed = are_too_old and Likeness.REPEATS not in frames.likeness
    return known.is_silent and known.phase is not Phase.BROKEN and is_unconfirmed


def _broken_copy(frames: Evidence, known: KnownStream) -> bool:
    starts_again = frames.from_the_start and frames.data_frames >= _FRAMES_OF_A_SENDER
    is_much = starts_again or _are_most_of_it(frames, known)
    return known.phase is not Phase.OPEN and _may_be_copy(frames, known) and is_much


def _wrapped(frames: Evidence, known: KnownStream) -> bool:
    """Behind a long gap, short offsets seem to go back. Data that recurs would then pass for repeats all the way."""
    return known.phase is Phase.OPEN and _lie_far_back(frames, known) and frames.are_many


def _goes_on(frames: Evidence, known: KnownStream) -> bool:
    needed = 1 if known.shares_line else _FRAMES_OF_A_SENDER
    return known.phase is Phase.BROKEN and frames.fresh_frames >= needed


def _latecomer(frames: Evidence, known: KnownStream) -> bool:
    return known.phase is Phase.BROKEN and frames.fresh_frames > 0


@dataclass(frozen=True)
class Rule:
    name: str
    applies: Callable[[Evidence, KnownStream], bool]
    verdict: Verdict


RULES = (
    Rule("other data", _other_data, Verdict.NEW_STREAM),
    Rule("restart", _restart, Verdict.NEW_STREAM),
    Rule("too long for a repeat", _too_long_for_a_repeat, Verdict.NEW_STREAM),
    Rule("second copy", _second_copy, Verdict.NEW_STREAM),
    Rule("unconfirmed", _unconfirmed, Verdict.NEW_STREAM),
    Rule("broken copy", _broken_copy, Verdict.SUSPECT),
    Rule("wrapped", _wrapped, Verdict.NEW_STREAM),
    Rule("goes on", _goes_on, Verdict.RESUME),
    Rule("latecomer", _latecomer, Verdict.LATE),
    Rule("repeat", lambda frames, known: True, Verdict.REPEAT),
)


def judge(frames: Evidence, known: KnownStream) -> Rule:
    return next(rule for rule in RULES if rule.applies(frames, known))


def may_belong_to(frames: Evidence, known: KnownStream, offset: int, frontier: int) -> bool:
    """Whether a frame that would suit the open stream may instead be the next of these frames out of sequence.

    If they are a restart, such a frame must not fill the old stream's holes, or hide the break by
    going on from the `frontier`, where the old stream's data stops. Further ahead it leaves a gap in
    either stream, and that is reported.
    """
    if not (frames.from_the_start and _may_be_copy(frames, known)):
        return False
    fills_a_hole = offset == frames.next_offset and offset < frontier
    return fills_a_hole or (frames.follows_break and offset <= frontier)
