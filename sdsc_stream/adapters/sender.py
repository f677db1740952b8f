"""The writing half of every blocking adapter.

Wire bytes that a link has not taken stay in a backlog, so a timeout or a short write never tears a
frame. On a live link a timer thread keeps trying the backlog, and sends parity once the writer goes quiet.
An interpreter that is exiting gets no new thread, so there each flush sends its parity at once.

On a bus, a sender that spoke unasked would garble another. So there too each flush sends its parity at once, and
a sender that has written nothing sends no end frame.

The program's threads and the timer take *turns*: only one at a time may use the encoder and the link.
A `timeout` is in seconds, and covers the whole call. None waits for ever, and 0 sends what the link takes at once.
"""

import atexit
import errno
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from ..framing.encoder import Encoder, byte_view
from .live import PARITY_DELAY

if TYPE_CHECKING:
    from typing_extensions import Buffer

_SLICE = 1 << 20  # encoded at a time
_POLL = 0.02  # how often the timer thread looks
SHORTEST_WAIT = 0.1  # for another thread's turn; even a call that may not block gives the timer thread this long

_senders: "set[weakref.ref[Sender]]" = set()  # unlike a WeakSet, this can be copied while other threads add to it


def is_exiting() -> bool:
    """Whether this code runs in an exit handler, or later. A thread that is started then may never run."""
    if sys.is_finalizing():
        return True
    main = threading.main_thread()
    return threading.get_ident() == main.ident and not main.is_alive()


class _Turn:
    """Ends a turn as its `with` block ends. `contextlib.contextmanager` would slow every small message down."""

    __slots__ = ("_end",)

    def __init__(self, end: Callable[[], None]) -> None:
        self._end = end

    def __enter__(self) -> None:
        pass

    def __exit__(self, *details: object) -> None:
        self._end()


