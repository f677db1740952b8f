"""A serial device that is opened again whenever it disappears, under a connection that retransmits.

To the codec above, a missing device is only an outage: what is written meanwhile is lost, and is sent again later.
One object stands in for the reader, the writer and the writer's transport, as far as `aio.wrap` uses them.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from ...config import Config
from ...connection import connection_class

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]
Opener = Callable[[], Awaitable[Streams]]

_RETRY_PAUSE = 0.25

_log = logging.getLogger("sdsc_stream")


class ReopeningPort:
    """`streams` are those of the open device, or None if it is missing for now."""

    def __init__(self, open_device: Opener, streams: Streams | None) -> None:
        self._open_device, self._streams = open_device, streams
        self._is_closing = False
        self._is_released = asyncio.Event()
        self.transport = self

    async def read(self, size: int) -> bytes:
        """The codec always reads, so this is where the device is looked after. It gives b"" only once closed."""
        while not self._is_closing:
            if self._streams is None:
                await self._try_to_open()
                continue
            reason: object = "it has closed"
            try:
                if data := await self._streams[0].read(size):
                    return data
            except Exception as error:  # serial libraries have errors of their own
                reason = error
            if not self._is_closing:
                _log.warning("the device is gone, and will be reopened: %s", reason)
            await self._release()
        await self._release()
        self._is_released.set()
        return b""

    def write(self, wire: bytes) -> None:
        if self._streams and not self._streams[1].is_closing():
            self._streams[1].write(wire)

    async def drain(self) -> None:
        if self._streams:
            await self._streams[1].drain()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return default

    def get_write_buffer_size(self) -> int:
        return self._streams[1].transport.get_write_buffer_size() if self._streams else 0

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        """The connection's send window bounds the device's buffer."""

    def is_closing(self) -> bool:
        return self._is_closing

    def abort(self) -> None:
        self._is_closing = True
        if self._streams:
            self._streams[1].transport.abort()

    close = abort  # the codec closes only once the buffer is empty

    async def wait_closed(self) -> None:
        await self._is_released.wait()

    async def _try_to_open(self) -> None:
        await asyncio.sleep(_RETRY_PAUSE)
        with suppress(OSError):
            self._streams = await self._open_device()
            _log.warning("the device is back")

    async def _release(self) -> None:
        if self._streams:
            (_, writer), self._streams = self._streams, None
            writer.transport.abort()
            with suppress(Exception):
                await writer.wait_closed()


def kept_open(open_device: Opener, config: Config) -> tuple[Opener, bool]:
    """How to open a link on this device, and whether that hides the device's absence.

    It does if the connection can make up for an outage. Each call then gives a `ReopeningPort` in place of the last,
    and only the first fails if the device is missing.
    """
    if not connection_class(config).is_acknowledged:
        return open_device, False
    port: Any = None

    async def open_link() -> Streams:
        nonlocal port
        streams = None
        if port is None:
            streams = await open_device()
        else:
            await port.wait_closed()
            with suppress(OSError):
                streams = await open_device()
        port = ReopeningPort(open_device, streams)
        return port, port

    return open_link, True
