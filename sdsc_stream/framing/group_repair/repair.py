"""Repairs one group: runs a beam search along its columns, lets each frame's checks judge the result, and repeats.

A failed frame is *open* until it passes its checks, and then it *closes*. It becomes a known row, which makes the
others easier. A frame whose whitening seed is unknown cannot be read, so a search treats it as an erasure. What the
search rebuilds of it then gives the seed, so it takes part in the next.

`plain` is always a frame's payload without its whitening. docs/mathematics.md explains drift, shards and erasures.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum, auto
from functools import partial

from ... import kernels
from ...codes import erasure
from ...modes import Mode, Run
from ...modes.rows import UNKNOWN_SEED, Row, RowFormat
from ...wire import OFFSET_MASK, SPARE_SIZE, Edits, advanced
from .layout import Layout, Member
from .seeds import checked_seed, find_seed

MAX_SEARCHES = 8  # of one group at one time
_TRIALS_PER_BYTE = 2  # trial decodings that a search may spend where it is stuck, for each byte of the group
_MIN_TRIALS = 4096
# A seed that no code vouches for is in doubt if its frame needs more substitutions than so many, plus one in so many
# of its bytes.
_MISREAD_EDITS, _MISREAD_ONE_IN = 16, 16
_MAX_DRIFT = 1 << 20  # symbols; a next frame that is further off says nothing about this one
_MAX_SEED_HOLE = 256  # if a frame has lost bytes, its seed is looked for at every drift down to so many
_SEED_DRIFTS = {8: 4, 1: 11}  # by the symbol's bits, how far from its likely places a frame is looked for
_CHECK_DRIFTS = 2  # the same, for the few known bytes that check a doubtful seed

# The part of a frame that lies in one row. `Segment` in kernels/columns/column_grid.py names and explains the fields.
_Segment = tuple[int, int, int, int, int, int, int, int, bytes]


class _Way(Enum):
    """How a search treats the open frames."""

    READING = auto()  # each from its start, with no drift
    ERASING = auto()  # with few data frames open, it need not read them at all
    # Each starts with the drift that it has at its end. Erased frames may use up the checks that would show a slip.
    # Then only this reads the columns behind the slips rightly, where the erased frames' seeds may show.
    FROM_THE_END = auto()


class GroupRepair:
    def __init__(self, layout: Layout, mode: Mode, rows: RowFormat, wire: bytes, origin: int) -> None:
        """`wire` starts at bit `origin` of the whole wire."""
        self.layout, self._mode, self._rows, self._wire, self._origin = layout, mode, rows, wire, origin
        self.data_frames: list[Run] = []
        self.parity_frames: list[Run] = []
        self._data_rows = -(-layout.descriptor.size // max(layout.width, 1))
        self._data = bytearray(self._data_rows * layout.width)
        for at, data in layout.known:
            self._data[at : at + len(data)] = data
        self._estimates: dict[Member, bytes] = {}  # what the last search made of each open frame

    @property
    def size(self) -> int:
        """Of the group in bytes, which is what the work of a search grows with."""
        return (self._data_rows + self.layout.descriptor.count) * self.layout.width

    def can_rebuild(self, shards: int) -> bool:
        """Whether so many whole shards would fill the holes that are left."""
        holes = [range(member.at, member.at + member.row.length) for member in self.layout.data]
        return erasure.can_fill(holes, self.layout.width, shards)

    def run(self, may_search: Callable[[int], bool]) -> None:
        """Search for as long as that helps. `may_search(size)` says whether there is budget for another."""
        layout, way, other_ways = self.layout, _Way.READING, self._other_ways()
        if not layout.width:  # an empty last group, whose parity frames hold only the descriptor
            self._close_parity(dict.fromkeys(layout.parity, (b"", (0, 0, 0))))
            return
        for member in layout.data + layout.parity:
            if member.is_guessed:
                self._adopt(member, self._rows.find_fields(member.row, self._wire, member.row.body - self._origin))
            if not member.row.head:
                self._check_seed(member)
        for _ in range(MAX_SEARCHES):
            if not (self._is_searchable() and may_search(self.size)):
                break
            has_progress = self._search(way)
            if not layout.data or self.can_rebuild(len(layout.shards)) or self._close_by_group_check():
                break
            if has_progress:
                way, other_ways = _Way.READING, self._other_ways()
            elif (next_way := next(other_ways, None)) is None:
                break
            else:
                way = next_way
        self._check_group()

    def data_runs(self) -> list[Run]:
        """The repaired data, in order. A complete group's is one run, with the good frames that lie in between."""
        runs = sorted(self.data_frames, key=lambda run: run.start)
        if len(runs) < 2 or self.layout.data or not self.layout.is_check_sure:
            # A stream rebuilds as soon as parity suffices, and would do so for frames that are next in this list.
            return [replace(run, defers_rebuild=True) for run in runs[:-1]] + runs[-1:]
        offsets = [(run.address - self.layout.address) & OFFSET_MASK for run in runs]
        start, end = min(offsets), max(at + len(run.data) for at, run in zip(offsets, runs, strict=True))
        address, data = advanced(self.layout.address, start), bytes(self._data[start:end])
        return [Run(address, data, len(runs), runs[-1].end, start=runs[0].start)]

    def _other_ways(self) -> Iterator["_Way"]:
        """What is left to try when a search has gained nothing."""
        layout = self.layout
        if self.can_rebuild(self._checks_per_column()):
            yield _Way.ERASING
        members = layout.data + layout.parity
        if any(member.row.seed == UNKNOWN_SEED for member in members) and any(map(self._end_drift, members)):
            yield _Way.FROM_THE_END

    def _checks_per_column(self) -> int:
        """One for each good parity frame, and for each failed one that can be read."""
        return len(self.layout.shards) + sum(member.row.seed != UNKNOWN_SEED for member in self.layout.parity)

    def _is_searchable(self) -> bool:
        """Each column needs a check for every frame that cannot be read there. Most columns will do."""
        layout = self.layout
        unreadable = sum(member.row.length for member in layout.data if member.row.seed == UNKNOWN_SEED)
        checks = self._checks_per_column()
        return checks > 0 and unreadable <= checks * layout.width

    def _search(self, way: _Way) -> bool:
        """Return whether a frame has closed, or has shown its seed."""
        layout, width = self.layout, self.layout.width
        numbers = sorted([*layout.shards, *(member.at for member in layout.parity)])
        by_member = {member: self._data_segments(member, way) for member in layout.data}
        for member in layout.parity:
            row, drift = self._data_rows + numbers.index(member.at), self._first_drift(member, way)
            by_member[member] = [self._segment(member, row, 0, width, SPARE_SIZE, drift, member.row.seed)]
        segments = [segment for parts in by_member.values() for segment in parts]
        known = b"".join([self._data, *(layout.shards.get(number) or bytes(width) for number in numbers)])
        code = erasure.column_code(self._data_rows, tuple(numbers))
        budget = max(_TRIALS_PER_BYTE * self.size, _MIN_TRIALS)
        parts_found = iter(
            kernels.active.correct_columns(self._wire, known, code, len(numbers), width, segments, budget)
        )

        found: dict[Member, tuple[bytes, Edits]] = {}
        for member, parts in by_member.items():
            plain, (drift, *edits) = next(parts_found)
            if len(parts) == 2:  # the frame wraps into a second row
                rest, (_, *more) = next(parts_found)
                plain, edits = plain + rest, [a + b for a, b in zip(edits, more, strict=True)]
                member.first_drift = drift
            found[member] = plain, (edits[0], edits[1], edits[2])
        self._estimates = {member: plain for member, (plain, _) in found.items()}
        has_closed = self._close_data(found)
        return self._close_parity(found) or has_closed

    def _data_segments(self, member: Member, way: _Way) -> list[_Segment]:
        """A short frame starts at any column, and may wrap into the next row."""
        row, column = divmod(member.at, self.layout.width)
        length, seed = member.row.length, UNKNOWN_SEED if way is _Way.ERASING else member.row.seed
        first = min(length, self.layout.width - column)
        segments = [self._segment(member, row, column, first, 0, self._first_drift(member, way), seed)]
        if first < length:
            segments.append(self._segment(member, row + 1, 0, length - first, first, member.first_drift, seed))
        return segments

    def _first_drift(self, member: Member, way: _Way) -> int:
        return self._end_drift(member) if way is _Way.FROM_THE_END else 0

    def _segment(self, member: Member, row: int, column: int, count: int, skip: int, drift: int, seed: int) -> _Segment:
        frame = member.row
        start = frame.body - self._origin + drift * self._rows.symbol_bits
        end_drift = self._end_drift(member) - drift
        lost_columns = min(max((member.first_bit - frame.body) // 8 - skip, 0), count)  # another frame lies there
        hole_end = column + lost_columns if lost_columns else 0
        places = self._rows.places(frame) if seed != UNKNOWN_SEED else b""
        return row, column, count, start, skip, seed, end_drift, hole_end, places

    def _end_drift(self, member: Member) -> int:
        """How many symbols the frame has gained in all, going by where the next one starts. 0 if that is unknown."""
        if member.next_start is None:
            return 0
        drift = (member.next_start - member.row.end) // self._rows.symbol_bits
        return drift if abs(drift) < _MAX_DRIFT else 0

    def _close_data(self, found: dict[Member, tuple[bytes, Edits]]) -> bool:
        has_progress = False
        for member in list(self.layout.data):
            plain, edits = found[member]
            has_progress |= self._renew_seed(member, plain, edits)
            if (payload := self._confirmed(member, plain)) is not None:
                self.layout.data.remove(member)
                self._data[member.at : member.at + len(payload)] = payload
                self.data_frames.append(self._repaired(member, payload, edits))
                has_progress = True
        return has_progress

    def _close_parity(self, found: dict[Member, tuple[bytes, Edits]]) -> bool:
        layout, has_progress = self.layout, False
        if not layout.data and not layout.is_check_sure:
            layout.descriptor = layout.descriptor._replace(check=self._data_check(self._data))
        for member in list(layout.parity):
            shard, edits = found[member]
            plain = layout.descriptor._replace(number=member.at).pack() + shard
            has_progress |= self._renew_seed(member, plain, edits)
            if (payload := self._confirmed(member, plain)) is not None:
                layout.parity.remove(member)
                layout.shards[member.at] = payload[SPARE_SIZE:]
                layout.descriptor, layout.is_check_sure = layout.descriptor.parse(payload), True
                self.parity_frames.append(self._repaired(member, payload, edits))
                has_progress = True
        return has_progress

    def _confirmed(self, member: Member, plain: bytes) -> bytes | None:
        """The payload, if it passes the frame's checks as it is, or once the frame's own code has finished it."""
        row, rows = member.row, self._rows
        if row.seed == UNKNOWN_SEED:
            return None
        if rows.is_right(row, plain):
            return plain
        polished = rows.polish(row, plain, self._mode, self._wire, row.body - self._origin)
        is_this_frame = polished is not None and len(polished) == len(plain) and rows.is_right(row, polished)
        return polished if is_this_frame else None

    def _renew_seed(self, member: Member, plain: bytes, edits: Edits) -> bool:
        """Look for the seed of a frame that has none, or that the search has found wrong from end to end."""
        row, rows = member.row, self._rows
        _, _, substitutions = edits
        seems_misread = not row.head and substitutions > _MISREAD_EDITS + row.length // _MISREAD_ONE_IN
        if row.seed != UNKNOWN_SEED and not seems_misread:
            return False
        drifts = self._likely_drifts(0, self._end_drift(member), reach=_SEED_DRIFTS[rows.symbol_bits])
        if rows.symbol_bits == 8:  # between two holes, a frame has neither of its ends' drifts
            drifts += range(max(self._end_drift(member), -_MAX_SEED_HOLE), 0)
        return self._adopt(member, find_seed(plain, partial(self._body_at, row, len(plain)), drifts))

    def _check_seed(self, member: Member) -> None:
        """Some of a body is known in advance: a parity frame's descriptor, and in bit mode a data frame's padding."""
        row, padding = member.row, self._rows.padding(member.row)
        if member in self.layout.parity:
            at, known, drift = 0, self.layout.descriptor._replace(number=member.at).pack(), 0
        elif padding >= SPARE_SIZE:
            at, known, drift = row.length + padding - SPARE_SIZE, bytes(SPARE_SIZE), self._end_drift(member)
        else:
            return
        body_at = partial(self._body_at, row, at + SPARE_SIZE)
        row.seed = checked_seed(row.seed, at, known, body_at, self._likely_drifts(drift, 0, reach=_CHECK_DRIFTS))

    def _likely_drifts(self, *bases: int, reach: int) -> list[int]:
        """The drifts within `reach` of any of the bases, the nearest first."""
        steps = sorted(range(-reach, reach + 1), key=abs)
        return list(dict.fromkeys(base + step for step in steps for base in bases))

    def _body_at(self, row: Row, size: int, drift: int) -> bytes:
        return self._rows.body_at(row, self._wire, row.body - self._origin + drift * self._rows.symbol_bits, size)

    def _adopt(self, member: Member, result: tuple[int, int] | None) -> bool:
        """Take a seed, and the drift at which it was found. Return whether it is a new one."""
        row, rows = member.row, self._rows
        if result is None or result[0] == row.seed:
            return False
        row.seed, drift = result
        if member.is_guessed:  # its place on the wire was a guess too
            shift = drift * rows.symbol_bits
            row.body, row.end = row.body + shift, row.end + shift
        return True

    def _repaired(self, member: Member, payload: bytes, edits: Edits | None) -> Run:
        """`edits` is None if nothing of the frame was read, so that it was rebuilt. It then has no `repairs`."""
        row = member.row
        slip = (edits[0] - edits[1]) * self._rows.symbol_bits if edits else 0
        end = max(row.end + slip, row.start)
        repairs = (1, *edits) if edits else None
        return Run(row.address, payload, 1, min(end, member.next_start or end), start=row.start, repairs=repairs)

    def _data_check(self, data: bytearray) -> int:
        return kernels.active.crc32(bytes(data[: self.layout.descriptor.size]))

    def _close_by_group_check(self) -> bool:
        """Frames that cannot close by themselves, for want of a seed or a length, can close together."""
        # The group's check covers its data, but not its address. So some frame's own CRC must have vouched for that.
        if not (self.layout.is_check_sure or self.layout.known or self.data_frames):
            return False
        data = self._data.copy()
        for member in self.layout.data:
            data[member.at : member.at + member.row.length] = self._estimates[member]
        if self._data_check(data) != self.layout.descriptor.check:
            return False
        self.data_frames += [self._repaired(member, self._estimates[member], None) for member in self.layout.data]
        self._data, self.layout.data = data, []
        return True

    def _check_group(self) -> None:
        """A complete group must pass its own check too. If it does not, nothing that was found counts."""
        layout = self.layout
        if layout.is_check_sure and not layout.data and self._data_check(self._data) != layout.descriptor.check:
            self.data_frames.clear()
