"""Runs any connection over any carrier. Sockets, serial ports and the relays are thin layers on this.

A connection without acknowledgements runs in the program's own threads. So a socket keeps its real descriptor, its
back-pressure, and its use after a fork.

One with acknowledgements must answer its peer even while the program is busy, so it gets two background threads. One
listens, and notices a dead link. The other sends. The first never waits for the second or for the program, so two ends
that are both full still hear each other. Threads do not survive a fork, so only the process that made such a link can
use it. If the program drops it without closing it, or exits, what it has written is still delivered.
"""

import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from ...config import Config
from ...connection import new_connection
from ...connection.plain import PlainOutput
from ...errors import LinkError
from .. import clock
from ..carriers.carrier import Carrier, Port
from ..linger import CLOSE_PATIENCE, LAST_FRAMES_PATIENCE, is_slow_line
from . import closing, exits
from .forks import ForkingSender
from .listener import Guard, Listener
from .readiness import Readiness
from .sender import Sender, no_room

_LOOK = 0.25  # the longest wait on the line without a look at the clock
_FINAL_FRAMES_WAIT = 0.5  # for a full line to take the frames that say that the link is over
_JOIN_WAIT = 2.0  # for a thread that is stuck in a port's driver
_NO_PEER_WAIT = 1.0  # for a port that has heard nobody, and has nothing to deliver, to say that it closes

_FORKED = "a link with retransmit works only in the process that opened it: open or wrap it after the fork"


class UnacknowledgedError(TimeoutError):
    """The peer has stopped taking data. A signal handler may raise a TimeoutError too, but not this."""


