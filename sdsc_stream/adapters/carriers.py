"""Sockets and pipes as the link beneath a `Duplex`. They are made non-blocking, and all waiting happens here."""

import os
import selectors
import socket
import threading
from contextlib import suppress

from .descriptors import Selector

_GULP = 1 << 16  # the most wire to take at once, so that decoding it does not hold up the answers
_NO_SIGNAL = getattr(socket, "MSG_NOSIGNAL", 0)


class _Waiting:
    """Waits that another thread can end: each also watches `_bell`, which a byte sent to `_button` makes readable."""

    def __init__(self) -> None:
        self._bell, self._button = socket.socketpair()

    def interrupt(self) -> None:
        with suppress(OSError):
            self._button.send(b"!")

    def close(self) -> None:
        self._bell.close()
        self._button.close()

    def _is_ready(self, descriptor: int, event: int, wait: float) -> bool:
        if descriptor < 0:
            raise OSError("the socket inside was closed")
        with Selector() as selector:
            selector.register(descriptor, event)
            selector.register(self._bell, selectors.EVENT_READ)
            return any(key.fd == descriptor for key, _ in selector.select(wait))


class SocketCarrier(_Waiting):
    def __init__(self, inner: socket.socket) -> None:
        super().__init__()
        self._inner, self._is_tls = inner, hasattr(inner, "cipher")
        self._lock = threading.Lock()  # TLS cannot read and write at the same moment
        self._not_now: tuple[type[OSError], ...] = (BlockingIOError,)
        if self._is_tls:
            import ssl

            self._not_now += (ssl.SSLWantReadError, ssl.SSLWantWriteError)
        inner.setblocking(False)
        with suppress(OSError):  # it may not be TCP
            inner.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # a delayed poll would stall the window

    def fetch(self, wait: float) -> bytes | None:
        if self._is_ready(self._inner.fileno(), selectors.EVENT_READ, wait):
            with self._lock, suppress(*self._not_now):
                return self._inner.recv(_GULP)
        return None

    def send(self, wire: memoryview, wait: float) -> int:
        with self._lock, suppress(*self._not_now):
            return self._inner.send(wire, 0 if self._is_tls else _NO_SIGNAL)
        self._is_ready(self._inner.fileno(), selectors.EVENT_WRITE, wait)
        return 0

    def close(self) -> None:
        super().close()
        self._inner.close()


class PipeCarrier(_Waiting):
    """Two descriptors, which stay open, and are left as they were found."""

    def __init__(self, source: int, sink: int) -> None:
        super().__init__()
        self._source, self._sink, self._was_blocking = source, sink, os.get_blocking(sink)
        os.set_blocking(sink, False)

    def fetch(self, wait: float) -> bytes | None:
        if self._is_ready(self._source, selectors.EVENT_READ, wait):
            with suppress(BlockingIOError):
                return os.read(self._source, _GULP)
        return None

    def send(self, wire: memoryview, wait: float) -> int:
        with suppress(BlockingIOError):
            return os.write(self._sink, wire)
        self._is_ready(self._sink, selectors.EVENT_WRITE, wait)
        return 0

    def close(self) -> None:
        super().close()
        os.set_blocking(self._sink, self._was_blocking)
