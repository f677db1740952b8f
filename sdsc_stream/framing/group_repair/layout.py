"""Works out a parity group's shape, and the place of each of its frames, from what arrived of them.

A *mark* is a trace that frames have left on the wire: a `Run` of good frames, or a `Row`, which is what a failed
frame says of itself. A *claim* is what a parity frame's descriptor says of its group.

A good frame is believed. So is the header of a failed byte-mode frame, which has a code of its own. The rest may be
damaged: a failed frame's claim, and in bit mode all of its fields. So the parity frames vote on the group's shape,
and a failed frame's place must agree with a neighbour's. Where frames have left no usable mark, rows are made up for
them: their offsets and their places on the wire follow from the neighbours'.

Positions on the wire count bits, and positions in the group's data count bytes. `full_size` is the number of bits
that a full frame takes on the wire.

A wrong guess here wastes a chance. It cannot let wrong data through, since a CRC has the last word.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise

from ...codes.erasure import MAX_ROWS, MAX_SHARDS
from ...modes import Run
from ...modes.rows import Row, RowFormat
from ...wire import GUARDED, OFFSET_MASK, PARITY, SPARE_SIZE, Descriptor, advanced, join_address, split_address
from ..parity import Group

Mark = Run | Row
Span = tuple[int, int, Mark]  # where a mark's part of the group's data starts and ends
_CONFIRMED_VOTE = 1.5  # the weight of a vote for the group's start, if a data frame starts there too
# The support for a span's place. A failed frame also gets 1 for each of its ends that meets a neighbour.
_GOOD_SUPPORT, _HEADER_SUPPORT = 4, 2
_USUAL_SLIP = 24  # bits by which a few edits change a frame's length


def length_of(mark: Mark) -> int:
    return len(mark.data) if isinstance(mark, Run) else mark.length


def is_believed(mark: Mark) -> bool:
    """Whether a code vouches for its address and its length."""
    return isinstance(mark, Run) or bool(mark.head)


@dataclass(slots=True, eq=False)
class Member:
    """A failed frame in its group."""

    row: Row
    at: int  # where its bytes start in the group's data; for a parity frame, its number
    next_start: int | None = None  # where the next frame starts on the wire, if that is known
    is_guessed: bool = False
    first_bit: int = 0  # the wire before this belongs to other frames, so what the body would have there is lost
    first_drift: int = 0  # at the end of its first row, if it wraps into a second


@dataclass
class Layout:
    """A group: what is known of it, and in `data` and `parity` the frames that are still to be repaired."""

    address: int  # of the group's first byte, as a data frame has it
    width: int  # of a shard, and so of each row
    descriptor: Descriptor
    is_check_sure: bool  # the descriptor, with the group's CRC, comes from a good frame and not from a vote
    known: list[tuple[int, bytes]] = field(default_factory=list)  # stretches of the data, and where they start
    shards: dict[int, bytes] = field(default_factory=dict)  # by number
    data: list[Member] = field(default_factory=list)
    parity: list[Member] = field(default_factory=list)

    @property
    def parity_address(self) -> int:
        _, number, offset = split_address(self.address)
        return join_address(PARITY, number, offset)


def _elected(votes: Iterable[int]) -> int:
    """The value with the most votes. In a tie, the one that came first wins."""
    return Counter(votes).most_common(1)[0][0]


def _shape(data: list[Mark], parity: list[Mark], claims: list[Descriptor]) -> Layout | None:
    """A layout with no frames in it yet. One good parity frame settles the shape. Without one, there is a vote."""
    good = next((i for i, mark in enumerate(parity) if isinstance(mark, Run)), None)
    if good is not None:
        _, number, start = split_address(parity[good].address)
        return Layout(join_address(GUARDED, number, start), length_of(parity[good]) - SPARE_SIZE, claims[good], True)
    # The data frames break ties: the group starts where one of them does, and ends where the last of them does.
    number, offsets = split_address(parity[0].address)[1], {mark.address & OFFSET_MASK for mark in data}
    starts = Counter(mark.address & OFFSET_MASK for mark in parity)
    start = max(starts, key=lambda each: starts[each] * (_CONFIRMED_VOTE if each in offsets else 1))
    width = _elected(map(length_of, parity)) - SPARE_SIZE
    sizes = [claim.size for claim in claims]
    if data:
        sizes.insert(0, (data[-1].address + length_of(data[-1]) - start) & OFFSET_MASK)
    possible_sizes = [size for size in sizes if size <= MAX_ROWS * width]
    if not possible_sizes:
        return None
    size = _elected(possible_sizes)
    agreeing = [claim for claim in claims if claim.size == size] or claims
    count = max(_elected(claim.count for claim in agreeing), min(len(parity), MAX_SHARDS))
    is_last = _elected(claim.last for claim in agreeing)
    check = _elected(claim.check for claim in agreeing)
    return Layout(join_address(GUARDED, number, start), width, Descriptor(bool(is_last), count, 0, size, check), False)


def _numbered(layout: Layout, parity: list[Mark], claims: list[Descriptor], data_end: int | None) -> dict[int, Mark]:
    """Each parity frame by its number: the one that it claims if that is credible, or else by its place."""
    shape, numbered = layout.descriptor, {}
    payload_size = layout.width + SPARE_SIZE
    fitting = [(mark, claim) for mark, claim in zip(parity, claims, strict=True) if length_of(mark) == payload_size]
    good_first = sorted(fitting, key=lambda pair: not isinstance(pair[0], Run))
    for mark, claim in good_first:
        is_credible = (claim.last, claim.count, claim.size) == (shape.last, shape.count, shape.size)
        if is_credible and claim.number < shape.count and claim.number not in numbered:
            numbered[claim.number] = mark
    in_order = [numbered[number].start for number in sorted(numbered)]
    if in_order != sorted(in_order):  # a number was damaged
        numbered = {number: mark for number, mark in numbered.items() if isinstance(mark, Run)}
    for mark, _ in fitting:
        if not any(mark is each for each in numbered.values()):
            # Count frames from the nearest that has a number, or else from the end of the data, where number 0 lies.
            anchors = [(each.start, number) for number, each in numbered.items()] or [(data_end or mark.start, 0)]
            start, number = min(anchors, key=lambda anchor: abs(anchor[0] - mark.start))
            number += round((mark.start - start) / (mark.end - mark.start))
            if 0 <= number < shape.count:
                numbered.setdefault(number, mark)
    return numbered


def _placed(layout: Layout, data: list[Mark], full_size: int) -> list[Span]:
    """The marks that hold a part of the group's data, in order. Of two that overlap, the better supported stays."""
    size, half = layout.descriptor.size, OFFSET_MASK // 2
    spans: list[Span] = []
    offsets = [((mark.address - layout.address + half) & OFFSET_MASK) - half for mark in data]  # may be negative
    for mark, start in zip(data, offsets, strict=True):
        # A length that leads to no other frame, and is one flipped bit away from a full frame's, is taken for that.
        is_misread = not is_believed(mark) and start + length_of(mark) not in (*offsets, size)
        is_nearly_full = mark.end - mark.start == full_size and (length_of(mark) ^ layout.width).bit_count() == 1
        if isinstance(mark, Row) and is_misread and is_nearly_full:
            mark.length = layout.width
        end = start + length_of(mark)
        if isinstance(mark, Run):
            spans.append((max(start, 0), min(end, size), mark))
        elif start >= 0 and end <= size and mark.length <= layout.width:
            spans.append((start, end, mark))
    spans = [span for span in spans if span[0] < span[1]]
    if all(left[1] == right[0] for left, right in pairwise(spans)):
        return spans
    starts, ends = {size, *(span[0] for span in spans)}, {0, *(span[1] for span in spans)}

    def support(span: Span) -> int:
        start, end, mark = span
        if isinstance(mark, Run):
            return _GOOD_SUPPORT
        ends_that_meet = (start in ends) + (end in starts)
        return ends_that_meet + (_HEADER_SUPPORT if is_believed(mark) else 0)

    placed: list[Span] = []
    for span in sorted(spans, key=lambda span: (-support(span), not isinstance(span[2], Run))):
        if support(span) and all(span[1] <= start or end <= span[0] for start, end, _ in placed):
            placed.append(span)
    return sorted(placed, key=lambda span: span[0])


