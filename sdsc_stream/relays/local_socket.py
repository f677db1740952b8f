"""A tunnel's TCP connection to a client or to the service, on which a reset never overtakes data.

asyncio's transports drop what is unread when a reset comes or a write fails, and what is unsent when they reset. So
this uses the socket itself. It reads all that came before a reset, and resets only once the program has all our data.
"""

import asyncio
import logging
import socket
import struct
import sys
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress

from ..drivers.linger import LINGER, LINGER_POLL

Address = tuple[str, int]

_LONGEST_POLL = 0.5  # between looks at a program that is slow to read
_ACCEPT_PAUSE = 1.0  # after a failure, such as too many open files

_log = logging.getLogger("sdsc_stream")


class LocalSocket:
    def __init__(self, sock: socket.socket) -> None:
        self._socket, self._loop = sock, asyncio.get_running_loop()
        self.has_failed = False  # nothing more can be sent
        self.is_cut_short = False  # what the program sent ends with a reset, and not with its end of file
        sock.setblocking(False)
        with suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._reset_on_close(True)  # even if this process is killed

    async def receive(self, size: int) -> bytes:
        """b"" at the end, and then `is_cut_short` says which kind of end it is."""
        try:
            if data := await self._loop.sock_recv(self._socket, size):
                return data
        except OSError:
            self.has_failed = self.is_cut_short = True
        await asyncio.sleep(0)  # a reset is reported only once, perhaps to a `send` that is about to wake
        return b""

    async def send(self, data: bytes) -> None:
        """Once the connection has failed, this drops the data."""
        if not self.has_failed:
            try:
                await self._loop.sock_sendall(self._socket, data)
            except OSError as error:
                self.note_failure(error)

    def note_failure(self, error: OSError) -> None:
        came_after_eof = sys.platform == "linux" and isinstance(error, BrokenPipeError)  # only Linux tells them apart
        self.has_failed = True
        self.is_cut_short |= not came_after_eof

    def send_eof(self) -> None:
        with suppress(OSError):  # it was reset, which `receive` reports
            self._socket.shutdown(socket.SHUT_WR)

    async def wait_until_delivered(self) -> None:
        """Until the program's machine has all that was sent. Where the system does not tell, allow `LINGER`."""
        if sys.platform != "linux":
            await asyncio.sleep(0 if self.has_failed else LINGER)
            return
        import fcntl
        import termios

        pause = LINGER_POLL
        with suppress(OSError):  # from getpeername, once the program has gone
            # TIOCOUTQ fills in the number of bytes that are not acknowledged yet.
            while self._socket.getpeername() and any(fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4))):
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_POLL)

    def close(self, *, is_complete: bool) -> None:
        """If it is not complete, close with a TCP reset, which the program cannot take for a clean end."""
        self._reset_on_close(not is_complete)
        self._socket.close()

    def _reset_on_close(self, wanted: bool) -> None:
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", wanted, 0))


async def dial(address: Address) -> LocalSocket:
    """Connect to the first of the host's addresses that answers."""
    loop, failure = asyncio.get_running_loop(), OSError(f"{address[0]} has no address")
    for family, kind, protocol, _, target in await loop.getaddrinfo(*address, type=socket.SOCK_STREAM):
        with ExitStack() as unless_connected:
            try:
                sock = unless_connected.enter_context(socket.socket(family, kind, protocol))
                local = LocalSocket(sock)
                await loop.sock_connect(sock, target)
            except (ConnectionResetError, BrokenPipeError) as error:  # it did connect, and may have said something
                local.note_failure(error)
            except OSError as error:
                failure = error
                continue
            unless_connected.pop_all()
            return local
    raise failure


async def listen(
    address: Address, connected: Callable[[LocalSocket], Awaitable[None]], announce: Callable[[Address], None]
) -> None:
    """Take connections on each of the host's addresses, for ever."""
    loop = asyncio.get_running_loop()

    async def accept(listener: socket.socket) -> None:
        listener.setblocking(False)
        while True:
            try:
                sock, _ = await loop.sock_accept(listener)
            except OSError as error:
                _log.warning("cannot accept a connection: %s", error)
                await asyncio.sleep(_ACCEPT_PAUSE)
            else:
                await connected(LocalSocket(sock))

    found = await loop.getaddrinfo(*address, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
    with ExitStack() as stack:
        places = dict.fromkeys((family, place) for family, _, _, _, place in found)
        listeners = [stack.enter_context(socket.create_server(place, family=family)) for family, place in places]
        announce(listeners[0].getsockname()[:2])
        await asyncio.gather(*map(accept, listeners))
