"""Drives an `Endpoint` on an event loop. It takes the place of async_link.py's `Link` where `retransmit` is set.

Whatever happens, `_advance` follows: it sends what is due, tells the side above what has changed, and sets the one
timer. Wire is asked for only while the transport below takes it, but the time is checked even when it does not.

Acknowledgements need the link both ways. So the transport below is never paused or half-closed: the endpoint's window
holds the peer back, and a half-close is only an end frame. The transport is closed once the endpoint is done with it.

A peer that leaves with all our data is no error, as with TCP, until we write again.
"""

import asyncio
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..config import Config
from ..connection.arq.endpoint import SEND_BUFFER, Endpoint
from ..errors import ConfigError, LinkError
from .async_closing import Closing, is_pipe
from .async_link import Link
from .async_transport import Transport

if TYPE_CHECKING:
    from typing_extensions import Buffer

_ROOM_TO_RESUME = SEND_BUFFER // 2  # so that a writer is not woken for every frame


class _Arrivals:
    """The endpoint's data, in the form in which `Transport` reads a receiver. There are no gaps here."""

    at_rest = False  # no second stream follows the first

    def __init__(self, end: Endpoint) -> None:
        self._end, self.read = end, end.read
        self.failure: LinkError | None = None  # it lies behind the data

    @property
    def is_ready(self) -> bool:
        return self._end.unread > 0

    def is_final(self, error: Exception) -> bool:
        return True

    def needs_wire(self) -> bool:
        if self.failure:
            raise self.failure
        return False


