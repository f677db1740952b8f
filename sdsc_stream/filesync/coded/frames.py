"""Lists the frames of a stored wire, in its order, as the decoder reads and repairs them.

The decoder reports intact frames in runs, which hide the parity frames among them and the lengths of the others.
Those matter here, so such a run is read once more, a frame at a time. Most of a long run is whole groups that are all
alike, and those are passed on as they are.
"""

import errno
import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ...config import Config
from ...errors import ConfigError
from ...framing.appends import TIE_SIZE
from ...framing.decoder import Decoder
from ...framing.events import Event, Sighting
from ...framing.scanner import Scanner
from ...modes import Mode, Run
from ...modes.registry import BUILT_IN
from ...wire import GUARDED, PARITY, PLAIN, SPARE_SIZE, Descriptor, inverted, nearest_offset, split_address


@dataclass(slots=True)
class Frames:
    """One frame, or several data frames that follow each other. If parity guards those, see `are_whole_groups`."""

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
    def are_whole_groups(self) -> bool:
        """Then the span holds all their parity frames too, and they have passed their checks."""
        return self.kind == GUARDED and self.count > 1

    @property
    def is_tie(self) -> bool:
        return self.kind == PARITY and len(self.data) == TIE_SIZE


class FrameReader:
    """`wire_in` gives the bytes in a span of the wire that has been fed.

    `on_event` gets the decoder's events. Without it, only a scanner runs, which is quicker for frames out of order.
    """

    def __init__(
        self, wire_in: Callable[[range], bytes], on_event: Callable[[Event], None] | None = None, bus: bool = False
    ) -> None:
        self._wire_in, self._on_event = wire_in, on_event
        self._decoder = Decoder(Config(bus=bus), observer=self._see)
        self.stats, self._bus = self._decoder.stats, bus
        self.first_position: int | None = None  # of the first frame that the decoder has read
        # A frame that its group repairs is reported late, so all wait here until none can come before them.
        self._waiting: list[tuple[int, int, Sighting]] = []
        self._arrivals = count()
        self._last_number, self._last_end = -1, 0  # of the last data

    def read(self, chunks: Iterable[bytes]) -> Iterator[Frames]:
        for settled_bits in self._decode(chunks, self._on_event) if self._on_event else self._scan(chunks):
            yield from self._release(settled_bits)
        yield from self._release(None)

    def _decode(self, chunks: Iterable[bytes], on_event: Callable[[Event], None]) -> Iterator[int]:
        for chunk in chunks:
            for event in self._decoder.feed(chunk):
                on_event(event)
            yield self._decoder.settled_bits
        for event in self._decoder.finish():
            on_event(event)

    def _scan(self, chunks: Iterable[bytes]) -> Iterator[int]:
        scanner = Scanner(self.stats, lambda *_: None, self._see, self._bus)
        for chunk in chunks:
            scanner.feed(chunk, 8 * len(chunk))
            yield scanner.tracker.settled_until
        scanner.finish()

    def _see(self, sighting: Sighting) -> None:
        if self.first_position is None:
            self.first_position = sighting.start
        heapq.heappush(self._waiting, (sighting.start, next(self._arrivals), sighting))

    def _release(self, until: int | None) -> Iterator[Frames]:
        while self._waiting and (until is None or self._waiting[0][0] < until):
            sighting = heapq.heappop(self._waiting)[2]
            kind, number, offset = split_address(sighting.run.address)
            yield from self._frames_of(sighting)
            if kind != PARITY:
                self._last_number, self._last_end = number, offset + len(sighting.run.data) if sighting.run.data else 0

    def _frames_of(self, sighting: Sighting) -> Iterator[Frames]:
        run, mode = sighting.run, BUILT_IN.get(sighting.mode.name, sighting.mode)
        span = range(sighting.start, sighting.end)
        frames = Frames(mode, *split_address(run.address), run.data, run.data_frames, span)
        if run.sent or sighting.is_repaired_in_group:
            yield replace(frames, is_intact=False, sent=run.sent)
            return
        insertions, deletions, _ = sighting.edits  # here they can only be a slip in front of the first frame
        frames.span = span = range(span.start + (insertions - deletions) * mode.symbol_bits, span.stop)
        is_inverted = sighting.mode.is_inverted
        repeats_until = self._last_end if frames.number == self._last_number else 0
        if not (is_inverted or _must_be_split(frames, repeats_until)):
            yield frames
            return
        wire = inverted(self._wire_in(span)) if is_inverted else self._wire_in(span)
        for part in _split(frames, run.ends, wire, repeats_until):
            if is_inverted:
                part.is_intact = False
                part.sent = wire[(part.span.start - span.start) // 8 : (part.span.stop - span.start) // 8]
            yield part


def _must_be_split(run: Frames, repeats_until: int) -> bool:
    """Without parity few frames matter: a stream's first, which a tie may follow, repeats, and flushed ones."""
    if run.count == 1 or run.kind == GUARDED:
        return run.count > 1
    return run.offset == 0 or run.offset < repeats_until or (bool(run.mode.fill) and not is_full(run))


def _split(run: Frames, ends: bytes, wire: bytes, repeats_until: int) -> Iterator[Frames]:
    """The parts of a run of intact frames, whose wire this is. Positions count bits from its start."""
    mode, at, offset, taken = run.mode, 0, run.offset, 0  # `taken` counts data frames
    lengths = np.diff(np.frombuffer(ends, np.int64), prepend=0)[:-1]  # the last frame is never passed over
    are_alike = lengths.size > 0 and lengths.min() == lengths.max()

    def part(size: int, frames: int, bits: int) -> Frames:
        data = run.data[offset - run.offset : offset - run.offset + size]
        return Frames(mode, run.kind, run.number, offset, data, frames, run.span[at : at + bits])

    while at < len(run.span):
        if run.kind == PLAIN and at and offset >= repeats_until and (not mode.fill or is_full(run)):
            yield part(run.end - offset, run.count - taken, len(run.span) - at)
            return
        if (frame := _frame_at(mode, wire, at)) is None:
            raise OSError(errno.EIO, "the file gave other bytes when it was read again")
        kind, _, its_offset = split_address(frame.address)
        if kind != PARITY:
            yield part(len(frame.data), 1, frame.end - at)
            at, offset, taken = frame.end, offset + len(frame.data), taken + 1
            continue
        start = nearest_offset(its_offset, offset, mode.offset_bits)
        yield Frames(mode, PARITY, run.number, start, frame.data, 1, run.span[at : frame.end])
        parity_bits, at = frame.end - at, frame.end
        if are_alike and start == run.offset and offset >= repeats_until and _is_last_parity(frame):
            # The run's first group is over. If as many as would fit are like it, the last of those ends just so.
            groups, size = (len(run.span) - 1) // at - 1, offset - start
            last = _frame_at(mode, wire, (groups + 1) * at - parity_bits) if groups * taken > 1 else None
            if last and _is_last_parity(last) and _is_at(last, start + groups * size, size, mode):
                yield part(groups * size, groups * taken, groups * at)
                at, offset, taken = (groups + 1) * at, offset + groups * size, (groups + 1) * taken


def _is_last_parity(frame: Run) -> bool:
    claim = Descriptor.parse(frame.data) if split_address(frame.address)[0] == PARITY else None
    return claim is not None and claim.number + 1 == claim.count


def _is_at(parity: Run, start: int, size: int, mode: Mode) -> bool:
    """Whether a parity frame guards just this data."""
    is_at_start = (split_address(parity.address)[2] - start) % (1 << mode.offset_bits) == 0
    return is_at_start and Descriptor.parse(parity.data).size == size


def _frame_at(mode: Mode, wire: bytes, start: int) -> Run | None:
    """One intact frame. A plugin's mode reads all the frames that it is shown, so it is shown ever more bytes."""
    if built_in := BUILT_IN.get(mode.name):
        return built_in.read_intact(wire, start, 8 * len(wire), only_one=True)
    stop = start + 8
    while stop <= 8 * len(wire) and isinstance(result := mode.read(wire, start, stop), int | None):
        stop = max(stop + 8, result or 0)
    return result if stop <= 8 * len(wire) and isinstance(result, Run) else None


def is_full(frames: Frames) -> bool:
    """Whether data frames hold all that their size allows. A frame that is padded to a block's size does."""
    try:
        capacity = frames.mode.capacity(frames.frame_size)
    except ConfigError:
        return False
    return len(frames.data) == frames.count * (capacity - (SPARE_SIZE if frames.kind == GUARDED else 0))
