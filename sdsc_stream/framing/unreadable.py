"""Wire that holds no frame that can be read, and when it shows that a whole stream is lost.

Within a stream, offsets say exactly what is missing. Between streams nothing does, unless they are tied as
appends. Unreadable wire there is often harmless: tar's padding, or a device's boot messages. So it counts as a
loss only on evidence:

- It starts with a frame's tag, where no known stream had a frame to send, or with another stream's header.
- It cuts into a stream's first or last frames, and is too long to be those frames alone.

A sender's preamble neither hides such a tag, nor adds to that length.
"""

from typing import NamedTuple

from ..codes.erasure import MAX_SHARDS
from ..modes import Mode, Run
from ..modes.registry import all_modes
from ..wire import GUARDED, LIVE, STREAM_MASK, TAG_SIZE, split_address
from .parity import Group

OPENING = 65  # bytes at the start of a stretch, which can show whose frame it was
BEFORE_FILLER = 2  # bytes before a preamble: a mode's fill, and a byte that the receiver has garbled as it woke
_END_FRAME = 41  # bytes, at most
_SMALLEST_STREAM = 71  # bytes: a frame with one byte of data, and an end frame
_CHANCE_FLIPS = 3  # bits of a stream number that errors may have changed
_CHANCE_ZEROS = 8  # about as many as a few frames hold by chance


class Unreadable(NamedTuple):
    """A stretch of wire. Sizes count bytes."""

    size: int = 0
    zeros: int = 0
    opening: bytes = b""  # its first bytes behind any preamble
    filler: int = 0  # bytes that have the value of a preamble's

    @property
    def is_all_filler(self) -> bool:
        return self.size - self.filler <= BEFORE_FILLER

    @property
    def is_torn_frame(self) -> bool:
        """Whether it starts with an intact tag."""
        return self._torn_frame() is not None

    def opens_another_stream(self, number: int | None, owed: int) -> bool:
        """Whether it starts with a frame of a stream other than `number`, which has lost `owed` bytes of wire here."""
        if (torn := self._torn_frame()) is None:
            return False
        mode, start = torn
        if (address := mode.claimed_address(start)) is None:
            return False
        _, claimed, offset = split_address(address)
        if number is None or mode.symbol_bits == 8:
            return claimed != number
        # No code guards the fields of a failed bit-mode frame. They may be this stream's, with flips and a slip.
        flips = min(((claimed ^ slipped) & STREAM_MASK).bit_count() for slipped in (number, number >> 1, number << 1))
        return offset == 0 and flips > _CHANCE_FLIPS and abs(self.size - owed) >= _END_FRAME

    def followed_by(self, other: "Unreadable") -> "Unreadable":
        opening = self.opening if self.is_torn_frame else other.opening
        return Unreadable(self.size + other.size, self.zeros + other.zeros, opening, self.filler + other.filler)

    def _torn_frame(self) -> tuple[Mode, bytes] | None:
        if not self.size:
            return None  # without loading the plugin modes, which a clean stream does not need
        for start in (self.opening, self.opening[1:]):  # at once, or after a byte of fill
            tag = int.from_bytes(start[:TAG_SIZE], "big")
            for mode in all_modes().values():
                if tag in mode.tags:
                    return mode, start
        return None


NOTHING = Unreadable()


def wire_before(run: Run, offset: int, group: Group | None) -> int:
    """About how many bytes of a stream come before these frames. `group` is given for a parity frame."""
    frame_size = (run.end - run.start) // 8 // run.frames
    payload_size = len(run.data) // run.frames
    overhead = frame_size - payload_size
    if group:
        rows = -(-group.end // max(group.width, 1))
        return group.end + rows * overhead + min(group.shards) * frame_size
    is_guarded = split_address(run.address)[0] == GUARDED
    if is_guarded and not run.data:  # an end frame, whose parity frames are all lost
        return offset + MAX_SHARDS * (frame_size + _SMALLEST_STREAM)
    frames = -(-offset // max(payload_size, 1))
    # Too high a guess could hide a lost stream behind frames that parity rebuilds.
    return offset + (min(frames, MAX_SHARDS) if is_guarded else frames) * overhead


def wire_after(run: Run, group: Group) -> int:
    """About how many bytes of a stream come after this parity frame of its last group."""
    later_shards = group.count - 1 - max(group.shards)
    return later_shards * (run.end - run.start) // 8 + _END_FRAME


def hides_a_stream(
    stretch: Unreadable, owed_before: int | None, owed_after: int | None, next_number: int | None
) -> bool:
    """Whether a stretch between two streams must have held another.

    The numbers are the bytes that the streams before and after it are known to have lost there. None stands
    for the start or the end of the wire. `next_number` is that of the stream after it.
    """
    owed = (owed_before or 0) + (owed_after or 0)
    if not owed:
        return stretch.is_torn_frame
    if next_number is not None and next_number & LIVE:  # a file has no preamble, and its 0xFF may be erased flash
        stretch = stretch._replace(size=stretch.size - stretch.filler)
    is_another_streams = not owed_before and stretch.opens_another_stream(next_number, owed)
    if is_another_streams and stretch.size > _SMALLEST_STREAM:
        return True
    if stretch.size < owed + _SMALLEST_STREAM:
        return False
    if owed_before is not None and owed_after is not None:
        return True
    # Boot messages and padding belong at the wire's edges, so there a damaged frame beside them is no evidence.
    # Zeros that run into a frame and take the place of a part of it are.
    return 0 < stretch.size - stretch.zeros < owed - _CHANCE_ZEROS
