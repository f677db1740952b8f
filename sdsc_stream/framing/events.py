"""What a decoder reports.

Offsets count bytes of the decoded output, gaps of known length included. They run on from one stream
into the next, so the events tile the output with no overlap.
"""

from dataclasses import dataclass, field
from enum import Enum

from ..errors import DataLossError, NotAStreamError, TruncatedError
from ..version import FORMAT_VERSION


class Cause(Enum):
    """Why there is a gap."""

    DAMAGE = "damage"
    TRUNCATED = "truncated"
    RESTART = "restart"
    NOT_A_STREAM = "not_a_stream"
    LATER_FORMAT = "later_format"


@dataclass(slots=True)
class Data:
    """Bytes that passed their check."""

    offset: int
    data: bytes


@dataclass(slots=True)
class Gap:
    """Bytes that are lost for good. Their number is None where a stream broke off."""

    offset: int
    length: int | None
    cause: Cause = field(default=Cause.DAMAGE, compare=False)

    def __str__(self) -> str:
        if self.length is not None:
            return f"lost {self.length} bytes at offset {self.offset}"
        return _REPORTS.get(self.cause, _REPORTS[Cause.TRUNCATED]).format(self.offset)

    def as_error(self) -> DataLossError:
        if self.length is not None or self.cause is Cause.LATER_FORMAT:
            return DataLossError(str(self), self.offset, self.length)
        return (NotAStreamError if self.cause is Cause.NOT_A_STREAM else TruncatedError)(str(self), self.offset)


@dataclass(slots=True)
class End:
    """The sender finished a stream. Another may follow."""


Event = Data | Gap | End

_REPORTS = {
    Cause.TRUNCATED: "the stream is truncated: it has no end frame, and anything from offset {} on is lost",
    Cause.RESTART: "the sender restarted: its stream broke off at offset {}, and a new one follows",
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


class Report:
    """Collects events, and gives each its offset."""

    def __init__(self, stats: Stats) -> None:
        self.stats = stats
        self._events: list[Event] = []
        self._offset = 0

    def data(self, data: bytes) -> None:
        self._events.append(Data(self._offset, data))
        self._offset += len(data)

    def gap(self, length: int | None, cause: Cause = Cause.DAMAGE) -> None:
        self._events.append(Gap(self._offset, length, cause))
        self._offset += length or 0
        self.stats.lost_bytes += length or 0

    def end(self) -> None:
        self._events.append(End())

    def take(self) -> list[Event]:
        events, self._events = self._events, []
        return events
