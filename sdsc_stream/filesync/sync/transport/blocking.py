"""Sync for a program with threads: over a socket, pipes or a port, with or without the codec."""

import socket
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ....adapters.sockets import Socket, driver_of
from ....drivers import clock
from ....drivers.blocking.driver import BlockingDriver
from ....drivers.carriers.carrier import Carrier
from ....drivers.carriers.sockets import socket_carrier
from ..party import Party
from ..result import SyncResult
from .framing import MessageStream
from .link import STALL, Link, Result
from .session import converse

_PIECE = 1 << 18  # bytes to offer a link at once
_LOOK = 0.25  # seconds between looks at whether the peer's stream has ended, which a serial port does not report


class PlainLink(Link):
    def __init__(self, carrier: Carrier, timeout: float | None = None) -> None:
        self._carrier, self.timeout = carrier, timeout
        self.sent = self.received = 0

    async def read(self, size: int, timeout: float | None) -> bytes | None:
        self._carrier.limit_reads(size)
        deadline = clock.deadline_after(timeout)
        while (data := self._carrier.fetch(clock.left_until(deadline))) is None:
            if clock.has_passed(deadline):
                return None
        if isinstance(data, OSError):
            raise data
        self.received += len(data)
        return data

    async def write(self, data: memoryview) -> int:
        if not (taken := self._carrier.send(data[:_PIECE])) and self._carrier.has_room(STALL):
            taken = self._carrier.send(data[:_PIECE])
        self.sent += taken
        return taken


class CodedLink(Link):
    def __init__(self, driver: BlockingDriver, timeout: float | None = None) -> None:
        self.connection, self.timeout = driver.connection, timeout
        self._driver = driver

    async def read(self, size: int, timeout: float | None) -> bytes | None:
        deadline, listener = clock.deadline_after(timeout), self._driver.listener
        while (data := listener.read(size, clock.earlier(clock.left_until(deadline), _LOOK))) is None:
            if self._driver.connection.has_input_ended:
                return listener.read(size, 0) or b""
            if clock.has_passed(deadline):
                return None
        return data

    async def write(self, data: memoryview) -> int:
        frame = self._driver.connection.config.payload_size
        whole_frames = max(_PIECE // frame, 1) * frame
        return self._driver.sender.offer(data[:whole_frames], STALL, whole_frames)[0]


def run_blocking(work: Coroutine[Any, Any, Result]) -> Result:
    """Run a coroutine that awaits only this module's links."""
    try:
        work.send(None)
    except StopIteration as end:
        result: Result = end.value
        return result
    raise AssertionError("a blocking link has suspended its session")


@contextmanager
def _without_delay(sock: socket.socket | Socket) -> Iterator[None]:
    """Nagle's algorithm would hold the end of a turn back until its start is acknowledged: a round trip more."""
    option, before = (socket.IPPROTO_TCP, socket.TCP_NODELAY), None
    with suppress(OSError):  # it may not be TCP
        before = sock.getsockopt(*option)
        sock.setsockopt(*option, 1)
    try:
        yield
    finally:
        if before is not None:
            with suppress(OSError):
                sock.setsockopt(*option, before)


def sync_over_socket(party: Party, sock: socket.socket | Socket) -> SyncResult:
    """Run a `Sender` or a `Receiver` over a connected socket: plain, TLS, or from `wrap_socket`.

    It closes the party, and leaves the socket open. The socket's timeout, if any, limits each wait for the peer.
    """
    with party, _without_delay(sock):
        timeout = sock.gettimeout() or None  # a non-blocking socket waits here too
        link = (
            CodedLink(driver_of(sock), timeout)
            if isinstance(sock, Socket)
            else PlainLink(socket_carrier(sock), timeout)
        )
        return run_blocking(converse(party, MessageStream(link)))
