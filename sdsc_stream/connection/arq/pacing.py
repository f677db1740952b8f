"""Measures the link by its polls, and says how much wire may be on its way.

An answered poll shows that all the wire before it has left the link, whether it arrived or not. That gives a round
trip, and a least speed. The *window* is a multiple of what the link holds at that speed, and the wire between two
polls. So it grows each round trip until the line is full, and then keeps only a short queue in front of it. Loss does
not shrink it: this is a noisy line of our own, not a congested network.

On a half-duplex line the window is one turn, which has one poll, at its end.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from ...config import Config
from .control import POLL_NUMBERS, Control, Flag
from .overrun import MEASURING_BURST, SAFE_BURST, RateFinder, Stretch
from .round_trip import FIRST_GUESS, RoundTrip
from .send_window import Mark, Verdict

TAIL_DELAY = 0.02  # seconds for which a poll or a turn waits for the program, which may be about to write
_CLOCK_TICK = 1e-6  # a shorter time is taken for this, so that a speed is finite
_SHORTEST_TIMED = 0.003  # seconds; a difference between two round trips that is smaller says nothing
_HICCUP = 0.05  # the window also covers a peer that is this late
_GAIN, _GAIN_WITHOUT_QUEUE = 2, 4  # the window, over what the link is known to hold
_QUEUE_SIGN = 1.25  # a round trip that is so much longer than the shortest has met a queue
_WIRE_PER_POLL = 28  # at least, in polls' sizes, so that they cost under 4%
_POLLS_PER_WINDOW = 2  # at most
_RELIABLE_POLLS = 24  # answered in a row; after a loss, each burst has a poll at its end too
_TRIPS_PER_TURN = 24  # so that passing the turn costs 4%
_TURNS_PER_TIMEOUT = 8  # at least
_MAX_WINDOW = 1 << 20
_GUESSED_SPEED = 1000  # bytes a second, until one is measured
_SPEED_SAMPLES = 16
_MAX_POLLS = 256  # unanswered
_SLACK = 1.25  # a stretch that took this much longer than its rate demands was held up by something else


class _Poll(NamedTuple):
    number: int
    time: float
    position: int  # bytes of wire that had been sent, with this poll
    in_flight: int  # those of them that no answer had cleared yet
    mark: Mark
    stretch: int  # the bytes between the last poll and this one
    began: float  # when the first of them was sent
    is_loaded: bool


class Pacing:
    def __init__(self, config: Config, poll_size: int, first_number: int) -> None:
        self.number = first_number  # of the last poll
        self.round_trip, self._finder = RoundTrip(config), RateFinder()
        self._config, self._poll_size = config, poll_size
        self._least_stretch = _WIRE_PER_POLL * poll_size
        self._least_window = self._window = math.ceil(self._least_stretch / config.block_size) * config.block_size
        self._polls: deque[_Poll] = deque(maxlen=_MAX_POLLS)
        self._speeds: deque[float] = deque(maxlen=_SPEED_SAMPLES)
        # Positions in the wire: its end, the last poll, the last that was answered, and where the rate was last cut.
        self._position = self._polled_at = self._cleared = self._cut_at = 0
        self._stretch = 0  # since the last poll, with the acknowledgements
        self._has_queue, self._answered_in_a_row = False, _RELIABLE_POLLS
        self._began = self._sent_at = self._answered_at = -math.inf

    @property
    def rate(self) -> float:
        """Bytes a second that the line is found to bear. It is infinite until the line has been overrun."""
        return self._finder.rate

    @property
    def room(self) -> int:
        """How much more wire may be sent now."""
        return (MEASURING_BURST if self._finder.is_measuring else self._window) - (self._position - self._cleared)

    @property
    def until_poll(self) -> int:
        """How much more wire may be sent before the next poll."""
        if self._finder.is_measuring:
            stretch = MEASURING_BURST
        elif self._config.half_duplex:
            stretch = self._window
        else:
            stretch = max(self._window // _POLLS_PER_WINDOW, self._least_stretch)
        return stretch - (self._position - self._polled_at)

    @property
    def longest_resend(self) -> int:
        return MEASURING_BURST if self._finder.is_measuring else self._config.block_size

    @property
    def has_open_polls(self) -> bool:
        return bool(self._polls)

    @property
    def expects_answer(self) -> bool:
        """Whether an answer can be counted on to open the window before the line has drained its queue."""
        is_reliable = self._answered_in_a_row >= _RELIABLE_POLLS
        return self._has_queue and self.has_open_polls and is_reliable and not self._config.half_duplex

    @property
    def turn_time(self) -> float:
        return self.time_for(self._window)

    @property
    def reply_time(self) -> float:
        """How long a reply may take to be heard. A packet radio gives nothing until it has a whole packet."""
        shortest = self.round_trip.shortest
        return (FIRST_GUESS if shortest == math.inf else shortest) + self.time_for(SAFE_BURST)

    def time_for(self, size: int) -> float:
        """The most that the line should need for so much wire."""
        return size / max(self._speeds, default=_GUESSED_SPEED)

    def next_number(self) -> int:
        self.number = (self.number + 1) % POLL_NUMBERS
        return self.number

    def note_sent(self, size: int, now: float, is_data: bool) -> None:
        """Acknowledgements take time on the line, but must not fill the window: no poll may be coming to clear them."""
        if self._position == self._polled_at and now > self._began:
            self._began, self._stretch = now, 0  # a stretch starts with data, or with an answer right in front of it
        self._stretch += size
        if is_data:
            self._position, self._sent_at = self._position + size, now

    def note_poll(self, size: int, now: float, mark: Mark, may_collide: bool) -> None:
        """The poll with the latest number has been sent."""
        follows_data = now <= self._sent_at + 2 * TAIL_DELAY + self._config.block_size / self._sending_rate
        is_loaded = follows_data and self._position - self._polled_at > SAFE_BURST and not may_collide
        self._polled_at = self._position = self._position + size
        in_flight = self._position - self._cleared
        self._polls.append(
            _Poll(self.number, now, self._position, in_flight, mark, self._stretch, self._began, is_loaded)
        )
        self._stretch = 0

    def mark_of(self, number: int) -> Mark | None:
        """That of the poll with this number, unless it has been answered already, or was never sent."""
        return next((poll.mark for poll in self._polls if poll.number == number), None)

    def note_answer(self, ack: Control, now: float, verdict: Verdict) -> bool:
        """Take the answer to a poll that has a mark. Return whether it shows that the line was overrun."""
        since, cut_at = self._polls[0].time, self._cut_at
        while (poll := self._polls.popleft()).number != ack.echo:  # a later answer stands for the earlier ones
            self._answered_in_a_row = 0
            self._note_fate(poll, is_lost=verdict.lacks(poll.mark.last))
        self._answered_in_a_row += 1
        self._note_fate(poll, is_lost=verdict.loses_short_frames and self.rate == math.inf)
        self._cleared = poll.position
        if Flag.ANSWER in ack.flags:  # only an answer that was sent at once measures the link
            trip = max(now - poll.time, _CLOCK_TICK)
            self.round_trip.measure(trip)
            if poll.position > self._cut_at:
                self._find_rate(poll, now, verdict.share_arrived, is_peer_sending=Flag.BUSY in ack.flags)
            answer_size = self._poll_size if self._config.half_duplex else 0  # there it takes the same line
            speed = (poll.in_flight + answer_size) / max(now - since, _CLOCK_TICK)
            self._speeds.append(min(max(speed, self._poll_size / trip), self._sending_rate))
            self._has_queue = trip > _QUEUE_SIGN * self.round_trip.shortest
            self._window = self._turn_size() if self._config.half_duplex else self._window_size()
            self._answered_at = now
        return self._cut_at > cut_at

    def _note_fate(self, poll: _Poll, is_lost: bool) -> None:
        if poll.is_loaded and poll.position > self._cut_at and self._finder.note_loaded_poll(is_lost):
            self._cut_at = self._position

    @property
    def _sending_rate(self) -> float:
        return min(self._finder.rate, self._config.line_rate or math.inf)

    def _window_size(self) -> int:
        # The best sample lets the window grow. Behind a queue the line is full already, and hope only adds delay.
        is_full = self._has_queue and self._sending_rate == math.inf
        held_by_link = (median(self._speeds) if is_full else max(self._speeds)) * (self.round_trip.shortest + _HICCUP)
        gain = _GAIN if self._has_queue else _GAIN_WITHOUT_QUEUE
        return min(int(gain * held_by_link), _MAX_WINDOW) + self._least_window

    def _turn_size(self) -> int:
        wanted = max(_TRIPS_PER_TURN * self.round_trip.shortest, self.time_for(self._least_window))
        seconds = min(wanted, self._config.link_timeout / _TURNS_PER_TIMEOUT)
        return min(int(seconds * max(self._speeds)) + self._poll_size, _MAX_WINDOW)

    def _find_rate(self, poll: _Poll, now: float, share_arrived: float, is_peer_sending: bool) -> None:
        finder, shortest = self._finder, self.round_trip.shortest
        least_speed = poll.stretch / max(now - shortest - poll.began, _SHORTEST_TIMED)
        if finder.is_measuring:
            if poll.stretch >= MEASURING_BURST and (poll.stretch <= SAFE_BURST or share_arrived == 1):
                # If the answer may have waited behind the peer's data, a lone poll's round trip can say more.
                finder.note_lone_burst(max(least_speed, self._poll_size / shortest if is_peer_sending else 0))
                self._speeds.clear()  # they have counted wire that was dropped
        elif poll.stretch > SAFE_BURST and poll.time - poll.began < _SLACK * poll.stretch / finder.rate:
            is_behind_last_poll = self._answered_at - shortest > poll.began
            since_last_answer = max(now - self._answered_at, _CLOCK_TICK)
            speed = (poll.stretch + self._poll_size) / since_last_answer if is_behind_last_poll else finder.rate
            finder.follow(
                Stretch(poll.stretch, speed, least_speed * share_arrived, now - poll.time - shortest), shortest
            )
