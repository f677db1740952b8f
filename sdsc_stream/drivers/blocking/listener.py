"""The reading half of the blocking driver.

A reader that finds nothing ready listens to the line in its own thread, so unread data holds the peer back. Where the
line must be heard even while nobody reads, a background thread does that instead, and readers wait for it.
"""

import threading
from collections.abc import Callable
from typing import TypeVar

from ...connection.interface import Connection
from ...errors import DataLossError
from .. import clock
from ..carriers.carrier import Carrier, Port
from .readiness import Readiness

_LONGEST_DISCARD = 1.0  # a peer that sends faster than we decode must not keep `discard` for ever

_Result = TypeVar("_Result")


class Guard(threading.Condition):
    """Guards a connection. Use `with guard.lock`: a signal's exception inside `with guard` can leave it locked."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        super().__init__(self.lock)


class Listener:
    def __init__(self, connection: Connection, carrier: Carrier, guard: Guard) -> None:
        self.received = 0  # bytes of wire
        self._connection, self._carrier, self._guard = connection, carrier, guard
        self._has_end = not isinstance(carrier, Port)  # on a port, the end of the peer's stream is only silence
        self._turn = threading.RLock()  # for fetching from the carrier
        self._generation = 0  # counts the fetches
        self._has_thread = False
        self._gathered = bytearray()  # taken from the connection, and not yet read
        self._error: Exception | None = None  # it comes behind that
        self._line_failure: OSError | None = None
        self._readiness: Readiness | None = None

    @property
    def is_ready(self) -> bool:
        """Whether `read` has data to give, or a gap to raise."""
        return bool(self._gathered or self._error) or self._connection.is_ready

    @property
    def gathered(self) -> int:
        return len(self._gathered)

    @property
    def has_error_next(self) -> bool:
        """Whether an error lies right behind what has been gathered."""
        return self._error is not None

    def show_on(self, readiness: Readiness) -> None:
        """From now on, keep this descriptor readable whenever a read would not wait."""
        self._readiness = readiness
        self._show()

    def read(self, size: int, timeout: float | None, peek: bool = False) -> bytes | None:
        """Up to `size` bytes, b"" at the end, or None after the timeout."""
        return self._listen_until(self._take, timeout, size, peek)

    def gather(self, size: int, timeout: float | None) -> bool:
        """Decode ahead of `read`, up to so many bytes, an error or the end. Wait for more, and say if any came."""
        before = len(self._gathered)

        def has_news() -> bool | None:
            return True if not self._gather_ready(size) or len(self._gathered) > before else None

        self._listen_until(has_news, timeout)
        return len(self._gathered) > before

    def discard(self) -> None:
        """Decode all that has arrived, and drop it. To drop wire would look like damage."""
        gives_up_at = clock.now() + _LONGEST_DISCARD
        while not self._has_thread and self.hear(clock.now()) and clock.now() < gives_up_at:
            pass
        with self._guard.lock:
            self._connection.discard()
            self._gathered.clear()
            self._error = None
            self.announce()

    def hear(self, deadline: float | None, generation: int | None = None) -> int:
        """Listen to the line once, and say how much wire came.

        A reader gives the generation in which it found nothing. If another reader has fetched since, that may have
        brought what this one waits for, and so it does not listen.
        """
        connection = self._connection
        try:  # the lock is taken in here, so that a signal's exception cannot leave it taken
            has_turn = self._turn.acquire(timeout=-1 if deadline is None else max(deadline - clock.now(), 0))
            with self._guard.lock:
                if not has_turn or generation not in (None, self._generation):
                    return 0
                deadline = clock.earlier(deadline, connection.listen_until)
            wire = self._carrier.fetch(clock.left_until(deadline))
            with self._guard.lock:
                self._generation += 1
                if wire is None:
                    connection.hear_silence(clock.now())
                elif wire and isinstance(wire, bytes):
                    self.received += len(wire)
                    connection.feed(wire, clock.now())
                else:
                    self._line_failure = wire or None
                    connection.lose_link(self._line_failure)
                self.announce()
            return len(wire) if isinstance(wire, bytes) else 0
        finally:
            try:  # noqa: SIM105 (`suppress` would let a signal in before the release)
                self._turn.release()
            except RuntimeError:  # it was not taken
                pass

    def leave_to_thread(self) -> None:
        """From now on a background thread calls `hear`, and readers do not."""
        self._has_thread = True

    def announce(self) -> None:
        """With the guard held: something has happened, so all who wait must look again."""
        if self._has_thread:
            self._guard.notify_all()
            self._show()

    def after_fork_in_child(self, guard: Guard) -> None:
        self._guard, self._turn, self._has_thread, self._readiness = guard, threading.RLock(), False, None

    @property
    def _failure(self) -> Exception | None:
        """On a port, this is raised even behind a whole stream: the device is unplugged, or the peer starts again."""
        return self._connection.error or self._line_failure

    def _show(self) -> None:
        if self._readiness:
            is_over = self._connection.has_input_ended if self._has_end else self._failure is not None
            self._readiness.show_readable(self.is_ready or is_over)

    def _listen_until(
        self, attempt: Callable[..., _Result | None], timeout: float | None, *arguments: object
    ) -> _Result | None:
        """Until the attempt gives something. Even a timeout of 0 allows for one look at the line."""
        deadline, generation = None, None
        while True:
            with self._guard.lock:
                try:
                    result = attempt(*arguments)
                finally:
                    if self._readiness:
                        self._show()
                if result is not None or clock.has_passed(deadline):
                    return result
                if generation is None:
                    deadline = clock.deadline_after(timeout)
                generation = self._generation
                if self._has_thread:
                    self._guard.wait(clock.left_until(deadline))
                    continue
            self.hear(deadline, generation)

    def _take(self, size: int, peek: bool) -> bytes | None:
        if not (self._gathered or self._error or peek):
            return self._next(size)
        may_grow = len(self._gathered) < size and self._gather_ready(size)
        if data := bytes(self._gathered[:size]):
            del self._gathered[: 0 if peek else size]
            return data
        if error := self._error:
            self._error = error if peek else None
            raise error
        return None if may_grow else b""

    def _gather_ready(self, size: int) -> bool:
        """Return False if waiting could not add to what has been gathered."""
        while len(self._gathered) < size and not self._error:
            try:
                data = self._next(size - len(self._gathered))
            except (DataLossError, OSError) as error:
                if not (isinstance(error, DataLossError) or error is self._failure):
                    raise  # a signal handler's
                self._error = error
            else:
                if not data:
                    return data is None
                self._gathered += data
        return False

    def _next(self, size: int) -> bytes | None:
        data = self._connection.read(size)
        if data and self._has_thread:
            self._guard.notify_all()  # there is room again, which the peer may need to hear of
        if data != b"" or self._has_end:
            return data
        if error := self._failure:
            raise error.with_traceback(None)
        return None
