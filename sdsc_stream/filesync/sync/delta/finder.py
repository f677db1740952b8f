"""Looks in the copy for the blocks whose hashes have arrived: first where their neighbours put them, then anywhere."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from .... import kernels
from ...rolling import RollingIndex
from .files import Readable
from .hashes import CRC_BITS, HEAD_SIZE, short_hash, widened
from .matches import Gap, Match, Matches
from .rounds import Probe, Span, Step

_SEARCH_STEP = 1 << 18  # windows at a time: few enough for the processor's cache
_PLACES_KEPT = 8  # for each hash
_SPARE_HITS = 4096

# A block that was moved lies in a part of the copy that no match takes. One that was duplicated does not, so a small
# copy is searched whole. Smaller duplicates are left to the compression.
_SMALL_COPY, _LARGE_BLOCK = 32 << 20, 1024


def search_space(matches: Matches, size: int) -> list[Span]:
    """The ranges of the copy in which blocks of this size are searched for."""
    is_whole = matches.copy.size <= _SMALL_COPY and size >= _LARGE_BLOCK
    spans = [(0, matches.copy.size)] if is_whole else matches.unused()
    return [(start, end) for start, end in spans if end - start >= size]


def find(matches: Matches, probes: Sequence[Probe], hashes: Sequence[int]) -> list[bool]:
    """Add what can be found of one file's probes to its matches, and say for each whether it was."""
    copy, gaps = matches.copy, matches.gaps()
    gap, found, sought = next(gaps), [], []
    for probe, value in zip(probes, hashes, strict=True):
        while gap.end <= probe.start:
            gap = next(gaps)
        found.append(_where_expected(copy, probe, value, gap))
        if not found[-1] and probe.step is Step.SEARCH:
            sought.append((len(found) - 1, gap.old_start - gap.start))
    matches.add(filter(None, found))
    if sought:
        first = probes[sought[0][0]]
        size = first.end - first.start
        places = _search(copy, search_space(matches, size), size, first.bits, {hashes[index] for index, _ in sought})
        for index, shift in sought:
            found[index] = _best_place(copy, probes[index], hashes[index], places, found[index - 1], shift)
        matches.add(filter(None, (found[index] for index, _ in sought)))
    return [match is not None for match in found]


def _at_shift(copy: Readable, probe: Probe, value: int, shift: int) -> Match | None:
    _, start, end, bits, _ = probe
    if start + shift < 0 or end + shift > copy.size or short_hash(copy.read(start + shift, end - start), bits) != value:
        return None
    return Match(start, end, start + shift, end + shift)


def _where_expected(copy: Readable, probe: Probe, value: int, gap: Gap) -> Match | None:
    before, behind = gap.old_start - gap.start, gap.old_end - gap.end
    if probe.step is Step.LABEL:
        old, entry = copy.read(gap.old_start, gap.old_length), value.to_bytes(probe.bits // 8, "big")
        repair = kernels.active.match_block(old, 0, 1, gap.length, entry, 0)
        return repair and Match(gap.start, gap.end, gap.old_start, gap.old_start + repair[1], repair[2])
    if probe.step is Step.EDGES:
        return _at_shift(copy, probe, value, before if probe.start == gap.start else behind)
    match = _at_shift(copy, probe, value, before)
    return match if match or before == behind else _at_shift(copy, probe, value, behind)


def _best_place(
    copy: Readable, probe: Probe, value: int, places: dict[int, list[int]], previous: Match | None, shift: int
) -> Match | None:
    """In repetitive data a block has many places. Take the one that continues the previous block, or the nearest."""
    if value not in places:
        return None
    if previous:
        shift = previous.old_end - previous.end
    place = min(places[value], key=lambda place: abs(place - probe.start - shift))
    if previous and place != probe.start + shift and (match := _at_shift(copy, probe, value, shift)):
        return match
    return Match(probe.start, probe.end, place, place + probe.end - probe.start)


def _windows(copy: Readable, spans: Sequence[Span], size: int) -> Iterator[tuple[int, bytes]]:
    """Pieces of the copy, with their offsets, which hold each window of the spans once."""
    step = max(_SEARCH_STEP, size)
    for start, end in spans:
        for at in range(start, end - size + 1, step):
            yield at, copy.read(at, min(step + size - 1, end - at))


def _index(size: int, crcs: Collection[int], bits: int) -> RollingIndex:
    return RollingIndex(size, np.arange(len(crcs)), np.fromiter(crcs, np.uint32, len(crcs)), min(bits, CRC_BITS))


def _search(copy: Readable, spans: Sequence[Span], size: int, bits: int, wanted: set[int]) -> dict[int, list[int]]:
    """Some places for each of the wanted hashes that has any."""
    places: dict[int, list[int]] = {}
    crcs, crcs_hit = {value & (1 << CRC_BITS) - 1 for value in wanted}, set()
    index = _index(size, crcs, bits)
    for at, data in _windows(copy, spans, size):
        for offset, crc in index.hits(data):
            crcs_hit.add(crc)
            value = widened(crc, data[offset : offset + min(size, HEAD_SIZE)], bits)
            if value in wanted and len(places.setdefault(value, [])) < _PLACES_KEPT:
                places[value].append(at + offset)
        if index.windows_hit > _PLACES_KEPT * len(crcs) + _SPARE_HITS:  # periodic data hits at every turn, at a cost
            crcs -= crcs_hit
            index = _index(size, crcs, bits)
    return places
