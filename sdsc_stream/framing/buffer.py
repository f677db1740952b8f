"""The part of the wire that the decoder still needs.

The kernels read one `bytes` object, so each new piece of input is joined to the last, and that copies both. The
buffer is therefore kept short. What the repair of a parity group may still want moves on to its *history*.

Positions count bits from the start of the buffer, unless they are said to be of the whole wire. The *edge* is where
the last good frame ended. It is negative once a search has left it far behind.
"""

from ..modes import Mode
from ..wire import MAX_SLIP, TAG_BITS, bits_at, bytes_at, inverted
from .unreadable import BEFORE_FILLER, NOTHING, OPENING, Unreadable

LEAD = 2 * TAG_BITS  # a search looks at so much before the place where it starts
_KEPT_UNREADABLE = 2 * 66 * 1024 * 8  # of an unreadable stretch: the longest frame, and as much before it


class WireBuffer:
    """`filler` is the byte that a sender's preamble would be made of."""

    def __init__(self, filler: int) -> None:
        self.filler = bytes([filler])
        self.wire = b""
        self.stop = 0  # its length
        self.dropped = 0  # how much of the whole wire came before it
        self._inverse: bytes | None = None  # of `wire`, once it has been needed
        # What is known of the unreadable wire between the edge and the buffer. It has no opening if it is all preamble.
        self._dropped_opening: bytes | None = None
        self._dropped_zeros = self._dropped_filler = 0
        self._history = bytearray()  # the wire just before `wire`

    @property
    def received_bits(self) -> int:
        return self.dropped + self.stop

    def extend(self, data: bytes, bits: int) -> None:
        """Add the first `bits` bits of data. Any others must be zero."""
        if self.stop % 8:
            # The wire's last byte is not full, so the new bits move up to fill it.
            moved = self.wire[-1] << 8 * len(data) | int.from_bytes(data, "big") << -self.stop % 8
            joined = moved.to_bytes(len(data) + 1, "big")
            self.wire = (self.wire[:-1] + joined)[: (self.stop + bits + 7) // 8]
        else:
            self.wire += data
        self.stop += bits
        self._inverse = None

    def extend_with_rest(self, data: bytes, bits: int, added: int) -> int:
        """Add the rest of a piece whose first `added` bytes came last. Return how much earlier the buffer then starts.

        If the buffer holds nothing older, the piece takes its place, and nothing is copied.
        """
        earlier = 8 * added - self.stop
        if earlier < 0 or earlier % 8 or self._dropped_opening is not None or self._dropped_filler:
            self.extend(data[added:], bits - 8 * added)
            return 0
        self.wire, self.stop, self._inverse = data, bits, None
        self.dropped -= earlier
        del self._history[max(len(self._history) - earlier // 8, 0) :]
        return earlier

    def drop_before(self, position: int, edge: int, mode: Mode, keep_from: int | None) -> int:
        """Drop the whole bytes before a position, and return how many bits that was.

        The history keeps the last of what is unreadable, and the whole wire from bit `keep_from` on.
        """
        done = position & ~7
        if done > edge:  # some of it is unreadable, and must still be described later
            if self._dropped_opening is None and (start := self._opening_start(edge, mode)) < done:
                if self.stop - start < 8 * OPENING:
                    return 0
                self._dropped_opening = bytes_at(self.seen_by(mode), start, OPENING)
            self._dropped_zeros, self._dropped_filler = self._zeros_and_filler(edge, done)
        if keep_from is not None or done > edge - TAG_BITS:
            first_kept = max(edge - TAG_BITS, self.stop - _KEPT_UNREADABLE)
            if keep_from is not None:
                first_kept = min(first_kept, keep_from - self.dropped)
            self._history += self.wire[max(first_kept, 0) // 8 : done // 8]
            del self._history[: max(len(self._history) - (done - first_kept + 7) // 8, 0)]
        self.wire, self._inverse = self.wire[done // 8 :], None
        self.dropped += done
        self.stop -= done
        return done

    def forget_history(self) -> None:
        """No repair will want any of the wire that has left the buffer."""
        self._history.clear()

    def between(self, start: int, stop: int, mode: Mode) -> bytes:
        """Whole bytes of the whole wire as this mode sees it, as far as it has come. What is not kept is blank."""
        start, stop = (start - self.dropped) // 8, (stop - self.dropped) // 8
        wire = self.wire[max(start, 0) : max(stop, 0)]
        if start < min(stop, 0):  # negative positions count back from the end of the history
            older = self._history[start : stop if stop < 0 else None]
            wire = bytes(older).rjust(min(stop, 0) - start, b"\0") + wire
        return inverted(wire) if mode.is_inverted else wire

    def seen_by(self, mode: Mode) -> bytes:
        if not mode.is_inverted:
            return self.wire
        if self._inverse is None:
            self._inverse = inverted(self.wire)
        return self._inverse

    def find(self, mode: Mode, start: int, stop: int) -> list[int]:
        """Where this mode's frames may start. Most searches find no inverted one, so only their stretch is inverted."""
        if not mode.is_inverted:
            return mode.find(self.wire, start, stop)
        origin = max(start - LEAD, 0) & ~7
        stretch = inverted(self.wire[origin // 8 : (stop + LEAD) // 8])
        return [origin + at for at in mode.find(stretch, start - origin, stop - origin)]

    def take_unreadable(self, edge: int, position: int, mode: Mode) -> Unreadable:
        """Describe the wire from the edge up to the next frame. Less than a tag is only a slip, or a mode's fill."""
        if position - edge < TAG_BITS:
            return NOTHING
        size, opening = (position - edge) // 8, self._dropped_opening
        if opening is None:
            start = self._opening_start(edge, mode)
            opening = bytes_at(self.seen_by(mode), start, OPENING)[: max(position - start, 0) // 8]
        zeros, filler = self._zeros_and_filler(edge, position)
        self._dropped_zeros, self._dropped_filler, self._dropped_opening = 0, 0, None
        return Unreadable(size, zeros, opening[:size], filler)

    def _zeros_and_filler(self, edge: int, position: int) -> tuple[int, int]:
        """How many bytes of each lie between the edge and a position."""
        span = max(edge, 0) // 8, position // 8
        zeros, filler = self.wire.count(0, *span), self.wire.count(self.filler, *span)
        return self._dropped_zeros + zeros, self._dropped_filler + filler

    def _opening_start(self, edge: int, mode: Mode) -> int:
        """Where an unreadable stretch begins: at an intact tag of the last frame's mode, if one is that near the edge.

        A frame that is repaired as soon as it can be has no tag behind it yet to show its end, which may so be a
        symbol or two off. Whether a torn frame is seen there must not depend on that, and so on the split.
        """
        wire = self.seen_by(mode)
        near = (edge + slip * mode.symbol_bits for slip in sorted(range(-MAX_SLIP, MAX_SLIP + 1), key=abs))
        tags = (at for at in near if 0 <= at <= self.stop - TAG_BITS and bits_at(wire, at, TAG_BITS) in mode.tags)
        return next(tags, self._behind_preamble(edge, mode))

    def _behind_preamble(self, edge: int, mode: Mode) -> int:
        """Where the wire begins that follows the edge and any preamble. That leaves its last byte: a tag may own it."""
        wire, start = self.seen_by(mode), edge % 8
        if edge >= 0:
            if (lead := bytes_at(wire, edge, BEFORE_FILLER + 2).find(2 * self.filler)) < 0:
                return edge
            start = edge + 8 * lead
        while start < self.stop and (run := OPENING - len(bytes_at(wire, start + 8, OPENING).lstrip(self.filler))):
            start += 8 * run
        return start
