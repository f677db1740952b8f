"""The ranges of one file that the receiver has found in its copy."""

import struct
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .... import kernels
from .files import Readable
from .rounds import Span, joined

_INT64 = struct.Struct("=q")


class Match(NamedTuple):
    """The file's bytes from `start` to `end` lie in the copy from `old_start` to `old_end`.

    If a label has repaired them, `edits` says how, in the form that `gather_blocks` takes.
    """

    start: int
    end: int
    old_start: int
    old_end: int
    edits: int = 0


class Gap(NamedTuple):
    """A hole, with the places in the copy at which the match before it ends, and the one behind it starts."""

    start: int
    end: int
    old_start: int
    old_end: int

    @property
    def length(self) -> int:
        return self.end - self.start

    @property
    def old_length(self) -> int:
        """Negative if the neighbours have changed places."""
        return self.old_end - self.old_start


class Matches:
    def __init__(self, size: int, copy: Readable) -> None:
        self.size, self.copy = size, copy
        self._matches: list[Match] = []  # in order
        self._starts: list[int] = []

    def __len__(self) -> int:
        return len(self._matches)

    @property
    def missing(self) -> int:
        return self.size - sum(match.end - match.start for match in self._matches)

    def add(self, found: Iterable[Match]) -> None:
        merged: list[Match] = []
        for match in sorted([*self._matches, *found]):
            last = merged[-1] if merged else None
            if last and last.end == match.start and last.old_end == match.old_start and not (last.edits or match.edits):
                merged[-1] = Match(last.start, match.end, last.old_start, match.old_end)
            else:
                merged.append(match)
        self._keep(merged)

    def remove(self, spans: Iterable[Span]) -> None:
        """Each span, in order, is one that was added as a match. It may have been merged with others since."""
        ahead, kept = self._matches[::-1], []
        for start, end in spans:
            while ahead[-1].end <= start:
                kept.append(ahead.pop())
            match = ahead.pop()
            if match.start < start:
                kept.append(match._replace(end=start, old_end=match.old_start + start - match.start))
            if end < match.end:
                ahead.append(match._replace(start=end, old_start=match.old_start + end - match.start))
        self._keep(kept + ahead[::-1])

    def _keep(self, matches: list[Match]) -> None:
        self._matches, self._starts = matches, [match.start for match in matches]

    def gaps(self) -> Iterator[Gap]:
        at = old_at = 0
        for start, end, old_start, old_end, _ in self._matches:
            if at < start:
                yield Gap(at, start, old_at, old_start)
            at, old_at = end, old_end
        if at < self.size:
            yield Gap(at, self.size, old_at, self.copy.size)

    def unused(self) -> list[Span]:
        """The ranges of the copy that no match takes."""
        used = joined(sorted((match.old_start, match.old_end) for match in self._matches))
        starts, ends = [0, *(end for _, end in used)], [*(start for start, _ in used), self.copy.size]
        return [(start, end) for start, end in zip(starts, ends, strict=True) if start < end]

    def read(self, offset: int, size: int) -> bytes:
        """The file's bytes, which must all have been found."""
        pieces, index, stop = [], bisect_right(self._starts, offset) - 1, offset + size
        while offset < stop:
            start, end, old_start, old_end, edits = self._matches[index]
            skip, count = offset - start, min(end, stop) - offset
            if edits:
                old = self.copy.read(old_start, old_end - old_start)
                block = kernels.active.gather_blocks(old, _INT64.pack(0), _INT64.pack(edits), end - start, end - start)
                pieces.append(block[skip : skip + count])
            else:
                pieces.append(self.copy.read(old_start + skip, count))
            offset, index = offset + count, index + 1
        return b"".join(pieces)
