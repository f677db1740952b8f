"""What every connection does, whether or not it retransmits.

A connection stands between a program and a line. The program writes and reads data. A *driver* moves wire between the
connection and the line, and tells it the time, in seconds on any clock that does not go back. The driver has two jobs:

- After each call, and at `deadline`, it sends what `outgoing` gives, and asks again until that gives nothing.
- It passes what arrives to `feed`. If nothing has arrived by `listen_until`, it calls `hear_silence`.

The defaults below are those of a connection that gets no acknowledgements.
"""

import errno
from abc import ABC, abstractmethod
from typing import ClassVar

from ..buffers import Buffer
from ..config import Config
from ..errors import LinkError
from ..framing.events import Stats


def shut_down_error() -> BrokenPipeError:
    """What writing raises once the stream has ended."""
    return BrokenPipeError(errno.EPIPE, "the link is shut down for writing")


class Output(ABC):
    """The sending half of a connection. A file or a pipe has only this."""

    # Whether the peer acknowledges what it gets. If so, the line must stay open both ways until `is_done`, and must be
    # served even while the program is busy. Back-pressure then comes from `room`, and not from the line.
    is_acknowledged: ClassVar[bool] = False
    held_back = 0  # without acknowledgements, the bytes of wire that wait for `line_rate`; some are due at `deadline`

    # The program's side

    @property
    @abstractmethod
    def room(self) -> int:
        """How much more the program should write for now. `write` takes more, but then memory is not bounded."""

    @property
    def unacknowledged(self) -> int:
        """How much of the data the peer has yet to acknowledge."""
        return 0

    @property
    def is_delivered(self) -> bool:
        """Whether our stream has ended, and the peer has acknowledged that."""
        return False

    @property
    def write_error(self) -> LinkError | None:
        """Why more data, or what is not acknowledged yet, cannot arrive."""
        return None

    def must_pause(self, is_paused: bool, is_line_full: bool) -> bool:
        """Whether a program that cannot be made to wait should be asked to stop writing."""
        return is_line_full

    def limit_backlog(self, size: int) -> None:
        """Let at most so much wait for the send window or for `line_rate`, before a writer is asked to pause."""
        return

    @abstractmethod
    def write(self, data: Buffer, flush: bool = False) -> None:
        """Take data. Without `flush`, its last part may wait for enough to fill a frame."""

    @abstractmethod
    def flush(self) -> None:
        """Let all that was written go out."""

    def protect(self) -> None:
        """Flush, and do not wait for the line to go quiet before sending parity."""
        self.flush()

    def end_message(self) -> None:
        """If data can be lost, make sure that a reader can resume here behind the gap."""
        self.flush()

    @abstractmethod
    def finish(self) -> None:
        """End our stream. The peer's may go on."""

    # The line's side

    @property
    @abstractmethod
    def deadline(self) -> float | None:
        """When `outgoing` must be called again, though nothing else has happened."""

    @property
    @abstractmethod
    def is_done(self) -> bool:
        """Whether our stream is over, and has no more use for the line."""

    def drop_held_back(self) -> None:
        """That wire is not ours to send any more: the line is gone, or another process has it."""
        return

    def note_line_busy(self, until: float) -> None:
        """Back-pressure has held our wire up for so long. That was no silence, and so calls for no preamble."""
        return

    @abstractmethod
    def outgoing(self, now: float) -> bytes:
        """The wire to send now, which may be none."""


class Connection(Output):
    config: Config
    stats: Stats
    is_link_lost = False  # `lose_link` has been called
    error: Exception | None = None  # why the link has failed. Reading raises it if it cut the peer's stream short.

    # The program's side

    @property
    @abstractmethod
    def is_ready(self) -> bool:
        """Whether `read` has data to give, or a gap to raise."""

    @property
    @abstractmethod
    def has_input_ended(self) -> bool:
        """Whether nothing more will become ready. Behind what is, `read` gives the end or raises `error`."""

    @property
    def has_peer_closed(self) -> bool:
        """Whether it has said that it takes no more data."""
        return False

    @property
    def has_heard_peer(self) -> bool:
        """Whether there is known to be a peer that waits to be told of a close."""
        return False

    @abstractmethod
    def read(self, size: int = -1) -> bytes | None:
        """Up to `size` bytes, b"" for the end of the peer's stream, or None if there is nothing yet.

        A gap raises DataLossError, and a failed link its error, after the data that came before.
        """

    def is_final(self, error: Exception) -> bool:
        """Whether `read` will raise this error for good, and not go on behind it."""
        return True

    @abstractmethod
    def discard(self) -> None:
        """Drop all that has arrived."""

    @abstractmethod
    def encode_with(self, config: Config) -> None:
        """Before the first write, choose other settings for writing than for reading."""

    @abstractmethod
    def hang_up(self) -> None:
        """Our own side is closing the link, so the peer is not to blame if its stream stops short."""

    def close(self) -> None:
        """End our stream, and hang up."""
        self.finish()
        self.hang_up()

    @abstractmethod
    def abort(self) -> None:
        """Stop with no end frame, so that the peer knows our stream to be incomplete."""

    # The line's side

    @property
    def wants_wire(self) -> bool:
        """False while so much is unread that the driver should stop reading the line, and so hold the peer back."""
        return True

    @property
    @abstractmethod
    def listen_until(self) -> float | None:
        """When silence on the line would mean something."""

    @property
    @abstractmethod
    def closing_bytes(self) -> float:
        """How much of the last wire is frames of our own, which can be dropped without losing the program's data."""

    def expects_more(self, has_unsent_wire: bool) -> bool:
        """Whether to stay for frames that the peer sends unasked, which a closed socket would answer with a reset."""
        return False

    @abstractmethod
    def feed(self, wire: bytes, now: float) -> None:
        """Take what has arrived."""

    @abstractmethod
    def hear_silence(self, now: float) -> None:
        """The driver has just looked at the line, and found nothing new."""

    @abstractmethod
    def lose_link(self, error: Exception | None = None) -> None:
        """Nothing more will arrive: the line has closed, or has failed with this error."""