def _fill_hole(
    layout: Layout, hole: range, wire: tuple[int | None, int], full_size: int, rows: RowFormat
) -> list[Member]:
    """Make up the frames of a hole, taking all but the last to be of full width.

    `wire` is where they start and end on the wire. The start is None if no frame of the group comes before them.
    """

    def guessed(start: int, size: int | None) -> list[Member]:
        members = []
        for at in hole[:: layout.width]:
            length = min(layout.width, hole.stop - at)
            row = rows.predict(advanced(layout.address, at), length, start, size if length == layout.width else None)
            members.append(Member(row, at, is_guessed=True))
            start = row.end
        return members

    # A flushed frame is not padded as a full one is, which only the room on the wire can show.
    start, end = wire
    is_flushed = start is not None and abs(guessed(start, None)[-1].row.end - end) <= _USUAL_SLIP
    size = None if is_flushed else full_size
    if start is None:  # count back from the end
        bits_in_all = guessed(0, size)[-1].row.end
        members = guessed(end - bits_in_all, size)
    else:
        members = guessed(start, size)
    for member in members:  # the first may lie as its left neighbour says, and the last as its right one does
        member.next_start = member.row.end + end - members[-1].row.end
    members[0].first_bit = start or 0
    return members


def needs_no_search(data: list[Mark], parity: list[Mark]) -> bool:
    """Whether the parity frames are all good, and enough to rebuild the data that is not. Far cheaper than a layout."""
    good = [mark for mark in parity if isinstance(mark, Run)]
    if len(good) < len(parity) or not (group := Group.parse(good[-1].address & OFFSET_MASK, good[-1].data)):
        return False
    known = [(mark.address & OFFSET_MASK, mark.data) for mark in data if isinstance(mark, Run)]
    return group.can_rebuild(known, len({mark.data[:SPARE_SIZE] for mark in good}))


