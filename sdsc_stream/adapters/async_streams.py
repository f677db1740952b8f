"""asyncio's own reader and writer, with what the codec adds.

The reader gives all the data that came before a gap or a failure first, where asyncio's would drop it. The call
that needs more then raises. Nothing leaves the buffer until a call is over, so any call may be cancelled.
"""

import asyncio
import ssl
from collections.abc import Awaitable, Callable
from typing import Any

from ..config import Config
from ..errors import DataLossError
from ..framing.events import Stats
from .async_duplex import new_link
from .async_pair import PairTransport
from .async_transport import GapProtocol, Transport

LINE_LIMIT = 1 << 16  # as in asyncio

Callback = Callable[["StreamReader", "StreamWriter"], Awaitable[None] | None]


async def start_tls(
    transport: asyncio.BaseTransport, protocol: asyncio.BaseProtocol, sslcontext: ssl.SSLContext, **options: Any
) -> asyncio.Transport:
    """As the event loop's `start_tls`, but on any loop: uvloop's own accepts only uvloop's transports."""
    upgrade: Callable[..., Any] = asyncio.BaseEventLoop.start_tls
    secured: asyncio.Transport = await upgrade(asyncio.get_running_loop(), transport, protocol, sslcontext, **options)
    return secured


class StreamReader(asyncio.StreamReader):
    """As `asyncio.StreamReader`. A gap raises DataLossError, whose `partial` has what the call had gathered.

    It decodes `inner`. With None for that, it decodes the transport that `protocol.link` is then connected to.
    """

    # These belong to asyncio's reader, as does `_wait_for_data`, which all its methods call when they need more.
    _buffer: bytearray
    _eof: bool
    _exception: Exception | None
    _limit: int
    _paused: bool
    _transport: Transport
    _wakeup_waiter: Callable[[], None]
    _maybe_resume_transport: Callable[[], None]

    def __init__(self, inner: asyncio.StreamReader | None, config: Config, limit: int = LINE_LIMIT) -> None:
        super().__init__(limit)
        self.protocol = StreamProtocol(self, config)
        self.set_transport(self.protocol.link.above)
        self._error: Exception | None = None  # it lies right behind the buffer
        self._is_error_final = False
        self._is_at_rest = False  # a stream has ended, on a link that is still open
        self._is_end_due = False  # the next read that finds no data is to give end of file, once
        if inner is not None:
            PairTransport(inner, self.protocol.link)

    @property
    def stats(self) -> Stats:
        return self._transport.stats

    @property
    def link_closed(self) -> bool:
        """Whether the link itself is over. If only a stream has ended, reading on gets the next one."""
        return self._eof or self._is_error_final

    def at_eof(self) -> bool:
        return (self._eof or self._is_at_rest) and not (self._buffer or self._error)

    def exception(self) -> Any:
        """What broke the link, if anything did. A loss is raised only by reading."""
        if self._error is None or isinstance(self._error, DataLossError):
            return super().exception()
        return self._error

    async def read(self, n: int = -1) -> bytes:
        if n >= 0:
            return await super().read(n)
        while await self._fill("read"):
            pass
        return self._take(len(self._buffer))

    async def readexactly(self, n: int) -> bytes:
        while len(self._buffer) < n:
            if not await self._fill("readexactly"):
                raise asyncio.IncompleteReadError(self._take(n), n)
        return self._take(n) if n > 0 else await super().readexactly(n)

    async def readuntil(self, separator: Any = b"\n") -> bytes:
        """A tuple of separators works on every Python, and not only from 3.13 on."""
        separators = separator if isinstance(separator, tuple) else (separator,)
        if not separators or not all(separators):
            raise ValueError("a separator must have at least one byte")
        searched = 0
        while True:
            found = [(at + len(each), at) for each in separators if (at := self._buffer.find(each, searched)) >= 0]
            if found:
                end, start = min(found)
                if start > self._limit:
                    raise asyncio.LimitOverrunError("Separator is found, but chunk is longer than limit", start)
                return self._take(end)
            searched = max(len(self._buffer) + 1 - max(map(len, separators)), 0)
            if searched > self._limit:
                raise asyncio.LimitOverrunError("Separator is not found, and chunk exceed the limit", searched)
            if not await self._fill("readuntil"):
                raise asyncio.IncompleteReadError(self._take(len(self._buffer)), None)

    def feed_data(self, data: Any) -> None:
        self._is_at_rest = self._is_end_due = False
        super().feed_data(data)

    def feed_error(self, error: Exception, is_final: bool) -> None:
        """For the protocol. What follows a gap stays in the transport until the gap has been raised."""
        self._error, self._is_error_final = error, is_final
        self._is_at_rest = self._is_end_due = False
        self._transport.pause_reading()
        self._wakeup_waiter()

    def feed_end_of_stream(self) -> None:
        """For the protocol. Unlike after `feed_eof`, more may come."""
        self._is_at_rest = self._is_end_due = True
        self._wakeup_waiter()

    def put_back(self) -> None:
        """For the writer: return the buffer to the transport."""
        self._transport.put_back(self._take(len(self._buffer)))

    def _take(self, n: int) -> bytes:
        data = bytes(self._buffer if n >= len(self._buffer) else memoryview(self._buffer)[:n])
        del self._buffer[:n]
        if self._paused:
            self._maybe_resume_transport()
        return data

    async def _fill(self, func_name: str) -> bool:
        """Wait for more data, and say whether any came before the end. Raise if a gap or a failure comes first."""
        gathered = len(self._buffer)
        if self._exception:  # by `set_exception`
            raise self._exception
        while len(self._buffer) == gathered and not (self._error or self._is_end_due or self._eof):
            await super()._wait_for_data(func_name)  # type: ignore[misc]
        if len(self._buffer) != gathered:
            return True
        if (error := self._error) is None:
            self._is_end_due = False
            return False
        if isinstance(error, DataLossError):
            error.partial = self._take(gathered)  # never join the bytes on both sides of a gap
        if not self._is_error_final:
            self._error = None
            self._transport.resume_reading()
        raise error.with_traceback(None)

    _wait_for_data = _fill  # so that the methods that are inherited meet gaps and ends too


