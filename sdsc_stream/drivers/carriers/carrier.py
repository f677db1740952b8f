"""What the blocking driver needs from a line.

A signal handler can raise any exception inside any call, a TimeoutError or another OSError included, and it must reach
the program. So a carrier never tells of a timeout by an exception, and takes an OSError for the line's failure only
if the system has given it an `errno`.
"""

import socket
from abc import ABC, abstractmethod
from contextlib import suppress

from ..descriptors import READ_SIZE, is_ready

SMALL_READ = 1 << 16  # bytes of wire; decoding more at once would hold up acknowledgements, or overrun a timeout


class Outlet(ABC):
    """The sending half of a line. A file has only this."""

    # What `send` raises if it has given up without saying how far it got, though the line may still work.
    timeouts: tuple[type[Exception], ...] = ()

    @abstractmethod
    def send(self, wire: memoryview) -> int:
        """How many bytes the line has taken, which may be none. It waits only if the line offers no other way."""

    def has_room(self, timeout: float | None) -> bool:
        """Wait until `send` would take something. It may return False early."""
        return True

    def close(self) -> None:  # noqa: B027
        """By default, that is left to the owner."""


class Carrier(Outlet):
    """One thread may fetch while another sends."""

    sock: socket.socket | None = None  # if the line is a socket
    _read_size = READ_SIZE
    _wake_up: tuple[socket.socket, socket.socket] | None = None  # a byte that is sent to the second ends every wait

    def fetch(self, timeout: float | None) -> bytes | OSError | None:
        """What arrives first, b"" at the line's end, or the error that broke it. It may return None early."""
        try:
            return self._receive(timeout)
        except OSError as error:
            if error.errno is None or isinstance(error, BlockingIOError):  # the second: the program set SO_RCVTIMEO
                raise
            return error

    def limit_reads(self, size: int) -> None:
        """Let `fetch` take at most so much from a socket or a pipe, and leave the rest to whoever reads next."""
        self._read_size = min(size, READ_SIZE)

    def shutdown(self, how: int) -> None:
        """As `socket.shutdown`, on a line that can."""

    def prepare_for_threads(self) -> None:
        """Background threads will use the line from now on, until `interrupt`."""
        self._wake_up, self._read_size = socket.socketpair(), SMALL_READ

    def interrupt(self) -> None:
        """Cut all waits short, for good."""
        if self._wake_up:
            with suppress(OSError):
                self._wake_up[1].send(b"!")

    def after_fork_in_child(self) -> None:
        """Replace any lock, which one of the parent's other threads may have held."""

    def close(self) -> None:
        for end in self._wake_up or ():
            end.close()

    @abstractmethod
    def _receive(self, timeout: float | None) -> bytes | None:
        """As `fetch`, but a failure is raised."""

    def _wait_for(self, descriptor: int, timeout: float | None, *, writing: bool = False) -> bool:
        if descriptor < 0:
            return True  # it is closed, as the next call will say
        return is_ready(descriptor, timeout, writing, self._wake_up[0].fileno() if self._wake_up else -1)


class Port(Carrier):
    """A serial port. It has no end of file, and flow control may stall it for good."""

    errors: tuple[type[Exception], ...]  # what it raises when it has failed

    @property
    @abstractmethod
    def out_waiting(self) -> int:
        """As pyserial's."""

    @property
    @abstractmethod
    def queued(self) -> int:
        """The bytes in the system's output queue, which closing would wait for. 0 if that is not known."""

    @abstractmethod
    def drop_queued(self) -> None: ...

    @abstractmethod
    def limit_writes(self, seconds: float) -> None:
        """If `send` waits by itself, let it give up after so long."""