def lay_out(
    data: list[Mark],
    parity: list[Mark],
    other_starts: list[int],
    rows: RowFormat,
    describe: Callable[[Mark], Descriptor],
    previous_end: int,
) -> Layout | None:
    """The group that these marks make, or None if they make none.

    `data` and `parity` are one stream's marks, in the order of the wire, and `describe` reads a parity frame's claim.
    Other frames start at `other_starts`, and the group before this one ends at `previous_end`.
    """
    claims = [describe(mark) for mark in parity]
    layout = _shape(data, parity, claims)
    if layout is None or layout.descriptor.size > MAX_ROWS * layout.width:
        return None  # no encoder makes such a group
    placed = _placed(layout, data, parity[0].end - parity[0].start)
    last_data = next((mark for _, end, mark in placed if end == layout.descriptor.size), None)  # it ends the data
    numbered = _numbered(layout, parity, claims, None if last_data is None else last_data.end)
    if not numbered:
        return None
    starts = sorted([*other_starts, *(mark.start for *_, mark in placed), *(mark.start for mark in numbered.values())])
    _add_data(layout, placed, numbered, starts, rows, previous_end)
    _add_parity(layout, numbered, starts, rows, last_data)
    return layout


def _next_start(starts: list[int], position: int) -> int | None:
    index = bisect_right(starts, position)
    return starts[index] if index < len(starts) else None


def _add_data(
    layout: Layout, placed: list[Span], numbered: dict[int, Mark], starts: list[int], rows: RowFormat, previous_end: int
) -> None:
    """Enter what is known of the data, and a member for each frame that has failed or is missing."""
    first_number = min(numbered)
    full_size = numbered[first_number].end - numbered[first_number].start
    parity_start = numbered[first_number].start - first_number * full_size
    at, before = 0, None
    end_of_data = (layout.descriptor.size, 0, None)  # so that a hole behind the last mark is filled too
    for start, end, mark in [*placed, end_of_data]:
        if start > at:
            wire = (before.end if before else None, mark.start if mark else parity_start)
            guessed = _fill_hole(layout, range(at, start), wire, full_size, rows)
            if before is None:
                guessed[0].first_bit = previous_end
            elif layout.data and layout.data[-1].row is before:  # either of the two may have lost what is missing
                layout.data[-1].next_start = before.end + (guessed[0].next_start or 0) - guessed[0].row.end
                guessed[0].first_bit = 0
            layout.data += guessed
        if isinstance(mark, Run):
            skip = (layout.address + start - mark.address) & OFFSET_MASK
            layout.known.append((start, mark.data[skip : skip + end - start]))
        elif mark:
            is_before_lost_parity = end == layout.descriptor.size and first_number > 0
            layout.data.append(Member(mark, start, None if is_before_lost_parity else _next_start(starts, mark.start)))
        at, before = end, mark


def _add_parity(
    layout: Layout, numbered: dict[int, Mark], starts: list[int], rows: RowFormat, last_data: Mark | None
) -> None:
    """Enter each good parity frame's shard, and a member for each of the others."""
    first = numbered[min(numbered)]
    full_size = first.end - first.start
    for number in range(layout.descriptor.count):
        found = numbered.get(number)
        if isinstance(found, Run):
            layout.shards[number] = found.data[SPARE_SIZE:]
        elif found:
            found.address = layout.parity_address
            is_next_known = number + 1 in numbered or number + 1 == layout.descriptor.count
            layout.parity.append(Member(found, number, _next_start(starts, found.start) if is_next_known else None))
        else:
            nearest = min(numbered, key=lambda other: abs(other - number))
            start = numbered[nearest].start + (number - nearest) * full_size
            row = rows.predict(layout.parity_address, layout.width + SPARE_SIZE, start, None)
            row.body, row.end = row.body + (start + full_size - row.end), start + full_size
            member = Member(row, number, _next_start(starts, start + _USUAL_SLIP), is_guessed=True)
            previous = numbered.get(number - 1) if number else last_data
            member.first_bit = previous.end if isinstance(previous, Run) else 0
            layout.parity.append(member)
