"""What is known of the other end, from its control frames.

Each end draws a *session* number, and every control frame names both. An end is *connected* once a frame names it.
Data is neither sent nor taken before that, so frames of an earlier run can do no harm.
"""

from .control import NOBODY, Control, Flag, is_earlier


class Peer:
    def __init__(self) -> None:
        self.session = NOBODY
        self.stream: int | None = None  # its number, known once we are connected
        self.is_busy = False  # it waits for us, or must show that it is still there
        self.has_closed = False
        self.plain_since: float | None = None  # when data came, if no control frame has: it does not retransmit
        self._newest_poll: int | None = None  # its poll number when it last said whether it is busy

    @property
    def is_connected(self) -> bool:
        return self.stream is not None

    def doubt(self) -> None:
        """Count it as busy until it says otherwise, so that it is polled, and missed if it has gone."""
        self.is_busy = True

    def note_foreign_data(self, now: float) -> None:
        """It is stale, or its sender does not retransmit."""
        if self.session != NOBODY:
            self.doubt()
        elif self.plain_since is None:
            self.plain_since = now

    def meet(self, control: Control, stream: int, names_us: bool) -> None:
        """Until we are connected, the sender of any control frame is taken for the peer."""
        self.session, self.plain_since = control.session, None
        if names_us:
            self.stream = stream

    def take_flags(self, ack: Control, is_new_answer: bool, has_stream_ended: bool) -> None:
        """A stale acknowledgement must not say that the peer needs no more from us, or we might leave it waiting."""
        is_stale = self._newest_poll is not None and is_earlier(ack.poll, self._newest_poll)
        may_predate_end = has_stream_ended and not ack.flags & (Flag.BUSY | Flag.CLOSED)
        if is_new_answer or not (is_stale or may_predate_end):  # an answer also undoes a forged number
            self.is_busy, self._newest_poll = Flag.BUSY in ack.flags, ack.poll
            self.has_closed |= Flag.CLOSED in ack.flags
