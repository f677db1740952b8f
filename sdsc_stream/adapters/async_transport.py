"""The transport that a protocol sees above the codec. async_link.py or async_duplex.py is the side below.

A plain protocol gets what asyncio promises: its data, at most one `eof_received`, and then `connection_lost`. It
cannot be told of a gap, so a gap that raises costs it the connection, after the data that came before.

The protocol under `aio`'s streams is a `GapProtocol`. It is told of gaps and reads on behind them, it sees one
stream follow another, and it may still read what had arrived when the connection was closed or lost.
"""

import asyncio
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..errors import DataLossError
from ..framing.events import Stats

if TYPE_CHECKING:
    from typing_extensions import Buffer

    from .async_duplex import AnyLink


class GapProtocol(asyncio.Protocol):
    def read_failed(self, error: Exception, is_final: bool) -> None:
        """Data is missing here. If that is final, nothing follows, not even `eof_received`."""

    def stream_ended(self) -> None:
        """A stream has ended, but the link is open and may bring another. This repeats for as long as it is silent."""


class Transport(asyncio.Transport):
    """As asyncio's transports, with `stats` besides. Other public attributes are those of the transport below."""

    _start_tls_compatible = True  # asyncio's `start_tls` asks for this, and its TLS layer calls `_force_close`

    def __init__(self, link: "AnyLink", protocol: asyncio.BaseProtocol) -> None:
        super().__init__()
        self._link, self._receiver = link, link.receiver
        self._loop = asyncio.get_running_loop()
        self._put_back = b""
        self._is_reading_paused = self.is_writing_paused = False
        self._is_all_read = False  # the protocol has been told how the data ends
        self._is_link_lost = self._is_loss_told = False  # the second: `connection_lost` has been called, or soon is
        self._link_error: Exception | None = None
        self._fatal_error: Exception | None = None  # why we dropped the connection ourselves
        self.set_protocol(protocol)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        attribute = getattr(self._link.below, name)
        self._link.flush()  # a port's `flush` or `set_modem_pins` must come after what was written
        return attribute

    @property
    def stats(self) -> Stats:
        return self._link.stats

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._link.below.get_extra_info(name, default)

    def get_protocol(self) -> asyncio.BaseProtocol:
        return self._protocol  # type: ignore[no-any-return]

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        self._protocol: Any = protocol
        self._knows_gaps = isinstance(protocol, GapProtocol)
        # uvloop's protocols have the methods of a BufferedProtocol without being one.
        self._is_buffered = isinstance(protocol, asyncio.BufferedProtocol) or not hasattr(protocol, "data_received")

    # Writing.

    def write(self, data: "Buffer") -> None:
        if not self._link.has_ended:
            self._link.write(data)
        elif self._is_link_lost:
            self._tell_loss()
        elif not self.is_closing():
            raise RuntimeError("Cannot call write() after write_eof()")

    def writelines(self, list_of_data: Iterable["Buffer"]) -> None:
        self.write(b"".join(list_of_data))

    def can_write_eof(self) -> bool:
        """Always true: the end frame half-closes even a link that cannot."""
        return True

    def write_eof(self) -> None:
        self._link.write_eof()

    def get_write_buffer_size(self) -> int:
        """This and the limits count bytes of the wire. With `retransmit`, this counts unacknowledged data."""
        return 0 if self._is_link_lost else self._link.write_buffer_size

    def get_write_buffer_limits(self) -> tuple[int, int]:
        return self._link.below.get_write_buffer_limits()  # type: ignore[no-any-return]

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        self._link.below.set_write_buffer_limits(high, low)

    def set_writing_paused(self, is_paused: bool) -> None:
        """For the link."""
        self.is_writing_paused = is_paused
        if is_paused:
            self._protocol.pause_writing()
        else:
            self._protocol.resume_writing()

    # Reading.

    def is_reading(self) -> bool:
        return not (self._is_reading_paused or self.is_closing())

    def pause_reading(self) -> None:
        self._is_reading_paused = True

    def resume_reading(self) -> None:
        if self._is_reading_paused:
            self._is_reading_paused = False
            self._loop.call_soon(self.deliver)

    def put_back(self, data: bytes) -> None:
        """For the streams: deliver this again, to the protocol that takes over."""
        self._put_back = data + self._put_back

    def deliver(self) -> None:
        """For the link: give the protocol what is ready, for as long as it wants it."""
        link, receiver = self._link, self._receiver
        try:
            while not (self._is_reading_paused or self._is_all_read):
                if not self._knows_gaps and (link.is_closed or self._is_loss_told):
                    return
                if not (receiver.is_ready or self._put_back):
                    link.read_on()
                    if link.is_reading_over or receiver.at_rest:
                        self._deliver_end()
                    return
                self._deliver_next()
        except Exception as error:  # as in asyncio, a protocol that raises loses its connection
            context = {"exception": error, "transport": self, "protocol": self._protocol}
            self._loop.call_exception_handler({"message": "Fatal error: a protocol's callback failed.", **context})
            self._force_close(error)

    def _deliver_next(self) -> None:
        room = memoryview(self._protocol.get_buffer(-1)).cast("B") if self._is_buffered else None
        if room is not None and not room.nbytes:
            raise RuntimeError("get_buffer() returned an empty buffer")
        if self._put_back:
            size = len(self._put_back if room is None else room)
            data, self._put_back = self._put_back[:size], self._put_back[size:]
        else:
            try:
                data = self._receiver.read(-1 if room is None else len(room))
            except DataLossError as error:
                self._deliver_failure(error, self._receiver.is_final(error))
                return
        if room is None:
            self._protocol.data_received(data)
        else:
            room[: len(data)] = data
            room.release()  # the protocol may resize its buffer
            self._protocol.buffer_updated(len(data))

    def _deliver_failure(self, error: Exception, is_final: bool) -> None:
        self._is_all_read = is_final
        if self._knows_gaps:
            self._protocol.read_failed(error, is_final)
        else:
            self._force_close(error)

    def _deliver_end(self) -> None:
        try:
            self._receiver.needs_wire()  # only for the error that it raises behind the last data
        except Exception as error:  # the link broke in mid-stream
            self._deliver_failure(error, is_final=True)
            return
        if self._knows_gaps and not self._link.is_reading_over:
            self._protocol.stream_ended()
            return
        self._is_all_read = True
        if not self._protocol.eof_received():
            self.close()
        elif self._is_link_lost:
            self._tell_loss()

    # Closing.

    def is_closing(self) -> bool:
        if self._link.is_closed or self._is_loss_told:
            return True
        return not self._has_more_to_read() and self._link.is_going_down

    def close(self) -> None:
        """Send what was written and the end frame, and close."""
        self._link.close()
        if self._is_link_lost:
            self._tell_loss()

    def abort(self) -> None:
        """Drop the connection now, with no end frame, so that the peer knows the stream to be incomplete."""
        self._force_close(None)

    def _force_close(self, error: Exception | None) -> None:
        self._fatal_error = self._fatal_error or error
        self._link.abort()
        if self._is_link_lost:
            self._tell_loss()

    def link_lost(self, error: Exception | None) -> None:
        """For the link. A protocol that has yet to read to the end learns of it then, or when it next writes."""
        self._is_link_lost, self._link_error = True, error
        if self._link.is_closed or self.is_writing_paused or not self._has_more_to_read():
            self._tell_loss()

    def _has_more_to_read(self) -> bool:
        """Whether `connection_lost` would cut a plain protocol off from data."""
        return not (self._knows_gaps or self._is_all_read)

    def _tell_loss(self) -> None:
        """Call `connection_lost`, once. A reset after `close` is no error if it has cost none of the data."""
        if self._is_loss_told:
            return
        self._is_loss_told = True
        link, error = self._link, self._link_error
        if isinstance(error, ConnectionError) and link.is_closed and not link.closed_with_unsent_data:
            error = None
        self._loop.call_soon(lambda: self._protocol.connection_lost(self._fatal_error or error))
