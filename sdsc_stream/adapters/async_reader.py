"""The reading half of `aio`.

It reads the link only when asked for data, so back-pressure reaches the peer and no task runs behind
the caller's back. It takes nothing out of its buffer until a call succeeds, so any call may be cancelled.
"""

import asyncio
import time
from contextlib import suppress

from ..config import Config
from ..errors import DataLossError
from ..framing.events import Stats
from .live import LINGER, READ_SIZE, LiveReceiver

LINE_LIMIT = 1 << 16  # as in asyncio


class StreamReader:
    """As `asyncio.StreamReader`. A gap raises DataLossError, whose `partial` has what the call had gathered."""

    def __init__(self, inner: asyncio.StreamReader, config: Config, limit: int = LINE_LIMIT) -> None:
        self._inner, self._limit = inner, limit
        self._receiver = LiveReceiver(config)
        self._buffer = bytearray()
        self._listening = False
        self._closed_here = False

    @property
    def stats(self) -> Stats:
        return self._receiver.decoder.stats

    @property
    def link_closed(self) -> bool:
        """Whether the link itself is over. If only a stream has ended, reading on gets the next one."""
        return self._receiver.finished or self._closed_here

    def at_eof(self) -> bool:
        receiver = self._receiver
        return not (self._buffer or receiver.is_ready) and (self.link_closed or receiver.at_rest)

    def exception(self) -> BaseException | None:
        return self._inner.exception()

    async def read(self, n: int = -1) -> bytes:
        if n < 0:
            while await self._fill():
                pass
            return self._take(len(self._buffer))
        return self._take(n) if self._buffer or not n else await self._next(n)

    async def readexactly(self, n: int) -> bytes:
        if n < 0:
            raise ValueError("readexactly size can not be less than zero")
        while len(self._buffer) < n:
            data = await self._next(n - len(self._buffer))
            if len(data) == n:
                return data
            if not data:
                raise asyncio.IncompleteReadError(self._take(n), n)
            self._buffer += data
        return self._take(n)

    async def readuntil(self, separator: bytes | tuple[bytes, ...] = b"\n") -> bytes:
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
            if not await self._fill():
                raise asyncio.IncompleteReadError(self._take(len(self._buffer)), None)

    async def readline(self) -> bytes:
        try:
            return await self.readuntil()
        except asyncio.IncompleteReadError as error:
            return error.partial
        except asyncio.LimitOverrunError as error:
            del self._buffer[: error.consumed + 1]
            raise ValueError(error.args[0]) from None

    def __aiter__(self) -> "StreamReader":
        return self

    async def __anext__(self) -> bytes:
        if line := await self.readline():
            return line
        raise StopAsyncIteration

    def _take(self, n: int) -> bytes:
        data = bytes(memoryview(self._buffer)[:n])
        del self._buffer[:n]
        return data

    async def _fill(self) -> bool:
        data = await self._next(-1)
        self._buffer += data
        return bool(data)

    async def _next(self, size: int) -> bytes:
        """Up to `size` more bytes, or b"" at the end."""
        if self._listening:
            raise RuntimeError("another coroutine is already waiting for incoming data")
        receiver, self._listening = self._receiver, True
        try:
            while receiver.needs_wire():
                try:
                    patience = receiver.patience
                    wire = await (self._inner.read(READ_SIZE) if patience is None else self._read_within(patience))
                except OSError as error:
                    receiver.hear_failure(error)
                    continue
                if wire == b"" and self._closed_here:  # hanging up on the peer is not the peer's truncation
                    break
                receiver.hear(wire)
                if receiver.at_rest:
                    break
            return receiver.read(size)
        except DataLossError as error:
            error.partial = self._take(len(self._buffer))  # never join the bytes on both sides of a gap
            raise
        finally:
            self._listening = False

    async def _read_within(self, seconds: float) -> bytes | None:
        """Unlike `wait_for` before Python 3.12, this loses neither data nor a cancellation that meet."""
        reading = asyncio.ensure_future(self._inner.read(READ_SIZE))
        try:
            await asyncio.wait([reading], timeout=seconds)
            if reading.cancel():
                await asyncio.wait([reading])
        except asyncio.CancelledError:
            if not reading.cancel() and not reading.cancelled() and not reading.exception():
                self._receiver.hear(reading.result())
            raise
        return None if reading.cancelled() else reading.result()

    def _hang_up(self) -> bool:
        """Note that our side is closing. Say whether to `_linger` first."""
        self._closed_here = True
        return self._receiver.decoder.expects_parity and not self._receiver.finished

    async def _linger(self) -> None:
        """Wait for the parity that the peer still owes. Arriving after the close, it would reset the connection."""
        deadline = time.monotonic() + LINGER
        with suppress(OSError):
            while self._hang_up() and (left := deadline - time.monotonic()) > 0:
                if self._listening:
                    await asyncio.sleep(min(left, 0.05))
                elif wire := await self._read_within(left):
                    self._receiver.hear(wire)
                else:
                    return
