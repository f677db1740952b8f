"""Joins strands into streams, and fills the holes of each from all the parity that any of its strands has.

Strands with the same number and tie are taken for one stream, as a decoder would take them, unless some *conflict*:
they differ where they overlap, disagree about the end, or fail a group's check together. Then there are several streams
with that number, and a strand joins one only on evidence: it overlaps that one, or conflicts with all the others.
"""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...framing.appends import Tie
from .spool import Extent, Extents, Spool
from .strands import OpenGroup, Strand, can_be_checked, checked_and_rebuilt
from .unwrapping import unwrap

_MOST_NAMESAKES = 16  # streams with one number that are told apart; beyond that, each strand stands alone


class Identity(NamedTuple):
    number: int
    tie: Tie | None
    occurrence: (
        int  # a file may hold the same stream twice, as after `cat a a`; negative for a strand of unknown origin
    )


@dataclass
class _Fit:
    """What a strand would add to a stream that it does not conflict with."""

    is_proved: bool = False  # they overlap, or pass a group's check together
    rebuilt: list[Extent] = field(default_factory=list)
    open_groups: list[OpenGroup] = field(default_factory=list)
    settled: list[int] = field(default_factory=list)  # the starts of groups


class Stream:
    def __init__(self, identity: Identity, spool: Spool) -> None:
        self.identity, self._spool = identity, spool
        self.strands: list[Strand] = []
        self.extents = Extents()
        self.size: int | None = None
        self.reach = 0  # it is at least so long
        self.is_doubtful = False  # another stream has the same identity, or the offsets may be wrong
        self._rivals: set[Strand] = set()
        self._groups: dict[int, OpenGroup] = {}  # by their start
        self._group_starts: list[int] = []  # in order, settled ones included

    @property
    def has_start(self) -> bool:
        """Whether its first data is known, or at least where that lay."""
        return bool(self.extents.within(0, 1)) or any(strand.is_rooted for strand in self.strands)

    @property
    def is_whole(self) -> bool:
        return self.size is not None and not self.extents.holes(0, self.size)

    @property
    def may_be_followed(self) -> bool:
        """Whether the copies have remains of another stream behind it. Behind an end frame, one copy will do."""
        endings = [strand for strand in self.strands if strand.size is not None]
        signs = [strand for strand in endings if strand.ends_before_lost_stream]
        return len(signs) == len(endings) or any(not strand.wire_after for strand in signs)

    def fit(self, strand: Strand) -> _Fit | None:
        """None if the strand conflicts with the stream."""
        sizes = {self.size, strand.size} - {None}
        if strand in self._rivals or any(size != max(self.reach, strand.reach) for size in sizes):
            return None
        fit = _Fit()
        for extent in strand.extents:
            for own in self.extents.within(extent.start, extent.end):
                pairs = zip(self._spool.chunks(own), self._spool.chunks(extent.within(own.start, own.end)), strict=True)
                if any(ours != theirs for ours, theirs in pairs):
                    return None
                fit.is_proved = True
        groups = self._groups_with(strand)
        return fit if groups is not None and all(self._try_group(each, strand, fit) for each in groups) else None

    def add(self, strand: Strand, fit: _Fit) -> None:
        self.strands.append(strand)
        self._rivals |= {strand.rival} if strand.rival else set()
        self.reach = max(self.reach, strand.reach)
        self.size = self.size if strand.size is None else strand.size
        for extent in (*strand.extents, *fit.rebuilt):
            self.extents.add(extent)
        for start in fit.settled:
            self._groups.pop(start, None)
        for each in fit.open_groups:
            if each.group.start not in self._groups:
                insort(self._group_starts, each.group.start)
            self._groups[each.group.start] = each

    def _groups_with(self, strand: Strand) -> list[OpenGroup] | None:
        """The groups that the strand adds data or shards to. None if it describes one of them in another way."""
        starts = self._group_starts
        first = min([strand.start, *(extent.start for extent in strand.extents[:1])])
        near = starts[max(bisect_right(starts, first) - 1, 0) : bisect_left(starts, strand.reach)]
        groups = {start: self._groups[start] for start in near if start in self._groups}
        for theirs in strand.groups:
            ours = self._groups.get(theirs.group.start, theirs)
            if ours.group != theirs.group:
                return None
            groups[ours.group.start] = OpenGroup(ours.group, ours.shards | theirs.shards)
        return list(groups.values())

    def _try_group(self, open_group: OpenGroup, strand: Strand, fit: _Fit) -> bool:
        """Return False if the group's data fails its check."""
        group = open_group.group
        ours, theirs = self.extents.within(group.start, group.end), strand.extents.within(group.start, group.end)
        known = sorted(ours + theirs)
        if not can_be_checked(group, known, len(open_group.shards)):
            fit.open_groups.append(open_group)
            return True
        shards = {number: self._spool.read(extent) for number, extent in open_group.shards.items()}
        if (rebuilt := checked_and_rebuilt(replace(group, shards=shards), known, self._spool)) is None:
            return False
        fit.is_proved = True
        fit.rebuilt += rebuilt
        fit.settled.append(group.start)
        return True