class BlockingDriver(exits.Watcher):
    """One end of a link. Write through `sender`, and read through `listener`. It closes the carrier when it is done."""

    def __init__(self, config: Config, carrier: Carrier) -> None:
        self.connection = connection = new_connection(config, clock.now())
        self._carrier, self._is_threaded = carrier, connection.is_acknowledged
        self._guard = Guard()
        self._listener = Listener(connection, carrier, self._guard)
        if carrier.sock and isinstance(connection, PlainOutput):
            self._sender: Sender = ForkingSender(connection, carrier)
        else:
            self._sender = Sender(connection, carrier, self._guard if self._is_threaded else None)
        self._threads: list[threading.Thread] = []
        self._readiness: Readiness | None = None
        self._send_failure: OSError | None = None
        self._is_dropped = self._is_stopped = self._is_released = False
        exits.watch(self)
        if self._is_threaded:
            carrier.prepare_for_threads()
            try:
                self._start_listening()
                self._threads.append(exits.start_thread(self._send, "sdsc-sender"))
            except RuntimeError as error:
                self._release()
                raise LinkError(f"retransmit needs threads of its own: {error}") from None

    @property
    def sender(self) -> Sender:
        self._check_usable()
        return self._sender

    @property
    def listener(self) -> Listener:
        self._check_usable()
        return self._listener

    @property
    def out_waiting(self) -> int:
        """The data that is not acknowledged yet, or where nothing ever is, the wire that a port has yet to send."""
        if isinstance(self._carrier, Port) and not self._is_threaded:
            return self._carrier.out_waiting + self.connection.held_back
        return self.connection.unacknowledged

    def fileno(self) -> int:
        """A descriptor for `select`: a stand-in, or a socket's own where that tells the truth.

        It does not if a thread keeps the socket empty, or if a write must wait for `line_rate` though it has room.
        """
        if self._carrier.sock and not (self._is_threaded or self.connection.config.line_rate):
            return self._carrier.sock.fileno()
        self._check_usable()
        with self._guard.lock:
            if self._readiness is None:
                self._readiness = Readiness()
                self._listener.show_on(self._readiness)
                self._sender.show_on(self._readiness)
                if not self._threads:
                    self._start_listening()
            return self._readiness.fileno()

    def drain(self, patience: float | None = None) -> None:
        """Wait until the peer has all that was written, as far as that can be known.

        It raises if that cannot be, or if the peer takes nothing for `patience` seconds.
        """
        self.sender.flush(patience)
        self._wait_while_moving(lambda: not self.connection.unacknowledged or self._has_peer_left(), patience)

    def wait_until_peer_leaves(self) -> None:
        """Wait until the peer is known to take no more data, which without acknowledgements it never is."""
        with self._guard.lock:
            self._guard.wait_for(self._has_peer_left)

    def shutdown(self, how: int, timeout: float | None = None) -> None:
        """As `socket.shutdown`. SHUT_WR sends the end frame first, and so does SHUT_RDWR unless that would block.

        The line itself stays open if acknowledgements need it.
        """
        connection = self.connection
        if self._is_threaded:
            changes = {socket.SHUT_WR: connection.finish, socket.SHUT_RD: connection.hang_up}
            self._tell(changes.get(how, connection.close))
            return
        if how == socket.SHUT_WR:
            self._finish(timeout)
        else:
            if how == socket.SHUT_RDWR:
                with suppress(OSError):
                    self._sender.finish(0)
            connection.hang_up()
        self._carrier.shutdown(how)

    def refuse_input(self) -> bool:
        """Make the peer's writes fail, as in a pipe with no reader. Return False if acknowledgements need the input."""
        if not self._is_threaded:
            self.shutdown(socket.SHUT_RD)
        return not self._is_threaded

    def close(self, timeout: float | None = None) -> None:
        """End our stream, stay for as long as either end needs the link, and release it.

        `timeout` is the program's own, for writes. Whatever is raised, the link is released.
        """
        try:
            if self._is_released or not self._is_usable:
                pass
            elif self._is_threaded:
                self._tell(self.connection.close)
                self._wait_while_moving(lambda: self._is_stopped, self._patience(timeout))
            elif isinstance(self._carrier, Port):
                closing.finish_on_port(self._carrier, self._sender, timeout)
            else:
                with suppress(ConnectionError):  # a peer that has gone has no use for the end frame
                    if self._sender.leave_to_others(CLOSE_PATIENCE if timeout == 0 else timeout):
                        self._is_released = True
                        return
                    self._finish(timeout)
                    self.connection.hang_up()
                    closing.linger(self._carrier, self.connection, self._listener)
        except BaseException:
            self.abort()
            raise
        self._release()

    def abort(self) -> None:
        """Release the link at once, with no end frame, so that the peer knows the stream to be incomplete."""
        try:
            if self._is_released or not self._is_usable:
                pass
            elif self._is_threaded:
                self._tell(self.connection.abort)
                with self._guard.lock:
                    self._guard.wait_for(lambda: self._is_stopped, LAST_FRAMES_PATIENCE)
            elif not self._sender.leave_unused():
                with suppress(OSError):
                    self.connection.hang_up()
                    self._carrier.shutdown(socket.SHUT_RDWR)  # wakes any thread that is blocked on a socket
        finally:
            self._release()

    def drop(self) -> None:
        """The program has let go of the link without closing it. This is for finalisers, and raises nothing.

        The collector may run in any thread, even one that is inside the connection. So a listening thread does the
        work, if there is one.
        """
        self._is_dropped = True
        is_listening = self._has_threads and not self._is_stopped
        if not is_listening and (self._is_threaded or isinstance(self._carrier, Port)):
            with suppress(Exception):
                self._wind_up()

    def at_exit(self, deadline: float) -> None:
        if self._is_threaded and not self._is_released:
            self._wind_up()

    def after_fork_in_child(self) -> None:
        self._guard, self._threads = Guard(), []
        self._listener.after_fork_in_child(self._guard)
        self._carrier.after_fork_in_child()

    # Ending

    def _finish(self, timeout: float | None) -> None:
        timeout = CLOSE_PATIENCE if timeout == 0 else timeout
        if not self.sender.finish(timeout):
            raise no_room(timeout)

    def _patience(self, timeout: float | None) -> float | None:
        """How long `close` waits for a peer that acknowledges nothing more."""
        connection, is_port = self.connection, isinstance(self._carrier, Port)
        if is_port and not (connection.has_heard_peer or connection.unacknowledged):
            return _NO_PEER_WAIT
        # On a slow line the program's timeout is too short here, since acknowledgements are seconds apart.
        is_slow = is_port or is_slow_line(connection.config)
        is_too_short = timeout == 0 or (is_slow and timeout is not None)
        return connection.config.link_timeout if is_too_short else timeout

    def _wait_while_moving(self, is_there: Callable[[], bool], patience: float | None) -> None:
        """Wait until `is_there()`, or until the peer takes nothing for `patience`. Raise unless it has all the data."""
        connection = self.connection
        with self._guard.lock:
            left, deadline = connection.unacknowledged, clock.deadline_after(patience)
            while not (is_there() or clock.has_passed(deadline)):
                self._guard.wait(clock.left_until(deadline))
                if connection.unacknowledged < left:
                    left, deadline = connection.unacknowledged, clock.deadline_after(patience)
            if left := connection.unacknowledged:
                timed_out = UnacknowledgedError(f"timed out, and the peer has not acknowledged the last {left} bytes")
                raise (connection.write_error or timed_out).with_traceback(None)

    def _wind_up(self) -> None:
        """Deliver what was written. Then a port closes, as pyserial's would, and anything else aborts."""
        with suppress(OSError):  # nobody is left to hear of it
            if isinstance(self._carrier, Port):
                self.close(0)
            else:
                self.drain(self.connection.config.link_timeout)
        self.abort()

    def _release(self) -> None:
        """Stop without a word, and close the carrier."""
        if self._is_released:
            return
        self._is_released = True
        self.connection.hang_up()
        if self._has_threads:
            self._stop()
            for thread in self._threads:
                if thread is not threading.current_thread():
                    thread.join(_JOIN_WAIT)
        if self._readiness:
            self._readiness.close()
        self._sender.release()

    # The threads

    @property
    def _has_threads(self) -> bool:
        return bool(self._threads) and not sys.is_finalizing()

    @property
    def _is_usable(self) -> bool:
        return not self._is_threaded or self._has_threads

    def _check_usable(self) -> None:
        if self._is_threaded and not self._has_threads:
            raise LinkError("the interpreter is shutting down" if sys.is_finalizing() else _FORKED)

    def _has_peer_left(self) -> bool:
        return self.connection.write_error is not None

    def _tell(self, change: Callable[[], None]) -> None:
        self._check_usable()
        with self._guard.lock:
            change()
            self._listener.announce()

    def _start_listening(self) -> None:
        with self._guard.lock:
            self._threads.append(exits.start_thread(self._listen, "sdsc-listener"))
            self._listener.leave_to_thread()

    def _stop(self) -> None:
        """End the threads, and wake all who wait for them."""
        with self._guard.lock:
            if not self._is_stopped:
                self._is_stopped = True
                self.connection.lose_link(self._send_failure)
                self._listener.announce()
                if self._is_threaded:
                    if self._readiness:
                        self._readiness.show_writable(True)  # a write now raises
                    self._sender.stop()
                    self._carrier.interrupt()

    def _listen(self) -> None:
        connection, stop_at, latest_stop, is_winding_up = self.connection, None, None, False
        try:
            while not (self._is_stopped or connection.is_link_lost or clock.has_passed(stop_at)):
                failure = self._send_failure  # it counts only once all that arrived before it has been heard
                if not connection.wants_wire:
                    with self._guard.lock:
                        self._guard.wait_for(lambda: connection.wants_wire or self._is_stopped, _LOOK)
                elif not self._listener.hear(clock.now() + (0 if failure else _LOOK)) and failure:
                    break
                if self._is_threaded and (connection.error or connection.is_done):
                    latest_stop = latest_stop or clock.now() + LAST_FRAMES_PATIENCE
                    if stop_at is None or not self._sender.has_backlog:  # the connection holds them back, not the line
                        stop_at = min(clock.now() + _FINAL_FRAMES_WAIT, latest_stop)
                if self._is_dropped and not is_winding_up:
                    with suppress(RuntimeError):  # the interpreter is exiting, and sees to it
                        is_winding_up = bool(exits.start_thread(self._wind_up, "sdsc-closer"))
        finally:
            self._stop()
            if self._is_dropped and not is_winding_up:
                self._release()

    def _send(self) -> None:
        try:
            self._sender.serve()
        except OSError as error:
            self._send_failure = error
        finally:
            if not self._send_failure:
                self._stop()
