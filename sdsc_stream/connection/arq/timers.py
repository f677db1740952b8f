"""When a connection polls unasked, and when it gives up. Timers never resend data.

Such a poll is a *probe*. Its time is partly random, so that two ends that have collided do not do so for ever.
A round of resending that gains nothing is *fruitless*. After a few, each further one waits for a probe, so that a peer
that denies everything cannot make us send without limit.
"""

import math
from random import Random

from ...config import Config
from .round_trip import RoundTrip

_PROBES_PER_TIMEOUT = 4  # at least, so that one lost probe does not end the link
_FREE_ROUNDS = 4
_WAIT_PER_FRUITLESS_ROUND, _LONGEST_FRUITLESS_WAIT = 0.02, 0.5  # seconds; so the probes slow down, up to a limit


class Timers:
    def __init__(self, config: Config, round_trip: RoundTrip, random: Random, now: float) -> None:
        self.now = now
        self.jitter = 1.0  # the factor by which the present wait is stretched
        self.may_resend = True
        self._config, self._round_trip, self._random = config, round_trip, random
        self._polled_at = self._acknowledged_at = now
        self._progress_at = self._arrived_at = self._heard_at = now  # of our stream, of the peer's, and of any frame
        self._was_waiting, self._fruitless_rounds = False, 0

    def probe_at(self, is_busy: bool) -> float:
        interval = self._round_trip.probe_interval
        if self._fruitless_rounds >= _FREE_ROUNDS:
            interval = max(interval, min(_WAIT_PER_FRUITLESS_ROUND * self._fruitless_rounds, _LONGEST_FRUITLESS_WAIT))
        interval = min(interval * self.jitter, self._config.link_timeout / _PROBES_PER_TIMEOUT)
        if is_busy:
            return max(self._polled_at, self._progress_at) + interval
        return max(self._polled_at, self._heard_at) + 2 * interval  # the busy end should speak first

    @property
    def keepalive_at(self) -> float:
        return self._acknowledged_at + (self._config.keepalive or math.inf)

    def give_up_at(self, has_data_in_flight: bool) -> float:
        if not self._was_waiting:
            return self.now  # the wait has only just begun, and is yet to be timed
        if has_data_in_flight:  # its acknowledgements may be queued behind the peer's data
            return max(self._progress_at, self._arrived_at) + self._config.link_timeout
        return self._heard_at + self._config.link_timeout

    def note_time(self, now: float, is_waiting: bool) -> None:
        """Time that passed while nobody was waiting does not count towards `link_timeout`."""
        self.now = now
        if not self._was_waiting:
            self._progress_at = self._heard_at = now
        self._was_waiting = is_waiting

    def note_control_sent(self, is_poll: bool) -> None:
        self.jitter = self._random.uniform(1, self._round_trip.spread)
        if is_poll:
            self._polled_at = self.now

    def note_probe_due(self) -> None:
        self.may_resend = True

    def note_data(self, is_new: bool) -> None:
        self._heard_at = self.now
        if is_new:
            self._arrived_at = self.now

    def note_ack(self, is_progress: bool) -> None:
        self._round_trip.note_life()
        self._heard_at = self._acknowledged_at = self.now
        if is_progress:
            self._progress_at, self._fruitless_rounds, self.may_resend = self.now, 0, True

    def note_losses(self) -> None:
        self._fruitless_rounds += 1
        self.may_resend = self._fruitless_rounds < _FREE_ROUNDS
