"""A descriptor that tells `select` and event loops the state of a port or a socket whose link a thread reads.

The link's own descriptor would not do. Bytes that are decoded but unread, or that a timer releases, do not make it
readable, so a program that waits for them would hang. This is one end of a socket pair, which carries no data. It is
readable while a byte lies in it, and cannot be written to while its buffer is full.
"""

import socket
import threading
from contextlib import suppress

_FILLER = bytes(4096)


class Readiness:
    """`_shown` is the end that the program waits on, and `_hidden` the other."""

    def __init__(self) -> None:
        self._shown, self._hidden = socket.socketpair()
        self._shown.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, len(_FILLER))
        for end in (self._shown, self._hidden):
            end.setblocking(False)
        self._lock = threading.Lock()
        self._readable, self._writable = False, True

    def fileno(self) -> int:
        return self._shown.fileno()

    def show_readable(self, readable: bool) -> None:
        with self._lock, suppress(OSError):
            if readable and not self._readable:
                self._hidden.send(b"!")
            elif self._readable and not readable:
                self._shown.recv(1)
            self._readable = readable

    def show_writable(self, writable: bool) -> None:
        with self._lock, suppress(OSError):  # each loop ends with BlockingIOError
            was_writable, self._writable = self._writable, writable
            while was_writable and not writable:
                self._shown.send(_FILLER)
            while writable and not was_writable and self._hidden.recv(len(_FILLER)):
                pass

    def close(self) -> None:
        self._shown.close()
        self._hidden.close()
