"""Finds where each block of the original lies in a damaged copy. block_map.py keeps the result, and defines *shift*.

1. From a known place it *follows* the blocks in order: intact ones in bulk, and the others by their labels.
2. Where that fails, it looks for a later block at the same shift. If there is none, it *searches* with a rolling
   checksum until a missing block turns up intact. It follows from there in both directions, and goes on in the same
   way. It also follows backward from the end of the copy.
3. Blocks that have edits, and that following could not reach, lie in the gaps between *anchors*: blocks whose place is
   certain. It *probes* for each where the anchors put it, and follows from those that it finds.

Time is linear in the size. Following places each block once, the search passes each byte once, and probing tries each
block a bounded number of times.
"""

from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .. import kernels
from ..kernels.common.bits import Array
from .block_map import LIKELY_DRIFT, MOST_SLIP, BlockMap
from .rolling import RollingIndex
from .signature import Signature, blocks_per_read
from .source import Source

_FORWARD, _BACKWARD = 1, -1

_FIRST_SEARCH_BLOCKS = 3  # a search first covers so many blocks, since the next intact one is usually near
_CANDIDATES = 4  # of the blocks that share a CRC, a hit is checked against so many
_CONVINCING_RUN = 8  # in sparse or repetitive data, fewer blocks in a row may well match in the wrong place
_SPARE_HITS = 1024  # an index is built anew after this many hits more than there are blocks

# Among many blocks and many offsets, a CRC alone fits by chance. So a block that has lost its label is believed only
# near where it was expected, or if one of these neighbours is intact at the same shift.
_WITNESS_OFFSETS = (1, -1, 2, -2, 3, -3, 4, -4)

# Blocks that are past repair hide how many bytes they have lost or gained, so probing behind them allows for drift.
_DRIFT_PER_BLOCK, _MOST_DRIFT = 4, 32
_NEAR_MISSES = 4  # it does so until this many probes in a row have failed
_DENSE_MISSES, _SPARSE_STEP = 256, 16  # after so many, it is in a long hole, and tries only one block in so many
_KNOWN_BLOCKS_CROSSED = 16  # following backward from a probe crosses so many in a row, such as zeros
# Each offset costs a search for two edits. That pays among scattered edits, but not among thousands of bad sectors.
_FIRST_ALLOWANCE, _ALLOWANCE_PER_REPAIR = 1024, 8  # in offsets

_SAMPLES = 256  # places at which `is_related` looks
_SHORTEST_TELLING = 8  # a shorter last block is within two edits of too much to prove anything


class _Edge(NamedTuple):
    """Where following has got to: the next block in its direction, and the shift at which that is expected."""

    block: int
    shift: int


