"""Measures the link by its polls, and says how much wire may be on its way.

An answered poll shows that all the wire before it has left the link, whether it arrived or not. That gives a round
trip, and a least speed. The *window* is a multiple of what the link holds at that speed. So it grows each round trip
until the line is full, and then keeps only a short queue in front of it. Loss does not shrink it: this is a noisy
line of our own, not a congested network.

The probe timer is that of RFC 9002: the smoothed round trip plus four times its variation, doubled while unanswered.
"""

from collections import deque
from typing import NamedTuple

from .control import POLL_NUMBERS
from .send_window import Mark

_FIRST_PROBE = 0.5  # seconds, before any round trip is known
_SHORTEST_PROBE = 0.05
_LONGEST_BACKOFF = 0.5  # on a fast link, so that the end of an outage is soon noticed
_BACKOFF_UNMEASURED = 2.0  # the same limit, before any round trip is known
_MAX_DOUBLINGS = 8  # enough to reach either limit
_CLOCK_TICK = 1e-6  # a shorter time is taken for this, so that a speed is finite
_HICCUP = 0.05  # the window also covers a peer that is this late
_GAIN, _GAIN_WITHOUT_QUEUE = 2, 4  # the window, over what the link is known to hold
_QUEUE_SIGN = 1.25  # a round trip that is so much longer than the shortest has met a queue
_LEAST_FRAMES, _LEAST_FRAME_SIZE = 4, 256  # the window has room for so many frames, of at least so many bytes
_QUICK_TRIP, _QUICK_WINDOW = 0.1, 8192  # a link that answers so soon is fast enough for this window from the start
_MAX_WINDOW = 1 << 20
_POLLS_PER_WINDOW = 2
_SPEED_SAMPLES = 16
_MAX_POLLS = 256  # unanswered


class _Poll(NamedTuple):
    number: int
    time: float
    position: int  # bytes of wire that had been sent, with this poll
    in_flight: int  # those of them that no answer had cleared yet
    mark: Mark


class Pacing:
    def __init__(self, block_size: int, first_number: int) -> None:
        self.number = first_number  # of the last poll
        self._position = 0  # bytes of wire that have been sent
        self._least_window = self._window = _LEAST_FRAMES * max(block_size, _LEAST_FRAME_SIZE)
        self._polls: deque[_Poll] = deque(maxlen=_MAX_POLLS)
        self._polled_at = self._cleared = 0  # the positions of the last poll, and of the last that was answered
        self._speeds: deque[float] = deque(maxlen=_SPEED_SAMPLES)
        self._round_trip: float | None = None
        self._variation, self._shortest_trip = 0.0, float("inf")
        self._probes = 0  # since the peer was last heard

    @property
    def room(self) -> int:
        """How much more wire may be sent now."""
        return self._window - (self._position - self._cleared)

    @property
    def until_poll(self) -> int:
        """How much more wire may be sent before the next poll."""
        return max(self._window // _POLLS_PER_WINDOW, self._least_window // 2) - (self._position - self._polled_at)

    @property
    def probe_interval(self) -> float:
        if self._round_trip is None:
            base, longest = _FIRST_PROBE, _BACKOFF_UNMEASURED
        else:
            base, longest = max(self._round_trip + 4 * self._variation, _SHORTEST_PROBE), _LONGEST_BACKOFF
        return min(base * (1 << min(self._probes, _MAX_DOUBLINGS)), max(base, longest))

    def note_sent(self, size: int) -> None:
        self._position += size

    def note_probe(self) -> None:
        self._probes += 1

    def note_life(self) -> None:
        """The peer has been heard, so the next probe need not back off."""
        self._probes = 0

    def next_number(self) -> int:
        self.number = (self.number + 1) % POLL_NUMBERS
        return self.number

    def note_poll(self, now: float, mark: Mark) -> None:
        """The wire that has been sent so far ends with the poll of the latest number."""
        self._polled_at = self._position
        self._polls.append(_Poll(self.number, now, self._position, self._position - self._cleared, mark))

    def note_answer(self, number: int, now: float, is_prompt: bool) -> Mark | None:
        """The mark of the poll with this number, unless it has been answered already, or was never sent.

        Only a prompt answer, sent as soon as the poll was heard, measures the link.
        """
        if all(poll.number != number for poll in self._polls):
            return None
        since = self._polls[0].time
        while (poll := self._polls.popleft()).number != number:
            pass  # a later answer stands for the earlier ones
        self._cleared = poll.position
        if is_prompt:
            trip = max(now - poll.time, _CLOCK_TICK)
            self._measure(trip, speed=poll.in_flight / max(now - since, _CLOCK_TICK))
        return poll.mark

    def _measure(self, trip: float, speed: float) -> None:
        if self._round_trip is None:
            self._round_trip, self._variation = trip, trip / 2
        self._variation += (abs(trip - self._round_trip) - self._variation) / 4  # both weights are RFC 9002's
        self._round_trip += (trip - self._round_trip) / 8
        self._shortest_trip = min(self._shortest_trip, trip)
        self._speeds.append(speed)
        held_by_link = max(self._speeds) * (self._shortest_trip + _HICCUP)
        gain = _GAIN if trip > _QUEUE_SIGN * self._shortest_trip else _GAIN_WITHOUT_QUEUE
        self._window = min(int(gain * held_by_link), _MAX_WINDOW) + self._least_window
        if trip < _QUICK_TRIP:
            self._window = max(self._window, _QUICK_WINDOW)
