"""Drives an `Endpoint` with threads, for every blocking adapter that has `retransmit`.

Two threads run whether or not the program reads or writes. The *listener* passes on all that arrives, and notices
a dead link. The *speaker* sends, and asks for more wire only once the link has taken the last. The listener never
waits for the speaker or the program, so two ends that are both full still hear each other.

Both threads end with the link. They do not survive a fork, so only the process that made a `Duplex` can use it.
If the program drops one without closing it, or exits, what it has written is still delivered.

A `timeout` is in seconds. None waits for ever, and 0 not at all.
"""

import atexit
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Protocol

from ..config import Config
from ..connection.arq.endpoint import Endpoint
from ..errors import LinkError
from ..framing.encoder import byte_view
from .readiness import Readiness

if TYPE_CHECKING:
    from typing_extensions import Buffer

_LOOK = 0.25  # the longest wait on the link without a look at the clock
_LAST_WORDS_WAIT = 0.5  # for the link to take the frames that say that it is over
_JOIN_WAIT = 2.0  # for a thread that is stuck in a port's driver

_FORKED = "a link with retransmit works only in the process that opened it: open or wrap it after the fork"

_running: "set[Duplex]" = set()


class Carrier(Protocol):
    """The link beneath. One thread fetches while another sends, and either may raise OSError."""

    def fetch(self, wait: float) -> bytes | None:
        """What arrives first; b"" at the link's end; None if nothing has come within the wait, or a part of it."""

    def send(self, wire: memoryview, wait: float) -> int:
        """How many bytes the link has taken, which may be none."""

    def interrupt(self) -> None:
        """Cut those waits short, for good."""

    def close(self) -> None: ...