class Locator:
    """Call `run` once. After that, any thread may read. `progress` is told of all the copy's bytes, in steps."""

    def __init__(self, source: Source, signature: Signature, progress: Callable[[int], None]) -> None:
        self._source, self._signature, self._progress = source, signature, progress
        self._original = original = signature.original
        self._blocks, self._block_size = original.blocks, original.block_size
        self._full_blocks = original.size // original.block_size
        self._blocks_per_read = blocks_per_read(original.block_size)
        self._map = BlockMap(source, signature)
        self._buffer_start, self._buffer = 0, b""  # the last long read
        self._reported = 0
        self._trusted_shift = 0  # at the end of the last convincing run
        self._allowance = _FIRST_ALLOWANCE
        self._index: RollingIndex | None = None
        self._first_missing = 0  # or -1 once all full blocks are found
        self._postponed = array("q")  # stretches that are yet to be searched: the start, end and shift of each

    @property
    def missing(self) -> Array:
        """For each block, whether it was not found."""
        return self._map.missing

    @property
    def repaired(self) -> Array:
        """For each block, whether it needed its label."""
        return self._map.repaired

    def read(self, first: int, count: int) -> bytes:
        """The original's bytes of these blocks, with zeros for missing ones."""
        return self._map.read(first, count)

    def remains(self, first: int, count: int) -> bytes:
        """For a run of missing blocks, the damaged bytes that lie where their neighbours put them, or else zeros."""
        return self._map.remains(first, count)

    def run(self) -> None:
        size = self._source.size
        self._search(self._step_over_damage(self._follow_forward(_Edge(0, 0)), 0, size), size)
        self._index = None  # most of its blocks have been found, and a small index is much faster
        while self._postponed:
            self._trusted_shift, stop, position = (self._postponed.pop() for _ in range(3))
            self._search(position, stop)
        self._index = None
        self._map.keep_only_sound_anchors()
        self._follow_backward(_Edge(self._blocks - 1, size - self._original.size))
        self._search_for_short_block()
        for left, right in self._gaps():
            self._probe(left, right, _FORWARD)
        for left, right in self._gaps():
            self._probe(right, left, _BACKWARD)
        self._map.share_among_equals()
        self._report(size)

    def is_related(self) -> bool:
        """Whether a sample of the copy holds a block of the original. Blocks of only 0x00 or 0xFF prove nothing.

        If the original has no others, only the size can speak against the copy.
        """
        is_telling = self._map.missing & ~self._map.filled_with(0xFF)
        if 0 < self._original.size % self._block_size < _SHORTEST_TELLING:
            is_telling[-1] = False
        if not (count := int(is_telling.sum())):
            return self._source.size == self._original.size
        for block in np.flatnonzero(is_telling)[:: count // _SAMPLES + 1].tolist():
            if self._match(_Edge(block, 0), _FORWARD, 0):
                return True
            if self._match(_Edge(block, self._source.size - self._original.size), _BACKWARD, 0):
                return True
        index, step = self._index_of(is_telling), _FIRST_SEARCH_BLOCKS * self._block_size
        for position in range(0, self._source.size, max(step, self._source.size // _SAMPLES)):
            if any(self._identify(index, *hit) for hit in self._hits(index, position, step)):
                return True
        return False

    # Following

    def _follow_both_ways(self, start: _Edge) -> _Edge:
        """From the start of an intact block. Returns how far that got forward."""
        self._follow_backward(_Edge(start.block - 1, start.shift))
        return self._follow_forward(start)

    def _follow_forward(self, edge: _Edge, drift: int = 0) -> _Edge:
        """Place blocks until one is past repair, or is placed already."""
        block, shift = edge
        while block < self._blocks and not self._map.is_placed(block):
            if count := self._count_intact(block, shift):
                self._map.place_intact(block, block + count, shift)
                block, drift = block + count, 0
            elif beyond := self._place(_Edge(block, shift), _FORWARD, drift):
                # A label cannot tell on which side of a block's end an edit lies, so that end may be misjudged.
                (block, shift), drift = beyond, MOST_SLIP
            else:
                break
        return _Edge(block, shift)

    def _follow_backward(self, edge: _Edge, drift: int = 0, most_known: int = 0) -> _Edge:
        """The same, but one by one, since the search finds intact blocks. So it crosses few that are not missing."""
        known = 0
        while edge.block >= 0 and not self._map.is_placed(edge.block):
            known = 0 if self._map.is_missing(edge.block) else known + 1
            if known > most_known or not (beyond := self._place(edge, _BACKWARD, drift)):
                break
            edge, drift = beyond, MOST_SLIP
        return edge

    def _count_intact(self, block: int, shift: int) -> int:
        """How many full blocks that are not yet placed lie intact from here on, as far as one read goes."""
        start = block * self._block_size + shift
        stop = self._map.next_placed(block, min(block + self._blocks_per_read, self._full_blocks))
        if start < 0 or stop <= block:
            return 0
        if not 0 <= start - self._buffer_start <= len(self._buffer) - self._block_size:
            self._buffer_start, self._buffer = start, self._source.read(start, (stop - block) * self._block_size)
            self._report(start)
        return self._signature.count_intact(self._buffer, start - self._buffer_start, block, stop)

    def _place(self, edge: _Edge, direction: int, drift: int) -> _Edge | None:
        """Place one block if it is within two edits, and return the edge beyond it."""
        if not (match := self._match(edge, direction, drift)):
            return None
        shift, slip, edits = match
        self._map.place(edge.block, shift, slip, edits)
        self._allowance += _ALLOWANCE_PER_REPAIR if edits else 0
        return _Edge(edge.block + direction, shift + slip if direction == _FORWARD else shift)

    def _match(self, edge: _Edge, direction: int, drift: int) -> tuple[int, int, int] | None:
        """The block's shift, slip and edits. Going backward, it is the block's end that is expected at the edge."""
        block, shift = edge
        offset, length = block * self._block_size, self._original.block_length(block)
        start, margin = offset + shift, drift + MOST_SLIP
        if not -margin <= start <= self._source.size - length + margin:
            return None
        low, high = max(start - margin, 0), start + length + margin
        if self._buffer_start <= low and high <= self._buffer_start + len(self._buffer):
            low, data = self._buffer_start, self._buffer
        else:
            data = self._source.read(low, high - low)
        at = start - low if direction == _FORWARD else start - low + length
        match = kernels.active.match_block(data, at, direction, length, self._signature.entry(block), drift)
        return match and (low + match[0] - offset, match[1] - match[0] - length, match[2])

    # Searching

    def _index_of(self, flags: Array) -> RollingIndex:
        numbers = np.flatnonzero(flags[: self._full_blocks]).astype(np.uint32)
        return RollingIndex(self._block_size, numbers, self._map.crcs[numbers])

    def _resume_at(self, edge: _Edge) -> int:
        """A followed block may have taken bytes of the next for its own, such as zeros. So search most of it again."""
        return max((edge.block - 1) * self._block_size + edge.shift + 1, 0)

    def _search(self, position: int, stop: int) -> None:
        """Search the windows from here up to `stop`, but for the stretches that convincing runs of blocks take up."""
        step, stop = 0, min(stop, self._source.size - self._block_size + 1)
        first_step, largest_step = _FIRST_SEARCH_BLOCKS * self._block_size, self._blocks_per_read * self._block_size
        while position < stop and (index := self._index_of_missing()):
            step = min(max(2 * step, first_step), largest_step, stop - position)
            hits = self._hits(index, position, step)
            position += step
            for hit in hits:
                if (start := self._identify(index, *hit)) and (edge := self._follow_hit(start)):
                    position, step = max(position, self._step_over_damage(edge, position, stop)), 0
            self._report(position)

    def _index_of_missing(self) -> RollingIndex | None:
        """An index that has all missing full blocks, and perhaps some that were found since. None if there are none."""
        if self._index and self._index.windows_hit > self._blocks + _SPARE_HITS:
            self._index = None
            self._map.share_among_equals()  # repetitive data keeps hitting blocks that are known by now
        if self._first_missing >= 0:
            self._first_missing = self._map.next_missing(self._first_missing, self._full_blocks, _FORWARD)
        if self._first_missing < 0:
            return None
        self._index = self._index or self._index_of(self._map.missing)
        return self._index

    def _step_over_damage(self, edge: _Edge, position: int, stop: int) -> int:
        """After a convincing run, follow on behind any damage that has shifted nothing. Say where the search goes on.

        What is stepped over may hold blocks that were moved, so it is searched later, when far fewer are missing.
        """
        while (block := self._next_in_place(edge, stop)) is not None:
            start = block * self._block_size + edge.shift
            self._postponed.extend((max(self._resume_at(edge), position), start, edge.shift))
            edge = self._follow_both_ways(_Edge(block, edge.shift))
        self._trusted_shift = edge.shift
        return self._resume_at(edge)

    def _next_in_place(self, edge: _Edge, stop: int) -> int | None:
        """A later block that is intact at the same shift, and starts before `stop`: by galloping, then by bisection."""
        end = min((stop - edge.shift - 1) // self._block_size + 1, self._blocks)

        def is_in_place(index: int) -> bool:
            block = self._map.next_distinct(index, end)
            return block < end and self._map.is_missing(block) and self._is_intact(block, edge.shift)

        low = high = edge.block + 1
        while not is_in_place(high):
            if high >= end - 1:
                return None
            low, high = high + 1, min(2 * high - edge.block, end - 1)
        return self._map.next_distinct(bisect_left(range(high), True, low, key=is_in_place), end)

    def _hits(self, index: RollingIndex, position: int, count: int) -> list[tuple[int, int]]:
        """Those of so many windows from this position."""
        data = self._source.read(position, count + index.window - 1)
        return [(position + offset, crc) for offset, crc in index.hits(data)]

    def _identify(self, index: RollingIndex, position: int, crc: int) -> _Edge | None:
        """The missing block that lies at this position. Of equal blocks, the one that is expected nearest to it."""
        expected = -((self._trusted_shift - position) // self._block_size)
        for block in index.nearest(crc, expected, _CANDIDATES):
            shift = position - block * self._block_size
            if self._map.is_missing(block) and self._is_intact(block, shift) and self._is_credible(block, shift):
                return _Edge(block, shift)
        return None

    def _is_intact(self, block: int, shift: int) -> bool:
        start, length = block * self._block_size + shift, self._original.block_length(block)
        return 0 <= start <= self._source.size and self._signature.matches(block, self._source.read(start, length))

    def _is_credible(self, block: int, shift: int) -> bool:
        if self._signature.has_label(block) or abs(shift - self._trusted_shift) <= LIKELY_DRIFT:
            return True
        witnesses = (block + offset for offset in _WITNESS_OFFSETS)
        return any(0 <= w < self._blocks and not self._map.is_zeros(w) and self._is_intact(w, shift) for w in witnesses)

    def _follow_hit(self, start: _Edge) -> _Edge | None:
        """Follow from a block that was found. If that gives a convincing run, return its end."""
        if start.shift != self._trusted_shift and self._is_intact(start.block, self._trusted_shift):
            # It is in its own place too, which is the better one. If that is far off, the search will get there.
            if abs(start.shift - self._trusted_shift) >= self._block_size:
                self._map.refer(start.block, self._trusted_shift)
                return None
            start = _Edge(start.block, self._trusted_shift)
        edge = self._follow_both_ways(start)
        is_long = self._map.count_anchors(start.block, edge.block) >= _CONVINCING_RUN
        return edge if is_long or start.shift == self._trusted_shift else None

    def _search_for_short_block(self) -> None:
        """The last block needs a window of its own length. Look behind the last anchor, and near the end."""
        last = self._full_blocks
        if last == self._blocks or not self._map.is_missing(last):
            return
        index = RollingIndex(self._original.block_length(last), np.array([last]), self._map.crcs[last:])
        anchor, shift = self._map.anchor_before(last)
        step = self._blocks_per_read * self._block_size
        behind_anchor = (anchor + 1) * self._block_size + shift - MOST_SLIP
        for position in range(max(min(behind_anchor, self._source.size - step), 0), self._source.size, step):
            for hit in self._hits(index, position, step):
                if start := self._identify(index, *hit):
                    self._follow_both_ways(start)
                    return

    # Probing

    def _gaps(self) -> Iterator[tuple[_Edge, _Edge]]:
        """For each stretch between two anchors that has missing blocks, its first block and its last."""
        right = 0
        while (block := self._map.next_missing(right, self._blocks, _FORWARD)) >= 0:
            (left, left_shift), (right, right_shift) = self._map.anchor_before(block), self._map.anchor_behind(block)
            yield _Edge(left + 1, left_shift), _Edge(right - 1, right_shift)

    def _probe(self, near: _Edge, far: _Edge, direction: int) -> None:
        """Try the missing blocks of a gap, from one end to the other."""
        # Then the gap is most likely plain damage, and following has tried all that is needed at its ends.
        is_unshifted = near.shift == far.shift
        is_short = abs(far.block - near.block) <= _DENSE_MISSES
        if not self._map.is_missing(near.block) and (is_short or not is_unshifted):
            near = self._follow(near, direction)
        block, misses = near.block, 0
        if is_unshifted and self._map.is_beside_anchor(block, -direction):
            block += direction
        while (block := self._map.next_missing(block, far.block + direction, direction)) >= 0:
            if is_unshifted and block == far.block and self._map.is_beside_anchor(block, direction):
                return
            if misses >= _NEAR_MISSES and not self._has_room(block, near, far, direction):
                return
            drift = self._drift_at(block, direction) if misses < _NEAR_MISSES else 0
            if not drift and direction == _BACKWARD and is_unshifted and is_short:
                return  # the rest was probed on the way forward
            if match := self._match(_Edge(block, near.shift), direction, drift):
                shift, slip, edits = match
                self._map.place(block, shift, slip, edits)
                before = self._follow(_Edge(block - 1, shift), _BACKWARD)
                behind = self._follow(_Edge(block + 1, shift + slip), _FORWARD)
                near = behind if direction == _FORWARD else before
                block, misses = near.block, 0
            else:
                self._allowance -= 2 * drift
                misses += 1
                block += direction * (_SPARSE_STEP if misses >= _DENSE_MISSES else 1)

    def _follow(self, edge: _Edge, direction: int) -> _Edge:
        if direction == _FORWARD:
            return self._follow_forward(edge, MOST_SLIP)
        return self._follow_backward(edge, MOST_SLIP, _KNOWN_BLOCKS_CROSSED)

    def _drift_at(self, block: int, direction: int) -> int:
        anchor, _ = self._map.anchor_before(block) if direction == _FORWARD else self._map.anchor_behind(block)
        drift = min(_DRIFT_PER_BLOCK * abs(block - anchor), _MOST_DRIFT)
        return drift if 2 * drift <= self._allowance else 0

    def _has_room(self, block: int, near: _Edge, far: _Edge, direction: int) -> bool:
        """Whether the copy has room for a block this far into a gap. It has none where a hole was cut out."""
        # What the copy has between the two anchors, and of that, what lies beyond this block.
        between = (abs(far.block - near.block) + 1) * self._block_size + direction * (far.shift - near.shift)
        beyond = between - abs(block - near.block) * self._block_size
        have_changed_places = between < -self._block_size
        return have_changed_places or beyond > 0

    def _report(self, position: int) -> None:
        if (done := min(position, self._source.size) - self._reported) > 0:
            self._reported += done
            self._progress(done)
