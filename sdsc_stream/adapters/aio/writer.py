"""A writer with the methods of asyncio's, and what the codec adds."""

import asyncio
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from ...config import Config
from ...drivers.aio.driver import AsyncDriver
from . import tls
from .reader import StreamReader

Callback = Callable[[StreamReader, "StreamWriter"], Awaitable[None] | None]


class StreamWriter(asyncio.StreamWriter):
    """As `asyncio.StreamWriter`, with `flush` and `abort` besides. `inner` is None if the reader's was."""

    _owns_link = False  # a wrapped pair has an owner, who may go on using its reader or its writer

    def __init__(
        self, inner: asyncio.StreamWriter | None, config: Config, reader: StreamReader, *, is_server: bool = False
    ) -> None:
        self._shared, self._stream_reader = reader.protocol, reader
        self._driver = self._shared.link.driver
        self._is_server = is_server or (inner is not None and tls.was_accepted(inner))
        self._has_closed = False
        self._write_to(self._shared.link)
        if inner is not None:
            self._driver.connection.encode_with(config)
            self._driver.below.add_writer(inner)
        self._owns_link = inner is None

    def __del__(self) -> None:
        """Newer Pythons close a writer that was forgotten. Nobody has said that its stream is complete."""
        if self._owns_link and (close_forgotten := getattr(super(), "__del__", None)):
            with suppress(RuntimeError):  # the loop is closed
                if not self.is_closing():
                    self._driver.leave_incomplete()
                close_forgotten()

    def flush(self) -> None:
        """End the current frame, and hand all that was written to the link."""
        self._driver.flush()

    def end_message(self) -> None:
        """If the link can lose data, make sure that a reader can resume here behind the gap."""
        self._driver.connection.end_message()

    @property
    def is_paused(self) -> bool:
        """Whether `drain` would wait."""
        return self._shared.is_paused

    async def drain(self) -> None:
        driver, shared = self._driver, self._shared
        driver.drain()
        if failure := driver.write_error or (driver.is_closed and ConnectionResetError("Connection lost")):
            raise failure.with_traceback(None)
        if self._has_closed or driver.is_going_down or shared.is_paused or shared.input.is_over:
            await super().drain()  # otherwise it would do nothing, at a cost to every round trip
            if driver.write_error:
                raise driver.write_error.with_traceback(None)

    def close(self) -> None:
        super().close()
        if self._shared.has_tls_on_top and not self._has_closed:
            self._driver.note_closing()
        self._has_closed = True

    def abort(self) -> None:
        """Drop the connection now, with no end frame, so that the peer knows the stream to be incomplete."""
        self._shared.link.abort()

    async def wait_closed(self) -> None:
        """If the peer never reads, put a timeout on this, and then `abort`."""
        try:
            await asyncio.shield(super().wait_closed())
        except ConnectionError as error:
            if not self._driver.is_harmless(error):
                raise
        if error_in_writing := self._driver.write_error:  # TLS on top may not have passed it on
            raise error_in_writing.with_traceback(None)

    async def start_tls(self, sslcontext: ssl.SSLContext, *, server_side: bool | None = None, **options: Any) -> None:
        """Put TLS on top of the codec. Give `server_side` where no server accepted the link, as on a serial line."""
        shared, is_server = self._shared, self._is_server if server_side is None else server_side
        await self.drain()
        if is_server and not shared.has_tls_on_top:
            shared.link.put_back(shared.input.take(shared.input.size))  # the client's greeting may be here already
        try:
            self._write_to(await tls.start_tls(self.transport, shared, sslcontext, server_side=is_server, **options))
        except BaseException:
            if self._driver.is_closed:  # asyncio's TLS layer would leave reads and `wait_closed` waiting
                shared.connection_lost(ConnectionAbortedError("the TLS handshake failed"))
            raise

    def _write_to(self, transport: asyncio.WriteTransport) -> None:
        """This is the public way to give asyncio's writer a transport, which its other methods then use."""
        super().__init__(transport, self._shared, self._stream_reader, asyncio.get_running_loop())


def accept(callback: Callback, config: Config, limit: int) -> AsyncDriver:
    """The protocol for a server's new connection. A callback that raises loses that, with no end frame."""
    loop, reader = asyncio.get_running_loop(), StreamReader(None, config, limit)
    kept: list[object] = []  # the connection may outlive the call, and the loop holds a task only weakly

    async def serve() -> None:
        kept.append(writer := StreamWriter(None, config, reader, is_server=True))
        try:
            if isinstance(running := callback(reader, writer), Awaitable):
                await running
        except BaseException as error:
            if not writer.is_closing():
                writer.abort()
            if not isinstance(error, Exception):
                raise
            context = {"exception": error, "transport": writer.transport}
            loop.call_exception_handler({"message": "Unhandled exception in client_connected_cb", **context})

    reader.protocol.call_when_connected(lambda: kept.append(loop.create_task(serve())))
    return reader.protocol.link.driver
