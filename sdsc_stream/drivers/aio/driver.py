"""Runs any connection as an asyncio protocol, on the transport that carries the wire.

Whatever happens, `advance` follows. It tells the side above what has arrived, sends what is due, closes the transport
once nobody needs it, and sets the one timer.

Writes are flushed by `drain`, or else before the event loop next waits. So nothing stays behind, and a burst of
small writes shares one frame. A caller that drains after each write is flushed at once.

The line is heard whether or not anybody reads, so that ends and silences are seen in time.

Without acknowledgements, the transport's own flow control passes through in both directions, and so do a half-close
and its loss. With them, the connection's windows do that job, and the transport stays open until it is done. A peer
that leaves with all our data is then no error, as with TCP, until we write again.

A connection may hold wire back, for `line_rate` or for its turn. So closing and half-closing wait until it is done.
"""

import asyncio
import threading
from contextlib import suppress
from typing import Any, Protocol

from ...buffers import Buffer
from ...config import Config
from ...connection import new_connection
from ...errors import LinkError
from .. import clock
from ..linger import CLOSE_PATIENCE, LAST_FRAMES_PATIENCE, is_slow_line
from .closing import Closing, is_pipe

# A busy loop or a paused line only seems silent. So when a silence is due, we listen this much longer.
_LAST_LISTEN = 0.02


class Above(Protocol):
    """The side above the driver."""

    def link_made(self) -> None: ...

    def deliver(self) -> None:
        """The connection may have something to read."""

    def show_full(self, is_full: bool) -> None:
        """Say whether writers should wait."""

    def link_lost(self, error: Exception | None) -> None:
        """Writing is over, and this is why some of it may not have arrived."""


class _ReadRoom(threading.local):
    """What a loop reads into. Each read is copied out at once, so all the links of a thread can share it.

    The loop's own reads are a quarter of this size, and each costs a pass through all our layers.
    """

    def __init__(self) -> None:
        self.view = memoryview(bytearray(1 << 20))


_room = _ReadRoom()