class Sender:
    """`send` writes some of its argument to the link, and returns how much.

    `send_within` does the same for calls with a timeout. It raises TimeoutError or BlockingIOError if the link has
    no room within so many seconds. Without it, a timeout bounds only the wait for another thread.

    `timed` says that somebody waits at the other end, so that the timer thread is wanted. A file has no use for it.
    """

    def __init__(
        self,
        encoder: Encoder,
        send: Callable[[memoryview], int],
        *,
        timed: bool,
        send_within: Callable[[memoryview, float], int] | None = None,
    ) -> None:
        self.finished = False
        self._encoder, self._send, self._send_within, self._timed = encoder, send, send_within, timed
        self._on_bus = encoder.config.bus
        self._flush = encoder.protect if self._on_bus else encoder.flush
        self._backlog = memoryview(b"")
        self._sent = 0  # bytes of wire
        self._lock = threading.RLock()
        self._timeout: float | None = None  # of the call that holds the lock
        self._deadline = 0.0
        self._timer: threading.Thread | None = None
        self._stopped = threading.Event()
        self._last_flush = 0.0
        _senders.add(weakref.ref(self, _senders.discard))

    def write(self, data: "Buffer") -> int:
        """Take all the data, and send the full frames."""
        view = byte_view(data)
        self._begin_turn(None)  # files come here for every small write, where `with` would cost too much
        try:
            for at in range(0, len(view), _SLICE):
                self._emit(self._encoder.write(view[at : at + _SLICE]))
        finally:
            self._end_turn()
        return len(view)

    def flush(self, timeout: float | None = None) -> None:
        with self._turn(timeout):
            self._emit_and_watch(b"" if self.finished else self._flush())

    def send_all(self, data: "Buffer", timeout: float | None = None) -> None:
        """Take the data and flush it, as `socket.sendall` does. After an error, only its start may be on its way."""
        view = byte_view(data)
        with self._turn(timeout):
            self._make_way()
            for at in range(0, len(view), _SLICE):
                is_last = at + _SLICE >= len(view)
                wire = self._encoder.write(view[at : at + _SLICE])
                self._emit_and_watch(wire + self._flush() if is_last else wire)

    def offer(self, data: "Buffer", most: int = _SLICE, timeout: float | None = None) -> int:
        """Take some of the data and flush it, or raise and take none, as `socket.send` does."""
        view = byte_view(data)[:most]
        with self._turn(timeout):
            self._make_way()
            with suppress(BlockingIOError, TimeoutError):
                self._emit_and_watch(self._encoder.write(view) + self._flush())
        return len(view)

    def finish(self, timeout: float | None = None) -> None:
        """Send the end frame. After a timeout, another call goes on with it."""
        self._stopped.set()
        with self._turn(timeout):
            stays_silent = self.finished or (self._on_bus and self._timed and self._encoder.is_empty)
            wire = b"" if stays_silent else self._encoder.finish()
            self.finished = True
            self._emit(wire)

    def stop(self) -> None:
        """Send nothing more unasked. Call it before the link closes."""
        self._stopped.set()
        timer = self._timer
        if timer and timer.ident != threading.get_ident() and not sys.is_finalizing():
            timer.join(PARITY_DELAY)

    def before_fork(self) -> None:
        """Nothing is shared with a child process. See `forks` for a sender that does share."""

    def after_fork_in_child(self) -> None:
        """The child has none of its parent's other threads, which may have held these locks."""
        was_stopped = self._stopped.is_set()
        self._lock, self._stopped, self._timer = threading.RLock(), threading.Event(), None
        if was_stopped:
            self._stopped.set()

    def _turn(self, timeout: float | None) -> _Turn:
        """For `with`: the sole right to the encoder and the link."""
        self._begin_turn(timeout)
        return _Turn(self._end_turn)

    def _begin_turn(self, timeout: float | None) -> None:
        deadline = 0.0 if timeout is None else time.monotonic() + timeout
        if not self._lock.acquire(blocking=False):
            patience = -1 if timeout is None else max(timeout, SHORTEST_WAIT)  # to a lock, -1 is for ever
            if sys.is_finalizing():
                patience = 0  # the thread that has the lock will never run again
            if not self._lock.acquire(timeout=patience):
                raise no_room(timeout)
        self._timeout, self._deadline = timeout, deadline

    def _end_turn(self) -> None:
        self._lock.release()

    def _make_way(self) -> None:
        """Send the backlog, before new data is taken."""
        if self.finished:
            raise BrokenPipeError(errno.EPIPE, "the link is shut down for writing")
        self._emit(b"")

    def _emit(self, wire: bytes) -> None:
        """Send the backlog, and then this. If the link has no room, raise, and keep the rest in the backlog."""
        if wire:
            self._backlog = memoryview(b"".join((self._backlog, wire)) if self._backlog else wire)
        while self._backlog:
            if not (count := self._send_some()):
                raise no_room(0)
            self._backlog = self._backlog[count:]
            self._sent += count

    def _send_some(self) -> int:
        if self._timeout is None or self._send_within is None:
            return self._send(self._backlog)
        if self._timeout == 0:
            return self._send_within(self._backlog, 0)
        left = self._deadline - time.monotonic()
        if left <= -SHORTEST_WAIT:  # a short timeout must not fail only because encoding took a moment
            raise no_room(self._timeout)
        return self._send_within(self._backlog, max(left, sys.float_info.epsilon))

    def _emit_and_watch(self, wire: bytes) -> None:
        """Send, and leave the rest and the parity to the timer. If no timer can be started, send the parity now."""
        try:
            self._emit(wire)
        finally:
            self._last_flush = time.monotonic()
            has_more_to_send = self._encoder.unprotected or self._backlog
            lacks_timer = self._timed and has_more_to_send and not (self._timer or self._start_timer())
        if lacks_timer and not self.finished:
            self._emit(self._encoder.protect())

    def _start_timer(self) -> bool:
        if is_exiting():
            return False
        timer = threading.Thread(target=self._protect_when_quiet, name="sdsc-parity", daemon=True)
        try:
            timer.start()
        except RuntimeError:  # there are too many threads, or the main one has ended
            return False
        self._timer = timer
        return True

    def _protect_when_quiet(self) -> None:
        """The timer thread. It ends once the backlog and the parity have gone out, or the link has failed."""
        while not self._stopped.wait(_POLL):
            with suppress(BlockingIOError, TimeoutError), self._turn(0):
                is_quiet = time.monotonic() >= self._last_flush + PARITY_DELAY
                try:
                    if not (self._stopped.is_set() or self.finished):
                        self._emit(self._encoder.protect() if is_quiet else b"")
                        if self._encoder.unprotected:
                            continue
                except (BlockingIOError, TimeoutError):
                    continue
                except (OSError, ValueError):
                    pass  # the backlog stays, so the writer's next call meets the same error
                self._timer = None
                return

    def _retire_timer(self) -> None:
        """At exit: a timer thread that the interpreter froze in its turn would keep the lock for ever."""
        if self._timer:
            self.stop()
            self._timer = None


def no_room(timeout: float | None) -> OSError:
    """What a socket with this timeout raises when it cannot send."""
    return BlockingIOError(errno.EAGAIN, "the link takes no data now") if timeout == 0 else TimeoutError("timed out")


def _tell_all(method: str) -> None:
    for reference in _senders.copy():
        if sender := reference():
            getattr(sender, method)()


atexit.register(_tell_all, "_retire_timer")
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _tell_all("before_fork"), after_in_child=lambda: _tell_all("after_fork_in_child")
    )
