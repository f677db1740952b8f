"""What the receiver asks for in each round. The sender only obeys, so all of this can change with no new version.

Blocks start large, and shrink with each round. Hashes are worth their bytes only while they find something, so a file
for which a round did not pay is only sampled in the next. Labels, likewise, are tried on a few holes, and used on all
for as long as most succeed. The thresholds were tuned on source code and databases.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import TypeVar

from ...container import BLOCK_SIZES as LABEL_SIZES
from .finder import search_space
from .matches import Gap, Matches
from .rounds import MAX_BLOCK_SIZE, MAX_PROBES, SEARCH_BITS, Plan, Probe, Step, edge_bits, inner_starts

# The first round cuts the largest file into about so many blocks, of a size between the least and the usual one.
# Only a batch that would then have too many starts with larger ones.
_FIRST_BLOCKS, _MOST_FIRST_BLOCKS = 128, 1 << 14
_LEAST_FIRST_SIZE, _USUAL_FIRST_SIZE = 512, 1 << 16
_MOST_MATCHES = MAX_PROBES * 3 // 4  # in a batch. With these, both ends together stay under 256 MB.
_SMALLEST_SEARCHED = 128  # a smaller block, once compressed, costs less than the hashes that it takes to find one
_SMALLEST = 16  # the same, for the shorter hashes of edges
_SPLIT_AFTER_NOTHING = 4  # a round that has found nothing is followed by blocks at least so many times smaller
_SMALL_BLOCK = 1024
_LONG_HOLE = 32  # in blocks
_SEARCH_RISK_BITS = 2  # a search may find a false match up to four times as often as an edge's probe

_WORTH = 1 / 4  # the bytes that a matched byte saves, since it would have been compressed
_SAMPLE_COST = 1 / 400  # as a share of a file's holes
_LEAST_SAMPLE, _MOST_SAMPLE = 4, 1024  # in probes

_SHORTEST_LABELLED = 512  # below this, halving is cheaper
_MOST_SLIP = 2  # a label repairs two edits
_LABEL_TRIALS = 8  # one hole in so many is tried, and at most so many
_GOOD_LABEL_RATE = 0.6

_Item = TypeVar("_Item")


def _power_of_two(least: float) -> int:
    return 1 << (max(math.ceil(least), 1) - 1).bit_length()


def _smaller(size: int, split: int) -> int:
    return max(size // split, _SMALLEST_SEARCHED if size > _SMALLEST_SEARCHED else _SMALLEST)


def _spread(items: Sequence[_Item], most: int) -> Sequence[_Item]:
    """At most so many of the items, at even steps."""
    return items[:: math.ceil(len(items) / most)] if items and most > 0 else ()


def _is_searched(gap: Gap, size: int, places: int) -> bool:
    """Small blocks are not searched for in new data: a hole of which the copy has less than half.

    A neighbour that was moved makes any hole look new. So a long one may also lie in other unused places of the copy.
    """
    is_new = 0 <= gap.old_length < gap.length // 2
    may_lie_elsewhere = gap.length >= _LONG_HOLE * size and places >= gap.length // 2
    return places > 0 and size >= (_SMALL_BLOCK if is_new and not may_lie_elsewhere else _SMALLEST_SEARCHED)


class _FileStrategy:
    def __init__(self, matches: Matches) -> None:
        self._matches = matches
        self._gain = math.inf  # the bytes that the last round found, or would have found with no sampling
        self._sampled_one_in = 1.0
        self._planned_size = self._last_size = MAX_BLOCK_SIZE
        self._are_labels_good = False

    def learn(self, probes: Sequence[Probe], found: Sequence[bool]) -> bool:
        """Returns whether the round has found more than chance would."""
        self._last_size = size = self._planned_size
        by_chance = len(probes) * size * 2.0 ** (_SEARCH_RISK_BITS - edge_bits(size))
        matched = sum(probe.end - probe.start for probe in compress(probes, found))
        self._gain = max(matched - by_chance, 0) * self._sampled_one_in
        if labels := [hit for probe, hit in zip(probes, found, strict=True) if probe.step is Step.LABEL]:
            self._are_labels_good = sum(labels) >= _GOOD_LABEL_RATE * len(labels)
        return self._gain > 0

    def plan(self, size: int, room: int) -> tuple[Plan, int]:
        """A plan with at most `room` probes, and how many it has."""
        steps = {gap: Step.WAIT for gap in self._matches.gaps() if gap.length > size}
        if not steps or not self._matches.copy.size:
            return Plan([*steps.values()]), 0
        labelled = self._to_label([*steps], room)
        steps |= dict.fromkeys(labelled, Step.LABEL)
        places = sum(end - start - size + 1 for start, end in search_space(self._matches, size))
        search_bits = places.bit_length() + edge_bits(size) - _SEARCH_RISK_BITS
        search_bits = min(max(search_bits, SEARCH_BITS[0]), SEARCH_BITS[-1])
        inner = {}  # for each hole that is worth probing, how many inner blocks are searched for
        for gap, step in steps.items():
            count = len(inner_starts(gap.start, gap.end, size)) if _is_searched(gap, size, places) else 0
            has_room_at_edges = not 0 <= gap.old_length < size
            if step is Step.WAIT and (count or has_room_at_edges):
                inner[gap] = count

        wanted = 2 * len(inner) + sum(inner.values())
        cost = (2 * len(inner) * edge_bits(size) + sum(inner.values()) * search_bits) / 8
        allowed = min(self._worth_sending(wanted, cost, sum(gap.length for gap in steps)), room - len(labelled))
        gaps, stride = [*inner], 1
        if allowed < wanted:  # half for edges, and the rest for inner blocks, of which each hole may round up by one
            gaps = [*_spread(gaps, allowed // 4)]
            least_stride = sum(inner[gap] for gap in gaps) / max(allowed - 3 * len(gaps), 1)
            stride = max(_power_of_two(least_stride + 1) - 1, 1)
        steps |= {gap: Step.SEARCH if inner[gap] else Step.EDGES for gap in gaps}
        count = sum(2 + math.ceil(inner[gap] / stride) for gap in gaps)
        self._sampled_one_in, self._planned_size = wanted / count if count else 1, size
        return Plan([*steps.values()], search_bits, stride), count + len(labelled)

    def _to_label(self, gaps: Sequence[Gap], room: int) -> Sequence[Gap]:
        """A hole may have only two edits if it is a block or two of the last round, and the copy's is about as long."""
        longest = min(self._last_size * (2 if self._are_labels_good else 1), LABEL_SIZES[-1])
        likely = [
            gap
            for gap in gaps
            if _SHORTEST_LABELLED <= gap.length <= longest and abs(gap.old_length - gap.length) <= _MOST_SLIP
        ]
        trials = min(_LABEL_TRIALS, len(likely) // _LABEL_TRIALS + 1)
        return _spread(likely, min(room, len(likely) if self._are_labels_good else trials))

    def _worth_sending(self, probes: int, cost: float, missing: int) -> int:
        """Of so many probes, which cost so many bytes: all, or a sample."""
        if cost <= _WORTH * self._gain:
            return probes
        return min(max(int(probes * _SAMPLE_COST * missing / cost), _LEAST_SAMPLE), _MOST_SAMPLE)


class Strategy:
    def __init__(self, files: Sequence[Matches], split: int) -> None:
        self._matches, self._split = files, split
        self._files = [_FileStrategy(matches) for matches in files]
        self._size = 0  # of the last round
        self._has_found = False

    def learn(self, file: int, probes: Sequence[Probe], found: Sequence[bool]) -> None:
        self._has_found |= self._files[file].learn(probes, found)

    def next_round(self) -> tuple[int, list[Plan]]:
        """A block size, and a plan for each file.

        With nothing to ask, the size is 1 and there are no plans. That need not be final: a check that fails opens
        a hole again.
        """
        size, split = self._size, self._split if self._has_found else max(self._split, _SPLIT_AFTER_NOTHING)
        while size != _SMALLEST:
            size = _smaller(size, split) if size else self._first_size()
            # Each probe may become a match, so this also bounds the memory that matches take.
            room = all_room = _MOST_MATCHES - sum(map(len, self._matches))
            plans = []
            for file in self._files:
                plan, count = file.plan(size, room)
                plans.append(plan)
                room -= count
            if room < all_room:
                self._size, self._has_found = size, False
                return size, plans
            split = self._split
        return 1, []

    def _first_size(self) -> int:
        sizes = [matches.size for matches in self._matches if matches.copy.size]
        usual = min(max(sizes, default=0) / _FIRST_BLOCKS, _USUAL_FIRST_SIZE)
        return min(_power_of_two(max(usual, sum(sizes) / _MOST_FIRST_BLOCKS, _LEAST_FIRST_SIZE)), MAX_BLOCK_SIZE)
