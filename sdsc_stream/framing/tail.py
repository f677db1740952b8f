"""Reads the end of a file, to learn what an append must be tied to. `appends` explains ties."""

import os
from collections.abc import Callable

from ..line.escaping import Unescaper
from ..wire import PARITY, STREAM_MASK, TAG_SIZE, split_address
from .appends import TIE_SIZE, Tie
from .decoder import Decoder
from .events import End, Sighting
from .parity import Group

# Bytes read from the end, until one of these is enough. The last covers the eight largest parity frames.
_WINDOWS = (1 << 10, 1 << 13, 1 << 16, 1 << 20)
_SHORTEST_FRAME = 16
_TAR_BLOCK = 512


class _LastStream:
    """What the frames of a wire show of its last stream."""

    def __init__(self) -> None:
        self.number: int | None = None
        self.tie: Tie | None = None
        self.size = 0
        self.has_data = self.has_end_frame = False
        self.wire_end = 0

    def see(self, sighting: Sighting) -> None:
        if sighting.is_rebuilt:
            return
        run = sighting.run
        kind, number, offset = split_address(run.address)
        if number != self.number or self.has_end_frame:
            self.number, self.tie, self.size, self.has_data = number, None, 0, False
        self.has_end_frame = kind != PARITY and not run.data
        self.wire_end = sighting.end // 8
        if kind != PARITY:
            self.size = offset + len(run.data)
            self.has_data |= bool(run.data)
        elif len(run.data) == TIE_SIZE:
            self.tie = Tie.parse(run.data)
        elif group := Group.parse(offset, run.data):
            self.size = group.end


def _was_an_append(leftover: bytes, file_size: int, last_tie: Tie | None) -> bool:
    """Whether unreadable bytes behind a file's last stream are taken for an append that was destroyed."""
    if len(leftover) < _SHORTEST_FRAME:
        return False
    if any(leftover):
        return last_tie is not None  # elsewhere it may be a device's messages, at the end of a capture
    is_padding = len(leftover) % _TAR_BLOCK == 0 or file_size % _TAR_BLOCK == 0
    return not is_padding


def _unescaped(wire: bytes, escape: tuple[int, ...]) -> bytes:
    """A decoder could do this itself, but its positions would then not be those of the bytes that it was given."""
    if not escape:
        return wire
    unescaper = Unescaper(escape)
    return unescaper.feed(wire) + unescaper.finish()


def tie_to(file_size: int, read_last: Callable[[int], bytes], escape: tuple[int, ...] = ()) -> Tie | None:
    """The tie for an append to a file, of which `read_last(n)` gives the last n bytes. None if it is empty."""
    if not file_size:
        return None
    for window in _WINDOWS:
        tail, last = _unescaped(read_last(min(window, file_size)), escape), _LastStream()
        decoder = Decoder(observer=last.see)
        events = decoder.feed(tail) + decoder.finish()
        if last.tie or last.has_data or window >= file_size:  # a stream's last tie comes after all its data
            break
    leftover = tail[last.wire_end :]
    if last.number is None and window >= file_size and any(tail):
        return None  # some other data, or a torn frame that the reader will see for itself
    has_ended = isinstance(events[-1], End) or (last.has_end_frame and len(leftover) < TAG_SIZE)
    is_whole = has_ended and not (last.has_end_frame and _was_an_append(leftover, file_size, last.tie))
    if last.number is None or not is_whole:
        return Tie(int.from_bytes(os.urandom(3), "big") & STREAM_MASK, 0, after_break=True)
    earlier = last.tie or Tie(last.number, 0)
    return Tie(earlier.chain, earlier.position + last.size)
