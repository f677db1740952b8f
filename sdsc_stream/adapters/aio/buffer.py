"""What a stream's reader has yet to read: data, and behind it perhaps a gap, a failure or an end."""

import asyncio

from ...errors import DataLossError
from .transport import Transport


class ReadBuffer:
    """As asyncio's reader does, it pauses its transport above twice the limit, and resumes it at the limit."""

    def __init__(self, transport: Transport, limit: int) -> None:
        self.size = 0
        self.is_over = False  # nothing more will be put
        self._transport, self._limit = transport, limit
        self._loop = asyncio.get_running_loop()
        # The data is the last `size` bytes of this. It stays the object that was put, until another must join it.
        self._data: bytes | bytearray = b""
        self._error: Exception | None = None  # it lies right behind the data
        self._is_at_rest = False  # a stream has ended, on a link that is still open
        self._is_end_due = False  # the next read that finds no data is to give end of file, once
        self._is_paused = self._has_started = False
        self._waiter: asyncio.Future[None] | None = None

    @property
    def is_at_end(self) -> bool:
        return (self.is_over or self._is_at_rest) and not (self.size or self._error)

    @property
    def failure(self) -> Exception | None:
        return None if isinstance(self._error, DataLossError) else self._error

    def put(self, data: bytes) -> None:
        if not self.size:
            self._data = data
        elif isinstance(self._data, bytearray):
            del self._data[: -self.size]
            self._data += data
        else:
            self._data = bytearray(memoryview(self._data)[-self.size :])
            self._data += data
        self.size += len(data)
        self._is_at_rest = self._is_end_due = False
        self._wake()
        if self.size > 2 * self._limit:
            self._pause()

    def put_error(self, error: Exception, is_final: bool) -> None:
        """What follows a gap stays in the transport until the gap has been raised."""
        self._error, self.is_over = error, is_final
        self._is_at_rest = self._is_end_due = False
        self._pause()
        self._wake()

    def put_end(self, is_final: bool) -> None:
        self.is_over |= is_final
        self._is_at_rest = self._is_end_due = True
        self._wake()

    def find(self, separator: bytes, start: int) -> int:
        skipped = len(self._data) - self.size
        return max(self._data.find(separator, skipped + start) - skipped, -1)

    def take(self, most: int) -> bytes:
        start = len(self._data) - self.size
        data = bytes(self._data[start : start + most])
        self.size -= len(data)
        if not self.size:
            self._data = b""
        if self._is_paused and self.size <= self._limit:
            self._resume()
        return data

    async def fill(self, caller: str) -> bool:
        """Wait for more data, and say whether any came before the end. Raise if a gap or a failure comes first."""
        gathered = self.size
        while self.size == gathered and not (self._error or self._is_end_due or self.is_over):
            if self._waiter:
                raise RuntimeError(f"{caller}() called while another coroutine is already waiting for incoming data")
            if self._is_paused:
                self._resume()
            if not self._has_started:
                self._has_started = True
                self._transport.start_reading()
            self._waiter = self._loop.create_future()
            try:
                await self._waiter
            finally:
                self._waiter = None
        if self.size != gathered:
            return True
        if (error := self._error) is None:
            self._is_end_due = False
            return False
        if isinstance(error, DataLossError):
            error.partial = self.take(gathered)  # never join the bytes on both sides of a gap
        if not self.is_over:
            self._error = None
            self._resume()
        raise error.with_traceback(None)

    def _pause(self) -> None:
        self._is_paused = True
        self._transport.pause_reading()

    def _resume(self) -> None:
        if not self._error:
            self._is_paused = False
            self._transport.resume_reading()

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)
