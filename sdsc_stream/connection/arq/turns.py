"""Whose turn it is on a half-duplex line, where two ends that send at once lose both transmissions.

A turn ends with a control frame that lacks the flag CONTINUES. Whoever hears that may speak after the *turnaround*, in
which the peer's radio switches to listening. Whoever sent it keeps quiet until the peer's turn has ended too, or until
the line has been silent for a *guard* time, in which any reply would have begun.

An idle line is free for both. A turn that was not handed over is *contended*: it may collide, and so is short.

The turnaround is found by trial. Until the peer has answered one, each turn that it hands us is a lone poll, and each
waits twice as long as the last.
"""

import math

from .control import Flag
from .pacing import Pacing

_FIRST_TURNAROUND, _LONGEST_TURNAROUND = 0.02, 1.0  # seconds. The first also lets a quick reply share the turn.
_LONGEST_SOUND = 2  # times as long as the peer's turn should take


class Turns:
    """The defaults are those of a full-duplex line, on which it is always our turn."""

    opens_at = -math.inf  # when we may speak
    is_speaking = True  # our turn has begun
    is_contended = False  # and was not handed to us
    continuing = Flag(0)  # for a control frame that does not end the turn

    def most_frames(self, now: float) -> float:
        """How many frames of data may be sent now, before the next poll."""
        return math.inf

    def must_poll(self, has_unpolled_data: bool) -> bool:
        """Whether a control frame that ends our turn must be a poll."""
        return False

    def note_sound(self, now: float) -> None:
        """Wire has arrived."""

    def note_peer_frame(self, now: float, flags: Flag) -> None:
        """A good frame of the peer's has arrived. Data counts as CONTINUES."""

    def note_sent(self, size: int, now: float) -> None:
        """So much wire of ours has been queued."""

    def give(self, jitter: float) -> None:
        """What was sent last has ended our turn. Stretch the guard time by this factor."""


class HalfDuplexTurns(Turns):
    continuing = Flag.CONTINUES

    def __init__(self, pacing: Pacing) -> None:
        self.is_speaking = self._has_handed_over = False
        self._pacing, self._jitter = pacing, 1.0
        self._turnaround, self._is_turnaround_known = _FIRST_TURNAROUND, False
        self._turns_since_trial: int | None = None  # while a trial of the turnaround is open
        self._was_unheard = False  # the peer has spoken since our last poll, and has not answered it
        self._ours_until = -math.inf  # the peer has handed us the turn, and is sure to keep quiet for this long
        self._drained_at = -math.inf  # when the line will have carried all that we have said
        self._sound_since = self._sound_at = -math.inf  # of wire in which no frame has been found

    def most_frames(self, now: float) -> float:
        if self._is_handed_over(now):
            return math.inf if self._is_turnaround_known else 0
        return 0 if self._pacing.has_open_polls else 1  # our last turn may have collided, and a probe is less likely to

    def must_poll(self, has_unpolled_data: bool) -> bool:
        return has_unpolled_data or not self._is_turnaround_known or (self._was_unheard and self._pacing.has_open_polls)

    def note_sound(self, now: float) -> None:
        """If it holds no frame and goes on for longer than a turn would, it is only noise."""
        if now > self._sound_at + self._guard:
            self._sound_since = now
        self._sound_at = now
        if not self._is_handed_over(now) and not self.is_speaking:
            peers_turn = self._pacing.turn_time if self._has_handed_over else self._guard
            noise_from = self._sound_since + _LONGEST_SOUND * peers_turn
            self.opens_at = max(self.opens_at, min(now + self._guard, noise_from))

    def note_peer_frame(self, now: float, flags: Flag) -> None:
        """The line has carried our turn, however long we had allowed for it."""
        if self.is_speaking:
            return
        if self._turns_since_trial is not None:
            self._end_trial(is_answered=Flag.ANSWER in flags and not self._turns_since_trial)
        self._drained_at = self._sound_since = now
        self._has_handed_over, self._was_unheard = Flag.CONTINUES in flags, Flag.ANSWER not in flags
        if Flag.CONTINUES in flags:
            self.opens_at, self._ours_until = now + self._guard, -math.inf
        else:
            self.opens_at = now + self._turnaround
            self._ours_until = self.opens_at + self._pacing.reply_time / 2

    def note_sent(self, size: int, now: float) -> None:
        self.is_speaking, self.is_contended = True, not self._is_handed_over(now)
        self._drained_at = max(self._drained_at, now) + self._pacing.time_for(size)

    def give(self, jitter: float) -> None:
        if self._turns_since_trial is not None:
            self._turns_since_trial += 1
        elif not (self._is_turnaround_known or self.is_contended):
            self._turns_since_trial = 0
        self.is_speaking, self.is_contended, self._has_handed_over = False, False, True
        self._jitter, self._ours_until, self._sound_since = jitter, -math.inf, self._drained_at
        self.opens_at = self._drained_at + self._guard

    @property
    def _guard(self) -> float:
        return self._pacing.reply_time * self._jitter

    def _is_handed_over(self, now: float) -> bool:
        return not self.is_contended if self.is_speaking else now <= self._ours_until

    def _end_trial(self, is_answered: bool) -> None:
        self._turns_since_trial, self._is_turnaround_known = None, is_answered
        if not is_answered:
            self._turnaround = min(2 * self._turnaround, _LONGEST_TURNAROUND)
