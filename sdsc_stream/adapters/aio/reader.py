"""A reader with the methods of asyncio's, and what the codec adds.

It gives all the data that came before a gap or a failure first, where asyncio's would drop it. The call that needs
more then raises. Nothing leaves the buffer until a call is over, so any call may be cancelled.

asyncio's reader cannot be taught that through its public methods. So this one inherits only the class, for
`isinstance`, and keeps its own buffer.
"""

import asyncio
from typing import Any

from ...config import Config
from ...drivers.aio.pair import PairTransport
from ...framing.events import Stats
from .protocol import StreamProtocol

LINE_LIMIT = 1 << 16  # as in asyncio


class StreamReader(asyncio.StreamReader):
    """As `asyncio.StreamReader`. A gap raises DataLossError, whose `partial` has what the call had gathered.

    It decodes `inner`, which it leaves alone until it is first used. With None for that, it decodes the transport that
    `protocol.link.driver` is then given to.
    """

    def __init__(self, inner: asyncio.StreamReader | None, config: Config, limit: int = LINE_LIMIT) -> None:
        super().__init__(limit)
        self.protocol = StreamProtocol(config, limit)
        self._input, self._line_limit = self.protocol.input, limit
        if inner is not None:
            PairTransport(inner, self.protocol.link.driver)

    @property
    def stats(self) -> Stats:
        self.protocol.link.start_reading()
        return self.protocol.link.stats

    @property
    def link_closed(self) -> bool:
        """Whether the link itself is over. If only a stream has ended, reading on gets the next one."""
        self.protocol.link.start_reading()
        return self._input.is_over

    def at_eof(self) -> bool:
        self.protocol.link.start_reading()
        return self._input.is_at_end

    def exception(self) -> Any:
        """What broke the link, if anything did. A loss is raised only by reading."""
        return self._input.failure

    def set_exception(self, exc: Exception) -> None:
        self._input.put_error(exc, is_final=True)

    def feed_data(self, data: Any) -> None:
        self._input.put(bytes(data))

    def feed_eof(self) -> None:
        self._input.put_end(is_final=True)

    async def read(self, n: int = -1) -> bytes:
        buffer = self._input
        while (n < 0 or (n and not buffer.size)) and await self._input.fill("read"):
            pass
        return buffer.take(buffer.size if n < 0 else n)

    async def readexactly(self, n: int) -> bytes:
        if n < 0:
            raise ValueError("readexactly size can not be less than zero")
        while self._input.size < n:
            if not await self._input.fill("readexactly"):
                raise asyncio.IncompleteReadError(self._input.take(n), n)
        return self._input.take(n)

    async def readuntil(self, separator: Any = b"\n") -> bytes:
        """A tuple of separators works on every Python, and not only from 3.13 on."""
        separators = separator if isinstance(separator, tuple) else (separator,)
        if not separators or not all(separators):
            raise ValueError("a separator must have at least one byte")
        buffer, searched = self._input, 0
        while True:
            if found := [(at + len(each), at) for each in separators if (at := buffer.find(each, searched)) >= 0]:
                end, start = min(found)
                if start > self._line_limit:
                    raise asyncio.LimitOverrunError("Separator is found, but chunk is longer than limit", start)
                return buffer.take(end)
            searched = max(buffer.size + 1 - max(map(len, separators)), 0)
            if searched > self._line_limit:
                raise asyncio.LimitOverrunError("Separator is not found, and chunk exceed the limit", searched)
            if not await self._input.fill("readuntil"):
                raise asyncio.IncompleteReadError(buffer.take(buffer.size), None)

    async def readline(self) -> bytes:
        """A line over the limit is dropped, as far as it has arrived, and raises ValueError."""
        try:
            return await self.readuntil()
        except asyncio.IncompleteReadError as error:
            return error.partial
        except asyncio.LimitOverrunError as error:
            self._input.take(self._input.find(b"\n", error.consumed) + 1 or self._input.size)
            raise ValueError(error.args[0]) from None
