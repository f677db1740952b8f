"""The protocol that a reader and its writer share."""

import asyncio
from collections.abc import Callable

from ...config import Config
from .buffer import ReadBuffer
from .transport import GapProtocol, Transport


class StreamProtocol(GapProtocol, asyncio.StreamReaderProtocol):
    """It stays the same when TLS is put between it and `link`. Its base does the waiting for asyncio's writer."""

    def __init__(self, config: Config, limit: int) -> None:
        asyncio.StreamReaderProtocol.__init__(self, None)  # type: ignore[arg-type]  # we fill `input` ourselves
        self.link = Transport(self, config)
        self.input = ReadBuffer(self.link, limit)
        self.is_paused = False
        self._on_connection: Callable[[], None] | None = None

    @property
    def has_tls_on_top(self) -> bool:
        return self.link.get_protocol() is not self

    def call_when_connected(self, callback: Callable[[], None]) -> None:
        self._on_connection = callback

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
        super().pause_writing()

    def resume_writing(self) -> None:
        self.is_paused = False
        super().resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        if self.has_tls_on_top and not self.input.is_over:  # without TLS, the transport ends the reading
            if exc is None:
                self.input.put_end(is_final=True)
            else:
                self.input.put_error(exc, is_final=True)
        self.is_paused = False
        super().connection_lost(exc)
        closed = self._closed  # type: ignore[attr-defined]
        if not closed.cancelled():
            closed.exception()  # or asyncio would log it as never retrieved, unless somebody calls `wait_closed`
