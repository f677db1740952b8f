"""The transport that a protocol sees above the codec.

A plain protocol gets what asyncio promises: its data, at most one `eof_received`, and then `connection_lost`. It
cannot be told of a gap, so a gap that raises costs it the connection, after the data that came before.

The protocol under `aio`'s streams is a `GapProtocol`. It is told of gaps and reads on behind them, it sees one
stream follow another, and it may still read what had arrived when the connection was closed or lost.
"""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ...buffers import Buffer
from ...config import Config
from ...drivers.aio.driver import AsyncDriver
from ...drivers.aio.pair import PairTransport
from ...framing.events import Stats
from .tls import TlsCompatible, is_tls_layer

_HIGH_WATER = 1 << 16  # asyncio's default


class GapProtocol(asyncio.Protocol):
    def read_failed(self, error: Exception, is_final: bool) -> None:
        """Data is missing here. If that is final, nothing follows, not even `eof_received`."""

    def stream_ended(self) -> None:
        """A stream has ended, but the link is open and may bring another. This repeats for as long as it is silent."""


class Transport(TlsCompatible):
    """As asyncio's transports, with `stats` besides. Other public attributes are those of the transport below.

    Give `driver` to that transport as its protocol.
    """

    def __init__(self, protocol: asyncio.BaseProtocol, config: Config) -> None:
        super().__init__()
        self._driver = AsyncDriver(config, self)
        self._connection = self._driver.connection
        self._loop = asyncio.get_running_loop()
        self._put_back = b""
        self._limits: tuple[int, int] | None = None  # of the write buffer, once the program has set them
        self._is_reading_paused = self._is_writing_paused = False
        self._is_all_read = False  # the protocol has been told how the data ends
        self._is_loss_told = False  # `connection_lost` has been called, or soon is
        self._link_error: Exception | None = None
        self._fatal_error: Exception | None = None  # why we dropped the connection ourselves
        self.set_protocol(protocol)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._real_transport(), name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_") or hasattr(type(self), name):
            super().__setattr__(name, value)
        else:
            setattr(self._real_transport(), name, value)

    def _real_transport(self) -> Any:
        self._driver.flush()  # a port's `flush` or a new speed must come after what was written
        below = self._driver.below
        return below.wrapped if isinstance(below, PairTransport) else below

    @property
    def driver(self) -> AsyncDriver:
        return self._driver

    @property
    def stats(self) -> Stats:
        return self._connection.stats

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._driver.below.get_extra_info(name, default)

    def get_protocol(self) -> asyncio.BaseProtocol:
        return self._protocol  # type: ignore[no-any-return]

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        self.start_reading()
        self._protocol: Any = protocol
        self._knows_gaps = isinstance(protocol, GapProtocol)
        # uvloop's protocols have the methods of a BufferedProtocol without being one.
        self._is_buffered = isinstance(protocol, asyncio.BufferedProtocol) or not hasattr(protocol, "data_received")

    def link_made(self) -> None:
        self._protocol.connection_made(self)

    # Writing.

    def write(self, data: Buffer) -> None:
        if not self._driver.has_ended:
            self._driver.write(data)
        elif self._driver.is_writing_over:
            self._tell_loss()
        elif not self.is_closing():
            raise RuntimeError("Cannot call write() after write_eof()")

    def writelines(self, list_of_data: Iterable[Buffer]) -> None:
        self.write(b"".join(list_of_data))

    def can_write_eof(self) -> bool:
        """Always true: the end frame half-closes even a link that cannot."""
        return True

    def write_eof(self) -> None:
        self._driver.write_eof()

    def get_write_buffer_size(self) -> int:
        return 0 if self._driver.is_writing_over else self._driver.write_buffer_size

    def get_write_buffer_limits(self) -> tuple[int, int]:
        with suppress(AttributeError, NotImplementedError):
            return self._limits or self._driver.below.get_write_buffer_limits()
        return _HIGH_WATER // 4, _HIGH_WATER

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        """Limit what waits in the connection, and in the transport below if that has limits of its own."""
        if high is None:
            high = _HIGH_WATER if low is None else 4 * low
        if low is None:
            low = high // 4
        if not high >= low >= 0:
            raise ValueError(f"high ({high!r}) must be >= low ({low!r}) must be >= 0")
        self._limits = low, high
        # TLS pauses at its limit and not above it. At 0 it would pause while empty, and so never resume.
        least = 1 if self.get_extra_info("sslcontext") else 0
        with suppress(AttributeError, NotImplementedError):
            self._driver.below.set_write_buffer_limits(max(high, least), low)
        self._driver.limit_backlog(high)

    def show_full(self, is_full: bool) -> None:
        if is_full != self._is_writing_paused:
            self._is_writing_paused = is_full
            if is_full:
                self._protocol.pause_writing()
            else:
                self._protocol.resume_writing()

    # Reading.

    def is_reading(self) -> bool:
        return not (self._is_reading_paused or self.is_closing())

    def pause_reading(self) -> None:
        self._is_reading_paused = True

    def resume_reading(self) -> None:
        self.start_reading()
        if self._is_reading_paused:
            self._is_reading_paused = False
            self._loop.call_soon(self._driver.advance)

    def start_reading(self) -> None:
        """A wrapped pair of streams is not read until somebody wants that."""
        if isinstance(self._driver.below, PairTransport):
            self._driver.below.start_reading()

    def put_back(self, data: bytes) -> None:
        """For the streams: deliver this again, to the protocol that takes over."""
        self._put_back = data + self._put_back

    def deliver(self) -> None:
        """Give the protocol what is ready, for as long as it wants it."""
        try:
            while not (self._is_reading_paused or self._is_all_read):
                is_cut_off = not self._knows_gaps and (self._driver.is_closed or self._is_loss_told)
                if is_cut_off or not self._deliver_next():
                    return
        except Exception as error:  # as in asyncio, a protocol that raises loses its connection
            context = {"exception": error, "transport": self, "protocol": self._protocol}
            self._loop.call_exception_handler({"message": "Fatal error: a protocol's callback failed.", **context})
            self.fail(error)

    def _deliver_next(self) -> bool:
        """Say whether there may be more."""
        room = None
        if self._is_buffered and (self._put_back or self._connection.is_ready):
            room = memoryview(self._protocol.get_buffer(-1)).cast("B")
            if not room.nbytes:
                raise RuntimeError("get_buffer() returned an empty buffer")
        data: bytes | None
        if self._put_back:
            size = len(self._put_back if room is None else room)
            data, self._put_back = self._put_back[:size], self._put_back[size:]
        else:
            try:
                data = self._connection.read(-1 if room is None else len(room))
            except Exception as error:  # a gap, or whatever broke the link; serial libraries have errors of their own
                self._deliver_failure(error)
                return True
        if not data:
            if data is not None:
                self._deliver_end()
            return False
        if room is None:
            self._protocol.data_received(data)
        else:
            room[: len(data)] = data
            room.release()  # the protocol may resize its buffer
            self._protocol.buffer_updated(len(data))
        return True

    def _deliver_failure(self, error: Exception) -> None:
        is_final = self._is_all_read = self._connection.is_final(error)
        if self._knows_gaps:
            self._protocol.read_failed(error, is_final)
        else:
            self.fail(error)

    def _deliver_end(self) -> None:
        if self._knows_gaps and not self._connection.has_input_ended:
            self._protocol.stream_ended()
            return
        self._is_all_read = True
        if not self._protocol.eof_received():
            self.close()
        self._tell_loss()

    # Closing.

    def is_closing(self) -> bool:
        if self._driver.is_closed or self._is_loss_told:
            return True
        return not self._has_more_to_read() and self._driver.is_going_down

    def close(self) -> None:
        """Send what was written and the end frame, and close."""
        if is_tls_layer(self._protocol) and not (self._driver.has_ended or self._is_loss_told):
            self.show_full(False)  # while paused, it keeps data back that it has already taken from the program
        self._driver.close()
        self._tell_loss()

    def abort(self) -> None:
        """Drop the connection now, with no end frame, so that the peer knows the stream to be incomplete."""
        self.fail(None)

    def fail(self, error: Exception | None) -> None:
        self._fatal_error = self._fatal_error or error
        self._driver.abort()
        self._tell_loss()

    def may_still_deliver(self, size_before: float) -> bool:
        """A connection that expects acknowledgements finds a dead link by itself. Any other must be seen to move."""
        return bool(self._connection.unacknowledged) or self.get_write_buffer_size() != size_before

    def link_lost(self, error: Exception | None) -> None:
        """A protocol that has yet to read to the end learns of it then, or when it next writes."""
        self._link_error = error
        if self._driver.is_closed or self._is_writing_paused or not self._has_more_to_read():
            self._tell_loss()

    def _has_more_to_read(self) -> bool:
        """Whether `connection_lost` would cut a plain protocol off from data."""
        return not (self._knows_gaps or self._is_all_read)

    def _tell_loss(self) -> None:
        """If the link is lost, call `connection_lost`, once."""
        if self._driver.is_writing_over and not self._is_loss_told:
            self._is_loss_told = True
            error = None if self._driver.is_harmless(self._link_error) else self._link_error
            self._loop.call_soon(lambda: self._protocol.connection_lost(self._fatal_error or error))
