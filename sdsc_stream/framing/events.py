"""What a decoder reports.

Offsets count bytes of the decoded output, gaps of known length included. They run on from one stream
into the next, so the events tile the output with no overlap.

On a bus, each event names its `sender`, and each sender's offsets count its own output. Elsewhere `sender` is None.
"""

from dataclasses import dataclass, field
from enum import Enum

from ..errors import DataLossError, NotAStreamError, TruncatedError
from ..modes import Mode, Run
from ..version import FORMAT_VERSION
from ..wire import Edits


class Cause(Enum):
    """Why there is a gap."""

    DAMAGE = "damage"
    TRUNCATED = "truncated"
    RESTART = "restart"
    NOT_A_STREAM = "not_a_stream"
    LATER_FORMAT = "later_format"
    SEVERAL_SENDERS = "several_senders"
    UNREADABLE = "unreadable"
    RETRANSMIT = "retransmit"
    OVERWRITTEN = "overwritten"


@dataclass(slots=True)
class Data:
    """Bytes that passed their check."""

    offset: int
    data: bytes
    sender: int | None = field(default=None, compare=False)


@dataclass(slots=True)
class Gap:
    """Bytes that are lost for good. Their number is None where it cannot be known, as when a stream broke off."""

    offset: int
    length: int | None
    cause: Cause = field(default=Cause.DAMAGE, compare=False)
    sender: int | None = field(default=None, compare=False)

    def __str__(self) -> str:
        if self.length is not None:
            what = f"lost {self.length} bytes at offset {self.offset}"
        else:
            what = _REPORTS.get(self.cause, _REPORTS[Cause.TRUNCATED]).format(self.offset)
        return what if self.sender is None else f"sender {self.sender}: {what}"

    def as_error(self) -> DataLossError:
        kind: type[DataLossError] = TruncatedError
        if self.length is not None or self.cause in (Cause.LATER_FORMAT, Cause.RETRANSMIT):
            kind = DataLossError
        elif self.cause is Cause.NOT_A_STREAM:
            kind = NotAStreamError
        error = kind(str(self), self.offset, self.length)
        error.sender = self.sender
        return error


@dataclass(slots=True)
class End:
    """The sender finished a stream. Another may follow."""

    sender: int | None = field(default=None, compare=False)


Event = Data | Gap | End

_REPORTS = {
    Cause.TRUNCATED: "the stream is truncated: it has no end frame, and anything from offset {} on is lost",
    Cause.RESTART: "the sender restarted: its stream broke off at offset {}, and a new one follows "
    "(if several senders share the line, set 'bus')",
    Cause.SEVERAL_SENDERS: "several senders take turns on this line, or a node hears its own echo, "
    "so a stream broke off at offset {}: set 'bus' (--bus) to read them side by side",
    Cause.UNREADABLE: "damage by offset {} has cut into a stream, and may have destroyed whole streams beside it",
    Cause.OVERWRITTEN: "the stream that ends at offset {} was written over older data, "
    "and what follows it is taken for the remains of that",
    Cause.RETRANSMIT: "the sender waits for answers: set retransmit (--retransmit) at both ends, or at neither",
    Cause.NOT_A_STREAM: "the input is not an sdsc stream: it holds no frame that can be read",
    Cause.LATER_FORMAT: "the stream at offset {} has an unknown format version: "
    f"this release reads version {FORMAT_VERSION}, so upgrade sdsc-stream",
}


@dataclass(slots=True)
class Stats:
    """A decoder's running counts.

    Edits count the mode's symbols. Near a frame's edge, several may be told apart wrongly.
    """

    frames: int = 0  # that were read: data, parity and end frames
    repaired: int = 0  # of those frames
    rebuilt: int = 0  # from parity; short frames that were lost side by side may count as one
    lost_bytes: int = 0  # in gaps of known length
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0
    unreadable_bytes: int = 0  # of wire that held no frame that could be read: damage, padding or other traffic
    repaired_in_groups: int = 0  # of the repaired frames, those that needed the rest of their parity group
    resent: int = 0  # frames that this end has sent again, with retransmit
    resent_bytes: int = 0  # of data in them


@dataclass(frozen=True)
class Sighting:
    """What a decoder's observer is told: frames that were read from bits `start` to `end` of the whole wire."""

    mode: Mode
    run: Run
    start: int
    end: int
    edits: Edits
    is_repaired_in_group: bool = False  # such frames are reported late, after those that follow them on the wire
    has_preamble: bool = False  # the wire between the last frame and these was a sender's filler
    is_rebuilt: bool = False  # a group repair computed it from parity, and read nothing of the wire at its place


def count_repairs(stats: Stats, frames: int, edits: Edits) -> None:
    """So many frames have been repaired, with these edits in all."""
    insertions, deletions, substitutions = edits
    stats.repaired += frames
    stats.insertions += insertions
    stats.deletions += deletions
    stats.substitutions += substitutions


class Report:
    """Adds events to a list, and gives each its offset."""

    def __init__(self, stats: Stats, events: list[Event], sender: int | None = None) -> None:
        self.stats = stats
        self.offset = 0
        self._events, self._sender = events, sender

    def for_sender(self, sender: int) -> "Report":
        """A report with offsets of its own, whose events go into the same list."""
        return Report(self.stats, self._events, sender)

    def data(self, data: bytes) -> None:
        self._events.append(Data(self.offset, data, self._sender))
        self.offset += len(data)

    def gap(self, length: int | None, cause: Cause = Cause.DAMAGE) -> None:
        self._events.append(Gap(self.offset, length, cause, self._sender))
        self.offset += length or 0
        self.stats.lost_bytes += length or 0

    def end(self) -> None:
        self._events.append(End(self._sender))
