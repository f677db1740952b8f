"""One stream that several processes hold, as a socket is after a fork.

A connection ends when the last process closes it, and so does its stream. Until then any process may send, and goes
on where the one before has stopped. For that they share a `Ledger`, which is made at the first fork.

- The last process to close sends the end frame. It sends none if the latest data came from another process that
  has gone without closing, because that data may be incomplete.
- A process that closes earlier sends only the parity that it owes. If the latest data is its own, it also waits in
  the background, and ends the stream once all the others have gone in silence. Workers that merely inherited the
  socket never close it.

Only one process can receive: what a decoder has read is not passed between them.
"""

import errno
import os
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from ..framing.encoder import Encoder
from .descriptors import is_ready
from .sender import SHORTEST_WAIT, Sender, is_exiting, no_room

_LOCK_POLL = 0.001  # seconds between tries for the ledger's lock, which has no timeout of its own
_WATCH_POLL = 0.05  # between looks at the ledger, while we wait for the other processes to go
_WATCHERS_TIMEOUT = 5.0  # for the end frame, when nobody is left to hear of a failure
_NOBODY = 0  # in place of a process's id


class Entry(NamedTuple):
    """How far the stream has got."""

    offset: int
    sent: int  # bytes of wire
    writer: int  # the process whose data is the latest since the first fork, until it closes
    finished: bool


class Ledger:
    """A nameless file holds the entry, and its lock gives the turn. The system frees that if its holder dies.

    Each process that has the stream open also holds the writing end of a pipe, which so ends with the last of them.
    """

    _LAYOUT = struct.Struct("QQQ?")

    def __init__(self, entry: Entry) -> None:
        import tempfile  # slow to import, and few programs fork

        if hasattr(os, "memfd_create"):
            self._file = open(os.memfd_create("sdsc-ledger"), "r+b", 0)  # noqa: SIM115
        else:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        reading_end, writing_end = os.pipe()
        self._all_gone, self._presence = open(reading_end, "rb", 0), open(writing_end, "wb", 0)  # noqa: SIM115
        self.write(entry)

    def read(self) -> Entry:
        return Entry(*self._LAYOUT.unpack(os.pread(self._file.fileno(), self._LAYOUT.size, 0)))

    def write(self, entry: Entry) -> None:
        os.pwrite(self._file.fileno(), self._LAYOUT.pack(*entry), 0)

    def lock(self, timeout: float | None) -> None:
        import fcntl

        started = time.monotonic()
        while True:
            with suppress(BlockingIOError, PermissionError):
                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            if timeout is not None and time.monotonic() - started > max(timeout, SHORTEST_WAIT):
                raise no_room(timeout)
            time.sleep(_LOCK_POLL)

    def unlock(self) -> None:
        import fcntl

        fcntl.lockf(self._file, fcntl.LOCK_UN)

    def leave(self) -> None:
        self._presence.close()

    def have_all_left(self, wait: float = 0) -> bool:
        return is_ready(self._all_gone.fileno(), wait)

    def close(self) -> None:
        for file in (self._file, self._all_gone, self._presence):
            file.close()

    def __del__(self) -> None:
        with suppress(AttributeError):  # it was never complete
            self.close()


