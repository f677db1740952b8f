"""The reading half of the blocking driver.

A reader that finds nothing ready listens to the line in its own thread, so unread data holds the peer back. Where the
line must be heard even while nobody reads, a thread of the driver's does it instead, and readers wait for that.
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


class Listener:
    """`changed` guards the connection, and is notified of each change."""

    def __init__(self, connection: Connection, carrier: Carrier, changed: threading.Condition) -> None:
        self._connection, self._carrier, self._changed = connection, carrier, changed
        self._has_end = not isinstance(carrier, Port)  # on a port, the end of the peer's stream is only silence
        self._turn = threading.Lock()  # for fetching from the carrier
        self._hearings = 0
        self._is_served = False  # by the driver's thread
        self._gathered = bytearray()  # taken from the connection, and not yet read
        self._error: Exception | None = None  # it comes behind that
        self._line_failure: OSError | None = None
        self._readiness: Readiness | None = None

    @property
    def is_ready(self) -> bool:
        """Whether `read` has data to give, or a gap to raise."""
        return bool(self._gathered or self._error) or self._connection.is_ready

    @property
    def has_error_next(self) -> bool:
        """Whether an error lies right behind what has been gathered."""
        return self._error is not None

    def show_on(self, readiness: Readiness) -> None:
        """From now on, keep this descriptor readable whenever a read would not wait."""
        with self._changed:
            self._readiness = readiness
            self.announce()

    def read(self, size: int, timeout: float | None, *, peek: bool = False) -> bytes | None:
        """Up to `size` bytes, b"" at the end, or None after the timeout."""
        return self._keep_trying(lambda: self._take(size, peek), timeout)

    def gather(self, size: int, timeout: float | None) -> int:
        """Decode ahead of `read`, up to so many bytes or to an error, and say how many are there.

        It returns as soon as there are more than before, and at the end of the stream.
        """
        before = len(self._gathered)

        def has_news() -> bool | None:
            is_over = not self._gather_ready(size)
            return True if is_over or len(self._gathered) != before else None

        self._keep_trying(has_news, timeout)
        return len(self._gathered)

    def gather_all(self, size: int) -> bool:
        """Wait for so many bytes, an error or the end. Return False if the end comes before anything else."""
        self._keep_trying(lambda: None if self._gather_ready(size) else True, None)
        return bool(self._gathered or self._error)

    def read_gathered(self, size: int) -> bytes:
        """As `read`, but only from what has been gathered. It gives b"" if that is nothing."""
        return self._keep_trying(lambda: self._take_gathered(size, peek=False), 0) or b""

    def discard(self) -> None:
        """Decode all that has arrived, and drop it. To drop wire would look like damage."""
        gives_up_at = clock.now() + _LONGEST_DISCARD
        while not self._is_served and self.hear(0) and clock.now() < gives_up_at:
            pass
        with self._changed:
            self._connection.discard()
            self._gathered.clear()
            self._error = None
            self.announce()

    def hear(self, timeout: float | None, hearings: int | None = None) -> int:
        """Listen to the line once, and say how much wire came.

        A reader gives the number of `hearings` at which it found nothing. If another has listened since, that one may
        have left what it waits for.
        """
        deadline = clock.deadline_after(timeout)
        if not self._turn.acquire(timeout=-1 if timeout is None else timeout):
            return 0
        try:
            with self._changed:
                if hearings not in (None, self._hearings):
                    return 0
                deadline = clock.earlier(deadline, self._connection.listen_until)
            wire = self._carrier.fetch(clock.left_until(deadline))
            with self._changed:
                if wire is None:
                    self._connection.hear_silence(clock.now())
                elif isinstance(wire, OSError) or not wire:
                    self._line_failure = wire or None
                    self._connection.lose_link(self._line_failure)
                else:
                    self._connection.feed(wire, clock.now())
                self._hearings += 1
                self.announce()
            return len(wire) if isinstance(wire, bytes) else 0
        finally:
            self._turn.release()

    def leave_to_thread(self) -> None:
        """From now on the driver's thread calls `hear`, and readers do not."""
        self._is_served = True

    def announce(self) -> None:
        """With `changed` held: something has happened, so all who wait must look again."""
        self._changed.notify_all()
        if self._readiness:
            is_over = self._connection.has_input_ended if self._has_end else self._failure is not None
            self._readiness.show_readable(self.is_ready or is_over)

    def after_fork_in_child(self, changed: threading.Condition) -> None:
        self._changed, self._turn, self._is_served, self._readiness = changed, threading.Lock(), False, None

    @property
    def _failure(self) -> Exception | None:
        """On a port, this is raised even behind a whole stream: the device is unplugged, or the peer starts again."""
        return self._connection.error or self._line_failure

    def _keep_trying(self, attempt: Callable[[], _Result | None], timeout: float | None) -> _Result | None:
        """Listen until the attempt gives something. Even a timeout of 0 allows for one look at the line."""
        deadline, has_listened = clock.deadline_after(timeout), False
        while True:
            with self._changed:
                try:
                    result = attempt()
                except Exception:
                    self.announce()
                    raise
                if result is not None:
                    self.announce()  # reading makes room, which the peer may need to hear of
                    return result
                if has_listened and clock.has_passed(deadline):
                    return None
                has_listened, is_served, hearings = True, self._is_served, self._hearings
                if is_served:
                    self._changed.wait(clock.left_until(deadline))
            if not is_served:
                self.hear(clock.left_until(deadline), hearings)

    def _take(self, size: int, peek: bool) -> bytes | None:
        if not (self._gathered or self._error or peek):
            return self._next(size)
        is_over = not self._gather_ready(size)
        return self._take_gathered(size, peek) or (b"" if is_over else None)

    def _take_gathered(self, size: int, peek: bool) -> bytes:
        if (error := self._error) and not self._gathered:
            self._error = error if peek else None
            raise error
        data = bytes(self._gathered[:size])
        if not peek:
            del self._gathered[:size]
        return data

    def _gather_ready(self, size: int) -> bool:
        """Return False if waiting could not add to what has been gathered."""
        while len(self._gathered) < size and not self._error:
            try:
                data = self._next(size - len(self._gathered))
            except (DataLossError, OSError) as error:
                self._error = error
            else:
                if not data:
                    return data is None
                self._gathered += data
        return False

    def _next(self, size: int) -> bytes | None:
        data = self._connection.read(size)
        if data != b"" or self._has_end:
            return data
        if error := self._failure:
            raise error.with_traceback(None)
        return None