def streams_of(strands: list[Strand], spool: Spool, copy_sizes: list[int], longest_hole: int) -> list[Stream]:
    """The strands come copy by copy, in the order of the wire."""
    streams = []
    for identity, alike in _by_identity(strands).items():
        usable = [strand for strand in alike if strand.start >= 0 and not strand.is_mixed]
        placed, unplaced = unwrap(usable, copy_sizes) if usable else ([], [])
        found = [stream for near in _clusters(placed, longest_hole) for stream in _join(identity, near, spool)]
        for stream in found if len(found) > 1 else ():
            stream.is_doubtful = True
        unplaced += [strand for strand in alike if strand.is_mixed]
        streams += found + [_alone(identity, strand, spool) for strand in unplaced]
        if not (found or unplaced):  # only ties are left of it
            streams.append(_alone(identity, alike[0], spool, is_doubtful=False))
    whole: dict[int, list[Stream]] = defaultdict(list)
    for stream in streams:
        whole[stream.identity.number] += [stream] if stream.identity.occurrence >= 0 and stream.is_whole else []
    return [stream for stream in streams if not _is_spare(stream, whole[stream.identity.number])]


def _is_spare(stream: Stream, whole: list[Stream]) -> bool:
    """Whether it is a strand that could be part of several appends, and adds nothing to one of them."""
    return stream.identity.occurrence < 0 and any(other.fit(stream.strands[0]) for other in whole)


# Which strands may be of one stream


def _by_identity(strands: list[Strand]) -> dict[Identity, list[Strand]]:
    ties: dict[int, set[Tie | None]] = defaultdict(set)  # by number; None is for a stream that is no append
    for strand in strands:
        if strand.tie or strand.is_append is False:
            ties[strand.number].add(strand.tie)
    result: dict[Identity, list[Strand]] = defaultdict(list)
    last: dict[tuple[int, int], tuple[Strand, Identity]] = {}  # by copy and number
    occurrences: dict[tuple[int, int, Tie | None], _Occurrences] = defaultdict(_Occurrences)
    for index, strand in enumerate(strands):
        candidates = {strand.tie} if strand.tie or strand.is_append is False else ties[strand.number] or {None}
        before, its_identity = last.get((strand.copy, strand.number), (None, None))
        if len(candidates) == 1:
            (tie,) = candidates
            identity = Identity(strand.number, tie, occurrences[strand.copy, strand.number, tie].count(strand))
        elif before and its_identity and before is strand.previous and _may_follow(before, strand):
            identity = its_identity
        else:  # it could be part of several appends, so it is given to none
            identity = Identity(strand.number, None, -1 - index)
        last[strand.copy, strand.number] = strand, identity
        result[identity].append(strand)
    return result


def _may_follow(before: Strand, strand: Strand) -> bool:
    return before.size is None and before.reach <= strand.start


class _Occurrences:
    """Counts how often a stream starts again in a copy that is in order. Elsewhere, the same frames are duplicates."""

    def __init__(self) -> None:
        self._count = 0
        self._first: Strand | None = None  # of this occurrence
        self._last: Strand | None = None
        self._is_in_order = True

    def count(self, strand: Strand) -> int:
        first, last = self._first, self._last
        if strand.start < 0 or strand.is_mixed:
            return self._count
        if first and last:
            is_over = last.size is not None or strand.gap.size > 0 or strand.previous is not last
            overlaps = max(first.start, strand.start) < min(first.reach, strand.reach)
            starts_again = first.is_rooted and strand.is_rooted and overlaps
            if self._is_in_order and is_over and starts_again:
                self._count, first = self._count + 1, None
            else:
                self._is_in_order &= (strand.start - last.reach) % strand.period < strand.period // 2
        self._first, self._last = first or strand, strand
        return self._count


def _clusters(strands: list[Strand], longest_hole: int) -> Iterator[list[Strand]]:
    """Offsets can be forged, so strands that lie very far apart are kept apart."""
    cluster: list[Strand] = []
    reach = 0
    for strand in sorted(strands, key=lambda strand: strand.start):
        if cluster and strand.start > reach + longest_hole:
            yield cluster
            cluster = []
        cluster.append(strand)
        reach = max(reach, strand.reach)
    if cluster:
        yield cluster


# Joining them


def _alone(identity: Identity, strand: Strand, spool: Spool, is_doubtful: bool = True) -> Stream:
    stream = Stream(identity, spool)
    stream.add(strand, stream.fit(strand) or _Fit())
    stream.is_doubtful = is_doubtful
    return stream


def _join(identity: Identity, strands: list[Strand], spool: Spool) -> list[Stream]:
    stream = Stream(identity, spool)
    for strand in strands:
        if (fit := stream.fit(strand)) is None:
            return _tell_apart(identity, strands, spool)
        stream.add(strand, fit)
    return [stream]


def _tell_apart(identity: Identity, strands: list[Strand], spool: Spool) -> list[Stream]:
    """The longest strand that is left begins a stream, whenever no other can be given to one."""
    streams: list[Stream] = []
    left = sorted(strands, key=lambda strand: -strand.data_size)
    while left and len(streams) < _MOST_NAMESAKES:
        streams.append(_alone(identity, left.pop(0), spool))
        for _ in range(_MOST_NAMESAKES):  # a strand that joins may bring the evidence for another
            count, left = len(left), [strand for strand in left if not _give(strand, streams)]
            if len(left) == count:
                break
    return streams + [_alone(identity, strand, spool) for strand in left]


def _give(strand: Strand, streams: list[Stream]) -> bool:
    """Add a strand to the only stream that it can be part of. Return whether there is one."""
    fits = [(stream, fit) for stream in streams if (fit := stream.fit(strand))]
    if len(fits) != 1 or not (fits[0][1].is_proved or len(streams) > 1):
        return False
    fits[0][0].add(strand, fits[0][1])
    return True
