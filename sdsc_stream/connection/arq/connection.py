"""A connection that retransmits: the rules for waiting and ending, and for what to send next.

**Waiting.** An end is *busy* while something of its own is not acknowledged, and says so. While either end is busy,
both poll when the link is quiet, and both give up after `link_timeout` without progress. Otherwise they are silent,
but for `keepalive`. Such a poll is a *probe*, and its time is partly random, so that two ends that have collided do not
do so for ever. The *tail* poll follows the last data, and a *report* is an acknowledgement that no poll asked for.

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
from ...modes import Run
from ...wire import CONTROL, RESENT, split_address
from ..interface import Connection
from ..shaper import Shaper
from .control import LEAST_CONTROL, NOBODY, POLL_NUMBERS, POSITIONS, SESSIONS, Control, Flag
from .pacing import TAIL_DELAY, Pacing
from .peer import Peer
from .receive_window import ReceiveWindow
from .send_window import SendWindow
from .turns import Turns

SEND_BUFFER = 1 << 16  # bytes that may wait to be sent for the first time, beyond a frame
_PLAIN_PEER_WAIT = 5.0  # a peer that sends data, and no control frame for so long, does not retransmit
_FREE_ROUNDS = 4  # of resending that gains nothing; further ones wait for the probe timer
_WAIT_PER_FRUITLESS_ROUND, _LONGEST_FRUITLESS_WAIT = 0.02, 0.5  # seconds; so that timer slows down, up to a limit
_PROBES_PER_TIMEOUT = 4  # at least, so that one lost probe does not end the link
_PACED_BATCH = 0.005  # seconds of wire that are encoded at a time on a paced line; an answer may have to wait for them
_FINAL_COPIES = 3  # copies of the last control frame, which nothing acknowledges
_LONGEST_CONTROL = 128  # bytes of payload, if a block holds as many
_REPORTS_PER_TIMEOUT = 8  # on a slow line polls are far apart, so the receiver also reports unasked

_NOT_DELIVERED = "the peer closed the link before it had all that was written"


class ArqConnection(Connection):
    is_acknowledged = True

    def __init__(self, config: Config, now: float) -> None:
        self.config, self.stats = config, Stats()
        self.error: LinkError | None = None  # the link is over, in both directions
        self._timeout = config.link_timeout
        self._encoder = Encoder(replace(config, retransmit=False), live=True)
        self._scanner = Scanner(self.stats, self._accept)
        self._unescaper = Unescaper(config.escape) if config.escape else None
        self._receive_window, self._send_window = ReceiveWindow(self.stats), SendWindow(self._encoder, self.stats)
        self._random = Random(os.urandom(16))
        poll_size = len(self._encoder.aside(CONTROL, 0, bytes(LEAST_CONTROL)))
        self._pacing = Pacing(config, poll_size, self._random.randrange(POLL_NUMBERS))
        self._shaper, self._turns = Shaper(config), Turns(self._pacing) if config.half_duplex else None
        self._capacity, self._backlog_limit = config.payload_size, SEND_BUFFER
        self._control_size = min(config.frame_mode.capacity(config.block_size), _LONGEST_CONTROL)
        self._session, self._peer = self._random.randrange(1, SESSIONS), Peer()
        self._echo = 0  # the number of the peer's last poll
        self._owed = Flag.POLL  # the next control frame is due now, with these flags
        self._has_hung_up = self._is_closed = self._has_sent_final = False
        self._now = self._polled_at = self._reported_at = now
        self._progress_at = self._arrived_at = self._heard_at = now  # of our stream, of the peer's, and of any frame
        self._idle_since, self._was_waiting, self._jitter = now, False, 1.0
        self._unpolled_since: float | None = None  # frames have gone out that no poll follows
        self._reported_arrivals = self._fruitless_rounds = 0
        self._reported_room, self._reported_busy = self._receive_window.room, False
        self._may_resend = True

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
        sendable = max(self._pacing.room, 0 if window.is_busy else self._capacity)  # an idle end expects no answer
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
        least_room = self._backlog_limit // 2 if is_paused else 0  # so that a writer is not woken for every frame
        return self.room <= least_room and not self.write_error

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
        if self._turns and wire:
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
        if self._shaper.backlog or self._opens_at > self._now:
            return self._opens_at
        return min((at for at in (self._probe_at, self._tail_at, self._keepalive_at) if at is not None), default=None)

    @property
    def listen_until(self) -> float | None:
        """When to give up."""
        if self.error or self._has_sent_final or self.is_link_lost:
            return None
        if self._peer.plain_since is not None:
            return self._peer.plain_since + min(_PLAIN_PEER_WAIT, self._timeout)
        if not self._is_waiting:
            return None
        if not self._was_waiting:
            return self._now  # the wait has only just begun, and is yet to be timed
        if self._send_window.is_in_flight:  # our acknowledgements may be queued behind the peer's data
            return max(self._progress_at, self._arrived_at) + self._timeout
        return self._heard_at + self._timeout

    def outgoing(self, now: float) -> bytes:
        self._note_time(now)
        if self.is_done:
            return b""
        if self._is_due(self._keepalive_at):
            self._peer.doubt()
            self._owed |= Flag.POLL
            self._note_time(now)
        wire = [self._shaper.take(now)]
        while not self._shaper.backlog and now >= self._opens_at and not self._has_sent_final and self._send_next():
            wire.append(self._shaper.take(now))
        return b"".join(wire)

    # States and timers

    @property
    def has_peer_closed(self) -> bool:  # type: ignore[override]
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
    def _opens_at(self) -> float:
        """When the line can next take wire of ours."""
        must_wait_for_turn = self._turns and not self._shaper.backlog
        return max(self._shaper.free_at, self._turns.opens_at if self._turns and must_wait_for_turn else -math.inf)

    @property
    def _probe_at(self) -> float | None:
        if not self._is_waiting or Flag.POLL in self._owed:
            return None
        interval = self._pacing.round_trip.probe_interval
        if self._fruitless_rounds >= _FREE_ROUNDS:
            interval = max(interval, min(_WAIT_PER_FRUITLESS_ROUND * self._fruitless_rounds, _LONGEST_FRUITLESS_WAIT))
        interval = min(interval * self._jitter, self._timeout / _PROBES_PER_TIMEOUT)
        if self._is_busy:
            return max(self._polled_at, self._progress_at) + interval
        return max(self._polled_at, self._heard_at) + 2 * interval  # the busy end should speak first

    @property
    def _tail_at(self) -> float | None:
        if self._unpolled_since is None or not (self._is_busy or self._turns):
            return None
        is_window_full = self._pacing.room <= 0
        if is_window_full and self._pacing.expects_answer and not self._turns:
            return None  # more will follow that answer
        return self._unpolled_since + (0 if self._send_window.is_finished or is_window_full else TAIL_DELAY)

    @property
    def _keepalive_at(self) -> float | None:
        if self.config.keepalive is None or self._is_waiting or self._has_peer_left:
            return None
        return self._idle_since + self.config.keepalive

    def _is_due(self, at: float | None) -> bool:
        return at is not None and self._now >= at

    def _note_time(self, now: float) -> None:
        """Time that passed while nobody was waiting does not count towards `link_timeout`."""
        self._now = now
        if not self._was_waiting:
            self._progress_at = self._heard_at = now
        self._was_waiting = self._is_waiting

    def _is_report_due(self) -> bool:
        window = self._receive_window
        has_news = window.arrivals > self._reported_arrivals
        has_made_room = window.room >= 2 * self._reported_room + SEND_BUFFER  # far more than the peer knows of
        must_free_line = self._turns is not None and self._reported_busy and not self._is_busy
        is_overdue = has_news and self._now >= self._reported_at + self._timeout / _REPORTS_PER_TIMEOUT
        return has_made_room or must_free_line or is_overdue

    def _fail(self, reason: str) -> None:
        self.error = self.error or LinkError(reason)

    # Sending

    def _send_next(self) -> bool:
        """Queue the most urgent frames. Return False if there are none."""
        if self.error or self._is_settled:
            self._has_sent_final = True
            for _ in range(_FINAL_COPIES):
                self._send_control(Flag(0))
            return True
        is_probe_due = self._is_due(self._probe_at)
        self._may_resend |= is_probe_due
        is_short_turn_over = self._turns is not None and self._turns.is_contended
        if self._pacing.until_poll <= 0 or is_short_turn_over:
            self._send_control(self._owed | Flag.POLL)
        elif frames := self._data_frames():
            if Flag.ANSWER in self._owed:
                self._send_control(Flag.ANSWER | Flag.CONTINUES if self._turns else Flag.ANSWER)
            self._queue(frames)
            self._pacing.note_sent(len(frames), self._now, is_data=True)
            if self._unpolled_since is None:
                self._unpolled_since = self._now
        elif is_probe_due or self._is_due(self._tail_at):
            if is_probe_due:
                self._pacing.round_trip.note_probe()
            self._send_control(self._owed | Flag.POLL)
        elif self._owed or self._is_report_due():
            is_turn_unpolled = self._turns and self._unpolled_since is not None
            self._send_control(self._owed | Flag.POLL if is_turn_unpolled else self._owed)
        else:
            return False
        return True

    def _data_frames(self) -> bytes:
        window, pacing = self._send_window, self._pacing
        if not (self._peer.is_connected and self._is_busy and pacing.room > 0):
            return b""
        if self._may_resend and window.has_losses:
            return window.resend(pacing.longest_resend)
        if self._turns and not self._turns.is_ours(self._now):
            return window.send_new(frames=1)
        size = min(pacing.room, pacing.until_poll, self._shaper.rate * _PACED_BATCH)
        return window.send_new(frames=math.ceil(size / self.config.block_size))

    def _send_control(self, flags: Flag) -> None:
        window, pacing = self._receive_window, self._pacing
        if self._is_busy:
            flags |= Flag.BUSY
        if self._is_closed:
            flags |= Flag.CLOSED
        if self.error:
            flags |= Flag.ABORTED
        number = pacing.next_number() if Flag.POLL in flags else pacing.number
        ack = Control(
            flags, self._session, self._peer.session, number, self._echo, window.received, window.room, window.ranges()
        )
        frame = self._encoder.aside(CONTROL, 0, ack.pack(self._control_size))
        self._queue(frame)
        self._owed &= ~flags
        self._reported_at, self._reported_arrivals = self._now, window.arrivals
        self._reported_room, self._reported_busy = window.room, self._is_busy
        if Flag.POLL in flags:
            may_collide = self._turns is not None and self._turns.is_contended
            pacing.note_poll(len(frame), self._now, self._send_window.mark(), may_collide)
            self._polled_at, self._unpolled_since = self._now, None
        else:
            pacing.note_sent(len(frame), self._now, is_data=False)
        self._jitter = self._random.uniform(1, pacing.round_trip.spread)
        if self._turns and Flag.CONTINUES not in flags:
            self._turns.give(self._jitter)

    def _queue(self, frames: bytes) -> None:
        is_new_turn = self._turns is not None and not self._turns.is_speaking
        size = self._shaper.put(frames, self._now, must_wake=is_new_turn)
        if self._turns:
            self._turns.note_sent(size, self._now)

    # Receiving

    def _accept(self, run: Run, _: Unreadable) -> None:
        kind, stream, _offset = split_address(run.address)
        if kind == CONTROL:
            if (control := Control.parse(run.data)) and control.session != self._session:
                self._accept_control(control, stream)
        elif stream == self._peer.stream and kind <= RESENT:  # higher kinds belong to later formats
            self._accept_data(run)
        elif stream != self._encoder.stream_number:  # or else it is our own echo
            self._peer.note_foreign_data(self._now)

    def _accept_data(self, run: Run) -> None:
        if self._turns:
            self._turns.note_peer_speaking(self._now)
        arrivals = self._receive_window.arrivals
        if not self.error and (not self._is_closed or not run.data):  # a closed end takes only the end frame
            self._receive_window.accept(run, self._scanner.mode)
        if self._receive_window.arrivals > arrivals:
            self._peer.doubt()
            self._arrived_at = self._now
        self._heard_at = self._now

    def _accept_control(self, control: Control, stream: int) -> None:
        if self._turns and Flag.CONTINUES in control.flags:
            self._turns.note_peer_speaking(self._now)
        elif self._turns:
            self._turns.take(self._now)
        if self.error:
            return
        names_us = control.peer_session == self._session
        if not self._peer.is_connected:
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
        if self._turns and Flag.ANSWER not in control.flags and self._pacing.has_open_polls:
            self._owed |= Flag.POLL  # it speaks unasked, so it has not heard how our last turn ended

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
        self._heard_at = self._idle_since = self._now
        pacing.round_trip.note_life()
        mark = pacing.mark_of(ack.echo)
        self._peer.take_flags(ack, mark is not None, self._receive_window.has_ended)
        # With data to send and none in flight, we wait for an answer. The peer's own polls must not put off our probe.
        is_held_up = self._is_busy and mark is None
        if window.shows_progress(ack) or not (window.is_in_flight or is_held_up):
            self._progress_at, self._fruitless_rounds, self._may_resend = self._now, 0, True
        if mark:
            if pacing.note_answer(ack, self._now, window.judge(ack, mark)):
                window.forget_losses()
            self._shaper.slow_to(pacing.rate)
            if window.has_losses:
                self._fruitless_rounds += 1
                self._may_resend = self._fruitless_rounds < _FREE_ROUNDS
        if Flag.ABORTED in ack.flags:
            self._fail("the peer has aborted the link, or has found it dead")
