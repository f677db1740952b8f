"""A connection that retransmits: the rules for beginning, waiting and ending.

**Beginning.** Each end draws a *session* number, and every control frame names both. An end is *connected* once a
frame names it. Data is neither sent nor taken before that, so frames of an earlier run can do no harm.

**Waiting.** An end is *busy* while something of its own is not acknowledged, and says so. While either end is busy,
both poll when the link is quiet, and both give up after `link_timeout` without progress. Otherwise they are silent.
Such a poll is a *probe*. The *tail* poll follows the last data, and a *report* is an acknowledgement that no poll
asked for.

**Ending.** `finish` ends our stream, and its end is acknowledged like a byte. `close` also stops taking data. A closed
end is *done* when the peer has all our data, and has said that it needs no more acknowledgements from us.
"""

import math
import os
from dataclasses import replace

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
from .control import NOBODY, POLL_NUMBERS, POSITIONS, SESSIONS, Control, Flag, is_earlier
from .pacing import Pacing
from .receive_window import ReceiveWindow
from .send_window import SendWindow

SEND_BUFFER = 1 << 16  # bytes that may wait to be sent for the first time, beyond a frame
_TAIL_DELAY = 0.02  # seconds before a poll follows the last data, in which a reply may make it needless
_PLAIN_PEER_WAIT = 5.0  # a peer that sends data, and no control frame for so long, is *plain*: it does not retransmit
_FREE_ROUNDS = 4  # of resending that gains nothing; further ones wait for the probe timer
_WAIT_PER_FRUITLESS_ROUND, _LONGEST_FRUITLESS_WAIT = 0.02, 0.5  # seconds; so that timer slows down, up to a limit
_PROBES_PER_TIMEOUT = 4  # at least, so that one lost probe does not end the link
_FINAL_COPIES = 3  # copies of the last control frame, which nothing acknowledges
_CONTROL_SIZES = (29, 128)  # of its payload: the block's capacity, but within these
_REPORTS_PER_TIMEOUT = 8  # on a slow line polls are far apart, so the receiver also reports unasked

_NOT_DELIVERED = "the peer closed the link before it had all that was written"


