"""Carries many TCP connections over one coded link, as a serial line needs. docs/format.md has the messages.

Each message fits one frame, so reading resumes at a message after any gap. A gap does not say whose
bytes it held, so it resets every connection; the link itself goes on. Credit keeps a slow connection
from blocking the others.
"""

import asyncio
import logging
import os
import socket
import struct
from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import count
from typing import Any

from ..aio import StreamReader, StreamWriter
from ..errors import DataLossError

OPEN, DATA, EOF, RESET, CREDIT = range(5)
_HEADER = struct.Struct(">BIH")  # the type, the connection, and the size of the data or of the credit
_WINDOW = 1 << 17
_CREDIT_STEP = 1 << 15
_LAST_WORDS = 0.2  # seconds for data that came before a reset to get through

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]
_log = logging.getLogger("sdsc_stream")


def _reset_on_close(writer: asyncio.StreamWriter, wanted: bool) -> None:
    with suppress(OSError):
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", wanted, 0))


def reset(writer: asyncio.StreamWriter) -> None:
    """Close with a TCP reset, which the program at the other end cannot take for a clean end."""
    _reset_on_close(writer, True)
    writer.transport.abort()


class _Connection:
    def __init__(self) -> None:
        self.inbox: asyncio.Queue[bytes] = asyncio.Queue()  # b"" is the end
        self.allowed = _WINDOW  # how much more the peer may send
        self.credit = _WINDOW  # how much more we may
        self.has_credit = asyncio.Event()
        self.broken: asyncio.Future[None] = asyncio.get_running_loop().create_future()


class Multiplexer:
    """One end of a link. The end that has `dial` answers new connections by calling it."""

    def __init__(
        self,
        reader: StreamReader,
        writer: StreamWriter,
        payload_size: int,
        dial: Callable[[], Awaitable[Streams]] | None,
    ) -> None:
        self._reader, self._writer, self._dial = reader, writer, dial
        self._room = max(payload_size - _HEADER.size, 1)
        self._connections: dict[int, _Connection] = {}
        self._numbers = count(int.from_bytes(os.urandom(4), "big"))  # a restarted end picks others
        self._tasks: set[asyncio.Task[None]] = set()
        self._turn = asyncio.Lock()

    def carry(self, local: Streams) -> None:
        """Start to carry a connection to the far end."""
        number = next(self._numbers) % (1 << 32)
        self._send(OPEN, number)
        self._start(number, local)

    async def run(self) -> None:
        """Serve the link until it closes."""
        try:
            while not self._reader.at_eof() or not self._reader.link_closed:
                try:
                    kind, number, size = _HEADER.unpack(await self._reader.readexactly(_HEADER.size))
                    self._handle(kind, number, size, await self._reader.readexactly(size if kind == DATA else 0))
                except (DataLossError, asyncio.IncompleteReadError) as error:
                    if self._connections:
                        _log.warning("resetting %d connections: %s", len(self._connections), error)
                    for number in list(self._connections):
                        self._break(number, tell_peer=True)
                    if self._reader.link_closed:
                        return
        finally:
            for number in list(self._connections):
                self._break(number, tell_peer=False)
            self._writer.abort()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def _handle(self, kind: int, number: int, size: int, data: bytes) -> None:
        connection = self._connections.get(number)
        if connection is None:
            if kind == OPEN and self._dial:
                self._start(number, None)
            elif kind in (OPEN, DATA, EOF):
                self._send(RESET, number)
        elif kind == CREDIT:
            connection.credit += size
            connection.has_credit.set()
        elif kind in (DATA, EOF) and max(size, 1) <= connection.allowed + (kind == EOF):
            connection.allowed -= max(size, 1)
            connection.inbox.put_nowait(data)
        elif kind == RESET and not connection.inbox.empty():  # a reply may have come just before it
            asyncio.get_running_loop().call_later(_LAST_WORDS, self._break, number, False)
        else:
            self._break(number, tell_peer=kind != RESET)

    def _send(self, kind: int, number: int, size: int = 0, data: bytes = b"") -> None:
        self._writer.write(_HEADER.pack(kind, number, size) + data)
        self._writer.flush()

    def _break(self, number: int, tell_peer: bool) -> None:
        if connection := self._connections.pop(number, None):
            connection.broken.set_result(None)
            if tell_peer:
                self._send(RESET, number)

    def _start(self, number: int, local: Streams | None) -> None:
        connection = self._connections[number] = _Connection()
        task = asyncio.create_task(self._serve(number, connection, local))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _serve(self, number: int, connection: _Connection, local: Streams | None) -> None:
        try:
            if local is None:
                assert self._dial
                [local] = await _unless_broken(connection, self._dial())
            _reset_on_close(local[1], True)  # even if this process is killed
            await _unless_broken(
                connection, self._forward(number, connection, local[0]), self._deliver(number, connection, local[1])
            )
        except BaseException as error:
            self._break(number, tell_peer=True)
            if local:
                reset(local[1])
            if not isinstance(error, OSError):
                raise
            if not local:
                _log.warning("cannot reach the service: %s", error)
        else:
            self._connections.pop(number, None)
            _reset_on_close(local[1], False)
            local[1].close()

    async def _forward(self, number: int, connection: _Connection, reader: asyncio.StreamReader) -> None:
        while True:
            while not connection.credit:
                connection.has_credit.clear()
                await connection.has_credit.wait()
            if not (data := await reader.read(min(self._room, connection.credit))):
                return self._send(EOF, number)
            connection.credit -= len(data)
            async with self._turn:
                self._send(DATA, number, len(data), data)
                await self._writer.drain()

    async def _deliver(self, number: int, connection: _Connection, writer: asyncio.StreamWriter) -> None:
        delivered = 0
        while data := await connection.inbox.get():
            writer.write(data)
            try:
                await writer.drain()
            except OSError:
                await asyncio.sleep(_LAST_WORDS)
                raise
            delivered += len(data)
            while delivered >= _CREDIT_STEP:
                delivered -= _CREDIT_STEP
                connection.allowed += _CREDIT_STEP
                self._send(CREDIT, number, _CREDIT_STEP)
        writer.write_eof()


async def _unless_broken(connection: _Connection, *jobs: Awaitable[Any]) -> list[Any]:
    """Run jobs to their end, or until one fails or the connection breaks."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        running: set[asyncio.Future[Any]] = set(tasks)
        while running:
            done, _ = await asyncio.wait({*running, connection.broken}, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            running -= done
            if running and connection.broken.done():
                raise ConnectionResetError("the connection was reset")
        return [task.result() for task in tasks]
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
