"""Finds the rate of a line that drops what it cannot carry, as does a radio that is slower than its UART.

**Noticing.** Noise spares short frames, so a poll nearly always gets through. A full buffer spares nothing at the end
of a burst. So a *loaded* poll, one behind more wire than any buffer is sure to hold, tells the two apart: if such polls
keep getting lost with the data in front of them, the line may be overrun. Until then nothing is paced.

**Measuring.** The next burst is one short frame and a poll, which any buffer holds. That poll is answered later than a
lone one, by the time that the line needs for the frame. Two such bursts give the first rate.

**Following.** From then on, each poll's delay shows how much was in the buffer, and the time between two answers shows
how fast it drains. The rate is set to keep a short queue there. Timing decides this and loss does not.

**Stopping.** A line that loses whole packets looks overrun too. If pacing does not cure the losses, it stops, and
starts again only after far more of them. So many are always needed on a fast line, where jitter drowns the timing.
Pacing also stops after a long while, to see whether it is still needed.
"""

import math
from collections import deque
from typing import NamedTuple

SAFE_BURST = 256  # bytes of wire that any buffer is taken to hold
MEASURING_BURST = SAFE_BURST // 2  # which leaves room for a frame's header and the poll

_HISTORY = 8  # loaded polls, most of which must be lost. An outage costs only the few that are on their way.
_UNCURED = 3  # so many of those that are lost, in spite of pacing, have another cause
# So many loaded polls must be lost in a row:
_LOSSES_TO_START, _LOSSES_IF_DOUBTFUL, _LOSSES_IF_FAST = 2, 8, 16
_LOSSES_TO_CUT = 3  # a rate at which no poll has been timed yet
_LOSSES_TO_MEASURE_AGAIN = 6  # if one has
_FAST_LINE = 20_000  # bytes a second
_BURSTS = 2  # that are timed. The faster counts, since anything may delay one answer.
_FIRST_SHARE = 0.9  # of the measured rate
_CUT, _DEEPEST_CUT = 0.6, 0.2  # of the rate, and of the measured one
_POLLS_UNTIL_RETRY = 128

_QUEUE, _QUEUE_TIME = 128, 0.005  # the queue to aim for: so many bytes, and so many seconds more for the clocks' jitter
_GAIN = 0.75  # the share of the queue's error that is corrected by the next poll
_EMPTY_SHORTFALL = 0.75 * _QUEUE  # a queue that falls so far short is as good as empty
_EMPTY_BEFORE_HURRY, _HURRIED_GAIN = 3, 2  # after so many empty ones, the rate must be far too low
_LARGEST_STEP = 0.25
_PROOF_KEPT = 0.9  # of the proven rate, by each poll that shows a loss
_DRAINING_SHARE = 0.75  # of the proven rate. No queue of ours outlasts this, so any delay that does has another cause.


class Timing(NamedTuple):
    """What its answer shows of a poll, and of the wire that was sent in front of it without a pause."""

    size: int  # of that wire
    speed: float  # at which it left the line, or if the line was idle before it, at which it was sent
    delay: float  # of the poll, beyond the shortest round trip


class RateFinder:
    def __init__(self) -> None:
        self.rate = math.inf  # bytes a second
        self.is_measuring = False
        self._losses: deque[bool] = deque(maxlen=_HISTORY)
        self._lost_in_a_row = self._empty_queues = self._timed_polls = 0
        self._measured_rate = self._proven_rate = 0.0
        self._burst_speeds: list[float] = []
        self._losses_to_start = _LOSSES_TO_START

    def note_delivery(self, speed: float, share_arrived: float) -> None:
        """Wire has left the line at least so fast. Losses weaken what was proved before: the line may have slowed."""
        speed *= share_arrived
        self._proven_rate = max(self._proven_rate * (1 if share_arrived == 1 else _PROOF_KEPT), speed)
        if speed > _FAST_LINE:
            self._losses_to_start = _LOSSES_IF_FAST

    def note_loaded_poll(self, is_lost: bool) -> bool:
        """Return whether the line is found to be overrun."""
        self._losses.append(is_lost)
        self._lost_in_a_row = self._lost_in_a_row + 1 if is_lost else 0
        if self.is_measuring or not self._are_losses_enough():
            return False
        if self.rate < math.inf:
            self._proven_rate = 0  # the line may have changed
        may_cut = not self._timed_polls and self.rate * _CUT >= _DEEPEST_CUT * self._measured_rate
        self._start_with(self.rate * _CUT if may_cut else math.inf)
        self.is_measuring = self.rate == math.inf
        return True

    def note_lone_burst(self, speed: float, is_blurred: bool) -> None:
        """While `is_measuring`: the speed of a burst that had the line to itself, though perhaps not the way back."""
        self._burst_speeds.append(speed)
        if len(self._burst_speeds) < _BURSTS:
            return
        speed, self._burst_speeds, self.is_measuring = max(self._burst_speeds), [], False
        needed = _LOSSES_IF_FAST if speed > _FAST_LINE else _LOSSES_IF_DOUBTFUL if is_blurred else _LOSSES_TO_START
        if needed > self._losses_to_start:
            self._losses_to_start = needed  # a wrong rate would be hard to correct, so wait for more evidence
        else:
            self.rate = self._measured_rate = max(_FIRST_SHARE * speed, self._proven_rate)

    def follow(self, timing: Timing, shortest_trip: float) -> None:
        shortfall = _QUEUE + timing.speed * (_QUEUE_TIME - timing.delay)
        self._empty_queues = self._empty_queues + 1 if shortfall > _EMPTY_SHORTFALL else 0
        gain = _HURRIED_GAIN if self._empty_queues > _EMPTY_BEFORE_HURRY else _GAIN
        until_next_answer = timing.size + timing.speed * shortest_trip
        wanted = timing.speed * (1 + gain * shortfall / until_next_answer)
        least = max(self.rate * (1 - _LARGEST_STEP), _DRAINING_SHARE * self._proven_rate)
        self.rate = max(min(wanted, self.rate * (1 + _LARGEST_STEP)), least)
        self._timed_polls += 1
        if sum(self._losses) >= _UNCURED and self._losses_to_start < _LOSSES_IF_DOUBTFUL:
            self._losses_to_start = _LOSSES_IF_DOUBTFUL
            self._start_with(math.inf)
        elif self._timed_polls >= _POLLS_UNTIL_RETRY:
            self._start_with(math.inf)

    def _are_losses_enough(self) -> bool:
        if self.rate < math.inf:
            return self._lost_in_a_row >= (_LOSSES_TO_MEASURE_AGAIN if self._timed_polls else _LOSSES_TO_CUT)
        are_most_lost = 2 * sum(self._losses) > len(self._losses)
        return are_most_lost and self._lost_in_a_row >= self._losses_to_start

    def _start_with(self, rate: float) -> None:
        self.rate = rate
        self._lost_in_a_row = self._empty_queues = self._timed_polls = 0
        self._losses.clear()
