"""Holds wire back to the line's rate, and puts a preamble in front of it after a silence.

The pacing is a token bucket that holds one small *piece*. So a radio whose buffer is smaller than a frame can keep up.
"""

import math

from ..config import Config

_PIECE = 64  # bytes that go out at once: a small frame stays one packet, and any buffer has room for it
_TICK = (
    0.005  # seconds. Timers are no finer, so a fast line gets this much at once, and a late one may catch up so far.
)
_SILENCE = 0.05  # seconds after which a receiver may have gone to sleep
_FILLER = b"\0"


class Shaper:
    def __init__(self, config: Config) -> None:
        self._line_rate = self.rate = config.line_rate or math.inf  # bytes a second
        self._preamble = _FILLER * config.preamble
        self._queue = bytearray()
        self.free_at = -math.inf  # when the line will have carried all that was taken

    @property
    def backlog(self) -> int:
        return len(self._queue)

    def slow_to(self, rate: float) -> None:
        """Go no faster than this either."""
        self.rate = min(self._line_rate, rate)

    def is_idle(self, now: float) -> bool:
        """Whether wire that is put now would start at once."""
        return not self._queue and now >= self.free_at

    def put(self, frames: bytes, now: float, must_wake: bool = False) -> int:
        """Queue whole frames. Return how much wire that makes."""
        before = len(self._queue)
        if frames and not before and (must_wake or now >= self.free_at + _SILENCE):
            self._queue += self._preamble
        self._queue += frames
        return len(self._queue) - before

    def take(self, now: float) -> bytes:
        """The wire that may go out now. If a backlog is left, ask again at `free_at`."""
        if not self._queue or now < self.free_at:
            return b""
        wire = bytes(self._queue[: int(min(max(_PIECE, self.rate * _TICK), len(self._queue)))])
        del self._queue[: len(wire)]
        self.free_at = max(self.free_at, now - _TICK) + len(wire) / self.rate
        return wire
