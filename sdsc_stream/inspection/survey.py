"""Reads a captured wire, and keeps what it shows of the stream and of the link.

A frame that its parity group repairs is reported late, and until then looks like unreadable wire. So what the decoder
reports waits here until no repair can come before it, and is then taken in the order of the wire. The decoder looks
back over a bounded number of frames, and so no more than that many wait. On an undamaged wire none do.
"""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count

from ..config import ConfigLike
from ..framing.appends import TIE_SIZE
from ..framing.decoder import Decoder
from ..framing.events import Cause, Data, End, Event, Gap, Sighting
from ..framing.group_repair.tally import unreadable_size
from ..framing.parity import Group
from ..wire import COMPACT_OVERHEAD, CONTROL, GUARDED, PARITY, PLAIN, Edits, split_address
from .diagnosis import SAMPLE_SIZE, Diagnosis, diagnose

# The decoder reports intact frames in runs. Feeding in small steps isolates the first, which shows the frame size.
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
    in_group: bool = False  # it needed the rest of its parity group


@dataclass(frozen=True)
class Unreadable:
    """A stretch of wire in which no frame can be read."""

    wire_offset: int
    wire_length: int


Finding = Repair | Unreadable | Gap


@dataclass(frozen=True)
class _Frames:
    """A run of frames that the decoder reported, without its data. `start` and `end` count bits of the wire."""

    start: int
    end: int
    address: int
    length: int  # of their data
    count: int
    data_before: int  # bytes of their stream that were sent before them
    repair: Repair | None
    has_preamble: bool


def _frame_name(kind: int, payload: bytes) -> str:
    if kind == CONTROL and payload:
        return "control"
    if kind == PARITY:
        return "tie" if len(payload) == TIE_SIZE else "parity"
    return "data" if payload else "end"


