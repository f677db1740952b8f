"""What both ends know during the rounds, and the receiver's request that moves it on.

A *hole* is a range of a file that the receiver has not found in its copy. At first each file is one hole. In each round
the receiver picks a block size, and a step for each hole that is longer. That fixes the round's *probes*: the blocks
whose hashes the sender gives. The next request says which of them were found. So no offset is ever sent.

Blocks that were found are checked in groups, one round later. The members of a group that fails are checked one by one
in the round after that, and the false ones become holes again.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import compress, groupby, islice
from typing import NamedTuple

from ....errors import SyncError
from ...container import BLOCK_SIZES as LABEL_SIZES
from ...signature import entry_size
from .bits import BitReader, Field, pack

MAX_ROUNDS = 64  # enough for two rounds of checks after each size of block
MAX_PROBES = 1 << 18  # in a round
MAX_HOLES = 1 << 19
MAX_BLOCK_SIZE = 1 << 24
SEARCH_BITS = range(10, 64)

_CHECKED_TOGETHER = 16
_STEP_FIELD, _NUMBER_FIELD = 2, 6  # their widths in a request

Span = tuple[int, int]  # a start and an end


class Step(IntEnum):
    WAIT = 0
    EDGES = 1  # probe the first block and the last. The neighbouring matches say where those must lie, if anywhere.
    SEARCH = 2  # also probe the blocks between them, with hashes long enough for a search of the copy
    LABEL = 3  # give the whole hole's entry, as in a signature, which repairs up to two edits


class Plan(NamedTuple):
    """One file's part of a round. A search takes only one inner block in `stride`.

    That is 1, 3, 7, 15 and so on: an even stride would meet the same part of every page of a database.
    """

    steps: Sequence[Step]
    search_bits: int = 0
    stride: int = 1


class Probe(NamedTuple):
    file: int
    start: int
    end: int
    bits: int
    step: Step  # SEARCH only for an inner block


def edge_bits(size: int) -> int:
    """One block in 256 that has changed then seems found. Larger blocks can afford more, since they are fewer."""
    return max(8, size.bit_length() - 4)


def inner_starts(start: int, end: int, size: int, stride: int = 1) -> range:
    """A hole is cut into blocks from its start, so the last may be short. These lie between the first and the last."""
    return range(start + size, end - size, size * stride)


def _probes(file: int, holes: Iterable[Span], plan: Plan, size: int) -> Iterator[Probe]:
    bits = edge_bits(size)
    for (start, end), step in zip(holes, plan.steps, strict=True):
        if step is Step.LABEL:
            if end - start not in LABEL_SIZES:
                raise SyncError(f"the peer asked for a label of {end - start:,} bytes, which is out of range")
            yield Probe(file, start, end, 8 * entry_size(end - start), step)
        elif step is not Step.WAIT:
            yield Probe(file, start, start + size, bits, Step.EDGES)
            if step is Step.SEARCH:
                for at in inner_starts(start, end, size, plan.stride):
                    yield Probe(file, at, at + size, plan.search_bits, step)
            yield Probe(file, end - 1 - (end - 1 - start) % size, end, bits, Step.EDGES)


def by_file(probes: Iterable[Probe]) -> Iterator[tuple[int, list[Probe]]]:
    for file, members in groupby(probes, lambda probe: probe.file):
        yield file, list(members)


def _without(holes: Iterable[Span], found: Sequence[Probe]) -> Iterator[Span]:
    taken = 0
    for start, end in holes:
        while taken < len(found) and found[taken].start < end:
            if found[taken].start > start:
                yield start, found[taken].start
            start, taken = found[taken].end, taken + 1
        if start < end:
            yield start, end


def joined(spans: Iterable[Span]) -> list[Span]:
    """Sorted spans, with those that touch or overlap made into one."""
    result: list[Span] = []
    for start, end in spans:
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(end, result[-1][1])
        else:
            result.append((start, end))
    return result


class Rounds:
    """Each end has one, and they stay equal. After a request, `probes` and `checks` are what the answer must hold."""

    def __init__(self, sizes: Iterable[int]) -> None:
        self.holes: list[list[Span]] = [[(0, size)] if size else [] for size in sizes]
        self.probes: list[Probe] = []
        self.checks: list[list[Probe]] = []
        self._requests = 0

    @property
    def is_over(self) -> bool:
        """Whether the last request asked for nothing. The sender then answers with the bytes of the holes."""
        return not self.probes and not self.checks

    def settle(self, found: Sequence[int], passed: Sequence[int]) -> list[Probe]:
        """Take the verdicts on the probes and the checks. Returns the matches that have proved false."""
        failed = [group for group, verdict in zip(self.checks, passed, strict=True) if not verdict]
        false = sorted(group[0] for group in failed if len(group) == 1)
        matches = list(compress(self.probes, found))
        for file, members in by_file(matches):
            self.holes[file] = list(_without(self.holes[file], members))
        for file, members in by_file(false):
            self.holes[file] = joined(sorted(self.holes[file] + [(each.start, each.end) for each in members]))
        if sum(map(len, self.holes)) > MAX_HOLES:
            raise SyncError(f"the peer has cut a batch into more than {MAX_HOLES:,} holes")
        self.probes = []
        self.checks = [[member] for group in failed if len(group) > 1 for member in group]
        self.checks += [matches[at : at + _CHECKED_TOGETHER] for at in range(0, len(matches), _CHECKED_TOGETHER)]
        return false

    def read_request(self, message: bytes) -> None:
        fields = BitReader(message)
        self.settle([fields.take(1) for _ in self.probes], [fields.take(1) for _ in self.checks])
        size = 1 << fields.take(_NUMBER_FIELD)
        if size > MAX_BLOCK_SIZE:
            raise SyncError(f"the peer asked for blocks above the limit of {MAX_BLOCK_SIZE:,} bytes")
        self._requests += 1
        if self._requests > MAX_ROUNDS:
            raise SyncError(f"the peer asked for more than {MAX_ROUNDS} rounds")
        if size > 1:
            self.start(size, (_read_plan(fields, len(holes)) for holes in self._longer_than(size)))
        fields.finish()

    def start(self, size: int, plans: Iterable[Plan]) -> None:
        """Lay out a round's probes, from a plan for each file."""
        for file, (holes, plan) in enumerate(zip(self._longer_than(size), plans, strict=True)):
            self.probes += islice(_probes(file, holes, plan, size), MAX_PROBES + 1 - len(self.probes))
            if len(self.probes) > MAX_PROBES:
                raise SyncError(f"the peer asked for more than {MAX_PROBES:,} hashes in a round")

    def _longer_than(self, size: int) -> Iterator[list[Span]]:
        return ([hole for hole in holes if hole[1] - hole[0] > size] for holes in self.holes)


def request(verdicts: Iterable[int], size: int, plans: Iterable[Plan]) -> bytes:
    """A size of 1, with no plans, asks for no probes."""
    fields: list[Field] = [(verdict, 1) for verdict in verdicts]
    fields.append((size.bit_length() - 1, _NUMBER_FIELD))
    for plan in plans:
        fields += [(step, _STEP_FIELD) for step in plan.steps]
        if Step.SEARCH in plan.steps:
            fields += [(plan.search_bits, _NUMBER_FIELD), (plan.stride.bit_length() - 1, _NUMBER_FIELD)]
    return pack(fields)


def _read_plan(fields: BitReader, holes: int) -> Plan:
    steps = [Step(fields.take(_STEP_FIELD)) for _ in range(holes)]
    if Step.SEARCH not in steps:
        return Plan(steps)
    if (search_bits := fields.take(_NUMBER_FIELD)) not in SEARCH_BITS:
        raise SyncError(f"the peer asked for hashes of only {search_bits} bits")
    return Plan(steps, search_bits, (2 << fields.take(_NUMBER_FIELD)) - 1)
