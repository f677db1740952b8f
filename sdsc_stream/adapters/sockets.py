"""`wrap_socket`: a connected stream socket that encodes and repairs. One thread may send while another receives."""

import errno
import io
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..buffers import Buffer, byte_view
from ..config import ConfigLike, resolve
from ..drivers.blocking.driver import BlockingDriver
from ..drivers.blocking.sender import no_room
from ..drivers.carriers.sockets import DONT_WAIT, NO_SIGNAL, flag, socket_carrier
from ..framing.events import Stats

_SMALL_OFFER = 1 << 14  # what a socket that may not block takes at once, and so may be left holding
_LARGE_OFFER = 1 << 20  # and any other

_PASSED_ON = {
    "family",
    "type",
    "proto",
    "getpeername",
    "getsockname",
    "setsockopt",
    "get_inheritable",
    "set_inheritable",
}

_PEEK, _WAIT_ALL = flag("MSG_PEEK"), flag("MSG_WAITALL")
_SEND_FLAGS = DONT_WAIT | NO_SIGNAL | flag("MSG_MORE")  # the last is only a hint
_RECEIVE_FLAGS = DONT_WAIT | NO_SIGNAL | _PEEK | _WAIT_ALL

_NO_TLS = (
    "ssl cannot wrap a coded socket, because it would take the descriptor and bypass the codec; "
    "the socket is still open. For TLS over the codec, use start_tls with sdsc_stream.aio, or SSLContext.wrap_bio"
)


