import os
import threading
import time
from random import Random

import pytest

from sdsc_stream.drivers import clock as drivers_clock


@pytest.fixture
def seed_draws(monkeypatch):
    """Fixes the numbers that endpoints draw. The wire follows from them, and so does the effect of seeded damage."""

    def seed_draws(seed):
        monkeypatch.setattr(os, "urandom", Random(f"draws {seed}").randbytes)

    seed_draws(0)
    return seed_draws


class ForgivingClock:
    """Real time, except that it moves by only so much between two looks."""

    LONGEST_STEP = 0.1

    def __init__(self):
        self._now, self._looked_at, self._lock = 0.0, time.monotonic(), threading.Lock()

    def monotonic(self):
        with self._lock:
            before, self._looked_at = self._looked_at, time.monotonic()
            self._now += min(self._looked_at - before, self.LONGEST_STEP)
            return self._now


@pytest.fixture
def clock(monkeypatch):
    """For a short `link_timeout`, which would otherwise run out whenever a busy machine pauses this process."""
    clock = ForgivingClock()
    monkeypatch.setattr(drivers_clock, "now", clock.monotonic)
    return clock
