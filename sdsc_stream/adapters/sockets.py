"""`wrap_socket`: a connected stream socket that encodes and repairs. One thread may send while another receives."""

import errno
import io
import socket
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..config import ConfigLike, resolve
from ..framing.encoder import Encoder
from ..framing.events import Stats
from .descriptors import is_ready
from .live import LINGER, READ_SIZE, BlockingReceiver
from .sender import Sender

if TYPE_CHECKING:
    from typing_extensions import Buffer

_PASSED_ON = {
    *("family", "type", "proto", "fileno", "getpeername", "getsockname", "getsockopt", "setsockopt"),
    *("timeout", "gettimeout", "settimeout", "getblocking", "setblocking"),
}


class Socket:
    """Behaves as the socket inside does, timeouts included. Everything sent is flushed at once."""

    def __init__(self, inner: socket.socket, config: ConfigLike = None) -> None:
        config = resolve(config)
        self._inner = inner
        self._sender = Sender(Encoder(config, live=True), inner.send, timed=True)
        self._receiver = BlockingReceiver(config)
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
        return self._sender.offer(data)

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
        """SHUT_WR and SHUT_RDWR send the end frame first."""
        if how != socket.SHUT_RD:
            self._sender.finish(self._inner.gettimeout())
        self._inner.shutdown(how)

    def close(self) -> None:
        """Send the end frame and close. If the socket's timeout passes first, close anyway and raise."""
        self._closing = True
        if self._open_files or self._closed:
            return
        try:
            with suppress(ConnectionError):  # a peer that has gone has no use for the end frame
                self._sender.finish(self._inner.gettimeout())
                self._linger()
        except BaseException:
            self.abort()
            raise
        self._release()

    def abort(self) -> None:
        """Close at once with no end frame, so that the peer knows the stream to be incomplete."""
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

    def _linger(self) -> None:
        """Take in the frames that the peer's codec sends unasked. Unread, they would reset the connection."""
        deadline, decoder = time.monotonic() + LINGER, self._receiver.decoder
        with suppress(OSError):
            self._inner.setblocking(False)
            while (left := deadline - time.monotonic()) > 0 and not self._receiver.finished:
                if not (wire := self._fetch(left if decoder.expects_parity else 0)):
                    return
                decoder.feed(wire)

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

    def write(self, data: "Buffer") -> int:
        self._owner.sendall(data)
        return memoryview(data).nbytes

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._owner._open_files -= 1
            if self._owner._closing:
                self._owner.close()


def wrap_socket(sock: socket.socket, config: ConfigLike = None) -> Socket:
    """Put the codec on a connected stream socket, which now belongs to the result."""
    return Socket(sock, config)
