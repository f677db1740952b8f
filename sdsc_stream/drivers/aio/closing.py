"""When the transport under a connection is closed, once our end frame has been handed to it.

A TCP socket lingers first, by the rules of linger.py. A pipe closes at once. Both then wait for as long as the
peer takes to read, as plain ones do. Anything else is taken for a serial port, which flow control may stall for
good. It gets as long for the caller's data as it would take without the codec, and a limited time for our own frames.

Where the peer acknowledges data, only our own frames are left by now, so any transport is treated as a port.
"""

from contextlib import suppress
from typing import Any

from ...connection.interface import Connection
from .. import clock
from ..linger import CLOSE_PATIENCE, LINGER, LINGER_POLL, should_linger


def is_pipe(transport: Any) -> bool:
    """Whether the transport only writes. uvloop makes a child's pipes of sockets, and tells only by the class."""
    kind = type(getattr(transport, "wrapped", transport)).__name__
    return transport.get_extra_info("pipe") is not None or kind == "WriteUnixTransport"


class Closing:
    """Call `advance` now, and again at each `look_again_at`, until that is None. `patience` is for our own frames."""

    def __init__(self, transport: Any, connection: Connection, patience: float = CLOSE_PATIENCE) -> None:
        self._transport, self._connection, self._patience = transport, connection, patience
        self._is_pipe = is_pipe(transport)
        self._socket = transport.get_extra_info("socket")
        self._port = getattr(transport, "serial", None)
        self._waiting_since = clock.now()
        self.look_again_at: float | None = None

    def advance(self) -> None:
        now, is_done = clock.now(), True
        if self._connection.is_acknowledged or not (self._is_pipe or self._socket):
            is_done = self._advance_port(now)
        elif self._is_pipe:
            self._close()
        else:
            is_done = self._advance_socket(now)
        self.look_again_at = None if is_done else now + LINGER_POLL

    def _advance_socket(self, now: float) -> bool:
        if self._transport.is_closing():
            return True
        if buffered := self._transport.get_write_buffer_size():  # closing would wait for this too
            self._waiting_since = now
        if now < self._waiting_since + LINGER and should_linger(self._socket, self._connection, buffered):
            return False
        self._close()
        return True

    def _advance_port(self, now: float) -> bool:
        unsent = self._transport.get_write_buffer_size() + self._queued_in_driver()
        if not unsent:
            if self._connection.error and self._socket and not self._transport.is_closing():
                self._transport.abort()  # TLS would wait for a word from a peer that is gone
            self._close()
            return True
        if unsent > self._connection.closing_bytes:  # some of the caller's data is among them
            self._waiting_since = now
            self._close()  # this starts the port's own timeout, if it has one
        elif now + LINGER_POLL >= self._waiting_since + self._patience:
            if self._queued_in_driver():  # closing the device would wait for these
                self._port.reset_write_buffer()  # type: ignore[union-attr]
            self._transport.abort()
            return True
        return False

    def _queued_in_driver(self) -> int:
        """serialx tells this while the port is open. Once it is closing, the device belongs to another thread."""
        if hasattr(self._port, "num_unwritten_bytes") and not self._transport.is_closing():
            with suppress(Exception):  # a device that was unplugged, or a backend that cannot tell
                return int(self._port.num_unwritten_bytes())  # type: ignore[union-attr]
        return 0

    def _close(self) -> None:
        if not self._transport.is_closing():
            self._transport.close()