class Socket:
    """Behaves as the socket inside does, timeouts included. Everything sent is flushed at once."""

    # As on a plain socket, assigning to any other attribute raises. It would not reach the socket inside.
    __slots__ = ("__weakref__", "_carrier", "_closed", "_closing", "_driver", "_open_files")

    def __init__(self, inner: socket.socket, config: ConfigLike = None) -> None:
        self._open_files = 0
        self._closing = self._closed = False
        self._carrier = socket_carrier(inner)
        self._driver = BlockingDriver(resolve(config), self._carrier)

    def __del__(self) -> None:
        with suppress(AttributeError):  # it was never complete
            self._driver.drop()

    def __getattr__(self, name: str) -> Any:
        if name not in _PASSED_ON:  # anything else might move bytes past the codec
            raise AttributeError(f"a coded socket has no attribute {name!r}")
        return getattr(self._carrier.sock, name)

    def __repr__(self) -> str:
        return f"<coded {self._carrier.sock!r}>"

    def getsockopt(self, *arguments: Any) -> Any:
        # This is the first thing that ssl asks, and any program may ask it. By the time that ssl calls something that
        # could refuse, it has the descriptor, and closes it. So only the caller's name can tell the two apart.
        if sys._getframe(1).f_globals.get("__name__") == "ssl":
            raise io.UnsupportedOperation(_NO_TLS)
        return self._carrier.sock.getsockopt(*arguments)

    def gettimeout(self) -> float | None:
        return self._carrier.gettimeout()

    timeout = property(gettimeout)

    def settimeout(self, seconds: float | None) -> None:
        self._carrier.settimeout(seconds)

    def getblocking(self) -> bool:
        return self.gettimeout() != 0

    def setblocking(self, flag: bool) -> None:
        self.settimeout(None if flag else 0)

    @property
    def stats(self) -> Stats:
        return self._driver.connection.stats

    def fileno(self) -> int:
        return -1 if self._closed else self._driver.fileno()

    def pending(self) -> bool:
        """Whether `recv` has something ready, which `select` may not see."""
        return self._driver.listener.is_ready

    def send(self, data: Buffer, flags: int = 0) -> int:
        timeout, view = self._timeout_for(flags, _SEND_FLAGS), byte_view(data)
        taken, _ = self._driver.sender.offer(view if timeout is None else view[:_SMALL_OFFER], timeout, _LARGE_OFFER)
        if view and not taken:
            raise no_room(timeout)
        return taken

    def sendall(self, data: Buffer, flags: int = 0) -> None:
        timeout = self._timeout_for(flags, _SEND_FLAGS)
        if not self._driver.sender.send_all(data, timeout):
            raise no_room(timeout)

    def recv(self, size: int, flags: int = 0) -> bytes:
        timeout, listener = self._timeout_for(flags, _RECEIVE_FLAGS), self._driver.listener
        if size <= 0:
            return self._carrier.sock.recv(size)
        if flags & _WAIT_ALL and timeout is None:
            while listener.gather(size, None):
                pass
            if not listener.is_ready:
                return b""
        data = listener.read(size, timeout, peek=bool(flags & _PEEK))
        if data is None:
            raise (TimeoutError("timed out") if timeout else BlockingIOError(errno.EAGAIN, "no data has been decoded"))
        return data

    def recv_into(self, buffer: Buffer, nbytes: int = 0, flags: int = 0, *, size: int = 0) -> int:
        """`size` is an older name for `nbytes`, and may exceed the buffer."""
        view = memoryview(buffer).cast("B")
        if view.readonly:
            raise TypeError("recv_into needs a buffer that can be written to")
        if not 0 <= nbytes <= len(view):
            raise ValueError(f"nbytes must be from 0 to the buffer's size, {len(view)}, not {nbytes}")
        data = self.recv(nbytes or min(size, len(view)) or len(view), flags)
        view[: len(data)] = data
        return len(data)

    def makefile(self, mode: str = "r", buffering: int | None = None, **text_options: Any) -> Any:
        """As `socket.makefile`. The socket closes once it and all its files are closed."""
        if not set(mode) <= set("rwb"):
            raise ValueError(f"invalid mode {mode!r}: use r, w and b")
        raw = self._open_file()
        if buffering == 0 and "b" in mode:
            return raw
        size = buffering if buffering and buffering > 0 else io.DEFAULT_BUFFER_SIZE
        file: Any
        if "r" in mode and "w" in mode:
            file = io.BufferedRWPair(self._open_file(), raw, size)
        else:
            file = io.BufferedWriter(raw, size) if "w" in mode else io.BufferedReader(raw, size)
        return file if "b" in mode else io.TextIOWrapper(file, **text_options)

    def shutdown(self, how: int) -> None:
        """SHUT_WR sends the end frame first. So does SHUT_RDWR, unless that would block."""
        self._check_open()
        if how not in (socket.SHUT_RD, socket.SHUT_WR, socket.SHUT_RDWR):
            raise OSError(errno.EINVAL, "Invalid argument")
        self._driver.shutdown(how, self.gettimeout())

    def close(self) -> None:
        """Send the end frame and close. If the socket's timeout passes first, close anyway and raise."""
        self._closing = True  # the last file from `makefile` comes back here when it closes
        if not (self._open_files or self._closed):
            self._closed = True
            self._driver.close(self.gettimeout())

    def abort(self) -> None:
        """Close at once with no end frame, so that the peer knows the stream to be incomplete."""
        self._closed = True
        self._driver.abort()

    def __enter__(self) -> "Socket":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is None:
            self.close()
        else:
            self.abort()

    def _open_file(self) -> "_SocketFile":
        self._open_files += 1
        return _SocketFile(self, self._file_closed)

    def _file_closed(self) -> None:
        self._open_files -= 1
        if self._closing:
            self.close()

    def _timeout_for(self, flags: int, allowed: int) -> float | None:
        self._check_open()
        if flags & ~allowed:
            raise OSError(errno.EOPNOTSUPP, f"a coded socket cannot honour the flags {flags & ~allowed:#x}")
        timeout = self._carrier.gettimeout()
        return 0 if flags & DONT_WAIT and timeout is None else timeout  # Python's own timeout comes first

    def _check_open(self) -> None:
        if self._closed:
            raise OSError(errno.EBADF, "the socket is closed")


class _SocketFile(io.RawIOBase):
    def __init__(self, owner: Socket, on_close: Callable[[], None]) -> None:
        self._owner, self._on_close = owner, on_close

    def __del__(self) -> None:
        with suppress(OSError):  # it may be the last to hold a socket whose link has failed
            self.close()

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._owner.fileno()

    def readinto(self, buffer: Buffer) -> int | None:
        try:
            return self._owner.recv_into(buffer)
        except BlockingIOError:
            return None

    def write(self, data: Buffer) -> int | None:
        try:
            return self._owner.send(data)
        except BlockingIOError:
            return None

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._on_close()


def driver_of(sock: Socket) -> BlockingDriver:
    """For a layer above that needs timeouts of its own, and must leave the program's alone."""
    sock._check_open()
    return sock._driver


def wrap_socket(sock: socket.socket, config: ConfigLike = None) -> Socket:
    """Put the codec on a connected stream socket, which now belongs to the result."""
    return Socket(sock, config)
