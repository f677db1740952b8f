"""A connection that retransmits: the rules for waiting and ending, and for what to send next.

**Waiting.** An end is *busy* while something of its own is not acknowledged, and says so. While either end is busy,
both poll when the link is quiet, and both give up after `link_timeout` without progress. Otherwise they are silent,
but for `keepalive`. The *tail* poll follows the last data, and a *report* is an acknowledgement that no poll asked for.

**Ending.** `finish` ends our stream, and its end is acknowledged like a byte. `close` also stops taking data. A closed
end is *done* when the peer has all our data, and has said that it needs no more acknowledgements from us.
"""

import math
import os
from dataclasses import replace
from random import Random

from ...buffers import Buffer, byte_view
from ...config import Config
from ...errors import ConfigError, LinkError
from ...framing.encoder import Encoder
from ...framing.events import Stats
from ...framing.scanner import Scanner
from ...framing.unreadable import Unreadable
from ...line.escaping import Unescaper
from ...line.filler import filler_for
from ...modes import Run
from ...wire import CONTROL, LIVE, RESENT, split_address
from ..interface import Connection
from ..shaper import TICK, Shaper
from .control import LEAST_CONTROL, NOBODY, POLL_NUMBERS, POSITIONS, SESSIONS, Control, Flag
from .pacing import Pacing
from .peer import Peer
from .receive_window import ReceiveWindow
from .send_window import SendWindow
from .timers import Timers
from .turns import HalfDuplexTurns, Turns

SEND_BUFFER = 1 << 16  # bytes that may wait to be sent for the first time, beyond a frame
_TAIL_DELAY = 0.02  # seconds before a poll follows the last data, in which a reply may make it needless
_PLAIN_PEER_WAIT = 5.0  # a peer that sends data, and no control frame for so long, does not retransmit
_FINAL_COPIES = 3  # copies of the last control frame, which nothing acknowledges
_LONGEST_CONTROL = 128  # bytes of payload, if a block holds as many
_REPORTS_PER_TIMEOUT = 8  # on a slow line polls are far apart, so the receiver also reports unasked

_NOT_DELIVERED = "the peer closed the link before it had all that was written"


