"""Carries many TCP connections over one coded link, as a serial line needs. docs/format.md has the messages.

Each message fits one frame, so reading resumes at a message after any gap. A gap does not say whose bytes it held, so
it resets every connection; the link itself goes on. With `retransmit` there are no gaps, and messages share frames.

Data waits for its turn in a `FairQueue`. The other messages are short, and go ahead of all the data that waits there.

A gap may also swallow an OPEN, and then the far end has nothing to reset. So until the near end has heard of a new
connection, it asks now and then, with a credit of 0. The far end answers in kind, or with a reset.

An end may send only as many bytes on a connection as it has *credit* for. The other end gives more as its program
takes the data. That keeps a slow connection from blocking the others.

A reset never overtakes data. We send one only behind all that the local program had sent, and pass one on only once
that program has all that came before it. Meanwhile, data for the end that is gone is taken and dropped, since a
program may not read until it has finished writing.
"""

import asyncio
import logging
import os
import struct
from collections.abc import Awaitable, Callable
from itertools import count

from ..aio import StreamReader, StreamWriter
from ..config import Config
from ..errors import DataLossError, TruncatedError
from .fair_queue import FairQueue, Flow
from .local_socket import LocalSocket
from .outlet import Outlet

OPEN, DATA, EOF, RESET, CREDIT = range(5)
_HEADER = struct.Struct(">BIH")  # the type, the connection, and the size of the data or of the credit
_LARGEST_SIZE = (1 << 16) - 1
_CONNECTION_NUMBERS = 1 << 32
_WINDOW = 1 << 17  # the credit with which a connection starts
_CREDIT_STEP = 1 << 15  # more is given each time that so many bytes have been delivered
_MESSAGES_PER_READ = 32  # of a local socket. A fast link needs few system calls, and a slow one few short messages.
_FIRST_QUERY, _LONGEST_QUERY = 1.0, 30.0  # seconds between the near end's questions; they double

Dial = Callable[[], Awaitable[LocalSocket]]

_log = logging.getLogger("sdsc_stream")
_serving: set[asyncio.Task[None]] = set()  # these may outlast their link, to deliver what it brought


class _Connection:
    def __init__(self, number: int) -> None:
        self.number = number
        self.arrivals: asyncio.Queue[bytes | None] = asyncio.Queue()  # b"" is the end of file, and None the very end
        self.allowed = _WINDOW  # how much more the peer may send
        self.credit = _WINDOW  # how much more we may
        self.may_send = asyncio.Event()
        self.flow = Flow()
        self.is_known_to_peer = False
        self.has_sent_eof = self.has_got_eof = self.has_delivered_eof = self.is_broken = False

    def is_within_credit(self, kind: int, size: int) -> bool:
        """Whether the peer may send this. The end of file needs no credit, but comes only once."""
        return not self.has_got_eof and (kind == EOF or size <= self.allowed)


