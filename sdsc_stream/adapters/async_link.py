"""The raw side of a connection that `aio` makes itself."""

import asyncio
from collections import deque

_HIGH_WATER = 1 << 18


class LinkReader(asyncio.StreamReader):
    """Hands on each chunk as it arrived, where asyncio's reader would copy it three times. Only `read` works.

    Unlike asyncio's, it gives the data that came before a failure first.
    """

    def __init__(self) -> None:
        super().__init__()
        self._chunks: deque[bytes] = deque()
        self._size = 0
        self._over = False
        self._arrival: asyncio.Future[None] | None = None
        self._new_future = asyncio.get_running_loop().create_future

    def set_transport(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.ReadTransport)
        self._source = transport

    def feed_data(self, data: bytes) -> None:  # type: ignore[override]
        self._chunks.append(data)
        self._size += len(data)
        if self._size > _HIGH_WATER:
            self._source.pause_reading()
        if self._arrival and not self._arrival.done():
            self._arrival.set_result(None)

    def feed_eof(self) -> None:
        self._over = True
        if self._arrival and not self._arrival.done():
            self._arrival.set_result(None)

    def set_exception(self, exc: Exception) -> None:
        super().set_exception(exc)
        self.feed_eof()

    async def read(self, n: int = -1) -> bytes:
        """The next chunk, whatever its size."""
        if not self._chunks and not self._over:
            self._arrival = self._new_future()
            await self._arrival
        if not self._chunks:
            if error := self.exception():
                raise error
            return b""
        chunk = self._chunks.popleft()
        if self._size > _HIGH_WATER >= self._size - len(chunk):
            self._source.resume_reading()
        self._size -= len(chunk)
        return chunk
