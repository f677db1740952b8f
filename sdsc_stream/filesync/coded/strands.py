"""Sorts the frames of one copy into strands.

A *strand* is frames that follow each other both in their stream and on the wire. Data may be missing between them, but
only where enough unreadable wire lies in its place. An undamaged stream is one strand, a rotated one is two, and
shuffled sectors are one each.

Two streams can have the same number, as when a log is written over an older one that starts alike. A strand could then
run from one into the other. A parity group's check shows that, and the strand is cut there.
"""

from dataclasses import dataclass, field, replace

from ...codes.erasure import can_fill
from ...framing.appends import Tie, is_overwrite_mark, stream_number
from ...framing.parity import Group
from ...framing.unreadable import NOTHING, OPENING, Unreadable, hides_a_stream
from ...line.filler import FILLERS
from ...wire import CONTROL, MAX_SLIP, PARITY, RESENT, TAG_BITS
from .frames import Frames
from .spool import Extent, Extents, Spool, holes_between
from .wire_file import WireFile

END_FRAME_SIZE = 41  # bytes, at most


@dataclass(slots=True)
class OpenGroup:
    """A parity group with holes. Its shards are in the spool, by their numbers."""

    group: Group
    shards: dict[int, Extent]


@dataclass(slots=True, eq=False)
class Strand:
    """Its offsets follow on from each other, but may all be off by a multiple of `period`, at which they wrap."""

    number: int
    period: int
    copy: int
    span: range  # of the wire, in bits
    previous: "Strand | None"  # the strand of the frame before it on the wire
    gap: Unreadable  # between that frame and its own first one
    tie: Tie | None = None
    start: int = -1  # where in the stream the first frame lies; -1 if there are only ties
    reach: int = 0  # and where the last one ends
    size: int | None = None  # of the stream
    extents: Extents = field(default_factory=Extents)
    groups: list[OpenGroup] = field(default_factory=list)
    frame_length: int = 0  # of its longest payload
    wire_before: int = 0  # about how many bytes of its stream were written before it
    wire_after: int = END_FRAME_SIZE  # and after it, at least
    is_append: bool | None = None  # known from the stream's number, if the strand has the first frame
    overwrites: bool = False  # its writer has said that older data may lie behind it
    rival: "Strand | None" = None  # one with the same number that is known to be of another stream
    is_mixed: bool = False  # it is one group whose data fails its check
    ends_before_lost_stream: bool = False  # the rest of the copy is unreadable, and shows that another stream began

    @property
    def is_rooted(self) -> bool:
        """Whether its stream began at this place of the wire, though the first frames may be unreadable."""
        return self.start >= 0 and self.wire_before <= self.gap.size + MAX_SLIP

    @property
    def data_size(self) -> int:
        return sum(extent.end - extent.start for extent in self.extents)

    def shift(self, by: int) -> None:
        self.start, self.reach = self.start + by, self.reach + by
        self.size = None if self.size is None else self.size + by
        self.extents = Extents(Extent(each.start + by, each.end + by, each.position) for each in self.extents)
        for each in self.groups:
            each.group.start += by


def can_be_checked(group: Group, known: list[Extent], shards: int) -> bool:
    """Whether so many shards would fill the holes that these extents leave in a group, if they leave any."""
    holes = holes_between(known, group.start, group.end)
    return can_fill([range(hole.start - group.start, hole.stop - group.start) for hole in holes], group.width, shards)


def checked_and_rebuilt(group: Group, known: list[Extent], spool: Spool) -> list[Extent] | None:
    """The data for the holes of a group that `can_be_checked`, or None if its data fails the check."""
    pieces = spool.known(known)
    if not holes_between(known, group.start, group.end):
        return None if group.contradicts(pieces) else []
    rebuilt = replace(group, shards=dict(group.shards)).rebuild(pieces)
    return [spool.add(offset, data) for offset, data, _ in rebuilt] or None


class _Growing:
    """A strand that more frames may continue."""

    def __init__(self, strand: Strand, unreadable: int) -> None:
        self.strand = strand
        self.unreadable = unreadable  # bytes of the copy, up to the strand's last frame
        self.group: Group | None = None  # of the last parity frame
        self.is_settled = False  # that group has passed its check
        self.has_end_frame = False


