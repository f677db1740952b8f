"""Measures the link by its polls, and says how much wire may be on its way.

An answered poll shows that all the wire before it has left the link, whether it arrived or not. That gives a round
trip, and a least speed. The *window* is a multiple of what the link holds at that speed, and the wire between two
polls. So it grows each round trip until the line is full, and then keeps only a short queue in front of it. Loss does
not shrink it: this is a noisy line of our own, not a congested network.

On a half-duplex line the window is one turn, which has one poll, at its end.
"""

import math
from collections import deque
from typing import NamedTuple

from ...config import Config
from ..shaper import TICK
from .control import POLL_NUMBERS, Control, Flag
from .overrun import MEASURING_BURST, SAFE_BURST, RateFinder, Timing
from .round_trip import FIRST_GUESS, RoundTrip
from .send_window import Mark, Verdict

_CLOCK_TICK = 1e-6  # a shorter time is taken for this, so that a speed is finite
_SHORTEST_TIMED = 0.003  # seconds; a difference between two round trips that is smaller says nothing
_HICCUP = 0.05  # the window also covers a peer that is this late
_GAIN, _GAIN_WITHOUT_QUEUE = 2, 4  # the window, over what the link is known to hold
_QUEUE_SIGN = 1.25  # a round trip that is so much longer than the shortest has met a queue
_WIRE_PER_POLL = 28  # at least, in polls' sizes, so that they cost under 4%
_POLLS_PER_WINDOW = 2  # at most
_RELIABLE_POLLS = 24  # answered in a row; after a loss, each burst has a poll at its end too
_POLLS_AFTER_LOSS = 6  # for so long, the window has room for another poll, so that the next loss does not stall it
_TRIPS_PER_TURN = 24  # so that passing the turn costs 4%
_TURNS_PER_TIMEOUT = 8  # at least
_TURN_GROWTH = 5  # over the most that has been timed: how long we wait for a lost turn is only an estimate
_MAX_WINDOW = 1 << 20
_GUESSED_SPEED = 1000  # bytes a second, until one is measured
_SPEED_SAMPLES = 16
_MAX_POLLS = 256  # unanswered
_SLACK = 1.25  # a frame that is followed so much later than its rate demands was followed by a pause


class _Poll(NamedTuple):
    number: int
    time: float
    position: int  # bytes of wire that had been sent, with this poll
    in_flight: int  # those of them that no answer had cleared yet
    in_flight_since: float
    mark: Mark
    run: int  # the bytes that went right in front of it, with no pause and no other poll
    run_began: float
    is_loaded: bool