class DuplexLink(asyncio.Protocol):
    """One connection's codec. `protocol` gets the plain bytes, and writes to `above`."""

    below: Any

    def __init__(self, protocol: asyncio.BaseProtocol, config: Config) -> None:
        self._loop, self._config = asyncio.get_running_loop(), config
        self._end = Endpoint(config, time.monotonic())
        self.receiver, self.stats = _Arrivals(self._end), self._end.stats
        self.above = Transport(self, protocol)

        self.is_reading_over = self.is_writing_over = False  # as the side above has been told
        self.has_ended = False  # our stream takes no more data
        self.is_closed = False  # `close` or `abort` was called
        self.write_error: LinkError | None = None  # why some of what is written cannot arrive
        self._is_aborted = self._is_left_incomplete = False

        self._is_below_paused = self._is_below_lost = False
        self._has_let_go = False  # we are done with the transport below, and have begun to close it
        self._closing: Closing | None = None
        self._flush_soon: asyncio.Handle | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = 0.0  # by time.monotonic
        self._is_advancing = self._must_advance_again = False

    def encode_with(self, config: Config) -> None:
        """Unlike `Link`, this cannot write with other settings than it was made with."""
        if config != self._config:
            raise ConfigError("with retransmit, a reader and its writer must have the same configuration")

    # What the transport below calls.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.below = transport
        self._is_pipe = is_pipe(transport)
        self._advance_soon()  # to greet the peer
        self.above.get_protocol().connection_made(self.above)

    def data_received(self, data: bytes) -> None:
        self._end.feed(data, time.monotonic())
        self._advance()

    def eof_received(self) -> bool:
        self.reading_ended(None)
        return self.below.get_extra_info("sslcontext") is None  # we close it, but asyncio's TLS cannot stay open

    def connection_lost(self, exc: Exception | None) -> None:
        self._is_below_lost = True
        self.reading_ended(exc)

    def pause_writing(self) -> None:
        self._is_below_paused = True

    def resume_writing(self) -> None:
        self._is_below_paused = False
        self._advance_soon()

    def reading_ended(self, error: Exception | None) -> None:
        """Half of `connection_lost`. Nothing can be acknowledged from now on, so it ends the link."""
        self._end.lose_link("the link closed" if error is None else f"the link failed ({error})")
        self._advance()

    def writing_ended(self, error: Exception | None) -> None:
        """The other half. The peer's last frames may be still to come."""
        self._is_below_lost = True
        self._advance()

    # What the side above calls.

    @property
    def is_going_down(self) -> bool:
        return self.is_writing_over

    @property
    def write_buffer_size(self) -> int:
        return self._end.unacknowledged

    @property
    def closed_with_unsent_data(self) -> bool:
        return self.write_error is not None

    def read_on(self) -> None:
        """All has been read, which may have made room that the peer should hear of."""
        if not self._is_advancing:
            self._advance_soon()

    def write(self, data: "Buffer") -> None:
        try:
            self._end.write(data)
        except LinkError as error:
            self.write_error = self.write_error or error
        self._advance_soon()
        if not (self._end.room or self.above.is_writing_paused or self.write_error):
            self.above.set_writing_paused(True)

    def flush(self) -> None:
        """End the current frame. It goes out as soon as the window allows."""
        if self._flush_soon:
            self._flush_soon.cancel()
            self._flush_soon = None
            self._end.flush()
            self._advance()

    drain = flush

    def write_eof(self) -> None:
        if not self.has_ended:
            self.has_ended = True
            self._end.finish()
            self._advance_soon()

    def close(self) -> None:
        if self._is_left_incomplete:
            self.abort()
        elif not self.is_closed:
            self.is_closed = True
            self.write_eof()
            if not self._is_pipe:  # with pipes, the other direction stays open
                self._end.close()
            self._advance_soon()

    def abort(self) -> None:
        if self._is_aborted:
            return
        self._is_aborted = self.is_closed = self.has_ended = True
        self._end.flush()
        self._send()  # what the window allows, as a plain link would have sent it
        self._end.abort()
        self._send()
        self._has_let_go, self._closing = True, None
        if not self._is_below_lost:
            with suppress(AttributeError):  # asyncio's transports raise this once they have closed
                self.below.abort()
        self._advance_soon()

    def leave_incomplete(self) -> None:
        """Never send an end frame."""
        self._is_left_incomplete = not self.has_ended
        self.has_ended = True

    # What follows every event.

    def _advance_soon(self) -> None:
        """Before the loop next waits. So a burst of small writes shares one frame."""
        self._flush_soon = self._flush_soon or self._loop.call_soon(self.flush)

    def _advance(self) -> None:
        """The protocol's callbacks may lead back here. Such a call is put off until this round is over."""
        self._must_advance_again = True
        if self._is_advancing:
            return
        self._is_advancing = True
        try:
            while self._must_advance_again:
                self._must_advance_again = False
                self._end.check_time(time.monotonic())
                self._deliver()
                self._close_if_both_ways_are_over()
                self._send()
                self._tell_writer()
                self._let_go_if_done()
        finally:
            self._is_advancing = False
        self._set_timer()

    @property
    def _can_send(self) -> bool:
        return not (self._is_below_paused or self._is_below_lost or self._has_let_go or self.below.is_closing())

    def _send(self) -> None:
        while self._can_send and (wire := self._end.outgoing(time.monotonic())):
            self.below.write(wire)

    def _deliver(self) -> None:
        """Pass on what has arrived. A link's error reaches the reader only if it has cut the peer's stream short."""
        end = self._end
        if not self.is_reading_over:
            has_hung_up = self._is_aborted or (self.is_closed and not self._is_pipe)
            self.is_reading_over = end.has_all_arrived or has_hung_up or end.error is not None
            if not (end.has_all_arrived or has_hung_up):
                self.receiver.failure = end.error
        self.above.deliver()

    def _close_if_both_ways_are_over(self) -> None:
        """Note whether writing has failed. Then close the endpoint, if neither direction has a use for it."""
        end = self._end
        if end.error or (end.has_peer_closed and end.unacknowledged):
            has_more_to_deliver = end.unacknowledged or not self.is_closed
            if has_more_to_deliver and not self._is_aborted:
                self.write_error = self.write_error or end.write_error
        if end.has_all_arrived and (self.is_closed or self.write_error):
            end.close()

    def _tell_writer(self) -> None:
        may_resume = self._end.room >= _ROOM_TO_RESUME or self.write_error is not None
        if self.above.is_writing_paused and may_resume and not self.is_writing_over:
            self.above.set_writing_paused(False)

    def _let_go_if_done(self) -> None:
        """Close the transport below once nobody needs it, and tell the side above when its writing is over."""
        end = self._end
        if end.error and not self.is_reading_over:  # it came up while sending, and the reader must hear of it first
            self._must_advance_again = True
            return
        is_wanted = not (self.is_closed or self.write_error)
        # A link that takes nothing must not hold us, when only our last control frames are left.
        is_done = end.is_done or end.error is not None or (self._is_below_lost and end.is_delivered)
        if is_done and not is_wanted and not self._has_let_go:
            self._has_let_go = True
            self._closing = None if self._is_below_lost else Closing(self.below)
        if self._closing and not self._is_below_lost:
            self._closing.advance()
            if self._closing.look_again_at is None:
                self._closing = None
        # A pipe stays open for the peer's stream, but its writer need not wait for that.
        is_pipe_written = self._is_pipe and self.is_closed and end.is_delivered and not end.has_all_arrived
        is_below_closed = self._has_let_go and self._is_below_lost
        if (is_pipe_written or is_below_closed) and not self.is_writing_over:
            self.is_writing_over = self.has_ended = True
            self.above.link_lost(self.write_error)

    def _set_timer(self) -> None:
        """A timer that is too early is left to fire, and is set again then."""
        if self._has_let_go:
            at = self._closing.look_again_at if self._closing and not self._is_below_lost else None
        else:
            at = self._end.deadline if self._can_send else self._end.give_up_at
        if self._timer and (at is None or at < self._timer_at):
            self._timer.cancel()
            self._timer = None
        if at is not None and not self._timer:
            self._timer_at = at
            self._timer = self._loop.call_later(max(at - time.monotonic(), 0), self._tick)

    def _tick(self) -> None:
        self._timer = None
        self._advance()


AnyLink = Link | DuplexLink


def new_link(protocol: asyncio.BaseProtocol, config: Config) -> AnyLink:
    return DuplexLink(protocol, config) if config.retransmit else Link(protocol, config)
