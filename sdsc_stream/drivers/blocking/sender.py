"""The writing half of the blocking driver, which files and `sdsc encode` also use by itself.

Wire that the line has not taken stays in a *backlog*, so a timeout or a short write never tears a frame. Writers take
*turns*, so that the messages of two threads never mix.

Without acknowledgements, the writer sends in its own thread, and so feels the line's back-pressure. A timer thread
exists only while a backlog or parity is left over. An interpreter that is exiting gets no new thread, so there each
flush sends its parity at once. A writer waits for `line_rate` as it does for a full line. But the calls that close a
stream are *patient*: their timeout is for a line that has stalled, and the time that the rate takes does not count.

With acknowledgements, the writer only fills the connection's buffer, and the driver's thread sends: see `serve`.
"""

import errno
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from ...buffers import Buffer, byte_view
from ...connection.interface import Output
from ...connection.plain import PARITY_DELAY, PlainOutput
from ...framing.encoder import Encoder
from .. import clock
from ..carriers.carrier import Outlet
from . import exits
from .listener import Guard
from .readiness import Readiness

_POLL = 0.02  # how often the timer thread looks, unless paced wire is due sooner
SHORTEST_WAIT = 0.1  # for another thread's turn; even a call that may not block gives the timer thread this long


def no_room(timeout: float | None) -> OSError:
    """What a socket with this timeout raises when it cannot send."""
    return BlockingIOError(errno.EAGAIN, "the link takes no data now") if timeout == 0 else TimeoutError("timed out")


