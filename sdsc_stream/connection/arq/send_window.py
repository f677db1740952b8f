"""The send window: bytes of our own stream that wait to be sent, and those that the peer has not acknowledged.

A hole that the peer reports is sent again only if it is *covered*: its group's parity went out before the poll, so
repair has had its chance. If the hole's group is still open and no more data is waiting, the group is closed early.

New frames that had no parity yet when they were judged show how noisy the link is, and so how to protect the next.
Resent frames have no parity. So they shrink while they keep getting lost, since a short frame has fewer errors.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from ...framing.encoder import Encoder
from ...framing.events import Stats
from ...wire import RESENT
from ..interface import shut_down_error
from .control import Control, Flag
from .protection import Protection
from .receive_window import reach_of

_SMALLEST_RESEND = 48  # bytes of payload; below this, a frame is mostly header
_SIZE_CYCLE = 7  # a frame that this link happens never to pass is cut differently in the next rounds
# If at least this share of the resent bytes has arrived, the size of their frames is multiplied by this.
_RESIZING = ((0.92, 1.25), (0.7, 1), (0.5, 0.75), (0.25, 0.5), (0, 0.35))
_REPAIRED_WEIGHT = 1 / 32  # of a frame that parity may have repaired, as a sign that the link is clean


class Mark(NamedTuple):
    """How far the stream had got when a poll was sent."""

    sent: int
    covered: int  # parity has been sent for all before this position
    protected: int  # where the last parity was sent; no repair has touched what lies behind it
    resends: int  # the number of frames that had been sent again
    last: int  # a position in the last frame that was sent, new or not


class Verdict(NamedTuple):
    """What the answer to a poll says of the data before it."""

    holes: list[range]
    share_arrived: float  # of what was sent since the last verdict
    loses_short_frames: bool  # most of those that were resent, though they can be no shorter

    def lacks(self, position: int) -> bool:
        return any(position in hole for hole in self.holes)


class SendWindow:
    """Positions count bytes, and the stream's end as one more."""

    def __init__(self, encoder: Encoder, stats: Stats) -> None:
        self.acknowledged = self.written = 0
        self.is_finished = False  # nothing more will be written
        self._encoder, self._stats = encoder, stats
        encoder.reshape(0, encoder.block_size)
        self._largest_resend = self._resend_size = encoder.capacity
        self._reach = reach_of(encoder.config.frame_mode)
        self._kept = bytearray()  # from `acknowledged` to `written`
        self._sent = self._flushed = self._judged = self._repaired_until = self._last = 0
        self._protection = Protection(encoder.config)
        self._limit = 0  # the peer has room for everything before this
        self._first_hole: int | None = None  # in the last acknowledgement, among those that are not covered
        self._lost: deque[range] = deque()  # to be sent again
        self._resent: deque[range] = deque()  # and not yet judged by an acknowledgement
        self._resends = self._rounds = 0
        self._held_by_peer = 0  # the most bytes that any acknowledgement has shown

    @property
    def is_busy(self) -> bool:
        """Whether anything that is due to be sent has not been acknowledged."""
        return self.acknowledged < self._sent or self.acknowledged < self._due + self.is_finished

    @property
    def is_in_flight(self) -> bool:
        return self.acknowledged < self._sent

    @property
    def unsent(self) -> int:
        return max(self.written - self._sent, 0)

    @property
    def has_losses(self) -> bool:
        return bool(self._lost)

    @property
    def _capacity(self) -> int:
        return self._encoder.capacity

    @property
    def _due(self) -> int:
        """Full frames are due at once, and a short one after a flush."""
        return max(self._flushed, self.written - self.unsent % self._capacity)

    def write(self, data: memoryview) -> None:
        if self.is_finished:
            raise shut_down_error()
        self._kept += data
        self.written += len(data)

    def flush(self) -> None:
        self._flushed = self.written

    def finish(self) -> None:
        self.flush()
        self.is_finished = True

    def mark(self) -> Mark:
        covered = self._sent - self._encoder.unprotected_size
        return Mark(self._sent, covered, self._encoder.protected_until, self._resends, self._last)

    def resend(self, most: int) -> bytes:
        """The next frame of what was lost, with at most so many bytes of it."""
        hole = self._lost.popleft()
        size = min(self._resend_size, most)
        if size <= _SMALLEST_RESEND:
            size = max(size - self._rounds % _SIZE_CYCLE, 1)
        is_the_end = hole.start == self.written  # which goes alone, as a frame with no payload
        part = hole[: 1 if is_the_end else min(size, self.written - hole.start)]
        if rest := hole[len(part) :]:
            self._lost.appendleft(rest)
        self._resent.append(part)
        self._resends, self._last = self._resends + 1, part[-1]
        payload = self._bytes(part.start, part.stop)
        self._stats.resent += 1
        self._stats.resent_bytes += len(payload)
        return self._encoder.aside(RESENT, part.start, payload)

    def send_new(self, frames: int) -> bytes:
        """Up to so many frames of new data; or parity for a hole; or nothing."""
        if self._sent > self.written:  # the end has been sent too
            return b""
        if self._protection.block_size != self._encoder.block_size:
            if self._encoder.unprotected:
                return self._encoder.protect()  # the group repair needs frames of one size
            self._encoder.reshape(self._protection.parity, self._protection.block_size)
        if self.is_finished and self._sent == self.written:
            self._sent += 1
            return self._encoder.finish()
        size = min(self._due, self._limit) - self._sent
        if size >= self._capacity:
            size = min(size, frames * self._capacity)
            size -= size % self._capacity
        elif self._due > self._limit and self.is_in_flight:
            size = 0  # the next acknowledgement may make room for a full frame
        if size > 0:
            self._sent += size
            self._last = self._sent - 1
            return self._encoder.write(self._bytes(self._sent - size, self._sent)) + self._encoder.flush()
        if self._first_hole is not None and self._first_hole >= self.mark().covered:
            self._first_hole = None
            return self._encoder.protect()
        return b""

    def acknowledge(self, received: int, room: int) -> bool:
        """Take what an acknowledgement says of the stream's start. Return False if it is stale, or cannot be true."""
        if not self.acknowledged <= received <= self._sent:
            return False
        del self._kept[: received - self.acknowledged]
        self.acknowledged, self._limit = received, max(self._limit, received + min(room, self._reach))
        if self._lost:
            self._lost = deque(rest for hole in self._lost if (rest := range(max(hole.start, received), hole.stop)))
        return True

    def shows_progress(self, ack: Control) -> bool:
        """Whether the peer has more than it had before. `acknowledge` must have taken it first."""
        held = min(self.acknowledged + sum(present for _, present in ack.ranges), self._sent)
        is_more, self._held_by_peer = held > self._held_by_peer, max(held, self._held_by_peer)
        return is_more

    def judge(self, ack: Control, mark: Mark, were_polls_lost: bool) -> Verdict:
        """Take the answer to the poll that was sent at this mark, and work out what must be sent again.

        That is every covered hole, but for the parts that were resent after the poll, and may still be on their way.
        """
        holes = ack.missing(self.acknowledged, mark.sent)
        self._first_hole = next((max(hole.start, mark.covered) for hole in holes if hole.stop > mark.covered), None)
        resent_before_poll = len(self._resent) - (self._resends - mark.resends)
        judged = [self._resent.popleft() for _ in range(resent_before_poll)]
        covered = [range(hole.start, min(hole.stop, mark.covered)) for hole in holes if hole.start < mark.covered]
        self._lost = deque(_without(covered, list(self._resent)))
        self._rounds += 1
        new = range(self._judged, mark.sent)
        self._judged = mark.sent
        unconfirmed = ack.missing(self.acknowledged, mark.sent, or_unlisted=True)
        self._fit_protection(
            new, unconfirmed, mark.protected, is_tail_doubtful=were_polls_lost or Flag.MORE in ack.flags
        )
        tried, were_short = sum(map(len, judged)), self._resend_size <= _SMALLEST_RESEND
        if judged:  # a small device keeps nothing behind a hole, so with no ranges only one loss is certain
            arrived = _size_without(judged, covered)
            self._fit_resends(arrived / (tried if ack.ranges else min(tried, arrived + self._resend_size)))
        resent_confirmed = _size_without(judged, unconfirmed)
        share_arrived = (resent_confirmed + _size_without([new], unconfirmed)) / max(tried + len(new), 1)
        return Verdict(unconfirmed, share_arrived, were_short and 2 * resent_confirmed < tried)

    def forget_losses(self) -> None:
        """They were no noise, so neither parity nor short frames will help."""
        self._resend_size = self._largest_resend
        self._protection.forget_losses()
        self._encoder.reshape(0, self._protection.block_size)

    def _fit_protection(self, new: range, holes: list[range], protected: int, is_tail_doubtful: bool) -> None:
        """A missing tail counts as one lost frame if an outage may have taken it, or the ack had no room to list it."""
        if is_tail_doubtful and holes and holes[-1].stop == new.stop:
            new = range(new.start, min(max(holes[-1].start, new.start) + self._capacity, new.stop))
        lost = len(new) - _size_without([new], holes)
        perhaps_repaired = _size_without([range(new.start, min(protected, new.stop))], holes)
        seen = len(new) - perhaps_repaired * (1 - _REPAIRED_WEIGHT)
        frame_size = max(min(len(new), self._capacity), 1)  # a short message is a frame too
        self._protection.note_before_repair(seen / frame_size, lost / frame_size)
        repaired, self._repaired_until = range(self._repaired_until, protected), protected
        unrepaired = len(repaired) - _size_without([repaired], holes)
        self._protection.note_after_repair(len(repaired) / self._capacity, unrepaired / self._capacity)
        self._encoder.reshape(self._protection.parity, self._encoder.block_size)

    def _fit_resends(self, share_arrived: float) -> None:
        """Under noise, the best size is about that at which four frames in five arrive."""
        factor = next(factor for least_share, factor in _RESIZING if share_arrived >= least_share)
        self._resend_size = min(max(round(self._resend_size * factor), _SMALLEST_RESEND), self._largest_resend)

    def _bytes(self, start: int, end: int) -> bytes:
        return bytes(self._kept[start - self.acknowledged : end - self.acknowledged])


def _size_without(ranges: list[range], others: list[range]) -> int:
    return sum(map(len, _without(ranges, others)))


def _without(ranges: list[range], others: list[range]) -> Iterator[range]:
    """The parts of some ranges that lie in none of the others, in order."""
    others = sorted(others, key=lambda each: each.start, reverse=True)
    for each in sorted(ranges, key=lambda each: each.start):
        start = each.start
        while others and others[-1].start < each.stop:
            if others[-1].start > start:
                yield range(start, others[-1].start)
            start = max(start, others[-1].stop)
            if others[-1].stop > each.stop:
                break  # it may reach into the next range too
            others.pop()
        if start < each.stop:
            yield range(start, each.stop)
