"""What the blocking driver needs from a line.

A signal handler can raise any exception inside a wait, a TimeoutError or another OSError included, and it must reach
the program. So a carrier never tells of a timeout by an exception, and catches errors only around calls that do not
wait.
"""

import selectors
import socket
from abc import ABC, abstractmethod
from contextlib import suppress

from ..descriptors import READ_SIZE, Selector

SMALL_GULP = 1 << 16  # bytes of wire; decoding more at once would hold up acknowledgements, or overrun a timeout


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
    _gulp = READ_SIZE  # the most to fetch at once
    _bell: tuple[socket.socket, socket.socket] | None = None  # a byte that is sent to the second wakes every wait

    @abstractmethod
    def fetch(self, timeout: float | None) -> bytes | OSError | None:
        """What arrives first, b"" at the line's end, or the error that broke it. It may return None early."""

    def shutdown(self, how: int) -> None:
        """As `socket.shutdown`, on a line that can."""

    def prepare_for_threads(self) -> None:
        """Threads of the driver will serve the line from now on, until `interrupt`."""
        self._bell, self._gulp = socket.socketpair(), SMALL_GULP

    def interrupt(self) -> None:
        """Cut all waits short, for good."""
        if self._bell:
            with suppress(OSError):
                self._bell[1].send(b"!")

    def after_fork_in_child(self) -> None:
        """Replace any lock, which one of the parent's other threads may have held."""

    def close(self) -> None:
        for end in self._bell or ():
            end.close()

    def _wait_for(self, descriptor: int, event: int, timeout: float | None) -> bool:
        if descriptor < 0:
            return True  # it is closed, as the next call will say
        with Selector() as selector:
            selector.register(descriptor, event)
            if self._bell and (bell := self._bell[0].fileno()) >= 0:
                selector.register(bell, selectors.EVENT_READ)
            return any(key.fd == descriptor for key, _ in selector.select(timeout))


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
