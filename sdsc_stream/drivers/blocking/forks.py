"""One stream that several processes hold, as a socket is after a fork.

A connection ends when the last process closes it, and so does its stream. Until then any process may send, and goes
on where the one before has stopped. For that they share a `Ledger`, which is made at the first fork.

- The last process to close sends the end frame. It sends none if the latest data came from another process that
  has gone without closing, because that data may be incomplete.
- A process that closes earlier sends only the parity that it owes. If the latest data is its own, it also waits in
  the background, and ends the stream once all the others have gone in silence. Workers that merely inherited the
  socket never close it.

With `line_rate`, a frame goes out piece by piece. Its process keeps the turn until the last piece has gone.

Only one process can receive: what a decoder has read is not passed between them.
"""

import os
import struct
import threading
from contextlib import suppress
from typing import NamedTuple

from ...connection.plain import PlainOutput
from .. import clock
from ..carriers.carrier import Outlet
from ..descriptors import is_ready
from ..linger import CLOSE_PATIENCE
from .exits import is_exiting
from .sender import SHORTEST_WAIT, Sender, no_room

_LOCK_POLL = 0.001  # seconds between tries for the ledger's lock, which has no timeout of its own
_WATCH_POLL = 0.05  # between looks at the ledger, while we wait for the other processes to go
_NOBODY = 0  # in place of a process's id


class Entry(NamedTuple):
    """How far the stream has got."""

    offset: int
    sent: int  # bytes of wire
    writer: int  # the process whose data is the latest since the first fork, until it closes
    finished: bool
    line_busy_until: float  # so that all the processes together keep to `line_rate`