class ArqConnection(Connection):
    is_acknowledged = True

    def __init__(self, config: Config, now: float) -> None:
        self.config, self.stats = config, Stats()
        self.error: LinkError | None = None  # the link is over, in both directions
        self._timeout, random = config.link_timeout, Random(os.urandom(16))
        self._encoder = Encoder(replace(config, retransmit=False), live=True)
        self._scanner = Scanner(self.stats, self._accept, filler=filler_for(config.escape))
        self._unescaper = Unescaper(config.escape) if config.escape else None
        self._receive_window, self._send_window = ReceiveWindow(self.stats), SendWindow(self._encoder, self.stats)
        poll_size = len(self._encoder.aside(CONTROL, 0, bytes(LEAST_CONTROL)))
        self._pacing = Pacing(config, poll_size, random.randrange(POLL_NUMBERS))
        self._timers, self._shaper = Timers(config, self._pacing.round_trip, random, now), Shaper(config)
        self._turns = HalfDuplexTurns(self._pacing) if config.half_duplex else Turns()
        self._capacity, self._backlog_limit = config.payload_size, SEND_BUFFER
        self._control_size = min(config.frame_mode.capacity(config.block_size), _LONGEST_CONTROL)
        self._session, self._peer = random.randrange(1, SESSIONS), Peer()
        self._echo = 0  # the number of the peer's last poll
        self._owed = Flag.POLL  # the next control frame is due now, with these flags
        self._has_hung_up = self._is_closed = False
        self._finals_sent = 0
        self._unpolled_since: float | None = None  # frames have gone out that no poll follows
        # As of our last control frame:
        self._reported_at, self._reported_arrivals = now, 0
        self._reported_room, self._reported_busy = self._receive_window.room, False

    # The program's side

    @property
    def is_ready(self) -> bool:
        return self._receive_window.unread > 0

    @property
    def has_input_ended(self) -> bool:
        return self._receive_window.has_ended or self._has_hung_up or self.error is not None

    @property
    def room(self) -> int:
        window = self._send_window
        least_frames = 0 if window.is_busy else 1  # no answer is coming to open an idle end's window
        sendable = max(self._pacing.room // self.config.block_size, least_frames) * self._capacity
        return max(min(self._backlog_limit + sendable, SEND_BUFFER + self._capacity) - window.unsent, 0)

    @property
    def unacknowledged(self) -> int:
        return max(self._send_window.written - self._send_window.acknowledged, 0)

    @property
    def is_delivered(self) -> bool:
        return self._send_window.is_finished and not self._send_window.is_busy

    @property
    def write_error(self) -> LinkError | None:
        return self.error or (LinkError(_NOT_DELIVERED) if self._has_peer_left else None)

    @property
    def has_heard_peer(self) -> bool:
        """Our own echo does not count."""
        return self._peer.session != NOBODY or self._peer.plain_since is not None

    def must_pause(self, is_paused: bool, is_line_full: bool) -> bool:
        room_to_resume = self._backlog_limit // 2 if is_paused else 0  # so that a writer is not woken for every frame
        room_for_a_frame = self._capacity - self._backlog_limit  # what the backlog cannot take must fit the window
        return self.room < max(room_to_resume, room_for_a_frame, 1) and not self.write_error

    def limit_backlog(self, size: int) -> None:
        self._backlog_limit = min(size, SEND_BUFFER)

    def read(self, size: int = -1) -> bytes | None:
        if self._receive_window.unread:
            return self._receive_window.read(size)
        if self._receive_window.has_ended or self._has_hung_up:
            return b""
        if self.error:
            raise self.error.with_traceback(None)
        return None

    def discard(self) -> None:
        self._receive_window.read(-1)

    def encode_with(self, config: Config) -> None:
        if config != self.config:
            raise ConfigError("with retransmit, a reader and its writer must have the same configuration")

    def write(self, data: Buffer, flush: bool = False) -> None:
        if error := self.write_error:
            raise error.with_traceback(None)
        self._send_window.write(byte_view(data))
        if flush:
            self.flush()

    def flush(self) -> None:
        self._send_window.flush()

    def end_message(self) -> None:
        """There are no gaps, so messages may share frames."""

    def finish(self) -> None:
        self._send_window.finish()

    def hang_up(self) -> None:
        """A failure that came before this is still raised."""
        self._has_hung_up |= self.error is None

    def close(self) -> None:
        super().close()
        if not self._is_closed:
            self._is_closed = True
            self._owed |= Flag.POLL

    def abort(self) -> None:
        """The peer is told as soon as the line allows."""
        self.hang_up()
        self._fail("the link was aborted")

    # The line's side

    @property
    def is_done(self) -> bool:
        """`close` has then succeeded if nothing is `unacknowledged`."""
        return (self._has_sent_final and not self._shaper.backlog) or self.is_link_lost

    @property
    def closing_bytes(self) -> float:
        """All of it: by the time that the line is closed, the data has been acknowledged or given up."""
        return math.inf

    def feed(self, wire: bytes, now: float) -> None:
        self._note_time(now)
        if wire:
            self._turns.note_sound(now)
        if not self._has_sent_final:
            frames = self._unescaper.feed(wire) if self._unescaper else wire
            self._scanner.feed(frames, 8 * len(frames))
        self.hear_silence(now)  # noise is no progress

    def hear_silence(self, now: float) -> None:
        self._note_time(now)
        if (at := self.listen_until) is None or now < at:
            return
        if self._peer.plain_since is not None:
            self._fail("the peer does not retransmit: set retransmit (--retransmit) at both ends, or at neither")
        elif not self._peer.is_connected:
            self._fail(f"the peer has not answered for {self._timeout:g} s: is it running, with retransmit set?")
        else:
            self._fail(f"the link has been dead for {self._timeout:g} s (the setting link_timeout)")

    def lose_link(self, error: Exception | None = None) -> None:
        self.is_link_lost = True
        if not self._receive_window.has_ended or self.unacknowledged:
            reason = f"the link failed ({error})" if error else "the link closed"
            hint = "" if self._peer.is_connected else "; is retransmit set at both ends?"
            self._fail(f"{reason} before the transfer was complete{hint}")

    @property
    def deadline(self) -> float | None:
        if self.is_done:
            return None
        if self._shaper.backlog:
            return self._shaper.free_at
        if self._opens_at > self._timers.now:
            return self._opens_at
        at = min(self._probe_at, self._tail_at, self._keepalive_at)
        return at if at < math.inf else None

    @property
    def listen_until(self) -> float | None:
        """When to give up."""
        if self.error or self._finals_sent or self.is_link_lost:
            return None
        if self._peer.plain_since is not None:
            return self._peer.plain_since + min(_PLAIN_PEER_WAIT, self._timeout)
        return self._timers.give_up_at(self._send_window.is_in_flight) if self._is_waiting else None

    def outgoing(self, now: float) -> bytes:
        if now >= self._keepalive_at:
            self._peer.doubt()
            self._owed |= Flag.POLL
        self._note_time(now)
        if self.is_done:
            return b""
        wire = [self._shaper.take(now)]
        while not (self._shaper.backlog or self._has_sent_final) and now >= self._opens_at and self._send_next(now):
            wire.append(self._shaper.take(now))
        return b"".join(wire)

    # States and timers

    @property
    def has_peer_closed(self) -> bool:
        return self._peer.has_closed

    @property
    def _has_peer_left(self) -> bool:
        return self._peer.has_closed or self.is_link_lost

    @property
    def _is_busy(self) -> bool:
        """A peer that has closed takes nothing more, not even our end frame."""
        return self._send_window.is_busy and not self._has_peer_left

    @property
    def _is_waiting(self) -> bool:
        if self._is_busy:
            return True
        # A peer that we no longer listen to needs acknowledgements only of what we have taken.
        is_refused = self._is_closed and not self._receive_window.has_ended
        return not is_refused and (self._peer.is_busy or self._receive_window.has_holes)  # the flag may be stale

    @property
    def _is_settled(self) -> bool:
        return self._is_closed and not self._is_waiting

    @property
    def _has_sent_final(self) -> bool:
        return self._finals_sent == _FINAL_COPIES

    @property
    def _opens_at(self) -> float:
        """When the line can take the next frame."""
        return max(self._shaper.free_at, self._turns.opens_at)

    @property
    def _probe_at(self) -> float:
        return self._timers.probe_at(self._is_busy) if self._is_waiting else math.inf

    @property
    def _keepalive_at(self) -> float:
        is_idle = self.config.keepalive and not (self._is_waiting or self._has_peer_left)
        return self._timers.keepalive_at if is_idle else math.inf

    @property
    def _tail_at(self) -> float:
        if self._unpolled_since is None or not (self._is_busy or self.config.half_duplex):  # a turn must end
            return math.inf
        if self._pacing.room <= 0:
            return math.inf if self._pacing.expects_answer else self._unpolled_since
        return self._unpolled_since + (0 if self._send_window.is_finished else _TAIL_DELAY)

    def _note_time(self, now: float) -> None:
        self._timers.note_time(now, self._is_waiting)

    def _is_report_due(self, now: float) -> bool:
        window = self._receive_window
        has_news = window.arrivals > self._reported_arrivals
        is_overdue = has_news and now >= self._reported_at + self._timeout / _REPORTS_PER_TIMEOUT
        has_made_room = window.room >= 2 * self._reported_room + SEND_BUFFER  # far more than the peer knows of
        must_pass_turn = self.config.half_duplex and self._reported_busy and not self._is_busy
        return is_overdue or has_made_room or must_pass_turn

    def _fail(self, reason: str) -> None:
        self.error = self.error or LinkError(reason)

    # Sending

    def _send_next(self, now: float) -> bool:
        """Queue the most urgent frames. Return False if there are none."""
        if self.error or self._is_settled or self._finals_sent:
            self._finals_sent += 1  # on a half-duplex line each is a turn, so that one lost packet cannot take all
            self._pacing.round_trip.note_probe()  # and is timed like a retry, so as to miss the peer's probes
            self._send_control(Flag(0), now)
            return True
        if is_probe_due := now >= self._probe_at:
            self._timers.note_probe_due()
        if self._pacing.until_poll <= 0 or self._turns.is_contended:
            self._send_control(self._owed | Flag.POLL, now)
        elif frames := self._data_frames(now):
            self._send_data(frames, now)
        elif is_probe_due or now >= self._tail_at:
            if is_probe_due and self._unpolled_since is None:
                self._pacing.round_trip.note_probe()
            self._send_control(self._owed | Flag.POLL, now)
        elif self._owed or self._is_report_due(now):
            must_poll = self._turns.must_poll(has_unpolled_data=self._unpolled_since is not None)
            self._send_control(self._owed | Flag.POLL if must_poll else self._owed, now)
        else:
            return False
        return True

    def _data_frames(self, now: float) -> bytes:
        window, pacing = self._send_window, self._pacing
        if not (self._peer.is_connected and self._is_busy and pacing.room > 0):
            return b""
        if not (most_frames := self._turns.most_frames(now)):
            return b""
        if window.has_losses:
            return window.resend(pacing.longest_resend) if self._timers.may_resend else b""
        size = min(pacing.room, pacing.until_poll, self._shaper.rate * TICK)  # an answer may have to wait for it
        return window.send_new(frames=math.ceil(min(size / self.config.block_size, most_frames)))

    def _send_data(self, frames: bytes, now: float) -> None:
        if Flag.ANSWER in self._owed:
            self._send_control(Flag.ANSWER | self._turns.continuing, now)
        self._queue(frames, now)
        self._pacing.note_sent(len(frames), now, is_data=True)
        if self._unpolled_since is None:
            self._unpolled_since = now

    def _send_control(self, flags: Flag, now: float) -> None:
        window, pacing, is_poll = self._receive_window, self._pacing, Flag.POLL in flags
        self._reported_at, self._reported_arrivals = now, window.arrivals
        self._reported_room, self._reported_busy = window.room, self._is_busy
        if self._is_busy:
            flags |= Flag.BUSY
        if self._is_closed:
            flags |= Flag.CLOSED
        if self.error:
            flags |= Flag.ABORTED
        number = pacing.next_number() if is_poll else pacing.number
        ack = Control(
            flags, self._session, self._peer.session, number, self._echo, window.received, window.room, window.ranges()
        )
        frame = self._encoder.aside(CONTROL, 0, ack.pack(self._control_size))
        self._queue(frame, now)
        self._owed &= ~flags
        self._timers.note_control_sent(is_poll)
        if is_poll:
            pacing.note_poll(len(frame), now, self._send_window.mark(), may_collide=self._turns.is_contended)
            self._unpolled_since = None
        else:
            pacing.note_sent(len(frame), now, is_data=False)
        if Flag.CONTINUES not in flags:
            self._turns.give(self._timers.jitter)

    def _queue(self, frames: bytes, now: float) -> None:
        self._turns.note_sent(self._shaper.put(frames, now, must_wake=not self._turns.is_speaking), now)

    # Receiving

    def _accept(self, run: Run, _: Unreadable) -> None:
        kind, stream, _offset = split_address(run.address)
        if kind == CONTROL:
            if (control := Control.parse(run.data)) and control.session != self._session:
                self._turns.note_peer_frame(self._timers.now, control.flags)
                if not self.error:
                    self._accept_control(control, stream)
        elif stream == self._peer.stream and kind <= RESENT:  # higher kinds belong to later formats
            self._turns.note_peer_frame(self._timers.now, Flag.CONTINUES)
            if not self.error:
                self._accept_data(run)
        elif stream != self._encoder.stream_number:  # or else it is our own echo
            self._peer.note_foreign_data(self._timers.now)

    def _accept_data(self, run: Run) -> None:
        arrivals = self._receive_window.arrivals
        if not self._is_closed or not run.data:  # a closed end takes only the end frame
            self._receive_window.accept(run, self._scanner.mode)
        if is_new := self._receive_window.arrivals > arrivals:
            self._peer.doubt()
        self._timers.note_data(is_new)

    def _accept_control(self, control: Control, stream: int) -> None:
        names_us = control.peer_session == self._session
        if not self._peer.is_connected:
            if stream == self._encoder.stream_number and control.session != self._peer.session:
                # On a line that echoes, our data would pass for the peer's. It has not taken our number yet.
                self._encoder.stream_number = stream ^ (1 + self._session % (LIVE - 1))
            self._peer.meet(control, stream, names_us)
            if Flag.POLL in control.flags and control.peer_session == NOBODY:
                # We poll back so as to be named, unless the peer is still talking to an earlier run of ours.
                self._owed |= Flag.POLL
        elif control.session != self._peer.session:
            self._accept_other_session(control, names_us)
            return
        if Flag.POLL in control.flags:
            self._echo = control.poll
            self._owed |= Flag.ANSWER
        if names_us:
            self._accept_ack(control)

    def _accept_other_session(self, control: Control, names_us: bool) -> None:
        """The frame may be stale. So we poll, and take it for a restart only if that session answers."""
        if names_us and self._pacing.mark_of(control.echo):
            self._fail("the peer has restarted, and has lost its place in the transfer")
        elif control.peer_session == NOBODY:
            self._owed |= Flag.POLL

    def _accept_ack(self, ack: Control) -> None:
        window, pacing = self._send_window, self._pacing
        received = window.acknowledged + (ack.received - window.acknowledged) % POSITIONS  # undo the wrapping
        if not window.acknowledge(received, ack.room):
            return
        mark = pacing.mark_of(ack.echo)
        self._peer.take_flags(ack, mark is not None, self._receive_window.has_ended)
        # With data to send and none in flight, we wait for an answer. The peer's own polls must not put off our probe.
        is_held_up = self._is_busy and mark is None
        self._timers.note_ack(is_progress=window.shows_progress(ack) or not (window.is_in_flight or is_held_up))
        if mark:
            verdict = window.judge(ack, mark, were_polls_lost=pacing.has_earlier_polls(ack.echo))
            if pacing.note_answer(ack, self._timers.now, verdict):
                window.forget_losses()
            self._shaper.slow_to(pacing.rate)
            if window.has_losses:
                self._timers.note_losses()
        if Flag.ABORTED in ack.flags:
            self._fail("the peer has aborted the link, or has found it dead")
