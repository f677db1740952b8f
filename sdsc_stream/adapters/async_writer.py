"""The writing half of `aio`.

Writes are flushed by `drain`, or else before the event loop next waits. So nothing stays behind, and
a burst of small writes shares one frame. A caller that drains after each write is flushed at once.
"""

import asyncio
from collections.abc import Awaitable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..config import Config
from ..framing.encoder import Encoder
from .async_reader import StreamReader
from .live import PARITY_DELAY

if TYPE_CHECKING:
    from typing_extensions import Buffer


class StreamWriter:
    """As `asyncio.StreamWriter`, with `flush` and `abort` besides."""

    def __init__(self, inner: asyncio.StreamWriter, config: Config, reader: StreamReader) -> None:
        self._inner, self._reader = inner, reader
        self._link = inner.transport if type(inner) is asyncio.StreamWriter else inner  # saves a call per write
        self._has_parity = config.parity > 0
        self._loop = asyncio.get_running_loop()
        self._encoder = Encoder(config, live=True)
        self._flush = self._encoder.protect if config.bus else self._encoder.flush  # on a bus, parity cannot wait
        reader.ignore_echo(self._encoder)
        self._frames: list[bytes] = []  # not yet handed to the transport
        self._writes = self._writes_per_drain = 0  # since the last drain, and before it
        self._flush_soon: asyncio.Handle | None = None
        self._parity_timer: asyncio.TimerHandle | None = None
        self._last_flush = 0.0
        self._ended = False
        self._closer: asyncio.Task[None] | None = None

    @property
    def transport(self) -> asyncio.WriteTransport:
        return self._inner.transport

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._inner.get_extra_info(name, default)

    def write(self, data: "Buffer") -> None:
        if self._ended:
            if self.is_closing():
                return  # as in asyncio, it is `drain` that reports a closed connection
            raise RuntimeError("Cannot call write() after write_eof()")
        wire = self._encoder.write(data)
        self._writes += 1
        if self._writes == self._writes_per_drain == 1:
            self._send(wire + self._flush())
            return
        self._frames.append(wire)
        if self._flush_soon is None:
            self._flush_soon = self._loop.call_soon(self.flush)

    def writelines(self, lines: Iterable["Buffer"]) -> None:
        for line in lines:
            self.write(line)

    def flush(self) -> None:
        """End the current frame, and hand all that was written to the transport."""
        if self._flush_soon:
            self._flush_soon.cancel()
            self._flush_soon = None
            self._send(self._flush())

    async def drain(self) -> None:
        self._writes, self._writes_per_drain = 0, self._writes
        if self._flush_soon:
            self.flush()
        if self._closer:
            raise ConnectionResetError("Connection lost")
        await self._inner.drain()

    def can_write_eof(self) -> bool:
        """Always true: the end frame half-closes even a link that cannot."""
        return True

    def write_eof(self) -> None:
        self._end()
        if self._can_half_close():
            with suppress(OSError):  # the peer is gone, which reading will report
                self._inner.write_eof()

    def close(self) -> None:
        """Send the end frame and close. If the peer never reads, time `wait_closed` out, and `abort`."""
        if self._closer:
            return
        self.flush()
        is_socket = self.get_extra_info("socket") is not None
        has_unsent = is_socket and self.transport.get_write_buffer_size() > 0
        self._end()
        self._hang_up()
        if not (lingering := self._reader.linger(self.transport) if is_socket else None):
            self._inner.close()
        self._closer = self._loop.create_task(self._close(lingering, has_unsent))
        # As in asyncio, an error reaches only those who wait for it.
        self._closer.add_done_callback(lambda task: task.cancelled() or task.exception())

    def abort(self) -> None:
        """Drop the connection now, with no end frame, so that the peer knows the stream to be incomplete."""
        self._stop()
        self._hang_up()
        with suppress(AttributeError):  # asyncio's transports raise this once they have closed
            self.transport.abort()

    def is_closing(self) -> bool:
        return self._closer is not None or self._inner.is_closing()

    async def wait_closed(self) -> None:
        await asyncio.shield(self._closer or self._inner.wait_closed())

    async def _close(self, lingering: Awaitable[None] | None, has_unsent: bool) -> None:
        try:
            if lingering:
                await lingering
        finally:
            self._inner.close()
        try:
            await self._inner.wait_closed()
        except ConnectionError:
            if has_unsent:  # or else only the end frame is lost, and a peer that has gone has no use for it
                raise

    def _hang_up(self) -> None:
        if self.get_extra_info("pipe") is None:  # with pipes, the other direction stays open
            self._reader.hang_up()

    def _can_half_close(self) -> bool:
        # Serial transports say that they can, and then close both directions.
        is_socket_or_pipe = self.get_extra_info("socket") or self.get_extra_info("pipe")
        return bool(is_socket_or_pipe) and self._inner.can_write_eof() and not self._inner.is_closing()

    def _send(self, wire: bytes) -> None:
        if self._frames:
            wire = b"".join([*self._frames, wire])
            self._frames.clear()
        if wire and not self._link.is_closing():
            self._link.write(wire)
        if self._has_parity and self._encoder.unprotected:
            self._last_flush = self._loop.time()
            self._parity_timer = self._parity_timer or self._loop.call_later(PARITY_DELAY, self._protect_if_quiet)

    def _protect_if_quiet(self) -> None:
        early = self._last_flush + PARITY_DELAY - self._loop.time()
        self._parity_timer = self._loop.call_later(early, self._protect_if_quiet) if early > 0 else None
        if early <= 0:
            self._send(self._encoder.protect())

    def _end(self) -> None:
        if not self._ended:
            self._stop()
            if not (self._encoder.config.bus and self._encoder.is_empty):
                self._send(self._encoder.finish())

    def _stop(self) -> None:
        self._ended = True
        for handle in (self._flush_soon, self._parity_timer):
            if handle:
                handle.cancel()
        self._flush_soon = self._parity_timer = None
