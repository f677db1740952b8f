"""The writing half of every blocking adapter.

Wire bytes that a link has not taken stay in a backlog, so a timeout or a short write never tears a
frame. On a live link a timer thread keeps trying the backlog, and sends parity once the writer goes quiet.

On a bus, a sender that spoke unasked would garble another. So there each flush sends its parity at once, and
a sender that has written nothing sends no end frame.
"""

import errno
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from ..framing.encoder import Encoder, byte_view
from .live import PARITY_DELAY

if TYPE_CHECKING:
    from typing_extensions import Buffer

_SLICE = 1 << 20  # encoded at a time
_POLL = 0.02  # how often the timer thread looks


class Sender:
    """`send` writes some of its argument to the link, and returns how much."""

    def __init__(self, encoder: Encoder, send: Callable[[memoryview], int], *, timed: bool) -> None:
        self.finished = False
        self._encoder, self._send, self._timed = encoder, send, timed
        self._on_bus = encoder.config.bus
        self._flush = encoder.protect if self._on_bus else encoder.flush
        self._backlog = memoryview(b"")
        self._lock = threading.RLock()
        self._timer: threading.Thread | None = None
        self._stopped = threading.Event()
        self._last_flush = 0.0

    def write(self, data: "Buffer") -> int:
        """Take all the data, and send the full frames."""
        view = byte_view(data)
        with self._lock:
            for at in range(0, len(view), _SLICE):
                self._emit(self._encoder.write(view[at : at + _SLICE]))
        return len(view)

    def flush(self) -> None:
        with self._lock:
            self._emit_and_watch(b"" if self.finished else self._flush())

    def offer(self, data: "Buffer", most: int = _SLICE) -> int:
        """Take some of the data and flush it, or raise and take none, as `socket.send` does."""
        view = byte_view(data)[:most]
        with self._lock:
            self._emit(b"")
            with suppress(BlockingIOError, TimeoutError):
                self._emit_and_watch(self._encoder.write(view) + self._flush())
        return len(view)

    def finish(self, timeout: float | None = None) -> None:
        """Send the end frame. The timeout bounds the wait for another thread's write."""
        self._stopped.set()
        if not self._lock.acquire(timeout=-1 if timeout is None else max(timeout, 0.1)):
            raise TimeoutError("timed out")
        try:
            stays_silent = self.finished or (self._on_bus and self._timed and self._encoder.is_empty)
            wire = b"" if stays_silent else self._encoder.finish()
            self.finished = True
            self._emit(wire)
        finally:
            self._lock.release()

    def stop(self) -> None:
        """Send nothing more unasked. Call it before the link closes."""
        self._stopped.set()
        if timer := self._timer:
            timer.join(PARITY_DELAY)

    def _emit(self, wire: bytes) -> None:
        if wire:
            self._backlog = memoryview(b"".join((self._backlog, wire)) if self._backlog else wire)
        while self._backlog:
            if not (count := self._send(self._backlog)):
                raise BlockingIOError(errno.EAGAIN, "the link takes no data now")
            self._backlog = self._backlog[count:]

    def _emit_and_watch(self, wire: bytes) -> None:
        try:
            self._emit(wire)
        finally:
            self._last_flush = time.monotonic()
            has_more_to_send = self._encoder.unprotected or self._backlog
            if self._timed and has_more_to_send and not self._timer and not sys.is_finalizing():
                self._timer = threading.Thread(target=self._protect_when_quiet, name="sdsc-parity", daemon=True)
                self._timer.start()

    def _protect_when_quiet(self) -> None:
        while not self._stopped.wait(_POLL):
            with self._lock:
                is_quiet = time.monotonic() >= self._last_flush + PARITY_DELAY
                try:
                    if not self._stopped.is_set():
                        self._emit(self._encoder.protect() if is_quiet else b"")
                    if self._encoder.unprotected:
                        continue
                except (BlockingIOError, TimeoutError):
                    continue
                except (OSError, ValueError):
                    pass  # the backlog stays, so the writer's next call meets the same error
                self._timer = None
                return