class StreamWriter(asyncio.StreamWriter):
    """As `asyncio.StreamWriter`, with `flush` and `abort` besides. `inner` is None if the reader's was."""

    _transport: asyncio.WriteTransport
    _protocol: "StreamProtocol"

    def __init__(self, inner: asyncio.StreamWriter | None, config: Config, reader: StreamReader) -> None:
        self._link = reader.protocol.link
        super().__init__(self._link.above, reader.protocol, reader, asyncio.get_running_loop())
        self._is_server = False
        if inner is not None:
            self._link.encode_with(config)
            self._link.below.add_writer(inner)
            # This is how asyncio's own `start_tls` tells the side.
            self._is_server = getattr(getattr(inner, "_protocol", None), "_client_connected_cb", None) is not None

    def __del__(self) -> None:
        """Newer Pythons close a writer that was forgotten. Nobody has said that its stream is complete."""
        if close_forgotten := getattr(super(), "__del__", None):
            if not (self.is_closing() or self._loop.is_closed()):  # type: ignore[attr-defined]
                self._link.leave_incomplete()
            close_forgotten()

    def flush(self) -> None:
        """End the current frame, and hand all that was written to the link."""
        self._link.flush()

    async def drain(self) -> None:
        link = self._link
        link.drain()
        self._raise_write_error()
        if link.is_closed:
            raise ConnectionResetError("Connection lost")
        may_have_failed = link.is_reading_over or link.is_writing_over or link.is_going_down
        if may_have_failed or link.above.is_writing_paused or self._transport is not link.above:
            await super().drain()  # otherwise it would do nothing, at a cost to every round trip
            self._raise_write_error()

    @property
    def is_paused(self) -> bool:
        """Whether `drain` would wait."""
        return self._link.above.is_writing_paused

    def _raise_write_error(self) -> None:
        if error := self._link.write_error:
            raise error.with_traceback(None)

    def abort(self) -> None:
        """Drop the connection now, with no end frame, so that the peer knows the stream to be incomplete."""
        self._link.above.abort()

    async def wait_closed(self) -> None:
        """If the peer never reads, put a timeout on this, and then `abort`."""
        try:
            await asyncio.shield(self._protocol.closed)
        except ConnectionError:
            if not self._link.is_closed or self._link.closed_with_unsent_data:
                raise

    async def start_tls(self, sslcontext: ssl.SSLContext, *, server_side: bool | None = None, **options: Any) -> None:
        """Put TLS on top of the codec. Give `server_side` where no server accepted the link, as on a serial line."""
        protocol = self._protocol
        if server_side is None:
            server_side = self._is_server or protocol.callback is not None
        await self.drain()
        if server_side and self._transport is self._link.above:
            protocol.reader.put_back()  # the client's greeting may be here already
        try:
            self._transport = await start_tls(self._transport, protocol, sslcontext, server_side=server_side, **options)
        except BaseException:
            if self._link.is_closed:  # asyncio's TLS layer would leave reads and `wait_closed` waiting
                protocol.connection_lost(ConnectionAbortedError("the TLS handshake failed"))
            raise


class StreamProtocol(GapProtocol, asyncio.StreamReaderProtocol):
    """Joins a reader and a writer to a new `link`. Its base class does the waiting in `drain`."""

    callback: Callback | None = None  # a server sets this

    def __init__(self, reader: StreamReader, config: Config) -> None:
        asyncio.StreamReaderProtocol.__init__(self, None)  # type: ignore[arg-type]  # we feed the reader ourselves
        self.reader, self._config = reader, config
        self.link = new_link(self, config)
        self.closed: asyncio.Future[None] = self._closed  # type: ignore[attr-defined]
        self.closed.add_done_callback(lambda closed: closed.exception())  # an error reaches only those who wait

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if self.callback:
            self._serving = asyncio.get_running_loop().create_task(self._serve(self.callback))

    async def _serve(self, callback: Callback) -> None:
        self._writer = StreamWriter(None, self._config, self.reader)  # kept, for the connection may outlive the call
        try:
            if isinstance(running := callback(self.reader, self._writer), Awaitable):
                await running
        except BaseException as error:
            if not self._writer.is_closing():
                self._writer.abort()
            if not isinstance(error, Exception):
                raise
            context = {"exception": error, "transport": self._writer.transport}
            report = asyncio.get_running_loop().call_exception_handler
            report({"message": "Unhandled exception in client_connected_cb", **context})

    def data_received(self, data: bytes) -> None:
        self.reader.feed_data(data)

    def read_failed(self, error: Exception, is_final: bool) -> None:
        self.reader.feed_error(error, is_final)

    def stream_ended(self) -> None:
        self.reader.feed_end_of_stream()

    def eof_received(self) -> bool:
        self.reader.feed_eof()
        return not self._has_tls_on_top()  # stay open for writing, which asyncio's TLS cannot

    def connection_lost(self, exc: Exception | None) -> None:
        if self._has_tls_on_top() and not self.reader.link_closed:  # without TLS, the transport ends the reading
            if exc is None:
                self.reader.feed_eof()
            else:
                self.reader.feed_error(exc, is_final=True)
        super().connection_lost(exc)

    def _has_tls_on_top(self) -> bool:
        return self.link.above.get_protocol() is not self
