"""`wrap_socket`: a connected stream socket that encodes and repairs. One thread may send while another receives.

After a fork, the stream ends when the last process closes it, as the connection does. `forks` has those rules.
With `retransmit`, the class in `duplex_socket` takes over the sending, receiving and closing.
"""

import errno
import io
import selectors
import socket
import sys
import time
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from ..config import Config, ConfigLike, resolve
from ..errors import DataLossError
from ..framing.encoder import Encoder
from ..framing.events import Stats
from .descriptors import is_ready
from .forks import ForkingSender
from .linger import LINGER, LINGER_LIMIT, LINGER_POLL, should_linger
from .live import READ_SIZE, BlockingReceiver
from .sender import no_room

if TYPE_CHECKING:
    from typing_extensions import Buffer

_SMALL_OFFER = 1 << 14  # what a socket that may not block takes at once, and so may be left holding
_LAST_WAIT = 5.0  # for such a socket to send that, and the end frame
_CLOSE_ENOUGH = 0.005  # seconds by which a timeout may be off

_PASSED_ON = {
    *("family", "type", "proto", "getpeername", "getsockname", "getsockopt", "setsockopt"),
    *("timeout", "gettimeout", "settimeout", "getblocking", "setblocking", "get_inheritable", "set_inheritable"),
}


def _flag(name: str) -> int:
    return int(getattr(socket, name, 0))  # 0 where the system lacks it


_DONT_WAIT, _NO_SIGNAL, _PEEK, _WAIT_ALL = map(_flag, ["MSG_DONTWAIT", "MSG_NOSIGNAL", "MSG_PEEK", "MSG_WAITALL"])
SEND_FLAGS = _DONT_WAIT | _NO_SIGNAL | _flag("MSG_MORE")  # the last is only a hint
_RECEIVE_FLAGS = _DONT_WAIT | _NO_SIGNAL | _PEEK | _WAIT_ALL

_NO_TLS = (
    "ssl cannot wrap a coded socket, because it would take the descriptor and bypass the codec; "
    "the socket is still open. For TLS over the codec, use start_tls with sdsc_stream.aio, or SSLContext.wrap_bio"
)


def _send(inner: socket.socket, wire: memoryview, flags: int = 0) -> int:
    """The timer thread sends too, and the program cannot expect SIGPIPE from that."""
    is_tls = hasattr(inner, "cipher")  # which takes no flags
    return inner.send(wire) if is_tls else inner.send(wire, flags | _NO_SIGNAL)


def _send_within(inner: socket.socket, wire: memoryview, seconds: float) -> int:
    own_timeout = inner.gettimeout()
    waits_as_asked = own_timeout is not None and abs(own_timeout - seconds) < _CLOSE_ENOUGH  # as most first sends do
    if not waits_as_asked and inner.fileno() >= 0 and not is_ready(inner.fileno(), seconds, selectors.EVENT_WRITE):
        raise no_room(seconds)
    return _send(inner, wire, _DONT_WAIT)


