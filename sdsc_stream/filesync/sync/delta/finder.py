"""Looks in the copy for a round's blocks: first where their neighbours put them, then anywhere."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from .... import kernels
from ...rolling import RollingIndex
from .files import Readable
from .hashes import CRC_BITS, HEAD_SIZE, short_hash, widened
from .matches import Gap, Match, Matches
from .rounds import Probe, Span, Step, joined

# Windows are searched so many at a time: few enough for the processor's cache. A step starts by hashing a whole block,
# so large blocks get longer steps. But in repetitive data every window is a hit, and takes over 30 bytes of memory.
_SEARCH_STEP, _LONGEST_STEP = 1 << 18, 1 << 21
_PLACES_KEPT = 8  # for each hash
_SPARE_HITS = 4096  # after so many more than could be kept, the search drops the hashes that it has found

# A block that was moved lies in a part of the copy that no match takes. One that was duplicated does not, so a small
# copy is searched whole. Smaller duplicates are left to the compression.
_SMALL_COPY, _LARGE_BLOCK = 32 << 20, 1024

# In a disk image nothing moves, and to search is most of a round's time. So while this much is missing, the search
# starts with one step in so many, and ends there unless that finds several times what chance would.
# The little that it overlooks is found later, in smaller blocks.
_MUCH_MISSING, _SAMPLED_STEPS, _CHANCE_MARGIN = 32 << 20, 8, 4

# Repetitive data can match almost whole in a small part of the copy, and leave the rest unused. To search all of that
# in each round would take long for little. So a space of so many times what is missing shrinks to the holes' places.
_FAR_TOO_LARGE = 256


def search_space(matches: Matches, size: int) -> list[Span]:
    """The ranges of the copy in which blocks of this size are searched for."""
    is_whole = matches.copy.size <= _SMALL_COPY and size >= _LARGE_BLOCK
    spans = [(0, matches.copy.size)] if is_whole else matches.unused()
    space = sum(end - start for start, end in spans)
    if space > _SMALL_COPY and len(matches) and space > _FAR_TOO_LARGE * matches.missing:
        places = ((at, 2 * gap.length) for gap in matches.gaps() for at in (gap.old_start, gap.old_end))
        spans = joined(sorted((max(at - reach, 0), min(at + reach, matches.copy.size)) for at, reach in places))
    return [(start, end) for start, end in spans if end - start >= size]


class Finder:
    """For one file's probes. The copy is hashed at the likeliest places at once, while the sender hashes its file."""

    def __init__(self, matches: Matches, probes: Sequence[Probe]) -> None:
        self._matches, self._copy, self.probes = matches, matches.copy, probes
        self._gaps = list(_gap_of_each(probes, matches.gaps()))
        self._expected = [
            None if probe.step is Step.LABEL else self._hash_at(probe, _likeliest_shift(probe, gap))
            for probe, gap in zip(probes, self._gaps, strict=True)
        ]

    def find(self, hashes: Sequence[int]) -> list[bool]:
        """Add what can be found to the file's matches, and say for each probe whether it was."""
        found = list(map(self._near_neighbours, self.probes, self._gaps, self._expected, hashes))
        self._matches.add(filter(None, found))
        if sought := [n for n, probe in enumerate(self.probes) if probe.step is Step.SEARCH and not found[n]]:
            _, start, end, bits, _ = self.probes[sought[0]]
            places = _search(self._matches, end - start, bits, {hashes[n] for n in sought})
            for n in sought:
                if hashes[n] in places:
                    found[n] = self._best_of(places[hashes[n]], self.probes[n], self._gaps[n], hashes[n], found[n - 1])
            self._matches.add(filter(None, (found[n] for n in sought)))
        return [match is not None for match in found]

    def _hash_at(self, probe: Probe, shift: int) -> int | None:
        _, start, end, bits, _ = probe
        is_within_copy = start + shift >= 0 and end + shift <= self._copy.size
        return short_hash(self._copy.read(start + shift, end - start), bits) if is_within_copy else None

    def _near_neighbours(self, probe: Probe, gap: Gap, expected: int | None, value: int) -> Match | None:
        if value == expected:
            return _shifted(probe, _likeliest_shift(probe, gap))
        if probe.step is Step.LABEL:
            old, entry = self._copy.read(gap.old_start, gap.old_length), value.to_bytes(probe.bits // 8, "big")
            repair = kernels.active.match_block(old, 0, 1, gap.length, entry, 0)
            return repair and Match(gap.start, gap.end, gap.old_start, gap.old_start + repair[1], repair[2])
        has_second_place = probe.step is Step.SEARCH and gap.old_length != gap.length
        if has_second_place and self._hash_at(probe, gap.old_end - gap.end) == value:
            return _shifted(probe, gap.old_end - gap.end)
        return None

    def _best_of(self, places: Sequence[int], probe: Probe, gap: Gap, value: int, previous: Match | None) -> Match:
        """In repetitive data a block has many places. Take one that continues the previous block, or the nearest."""
        shift = previous.old_end - previous.end if previous else _likeliest_shift(probe, gap)
        nearest = min((place - probe.start for place in places), key=lambda each: abs(each - shift))
        does_continue = previous and nearest != shift and self._hash_at(probe, shift) == value
        return _shifted(probe, shift if does_continue else nearest)


def _gap_of_each(probes: Sequence[Probe], gaps: Iterator[Gap]) -> Iterator[Gap]:
    gap = next(gaps)
    for probe in probes:
        while gap.end <= probe.start:
            gap = next(gaps)
        yield gap


def _likeliest_shift(probe: Probe, gap: Gap) -> int:
    """A hole's last block belongs to the match behind it, and the others to the one before."""
    return gap.old_end - gap.end if probe.end == gap.end else gap.old_start - gap.start


def _shifted(probe: Probe, shift: int) -> Match:
    return Match(probe.start, probe.end, probe.start + shift, probe.end + shift)


def _search(matches: Matches, size: int, bits: int, wanted: set[int]) -> dict[int, list[int]]:
    """Some places for each of the wanted hashes that has any."""
    step = min(max(_SEARCH_STEP, size), _LONGEST_STEP)
    steps = [
        (at, min(at + step + size - 1, end))
        for start, end in search_space(matches, size)
        for at in range(start, end - size + 1, step)
    ]
    if matches.missing >= _MUCH_MISSING:
        sample = steps[::_SAMPLED_STEPS]
        by_chance = len(wanted) * sum(end - start for start, end in sample) / 2**bits
        if len(_places(matches.copy, sample, size, bits, wanted)) <= _CHANCE_MARGIN * by_chance:
            return {}
    return _places(matches.copy, steps, size, bits, wanted)


def _places(copy: Readable, spans: Sequence[Span], size: int, bits: int, wanted: set[int]) -> dict[int, list[int]]:
    places: dict[int, list[int]] = {}
    crcs, crcs_hit = {value & (1 << CRC_BITS) - 1 for value in wanted}, set()
    index = _index(size, crcs, bits)
    for start, end in spans:
        data = copy.read(start, end - start)
        for offset, crc in index.hits(data):
            crcs_hit.add(crc)
            value = widened(crc, data[offset : offset + min(size, HEAD_SIZE)], bits)
            if value in wanted and len(places.setdefault(value, [])) < _PLACES_KEPT:
                places[value].append(start + offset)
        if index.windows_hit > _PLACES_KEPT * len(crcs) + _SPARE_HITS:  # periodic data hits at every turn, at a cost
            crcs -= crcs_hit
            index = _index(size, crcs, bits)
    return places


def _index(size: int, crcs: Collection[int], bits: int) -> RollingIndex:
    return RollingIndex(size, np.arange(len(crcs)), np.fromiter(crcs, np.uint32, len(crcs)), min(bits, CRC_BITS))
