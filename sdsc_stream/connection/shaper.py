"""Holds wire back to the line's rate, and puts a preamble in front of it after a silence.

Wire goes out in small *pieces*, each when the line has had the time to carry the one before. So a radio whose buffer is
smaller than a frame can keep up. A piece is not a single byte, since a packet radio would send each in a packet.
"""

import math

from ..config import Config
from ..line.filler import filler_for
from ..wire import MAX_SLIP

_PIECE = 64  # bytes, or the block size if that is less: a small frame stays one packet, and any buffer has room for it
TICK = 0.005  # seconds. Timers are no finer, so a fast line gets this much at once, and a late one may catch up so far.
_LONGEST_PAUSE = 4.0  # seconds between pieces. After 5 s of silence, a reader stops waiting for parity.
SILENCE = 0.1  # seconds after which a receiver may have gone to sleep


class Shaper:
    def __init__(self, config: Config) -> None:
        self._line_rate = self.rate = config.line_rate or math.inf  # bytes a second
        self._preamble = bytes([filler_for(config.escape)]) * config.preamble
        self._usual_piece = min(_PIECE, config.block_size)
        self._longest_pause = SILENCE / 2 if config.preamble else _LONGEST_PAUSE  # no preamble fits inside a frame
        self._queue = bytearray()
        self.free_at = -math.inf  # when the line will have carried all that was taken

    @property
    def backlog(self) -> int:
        return len(self._queue)

    def slow_to(self, rate: float) -> None:
        """Go no faster than this either."""
        self.rate = min(self._line_rate, rate)

    def note_line_busy(self, until: float) -> None:
        """The line has been slower than the rate, or has had another writer. That was no silence."""
        self.free_at = max(self.free_at, until)

    def put(self, frames: bytes, now: float, must_wake: bool = False) -> int:
        """Queue whole frames. Return how much wire that makes."""
        before = len(self._queue)
        if frames and not before and (must_wake or now >= self.free_at + SILENCE):
            self._queue += self._preamble
        self._queue += frames
        return len(self._queue) - before

    def take(self, now: float) -> bytes:
        """The wire that may go out now. If a backlog is left, ask again at `free_at`."""
        if not self._queue or now < self.free_at:
            return b""
        # A frame that lacks only its last bytes is repaired and answered, and on a radio that would collide with them.
        is_last_piece = len(self._queue) <= self._piece + MAX_SLIP
        wire = bytes(self._queue if is_last_piece else self._queue[: int(self._piece)])
        del self._queue[: len(wire)]
        self.free_at = max(self.free_at, now - TICK) + len(wire) / self.rate
        return wire

    def clear(self) -> None:
        self._queue.clear()

    @property
    def _piece(self) -> float:
        return max(min(self._usual_piece, self.rate * self._longest_pause), self.rate * TICK, 1)
