"""Sync over asyncio streams. The party works in a thread, so the loop goes on serving this link and all others."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ....aio import StreamReader, StreamWriter
from ..party import Party
from ..result import SyncResult
from .framing import MessageStream
from .link import STALL, Link, Result
from .session import converse

_PIECE = 1 << 16  # bytes to write at once; a coded writer encodes them on the loop


async def _within(timeout: float, work: Coroutine[Any, Any, Result]) -> Result | None:
    """None after the timeout. Unlike `wait_for`, it tries the work even with a timeout of 0, and loses no result."""
    task = asyncio.create_task(work)
    try:
        await asyncio.wait([task], timeout=timeout)
    finally:
        if task.cancel():
            await asyncio.wait([task])
        failure = None if task.cancelled() else task.exception()  # if we are cancelled, nobody else asks for it
    if failure:
        raise failure
    return None if task.cancelled() else task.result()


class _StreamLink(Link):
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._worker = ThreadPoolExecutor(1, "sdsc-sync")
        if isinstance(reader, StreamReader):
            self.connection = reader.protocol.link.driver.connection

    async def read(self, size: int, timeout: float | None) -> bytes | None:
        reading = self._reader.read(size)
        return await (reading if timeout is None else _within(timeout, reading))

    async def write(self, data: memoryview) -> int:
        if not await _within(STALL, self._wait_for_room()):
            return 0
        piece = bytes(data[:_PIECE])
        self._writer.write(piece)
        if len(piece) == len(data) and isinstance(self._writer, StreamWriter):
            self._writer.flush()
        return len(piece)

    async def compute(self, work: Callable[[], Result]) -> Result:
        # Shielded, since a call that is cancelled before it starts is dropped, and it may be the party's `close`.
        return await asyncio.shield(asyncio.get_running_loop().run_in_executor(self._worker, work))

    def release(self) -> None:
        self._worker.shutdown(wait=False)

    async def _wait_for_room(self) -> bool:
        await self._writer.drain()
        return True


async def sync_over_streams(party: Party, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> SyncResult:
    """Run a `Sender` or a `Receiver` over asyncio's streams, or those of `sdsc_stream.aio`.

    It closes the party, and leaves the streams open. The party's callbacks run in another thread.
    A cancellation takes effect once the party has finished the step that it is in.
    """
    link = _StreamLink(reader, writer)
    try:
        return await converse(party, MessageStream(link))
    finally:
        link.release()
