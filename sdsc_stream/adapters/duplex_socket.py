"""A coded socket with `retransmit`.

The socket inside belongs to the threads of a `Duplex`, and never blocks. So the program's timeout is kept here, and
`fileno` is a stand-in for `select`.
"""

import errno
import socket
from contextlib import suppress
from typing import TYPE_CHECKING

from ..config import Config
from ..errors import LinkError
from ..framing.encoder import byte_view
from ..framing.events import Stats
from .carriers import SocketCarrier
from .duplex import Duplex
from .sender import no_room
from .sockets import SEND_FLAGS, Socket

if TYPE_CHECKING:
    from typing_extensions import Buffer


class DuplexSocket(Socket):
    def _start(self, inner: socket.socket, config: Config) -> None:
        self._timeout, self._link_timeout = inner.gettimeout(), config.link_timeout
        self._duplex = Duplex(config, SocketCarrier(inner), self)

    @property
    def stats(self) -> Stats:
        return self._duplex.stats

    @property
    def timeout(self) -> float | None:
        return self._timeout

    def gettimeout(self) -> float | None:
        return self._timeout

    def settimeout(self, seconds: float | None) -> None:
        if seconds is not None and not seconds >= 0:
            raise ValueError("Timeout value out of range")
        self._timeout = None if seconds is None else float(seconds)

    def getblocking(self) -> bool:
        return self._timeout != 0

    def setblocking(self, flag: bool) -> None:
        self._timeout = None if flag else 0.0

    def fileno(self) -> int:
        return -1 if self._closed else self._duplex.fileno()

    def pending(self) -> bool:
        return bool(self._gathered or self._error) or self._duplex.is_readable

    def send(self, data: "Buffer", flags: int = 0) -> int:
        self._check_open()
        timeout = self._timeout_for(flags, SEND_FLAGS)
        taken = self._duplex.write(data, timeout, is_any_enough=timeout is not None)
        if not taken and byte_view(data):
            raise no_room(timeout)
        return taken

    def sendall(self, data: "Buffer", flags: int = 0) -> None:
        self._check_open()
        timeout = self._timeout_for(flags, SEND_FLAGS)
        if self._duplex.write(data, timeout) < len(byte_view(data)):
            raise no_room(timeout)

    def recv(self, size: int, flags: int = 0) -> bytes:
        was_holding = bool(self._gathered)
        data = super().recv(size, flags)
        if was_holding or self._gathered:
            self._duplex.show_held(bool(self._gathered))
        return data

    def shutdown(self, how: int) -> None:
        """The connection itself stays open until `close`, since acknowledgements need it."""
        self._check_open()
        if how not in (socket.SHUT_RD, socket.SHUT_WR, socket.SHUT_RDWR):
            raise OSError(errno.EINVAL, "Invalid argument")
        if how == socket.SHUT_WR:
            self._duplex.finish()
        else:
            self._duplex.hang_up(both_ways=how == socket.SHUT_RDWR)

    def abort(self) -> None:
        self._hang_up()
        self._duplex.abort()

    def _close(self) -> None:
        self._hang_up()
        self._duplex.close(self._link_timeout if self._timeout == 0 else self._timeout)

    def _hang_up(self) -> None:
        self._closed = True
        with suppress(LinkError):  # after a fork, there is nobody to wake
            self._duplex.hang_up()

    def _own_timeout(self) -> float | None:
        return self._timeout

    def _decoded(self, size: int, timeout: float | None) -> bytes | None:
        return self._duplex.read(size, timeout)
