"""Finds the rate of a line that drops what it cannot carry, as does a radio that is slower than its UART.

**Noticing.** Noise spares short frames, so a poll nearly always gets through. A full buffer spares nothing at the end
of a burst. So a *loaded* poll, one behind more wire than any buffer is sure to hold, tells the two apart: if such polls
keep getting lost with the data in front of them, the line is overrun. Until then nothing is paced.

**Measuring.** The next burst is one short frame and a poll, which any buffer holds. That poll is answered later than a
lone one, by the time that the line needs for the frame. This gives the first rate.

**Following.** From then on, each poll's delay shows how much was in the buffer, and the time between two answers shows
how fast it drains. The rate is set to keep a short queue there. Timing decides this and loss does not, so noise does
not slow the sender down. Only if loaded polls get lost again is the rate cut.
"""

import math
from collections import deque
from typing import NamedTuple

SAFE_BURST = 256  # bytes of wire that any buffer is taken to hold
MEASURING_BURST = SAFE_BURST // 2  # which leaves room for a frame's header and the poll
_HISTORY = 8  # loaded polls, most of which must be lost. An outage costs only the few that are on their way.
_FIRST_SHARE = 0.9  # of the measured rate, which is only one sample
_LOSSES_IN_A_ROW, _LOSSES_AT_A_TRIED_RATE = 2, 3
_CUT, _DEEPEST_CUT = 0.6, 0.2
_QUEUE, _QUEUE_TIME = 128, 0.01  # the queue to aim for: so many bytes, and so many seconds more for the clocks' jitter
_GAIN = 0.75  # the share of the queue's error that is corrected by the next poll
_EMPTY_SHORTFALL = 0.75 * _QUEUE  # a queue that falls so far short is as good as empty
_EMPTY_BEFORE_HURRY, _HURRIED_GAIN = 2, 2  # after so many empty ones, the rate must be far too low
_LARGEST_STEP = 0.25
_DRAINING_SHARE = 0.75  # of the rate that the line has proved to have


class Stretch(NamedTuple):
    """The wire between two polls, as the answer to the second shows it."""

    size: int
    speed: float  # at which it left the line, or if the line was idle before it, at which it was sent
    least_speed: float  # that the line must have, whatever delayed the answers, to have delivered what it did
    delay: float  # of the poll, beyond the shortest round trip


class RateFinder:
    def __init__(self) -> None:
        self.rate = math.inf  # bytes a second
        self.is_measuring = False
        self._losses: deque[bool] = deque(maxlen=_HISTORY)
        self._lost_in_a_row = self._empty_queues = 0
        self._measured_rate = self._proven_rate = 0.0
        self._other_delay = 0.0  # in the round trip, and not caused by our own queue

    def note_loaded_poll(self, is_lost: bool) -> bool:
        """Return whether the line is found to be overrun."""
        self._losses.append(is_lost)
        self._lost_in_a_row = self._lost_in_a_row + 1 if is_lost else 0
        is_paced, are_most_lost = self.rate < math.inf, 2 * sum(self._losses) > len(self._losses)
        enough = _LOSSES_AT_A_TRIED_RATE if self._proven_rate else _LOSSES_IN_A_ROW
        if self._lost_in_a_row < enough or not (is_paced or are_most_lost):
            return False
        self.rate *= _CUT
        if self._proven_rate or self.rate < _DEEPEST_CUT * self._measured_rate:
            self.rate = math.inf  # the line has changed, or else its rate is not to blame. Only timing can tell.
        self.is_measuring = self.rate == math.inf
        self._proven_rate = self._other_delay = self._empty_queues = self._lost_in_a_row = 0
        return True

    def note_lone_burst(self, speed: float) -> None:
        """While `is_measuring`: this was the speed of a burst that had the line to itself."""
        self.rate = self._measured_rate = _FIRST_SHARE * speed
        self.is_measuring = False

    def follow(self, stretch: Stretch, shortest_trip: float) -> None:
        """Take a stretch that was sent at the full rate."""
        self._proven_rate = max(self._proven_rate, stretch.least_speed)
        self._other_delay = min(self._other_delay, stretch.delay)
        own_delay = stretch.delay - self._other_delay
        shortfall = _QUEUE + stretch.speed * (_QUEUE_TIME - own_delay)
        self._empty_queues = self._empty_queues + 1 if shortfall > _EMPTY_SHORTFALL else 0
        gain = _HURRIED_GAIN if self._empty_queues > _EMPTY_BEFORE_HURRY else _GAIN
        until_next_answer = stretch.size + stretch.speed * shortest_trip
        wanted = stretch.speed * (1 + gain * shortfall / until_next_answer)
        self.rate = min(max(wanted, self.rate * (1 - _LARGEST_STEP)), self.rate * (1 + _LARGEST_STEP))
        if self.rate < (floor := _DRAINING_SHARE * self._proven_rate):
            self.rate = floor  # no queue of ours outlasts this rate, so the answers are delayed on their way back
            self._other_delay += own_delay / 2