class Multiplexer:
    """One end of a link. The end that has `dial` answers new connections by calling it."""

    def __init__(self, reader: StreamReader, writer: StreamWriter, config: Config, dial: Dial | None) -> None:
        self._reader, self._writer, self._dial = reader, writer, dial
        self._outlet = Outlet(writer)
        self._fair_queue = FairQueue(self._outlet)
        self._most_data = min(max(config.payload_size - _HEADER.size, 1), _LARGEST_SIZE)  # in one message
        self._connections: dict[int, _Connection] = {}
        self._numbers = count(int.from_bytes(os.urandom(4), "big"))  # a restarted end picks others

    def carry(self, local: LocalSocket) -> None:
        """Start to carry a connection to the far end."""
        number = next(self._numbers) % _CONNECTION_NUMBERS
        self._send(OPEN, number)
        self._start(number, local)
        self._ask_later(self._connections[number], _FIRST_QUERY)

    async def run(self) -> None:
        """Serve the link until it closes."""
        try:
            while not self._reader.at_eof() or not self._reader.link_closed:
                try:
                    kind, number, size = _HEADER.unpack(await self._reader.readexactly(_HEADER.size))
                    self._handle(kind, number, size, await self._reader.readexactly(size if kind == DATA else 0))
                except (DataLossError, asyncio.IncompleteReadError) as error:
                    is_cut_off = isinstance(error, TruncatedError | asyncio.IncompleteReadError)
                    if self._reader.link_closed and not is_cut_off:  # the two ends' settings do not match
                        raise
                    self._break_all(error)
                    if self._reader.link_closed:
                        return
        except (OSError, DataLossError) as error:
            self._break_all(error)
            raise
        finally:
            for connection in list(self._connections.values()):
                self._break(connection, tell_peer=False)
            self._writer.abort()

    @staticmethod
    async def wait_for_connections(timeout: float) -> None:
        """After `run`: until what had arrived has been delivered."""
        if _serving:
            await asyncio.wait(_serving, timeout=timeout)

    def _handle(self, kind: int, number: int, size: int, data: bytes) -> None:
        connection = self._connections.get(number)
        is_query = kind == CREDIT and not size and self._dial is not None
        if connection is None:
            if kind == OPEN and self._dial:
                self._start(number, None)
            elif kind in (OPEN, DATA, EOF) or is_query:
                self._send(RESET, number)
            return
        connection.is_known_to_peer = True
        if is_query:
            self._send(CREDIT, number)
        elif kind == CREDIT:
            connection.credit += size
            connection.may_send.set()
        elif kind in (DATA, EOF) and connection.is_within_credit(kind, size):
            connection.allowed -= len(data)
            connection.has_got_eof = not data
            connection.arrivals.put_nowait(data)
        else:  # a reset, or a message that breaks the rules
            self._break(connection, tell_peer=kind != RESET)

    def _send(self, kind: int, number: int, size: int = 0) -> None:
        self._outlet.write(_HEADER.pack(kind, number, size))

    def _ask_later(self, connection: _Connection, delay: float) -> None:
        def ask() -> None:
            if self._connections.get(connection.number) is connection and not connection.is_known_to_peer:
                self._send(CREDIT, connection.number)
                self._ask_later(connection, min(2 * delay, _LONGEST_QUERY))

        asyncio.get_running_loop().call_later(delay, ask)

    def _break_all(self, error: Exception) -> None:
        if self._connections:
            _log.warning("resetting %d connections: %s", len(self._connections), error)
        for connection in list(self._connections.values()):
            self._break(connection, tell_peer=True)

    def _break(self, connection: _Connection, tell_peer: bool) -> None:
        if self._end(connection):
            connection.is_broken = True
            connection.flow.discard()
            connection.may_send.set()
            if tell_peer:
                self._send(RESET, connection.number)

    def _end(self, connection: _Connection) -> bool:
        """Take no more messages for this connection. Return False if it had ended already."""
        if self._connections.get(connection.number) is not connection:
            return False
        del self._connections[connection.number]
        connection.arrivals.put_nowait(None)
        return True

    def _end_if_over(self, connection: _Connection, local: LocalSocket) -> None:
        if connection.has_sent_eof and local.has_failed:
            self._break(connection, tell_peer=True)
        elif connection.has_sent_eof and connection.has_delivered_eof:
            self._end(connection)

    def _start(self, number: int, local: LocalSocket | None) -> None:
        connection = self._connections[number] = _Connection(number)
        task = asyncio.create_task(self._serve(connection, local))
        _serving.add(task)
        task.add_done_callback(_serving.discard)

    async def _serve(self, connection: _Connection, local: LocalSocket | None) -> None:
        if local is None:
            assert self._dial
            try:
                local = await self._dial()
            except (OSError, UnicodeError) as error:  # the second is for a host's name that cannot be one
                _log.warning("cannot reach the service: %s", error)
                return self._break(connection, tell_peer=True)
        forwarding, is_complete = asyncio.create_task(self._forward(connection, local)), False
        try:
            await self._deliver(connection, local)
            if connection.is_broken:
                await local.wait_until_delivered()
            is_complete = not connection.is_broken
        finally:
            forwarding.cancel()
            await asyncio.wait([forwarding])
            local.close(is_complete=is_complete)

    async def _forward(self, connection: _Connection, local: LocalSocket) -> None:
        """From the local program to the link."""
        while not connection.is_broken:
            if not connection.credit:
                connection.may_send.clear()
                await connection.may_send.wait()
            elif data := await local.receive(min(_MESSAGES_PER_READ * self._most_data, connection.credit)):
                connection.credit -= len(data)
                if not connection.is_broken:
                    await self._fair_queue.send(connection.flow, self._data_messages(connection.number, data))
            elif local.is_cut_short or connection.is_broken:
                self._break(connection, tell_peer=True)
            else:
                self._send(EOF, connection.number)
                connection.has_sent_eof = True
                self._end_if_over(connection, local)
                return
        while await local.receive(_WINDOW):  # drop it: the program may not read until it has finished writing
            await asyncio.sleep(0)  # a fast writer must not keep the loop to itself

    def _data_messages(self, number: int, data: bytes) -> list[bytes]:
        pieces = (data[at : at + self._most_data] for at in range(0, len(data), self._most_data))
        return [_HEADER.pack(DATA, number, len(piece)) + piece for piece in pieces]

    async def _deliver(self, connection: _Connection, local: LocalSocket) -> None:
        """From the link to the local program."""
        delivered = 0  # since credit was last given
        while (data := await connection.arrivals.get()) is not None:
            if data:
                await local.send(data)
            else:
                local.send_eof()
                connection.has_delivered_eof = True
            self._end_if_over(connection, local)
            delivered += len(data)
            while delivered >= _CREDIT_STEP and not connection.is_broken:
                delivered -= _CREDIT_STEP
                connection.allowed += _CREDIT_STEP
                self._send(CREDIT, connection.number, _CREDIT_STEP)
