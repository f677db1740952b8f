"""The protocol that a reader and its writer share."""

import asyncio
from collections.abc import Callable

from ...config import Config
from .buffer import ReadBuffer
from .transport import GapProtocol, Transport


class StreamProtocol(GapProtocol):
    """It stays the same when TLS is put between it and `link`."""

    def __init__(self, config: Config, limit: int) -> None:
        self.link = Transport(self, config)
        self.input = ReadBuffer(self.link, limit)
        self.is_paused = False
        self.closed: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()  # with the reason
        self._resumed = asyncio.Event()
        self._on_connection: Callable[[], None] | None = None

    @property
    def has_tls_on_top(self) -> bool:
        return self.link.get_protocol() is not self

    def call_when_connected(self, callback: Callable[[], None]) -> None:
        self._on_connection = callback

    async def wait_for_room(self, is_closing: bool) -> None:
        if failure := self.input.failure:
            raise failure.with_traceback(None)
        if is_closing:
            await asyncio.sleep(0)  # or a loop of writes and drains would never let `connection_lost` run
        if self.closed.done():
            raise ConnectionResetError("Connection lost")
        if self.is_paused:
            await self._resumed.wait()
            if self.closed.done() and (error := self.closed.result()):
                raise error.with_traceback(None)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if self._on_connection:
            self._on_connection()

    def data_received(self, data: bytes) -> None:
        self.input.put(data)

    def read_failed(self, error: Exception, is_final: bool) -> None:
        self.input.put_error(error, is_final)

    def stream_ended(self) -> None:
        self.input.put_end(is_final=False)

    def eof_received(self) -> bool:
        self.input.put_end(is_final=True)
        return not self.has_tls_on_top  # stay open for writing, which asyncio's TLS cannot

    def pause_writing(self) -> None:
        self.is_paused = True
        self._resumed.clear()

    def resume_writing(self) -> None:
        self.is_paused = False
        self._resumed.set()

    def connection_lost(self, exc: Exception | None) -> None:
        if self.has_tls_on_top and not self.input.is_over:  # without TLS, the transport ends the reading
            if exc is None:
                self.input.put_end(is_final=True)
            else:
                self.input.put_error(exc, is_final=True)
        if not self.closed.done():
            self.closed.set_result(exc)
        self.resume_writing()