class AsyncDriver(asyncio.Protocol, asyncio.BufferedProtocol):
    """It is both kinds of protocol, since not every transport can fill a buffer."""

    below: Any = None  # the transports of uvloop and of serial libraries share no base class

    def __init__(self, config: Config, above: Above) -> None:
        self._loop, self._above = asyncio.get_running_loop(), above
        self.connection = new_connection(config, clock.now())
        self._is_acknowledged = self.connection.is_acknowledged

        self.has_ended = False  # our stream takes no more data
        self.is_closed = False  # `close` or `abort` was called
        self.is_writing_over = False  # as the side above has been told
        self.write_error: LinkError | None = None  # why some of what was written is known not to arrive
        self._is_aborted = self._is_left_incomplete = self._had_unsent_data = self._is_full = False

        self._is_pipe = self._is_below_full = self._is_below_paused = self._is_below_lost = False
        self._below_error: Exception | None = None
        self._is_closing_below = False
        self._gives_up_at: float | None = None  # on the last frames of a link that has failed
        self._closing: Closing | None = None

        self._writes = self._writes_per_drain = 0  # since the last drain, and before it
        self._flush_soon: asyncio.Handle | None = None
        self._is_advancing = self._must_advance_again = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = 0.0
        self._last_listen_until: float | None = None

    # What the transport below calls.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.below, self._is_pipe = transport, is_pipe(transport)
        self._flush_later()  # the connection may want to greet its peer
        self._above.link_made()

    def get_buffer(self, sizehint: int) -> memoryview:
        return _room.view

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(bytes(_room.view[:nbytes]))

    def data_received(self, data: bytes) -> None:
        if data:
            self._last_listen_until = None
            self.connection.feed(data, clock.now())
            self.advance()

    def eof_received(self) -> bool:
        self.reading_ended(None)
        return self.below.get_extra_info("sslcontext") is None  # stay open for writing, which asyncio's TLS cannot

    def connection_lost(self, exc: Exception | None) -> None:
        self.connection.lose_link(exc)
        self.writing_ended(exc)

    def pause_writing(self) -> None:
        self._is_below_full = True
        self._show_full()

    def resume_writing(self) -> None:
        self._is_below_full = False
        self.connection.note_line_busy(clock.now())
        self._show_full()
        self._flush_later()

    def reading_ended(self, error: Exception | None) -> None:
        """Half of `connection_lost`. The two directions of a wrapped pair of streams end separately."""
        self.connection.lose_link(error)
        self.advance()

    def writing_ended(self, error: Exception | None) -> None:
        """The other half. The peer's last frames may be still to come."""
        self._is_below_lost, self._below_error = True, error
        self._had_unsent_data |= self.connection.held_back > self.connection.closing_bytes
        self.advance()

    # What the side above calls.

    @property
    def is_going_down(self) -> bool:
        return self.is_writing_over or self.below.is_closing()

    @property
    def write_buffer_size(self) -> int:
        """The wire that the line has not taken, or with acknowledgements, the data that the peer lacks."""
        if self._is_acknowledged:
            return self.connection.unacknowledged
        return int(self.below.get_write_buffer_size()) + self.connection.held_back

    def limit_backlog(self, size: int) -> None:
        self.connection.limit_backlog(size)
        self._show_full()

    def note_closing(self) -> None:
        """The program has closed a layer on top, such as TLS, which will close us only later."""
        self._had_unsent_data |= not self.is_writing_over and self.write_buffer_size > 0

    def is_harmless(self, error: Exception | None) -> bool:
        """Whether this is a reset that has cost only our end frame, for which a peer that has gone has no use."""
        may_have_lost_data = self.write_error or self._had_unsent_data
        return isinstance(error, ConnectionError) and self.is_closed and not may_have_lost_data

    def write(self, data: Buffer) -> None:
        self._writes += 1
        is_drain_next = self._writes == self._writes_per_drain == 1  # this caller drains after each write
        try:
            self.connection.write(data, is_drain_next)
        except LinkError as error:
            self.write_error, is_drain_next = self.write_error or error, False
        if not is_drain_next:
            self._flush_later()
        if is_drain_next or not self.connection.room:
            self._send()

    def flush(self) -> None:
        """End the current frame, and send all that was written, as far as the connection allows."""
        if self._flush_soon:
            self._flush_soon.cancel()
            self._flush_soon = None
            self.connection.flush()
            self._send()
            self.advance()

    def drain(self) -> None:
        """Flush, and note how many writes this caller makes between drains."""
        self._writes, self._writes_per_drain = 0, self._writes
        if self._flush_soon:
            self.flush()

    def write_eof(self) -> None:
        if self.has_ended:
            return
        self._finish()
        self._half_close_below_if_done()

    def _half_close_below_if_done(self) -> None:
        if self._is_acknowledged or self.is_closed or not self.connection.is_done:
            return
        # Serial transports say that they can half-close, and then close both directions.
        is_socket_or_pipe = self._is_pipe or self.below.get_extra_info("socket") is not None
        if is_socket_or_pipe and not self.is_going_down and self.below.can_write_eof():
            with suppress(OSError):  # the peer is gone, which reading will report
                self.below.write_eof()

    def leave_incomplete(self) -> None:
        """Let `close` send what was written, and no end frame."""
        self._is_left_incomplete = not self.has_ended

    def close(self) -> None:
        if self.is_closed:
            return
        self.is_closed = True
        if self._is_left_incomplete:
            self._give_up()
        else:
            self._finish()
        if not self._leaves_input_open:
            self.connection.close()
        self._close_below_if_done()

    def abort(self) -> None:
        if self._is_aborted:
            return
        self._note_write_error()  # TLS on top aborts when the link fails, which must not hide what that has cost
        self._is_aborted = self.is_closed = True
        self._give_up()
        if not self._leaves_input_open:
            self.connection.hang_up()
        self._is_closing_below, self._closing = False, None  # a close that is under way may wait for a stalled line
        self._close_below_if_done()

    @property
    def _leaves_input_open(self) -> bool:
        """Closing a pipe leaves the other one open. And input that nobody has looked at may be cut short already."""
        return self._is_pipe or getattr(self.below, "is_unread", False)

    def _finish(self) -> None:
        self.has_ended = True
        self.connection.flush()  # so that the last data is not counted among the closing frames
        self.connection.finish()
        self._send()
        self._flush_later()

    def _give_up(self) -> None:
        self.has_ended = True
        self.connection.flush()
        self._send()  # what the connection allows, before it says that the stream is incomplete
        self.connection.abort()
        self._send()
        self._flush_later()

    def _flush_later(self) -> None:
        self._flush_soon = self._flush_soon or self._loop.call_soon(self.flush)

    # What follows every event.

    def advance(self) -> None:
        """The callbacks of the side above may lead back here. Such a call is put off until this round is over."""
        self._must_advance_again = True
        if self._is_advancing:
            return
        self._is_advancing = True
        try:
            while self._must_advance_again:
                self._must_advance_again = False
                self._above.deliver()
                if self._is_below_paused or not self.connection.wants_wire:
                    self._hold_peer_back()
                if self._is_acknowledged or self.is_closed or self._is_below_lost:  # nothing else needs an answer
                    self._settle()
        finally:
            self._is_advancing = False
        self._set_timer()

    def _hold_peer_back(self) -> None:
        """Pause the line while too much is unread, unless all that it can still bring has arrived already."""
        must_pause = not self.connection.wants_wire and (self._is_pipe or not self._is_below_lost)
        if must_pause != self._is_below_paused and not self.connection.is_link_lost:
            self._is_below_paused = must_pause
            if must_pause:
                self.below.pause_reading()
            else:
                self.below.resume_reading()

    def _send(self) -> None:
        """A connection with acknowledgements keeps its data while the line is full, and sends it fresh afterwards."""
        connection = self.connection
        was_holding_back = connection.held_back
        while not (self._is_below_full and self._is_acknowledged) and (wire := connection.outgoing(clock.now())):
            if not (self._is_below_lost or self.below.is_closing()):
                self.below.write(wire)
        if self._is_acknowledged or was_holding_back or connection.held_back:  # otherwise only the line can pause us
            if self._is_below_lost:
                connection.drop_held_back()
            self._show_full()
            if was_holding_back and self.has_ended:
                self._half_close_below_if_done()
            self._set_timer()
        elif connection.deadline is not None:
            self._set_timer()

    def _show_full(self) -> None:
        is_full = self.connection.must_pause(self._is_full, self._is_below_full)
        if is_full != self._is_full and not self.is_writing_over:
            self._is_full = is_full
            self._above.show_full(is_full)

    def _note_write_error(self) -> None:
        if self.connection.unacknowledged or (self.connection.error and not self.is_closed):
            self.write_error = self.write_error or self.connection.write_error

    def _settle(self) -> None:
        """Answer the peer, and take the next step towards the end of the link, if it has one."""
        connection = self.connection
        if not self._is_aborted:
            self._note_write_error()
        if connection.has_input_ended and (self.is_closed or self.write_error):
            connection.close()  # neither direction has any more use for it
        self._send()
        self._close_below_if_done()
        # A pipe stays open for the peer's stream, but its writer need not wait for that.
        is_pipe_written = (
            self._is_pipe and self.is_closed and connection.is_delivered and not connection.has_input_ended
        )
        is_over = is_pipe_written or (self._is_below_lost and (self._is_closing_below or not self._is_acknowledged))
        if is_over and not (self.is_writing_over or self._must_advance_again):
            self.is_writing_over = self.has_ended = True
            self._above.link_lost(self.write_error if self._is_acknowledged else self._below_error)

    def _close_below_if_done(self) -> None:
        """Begin to close the transport below, once nobody needs it."""
        connection = self.connection
        if self._is_closing_below or not ((self.is_closed or self.write_error) and self._is_done_with_line()):
            return
        time_left = clock.left_until(self._gives_up_at) if self._gives_up_at else LAST_FRAMES_PATIENCE
        self._is_closing_below, self._gives_up_at = True, None
        if self._is_below_lost:
            if not (self._is_aborted or self.below.is_closing()):
                self.below.close()  # Python 3.10's TLS transport wants this even after it is lost
        elif not self._is_aborted:
            self._had_unsent_data |= self.below.get_write_buffer_size() > connection.closing_bytes
            self._start_closing(CLOSE_PATIENCE)
        elif self._is_acknowledged and is_slow_line(connection.config) and time_left and not self.below.is_closing():
            self._start_closing(time_left)  # to abort the transport would drop the frames that tell the peer
        else:
            with suppress(AttributeError):  # asyncio's transports raise this once they have closed
                self.below.abort()

    def _start_closing(self, patience: float) -> None:
        self._closing = Closing(self.below, self.connection, patience)
        self._closing.advance()

    def _is_done_with_line(self) -> bool:
        """After a failure or an abort, the last control frames get a short time, if the line can take them at all."""
        connection = self.connection
        if connection.is_done or (self._is_below_lost and connection.is_delivered):
            return True
        if not self._is_acknowledged:
            return self._is_aborted
        if not connection.error:
            return False
        if self._is_below_full or self._is_below_lost:
            return True
        self._gives_up_at = self._gives_up_at or clock.now() + LAST_FRAMES_PATIENCE
        return clock.has_passed(self._gives_up_at)

    # Time.

    def _set_timer(self) -> None:
        """Each message puts the deadlines off. Rather than move the timer every time, let it fire early once."""
        at = None if self._is_below_paused else self.connection.listen_until
        if at is not None:
            at = self._last_listen_until or at
        deadline = self.connection.deadline
        if deadline is not None and (not self._is_below_full or self.connection.held_back):
            at = clock.earlier(at, deadline)
        if self._gives_up_at is not None:
            at = clock.earlier(at, self._gives_up_at)
        if self._closing and not self._is_below_lost:
            at = clock.earlier(at, self._closing.look_again_at)
        if self._timer and (at is None or at < self._timer_at):
            self._timer.cancel()
            self._timer = None
        if at is not None and not self._timer:
            self._timer_at = at
            self._timer = self._loop.call_later(at - clock.now(), self._tick)

    def _tick(self) -> None:
        self._timer = None
        if self._is_below_paused or not clock.has_passed(self.connection.listen_until):
            self._last_listen_until = None
        elif self._last_listen_until is None:
            self._last_listen_until = clock.now() + _LAST_LISTEN
        elif clock.has_passed(self._last_listen_until):
            self._last_listen_until = None
            self.connection.hear_silence(clock.now())
        if self._closing and not self._is_below_lost and clock.has_passed(self._closing.look_again_at):
            self._closing.advance()
        self._send()
        self.advance()
