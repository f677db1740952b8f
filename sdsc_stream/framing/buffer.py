"""The wire that the scanner works on: what has arrived, where its last frame ended, and what may be dropped.

Positions count bits from the start of the working buffer, unless they are said to be of the whole wire. The buffer is
copied on every read, so it is kept short. What a parity group's repair may still want moves on to a `History`.
"""

from ..modes import Mode
from ..wire import TAG_BITS, bytes_at, inverted
from .history import History
from .unreadable import NOTHING, Unreadable

OPENING = 65  # bytes of an unreadable stretch that can show whose frame it was
LEAD = 2 * TAG_BITS  # a search looks at so much before the place where it starts
KEPT_ANYWAY = 2048 * 8  # copying a buffer this small costs less than trimming it
_KEPT_UNREADABLE = 2 * 66 * 1024 * 8  # of an unreadable stretch: the longest frame, and as much before it


class WireBuffer:
    def __init__(self) -> None:
        self.keep_from: int | None = None  # the owner wants `wire_between` to work from this bit of the whole wire on
        self._wire = b""
        self._inverse: bytes | None = None  # of that wire, once it has been needed
        self._stop = 0  # the wire's length
        self._dropped = 0  # how much came before it
        self._edge = 0  # where the last frame ended
        self._dropped_opening: bytes | None = None  # of the wire since the last frame
        self._dropped_zeros = 0  # bytes, since the last frame
        self._history = History()

    @property
    def received_bits(self) -> int:
        return self._dropped + self._stop

    def unread(self) -> bytes:
        """The wire behind the last frame, if that ended on a byte's boundary."""
        return self._wire[self._edge // 8 :]

    def wire_between(self, start: int, stop: int, mode: Mode) -> bytes:
        """Whole bytes of the whole wire as this mode sees it, as far as it has come. What is not kept is blank."""
        wire = self._history.between(start // 8, stop // 8, self._wire)
        return inverted(wire) if mode.is_inverted else wire

    def _seen_by(self, mode: Mode) -> bytes:
        if not mode.is_inverted:
            return self._wire
        if self._inverse is None:
            self._inverse = inverted(self._wire)
        return self._inverse

    def _find(self, mode: Mode, start: int, stop: int) -> list[int]:
        """Where this mode's frames may start. Most searches find no inverted one, so only their stretch is inverted."""
        if not mode.is_inverted:
            return mode.find(self._wire, start, stop)
        origin = max(start - LEAD, 0) & ~7
        stretch = inverted(self._wire[origin // 8 : (stop + LEAD) // 8])
        return [origin + at for at in mode.find(stretch, start - origin, stop - origin)]

    def _extend(self, data: bytes, bits: int) -> None:
        if spare := -self._stop % 8:
            # The wire's last byte is not full, so the new bits move up to fill it.
            moved = self._wire[-1] << 8 * len(data) | int.from_bytes(data, "big") << spare
            joined = moved.to_bytes(len(data) + 1, "big")
            self._wire = (self._wire[:-1] + joined)[: (self._stop + bits + 7) // 8]
        else:
            self._wire += data
        self._stop += bits
        self._inverse = None

    def _drop_before(self, needed: int, mode: Mode) -> int:
        """Drop what a search from this position will not look at, and return how much that was."""
        done = (needed - LEAD) & ~7
        if done <= 0:
            return 0
        if done > self._edge:  # some of it is unreadable, and must still be described later
            if self._stop - self._edge < 8 * OPENING:
                return 0
            self._dropped_zeros += self._zeros_before(done)
            self._dropped_opening = self._opening(mode)
        keep_from = self._dropped + max(self._edge - TAG_BITS, self._stop - _KEPT_UNREADABLE)
        if self.keep_from is not None:
            keep_from = min(keep_from, self.keep_from)
        self._history.retire(self._wire, done // 8, keep_from // 8)
        self._wire, self._inverse = self._wire[done // 8 :], None
        self._dropped += done
        self._stop -= done
        self._edge -= done
        return done

    def _pass_over(self, bits: int) -> None:
        """So much of good frames has left the front of the buffer, and nobody wants it."""
        self._history.pass_over(bits // 8)
        self._dropped += bits
        self._stop -= bits
        self._edge -= bits

    def _unreadable_before(self, position: int, mode: Mode) -> Unreadable:
        """Describe the wire since the last frame. Less than a tag is a slip, or a mode's fill."""
        if position - self._edge < TAG_BITS:
            return NOTHING
        size = (position - self._edge) // 8
        stretch = Unreadable(size, self._dropped_zeros + self._zeros_before(position), self._opening(mode)[:size])
        self._dropped_zeros, self._dropped_opening = 0, None
        return stretch

    def _zeros_before(self, position: int) -> int:
        return self._wire.count(0, max(self._edge, 0) // 8, position // 8)

    def _opening(self, mode: Mode) -> bytes:
        """The first bytes after the last frame."""
        return self._dropped_opening or bytes_at(self._seen_by(mode), self._edge, OPENING)
