"""The port beneath an sdsc:// port, as a link for coded bytes.

pyserial's `write` does not say how far it got before a timeout, and `in_waiting` of socket:// is never more than 1.
So where the port has a descriptor, it is made non-blocking, and all waiting happens here. A port without one, such
as loop://, rfc2217:// or any port on Windows, waits by itself. Its read timeout stays fixed at `POLL`, because
changing it makes some kinds of port renegotiate.
"""

import queue
import selectors
import time
from contextlib import suppress
from typing import Any

import serial

from sdsc_stream.adapters.descriptors import is_ready
from sdsc_stream.adapters.sender import Sender

POLL = 0.02  # the longest wait without a look at the clock, and at cancellations
_STALL_LIMIT = 2.0  # while closing, a line that has not moved for this long has stalled
_GULP = 1 << 16  # the most wire to take at once, so that decoding it does not overrun a timeout
_LOOK = 0.002  # between looks at a port that has no descriptor to wait on


class Line:
    def __init__(self, port: Any) -> None:
        self.port = port
        self._descriptor: int | None = None
        self._sent = 0
        self._closing_deadline: float | None = None

    def open(self) -> None:
        self.port.open()
        with suppress(OSError, AttributeError):
            self._descriptor = self.port.fileno()

    def own_settings(self) -> dict[str, float | None]:
        """Those that the port must have, whatever the user's are."""
        if self._descriptor is None:
            return {"timeout": POLL, "inter_byte_timeout": None}
        return {"timeout": 0, "inter_byte_timeout": None, "write_timeout": 0}

    def wait_for_wire(self) -> None:
        """Wait a moment, or less if something arrives. Takes nothing from the port."""
        if self._descriptor is None:
            time.sleep(_LOOK)
        else:
            is_ready(self._descriptor, POLL)

    def has_room(self) -> bool:
        return self._descriptor is None or is_ready(self._descriptor, 0, selectors.EVENT_WRITE)

    def fetch(self, wait: float | None) -> bytes | None:
        """What has arrived, or else what comes first within about `wait`, which is at most `POLL`."""
        wire, gives_up_at = bytearray(), time.monotonic() + POLL
        try:
            while len(wire) < _GULP and (piece := self._read(0 if wire else wait)):
                wire += piece
                if time.monotonic() > gives_up_at:
                    break
        except OSError:
            if not wire:  # or else deliver what came before the failure, which the next read meets again
                raise
        return bytes(wire) or None

    def send(self, wire: memoryview) -> int:
        while True:
            with suppress(TimeoutError):
                return self.send_within(wire, POLL)

    def send_within(self, wire: memoryview, seconds: float) -> int:
        if not self.port.is_open:
            raise serial.PortNotOpenError
        if self._descriptor is not None:
            if not is_ready(self._descriptor, seconds, selectors.EVENT_WRITE):
                raise TimeoutError
        elif self._closing_deadline is not None:
            with suppress(NotImplementedError):  # rfc2217:// has a fixed timeout of 5 s
                self.port.write_timeout = max(self._closing_deadline - time.monotonic(), POLL)
        try:
            count = int(self.port.write(bytes(wire)))
        except queue.Full:  # the timeout of loop://
            raise serial.SerialTimeoutException("Write timeout") from None
        self._sent += count
        return count

    def cancel_write(self) -> None:
        """A port with a descriptor never blocks, and would keep the cancellation for a later write."""
        if self._descriptor is None and hasattr(self.port, "cancel_write"):
            self.port.cancel_write()

    def send_closing_frames(self, sender: Sender, limit: float) -> None:
        """Give up after `limit` seconds, or sooner if the line has stalled.

        The system's own close waits for the driver's queue, often for 30 s. If that holds the user's data, the plain
        port would wait too. If it holds nothing but closing frames that do not leave in time, they are dropped.
        """
        self._closing_deadline = deadline = time.monotonic() + limit
        had_queued_data = self._queued() > 0
        progress, moved_at = (self._sent, self._queued()), time.monotonic()
        while time.monotonic() < min(deadline, moved_at + _STALL_LIMIT):
            try:
                sender.finish(POLL)
                if had_queued_data or not self._queued():
                    return
                time.sleep(_LOOK)
            except (TimeoutError, BlockingIOError):
                pass
            except OSError:
                break
            if progress != (latest := (self._sent, self._queued())):
                progress, moved_at = latest, time.monotonic()
        with suppress(Exception):  # a port that has failed may raise anything, even termios.error
            self.cancel_write()
            if self._queued() and not had_queued_data:
                self.port.reset_output_buffer()

    def _read(self, wait: float | None) -> bytes:
        if not self.port.is_open:
            raise serial.PortNotOpenError
        if self._descriptor is not None:
            return bytes(self.port.read(_GULP)) if is_ready(self._descriptor, wait) else b""
        size = min(self.port.in_waiting, _GULP)
        if not size and wait != 0:
            size = 1  # the port waits for it, for up to POLL
        return bytes(self.port.read(size)) if size else b""

    def _queued(self) -> int:
        """Bytes in the driver's output queue, where that is known."""
        if self._descriptor is not None:
            with suppress(OSError, AttributeError):
                return int(self.port.out_waiting)
        return 0
