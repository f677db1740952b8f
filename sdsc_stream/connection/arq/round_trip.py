"""The round trip that polls measure, and the probe timer that follows from it.

The timer is that of RFC 9002: the smoothed round trip plus four times its variation, doubled while unanswered.
"""

import math

from ...config import Config

FIRST_GUESS = 0.5  # seconds, before any round trip is known
_SHORTEST_PROBE = 0.05
# Polls cost little on a link with a short round trip. There the timer stays short, so that the end of an outage is soon
# noticed. On any other link they may be paid by the byte, and it doubles for as long as enough tries are left.
_QUICK_TRIP, _QUICK_BACKOFF = 0.25, 0.3
_TRIES_PER_TIMEOUT = 24
_SPREAD, _RETRY_SPREAD = 1.25, 2.5
_MAX_DOUBLINGS = 32  # enough to reach any limit


class RoundTrip:
    def __init__(self, config: Config) -> None:
        self.shortest = math.inf
        self._longest_backoff = config.link_timeout / _TRIES_PER_TIMEOUT
        self._takes_turns = config.half_duplex
        self._smoothed: float | None = None
        self._variation = 0.0
        self._probes = 0  # since the peer was last heard

    @property
    def probe_interval(self) -> float:
        if self._smoothed is None:
            base = FIRST_GUESS
        elif self._takes_turns:
            base = self.shortest  # the rest of a trip is our own turn, and `turns` waits for that
        else:
            base = max(self._smoothed + 4 * self._variation, _SHORTEST_PROBE)
        longest = _QUICK_BACKOFF if self.shortest < _QUICK_TRIP else self._longest_backoff
        return min(base * (1 << min(self._probes, _MAX_DOUBLINGS)), max(base, longest))

    @property
    def spread(self) -> float:
        """The most that a wait is stretched at random. After a failure it must be enough to part two colliding ends."""
        return _RETRY_SPREAD if self._probes or self._smoothed is None else _SPREAD

    def note_probe(self) -> None:
        self._probes += 1

    def note_life(self) -> None:
        """The peer has been heard, so the next probe need not back off."""
        self._probes = 0

    def measure(self, trip: float) -> None:
        if self._smoothed is None:
            self._smoothed, self._variation = trip, trip / 2
        self._variation += (abs(trip - self._smoothed) - self._variation) / 4  # both weights are RFC 9002's
        self._smoothed += (trip - self._smoothed) / 8
        self.shortest = min(self.shortest, trip)