class ForkingSender(Sender):
    """Until a fork, a plain sender. `close_link` closes this process's descriptor."""

    def __init__(
        self,
        encoder: Encoder,
        send: Callable[[memoryview], int],
        send_within: Callable[[memoryview, float], int],
        close_link: Callable[[], None],
    ) -> None:
        self._close_link = close_link
        self._ledger: Ledger | None = None
        self._known: Entry | None = None  # the entry that this process's encoder agrees with
        self._has_sent_since_fork = False  # until then, what the encoder owes is owed by the other copies too
        self._has_written = False  # data of its own, not inherited
        self._has_left = self._is_released = False
        super().__init__(encoder, send, timed=True, send_within=send_within)

    def before_fork(self) -> None:
        if self._is_released or self._has_left:
            return
        if self._ledger is None:
            self._known = Entry(self._encoder.offset, self._sent, _NOBODY, self.finished)
            self._ledger = Ledger(self._known)
            self._has_written = not self._encoder.is_empty

    def after_fork_in_child(self) -> None:
        if not self._lock.acquire(blocking=False):
            self._known = None  # another thread was in its turn, so the encoder may be in any state
        super().after_fork_in_child()
        self._has_sent_since_fork = self._has_written = False
        if self._has_left:
            self.release()

    def is_bystander(self) -> bool:
        """Leave the stream. Say whether others still hold it, and this process has added nothing to it."""
        if self._ledger is None:
            return False
        self._ledger.leave()
        return self._ledger.read().writer != os.getpid() and not self._ledger.have_all_left()

    def leave_to_others(self, timeout: float | None) -> bool:
        """Begin to close. False means that this process must finish and release, as if there had been no fork."""
        if self._ledger is None:
            return False
        self._stopped.set()
        if self._has_sent_since_fork or self._owes_inherited_frames(self._ledger):
            with self._turn(timeout):
                if not self.finished:
                    self._emit(self._encoder.protect())
            self._sign_off(self._ledger, timeout)
        self._has_left = True
        self._ledger.leave()
        is_last = self._ledger.have_all_left()
        entry = self._ledger.read()
        if is_last and (entry.writer == _NOBODY or entry.finished):
            return False
        if not is_last and self._has_the_last_word(entry) and not is_exiting():
            threading.Thread(target=self._end_when_all_have_left, name="sdsc-fork", daemon=True).start()
            return True
        self.release()
        return True

    def release(self) -> None:
        """Stop, and close this process's descriptors."""
        self.stop()
        self._is_released = True
        ledger, self._ledger = self._ledger, None
        if ledger:
            ledger.close()
        self._close_link()

    def _owes_inherited_frames(self, ledger: Ledger) -> bool:
        """Whether parity or a backlog from before the fork is unsent, and no other process has gone on since."""
        return bool(self._encoder.unprotected or self._backlog) and ledger.read() == self._known

    def _sign_off(self, ledger: Ledger, timeout: float | None) -> None:
        """Record that this process's data is complete, so that another may end the stream."""
        with self._turn(timeout):
            if self._known and self._known.writer == os.getpid():
                self._known = self._known._replace(writer=_NOBODY)
                ledger.write(self._known)

    def _has_the_last_word(self, entry: Entry) -> bool:
        """Whether the latest data is this process's own, and no end frame follows it yet."""
        return self._has_written and entry.offset == self._encoder.offset and not entry.finished

    def _end_when_all_have_left(self) -> None:
        with suppress(OSError):
            while self._ledger and self._has_the_last_word(self._ledger.read()):
                if self._ledger.have_all_left(_WATCH_POLL) and self._has_the_last_word(self._ledger.read()):
                    self.finish(_WATCHERS_TIMEOUT)
                    break
        self.release()

    def _begin_turn(self, timeout: float | None) -> None:
        super()._begin_turn(timeout)
        if (ledger := self._ledger) is None:
            return
        try:
            ledger.lock(timeout)
            self._catch_up(ledger.read())
        except ValueError:  # another thread has closed the ledger
            super()._end_turn()
            raise OSError(errno.EBADF, "the socket is closed") from None
        except BaseException:
            super()._end_turn()
            raise

    def _catch_up(self, entry: Entry) -> None:
        """Go on where another process has stopped. Parity for frames that only this one knows is still sent."""
        if entry == self._known:
            return
        if entry.finished or not self._has_sent_since_fork:
            self._backlog = memoryview(b"")
        elif not self.finished:
            self._backlog = memoryview(bytes(self._backlog) + self._encoder.protect())
        if entry.offset != self._encoder.offset:
            self._has_written = False  # another process's data is now the latest
        self._encoder.skip_to(entry.offset)
        self._known, self._sent, self.finished = entry, entry.sent, entry.finished

    def _end_turn(self) -> None:
        try:
            if (ledger := self._ledger) and (known := self._known):
                with suppress(ValueError):  # another thread has closed it
                    self._record(ledger, known)
                    ledger.unlock()
        finally:
            super()._end_turn()

    def _record(self, ledger: Ledger, known: Entry) -> None:
        has_written = self._encoder.offset != known.offset
        entry = Entry(self._encoder.offset, self._sent, os.getpid() if has_written else known.writer, self.finished)
        if entry != known:
            self._known, self._has_sent_since_fork = entry, True
            self._has_written |= has_written
            ledger.write(entry)