class Survey:
    """After `run`, its attributes are the totals. `mode` is None if no frame was found."""

    def __init__(self, config: ConfigLike = None) -> None:
        self.mode: str | None = None
        self.block_size = self.parity = self.group = 0  # the largest seen
        self.streams = self.data_bytes = self.gaps = 0
        self.retransmits = False  # then holes are no loss: the sender fills them when it is asked
        self._decoder = Decoder(config, observer=self._see)
        self.stats = self._decoder.stats
        self._waiting: list[tuple[int, int, _Frames | Gap]] = []  # a heap, by place on the wire and then by arrival
        self._arrivals = count()
        self._furthest_start = 0  # of any frame so far
        self._taken_until = 0  # the end of the frames that no longer wait
        self._data_end: tuple[int, int] | None = None  # the stream and the offset after the last data
        self.repairs: Counter[Edits] = Counter()  # how many frames had each mix of edits
        self.read_bits = 0  # of wire, in the frames that could be read
        # An outage is unreadable wire or missing data, behind the first frame. Its length counts bytes.
        self.outages = self.longest_outage = 0
        self.unreadable_outside = 0  # bytes of unreadable wire that lie in no stream, and so may have held others
        self._open_stream: int | None = None  # of the last frame taken, unless that ended it
        self._largest_payload = 1
        self._sample = bytearray()  # the start of the wire

    @property
    def wire_bytes(self) -> int:
        return self._decoder.received_bytes

    def run(self, chunks: Iterable[bytes], note: Callable[[Finding], None] = lambda _: None) -> None:
        """Read a wire to its end, and pass each finding on as soon as it is certain."""
        for events in self._events(chunks):
            for event in events:
                if isinstance(event, Data):
                    self.data_bytes += len(event.data)
                elif isinstance(event, End):
                    self.streams += 1
                elif event.cause is Cause.RETRANSMIT:
                    self.retransmits, self.gaps = True, 0
                elif not self.retransmits:
                    self.gaps += 1
                    heapq.heappush(self._waiting, (self._furthest_start, next(self._arrivals), event))
            if self.retransmits:
                self.stats.lost_bytes = 0
            self._release(self._decoder.settled_bits, note)
        self._release(self._furthest_start + 1, note)
        self.unreadable_outside += self._note_unreadable(self._decoder.settled_bits, note)

    def causes(self) -> list[Diagnosis]:
        """What the link has done, or how the capture was misread, as far as its start shows."""
        is_damaged = self.gaps or self.stats.repaired or self.stats.unreadable_bytes
        return diagnose(bytes(self._sample), self._decoder.config) if is_damaged else []

    def _events(self, chunks: Iterable[bytes]) -> Iterator[list[Event]]:
        for chunk in chunks:
            self._sample += chunk[: SAMPLE_SIZE - len(self._sample)]
            at = 0
            while at < len(chunk) and not self.mode and self.wire_bytes < _SMALL_STEPS_UNTIL:
                yield self._decoder.feed(chunk[at : at + _SMALL_STEP])
                at += _SMALL_STEP
            yield self._decoder.feed(chunk[at:])
        yield self._decoder.finish()

    def _see(self, sighting: Sighting) -> None:
        if sighting.is_rebuilt:
            return
        run, (kind, _, offset) = sighting.run, split_address(sighting.run.address)
        self.mode = sighting.mode.name
        self.read_bits += sighting.end - sighting.start
        if run.sent or run.frames == 1:  # a single frame's size on the wire, less its indels, is the size that was sent
            insertions, deletions, _ = sighting.edits
            gained = (insertions - deletions) * sighting.mode.symbol_bits
            size = len(run.sent or b"") or (sighting.end - sighting.start - gained) // 8
            self.block_size = max(self.block_size, size)
        self._largest_payload = max(self._largest_payload, len(run.data) // run.frames)
        data_before = offset if kind in (PLAIN, GUARDED) else 0
        if kind == PARITY and (group := Group.parse(offset, run.data)):
            data_before = offset + group.size
            self.parity = max(self.parity, group.count)
            self.group = max(self.group, -(-group.size // max(group.width, 1)))

        start, repair = max(sighting.start, 0), None
        if any(sighting.edits) or sighting.is_repaired_in_group:
            name = _frame_name(kind, run.data)
            repair = Repair(start // 8, name, offset, *sighting.edits, sighting.is_repaired_in_group)
        frames = _Frames(
            start, sighting.end, run.address, len(run.data), run.frames, data_before, repair, sighting.has_preamble
        )
        heapq.heappush(self._waiting, (start, next(self._arrivals), frames))
        self._furthest_start = max(self._furthest_start, start)

    def _release(self, position: int, note: Callable[[Finding], None]) -> None:
        """Take what waits before this bit of the wire."""
        while self._waiting and self._waiting[0][0] < position:
            item = heapq.heappop(self._waiting)[2]
            if not isinstance(item, Gap):
                self._take(item, note)
            elif not self.retransmits:
                note(item)

    def _note_unreadable(self, position: int, note: Callable[[Finding], None]) -> int:
        """List the wire from the last frame up to this bit as unreadable, and return its size."""
        if size := unreadable_size(self._taken_until, position):
            note(Unreadable(self._taken_until // 8, size))
        return size

    def _lies_in_stream(self, size: int, behind: _Frames, stream: int) -> bool:
        """Whether an unreadable stretch is inside the stream of the frames behind it, or just its start."""
        if self._decoder.config.bus:
            return False  # another sender may speak anywhere
        overhead = ((behind.end - behind.start) // 8 - behind.length) / behind.count
        frames_before = math.ceil(behind.data_before / self._largest_payload)
        wire_before = behind.data_before + frames_before * overhead
        return stream == self._open_stream or size < wire_before + COMPACT_OVERHEAD  # no stream is shorter than that

    def _take(self, frames: _Frames, note: Callable[[Finding], None]) -> None:
        kind, stream, offset = split_address(frames.address)
        outage = 0 if frames.has_preamble else self._note_unreadable(frames.start, note)
        if outage and not self._lies_in_stream(outage, frames, stream):
            self.unreadable_outside += outage
        self._open_stream = stream if frames.length else None
        if kind in (PLAIN, GUARDED):
            if self._data_end and self._data_end[0] == stream:
                outage = max(outage, offset - self._data_end[1])  # deleted frames leave no wire behind
            self._data_end = stream, offset + frames.length
        if self._taken_until and outage:
            self.outages += 1
            self.longest_outage = max(self.longest_outage, outage)
        if repair := frames.repair:
            self.repairs[repair.insertions, repair.deletions, repair.substitutions] += 1
            note(repair)
        self._taken_until = max(self._taken_until, frames.end)
