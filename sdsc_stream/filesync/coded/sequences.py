"""Puts the streams of a file in order, as when it is made of appends or was joined by `cat`.

A *sequence* is streams that are known to follow each other. Ties show that for appends, wherever their frames lie.
Other streams follow each other only if a copy has the start of one right behind the end of the other. What is left of
an old log behind a new one has no start, and so is a sequence of its own.
"""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from ...framing.appends import Tie
from ...framing.bus import sender_of
from ...framing.unreadable import hides_a_stream
from ...wire import LIVE, TAG_BITS
from .strands import Strand
from .streams import Stream


class Part(NamedTuple):
    """A stream of a sequence, and what is lost in front of it."""

    stream: Stream
    missing: int = 0  # bytes
    may_follow_more: bool = False  # so may be any number of others


class _Link(NamedTuple):
    earlier: Stream
    later: Part
    unreadable: int | None = None  # bytes of wire between them; None if ties link them


def sequences_of(streams: list[Stream], longest_hole: int, bus: bool) -> list[list[Part]]:
    links = _tied_links(streams, longest_hole)
    links += sorted(_neighbours(streams, longest_hole, bus), key=lambda link: link.unreadable or 0)
    following: dict[Stream, _Link] = {}
    first_of = {stream: stream for stream in streams}  # of each sequence so far, by its last stream
    last_of = dict(first_of)  # and the other way round
    rings = []
    for link in links:
        earlier, later = link.earlier, link.later.stream
        if earlier not in first_of or later not in last_of:
            continue
        if first_of[earlier] is later:
            rings += [later] if link.unreadable == 0 and not _begins_a_copy(later) else []
            continue
        first, last = first_of.pop(earlier), last_of.pop(later)
        following[earlier], first_of[last], last_of[first] = link, first, last
    sequences = []
    for first in last_of:
        sequences.append([_opening(first)])
        while next_link := following.get(sequences[-1][-1].stream):
            if first in rings and next_link.unreadable is not None:  # nothing shows where in a full ring the file began
                sequences.append([_opening(next_link.later.stream)])
            else:
                sequences[-1].append(next_link.later)
    return sequences


def _tie_of(stream: Stream) -> Tie:
    """A stream that is no append begins a chain."""
    return stream.identity.tie or Tie(stream.identity.number, 0)


def _chain_of(stream: Stream) -> tuple[int, int]:
    return _tie_of(stream).chain, stream.identity.occurrence


def _begins_a_copy(stream: Stream) -> bool:
    return any(strand.previous is None and strand.is_rooted for strand in stream.strands)


def _opening(stream: Stream) -> Part:
    """A stream that follows none of its own chain."""
    has_lost_its_tie = stream.identity.tie is None and any(strand.is_append for strand in stream.strands)
    return Part(stream, _tie_of(stream).position, _tie_of(stream).after_break or has_lost_its_tie)


def _missing_between(earlier: Stream, later: Stream) -> int:
    return _tie_of(later).position - _tie_of(earlier).position - earlier.reach


def _tied_links(streams: list[Stream], longest_hole: int) -> list[_Link]:
    """A chain in which two streams claim one place is left out. It may be that of two files that start alike."""
    chains: dict[tuple[int, int], list[Stream]] = defaultdict(list)
    for stream in streams:
        if stream.identity.occurrence >= 0 and (stream.extents or not stream.is_doubtful):
            chains[_chain_of(stream)].append(stream)
    links = []
    for chain in chains.values():
        chain.sort(key=lambda stream: (_tie_of(stream).position, stream.reach, stream.identity.tie is not None))
        gaps = [(earlier, later, _missing_between(earlier, later)) for earlier, later in pairwise(chain)]
        if all(missing >= 0 for _, _, missing in gaps):
            links += [_Link(earlier, Part(later, gap)) for earlier, later, gap in gaps if gap <= longest_hole]
    return links


def _neighbours(streams: list[Stream], longest_hole: int, bus: bool) -> list[_Link]:
    """Pairs of streams of which one begins, in some copy, where the other's last frames there are."""
    furthest: dict[Strand, Stream] = {}
    for stream in streams:
        by_copy = {strand.copy: strand for strand in sorted(stream.strands, key=lambda strand: strand.reach)}
        furthest |= dict.fromkeys(by_copy.values(), stream)
    links = []
    # A stream with no start and no tie is what is left of an old log, unless it follows another in its turn.
    begun = {stream for stream in streams if stream.has_start or stream.identity.tie}
    starts = [(strand, stream) for stream in streams for strand in stream.strands]
    for strand, later in sorted(starts, key=lambda start: (start[0].copy, start[0].span.start)):
        before = strand.previous
        if before is None or (earlier := furthest.get(before, later)) is later or not _begins_behind(before, strand):
            continue
        take_turns = before.span.stop > strand.span.start + TAG_BITS
        if take_turns or (bus and sender_of(before.number) != sender_of(strand.number)):
            continue
        part = _part_behind(earlier, later, before, strand)
        if part and part.missing <= longest_hole and (earlier in begun or _tie_of(later).after_break):
            links.append(_Link(earlier, part, strand.gap.size))
            begun.add(later)
    return links


def _begins_behind(before: Strand, strand: Strand) -> bool:
    """Whether a strand's stream began behind the strand before it, and does not lie under that one.

    If its start has left no wire, that was either cut out or written over. A writer that writes over a stream is live.
    """
    gap = strand.gap
    if before.overwrites:
        return strand.start == 0 and gap.size - gap.zeros - gap.filler <= before.wire_after
    lacking = strand.wire_before - gap.size
    is_cut_out = strand.start >= 0 and 8 * lacking < len(before.span) // 2 and not before.number & LIVE
    return strand.is_rooted or is_cut_out


def _part_behind(earlier: Stream, later: Stream, before: Strand, strand: Strand) -> Part | None:
    """`before` and `strand` are the strands of the two streams that meet."""
    tie = later.identity.tie
    if tie and tie.chain == _tie_of(earlier).chain and not tie.after_break:
        missing = _missing_between(earlier, later)  # negative if two writers appended at once
        is_accounted_for = 0 <= missing <= strand.gap.size
        return Part(later, max(missing, 0), earlier.size is None and not is_accounted_for)
    if not tie and _chain_of(earlier) == _chain_of(later):  # no chain goes back to its first stream
        return None
    part = _opening(later)
    if part.missing > strand.gap.size:
        return None
    owed = before.wire_after + earlier.reach - before.reach
    is_hiding = not part.missing and hides_a_stream(strand.gap, owed, strand.wire_before, strand.number)
    return part._replace(may_follow_more=part.may_follow_more or is_hiding or earlier.size is None)
