"""Lists the frames of a stored wire, in its order, as the decoder reads and repairs them.

The decoder reports intact frames in runs, which hide the parity frames among them and the lengths of the others.
Those matter here, so such a run is read once more, a group at a time.
"""

import errno
import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count

from ...config import Config
from ...errors import ConfigError
from ...framing.appends import TIE_SIZE
from ...framing.decoder import Decoder
from ...framing.events import Event, Sighting
from ...modes import Mode, Run
from ...modes.registry import BUILT_IN
from ...wire import GUARDED, PARITY, PLAIN, SPARE_SIZE, Descriptor, inverted, nearest_offset, split_address


@dataclass(slots=True)
class Frames:
    """One frame, or several data frames that follow each other. If parity guards those, they are one whole group."""

    mode: Mode
    kind: int
    number: int  # of the stream
    offset: int
    data: bytes
    count: int
    span: range  # of the wire, in bits
    is_intact: bool = True  # the wire has the frames as they were sent
    sent: bytes | None = None  # if it has not, and a repair has given those bytes

    @property
    def end(self) -> int:
        return self.offset + len(self.data)

    @property
    def length(self) -> int:
        """Of each payload."""
        return len(self.data) // self.count

    @property
    def frame_size(self) -> int:
        return (len(self.sent) if self.sent else len(self.span) // 8) // self.count

    @property
    def is_tie(self) -> bool:
        return self.kind == PARITY and len(self.data) == TIE_SIZE


class FrameReader:
    """`wire_in` gives the bytes in a span of the wire that has been fed. `on_event` gets the decoder's events."""

    def __init__(
        self, wire_in: Callable[[range], bytes], on_event: Callable[[Event], None] = lambda _: None, bus: bool = False
    ) -> None:
        self._wire_in, self._on_event = wire_in, on_event
        self._decoder = Decoder(Config(bus=bus), observer=self._see)
        self.stats = self._decoder.stats
        self.first_position: int | None = None  # of the first frame that the decoder has read
        # A frame that its group repairs is reported late, so all wait here until none can come before them.
        self._waiting: list[tuple[int, int, Sighting]] = []
        self._arrivals = count()
        self._last_number, self._last_end = -1, 0  # of the last data
        self._group_bits = 0  # of the data frames in the last whole group. The next is most likely the same.

    def read(self, chunks: Iterable[bytes]) -> Iterator[Frames]:
        for chunk in chunks:
            yield from self._release(self._decoder.feed(chunk), self._decoder.settled_bits)
        yield from self._release(self._decoder.finish(), None)

    def _see(self, sighting: Sighting) -> None:
        if self.first_position is None:
            self.first_position = sighting.start
        heapq.heappush(self._waiting, (sighting.start, next(self._arrivals), sighting))

    def _release(self, events: list[Event], until: int | None) -> Iterator[Frames]:
        for event in events:
            self._on_event(event)
        while self._waiting and (until is None or self._waiting[0][0] < until):
            sighting = heapq.heappop(self._waiting)[2]
            kind, number, offset = split_address(sighting.run.address)
            yield from self._frames_of(sighting)
            if kind != PARITY:
                self._last_number, self._last_end = number, offset + len(sighting.run.data) if sighting.run.data else 0

    def _frames_of(self, sighting: Sighting) -> Iterator[Frames]:
        run, mode = sighting.run, BUILT_IN.get(sighting.mode.name, sighting.mode)
        span = range(sighting.start, sighting.end)
        frames = Frames(mode, *split_address(run.address), run.data, run.frames, span)
        if run.sent or sighting.is_repaired_in_group:
            yield replace(frames, is_intact=False, sent=run.sent)
            return
        insertions, deletions, _ = sighting.edits  # here they can only be a slip in front of the first frame
        frames.span = span = range(span.start + (insertions - deletions) * mode.symbol_bits, span.stop)
        if not (sighting.mode.is_inverted or self._must_be_split(frames)):
            yield frames
            return
        wire = inverted(self._wire_in(span)) if sighting.mode.is_inverted else self._wire_in(span)
        for part in self._split(frames, wire):
            if sighting.mode.is_inverted:
                part.is_intact = False
                part.sent = wire[(part.span.start - span.start) // 8 : (part.span.stop - span.start) // 8]
            yield part

    def _is_repeat(self, number: int, offset: int) -> bool:
        return number == self._last_number and offset < self._last_end

    def _must_be_split(self, run: Frames) -> bool:
        """Without parity few frames matter: a stream's first, which a tie may follow, repeats, and flushed ones."""
        if run.count == 1 or run.kind == GUARDED:
            return run.count > 1
        return run.offset == 0 or self._is_repeat(run.number, run.offset) or (bool(run.mode.fill) and not is_full(run))

    def _split(self, run: Frames, wire: bytes) -> Iterator[Frames]:
        """The parts of a run of intact frames. Positions count bits from its start."""
        mode, origin, stop = run.mode, run.span.start, len(run.span)
        at = group_at = 0
        offset, frames_left, frame_bits = run.offset, run.count, stop // run.count
        repeats_until = self._last_end if self._is_repeat(run.number, offset) else 0
        while frames_left:
            may_join = offset >= repeats_until
            part = self._whole_group(mode, wire, at) if may_join and at == group_at else None
            if may_join and run.kind == PLAIN and at and not mode.fill:
                part = Run(0, run.data[offset - run.offset :], frames_left, stop)
            elif part is None:
                part = _first_frame(mode, wire, at, frame_bits)
                frame_bits = part.end - at
            kind, _, its_offset = split_address(part.address)
            span = range(origin + at, origin + part.end)
            if kind == PARITY:
                group_start = nearest_offset(its_offset, offset, mode.offset_bits)
                yield Frames(mode, PARITY, run.number, group_start, part.data, 1, span)
                self._group_bits, group_at = at - group_at or self._group_bits, part.end
            else:
                yield Frames(mode, run.kind, run.number, offset, part.data, part.frames, span)
                offset += len(part.data)
            at, frames_left = part.end, frames_left - part.frames

    def _whole_group(self, mode: Mode, wire: bytes, at: int) -> Run | None:
        """All of a group's data frames, if they take as much wire as those of the last group, and are of one length."""
        end = at + self._group_bits
        data = _read(mode, wire, at, end) if at < end < 8 * len(wire) else None
        if data is None or data.end != end or split_address(data.address)[0] != GUARDED:
            return None
        parity = _first_frame(mode, wire, end, self._group_bits // data.frames + 8 * SPARE_SIZE)
        width = len(parity.data) - SPARE_SIZE
        # No payload is longer than the shard is wide, so only payloads of just that length give this sum.
        is_even = split_address(parity.address)[0] == PARITY and len(data.data) == data.frames * width
        return data if is_even and Descriptor.parse(parity.data).size == len(data.data) else None


def is_full(frames: Frames) -> bool:
    """Whether data frames hold all that their size allows. A frame that is padded to a block's size does."""
    try:
        capacity = frames.mode.capacity(frames.frame_size)
    except ConfigError:
        return False
    return len(frames.data) == frames.count * (capacity - (SPARE_SIZE if frames.kind == GUARDED else 0))


def _read(mode: Mode, wire: bytes, start: int, stop: int) -> Run | None:
    """The intact frames that end by `stop`."""
    built_in = BUILT_IN.get(mode.name)
    run = built_in.read_intact(wire, start, stop) if built_in else mode.read(wire, start, stop)
    return run if isinstance(run, Run) else None


def _first_frame(mode: Mode, wire: bytes, start: int, likely_bits: int) -> Run:
    """One intact frame. A mode reads all the frames that it is shown, so bisect for a `stop` that shows just one."""
    too_short, longest, size = 0, len(wire) - start // 8, max(likely_bits // 8, 1)
    while too_short < longest:
        size = min(size, longest)
        if (run := _read(mode, wire, start, start + 8 * size)) is None:
            too_short = size
        elif run.frames > 1:
            longest = (run.end - start) // 8 - 1
        else:
            return run
        size = min(2 * size, (too_short + longest + 1) // 2)
    raise OSError(errno.EIO, "the file gave other bytes when it was read again")
