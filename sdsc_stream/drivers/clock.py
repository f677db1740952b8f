"""The one clock of the drivers. Call it as `clock.now()`, so that a test can put a made-up one in its place.

A *timeout* is in seconds, and covers a whole call. None waits for ever, and 0 not at all. A *deadline* is the moment
at which a timeout runs out, or None.
"""

import time

now = time.monotonic
sleep = time.sleep


def deadline_after(timeout: float | None) -> float | None:
    return None if timeout is None else now() + timeout


def left_until(deadline: float | None) -> float | None:
    return None if deadline is None else max(deadline - now(), 0)


def has_passed(deadline: float | None) -> bool:
    return deadline is not None and now() >= deadline


def earlier(one: float | None, other: float | None) -> float | None:
    """The earlier of two deadlines, or the shorter of two timeouts."""
    return other if one is None or (other is not None and other < one) else one