class Sender(exits.Watcher):
    """`guard` is for an output that other threads use too. A file has no use for the timer, and is not `timed`."""

    def __init__(self, output: Output, outlet: Outlet, guard: Guard | None = None, *, timed: bool = True) -> None:
        self.sent = 0  # bytes of wire
        self.time_paced = 0.0  # seconds that writers have waited for `line_rate`
        self._output, self._outlet = output, outlet
        self._sends_in_turn = not output.is_acknowledged
        self._is_timed = timed and self._sends_in_turn
        self._guard = guard or Guard()
        self._turn = threading.RLock()
        self._backlog = memoryview(b"")
        self._is_line_full = False  # when last looked at
        self._timer: threading.Thread | None = None
        self._stopped = threading.Event()
        self._readiness: Readiness | None = None
        exits.watch(self)

    @property
    def has_backlog(self) -> bool:
        return bool(self._backlog)

    def show_on(self, readiness: Readiness) -> None:
        """From now on, keep this descriptor writable whenever a write would not wait."""
        self._readiness = readiness
        self._show()

    # The program's side. A call returns False, or takes less than it was given, only if its timeout has passed.

    def write(self, data: Buffer) -> int:
        """Take all the data, and send the full frames."""
        return self._write(byte_view(data), None, then=None)[0]

    def send_all(self, data: Buffer, timeout: float | None) -> bool:
        """Take the data and flush it, as `socket.sendall` does. After a failure, only its start may be on its way."""
        return self._write(byte_view(data), timeout, self._output.flush)[1]

    def offer(self, data: Buffer, timeout: float | None, piece: int) -> tuple[int, bool]:
        """As `socket.send`: say how much was taken, which is just what will be sent, and whether all is on its way.

        It takes a `piece` only while the line has room, so at most one is left for later. A call that a signal ends
        while the line is full has taken nothing, and can be repeated.
        """
        return self._write(byte_view(data), timeout, self._output.flush, piece)

    def flush(self, timeout: float | None = None) -> bool:
        return self._write(None, timeout, self._output.flush)[1]

    def protect(self, timeout: float | None) -> bool:
        """Send the backlog and the parity, without waiting for the timer."""
        return self._write(None, timeout, self._output.protect, is_patient=True)[1]

    def finish(self, timeout: float | None = None) -> bool:
        """Send the end frame. After a timeout, another call goes on with it."""
        return self._write(None, timeout, self._output.finish, is_patient=True)[1]

    def copy_from(self, fetch: Callable[[float | None], bytes | None], stall: float) -> None:
        """Write a source up to its end, and flush whenever it gives nothing for `stall` seconds."""
        data = fetch(None)
        while data:
            self.write(data)
            if (data := fetch(stall)) is None:
                self.flush()
                data = fetch(None)

    def stop(self) -> None:
        """Send nothing more unasked. Call it before the line closes."""
        self._stopped.set()
        timer = self._timer
        if timer and timer.ident != threading.get_ident() and not sys.is_finalizing():
            timer.join(PARITY_DELAY)

    def leave_to_others(self, timeout: float | None) -> bool:
        """Begin to close. True means that other processes still hold the stream, and this one has done its part."""
        return False

    def leave_unused(self) -> bool:
        """Leave the stream. Say whether other processes still hold it, and this one has added nothing to it."""
        return False

    def release(self) -> None:
        """Stop, and close the line."""
        self.stop()
        self._outlet.close()

    def after_fork_in_child(self) -> None:
        """The child has none of its parent's other threads, which may have held these locks."""
        was_stopped = self._stopped.is_set()
        self._turn, self._guard, self._stopped = threading.RLock(), Guard(), threading.Event()
        self._timer = self._readiness = None
        if was_stopped:
            self._stopped.set()

    def at_exit(self, deadline: float) -> None:
        """End the timer thread, which the interpreter might freeze in the middle of its turn, and do its work."""
        if self._timer and not self._stopped.is_set():
            self.stop()
            with suppress(OSError, ValueError):
                self.protect(clock.left_until(deadline) if self._backlog or self._output.held_back else 0)

    # A writer's turn

    def _write(
        self,
        data: memoryview | None,
        timeout: float | None,
        then: Callable[[], None] | None,
        piece: int | None = None,
        is_patient: bool = False,
    ) -> tuple[int, bool]:
        """Write the data, call `then`, and send. Say how much was taken, and whether all of that was done in time."""
        deadline, output, taken = clock.deadline_after(timeout), self._output, 0
        try:  # the turn is taken in here, so that a signal's exception cannot leave it taken
            if not self._begin_turn(timeout):
                return 0, False
            while data is not None and self._wait_for_room(deadline, needs_line=piece is not None):
                with self._guard.lock:
                    size = min(piece, output.room) if piece and self._sends_in_turn else output.room
                    part = data[taken : taken + size]
                    output.write(part)
                taken += len(part)
                is_enough = piece and timeout is not None and not self._sends_in_turn  # it has filled the buffer
                if taken == len(data) or is_enough or (timeout and clock.has_passed(deadline)):
                    break
            if then:
                with self._guard.lock:
                    then()
            has_timed_out = data is not None and taken < len(data) and self._sends_in_turn and self._backlog
            is_sent = not has_timed_out and self._push(deadline, is_patient)
            if is_sent and self._is_timed and output.deadline is not None and not self._start_timer():
                output.protect()
                is_sent = self._push(deadline, is_patient=True)
            return taken, is_sent and taken == len(data or b"")
        finally:
            self._end_turn()

    def _begin_turn(self, timeout: float | None) -> bool:
        if self._turn.acquire(blocking=False):
            return True
        if sys.is_finalizing():
            raise no_room(0)  # the thread that has the turn will never run again
        return self._turn.acquire(timeout=-1 if timeout is None else max(timeout, SHORTEST_WAIT))

    def _end_turn(self) -> None:
        """It does nothing if `_begin_turn` has failed."""
        try:
            self._turn.release()
        except RuntimeError:
            return
        if self._is_timed and self._has_work_left():
            self._start_timer()
        self._show()

    def _wait_for_room(self, deadline: float | None, needs_line: bool) -> bool:
        if self._sends_in_turn:
            has_room = (self._output.room and not self._backlog) or self._push(deadline)
            return bool(has_room) and (not needs_line or self._wait_for_line(deadline))
        with self._guard.lock:
            self._guard.notify_all()
            return self._guard.wait_for(self._is_writable, clock.left_until(deadline))

    def _push(self, deadline: float | None, is_patient: bool = False) -> bool:
        """Send all that the output has, or have it sent. Return False if the line has not taken it in time."""
        if not self._sends_in_turn:
            with self._guard.lock:
                self._guard.notify_all()
            return True
        while self._fill_backlog() or self._output.held_back:
            if self._backlog:
                if not (self._send_some() or self._wait_for_line(deadline)):
                    return False
            elif is_patient and deadline is not None:
                deadline += self._wait_for_rate(None)
            elif clock.has_passed(deadline):
                return False
            else:
                self._wait_for_rate(deadline)
        return True

    def _wait_for_rate(self, deadline: float | None) -> float:
        """Sleep until more wire is due, and say how long that took."""
        began = clock.now()
        clock.sleep(clock.left_until(clock.earlier(deadline, self._output.deadline)) or 0)
        waited = clock.now() - began
        self.time_paced += waited
        return waited

    def _fill_backlog(self) -> bool:
        if not self._backlog and (wire := self._output.outgoing(clock.now())):
            self._backlog = memoryview(wire)
        return bool(self._backlog)

    def _send_some(self) -> int:
        count = self._outlet.send(self._backlog)
        self._backlog = self._backlog[count:]
        self.sent += count
        return count

    def _wait_for_line(self, deadline: float | None) -> bool:
        while not self._outlet.has_room(clock.left_until(deadline)):
            if clock.has_passed(deadline):
                self._is_line_full = True
                return False
        self._is_line_full = False
        return True

    def _is_writable(self) -> bool:
        if self._sends_in_turn:
            return not (self._backlog or self._is_line_full or self._output.held_back)
        return bool(self._output.room or self._output.write_error)

    def _show(self) -> None:
        if self._readiness:
            with self._guard.lock:
                self._readiness.show_writable(self._is_writable())

    # In the background

    def serve(self) -> None:
        """Send what an acknowledged output gives, until it has given its last frames, or until `stop`."""
        while not self._stopped.is_set():
            with self._guard.lock:
                has_wire = self._fill_backlog()
                self._show()
                if has_wire:
                    self._guard.notify_all()  # there may be room for a writer now
                elif self._output.is_done:
                    return
                else:
                    self._guard.wait(clock.left_until(self._output.deadline))
                    continue
            try:
                if not self._send_some():
                    self._outlet.has_room(None)
            except self._outlet.timeouts:
                self._backlog = memoryview(b"")  # the peer will ask for what it lacks

    def _has_work_left(self) -> bool:
        must_show_room = self._readiness and self._is_line_full
        return bool(self._backlog or must_show_room) or self._output.deadline is not None

    def _start_timer(self) -> bool:
        """Say whether it runs. It cannot once the sender has stopped, or the interpreter is exiting."""
        with self._guard.lock, suppress(RuntimeError):
            if self._stopped.is_set() or exits.is_exiting():
                return False
            self._timer = self._timer or exits.start_thread(self._run_timer, "sdsc-timer")
        return self._timer is not None

    def _until_next_look(self) -> float | None:
        is_pacing = self._output.held_back and not self._backlog
        return clock.earlier(_POLL, clock.left_until(self._output.deadline) if is_pacing else None)

    def _run_timer(self) -> None:
        """It ends once all the wire and the parity have gone out, or the line has failed."""
        while not self._stopped.wait(self._until_next_look()):
            has_failed = False
            try:
                self._write(None, 0, None)
                if self._is_line_full:
                    self._wait_for_line(clock.now())
            except (OSError, ValueError) as error:  # the backlog stays, so the writer's next call meets the same error
                has_failed = not isinstance(error, BlockingIOError)
            with self._guard.lock:
                self._show()
                if has_failed or not self._has_work_left():
                    self._timer = None
                    return


class _Sink(Outlet):
    def __init__(self, send: Callable[[memoryview], int]) -> None:
        self._send = send

    def send(self, wire: memoryview) -> int:
        if count := self._send(wire):
            return count
        raise no_room(0)  # there is no way to wait for it


def one_way_sender(encoder: Encoder, send: Callable[[memoryview], int], *, is_live: bool) -> Sender:
    """For a file or a pipe. `send` writes some of its argument, and returns how much."""
    return Sender(PlainOutput(encoder, is_live=is_live), _Sink(send), timed=is_live)