class Pacing:
    def __init__(self, config: Config, poll_size: int, first_number: int) -> None:
        self.number = first_number  # of the last poll
        self.round_trip, self._finder = RoundTrip(config), RateFinder()
        self._config, self._poll_size = config, poll_size
        self._least_spacing = _WIRE_PER_POLL * poll_size
        self._least_window = self._window = math.ceil(self._least_spacing / config.block_size) * config.block_size
        self._polls: deque[_Poll] = deque(maxlen=_MAX_POLLS)
        self._speeds: deque[float] = deque(maxlen=_SPEED_SAMPLES)
        # Positions in the wire: its end, the last poll, the last that was answered, and where the rate was last cut.
        self._position = self._polled_at = self._cleared = self._cut_at = 0
        self._most_timed = self._run = 0
        self._has_queue, self._answered_in_a_row = False, _RELIABLE_POLLS
        self._run_began = self._run_ends_at = self._in_flight_since = self._answered_at = -math.inf

    @property
    def rate(self) -> float:
        """Bytes a second that the line is found to bear. It is infinite until the line has been overrun."""
        return self._finder.rate

    @property
    def room(self) -> int:
        """How much more wire may be sent now."""
        window = self._window
        if self._finder.is_measuring:
            window = MEASURING_BURST
        elif self._answered_in_a_row < _POLLS_AFTER_LOSS and not self._config.half_duplex:
            window += self._least_window
        return window - (self._position - self._cleared)

    @property
    def until_poll(self) -> int:
        """How much more wire may be sent before the next poll."""
        if self._finder.is_measuring:
            spacing = MEASURING_BURST
        elif self._config.half_duplex:
            spacing = self._window
        else:
            spacing = max(self._window // _POLLS_PER_WINDOW, self._least_spacing)
        return spacing - (self._position - self._polled_at)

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
        """How long a turn lasts once the line is known, at either end."""
        shortest = self.round_trip.shortest
        seconds = max(_TRIPS_PER_TURN * shortest if shortest < math.inf else 0, self.time_for(self._least_window))
        return min(seconds, self._config.link_timeout / _TURNS_PER_TIMEOUT)

    @property
    def reply_time(self) -> float:
        """How long a reply may take to be heard. A packet radio gives nothing until it has a whole packet."""
        shortest = self.round_trip.shortest
        return (FIRST_GUESS if shortest == math.inf else shortest) + self.time_for(SAFE_BURST)

    def time_for(self, size: int) -> float:
        """The most that the line should need for so much wire."""
        return size / self._speed

    def next_number(self) -> int:
        self.number = (self.number + 1) % POLL_NUMBERS
        return self.number

    def note_sent(self, size: int, now: float, is_data: bool) -> None:
        """Acknowledgements take time on the line, but must not fill the window: no poll may be coming to clear them."""
        if now > self._run_ends_at or not self._run:
            self._run, self._run_began = 0, now
        self._run += size
        self._run_ends_at = max(self._run_ends_at, now + _SLACK * size / self._sending_rate + TICK)
        if is_data:
            self._advance(size, now)

    def note_poll(self, size: int, now: float, mark: Mark, may_collide: bool) -> None:
        """The poll with the latest number has been sent."""
        follows_data = self.until_poll <= 0 or not self.expects_answer  # or else it is a probe, long behind it
        is_loaded = follows_data and self._position - self._polled_at > SAFE_BURST and not may_collide
        self._advance(size, now)
        position, in_flight, run = self._position, self._position - self._cleared, self._run
        if now > self._run_ends_at:
            run = 0
        self._polls.append(
            _Poll(self.number, now, position, in_flight, self._in_flight_since, mark, run, self._run_began, is_loaded)
        )
        self._polled_at, self._run = position, 0

    def mark_of(self, number: int) -> Mark | None:
        """That of the poll with this number, unless it has been answered already, or was never sent."""
        return next((poll.mark for poll in self._polls if poll.number == number), None)

    def has_earlier_polls(self, number: int) -> bool:
        """Whether the poll with this number has overtaken any that are unanswered."""
        return self._polls[0].number != number

    def note_answer(self, ack: Control, now: float, verdict: Verdict) -> bool:
        """Take the answer to a poll that has a mark. Return whether it shows that the line was overrun."""
        cut_at = self._cut_at
        while (poll := self._polls.popleft()).number != ack.echo:  # a later answer stands for the earlier ones
            if poll.is_loaded:  # a lone one may only have come before the peer was there
                self._answered_in_a_row = 0
            self._note_fate(poll, is_lost=verdict.lacks(poll.mark.last))
        self._answered_in_a_row += 1
        # Some buffers find room for a poll, and drop frames that are hardly longer. Once paced, timing shows that.
        self._note_fate(poll, is_lost=verdict.loses_short_frames and self.rate == math.inf)
        self._cleared, self._in_flight_since = poll.position, now
        if Flag.ANSWER in ack.flags:  # only an answer that was sent at once measures the link
            trip = max(now - poll.time, _CLOCK_TICK)
            self.round_trip.measure(trip)
            if poll.run and poll.position > self._cut_at:
                is_blurred = Flag.BUSY in ack.flags and not self._config.half_duplex  # an answer opens a turn
                self._find_rate(poll, now, verdict.share_arrived, is_blurred)
            self._fit_window(poll, now, trip)
            self._answered_at = now
        return self._cut_at > cut_at

    @property
    def _sending_rate(self) -> float:
        return min(self._finder.rate, self._config.line_rate or math.inf)

    @property
    def _speed(self) -> float:
        """The best of the recent samples, but no more than we send at."""
        return min(max(self._speeds, default=_GUESSED_SPEED), self._sending_rate)

    def _advance(self, size: int, now: float) -> None:
        if self._position == self._cleared:
            self._in_flight_since = now
        self._position += size

    def _note_fate(self, poll: _Poll, is_lost: bool) -> None:
        if poll.is_loaded and poll.position > self._cut_at and self._finder.note_loaded_poll(is_lost):
            self._cut_at = self._position

    def _fit_window(self, poll: _Poll, now: float, trip: float) -> None:
        shortest, elapsed = self.round_trip.shortest, max(now - poll.in_flight_since, _CLOCK_TICK)
        answer_size = self._poll_size if self._config.half_duplex else 0  # there it takes the same line
        self._speeds.append(max((poll.in_flight + answer_size) / elapsed, (self._poll_size + answer_size) / trip))
        self._has_queue = trip > _QUEUE_SIGN * shortest
        self._most_timed = max(self._most_timed, poll.in_flight + answer_size)
        speed = self._speed
        if self._config.half_duplex:
            self._window = min(math.ceil(self.turn_time * speed), _TURN_GROWTH * self._most_timed, _MAX_WINDOW)
        else:
            gain = _GAIN if self._has_queue else _GAIN_WITHOUT_QUEUE
            self._window = min(int(gain * speed * (shortest + _HICCUP)), _MAX_WINDOW) + self._least_window

    def _find_rate(self, poll: _Poll, now: float, share_arrived: float, is_blurred: bool) -> None:
        """`is_blurred` says that the answer may have waited behind the peer's own data."""
        finder, shortest = self._finder, self.round_trip.shortest
        least_speed = poll.run / max(now - shortest - poll.run_began, _SHORTEST_TIMED)
        if finder.is_measuring:
            has_fitted = poll.run <= SAFE_BURST or share_arrived == 1
            was_alone = poll.in_flight <= poll.run + self._poll_size
            if poll.run >= MEASURING_BURST and has_fitted and was_alone:
                # The shortest round trip bounds the speed too, which says more than a blurred answer.
                finder.note_lone_burst(max(least_speed, self._poll_size / shortest if is_blurred else 0), is_blurred)
                self._speeds.clear()  # they have counted wire that was dropped
        elif poll.run >= self._least_spacing / 2:  # a shorter run says little of the rate
            finder.note_delivery(least_speed, share_arrived)
            if not self._config.half_duplex:
                self._speeds.append(least_speed)  # from the first burst on, this is about the line's full speed
            if finder.rate < math.inf:
                was_line_busy = self._answered_at - shortest > poll.run_began
                drained = (poll.run + self._poll_size) / max(now - self._answered_at, _CLOCK_TICK)
                speed = drained if was_line_busy else self._sending_rate
                delay = now - poll.time - shortest
                if is_blurred:  # on average, the answer waits for half a frame
                    delay = max(delay - self._config.block_size / 2 / speed, 0)
                finder.follow(Timing(poll.run, speed, delay), shortest)
