"""A connection that sends each frame once. What neither repair nor parity can bring back is a gap.

Its two directions know nothing of each other, and one thread may write while another reads. A live line can go quiet
without closing, so each direction has timers that say what a silence means.

On a bus, a node that spoke unasked would garble another. So there each flush sends its parity at once, and a node that
has written nothing sends no end frame.

With `line_rate` or `preamble`, the wire passes through a `Shaper` on its way out.
"""

import logging
import math

from ..buffers import Buffer
from ..config import Config
from ..errors import DataLossError
from ..framing.encoder import Encoder
from ..framing.receiver import Receiver
from .interface import Connection, Output, shut_down_error
from .shaper import Shaper

# A sender that has been quiet this long sends parity for its last frames. Steady traffic never waits.
PARITY_DELAY = 0.5
# After this much silence, a reader repairs a group whose last parity frame is damaged too.
IDLE_DELAY = 0.1
# A reader stops waiting for parity after this much more silence, and reports the gap.
PARITY_PATIENCE = 5.0
# Serial lines cannot half-close, so an end frame and this much silence read as the end of the file.
END_PATIENCE = 0.25

_ROOM = 1 << 20  # bytes of data that are encoded at a time
_PACED_ROOM = 0.25  # the same in seconds at `line_rate`, so that a write which times out leaves little behind
_UNREAD_LIMIT = 1 << 19  # bytes of wire whose data may be unread, before the peer is held back


def _warn_of_idle_keys(config: Config) -> None:
    if keys := [key for key in ("half_duplex", "keepalive") if getattr(config, key)]:
        subject = " and ".join(keys) + (" do" if len(keys) > 1 else " does")
        logging.getLogger("sdsc_stream").warning("warning: %s nothing without retransmit", subject)


