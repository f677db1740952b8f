"""Reads a captured wire, and keeps what it shows of the stream and of the link."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from ..config import ConfigLike
from ..framing.appends import TIE_SIZE
from ..framing.decoder import Decoder
from ..framing.events import Data, End, Event, Gap
from ..framing.parity import Group
from ..framing.scanner import Sighting
from ..wire import GUARDED, PARITY, split_address

# Fed in small steps, the first frame is seen alone, and so shows its size.
_SMALL_STEP = 16
_SMALL_STEPS_UNTIL = 1 << 17


@dataclass(frozen=True)
class Repair:
    """A frame that was repaired. `offset` is in its own stream; for parity it is the group's."""

    wire_offset: int
    frame: str
    offset: int
    insertions: int
    deletions: int
    substitutions: int


@dataclass(frozen=True)
class Unreadable:
    """A stretch of wire in which no frame can be read."""

    wire_offset: int
    wire_length: int


Finding = Repair | Unreadable | Gap


def _frame_name(kind: int, payload: bytes) -> str:
    if kind == PARITY:
        return "tie" if len(payload) == TIE_SIZE else "parity"
    return "data" if payload else "end"


class Survey:
    def __init__(self, config: ConfigLike = None) -> None:
        self.mode: str | None = None
        self.block_size = self.parity = self.group = 0  # the largest seen
        self.streams = self.data_bytes = self.gaps = 0
        self._decoder = Decoder(config, observer=self._see)
        self.stats = self._decoder.stats
        self._findings: list[Finding] = []
        self._last: Sighting | None = None
        self._data_end: tuple[int, int] | None = None  # the stream and the offset after the last data
        self._unreadable_bytes = 0  # that have been listed
        self.read_bits = 0
        self.outages = self.longest_outage = 0

    @property
    def wire_bytes(self) -> int:
        return self._decoder.received_bytes

    def run(self, chunks: Iterable[bytes], note: Callable[[Finding], None] = lambda _: None) -> None:
        """Read a wire to its end, and pass each finding on at once."""
        for events in self._events(chunks):
            for event in events:
                self.data_bytes += len(event.data) if isinstance(event, Data) else 0
                self.streams += isinstance(event, End)
                if isinstance(event, Gap):
                    self.gaps += 1
                    self._findings.append(event)
            for finding in self._findings:
                note(finding)
            self._findings.clear()

    def _events(self, chunks: Iterable[bytes]) -> Iterator[list[Event]]:
        for chunk in chunks:
            at = 0
            while at < len(chunk) and not self._last and self.wire_bytes < _SMALL_STEPS_UNTIL:
                yield self._decoder.feed(chunk[at : at + _SMALL_STEP])
                at += _SMALL_STEP
            yield self._decoder.feed(chunk[at:])
        events = self._decoder.finish()
        self._note_unreadable()
        yield events

    def _note_unreadable(self) -> int:
        """List what the decoder has passed over since the last frame, and return its size."""
        size, self._unreadable_bytes = self.stats.unreadable_bytes - self._unreadable_bytes, self.stats.unreadable_bytes
        if size:
            self._findings.append(Unreadable(self._last.end // 8 if self._last else 0, size))
        return size

    def _see(self, sighting: Sighting) -> None:
        run, (kind, stream, offset) = sighting.run, split_address(sighting.run.address)
        self.mode = sighting.mode.name
        self.read_bits += sighting.end - sighting.start
        if run.sent or run.frames == 1:
            self.block_size = max(self.block_size, len(run.sent or b"") or (sighting.end - sighting.start) // 8)
        if kind == PARITY and (group := Group.parse(offset, run.data)):
            self.parity = max(self.parity, group.count)
            self.group = max(self.group, -(-group.size // max(group.width, 1)))

        outage = self._note_unreadable()
        if kind <= GUARDED:
            if self._data_end and self._data_end[0] == stream:
                outage = max(outage, offset - self._data_end[1])  # deleted frames leave no wire behind
            self._data_end = stream, offset + len(run.data)
        if self._last and outage:
            self.outages += 1
            self.longest_outage = max(self.longest_outage, outage)
        if any(sighting.edits):
            self._findings.append(Repair(sighting.start // 8, _frame_name(kind, run.data), offset, *sighting.edits))
        self._last = sighting