class Socket:
    """Behaves as the socket inside does, timeouts included. Everything sent is flushed at once."""

    def __init__(self, inner: socket.socket, config: ConfigLike = None) -> None:
        self._inner = inner
        self._gathered = bytearray()  # taken from the receiver for MSG_PEEK or MSG_WAITALL
        self._error: Exception | None = None  # comes after that
        self._open_files = 0
        self._closing = self._closed = False
        self._start(inner, resolve(config))

    def _start(self, inner: socket.socket, config: Config) -> None:
        encoder = Encoder(config, live=True)
        self._sender = ForkingSender(encoder, partial(_send, inner), partial(_send_within, inner), inner.close)
        self._receiver = BlockingReceiver(config)
        self._receiver.decoder.ignore_echo(encoder)

    def __getattr__(self, name: str) -> Any:
        if name not in _PASSED_ON:  # anything else might move bytes past the codec
            raise AttributeError(f"a coded socket has no attribute {name!r}")
        # ssl asks only what any program may ask, and owns the descriptor before it calls anything that could refuse.
        if sys._getframe(1).f_globals.get("__name__") == "ssl":
            raise io.UnsupportedOperation(_NO_TLS)
        return getattr(self._inner, name)

    def __repr__(self) -> str:
        return f"<coded {self._inner!r}>"

    @property
    def stats(self) -> Stats:
        return self._receiver.decoder.stats

    def fileno(self) -> int:
        return -1 if self._closed else self._inner.fileno()

    def pending(self) -> bool:
        """Whether `recv` has something ready, which `select` cannot see."""
        return bool(self._gathered or self._error) or self._receiver.is_ready

    def send(self, data: "Buffer", flags: int = 0) -> int:
        self._check_open()
        timeout = self._timeout_for(flags, SEND_FLAGS)
        return self._sender.offer(data) if timeout is None else self._sender.offer(data, _SMALL_OFFER, timeout)

    def sendall(self, data: "Buffer", flags: int = 0) -> None:
        self._check_open()
        self._sender.send_all(data, self._timeout_for(flags, SEND_FLAGS))

    def recv(self, size: int, flags: int = 0) -> bytes:
        self._check_open()
        timeout = self._timeout_for(flags, _RECEIVE_FLAGS)
        if size <= 0:
            return self._inner.recv(size)
        if not self._gathered:
            if error := self._error:
                self._error = error if flags & _PEEK else None
                raise error
            if not flags & (_PEEK | _WAIT_ALL):
                return self._receive(size, timeout)
        self._gather(size, timeout, wait_for_all=bool(flags & _WAIT_ALL) and timeout is None)
        if not self._gathered and self._error:
            return self.recv(size, flags)  # which raises it
        data = bytes(self._gathered[:size])
        if not flags & _PEEK:
            del self._gathered[:size]
        return data

    def recv_into(self, buffer: "Buffer", nbytes: int = 0, flags: int = 0, *, size: int = 0) -> int:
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
        raw = _SocketFile(self)
        if buffering == 0 and "b" in mode:
            return raw
        size = buffering if buffering and buffering > 0 else io.DEFAULT_BUFFER_SIZE
        file: Any
        if "r" in mode and "w" in mode:
            file = io.BufferedRWPair(_SocketFile(self), raw, size)
        else:
            file = io.BufferedWriter(raw, size) if "w" in mode else io.BufferedReader(raw, size)
        return file if "b" in mode else io.TextIOWrapper(file, **text_options)

    def shutdown(self, how: int) -> None:
        """SHUT_WR sends the end frame first. So does SHUT_RDWR, unless that would block."""
        self._check_open()
        if how == socket.SHUT_WR:
            self._finish()
        elif how == socket.SHUT_RDWR and is_ready(self._inner.fileno(), 0, selectors.EVENT_WRITE):
            with suppress(OSError):
                self._sender.finish(timeout=0)
        if how != socket.SHUT_WR:
            self._receiver.hung_up = True
        self._inner.shutdown(how)

    def close(self) -> None:
        """Send the end frame and close. If the socket's timeout passes first, close anyway and raise."""
        self._closing = True  # the last file from `makefile` comes back here when it closes
        if not (self._open_files or self._closed):
            self._close()

    def _close(self) -> None:
        try:
            with suppress(ConnectionError):  # a peer that has gone has no use for the end frame
                if self._sender.leave_to_others(self._closing_timeout()):
                    self._closed = True
                    return
                self._finish()
                self._linger()
        except BaseException:
            self.abort()
            raise
        self._release()

    def abort(self) -> None:
        """Close at once with no end frame, so that the peer knows the stream to be incomplete."""
        if self._closed:
            return
        self._receiver.hung_up = True
        if not self._sender.is_bystander():
            with suppress(OSError):
                self._inner.shutdown(socket.SHUT_RDWR)  # wakes any thread that is blocked on it
        self._release()

    def __enter__(self) -> "Socket":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is None:
            self.close()
        else:
            self.abort()

    def _release(self) -> None:
        self._closed = True
        self._sender.release()

    def _finish(self) -> None:
        self._sender.finish(self._closing_timeout())

    def _closing_timeout(self) -> float | None:
        timeout = self._inner.gettimeout()
        return _LAST_WAIT if timeout == 0 else timeout

    def _own_timeout(self) -> float | None:
        return self._inner.gettimeout()

    def _timeout_for(self, flags: int, allowed: int) -> float | None:
        if flags & ~allowed:
            raise OSError(errno.EOPNOTSUPP, f"a coded socket cannot honour the flags {flags & ~allowed:#x}")
        timeout = self._own_timeout()
        return 0 if flags & _DONT_WAIT and timeout is None else timeout  # Python's own timeout comes first

    def _decoded(self, size: int, timeout: float | None) -> bytes | None:
        return self._receiver.receive(self._fetch, size, timeout)

    def _receive(self, size: int, timeout: float | None) -> bytes:
        data = self._decoded(size, timeout)
        if data is None:
            raise (TimeoutError("timed out") if timeout else BlockingIOError(errno.EAGAIN, "no data has been decoded"))
        return data

    def _gather(self, size: int, timeout: float | None, wait_for_all: bool) -> None:
        """Collect up to `size` bytes. An error is kept until the bytes before it have been read."""
        while len(self._gathered) < size and not self._error:
            may_wait = wait_for_all or not self._gathered
            try:
                data = self._receive(size - len(self._gathered), timeout if may_wait else 0)
            except (BlockingIOError, TimeoutError):
                if not self._gathered:
                    raise
                return
            except (DataLossError, OSError) as error:
                self._error = error
                return
            if not data:
                return
            self._gathered += data

    def _linger(self) -> None:
        """Take in what has arrived, and what `should_linger` expects. Unread, it would reset the connection."""
        deadline, room = time.monotonic() + LINGER, LINGER_LIMIT
        with suppress(OSError):
            self._receiver.hung_up = True
            self._inner.setblocking(False)
            while time.monotonic() < deadline and room > 0 and not self._receiver.finished:
                waiting = should_linger(self._inner, self._receiver)
                if (wire := self._fetch(LINGER_POLL if waiting else 0)) is not None:
                    self._receiver.hear(wire)
                    room -= len(wire)
                elif not waiting:
                    return

    def _fetch(self, wait: float | None) -> bytes | None:
        if wait is not None and not is_ready(self._inner.fileno(), wait):
            return None
        return self._inner.recv(READ_SIZE)

    def _check_open(self) -> None:
        if self._closed:
            raise OSError(errno.EBADF, "the socket is closed")


class _SocketFile(io.RawIOBase):
    def __init__(self, owner: Socket) -> None:
        self._owner = owner
        owner._open_files += 1

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._owner.fileno()

    def readinto(self, buffer: "Buffer") -> int | None:
        try:
            return self._owner.recv_into(buffer)
        except BlockingIOError:
            return None

    def write(self, data: "Buffer") -> int | None:
        try:
            return self._owner.send(data)
        except BlockingIOError:
            return None

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._owner._open_files -= 1
            if self._owner._closing:
                self._owner.close()


def wrap_socket(sock: socket.socket, config: ConfigLike = None) -> Socket:
    """Put the codec on a connected stream socket, which now belongs to the result."""
    config = resolve(config)
    if config.retransmit:
        from .duplex_socket import DuplexSocket  # which builds on this module

        return DuplexSocket(sock, config)
    return Socket(sock, config)
