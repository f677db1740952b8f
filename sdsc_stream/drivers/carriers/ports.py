"""A pyserial port as a line. Only the pyserial plugin imports this.

pyserial's `write` does not say how far it got before a timeout, and `in_waiting` of socket:// is never more than 1.
So where the port has a descriptor, it is made non-blocking, and all waiting happens here. A port without one, such
as loop://, rfc2217:// or any port on Windows, waits by itself. Its read timeout stays fixed at `POLL`, because
changing it makes some kinds of port renegotiate.
"""

import queue
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import serial

from .. import clock
from .carrier import SMALL_READ, Port

POLL = 0.02  # the longest wait without a look at the clock, at cancellations, and at whether the port is still open


def _raise_if_from_a_signal(error: serial.SerialException) -> None:
    """pyserial wraps every OSError that is raised inside its calls, even a signal handler's."""
    cause = error.__context__
    is_wrapped = str(error) == f"read failed: {cause}"
    if is_wrapped and isinstance(cause, OSError) and cause.errno is None and not isinstance(cause, type(error)):
        raise cause from None


class SerialCarrier(Port):
    timeouts = (serial.SerialTimeoutException,)
    errors = (serial.SerialException,)

    def __init__(self, port: Any) -> None:
        self._port = port
        self._descriptor: int | None = None
        self._was_cancelled = self._is_closed = False

    def open(self) -> None:
        self._port.open()
        with suppress(OSError, AttributeError):
            self._descriptor = self._port.fileno()

    def own_settings(self) -> dict[str, float | None]:
        """Those that the port must have, whatever the user's are."""
        if self._descriptor is None:
            return {"timeout": POLL, "inter_byte_timeout": None}
        return {"timeout": 0, "inter_byte_timeout": None, "write_timeout": 0}

    def fetch(self, timeout: float | None) -> bytes | OSError | None:
        wire, gives_up_at = bytearray(), clock.now() + POLL
        try:
            while len(wire) < SMALL_READ and (piece := self._receive(0 if wire else timeout)):
                wire += piece
                if clock.now() > gives_up_at:
                    break
        except serial.SerialException as error:
            _raise_if_from_a_signal(error)
            if not wire:  # or else deliver what came before the failure, which the next read meets again
                return error
        return bytes(wire) or None

    def send(self, wire: memoryview) -> int:
        if not self._has_room_now():
            return 0  # pyserial would spin
        try:
            count = int(self._unless_closed(self._port.write, bytes(wire)))
        except queue.Full:  # the timeout of loop://
            raise serial.SerialTimeoutException("Write timeout") from None
        self._was_cancelled = not count and self._descriptor is None
        return count

    def has_room(self, timeout: float | None) -> bool:
        if self._was_cancelled:  # let the writer look at its own cancellation, before it blocks in the port again
            self._was_cancelled = False
            clock.sleep(POLL)
            return False
        return self._has_room_now(clock.earlier(timeout, POLL))

    def prepare_for_threads(self) -> None:
        """No wait here is longer than POLL."""

    def interrupt(self) -> None:
        """Cancel the write that is under way. A port with a descriptor would keep that for a later write."""
        if self._descriptor is None and hasattr(self._port, "cancel_write"):
            with suppress(serial.SerialException):
                self._port.cancel_write()

    def close(self) -> None:
        self._is_closed = True
        self._port.close()

    @property
    def out_waiting(self) -> int:
        return int(self._port.out_waiting)

    @property
    def queued(self) -> int:
        if self._descriptor is not None:
            with suppress(OSError, AttributeError):
                return self.out_waiting
        return 0

    def drop_queued(self) -> None:
        with suppress(Exception):  # a port that has failed may raise anything, even termios.error
            self._port.reset_output_buffer()

    def limit_writes(self, seconds: float) -> None:
        if self._descriptor is None:
            with suppress(NotImplementedError):  # rfc2217:// has a fixed timeout of 5 s
                self._port.write_timeout = max(seconds, POLL)

    def _unless_closed(self, call: Callable[[Any], Any], argument: object) -> Any:
        """When another thread closes a port in the middle of a call, pyserial raises whatever comes of that."""
        try:
            return call(argument)
        except (TypeError, ValueError, AttributeError):
            if self._is_closed:
                raise serial.PortNotOpenError from None
            raise

    def _has_room_now(self, timeout: float | None = 0) -> bool:
        if self._is_closed:
            raise serial.PortNotOpenError
        return self._descriptor is None or self._wait_for(self._descriptor, timeout, writing=True)

    def _receive(self, timeout: float | None) -> bytes:
        if self._is_closed:
            raise serial.PortNotOpenError
        if self._descriptor is not None:
            is_ready = self._wait_for(self._descriptor, clock.earlier(timeout, POLL))
            return bytes(self._unless_closed(self._port.read, SMALL_READ)) if is_ready else b""
        size = min(self._port.in_waiting, SMALL_READ)
        if not size and timeout != 0:
            size = 1  # the port waits for it, for up to POLL
        return bytes(self._port.read(size)) if size else b""