class Ledger:
    """A nameless file holds the entry, and its lock gives the turn. The system frees that if its holder dies.

    Each process that has the stream open also holds the writing end of a pipe, which so ends with the last of them.
    """

    _LAYOUT = struct.Struct("QQQ?d")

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

    def lock(self, timeout: float | None) -> bool:
        import fcntl

        deadline = clock.deadline_after(None if timeout is None else max(timeout, SHORTEST_WAIT))
        while True:
            with suppress(BlockingIOError, PermissionError):
                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
            if clock.has_passed(deadline):
                return False
            clock.sleep(_LOCK_POLL)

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
    """Until a fork, a plain sender. From then on, each turn also locks the ledger, reads it, and updates it."""

    _output: PlainOutput

    def __init__(self, output: PlainOutput, outlet: Outlet) -> None:
        self._encoder = output.encoder
        self._ledger: Ledger | None = None
        self._ledger_holder: int | None = None  # the thread that has locked it
        self._known: Entry | None = None  # the entry that this process's encoder agrees with
        self._has_sent_since_fork = False  # until then, what the encoder owes is owed by the other copies too
        self._has_written = False  # data of its own, not inherited
        self._has_left = self._is_released = False
        super().__init__(output, outlet)

    def before_fork(self) -> None:
        if self._ledger is None and not (self._is_released or self._has_left):
            self._known = self._entry(_NOBODY)
            self._ledger = Ledger(self._known)
            self._has_written = not self._encoder.is_empty
            if self._output.held_back:
                with suppress(OSError):
                    self._write(None, 0, None)  # this takes the ledger's turn before the child can

    def after_fork_in_child(self) -> None:
        if not self._turn.acquire(blocking=False):
            self._known = None  # another thread was in its turn, so the encoder may be in any state
        super().after_fork_in_child()
        self._output.drop_held_back()
        self._ledger_holder, self._has_sent_since_fork, self._has_written = None, False, False
        if self._has_left:
            self.release()

    def leave_unused(self) -> bool:
        if self._ledger is None:
            return False
        self._ledger.leave()
        return self._ledger.read().writer != os.getpid() and not self._ledger.have_all_left()

    def leave_to_others(self, timeout: float | None) -> bool:
        if self._ledger is None:
            return False
        self._stopped.set()
        has_frames_to_send = self._has_sent_since_fork or self._owes_inherited_frames(self._ledger)
        if has_frames_to_send and not (self.protect(timeout) and self._sign_off(self._ledger, timeout)):
            raise no_room(timeout)
        self._has_left = True
        self._ledger.leave()
        is_last = self._ledger.have_all_left()
        entry = self._ledger.read()
        if is_last and (entry.writer == _NOBODY or entry.finished):
            return False
        if not is_last and self._wrote_last(entry) and not is_exiting():
            threading.Thread(target=self._end_when_all_have_left, name="sdsc-fork", daemon=True).start()
        else:
            self.release()
        return True

    def release(self) -> None:
        self.stop()
        self._is_released = True
        ledger, self._ledger = self._ledger, None
        if ledger:
            ledger.close()
        super().release()

    def _owes_inherited_frames(self, ledger: Ledger) -> bool:
        """Whether parity or a backlog from before the fork is unsent, and no other process has gone on since."""
        is_owing = self._encoder.unprotected or self._backlog or self._output.held_back
        return bool(is_owing) and ledger.read() == self._known

    def _sign_off(self, ledger: Ledger, timeout: float | None) -> bool:
        """Record that this process's data is complete, so that another may end the stream."""
        try:
            if not self._begin_turn(timeout):
                return False
            if self._known and self._known.writer == os.getpid():
                self._known = self._known._replace(writer=_NOBODY)
                ledger.write(self._known)
            return True
        finally:
            self._end_turn()

    def _wrote_last(self, entry: Entry) -> bool:
        """Whether the latest data is this process's own, and no end frame follows it yet."""
        return self._has_written and entry.offset == self._encoder.offset and not entry.finished

    def _end_when_all_have_left(self) -> None:
        with suppress(OSError):
            while self._ledger and self._wrote_last(self._ledger.read()):
                if self._ledger.have_all_left(_WATCH_POLL) and self._wrote_last(self._ledger.read()):
                    self.finish(CLOSE_PATIENCE)
                    break
        self.release()

    def _begin_turn(self, timeout: float | None) -> bool:
        if not super()._begin_turn(timeout):
            return False
        if ledger := self._ledger:
            with suppress(ValueError):  # another thread has closed it, and the socket will say so
                if not ledger.lock(timeout):
                    return False
                self._ledger_holder = threading.get_ident()
                self._catch_up(ledger.read())
        return True

    def _catch_up(self, entry: Entry) -> None:
        """Go on where another process has stopped. Parity for frames that only this one knows is still sent."""
        if entry == self._known:
            return
        self._output.note_line_busy(entry.line_busy_until)
        owed = b""
        if self._has_sent_since_fork and not entry.finished:
            self._output.protect()
            owed = bytes(self._backlog) + self._output.outgoing(clock.now())
        if entry.offset != self._encoder.offset:
            self._has_written = False  # another process's data is now the latest
        self._output.skip_to(entry.offset, entry.finished)
        self._known, self.sent, self._backlog = entry, entry.sent, memoryview(owed)

    def _end_turn(self) -> None:
        try:
            if (ledger := self._ledger) and self._known and self._ledger_holder == threading.get_ident():
                self._ledger_holder = None
                with suppress(ValueError):  # another thread has closed it
                    self._record(ledger, self._known)
                    if self._backlog or not self._output.held_back:  # a line that has stalled must not lock others out
                        ledger.unlock()
        finally:
            super()._end_turn()

    def _entry(self, writer: int) -> Entry:
        return Entry(self._encoder.offset, self.sent, writer, self._output.has_ended, self._output.line_busy_until)

    def _record(self, ledger: Ledger, known: Entry) -> None:
        has_written = self._encoder.offset != known.offset
        writer = os.getpid() if has_written else known.writer
        entry = self._entry(writer)
        if entry != known:
            self._known, self._has_sent_since_fork = entry, True
            self._has_written |= has_written
            ledger.write(entry)
