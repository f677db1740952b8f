"""Whose turn it is on a half-duplex line, where two ends that send at once lose both transmissions.

A turn ends with a control frame that lacks the flag CONTINUES. Whoever hears that may speak at once. Whoever sent it
keeps quiet until the peer's turn has ended too, or until the line has been silent for a *guard* time, in which any
reply would have begun. An idle line is free for both, so a turn that was not handed over may collide, and is short.
"""

import math

from .pacing import TAIL_DELAY, Pacing

_LONGEST_SOUND = 2  # times as long as the peer's turn should take


class FullDuplex:
    """A line on which it is always our turn."""

    opens_at = -math.inf  # when we may speak
    is_speaking = True  # our turn has begun
    is_contended = False  # and was not handed to us

    def is_ours(self, now: float) -> bool:
        """Whether what we send now cannot collide."""
        return True

    def note_sound(self, now: float) -> None:
        """Wire has arrived."""

    def note_peer_frame(self, now: float, ends_turn: bool) -> None:
        """A good frame of the peer's has arrived."""

    def note_sent(self, size: int, now: float) -> None:
        """So much wire of ours has been queued."""

    def give(self, jitter: float) -> None:
        """What was sent last has ended our turn. Stretch the guard time by this factor."""


class HalfDuplex(FullDuplex):
    def __init__(self, pacing: Pacing) -> None:
        self.is_speaking = self._has_handed_over = False
        self._pacing, self._jitter = pacing, 1.0
        self._ours_until = -math.inf  # the peer has handed us the turn, and is sure to keep quiet for this long
        self._drained_at = -math.inf  # when the line will have carried all that we have said
        self._sound_since = self._sound_at = -math.inf  # of wire in which no frame has been found

    @property
    def _guard(self) -> float:
        return self._pacing.reply_time * self._jitter

    def is_ours(self, now: float) -> bool:
        return not self.is_contended if self.is_speaking else now <= self._ours_until

    def note_sound(self, now: float) -> None:
        """If it holds no frame and goes on for longer than a turn would, it is only noise."""
        if now > self._sound_at + self._guard:
            self._sound_since = now
        self._sound_at = now
        if not self.is_speaking and now > self._ours_until:
            peers_turn = self._pacing.turn_time if self._has_handed_over else self._guard
            noise_from = self._sound_since + _LONGEST_SOUND * peers_turn
            self.opens_at = max(self.opens_at, min(now + self._guard, noise_from))

    def note_peer_frame(self, now: float, ends_turn: bool) -> None:
        """The peer has heard the end of our turn, however long we had allowed for it."""
        if self.is_speaking:
            return
        self._drained_at = self._sound_since = now
        self._has_handed_over = not ends_turn
        if ends_turn:  # its radio needs a moment to listen again, and our program one to reply
            self.opens_at = now + TAIL_DELAY
            self._ours_until = self.opens_at + self._pacing.reply_time / 2
        else:
            self.opens_at, self._ours_until = now + self._guard, -math.inf

    def note_sent(self, size: int, now: float) -> None:
        self.is_speaking, self.is_contended = True, not self.is_ours(now)
        self._drained_at = max(self._drained_at, now) + self._pacing.time_for(size)

    def give(self, jitter: float) -> None:
        self.is_speaking, self.is_contended, self._has_handed_over = False, False, True
        self._jitter, self._ours_until, self._sound_since = jitter, -math.inf, self._drained_at
        self.opens_at = self._drained_at + self._guard
