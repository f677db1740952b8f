"""The reading half of `aio`.

It reads the link only when asked for data, so back-pressure reaches the peer; only `linger` reads
unasked. It takes nothing out of its buffer until a call succeeds, so any call may be cancelled.
"""

import asyncio
import time

from ..config import Config
from ..errors import DataLossError
from ..framing.encoder import Encoder
from ..framing.events import Stats
from .linger import LINGER, LINGER_LIMIT, LINGER_POLL, should_linger
from .live import READ_SIZE, LiveReceiver

LINE_LIMIT = 1 << 16  # as in asyncio


class StreamReader:
    """As `asyncio.StreamReader`. A gap raises DataLossError, whose `partial` has what the call had gathered."""

    def __init__(self, inner: asyncio.StreamReader, config: Config, limit: int = LINE_LIMIT) -> None:
        self._inner, self._limit = inner, limit
        self._receiver = LiveReceiver(config)
        self._buffer = bytearray()
        self._listening = False
        self._lingering: asyncio.Event | None = None  # set once `linger` has let go of the link

    @property
    def stats(self) -> Stats:
        return self._receiver.decoder.stats

    @property
    def link_closed(self) -> bool:
        """Whether the link itself is over. If only a stream has ended, reading on gets the next one."""
        return self._receiver.finished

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
        if self._lingering and not self._receiver.is_ready:
            await self._lingering.wait()
        if self._listening:
            raise RuntimeError("another coroutine is already waiting for incoming data")
        receiver, self._listening = self._receiver, True
        try:
            while receiver.needs_wire():
                try:
                    silent_at = receiver.silent_at
                    wire = await (self._inner.read(READ_SIZE) if silent_at is None else self._read_until(silent_at))
                except OSError as error:
                    receiver.hear_failure(error)
                    continue
                receiver.hear(wire)
                if receiver.at_rest:
                    break
            return receiver.read(size)
        except DataLossError as error:
            error.partial = self._take(len(self._buffer))  # never join the bytes on both sides of a gap
            raise
        finally:
            self._listening = False

    async def _read_until(self, moment: float) -> bytes | None:
        """Unlike `wait_for` before Python 3.12, this loses neither data nor a cancellation that meet."""
        reading = asyncio.ensure_future(self._inner.read(READ_SIZE))
        try:
            await asyncio.wait([reading], timeout=max(moment - time.monotonic(), LINGER_POLL))
            if reading.cancel():
                await asyncio.wait([reading])
        except asyncio.CancelledError:
            if not reading.cancel() and not reading.cancelled() and not reading.exception():
                self._receiver.hear(reading.result())
            raise
        return None if reading.cancelled() else reading.result()

    def ignore_echo(self, encoder: Encoder) -> None:
        self._receiver.decoder.ignore_echo(encoder)

    def hang_up(self) -> None:
        """For the writer: it is closing the link, so the link's end will be no truncation."""
        self._receiver.hung_up = True

    def linger(self, transport: asyncio.WriteTransport) -> "asyncio.Task[None] | None":
        """For the writer: what to wait for before it closes a socket, if anything. See linger.py."""
        sock = transport.get_extra_info("socket")

        def must_wait() -> bool:
            return not transport.is_closing() and should_linger(sock, self._receiver, transport.get_write_buffer_size())

        async def wait(done: asyncio.Event) -> None:
            deadline, room = time.monotonic() + LINGER, LINGER_LIMIT
            try:
                while must_wait() and time.monotonic() < deadline and room > 0:
                    if transport.get_write_buffer_size():  # closing would wait for this too
                        deadline = time.monotonic() + LINGER
                    if self._listening:
                        await asyncio.sleep(LINGER_POLL)
                    elif (wire := await self._read_until(0)) is not None:
                        self._receiver.hear(wire)
                        room -= len(wire)
            except OSError as error:
                self._receiver.hear_failure(error)
            finally:
                done.set()

        if not must_wait():
            return None
        self._lingering = asyncio.Event()
        return asyncio.create_task(wait(self._lingering))