class StrandCollector:
    def __init__(self, spool: Spool, wire: WireFile, copy: int) -> None:
        self._spool, self._wire, self._copy = spool, wire, copy
        self._strands: list[Strand] = []
        self._growing: dict[int, _Growing] = {}  # by number, since the senders on a bus take turns
        self._last: Strand | None = None  # of the last frame
        self._edge = 0  # where that ended
        self._unreadable = 0  # bytes so far

    def take(self, frames: Frames) -> None:
        gap = range(self._edge, frames.span.start)
        self._unreadable += len(gap) // 8
        self._edge = max(self._edge, frames.span.stop)
        group = Group.parse(frames.offset, frames.data) if frames.kind == PARITY else None
        if frames.kind == CONTROL or frames.kind > RESENT or (frames.kind == PARITY and not (group or frames.is_tie)):
            return
        growing = self._growing.get(frames.number)
        if growing is None or not self._continues(growing, frames, group):
            growing = self._begin(frames, gap)
        if frames.is_tie and is_overwrite_mark(Tie.parse(frames.data), frames.number):
            growing.strand.overwrites = True
        elif frames.is_tie:
            growing.strand.tie = Tie.parse(frames.data)
        else:
            offset = self._place(growing.strand, frames, group)
            growing.unreadable = self._unreadable
            if group:
                group.start = offset - group.size
                growing = self._take_parity(growing, frames, group)
            else:
                self._take_data(growing, frames, offset)
        growing.strand.span = range(growing.strand.span.start, frames.span.stop)
        self._last = growing.strand

    def finish(self) -> list[Strand]:
        """The copy's strands, in the order in which they begin."""
        for growing in self._growing.values():
            self._put_group_aside(growing)
        if last := self._last:
            rest = self._describe(range(self._edge, self._wire.span.stop))
            last.ends_before_lost_stream = not last.overwrites and hides_a_stream(rest, last.wire_after, None, None)
        return self._strands

    def _describe(self, gap: range) -> Unreadable:
        if len(gap) < TAG_BITS:
            return NOTHING
        zeros = filler = 0
        for chunk in self._wire.chunks(gap):
            zeros, filler = zeros + chunk.count(0), filler + chunk.count(FILLERS[0])
        return Unreadable(len(gap) // 8, zeros, self._wire.bytes_in(gap[: 8 * OPENING]), filler)

    def _continues(self, growing: _Growing, frames: Frames, group: Group | None) -> bool:
        strand = growing.strand
        if growing.has_end_frame:
            return False
        if frames.is_tie:
            return strand.tie in (None, Tie.parse(frames.data)) and strand.is_append is not False
        if strand.start < 0:
            return True
        jump = ((group.end if group else frames.offset) - strand.reach) % strand.period
        unreadable = self._unreadable - growing.unreadable
        is_past_the_end = strand.size is not None and (jump or (frames.data and not group))
        return jump <= unreadable < jump + strand.period and not is_past_the_end

    def _begin(self, frames: Frames, gap: range) -> _Growing:
        period = 1 << frames.mode.offset_bits
        return self._add(Strand(frames.number, period, self._copy, frames.span, self._last, self._describe(gap)))

    def _add(self, strand: Strand) -> _Growing:
        if earlier := self._growing.get(strand.number):
            self._put_group_aside(earlier)
        self._strands.append(strand)
        self._growing[strand.number] = growing = _Growing(strand, self._unreadable)
        return growing

    def _place(self, strand: Strand, frames: Frames, group: Group | None) -> int:
        """Move the strand's reach up to this frame, and return that. A parity frame lies at the end of its group."""
        wrapped = frames.offset % strand.period + (group.size if group else 0)
        if strand.start >= 0:
            strand.reach += (wrapped - strand.reach) % strand.period
            return strand.reach
        strand.start = strand.reach = wrapped
        length = group.width if group else frames.length
        strand.wire_before = wrapped * frames.frame_size // length if length else wrapped
        strand.wire_before += min(group.shards) * frames.frame_size if group else 0
        return wrapped

    def _take_data(self, growing: _Growing, frames: Frames, offset: int) -> None:
        strand = growing.strand
        if not frames.data:
            strand.size, strand.wire_after, growing.has_end_frame = offset, 0, True
            return
        if offset == 0:
            numbers = {stream_number(frames.data[: frames.length], is_append): is_append for is_append in (False, True)}
            strand.is_append = numbers.get(strand.number)
        strand.extents.add(self._spool.add(offset, frames.data))
        strand.reach, strand.frame_length = offset + len(frames.data), max(strand.frame_length, frames.length)

    def _take_parity(self, growing: _Growing, frames: Frames, group: Group) -> _Growing:
        """Check the group, or fill its holes, as soon as its shards allow. Return the strand that goes on."""
        owed_wire = (group.count - 1 - max(group.shards)) * frames.frame_size + END_FRAME_SIZE
        if group != growing.group:
            self._put_group_aside(growing)
        growing.group = group.with_shards_of(growing.group)
        if not growing.is_settled:
            extents = growing.strand.extents
            known = extents.within(group.start, group.end)
            if can_be_checked(group, known, len(group.shards)):
                if (rebuilt := checked_and_rebuilt(group, known, self._spool)) is None:
                    growing = self._cut(growing, group, frames)
                else:
                    growing.is_settled = True
                    for extent in rebuilt:
                        extents.add(extent)
        if group.last:
            growing.strand.size, growing.strand.wire_after = group.end, owed_wire
        return growing

    def _put_group_aside(self, growing: _Growing) -> None:
        """Keep the shards of a group that still has holes. Another strand may have its data."""
        if growing.group and not growing.is_settled:
            shards = {number: self._spool.add(0, shard) for number, shard in growing.group.shards.items()}
            growing.strand.groups.append(OpenGroup(replace(growing.group, shards={}), shards))
        growing.group, growing.is_settled = None, False

    def _cut(self, growing: _Growing, group: Group, parity: Frames) -> _Growing:
        """One stream gives way to another within this group, and nothing shows where. So neither gets its data."""
        before, growing.group = growing.strand, None
        mixed = Strand(before.number, before.period, self._copy, parity.span, None, NOTHING, before.tie)
        after = replace(mixed, extents=Extents(), groups=[], rival=before, tie=None)
        mixed.extents, mixed.is_mixed = Extents(before.extents.within(group.start, group.end)), True
        mixed.start, mixed.reach = group.start, group.end
        mixed.wire_before = after.wire_before = after.start = after.reach = group.end
        before.extents = Extents(before.extents.within(0, group.start))
        before.start, before.reach, before.rival = min(before.start, group.start), group.start, after
        self._strands.append(mixed)
        growing = self._add(after)
        growing.group = group
        return growing
