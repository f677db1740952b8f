"""Puts one stream's bytes in order.

Data that follows a hole is held while parity may still fill the hole, and no longer. Each hole that
stays is reported once, whole. What was delivered lately is remembered, for parity to work on and to
tell a repeated frame from a different one.
"""

from bisect import insort
from collections import deque
from enum import Flag, auto

from ..codes.erasure import MAX_ROWS
from ..kernels.layout import OFFSET_MASK
from .events import Cause, Report
from .parity import Group, Piece

MEMORY_FRAMES = 4 * MAX_ROWS
_MAX_HELD_FRAMES = 2 * MAX_ROWS  # by then the hole's parity frames have certainly gone by


class Likeness(Flag):
    """How a frame compares with what its stream has delivered. None of these means that it fits a gap."""

    REPEATS = auto()
    CONFLICTS = auto()
    FORGOTTEN = auto()


class Stream:
    def __init__(self, number: int, report: Report, start: int = 0) -> None:
        self.number = number
        self.next = start  # the first offset that is neither delivered nor given up
        self.ended = False
        self._report = report
        self._end: int | None = None
        self._held: list[Piece] = []
        self._hopeless = 0  # no parity is coming for the holes before this offset
        self._group: Group | None = None
        self._memory: deque[Piece] = deque()
        self._memory_frames = 0
        self._forgotten = start  # what came before this offset is out of memory

    @property
    def is_holding(self) -> bool:
        return bool(self._held) or (self._end is not None and not self.ended)

    def locate(self, wrapped: int) -> int:
        """The offset nearest to `next` that a frame's wrapped offset can mean."""
        half = (OFFSET_MASK + 1) // 2
        offset = self.next + ((wrapped - self.next + half) & OFFSET_MASK) - half
        return offset if offset >= 0 else wrapped

    def add_data(self, piece: Piece, guarded: bool) -> None:
        """Take data that reaches beyond `next`. A piece with no data is the end frame."""
        if piece.offset == self.next and piece.data and not self._held and self._end is None:
            self._deliver(piece)
            return
        if not piece.data:
            self._end = piece.offset
        elif piece not in self._held:
            insort(self._held, piece)
        if not (guarded and piece.data):
            self._hopeless = max(self._hopeless, piece.offset)
        self._advance()

    def add_parity(self, offset: int, payload: bytes) -> None:
        group = Group.parse(offset, payload)
        if group is None or group.end < self.next:
            return
        if self._group and self._group == group:
            self._group.shards |= group.shards
        else:
            self._group = group
        if group.last:
            self._end = group.end
        self._hopeless = max(self._hopeless, group.end if group.has_last_shard else group.start)
        self._advance()

    def give_up(self) -> None:
        """Stop waiting for parity: report the holes, and deliver what is held."""
        self._hopeless = max(self._end or 0, self._held[-1].offset if self._held else 0)
        self._advance()

    def break_off(self, cause: Cause) -> None:
        self.give_up()
        if not self.ended:
            self._report.gap(None, cause)

    def compare(self, offset: int, data: bytes) -> Likeness:
        end = offset + len(data)
        if (self.ended and end > self.next) or (not data and (offset < self.next)):
            return Likeness.CONFLICTS
        likeness = Likeness.FORGOTTEN if offset < self._forgotten else Likeness(0)
        for known in self._remembered(offset):
            start, stop = max(offset, known.offset), min(end, known.offset + len(known.data))
            if start < stop:
                same = data[start - offset : stop - offset] == known.data[start - known.offset : stop - known.offset]
                likeness |= Likeness.REPEATS if same else Likeness.CONFLICTS
        return likeness

    def _remembered(self, offset: int) -> list[Piece]:
        """The delivered pieces that reach beyond an offset, in order."""
        pieces = []
        for piece in reversed(self._memory):
            if piece.offset + len(piece.data) <= offset:
                break
            pieces.append(piece)
        return pieces[::-1]

    def _advance(self) -> None:
        if self._group and self._group.end > self.next:
            self._rebuild(self._group)
        while self._held:
            offset, data, frames = self._held[0]
            if offset > max(self.next, self._hopeless) and sum(p.frames for p in self._held) <= _MAX_HELD_FRAMES:
                return
            del self._held[0]
            self._skip_to(offset)
            if fresh := data[self.next - offset :]:
                self._deliver(Piece(self.next, fresh, frames))
        if self._end is not None and self._end <= max(self.next, self._hopeless) and not self.ended:
            self._skip_to(self._end)
            self.ended = True
            self._report.end()

    def _rebuild(self, group: Group) -> None:
        for piece in group.rebuild(self._remembered(group.start) + self._held):
            if piece.offset + len(piece.data) > self.next:
                insort(self._held, piece)
                self._report.stats.rebuilt += piece.frames

    def _skip_to(self, offset: int) -> None:
        if offset > self.next:
            self._report.gap(offset - self.next)
            self.next = offset

    def _deliver(self, piece: Piece) -> None:
        self._report.data(piece.data)
        self.next += len(piece.data)
        memory = self._memory
        memory.append(piece)
        self._memory_frames += piece.frames
        while self._memory_frames - memory[0].frames >= MEMORY_FRAMES:
            oldest = memory.popleft()
            self._memory_frames -= oldest.frames
            self._forgotten = oldest.offset + len(oldest.data)