def _random_below(limit: int) -> int:
    return int.from_bytes(os.urandom(8), "big") % limit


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
        self._pacing = Pacing(config.block_size, _random_below(POLL_NUMBERS))
        self._capacity, self._backlog_limit = config.payload_size, SEND_BUFFER
        self._session, self._peer = 1 + _random_below(SESSIONS - 1), NOBODY
        self._peer_stream: int | None = None  # known once we are connected
        self._is_peer_busy = False
        self._echo = 0  # the number of the peer's last poll
        self._newest_poll: int | None = None  # the peer's poll number when it last said whether it is busy
        self._owed = Flag.POLL  # the next control frame is due now, with these flags
        self._has_hung_up = self._is_closed = self._has_sent_final = False
        self._now = self._polled_at = self._reported_at = now
        self._progress_at = self._heard_at = now  # of our own stream, and of anything from the peer
        self._unpolled_since: float | None = None  # frames have gone out that no poll follows
        self._plain_data_at: float | None = None  # when data came from a peer that has sent no control frame
        self._reported_arrivals = self._fruitless_rounds = 0
        self._reported_room = self._receive_window.room
        self._was_waiting = False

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
        return self._peer != NOBODY or self._plain_data_at is not None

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
        """The next `outgoing` tells the peer."""
        self.hang_up()
        self._fail("the link was aborted")

    # The line's side

    @property
    def is_done(self) -> bool:
        """`close` has then succeeded if nothing is `unacknowledged`."""
        return self._has_sent_final or self.is_link_lost

    @property
    def closing_bytes(self) -> float:
        """All of it: by the time that the line is closed, the data has been acknowledged or given up."""
        return math.inf

    def feed(self, wire: bytes, now: float) -> None:
        self._note_time(now)
        if not self.error:
            frames = self._unescaper.feed(wire) if self._unescaper else wire
            self._scanner.feed(frames, 8 * len(frames))
        self.hear_silence(now)  # noise is no progress

    def hear_silence(self, now: float) -> None:
        self._note_time(now)
        if (at := self.listen_until) is None or now < at:
            return
        if self._plain_data_at is not None:
            self._fail("the peer does not retransmit: set retransmit (--retransmit) at both ends, or at neither")
        elif self._peer_stream is None:
            self._fail(f"the peer has not answered for {self._timeout:g} s: is it running, with retransmit set?")
        else:
            self._fail(f"the link has been dead for {self._timeout:g} s (the setting link_timeout)")

    def lose_link(self, error: Exception | None = None) -> None:
        self.is_link_lost = True
        if not self._receive_window.has_ended or self.unacknowledged:
            reason = f"the link failed ({error})" if error else "the link closed"
            is_plain = self._plain_data_at is not None or self._peer_stream is None
            hint = "; is retransmit set at both ends?" if is_plain else ""
            self._fail(f"{reason} before the transfer was complete{hint}")

    @property
    def deadline(self) -> float | None:
        if self.is_done:
            return None
        return min((at for at in (self._probe_at, self._tail_at) if at is not None), default=None)

    @property
    def listen_until(self) -> float | None:
        """When to give up."""
        if self.error or self.is_done:
            return None
        if self._plain_data_at is not None:
            return self._plain_data_at + min(_PLAIN_PEER_WAIT, self._timeout)
        if not self._is_waiting:
            return None
        if not self._was_waiting:
            return self._now  # the wait has only just begun, and is yet to be timed
        return (self._progress_at if self._send_window.is_in_flight else self._heard_at) + self._timeout

    def outgoing(self, now: float) -> bytes:
        self._note_time(now)
        if self.is_done:
            return b""
        if self.error or self._is_settled:
            self._has_sent_final = True
            return b"".join(self._control(Flag(0)) for _ in range(_FINAL_COPIES))
        is_probe_due = (at := self._probe_at) is not None and now >= at
        if is_probe_due:
            self._pacing.note_probe()
        wire = [self._control(self._owed)] if Flag.ANSWER in self._owed else []
        wire += self._data_frames(may_resend=is_probe_due or self._fruitless_rounds < _FREE_ROUNDS)
        is_tail_due = (at := self._tail_at) is not None and now >= at
        if self._owed or is_tail_due or (is_probe_due and self._polled_at < now):
            wire.append(self._control(Flag.POLL))
        elif self._is_report_due():
            wire.append(self._control(Flag(0)))
        return b"".join(wire)

    # States and timers

    @property
    def _has_peer_left(self) -> bool:
        return self.has_peer_closed or self.is_link_lost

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
        return not is_refused and (self._is_peer_busy or self._receive_window.has_holes)  # the flag may be stale

    @property
    def _is_settled(self) -> bool:
        return self._is_closed and not self._is_waiting

    @property
    def _probe_at(self) -> float | None:
        if not self._is_waiting:
            return None
        interval = min(self._pacing.probe_interval, self._timeout / _PROBES_PER_TIMEOUT)
        if self._fruitless_rounds >= _FREE_ROUNDS:
            interval = max(interval, min(_WAIT_PER_FRUITLESS_ROUND * self._fruitless_rounds, _LONGEST_FRUITLESS_WAIT))
        if self._is_busy:
            return max(self._polled_at, self._progress_at) + interval
        return max(self._polled_at, self._heard_at) + 2 * interval  # the busy end should speak first

    @property
    def _tail_at(self) -> float | None:
        if self._unpolled_since is None or not self._is_busy:
            return None
        return self._unpolled_since + (0 if self._send_window.is_finished else _TAIL_DELAY)

    def _note_time(self, now: float) -> None:
        """Time that passed while nobody was waiting does not count towards `link_timeout`."""
        self._now = now
        if not self._was_waiting:
            self._progress_at = self._heard_at = now
        self._was_waiting = self._is_waiting

    def _is_report_due(self) -> bool:
        has_news = self._receive_window.arrivals > self._reported_arrivals
        has_made_room = (
            self._receive_window.room >= 2 * self._reported_room + SEND_BUFFER
        )  # far more than the peer knows of
        return has_made_room or (has_news and self._now >= self._reported_at + self._timeout / _REPORTS_PER_TIMEOUT)

    def _fail(self, reason: str) -> None:
        self.error = self.error or LinkError(reason)

    # Sending

    def _data_frames(self, may_resend: bool) -> list[bytes]:
        wire: list[bytes] = []
        while self._peer_stream is not None and self._is_busy and self._pacing.room > 0:
            if may_resend and self._send_window.has_losses:
                wire.append(self._send_window.resend())
            elif frames := self._send_window.send_new(min(self._pacing.room, self._pacing.until_poll)):
                wire.append(frames)
            else:
                break
            self._pacing.note_sent(len(wire[-1]))
            if self._unpolled_since is None:
                self._unpolled_since = self._now
            if self._pacing.until_poll <= 0:
                wire.append(self._control(Flag.POLL))
        return wire

    def _control(self, flags: Flag) -> bytes:
        window, pacing = self._receive_window, self._pacing
        if self._is_busy:
            flags |= Flag.BUSY
        if self._is_closed:
            flags |= Flag.CLOSED
        if self.error:
            flags |= Flag.ABORTED
        number = pacing.next_number() if Flag.POLL in flags else pacing.number
        ack = Control(
            flags, self._session, self._peer, number, self._echo, window.received, window.room, window.ranges()
        )
        least, most = _CONTROL_SIZES
        wire = self._encoder.aside(CONTROL, 0, ack.pack(min(max(self._capacity, least), most)))
        self._owed &= ~flags
        self._reported_at, self._reported_arrivals, self._reported_room = self._now, window.arrivals, window.room
        if Flag.POLL in flags:
            pacing.note_sent(len(wire))  # only for polls: acknowledgements alone must not fill the window
            pacing.note_poll(self._now, self._send_window.mark())
            self._polled_at, self._unpolled_since = self._now, None
        return wire

    # Receiving

    def _accept(self, run: Run, _: Unreadable) -> None:
        kind, stream, _offset = split_address(run.address)
        if kind == CONTROL:
            if (control := Control.parse(run.data)) and control.session != self._session and not self.error:
                self._accept_control(control, stream)
        elif stream == self._peer_stream and kind <= RESENT:  # higher kinds belong to later formats
            self._accept_data(run)
        elif stream != self._encoder.stream_number:  # or else it is our own echo
            self._note_foreign_data()

    def _note_foreign_data(self) -> None:
        """It is stale, or its sender does not retransmit. A peer that we know must show that it is still there."""
        if self._peer != NOBODY:
            self._is_peer_busy = True
        elif self._plain_data_at is None:
            self._plain_data_at = self._now

    def _accept_data(self, run: Run) -> None:
        arrivals = self._receive_window.arrivals
        if not self._is_closed or not run.data:  # a closed end takes only the end frame
            self._receive_window.accept(run, self._scanner.mode)
        if self._receive_window.arrivals > arrivals:
            self._is_peer_busy = True
            self._progress_at = self._now  # our acknowledgements may be queued behind this
        self._heard_at = self._now

    def _accept_control(self, control: Control, stream: int) -> None:
        names_us = control.peer_session == self._session
        self._plain_data_at = None
        if self._peer_stream is None:
            self._peer = control.session
            if names_us:
                self._peer_stream = stream
            elif Flag.POLL in control.flags and control.peer_session == NOBODY:
                # We poll back so as to be named, unless the peer is still talking to an earlier run of ours.
                self._owed |= Flag.POLL
        elif control.session != self._peer:
            self._accept_other_session(control, names_us)
            return
        if Flag.POLL in control.flags:
            self._echo = control.poll
            self._owed |= Flag.ANSWER
        if names_us:
            self._accept_ack(control)

    def _accept_other_session(self, control: Control, names_us: bool) -> None:
        """The frame may be stale. So we poll, and take it for a restart only if that session answers."""
        if names_us and self._pacing.note_answer(control.echo, self._now, is_prompt=False):
            self._fail("the peer has restarted, and has lost its place in the transfer")
        elif control.peer_session == NOBODY:
            self._owed |= Flag.POLL

    def _accept_ack(self, ack: Control) -> None:
        window = self._send_window
        received = window.acknowledged + (ack.received - window.acknowledged) % POSITIONS  # undo the wrapping
        if not window.acknowledge(received, ack.room):
            return
        self._heard_at = self._now
        self._pacing.note_life()
        mark = self._pacing.note_answer(ack.echo, self._now, Flag.ANSWER in ack.flags)
        self._take_flags(ack, is_new_answer=mark is not None)
        # With data to send and none in flight, we wait for an answer. The peer's own polls must not put off our probe.
        is_held_up = self._is_busy and mark is None
        if window.shows_progress(ack) or not (window.is_in_flight or is_held_up):
            self._progress_at, self._fruitless_rounds = self._now, 0
        if mark:
            window.judge(ack, mark)
            if window.has_losses:
                self._fruitless_rounds += 1
        if Flag.ABORTED in ack.flags:
            self._fail("the peer has aborted the link, or has found it dead")

    def _take_flags(self, ack: Control, is_new_answer: bool) -> None:
        """A stale acknowledgement must not say that the peer needs no more from us, or we might leave it waiting."""
        is_stale = self._newest_poll is not None and is_earlier(ack.poll, self._newest_poll)
        may_predate_end = self._receive_window.has_ended and not ack.flags & (Flag.BUSY | Flag.CLOSED)
        if is_new_answer or not (is_stale or may_predate_end):  # an answer also undoes a forged number
            self._is_peer_busy, self._newest_poll = Flag.BUSY in ack.flags, ack.poll
            self.has_peer_closed |= Flag.CLOSED in ack.flags
