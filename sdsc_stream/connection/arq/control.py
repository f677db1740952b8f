"""The control frame. Each one is a selective acknowledgement, and may also be a poll."""

import struct
from dataclasses import dataclass
from enum import IntFlag

# The flags and the sender's session, the peer's session, the last poll sent and heard, `received`, and `room`.
_FIXED = struct.Struct(">I3sHHIH")
LEAST_CONTROL = _FIXED.size
_SESSION_SIZE = 3
SESSIONS = 1 << 8 * _SESSION_SIZE
NOBODY = 0  # the session of a peer that has not been heard yet
POLL_NUMBERS = 1 << 16
POSITIONS = 1 << 32
_ROOM_UNIT = 1024
_LONGEST_NUMBER = 4  # bytes of a length in the list of ranges
_DIGIT_BITS = 7  # in each of those bytes
_MORE_DIGITS = 1 << _DIGIT_BITS  # the top bit, which says that more bytes follow


class Flag(IntFlag):
    POLL = 1  # answer this
    ANSWER = 2  # this was sent as soon as the poll was heard, so it times the round trip
    BUSY = 4  # the sender has something that is not acknowledged yet
    MORE = 8  # the list of ranges is cut short, so it says nothing about what lies behind it
    CLOSED = 16  # the sender takes no more data
    ABORTED = 32  # and has given up
    CONTINUES = 64  # on a half-duplex line, the sender's turn goes on behind this frame


@dataclass(frozen=True)
class Control:
    """Positions count a stream's bytes, and its end as one more. They wrap at POSITIONS."""

    flags: Flag
    session: int
    peer_session: int
    poll: int
    echo: int  # the number of the last poll that was heard
    received: int  # everything before this position has arrived
    room: int  # so many more bytes are welcome
    ranges: tuple[tuple[int, int], ...] = ()  # behind `received`: so many bytes are missing, and then so many here

    def pack(self, most: int) -> bytes:
        """A payload of at most so many bytes, with as many of the ranges as fit.

        If none fits, it claims that all behind `received` is missing, or else the first hole would never be resent.
        """
        flags, listed = self.flags, b""
        for missing, present in self.ranges:
            pair = _packed_number(missing) + _packed_number(present)
            if _FIXED.size + len(listed) + len(pair) > most:
                flags |= Flag.MORE if listed else Flag(0)
                break
            listed += pair
        peer = self.peer_session.to_bytes(_SESSION_SIZE, "big")
        flags_and_session, room = flags * SESSIONS + self.session, self.room // _ROOM_UNIT
        return _FIXED.pack(flags_and_session, peer, self.poll, self.echo, self.received % POSITIONS, room) + listed

    @classmethod
    def parse(cls, payload: bytes) -> "Control | None":
        """None if no sender can have made it."""
        if len(payload) < _FIXED.size or (numbers := _numbers_in(payload[_FIXED.size :])) is None:
            return None
        flags_and_session, peer, poll, echo, received, room = _FIXED.unpack_from(payload)
        flags, session = divmod(flags_and_session, SESSIONS)
        if session == NOBODY or len(numbers) % 2:
            return None
        ranges = tuple(zip(numbers[::2], numbers[1::2], strict=True))
        return cls(Flag(flags), session, int.from_bytes(peer, "big"), poll, echo, received, room * _ROOM_UNIT, ranges)

    def missing(self, start: int, end: int, or_unlisted: bool = False) -> list[range]:
        """What its sender lacks before `end`, given that `received` stands for `start`."""
        holes = []
        for missing, present in self.ranges:
            holes.append(range(start, min(start + missing, end)))
            start += missing + present
        if or_unlisted or Flag.MORE not in self.flags:
            holes.append(range(start, end))
        return [hole for hole in holes if hole]


def _packed_number(number: int) -> bytes:
    """Seven bits to a byte, the lowest first. The top bit says that more follow."""
    rest, digit = divmod(number, _MORE_DIGITS)
    return bytes([digit | _MORE_DIGITS]) + _packed_number(rest) if rest else bytes([digit])


def _numbers_in(packed: bytes) -> list[int] | None:
    """The numbers that `_packed_number` wrote. None if one is too long, or the last is cut short."""
    numbers, number, size = [], 0, 0
    for byte in packed:
        number |= (byte % _MORE_DIGITS) << (_DIGIT_BITS * size)
        size += 1
        if size > _LONGEST_NUMBER:
            return None
        if not byte & _MORE_DIGITS:
            numbers.append(number)
            number = size = 0
    return None if size else numbers


def is_earlier(poll: int, other: int) -> bool:
    """Whether one poll's number comes before another's. The numbers wrap."""
    return 0 < (other - poll) % POLL_NUMBERS < POLL_NUMBERS // 2
