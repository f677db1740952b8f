"""Makes a reader and a writer look like one transport, so that `aio.wrap` can put the codec on any pair of streams.

The streams are used only through their public methods. One task reads, one waits for the writer to close, and a
third drains while the writer's buffer is full.

A program may code only what it writes, and keep the reader for itself. So reading waits for `start_reading`,
unless acknowledgements need it.
"""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from ...errors import ConfigError
from ..descriptors import READ_SIZE
from .closing import is_pipe
from .driver import AsyncDriver


class PairTransport:
    """What it does not define is done by the writer's transport."""

    def __init__(self, reader: asyncio.StreamReader, driver: AsyncDriver) -> None:
        self._reader, self._driver = reader, driver
        self._loop = asyncio.get_running_loop()
        self.wrapped = asyncio.WriteTransport()  # reading needs no writer
        self._writer: Any = None
        self._may_read, self._was_closed = asyncio.Event(), asyncio.Event()
        self._may_read.set()
        self.is_unread, self._is_draining = True, False
        self._tasks: set[asyncio.Task[None]] = set()
        driver.connection_made(self)  # type: ignore[arg-type]
        if driver.connection.is_acknowledged:
            self.start_reading()

    def add_writer(self, writer: asyncio.StreamWriter) -> None:
        self._writer, self.wrapped = writer, writer.transport
        self._driver.connection_made(self)  # type: ignore[arg-type]  # now it can see what kind of link this is
        self._start(self._watch_writer())

    def __getattr__(self, name: str) -> Any:
        return getattr(self.wrapped, name)

    def is_closing(self) -> bool:
        """Until there is a writer, nothing can be sent either."""
        return self._writer is None or self.wrapped.is_closing()

    def pause_reading(self) -> None:
        self._may_read.clear()

    def resume_reading(self) -> None:
        self._may_read.set()

    def start_reading(self) -> None:
        if self.is_unread:
            self.is_unread = False
            self._start(self._read())

    def write(self, wire: bytes) -> None:
        self._writer.write(wire)
        if not self._is_draining and self._is_full():
            self._is_draining = True
            self._driver.pause_writing()
            self._start(self._drain())

    def close(self) -> None:
        self._was_closed.set()
        self._writer.close()

    def abort(self) -> None:
        self._was_closed.set()
        self.wrapped.abort()

    def _is_full(self) -> bool:
        if not (size := self.wrapped.get_write_buffer_size()):
            return False
        try:
            _, high_water = self.wrapped.get_write_buffer_limits()
            return size > high_water
        except (AttributeError, NotImplementedError):  # then only `drain` knows
            return True

    def _start(self, job: Coroutine[Any, Any, None]) -> None:
        task = self._loop.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _read(self) -> None:
        if self._writer is None and self._driver.connection.is_acknowledged:
            self._driver.writing_ended(None)
            return self._driver.reading_ended(ConfigError("retransmit needs a writer too: use aio.wrap"))
        is_silent = True
        while True:
            await self._may_read.wait()
            try:
                wire = await self._reader.read(READ_SIZE)
            except Exception as error:
                self._driver.data_received(await self._unread_before(error))
                return self._driver.reading_ended(error)
            if not wire:
                if is_silent and self._was_closed.is_set() and not is_pipe(self):
                    self._driver.connection.hang_up()  # no stream had begun when we closed
                return self._driver.reading_ended(None)
            is_silent = False
            self._driver.data_received(wire)

    async def _unread_before(self, error: Exception) -> bytes:
        """asyncio's reader raises an error ahead of the data that came before it. So lift the error for a moment."""
        if type(self._reader) is not asyncio.StreamReader or self._reader.exception() is not error:
            return b""
        self._reader.set_exception(None)  # type: ignore[arg-type]
        self._reader.feed_eof()
        try:
            return await self._reader.read()
        finally:
            self._reader.set_exception(error)

    async def _drain(self) -> None:
        with suppress(Exception):  # the connection is lost, which `_watch_writer` reports
            await self._writer.drain()
        self._is_draining = False
        if not (self._driver.is_writing_over or self.wrapped.is_closing()):
            self._driver.resume_writing()

    async def _watch_writer(self) -> None:
        failure = None
        try:
            await self._writer.wait_closed()
        except NotImplementedError:  # a writer on a bare FlowControlMixin, as is usual for standard output
            await self._was_closed.wait()
        except Exception as error:
            failure = error
        self._driver.writing_ended(failure)
