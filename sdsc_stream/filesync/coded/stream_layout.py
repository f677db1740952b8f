"""Works out which frames one stream had when it was written, from those that are left of it.

Frames that were read keep their bytes, so the choices of their encoder stay as they were. Only frames that are gone
are made anew: data from its group's parity, and parity, ties and the end frame from the data. docs/format.md gives
their order.

A frame that was read has a *slot*, which is its place in the file. Once its group is over, the slot is filled with the
frame that belongs there, and with any new ones before or behind that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ... import kernels
from ...codes.erasure import FACTORS, MAX_ROWS, MAX_SHARDS
from ...config import Config
from ...framing.appends import Tie
from ...framing.parity import Group
from ...modes import Mode
from ...wire import GUARDED, PARITY, PLAIN, SPARE_SIZE, Descriptor, join_address
from .frames import Frames, is_full

# A piece of the restored wire: new bytes, or bits of the old wire. No bytes stand for a pause in a mode with no fill.
Piece = bytes | range


@dataclass
class Shape:
    """How a stream was written. Only a later frame may show it, so a repair starts with what a check found."""

    position: int = 0  # of the first frame that was read
    tie: Tie | None = None
    tie_frame: bytes = b""
    mark_frame: bytes = b""  # its overwrite mark, which comes just before the end frame
    rows: int = 0  # data frames in a group; 0 while it is unknown, like the next three
    parity: int = 0
    full_length: int = 0  # of a full frame's payload
    block_size: int = 0
    keeps_start: bool = False  # its first group stays as it is, since the damage there is evidence of a loss
    keeps_end: bool = False
    has_all_data: bool = True
    has_end: bool = True

    @property
    def is_whole(self) -> bool:
        return self.has_all_data and self.has_end


@dataclass(slots=True, eq=False)
class Slot:
    shape: Shape
    span: range
    gap: range  # the wire between the slot before and this one
    follows_fill: bool = False
    is_first: bool = False  # of its stream
    is_filled: bool = False
    keeps_gaps: bool = False  # it is left as it is, with the wire on both sides of it
    before: list[bytes] = field(default_factory=list)
    own: Piece = range(0)
    behind: list[bytes] = field(default_factory=list)

    def leave(self) -> None:
        self.own, self.is_filled, self.keeps_gaps = self.span, True, True


@dataclass(slots=True)
class _Member:
    """A frame of the stream. It has no slot if it is made anew."""

    frames: Frames
    slot: Slot | None = None


class StreamLayout:
    """`earlier` is the shape of the stream before, which is the best guess for what this one does not show."""

    def __init__(self, first: Frames, shape: Shape, earlier: Shape) -> None:
        self.number, self.shape = first.number, shape
        self.offset = 0  # the data before this is laid out
        self.size: int | None = None  # once the last group or the end frame has told it
        self.has_new_frames = False
        self._mode: Mode = first.mode
        self._earlier, self._kind = earlier, PLAIN
        self._data: list[_Member] = []
        self._parity: dict[int, _Member] = {}
        self._group: Group | None = None  # that of the parity frames
        self._has_last_group = self._owes_fill = False
        self._owes_tie = True

    @property
    def frontier(self) -> int:
        return max(self.offset, self._data[-1].frames.end if self._data else 0)

    def add_data(self, frames: Frames, slot: Slot) -> bool:
        """Return whether the frames are new to the stream."""
        if self._group and frames.offset >= self._group.end:
            self._close_group()
        others = (each.frames for each in self._data) if frames.offset < self.frontier else ()
        if frames.offset < self.offset or any(frames.offset < it.end and it.offset < frames.end for it in others):
            return False
        self._kind, is_late = frames.kind, frames.offset < self.frontier
        if frames.are_whole_groups:  # they follow a group of their own run, so nothing is pending or missing
            slot.own, slot.is_filled, self.offset = frames.sent or frames.span, True, frames.end
            return True
        if frames.kind == PLAIN:
            self._lay_out([_Member(frames, slot)], frames.end, is_whole=frames.offset == self.offset)
            return True
        if frames.length > self.shape.full_length and is_full(frames):
            self.shape.full_length, self.shape.block_size = frames.length, frames.frame_size
        self._data.append(_Member(frames, slot))
        if is_late:
            self._data.sort(key=lambda member: member.frames.offset)
        if len(self._data) > 2 * MAX_ROWS:  # so the parity of the first ones is not coming
            self._guard_anew(self._data[self._rows - 1].frames.end, [])
        return True

    def add_parity(self, frames: Frames, slot: Slot, group: Group) -> bool:
        """Return whether the frame is new to the stream."""
        if self._group and group != self._group and group.start >= self._group.end:
            self._close_group()
        (number,) = group.shards
        is_another_group = self._group is not None and group != self._group
        if group.start < self.offset or self._has_last_group or is_another_group or number in self._parity:
            return False
        self._kind, self.shape.parity = GUARDED, group.count
        self._group, self._parity[number] = group.with_shards_of(self._group), _Member(frames, slot)
        if group.last:
            self.size = group.end
        return True

    def close(self, end_frame: Frames | None, size: int | None, slot: Slot) -> None:
        """No more frames are coming. `size` is None if the stream broke off. `slot` is the end frame's, or is empty."""
        self._kind, self.size = end_frame.kind if end_frame else self._kind, size
        end = _Member(end_frame or self._new_frame(self._kind, size or 0, b""), slot)
        if self._group and self._group.last:
            self._close_group([end])
            return
        if self._group:
            self._close_group()
        if size is None:
            self.shape.has_end = False
            self.shape.has_all_data &= self.offset + sum(len(each.frames.data) for each in self._data) == self.frontier
            self.offset = self.frontier
            self._leave(_slots_of([*self._data, end]))
        elif self._kind == GUARDED:
            self._guard_anew(size, [end])
        else:
            self._lay_out([end], size, is_whole=size == self.offset)

    # Groups

    @property
    def _rows(self) -> int:
        return self.shape.rows or self._earlier.rows or Config().group

    def _take_data(self, until: int) -> list[_Member]:
        taken = [member for member in self._data if member.frames.offset < until]
        del self._data[: len(taken)]
        return taken

    def _close_group(self, ending: list[_Member] | None = None) -> None:
        """Lay out the group whose parity frames have come."""
        group, parity, self._group, self._parity = self._group, self._parity, None, {}
        assert group is not None
        if self.offset < group.start:
            self._guard_anew(group.start, [])
        data = self._take_data(group.end)
        if sum(len(member.frames.data) for member in data) < group.size:
            self._note_block_size(group, parity, data)
            for offset, rebuilt, _ in group.rebuild(_known(data)):
                data += self._cut(offset, rebuilt, group.width)
            data.sort(key=lambda member: member.frames.offset)
        is_whole = sum(len(member.frames.data) for member in data) == group.size
        if is_whole and len(parity) < group.count:
            is_whole = not group.contradicts(_known(data))  # the decoder reports that, and no parity may be made of it
        if is_whole and len(parity) < group.count:
            parity = dict(enumerate(self._new_parity(data, group.start, group.width, group.last))) | parity
        if is_whole and not group.last:
            self.shape.rows = max(self.shape.rows, sum(member.frames.count for member in data))
        self._has_last_group = group.last
        self._lay_out(data + [parity[number] for number in sorted(parity)] + (ending or []), group.end, is_whole)

    def _guard_anew(self, until: int, ending: list[_Member]) -> None:
        """Lay out data whose parity frames are all lost. With an `ending`, the last group is among them."""
        taken = self._take_data(until)
        if sum(len(member.frames.data) for member in taken) != until - self.offset:
            self._lay_out(taken + ending, until, is_whole=False)
            return
        is_one_group = not self.shape.rows and len(taken) + len(ending) <= MAX_ROWS
        rows = MAX_ROWS if is_one_group else self._rows
        if ending and not (self.shape.parity or self._earlier.parity):
            self.shape.parity = _parity_that_fits(taken, ending[0])
        members, offset = [], self.offset
        for first in range(0, len(taken) + len(ending), rows):
            data = taken[first : first + rows]
            width = max((member.frames.length for member in data), default=0)
            members += data + self._new_parity(data, offset, width, last=bool(ending) and len(data) < rows)
            offset += sum(member.frames.length for member in data)
        self._lay_out(members + ending, until, is_whole=True)

    def _note_block_size(self, group: Group, parity: dict[int, _Member], data: list[_Member]) -> None:
        """If no data frame of a group's width is left, a parity frame must show whether that is a full frame's."""
        if self.shape.full_length or any(member.frames.length == group.width for member in data):
            return
        first = parity[min(parity)]
        size = first.frames.frame_size
        # The parity frame of a lone short frame looks like a full one. But its data frame was shorter, with no padding.
        hole = len(first.slot.gap) // 8 - min(parity) * size - len(self.shape.tie_frame) * 2 if first.slot else 0
        if group.size > group.width or hole == size or self._earlier.full_length == group.width:
            as_data = Frames(self._mode, GUARDED, 0, 0, bytes(group.width), 1, range(8 * size))
            if is_full(as_data):
                self.shape.full_length, self.shape.block_size = group.width, size

    # New frames

    def _new_frame(self, kind: int, offset: int, payload: bytes) -> Frames:
        return Frames(self._mode, kind, self.number, offset, payload, 1, range(0), is_intact=False)

    def _cut(self, offset: int, data: bytes, width: int) -> list[_Member]:
        starts = range(0, len(data), width)
        return [_Member(self._new_frame(GUARDED, offset + at, data[at : at + width])) for at in starts]

    def _new_parity(self, data: list[_Member], start: int, width: int, last: bool) -> list[_Member]:
        whole, size = b"".join(member.frames.data for member in data), width + SPARE_SIZE
        count = self.shape.parity or self._earlier.parity or 1
        payloads = kernels.active.parity_payloads(whole, 0, len(whole), width, count, last, FACTORS)
        return [
            _Member(self._new_frame(PARITY, start, payloads[at : at + size])) for at in range(0, count * size, size)
        ]

    def _packed(self, frames: Frames) -> bytes:
        width = len(frames.data) - (SPARE_SIZE if frames.kind == PARITY else 0)
        block_size = self.shape.block_size if width and width == self.shape.full_length else None
        address = join_address(frames.kind, self.number, frames.offset)
        return self._mode.pack(address, frames.data, len(frames.data), block_size)

    def _tie(self) -> list[bytes]:
        """The tie, unless the stream has none, or the frame before was the tie too."""
        if self.shape.tie is None or not self._owes_tie:
            return []
        self._owes_tie = False
        return [self.shape.tie_frame]

    # Filling the slots

    def _lay_out(self, members: list[_Member], until: int, is_whole: bool) -> None:
        """Fill the slots of these frames, which are in the stream's order. The wire may have had them in another."""
        is_ending = bool(members) and not members[-1].frames.data
        is_kept = (self.shape.keeps_start and self.offset == 0) or (self.shape.keeps_end and is_ending)
        self.shape.has_all_data &= is_whole
        self.offset = max(self.offset, until)
        if is_whole and not is_kept:
            self._fill(members, iter(_slots_of(members)))
        else:
            self._leave(_slots_of(members))

    def _leave(self, slots: list[Slot]) -> None:
        for slot in slots:
            slot.leave()
        self._owes_tie, self._owes_fill = True, False

    def _fill(self, members: list[_Member], slots: Iterator[Slot]) -> None:
        new: list[bytes] = []  # since the last frame that has a slot
        slot = None
        short_end: int | None = None  # where in `new` a short data frame ends
        for index, member in enumerate(members):
            frames, following = member.frames, members[index + 1].frames if index + 1 < len(members) else None
            # The fill in front of a stream's first slot is the last stream's, and one that is made anew explains any.
            its_slot = member.slot if member.slot and not member.slot.is_first and self._mode.fill not in new else None
            follows_fill = its_slot is not None and its_slot.follows_fill
            if its_slot and short_end is not None and frames.kind == PARITY and self._owes_fill:
                # If frames are lost here, a fill among their remains shows that the short frame was flushed.
                has_room = len(its_slot.gap) // 8 == sum(map(len, [*new, self._mode.fill]))
                if follows_fill or has_room:
                    new.insert(short_end, self._mode.fill)
                    follows_fill = self._owes_fill = False
            new += self._in_front_of(frames, follows_fill)
            piece = frames.span if frames.is_intact else frames.sent or self._packed(frames)
            if member.slot is None:
                assert isinstance(piece, bytes)
                new.append(piece)
                self.has_new_frames = True
            else:
                slot = next(slots)
                slot.before, slot.own, slot.is_filled, new = new, piece, True, []
                short_end = None
            self._owes_tie = True
            ends_first_parity = frames.kind == PARITY and (
                following is None or following.kind != PARITY or following.offset
            )
            if frames.offset == 0 and (ends_first_parity or (frames.kind != PARITY and frames.data)):
                new += self._tie()
            if not frames.data:
                new.append(self._mode.fill)
            elif self._mode.fill and frames.kind != PARITY:
                size = len(piece) if isinstance(piece, bytes) else len(piece) // 8
                as_sent = Frames(self._mode, frames.kind, 0, 0, frames.data, frames.count, range(8 * size))
                self._owes_fill, short_end = not is_full(as_sent), len(new)
        if slot:
            slot.behind = new

    def _in_front_of(self, frames: Frames, follows_fill: bool) -> list[bytes]:
        """The fill of a flush, and the tie, if they belong in front of this frame."""
        pieces = []
        is_data = frames.kind != PARITY and bool(frames.data)
        # A short frame was flushed, unless it is the stream's last.
        if follows_fill or (is_data and self._owes_fill):
            self._owes_fill = False
            pieces.append(self._mode.fill)
        begins_parity = frames.kind == PARITY and not Descriptor.parse(frames.data).number
        if not frames.data or (frames.offset == 0 and (is_data or begins_parity)):
            pieces += self._tie()
        if not frames.data and self.shape.mark_frame:
            pieces.append(self.shape.mark_frame)
        return pieces


def _slots_of(members: list[_Member]) -> list[Slot]:
    """In the order of the wire."""
    return sorted((member.slot for member in members if member.slot), key=lambda slot: slot.span.start)


def _known(members: list[_Member]) -> list[tuple[int, bytes]]:
    return [(member.frames.offset, member.frames.data) for member in members]


def _parity_that_fits(data: list[_Member], end: _Member) -> int:
    """How many parity frames the wire in front of the end frame had room for."""
    size = max((member.frames.frame_size for member in data), default=end.frames.frame_size) + SPARE_SIZE // 2
    room = len(end.slot.gap) // 8 if end.slot else 0
    return min(max(round(room / size), 1), MAX_SHARDS)
