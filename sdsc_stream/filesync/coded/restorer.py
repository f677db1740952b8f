"""Turns the frames of a damaged file into the wire that was first written.

Each stream has a `StreamLayout`. This module says where one stream ends and the next begins, and what becomes of the
wire that holds no frame. Inside a stream that is damage, and is dropped. Outside, as much of it as the new frames
there would have taken is damage too. The rest is padding if it is all zeros, and else *foreign*: it may be anything.

Whether data is lost is for the decoder to say. Nothing here is trusted until the result has been decoded again.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from ...framing.appends import Tie, is_overwrite_mark
from ...framing.parity import Group
from ...wire import PARITY, inverted, join_address, nearest_offset
from .frames import Frames
from .stream_layout import Piece, Shape, Slot, StreamLayout
from .wire_file import SHORTEST_FRAME, WireFile

_REMEMBERED_STREAMS = 3  # as many as a decoder knows repeated frames of


@dataclass
class Plan:
    """What a check has learnt for the repair."""

    shapes: dict[int, Shape] = field(default_factory=dict)  # of damaged streams, by the position of their first frame
    has_losses: bool = False  # if not, any frames that make no whole stream are only repeats
    keeps_joints: bool = False  # leave the first and last group of every stream as they are

    def note(self, shape: Shape) -> None:
        self.shapes[shape.position] = shape


@dataclass(frozen=True)
class Foreign:
    """Bytes outside the streams that are neither padding, nor the remains of frames that are known to be missing."""

    span: range
    size: int
    earlier: Shape | None  # of the streams on either side
    later: Shape | None
    data_offset: int  # how much data the file holds before them


class Restorer:
    """`write` gets the restored wire in pieces. With no `plan` this is a check, and makes one."""

    def __init__(self, wire: WireFile, write: Callable[[Piece], None], bus: bool, plan: Plan | None = None) -> None:
        self.plan = plan or Plan()
        self.foreign: list[Foreign] = []
        self.has_late_tie = False
        self.repeated_frames = 0
        self.hidden_twin: int | None = None  # the offset in the data at which a second, equal stream may begin
        self._twin_bytes: int | None = None  # of repeats, since some began behind damage that could hold their start
        self._wire, self._write, self._bus, self._is_check = wire, write, bus, plan is None
        self._open: dict[int, StreamLayout] = {}  # by number
        self._closed: deque[int] = deque(maxlen=_REMEMBERED_STREAMS)
        self._unseen: set[int] = set()  # open streams that have no slot yet
        self._last_closed: StreamLayout | None = None
        self._data_size = 0  # of the streams that are closed
        self._slots: deque[Slot] = deque()  # that are not written yet
        self._slot_end = self._frame_end = 0  # where the last slot ends, and the last frame, which may be a tie
        self._has_seen_fill = False  # since the last slot
        self._written: Slot | None = None  # the last one
        self._behind: list[bytes] = []  # new frames that follow it, and wait to see what the next gap holds

    @property
    def has_broken_stream(self) -> bool:
        return not all(shape.is_whole for shape in self.plan.shapes.values())

    def take(self, frames: Frames) -> None:
        fill, gap = frames.mode.fill, range(self._frame_end, frames.span.start)
        self._has_seen_fill |= (
            bool(fill) and len(gap) == 8 * len(fill) and self._wire.bytes_in(gap) in (fill, inverted(fill))
        )
        self._frame_end = max(self._frame_end, frames.span.stop)
        if frames.is_tie:
            self._take_tie(frames)
        elif frames.kind <= PARITY and (
            stream := self._stream_of(frames, follows_damage=len(gap) >= 8 * SHORTEST_FRAME)
        ):
            self._take_frames(stream, frames, gap)
        else:
            self._take_repeat(self._new_slot(self._earlier, frames.span))
        while self._slots and self._slots[0].is_filled:
            self._write_slot(self._slots.popleft())

    def finish(self) -> None:
        for number in list(self._open):
            self._close(number)
        while self._slots:
            self._write_slot(self._slots.popleft())
        rest = range(self._slot_end, self._wire.span.stop)
        if self._written and self._written.keeps_gaps:
            self._write(range(rest.start, rest.stop + -len(rest) % 8))
        else:
            self._write_outside(rest, [], None)

    # Streams

    @property
    def _earlier(self) -> Shape:
        return self._last_closed.shape if self._last_closed else Shape()

    def _take_tie(self, frames: Frames) -> None:
        tie, stream = Tie.parse(frames.data), self._open.get(frames.number)
        if is_overwrite_mark(tie, frames.number):
            (stream or self._begin(frames)).shape.mark_frame = self._as_sent(frames)
            return
        if stream is None or stream.shape.tie not in (None, tie):
            stream = self._begin(frames, tie)
        elif stream.shape.tie is None:
            self.has_late_tie = True
            self.plan.note(stream.shape)
            if self._last_closed and _is_tied_to(self._last_closed, tie):
                self._last_closed.shape.has_end = True
        if stream.shape.tie is None:
            stream.shape.tie, stream.shape.tie_frame = tie, self._as_sent(frames)

    def _as_sent(self, tie: Frames) -> bytes:
        as_sent = self._wire.bytes_in(tie.span) if tie.is_intact else tie.sent
        return as_sent or tie.mode.pack(join_address(PARITY, tie.number, tie.offset), tie.data, len(tie.data), None)

    def _stream_of(self, frames: Frames, follows_damage: bool) -> StreamLayout | None:
        """None for a frame that repeats one of a closed stream."""
        is_first_frame = frames.offset == 0 and frames.kind != PARITY
        if frames.number in self._open:
            stream = self._open[frames.number]
            starts_again = is_first_frame and stream.frontier and (follows_damage or stream.size is not None)
            return self._begin(frames) if starts_again else stream
        is_repeat = frames.number in self._closed and frames.offset > 0 and (self._open or not follows_damage)
        return None if is_repeat else self._begin(frames)

    def _begin(self, frames: Frames, tie: Tie | None = None) -> StreamLayout:
        shape = self.plan.shapes.get(frames.span.start) or Shape(frames.span.start)
        for number in list(self._open):
            if number == frames.number or not self._bus:
                self._close(number, tie or shape.tie)
        if self.plan.keeps_joints:
            shape.keeps_start = shape.keeps_end = True
        stream = StreamLayout(frames, shape, self._earlier)
        self._open[frames.number] = stream
        self._unseen.add(frames.number)
        return stream

    def _take_frames(self, stream: StreamLayout, frames: Frames, gap: range) -> None:
        frames.offset = nearest_offset(frames.offset, stream.frontier)
        slot = self._slot_of(stream, frames.span)
        if frames.kind == PARITY:
            group = Group.parse(frames.offset, frames.data)
            is_new = group is not None and stream.add_parity(frames, slot, group)
        elif frames.data:
            is_new = stream.add_data(frames, slot)
            if not is_new:
                self._watch_for_twin(stream, frames, gap)
        elif is_new := frames.offset >= stream.frontier:
            stream.close(frames, frames.offset, slot)
            self._retire(stream)
        if not is_new:
            self._take_repeat(slot)

    def _watch_for_twin(self, stream: StreamLayout, repeat: Frames, gap: range) -> None:
        """In `cat a a`, damage across the joint makes the second stream look like repeats of the first.

        A link does repeat frames, so a decoder drops them. But a file seldom holds half of a stream again by accident.
        """
        if self._twin_bytes is None and len(gap) >= 8 * SHORTEST_FRAME and repeat.offset <= len(gap) // 8:
            self._twin_bytes = 0
        if self._twin_bytes is not None:
            self._twin_bytes += len(repeat.data)
            if 2 * self._twin_bytes > stream.frontier and self.hidden_twin is None:
                self.hidden_twin = self._data_size + stream.frontier

    def _take_repeat(self, slot: Slot) -> None:
        """Where data is lost, such a frame may be all that shows it. Elsewhere it is dropped."""
        self.repeated_frames += 1
        slot.is_filled = True
        if self.plan.has_losses:
            slot.leave()

    def _close(self, number: int, next_tie: Tie | None = None) -> None:
        """Close a stream that has no end frame. Its last group may tell its size, and so may the next append."""
        stream = self._open[number]
        size = stream.frontier if stream.size is None and _is_tied_to(stream, next_tie) else stream.size
        slot = self._slot_of(stream, range(self._slot_end, self._slot_end))
        stream.close(None, size, slot)
        self.plan.note(stream.shape)
        self._retire(stream)

    def _retire(self, stream: StreamLayout) -> None:
        del self._open[stream.number]
        self._twin_bytes = None
        self._closed.append(stream.number)
        if stream.has_new_frames or not stream.shape.is_whole:
            self.plan.note(stream.shape)
        self._data_size += stream.offset
        self._last_closed = stream

    # Slots

    def _slot_of(self, stream: StreamLayout, span: range) -> Slot:
        slot = self._new_slot(stream.shape, span)
        slot.is_first = stream.number in self._unseen
        self._unseen.discard(stream.number)
        return slot

    def _new_slot(self, shape: Shape, span: range) -> Slot:
        slot = Slot(shape, span, range(self._slot_end, span.start), self._has_seen_fill and bool(span))
        self._slots.append(slot)
        self._slot_end, self._has_seen_fill = max(self._slot_end, span.stop), False
        return slot

    def _write_slot(self, slot: Slot) -> None:
        if not (slot.shape.is_whole or self._is_check or self.plan.has_losses):
            return
        last, before = self._written, slot.before
        if not slot.span and isinstance(slot.own, bytes):  # a new end frame, which stands for a part of the next gap
            self._written, self._behind = slot, [*self._behind, *before, slot.own, *slot.behind]
            return
        if slot.keeps_gaps or (last and last.keeps_gaps):
            self._write_new(_frames_only(self._behind, last.shape if last else slot.shape))
            self._write(slot.gap)
            before = _frames_only(before, slot.shape)
        elif slot.is_first and not self._bus:
            self._write_outside(slot.gap, before, slot.shape)
        else:
            self._write_new(self._behind)
        self._write_new(before)
        self._write(slot.own)
        self._written, self._behind = slot, slot.behind

    def _write_new(self, pieces: list[bytes]) -> None:
        for piece in pieces:
            self._write(piece)

    def _write_outside(self, gap: range, in_front: list[bytes], later: Shape | None) -> None:
        """Deal with the wire between two streams, or at one of the file's ends."""
        self._write_new(self._behind)
        excess = range(gap.start + 8 * sum(map(len, self._behind)), gap.stop - 8 * sum(map(len, in_front)))
        # The remains of lost frames may have gained a few bytes.
        is_slip = len(excess) < min(len(gap), 8 * SHORTEST_FRAME) and not self._wire.is_zero(gap)
        if len(excess) < 8 or is_slip:
            return
        earlier = self._written.shape if self._written else None
        if earlier and self._wire.is_zero(excess):
            self._write(excess)
        else:
            self.foreign.append(Foreign(gap, len(excess) // 8, earlier, later, self._data_size))


def _frames_only(pieces: list[bytes], shape: Shape) -> list[bytes]:
    """Ties and fill have no slots, so a gap that is kept holds them already."""
    return [piece for piece in pieces if len(piece) > 1 and piece not in (shape.tie_frame, shape.mark_frame)]


def _is_tied_to(stream: StreamLayout, tie: Tie | None) -> bool:
    """Whether an append with this tie comes right behind the stream's data so far."""
    own = stream.shape.tie or Tie(stream.number, 0)
    return tie == Tie(own.chain, own.position + stream.frontier)
