"""A stream socket as a line, with or without TLS. The socket keeps its own timeout, which is the program's."""

import errno
import os
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from .. import clock
from .carrier import Carrier

_RENEGOTIATION_PAUSE = 0.002  # seconds between tries, while TLS cannot write until it has read
_TIMEVAL = struct.Struct("ll")


def flag(name: str) -> int:
    return int(getattr(socket, name, 0))  # 0 where the system lacks it


DONT_WAIT, NO_SIGNAL = flag("MSG_DONTWAIT"), flag("MSG_NOSIGNAL")


class SocketCarrier(Carrier):
    sock: socket.socket

    def __init__(self, sock: socket.socket) -> None:
        self.sock = sock

    def gettimeout(self) -> float | None:
        return self.sock.gettimeout()

    def settimeout(self, seconds: float | None) -> None:
        self.sock.settimeout(seconds)

    def send(self, wire: memoryview) -> int:
        if self.sock.gettimeout() and not self.has_room(0):  # Python would wait out that timeout, whatever the flags
            return 0
        try:
            return self.sock.send(wire, DONT_WAIT | NO_SIGNAL)  # a program cannot expect SIGPIPE from our threads
        except BlockingIOError:
            return 0

    def has_room(self, timeout: float | None) -> bool:
        if self._wait_for(self.sock.fileno(), 0, writing=True):
            return True
        limit = self._systems_send_timeout() if timeout is None and not self._wake_up else None
        has_room = timeout != 0 and self._wait_for(self.sock.fileno(), limit or timeout, writing=True)
        if limit and not has_room:
            raise BlockingIOError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        return has_room

    def shutdown(self, how: int) -> None:
        self.sock.shutdown(how)

    def prepare_for_threads(self) -> None:
        super().prepare_for_threads()
        with suppress(OSError):  # it may not be TCP
            self.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # a delayed poll would stall the window

    def close(self) -> None:
        super().close()
        self.sock.close()

    def _receive(self, timeout: float | None) -> bytes | None:
        if timeout is None and self.sock.gettimeout() is None:
            return self.sock.recv(self._read_size)  # one system call, which also honours SO_RCVTIMEO
        try:
            return self.sock.recv(self._read_size, DONT_WAIT) if self._wait_for(self.sock.fileno(), timeout) else None
        except BlockingIOError:
            return None

    def _systems_send_timeout(self) -> float | None:
        """SO_SNDTIMEO, which only a blocking send would honour. That would lose its count to a signal's exception."""
        option = self.sock.getsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, _TIMEVAL.size)
        seconds, microseconds = _TIMEVAL.unpack(option) if len(option) == _TIMEVAL.size else (0, 0)
        return seconds + microseconds / 1e6 or None


class FlaglessSocketCarrier(SocketCarrier):
    """For a socket that does not take MSG_DONTWAIT. It is made non-blocking for the length of each call."""

    def __init__(self, sock: socket.socket) -> None:
        super().__init__(sock)
        self._lock = threading.RLock()  # TLS also needs this, as it cannot read and write at the same moment

    def gettimeout(self) -> float | None:
        with self._lock:
            return super().gettimeout()

    def settimeout(self, seconds: float | None) -> None:
        with self._lock:
            super().settimeout(seconds)

    def after_fork_in_child(self) -> None:
        self._lock = threading.RLock()

    def send(self, wire: memoryview) -> int:
        return int(self._at_once(self.sock.send, wire) or 0)

    def _receive(self, timeout: float | None) -> bytes | None:
        wire: bytes | None = self._at_once(self.sock.recv, self._read_size)  # TLS may hold what the descriptor had
        if wire is None and self._wait_for(self.sock.fileno(), timeout):
            wire = self._at_once(self.sock.recv, self._read_size)
        return wire

    def _at_once(self, call: Callable[[Any], Any], argument: object) -> Any:
        """The call's result, or None if it would wait."""
        with self._lock:
            timeout = self.sock.gettimeout()
            try:
                self.sock.setblocking(False)
                return call(argument)
            except BlockingIOError:
                return None
            finally:
                with suppress(OSError):  # another thread has closed it
                    self.sock.settimeout(timeout)


class TlsCarrier(FlaglessSocketCarrier):
    """TLS beneath the codec. After a send that took nothing, it needs the same bytes again, which the driver keeps."""

    def shutdown(self, how: int) -> None:
        """TLS cannot half-close, so the end frame alone does that."""
        if how != socket.SHUT_WR:
            socket.socket.shutdown(self.sock, how)  # SSLSocket's own would take TLS off, and go on in the clear

    def _at_once(self, call: Callable[[Any], Any], argument: object) -> Any:
        import ssl

        is_sending = isinstance(argument, memoryview)
        try:
            return super()._at_once(call, argument)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError) as error:
            if is_sending and isinstance(error, ssl.SSLWantReadError):
                clock.sleep(_RENEGOTIATION_PAUSE)  # the descriptor has room, so `has_room` would not wait
            return None
        except (ssl.SSLEOFError, ssl.SSLZeroReturnError) as error:
            if is_sending:
                raise BrokenPipeError(errno.EPIPE, "the peer has closed the TLS connection") from error
            raise


def socket_carrier(sock: socket.socket) -> SocketCarrier:
    if hasattr(sock, "cipher"):  # an SSLSocket; importing ssl to ask would be slow
        return TlsCarrier(sock)
    return SocketCarrier(sock) if DONT_WAIT else FlaglessSocketCarrier(sock)
