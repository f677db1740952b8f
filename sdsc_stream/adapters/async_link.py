"""The codec as an asyncio protocol, on the transport that carries the wire. async_transport.py is the side above.

Writes are flushed by `drain`, or else before the event loop next waits. So nothing stays behind, and a burst of
small writes shares one frame. A caller that drains after each write is flushed at once.

The link is heard whether or not anybody reads, so that ends and silences are seen in time. Once too much waits
unread, it is paused, and back-pressure reaches the peer. All wire comes in through `_hear` and goes out through
`_send`, and everything that depends on time happens in `_tick`, on one timer.
"""

import asyncio
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..config import Config
from ..framing.encoder import Encoder
from .async_closing import Closing, is_pipe
from .async_transport import Transport
from .live import PARITY_DELAY, READ_SIZE, LiveReceiver

if TYPE_CHECKING:
    from typing_extensions import Buffer

_UNREAD_LIMIT = 2 * READ_SIZE  # bytes of wire; with more than this unread, the transport below is paused
# A busy loop or a paused link only seems silent. So when a silence is due, we listen this much longer.
_LAST_LISTEN = 0.02


class Link(asyncio.Protocol):
    """One connection's codec. `protocol` gets the plain bytes, and writes to `above`."""

    below: Any  # the transports of uvloop and of serial libraries share no base class
    write_error = None  # only with `retransmit` is it known that data cannot arrive

    def __init__(self, protocol: asyncio.BaseProtocol, config: Config) -> None:
        self._loop = asyncio.get_running_loop()
        self.receiver = LiveReceiver(config)
        self.stats = self.receiver.decoder.stats
        self.encode_with(config)
        self.above = Transport(self, protocol)

        self.is_reading_over = self.is_writing_over = False  # as the transport below has reported
        self.has_ended = False  # our stream takes no more data
        self.is_closed = False  # `close` or `abort` was called
        self._closing: Closing | None = None

        self._unread = 0  # bytes of wire heard since the side above last took everything
        self._is_paused = False
        self._writes = self._writes_per_drain = 0  # since the last drain, and before it
        self._flush_soon: asyncio.Handle | None = None
        self._own_bytes = 0  # of parity and end frames, sent since the last data

        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = 0.0  # this and the other moments are by time.monotonic
        self._parity_at: float | None = None
        self._last_listen_until: float | None = None

    def encode_with(self, config: Config) -> None:
        """Choose how to write, before the first write."""
        self._encoder = Encoder(config, live=True)
        self._cut_frame = self._encoder.protect if config.bus else self._encoder.flush  # on a bus, parity cannot wait
        self.receiver.decoder.ignore_echo(self._encoder)

    # What the transport below calls.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.below = transport
        self._is_pipe = is_pipe(transport)
        self._is_over_tls = transport.get_extra_info("sslcontext") is not None
        self.above.get_protocol().connection_made(self.above)

    def data_received(self, data: bytes) -> None:
        if data:
            self._unread += len(data)
            self._hear(data)
            can_bring_more = self._is_pipe or not self.is_writing_over
            if self._unread > _UNREAD_LIMIT and can_bring_more and not self._is_paused:
                self._is_paused = True
                self.below.pause_reading()

    def eof_received(self) -> bool:
        self.reading_ended(None)
        return not self._is_over_tls  # stay open for writing, which asyncio's TLS cannot

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_writing_over = True
        self.reading_ended(exc)
        self.writing_ended(exc)

    def pause_writing(self) -> None:
        self.above.set_writing_paused(True)

    def resume_writing(self) -> None:
        self.above.set_writing_paused(False)

    def reading_ended(self, error: Exception | None) -> None:
        """Half of `connection_lost`. The two directions of a wrapped pair of streams end separately."""
        if self.is_reading_over:
            return
        self.is_reading_over = True
        if error is None:
            self._hear(b"")
        else:
            self.receiver.hear_failure(error)  # type: ignore[arg-type]  # serial libraries have errors of their own
            self.above.deliver()

    def writing_ended(self, error: Exception | None) -> None:
        """The other half."""
        self.is_writing_over = True
        self._stop_writing()
        if not self._is_pipe:
            self.read_on()  # only what has already arrived is left
        self._set_timer()
        self.above.link_lost(error)

    # Reading.

    def _hear(self, wire: bytes | None) -> None:
        self._last_listen_until = None
        self.receiver.hear(wire)
        self.above.deliver()
        if self._timer or self.receiver.silent_at is not None:
            self._set_timer()

    def read_on(self) -> None:
        """The side above has taken all that was decoded."""
        self._unread = 0
        if self._is_paused:
            self._is_paused = False
            if not self.is_reading_over:
                self.below.resume_reading()
                self._set_timer()

    # Writing.

    @property
    def is_going_down(self) -> bool:
        return bool(self.below.is_closing())

    @property
    def write_buffer_size(self) -> int:
        return int(self.below.get_write_buffer_size())

    def write(self, data: "Buffer") -> None:
        wire = self._encoder.write(data)
        self._writes += 1
        if self._writes == self._writes_per_drain == 1:  # this caller drains after each write, so do not wait for it
            wire += self._cut_frame()
        elif self._flush_soon is None:
            self._flush_soon = self._loop.call_soon(self.flush)
        if wire:
            self._send(wire)

    def flush(self) -> None:
        """End the current frame, and hand all that was written to the transport below."""
        if self._flush_soon:
            self._flush_soon.cancel()
            self._flush_soon = None
            self._send(self._cut_frame())

    def drain(self) -> None:
        """Flush, and note how many writes this caller makes between drains."""
        self._writes, self._writes_per_drain = 0, self._writes
        if self._flush_soon:
            self.flush()

    def _send(self, wire: bytes, is_data: bool = True) -> None:
        if not wire or self.below.is_closing():
            return
        self._own_bytes = 0 if is_data else self._own_bytes + len(wire)
        if self._encoder.unprotected:
            self._parity_at = time.monotonic() + PARITY_DELAY
            self._set_timer()
        self.below.write(wire)

    # Ending.

    def write_eof(self) -> None:
        if self.has_ended:
            return
        self._finish()
        # Serial transports say that they can half-close, and then close both directions.
        is_socket_or_pipe = self._is_pipe or self.below.get_extra_info("socket") is not None
        if is_socket_or_pipe and not self.below.is_closing() and self.below.can_write_eof():
            with suppress(OSError):  # the peer is gone, which reading will report
                self.below.write_eof()

    def close(self) -> None:
        if self.is_closed:
            return
        self._finish()
        self._hang_up()
        if not self.is_writing_over:
            self._closing = Closing(self.below, self.receiver, self._own_bytes)
            self._closing.advance()
            self._set_timer()
        elif not self.below.is_closing():
            self.below.close()  # Python 3.10's TLS transport wants this even after it is lost

    @property
    def closed_with_unsent_data(self) -> bool:
        """If not, a reset after `close` costs only the end frame, and a peer that has gone has no use for that."""
        return self._closing is not None and self._closing.had_unsent_data

    def abort(self) -> None:
        self.leave_incomplete()
        self._hang_up()
        if not self.is_writing_over:
            with suppress(AttributeError):  # asyncio's transports raise this once they have closed
                self.below.abort()

    def leave_incomplete(self) -> None:
        """Send what was written, and never an end frame."""
        self.flush()
        self._stop_writing()

    def _finish(self) -> None:
        if not self.has_ended:
            self.leave_incomplete()
            is_silent_node = self._encoder.config.bus and self._encoder.is_empty  # it must not speak unasked
            if not is_silent_node:
                self._send(self._encoder.finish(), is_data=False)

    def _stop_writing(self) -> None:
        self.has_ended = True
        if self._flush_soon:
            self._flush_soon.cancel()
        self._flush_soon = self._parity_at = None

    def _hang_up(self) -> None:
        self.is_closed = True
        self.receiver.hung_up = not self._is_pipe  # with pipes, the other direction stays open

    # Time.

    def _silent_at(self) -> float | None:
        if self._is_paused or self.is_reading_over:
            return None
        return self._last_listen_until or self.receiver.silent_at

    def _closing_at(self) -> float | None:
        return self._closing.look_again_at if self._closing and not self.is_writing_over else None

    def _set_timer(self) -> None:
        """Most moments only ever move later. So a timer that is too early is left to fire, and is set again then."""
        moments = [at for at in (self._parity_at, self._silent_at(), self._closing_at()) if at is not None]
        if self._timer and (not moments or min(moments) < self._timer_at):
            self._timer.cancel()
            self._timer = None
        if moments and not self._timer:
            self._timer_at = min(moments)
            self._timer = self._loop.call_later(self._timer_at - time.monotonic(), self._tick)

    def _tick(self) -> None:
        self._timer, now = None, time.monotonic()

        def is_due(moment: float | None) -> bool:
            return moment is not None and moment <= now

        if is_due(self._parity_at):
            self._parity_at = None
            if not self._flush_soon:  # or else the sender is not quiet after all
                self._send(self._encoder.protect(), is_data=False)
        if is_due(self._silent_at()):
            if self._last_listen_until:
                self._hear(None)
            else:
                self._last_listen_until = now + _LAST_LISTEN
        if self._closing and is_due(self._closing_at()):
            self._closing.advance()
        self._set_timer()