class Duplex:
    """One end of a link. It closes the carrier when it is done.

    `owner` is the socket or port that the program holds. If that is dropped without being closed, `ends_when_dropped`
    says whether its stream counts as complete.
    """

    def __init__(self, config: Config, carrier: Carrier, owner: object, *, ends_when_dropped: bool = False) -> None:
        self._carrier, self._ends_when_dropped = carrier, ends_when_dropped
        self._end, self._link_timeout = Endpoint(config, time.monotonic()), config.link_timeout
        self.stats = self._end.stats
        self._process = os.getpid()
        self._changed = threading.Condition()  # guards the endpoint
        self._readiness: Readiness | None = None
        self._send_failure: OSError | None = None
        self._is_writing = self._has_hung_up = self._is_dropped = self._is_stopped = self._is_released = False
        self._owner_holds_input = False
        self._threads: list[threading.Thread] = []
        try:
            for job, name in ((self._listen, "sdsc-listener"), (self._speak, "sdsc-speaker")):
                thread = threading.Thread(target=job, name=name, daemon=True)
                thread.start()
                self._threads.append(thread)
        except RuntimeError as error:  # there are too many threads, or the interpreter is exiting
            self.release()
            raise LinkError(f"retransmit needs threads of its own: {error}") from None
        _running.add(self)
        weakref.finalize(owner, self._note_dropped).atexit = False

    # The program's side

    @property
    def error(self) -> LinkError | None:
        return self._end.error

    @property
    def unacknowledged(self) -> int:
        return self._end.unacknowledged

    @property
    def has_peer_closed(self) -> bool:
        return self._end.has_peer_closed

    @property
    def was_in_use(self) -> bool:
        """Whether there is a peer to tell that we close, or data to deliver."""
        return self._end.has_heard_peer or self._end.unacknowledged > 0

    @property
    def is_readable(self) -> bool:
        """Whether `read` would not wait."""
        return bool(self._end.unread or self._end.at_eof or self._has_hung_up or self._is_over)

    @property
    def is_writable(self) -> bool:
        return bool(self._end.room or self._end.write_error or self._is_stopped)

    def fileno(self) -> int:
        """A descriptor for `select`. The link's own would not do, since the listener keeps it empty."""
        with self._turn():
            self._readiness = self._readiness or Readiness()
            return self._readiness.fileno()

    def show_held(self, is_holding: bool) -> None:
        """Say whether the owner holds something that it has read, for which `fileno` must stay readable."""
        with self._turn():
            self._owner_holds_input = is_holding

    def wait_until_readable(self, timeout: float) -> None:
        with self._turn():
            self._changed.wait_for(lambda: self.is_readable, timeout)

    def read(self, size: int, timeout: float | None) -> bytes | None:
        """Up to `size` bytes; b"" at the end; None after the timeout."""
        with self._turn():
            self._changed.wait_for(lambda: self.is_readable, timeout)
            if self._end.unread:
                return self._end.read(size)
            if self._end.at_eof or self._has_hung_up:
                return b""
            if self._is_over:
                raise self._failure()
            return None

    def write(self, data: "Buffer", timeout: float | None, *, is_any_enough: bool = False) -> int:
        """Take as much as there is room for within the timeout, flush it, and say how much that was."""
        view, taken = byte_view(data), 0
        deadline = None if timeout is None else time.monotonic() + timeout
        with self._turn():
            if not self._changed.wait_for(lambda: not self._is_writing, timeout):
                return 0
            self._is_writing = True  # so that the messages of two threads do not mix
            try:
                while self._changed.wait_for(lambda: self.is_writable, _left_until(deadline)):
                    piece = view[taken : taken + self._end.room]
                    self._end.write(piece)
                    if self._is_stopped:
                        raise self._failure()
                    taken += len(piece)
                    if taken == len(view) or is_any_enough:
                        break
                    self._announce()
            finally:
                self._is_writing = False
                self._end.flush()
        return taken

    def drain(self, patience: float | None = None) -> None:
        """Wait until the peer has all that was written, or until it has taken nothing for `patience`."""
        with self._turn():
            self._wait_while_moving(lambda: not self._end.unacknowledged or self._has_peer_left(), patience)
            self._check_delivered()

    def wait_until_peer_leaves(self) -> None:
        """Wait until the peer takes no more data, or the link is over for another reason."""
        with self._turn():
            self._changed.wait_for(self._has_peer_left)

    def finish(self) -> None:
        """End our stream. The link stays, for the peer's stream and for acknowledgements."""
        with self._turn():
            self._end.finish()

    def hang_up(self, *, both_ways: bool = False) -> None:
        """From now on, reading does not wait."""
        with self._turn():
            self._has_hung_up = True
            if both_ways:
                self._end.close()

    def close(self, patience: float | None = None) -> None:
        """End our stream, stay for as long as either end needs the link, and release it.

        It raises unless the peer has all the data. It gives up if the peer takes nothing for `patience`.
        """
        try:
            if self._has_threads and not self._is_released:
                with self._turn():
                    self._end.close()
                    self._announce()
                    self._wait_while_moving(lambda: self._is_stopped, patience)
                    self._check_delivered()
        except BaseException:
            self.abort()
            raise
        self.release()

    def abort(self) -> None:
        """Tell the peer that the stream is incomplete, if the link takes that at once, and release it."""
        try:
            if self._has_threads:
                with self._turn():
                    self._end.abort()
                    self._announce()
                    self._changed.wait_for(lambda: self._is_stopped, _LAST_WORDS_WAIT)
        finally:
            self.release()

    def release(self) -> None:
        """Stop without a word, and close the carrier."""
        if self._is_released:
            return
        self._is_released = True
        if self._has_threads:
            self._stop()
            for thread in self._threads:
                if thread is not threading.current_thread():
                    thread.join(_JOIN_WAIT)
        _running.discard(self)
        if self._readiness:
            self._readiness.close()
        self._carrier.close()

    def wind_up(self) -> None:
        """What becomes of a link that the program has not closed. Nobody is left to hear of a failure."""
        with suppress(OSError):
            if self._ends_when_dropped:
                self.close(self._link_timeout if self.was_in_use else 0)
            else:
                self.drain(self._link_timeout)
        self.abort()

    # States and waiting

    @property
    def _has_threads(self) -> bool:
        return os.getpid() == self._process and not sys.is_finalizing()

    @property
    def _is_over(self) -> bool:
        return bool(self._end.error) or self._is_stopped

    def _has_peer_left(self) -> bool:
        return bool(self._end.write_error) or self._is_stopped

    def _failure(self) -> LinkError:
        return (self._end.write_error or LinkError("the link is closed")).with_traceback(None)

    def _check_delivered(self) -> None:
        if count := self._end.unacknowledged:
            if self._has_peer_left():
                raise self._failure()
            raise TimeoutError(f"timed out, and the peer has not acknowledged the last {count} bytes")

    def _wait_while_moving(self, is_there: Callable[[], bool], patience: float | None) -> None:
        """Wait until `is_there()`, or until the peer has acknowledged nothing more for `patience` seconds."""
        while not is_there():
            before = self._end.unacknowledged
            if not self._changed.wait_for(lambda: is_there() or self._end.unacknowledged < before, patience):  # noqa: B023
                return

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """The sole right to the endpoint. Afterwards, all who wait look again."""
        if not self._has_threads:
            raise LinkError("the interpreter is shutting down" if sys.is_finalizing() else _FORKED)
        with self._changed:
            try:
                yield
            finally:
                self._announce()

    def _announce(self) -> None:
        self._changed.notify_all()
        if self._readiness:
            self._readiness.show_readable(self.is_readable or self._owner_holds_input)
            self._readiness.show_writable(self.is_writable)

    def _note_dropped(self) -> None:
        """The collector may run in any thread, even one that is inside the endpoint. So the listener does the rest."""
        self._is_dropped = True
        if self._is_stopped:
            self.release()

    def _stop(self) -> None:
        with self._changed:
            if not self._is_stopped:
                self._is_stopped = True
                self._carrier.interrupt()
                self._announce()

    # The threads

    def _listen(self) -> None:
        over_at, is_winding_up = None, False
        try:
            while not self._is_stopped and self._hear():
                if self._end.error or self._end.is_done:
                    over_at = over_at or time.monotonic()
                    if time.monotonic() > over_at + _LAST_WORDS_WAIT:
                        break
                if self._is_dropped and not is_winding_up:
                    is_winding_up = True
                    with suppress(RuntimeError):  # the interpreter is exiting, and sees to it
                        threading.Thread(target=self.wind_up, name="sdsc-closer", daemon=True).start()
        finally:
            self._stop()
            if self._is_dropped and not is_winding_up:
                self.release()

    def _hear(self) -> bool:
        """Listen once, and say whether the link is still there."""
        failure = self._send_failure  # it counts only once all that arrived before it has been heard
        try:
            wire = self._carrier.fetch(0 if failure else _LOOK)
        except OSError as error:
            wire, failure = b"", error
        is_lost = wire == b"" or (wire is None and failure is not None)
        with self._changed:
            if self._is_stopped:
                return False
            if wire:
                self._end.feed(wire, time.monotonic())
            elif is_lost:
                self._end.lose_link(f"the link failed ({failure})" if failure else "the link closed")
            self._end.check_time(time.monotonic())
            if wire or self._end.error:
                self._announce()
        return not is_lost

    def _speak(self) -> None:
        try:
            while wire := memoryview(self._next_wire()):
                while wire and not self._is_stopped:
                    wire = wire[self._carrier.send(wire, _LOOK) :]
        except OSError as error:
            self._send_failure = error
        finally:
            if not self._send_failure:
                self._stop()

    def _next_wire(self) -> bytes:
        """Wait until there is something to send. There is nothing once the link is over."""
        with self._changed:
            while not (self._is_stopped or self._end.is_done):
                if wire := self._end.outgoing(time.monotonic()):
                    self._announce()
                    return wire
                self._changed.wait(_left_until(self._end.deadline))
        return b""


def _left_until(deadline: float | None) -> float | None:
    return None if deadline is None else max(deadline - time.monotonic(), 0)


@atexit.register
def _wind_up_all() -> None:
    for duplex in _running.copy():
        duplex.wind_up()