class PlainOutput(Output):
    """`is_live` says that somebody waits at the other end. A file needs no parity timer, no pacing and no preamble."""

    deadline: float | None = None  # for the next wire that is held back, or else for the parity
    closing_bytes = 0

    def __init__(self, encoder: Encoder, *, is_live: bool = True) -> None:
        self._is_live = is_live
        self.has_ended, self.held_back = False, 0
        self._wire = b""  # encoded, and not yet handed out or given to the shaper
        self._is_flushed = False  # and the line has yet to take it all
        self._parity_at: float | None = None
        self._is_line_taking = False  # `outgoing` has given wire, and is next called when the line has taken that
        self._backlog_limit = 0
        self._use(encoder)
        if is_live:
            _warn_of_idle_keys(encoder.config)

    def _use(self, encoder: Encoder) -> None:
        self.encoder, config = encoder, encoder.config
        self._shaper = Shaper(config) if self._is_live and (config.line_rate or config.preamble) else None
        self._room = _ROOM
        if self._shaper and config.line_rate:
            frames = math.ceil(min(config.line_rate * _PACED_ROOM, _ROOM) / config.block_size)
            self._room = frames * config.payload_size

    @property
    def room(self) -> int:
        return 0 if self._wire or self.held_back else self._room

    def must_pause(self, is_paused: bool, is_line_full: bool) -> bool:
        return is_line_full or self.held_back > (self._backlog_limit // 4 if is_paused else self._backlog_limit)

    def limit_backlog(self, size: int) -> None:
        self._backlog_limit = size

    def write(self, data: Buffer, flush: bool = False) -> None:
        if self.has_ended:
            raise shut_down_error()
        if wire := self.encoder.write(data, flush=flush):
            self._wire, self.closing_bytes = self._wire + wire, 0
        if flush and self.encoder.config.parity:
            self._is_flushed, self._parity_at = self._is_live, None
            if self.encoder.config.bus:
                self._wire += self.encoder.protect()

    def flush(self) -> None:
        if not self.has_ended:
            self.write(b"", flush=True)

    def protect(self) -> None:
        if not self.has_ended:
            self._add_own_frames(self.encoder.protect())

    def finish(self) -> None:
        if not self.has_ended:
            is_silent_node = self._is_live and self.encoder.config.bus and self.encoder.is_empty
            self._add_own_frames(b"" if is_silent_node else self.encoder.finish())
            self.has_ended = True

    def skip_to(self, offset: int, has_ended: bool) -> None:
        """Go on where a copy of this output has got to, as after a fork. What was still to be sent is that copy's."""
        self.encoder.skip_to(offset)
        self._wire, self.has_ended = b"", has_ended

    @property
    def is_done(self) -> bool:
        return self.has_ended and not (self._wire or self.held_back)

    @property
    def line_busy_until(self) -> float:
        return self._shaper.free_at if self._shaper else -math.inf

    def note_line_busy(self, until: float) -> None:
        if self._shaper:
            self._shaper.note_line_busy(until)

    def drop_held_back(self) -> None:
        if self._shaper:
            self._shaper.clear()
        self.held_back, self.deadline = 0, self._parity_at

    def outgoing(self, now: float) -> bytes:
        if self._is_flushed and not (self._wire or self.held_back):
            # The quiet begins only once the line has carried everything, or a slow one would get parity for each write.
            self._is_flushed = False
            self._parity_at = max(now, self.line_busy_until) + PARITY_DELAY if self.encoder.unprotected else None
        elif self._parity_at is not None and now >= self._parity_at:
            self._parity_at = None
            self.protect()
        wire, self._wire, self.deadline = self._wire, b"", self._parity_at
        return self._shaped(wire, now, self._shaper) if self._shaper else wire

    def _shaped(self, frames: bytes, now: float, shaper: Shaper) -> bytes:
        if self._is_line_taking and not self.held_back:
            shaper.note_line_busy(now)
        if frames and self.encoder.config.preamble:
            frames += self.encoder.pause()  # or the next preamble could come before the last byte of a frame
        filler = shaper.put(frames, now) - len(frames)
        if self.closing_bytes:
            self.closing_bytes += filler
        wire = shaper.take(now)
        self.held_back, self._is_line_taking = shaper.backlog, bool(wire)
        if self.held_back:
            self.deadline = shaper.free_at
        return wire

    def _add_own_frames(self, wire: bytes) -> None:
        self._wire += wire
        self.closing_bytes += len(wire)
        self._is_flushed, self._parity_at = False, None


class PlainConnection(PlainOutput, Connection):
    listen_until: float | None = None

    def __init__(self, config: Config, now: float) -> None:
        self.config = config
        self._receiver = Receiver(config)
        self._decoder = self._receiver.decoder
        self.stats = self._decoder.stats
        super().__init__(self._new_encoder(config))
        self._unread = 0  # bytes of wire that have come since everything was last read
        self._has_hung_up = self._is_cut_short = False
        self._is_end_due = False  # a stream has ended, and the silence behind it is yet to be read as an end
        self._has_tried_group = False  # this silence has lasted for IDLE_DELAY

    def encode_with(self, config: Config) -> None:
        self._use(self._new_encoder(config))

    def _new_encoder(self, config: Config) -> Encoder:
        encoder = Encoder(config, live=True)
        self._decoder.ignore_echo(encoder)
        return encoder

    # The program's side

    @property
    def is_ready(self) -> bool:
        return bool(self._receiver.ready)

    @property
    def has_input_ended(self) -> bool:
        return self.is_link_lost

    def read(self, size: int = -1) -> bytes | None:
        """While the link is open, the end repeats after each END_PATIENCE of silence, and a new stream may follow."""
        if self._receiver.ready:
            return self._receiver.read(size)
        if self._is_cut_short and self.error:
            raise self.error.with_traceback(None)
        is_end, self._is_end_due = self._is_end_due or self.is_link_lost, False
        return b"" if is_end else None

    def is_final(self, error: Exception) -> bool:
        return not isinstance(error, DataLossError) or self._receiver.is_final(error)

    def discard(self) -> None:
        self._receiver.discard()

    def hang_up(self) -> None:
        self._has_hung_up = True

    def abort(self) -> None:
        self.flush()
        self.has_ended = True

    # The line's side

    @property
    def wants_wire(self) -> bool:
        return self._unread <= _UNREAD_LIMIT or not self._receiver.ready

    def expects_more(self, has_unsent_wire: bool) -> bool:
        """The peer's parity may be due. Its end frame can come at any time, but harms only wire that is unsent."""
        if self.is_link_lost:
            return False
        return self._decoder.expects_parity or (has_unsent_wire and not self._receiver.complete)

    def feed(self, wire: bytes, now: float) -> None:
        receiver = self._receiver
        self._unread = len(wire) + (self._unread if receiver.ready else 0)
        receiver.feed(wire)
        self._is_end_due = self._has_tried_group = False
        self._set_timer(now)

    def hear_silence(self, now: float) -> None:
        if self.listen_until is None or now < self.listen_until:
            return
        if self._receiver.complete:
            self._is_end_due = True
        if self._receiver.complete or self._has_tried_group:
            self._receiver.give_up()
        else:
            self._receiver.idle()
        self._has_tried_group = True
        self._set_timer(now)

    def lose_link(self, error: Exception | None = None) -> None:
        """Behind a complete stream, a failure costs no data, and so reads as the end."""
        if self.is_link_lost:
            return
        self.is_link_lost, self.listen_until, self.error = True, None, error
        if error or self._has_hung_up:
            self._receiver.give_up()  # data that waits for parity comes before the error
            self._is_cut_short = not (self._receiver.complete or self._has_hung_up)
        if not (self._is_cut_short or self._has_hung_up):
            self._receiver.finish()

    def _set_timer(self, now: float) -> None:
        if self._receiver.complete:
            self.listen_until = now + END_PATIENCE
        elif self._decoder.is_holding:
            self.listen_until = now + (PARITY_PATIENCE if self._has_tried_group else IDLE_DELAY)
        else:
            self.listen_until = None
