"""`wrap_socket`: a connected stream socket that encodes and repairs. One thread may send while another receives."""

import errno
import io
import selectors
import socket
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..config import ConfigLike, resolve
from ..framing.encoder import Encoder
from ..framing.events import Stats
from .descriptors import is_ready
from .linger import LINGER, LINGER_LIMIT, LINGER_POLL, should_linger
from .live import READ_SIZE, BlockingReceiver
from .sender import Sender

if TYPE_CHECKING:
    from typing_extensions import Buffer

_SMALL_OFFER = 1 << 14  # what a socket that may not block takes at once, and so may be left holding
_LAST_WAIT = 5.0  # for such a socket to send that, and the end frame

_PASSED_ON = {
    *("family", "type", "proto", "fileno", "getpeername", "getsockname", "getsockopt", "setsockopt"),
    *("timeout", "gettimeout", "settimeout", "getblocking", "setblocking"),
}


class Socket:
    """Behaves as the socket inside does, timeouts included. Everything sent is flushed at once."""

    def __init__(self, inner: socket.socket, config: ConfigLike = None) -> None:
        config = resolve(config)
        self._inner = inner
        encoder = Encoder(config, live=True)
        self._sender = Sender(encoder, inner.send, timed=True)
        self._receiver = BlockingReceiver(config)
        self._receiver.decoder.ignore_echo(encoder)
        self._open_files = 0
        self._closing = self._closed = False

    def __getattr__(self, name: str) -> Any:
        if name not in _PASSED_ON:  # anything else might move bytes past the codec
            raise AttributeError(f"a coded socket has no attribute {name!r}")
        return getattr(self._inner, name)

    @property
    def stats(self) -> Stats:
        return self._receiver.decoder.stats

    def pending(self) -> bool:
        """Whether `recv` has something ready, which `select` cannot see."""
        return self._receiver.is_ready

    def send(self, data: "Buffer") -> int:
        self._check_writable()
        return self._sender.offer(data) if self._inner.gettimeout() is None else self._sender.offer(data, _SMALL_OFFER)

    def sendall(self, data: "Buffer") -> None:
        self._check_writable()
        self._sender.write(data)
        self._sender.flush()

    def recv(self, size: int) -> bytes:
        self._check_open()
        if size <= 0:
            return self._inner.recv(size)
        timeout = self._inner.gettimeout()
        data = self._receiver.receive(self._fetch, size, timeout)
        if data is None:
            raise (TimeoutError("timed out") if timeout else BlockingIOError(errno.EAGAIN, "no data has been decoded"))
        return data

    def recv_into(self, buffer: "Buffer", size: int = 0) -> int:
        view = memoryview(buffer).cast("B")
        data = self.recv(min(size or len(view), len(view)))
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
        if how == socket.SHUT_WR:
            self._finish()
        elif how == socket.SHUT_RDWR and is_ready(self._inner.fileno(), 0, selectors.EVENT_WRITE):
            with suppress(OSError):
                self._sender.finish(timeout=0)
        self._receiver.hung_up |= how != socket.SHUT_WR
        self._inner.shutdown(how)

    def close(self) -> None:
        """Send the end frame and close. If the socket's timeout passes first, close anyway and raise."""
        self._closing = True
        if self._open_files or self._closed:
            return
        try:
            with suppress(ConnectionError):  # a peer that has gone has no use for the end frame
                self._finish()
                self._linger()
        except BaseException:
            self.abort()
            raise
        self._release()

    def abort(self) -> None:
        """Close at once with no end frame, so that the peer knows the stream to be incomplete."""
        self._receiver.hung_up = True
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
        self._sender.stop()
        self._inner.close()

    def _finish(self) -> None:
        timeout = self._inner.gettimeout()
        if timeout != 0:
            self._sender.finish(timeout)
            return
        self._inner.settimeout(_LAST_WAIT)
        try:
            self._sender.finish(_LAST_WAIT)
        finally:
            self._inner.settimeout(0)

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

    def _check_writable(self) -> None:
        self._check_open()
        if self._sender.finished:
            raise BrokenPipeError(errno.EPIPE, "the socket is shut down for writing")


class _SocketFile(io.RawIOBase):
    def __init__(self, owner: Socket) -> None:
        self._owner = owner
        owner._open_files += 1

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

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
    return Socket(sock, config)
