"""The wire in a stored file, without its escaping, to be read at any bit.

A file does not say that it is coded, or which values it escapes. A few samples show both.
"""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from ...framing.decoder import Decoder
from ...framing.events import Sighting
from ...framing.unreadable import Unreadable
from ...line.escaping import MAX_VALUES, NAMED_VALUES, Unescaper, marker_for
from ...sectors import ReadAt, read_at
from ...wire import TAG_SIZE, bytes_at

Escape = tuple[int, ...]

CHUNK_SIZE = 2 << 20
SHORTEST_FRAME, LONGEST_FRAME = 16, 1 << 16
_SAMPLE_SIZE = 2 * LONGEST_FRAME + 4096  # holds a whole frame, wherever it starts
_SAMPLES = 8
_SHOWS_ALL_VALUES = 4096  # so many random bytes lack one of the 256 values once in 35000 times
_ESCAPE_PAIR = re.compile(b"[\x7d\x7e][\x7e-\x8f]")  # for up to 16 values
_RARE = 4  # an escaped value is at least so many times rarer than others, even in a damaged file


@dataclass(frozen=True)
class WireFile:
    """Spans are ranges of bits."""

    read: ReadAt
    size: int
    stray_bytes: int = 0  # escaped values that the file holds all the same. No writer leaves any.
    is_unescaped: bool = False

    def chunks(self, span: range) -> Iterator[bytes]:
        for start in span[:: 8 * CHUNK_SIZE]:
            yield self.bytes_in(range(start, min(start + 8 * CHUNK_SIZE, span.stop)))

    def bytes_in(self, span: range) -> bytes:
        """The whole bytes of a span, which may start at any bit."""
        first, shift = divmod(max(span.start, 0), 8)
        size = len(span) // 8
        return bytes_at(self.read(first, size + bool(shift)), shift, size)

    def is_zero(self, span: range) -> bool:
        return all(chunk == bytes(len(chunk)) for chunk in self.chunks(span))

    def starts_with_tag(self) -> bool:
        return Unreadable(self.size, opening=self.read(0, TAG_SIZE)).is_torn_frame

    def may_be_misread(self, span: range, sent: bytes) -> bool:
        """Whether a frame's errors may be escape pairs, in a file that is too short to show its escaped values."""
        if self.size >= _SHOWS_ALL_VALUES:
            return False
        return self.is_unescaped or len(_ESCAPE_PAIR.findall(self.bytes_in(span))) > len(_ESCAPE_PAIR.findall(sent))

    @property
    def span(self) -> range:
        return range(8 * self.size)


@contextmanager
def unescaped(stored: WireFile, escape: Escape) -> Iterator[WireFile]:
    """An escaped wire is copied to a temporary file, since only then can it be read at any position."""
    if not escape:
        yield stored
        return
    with tempfile.TemporaryFile() as copy:
        unescaper, stray_bytes = Unescaper(escape), 0
        for chunk in stored.chunks(stored.span):
            stray_bytes += len(chunk) - len(chunk.translate(None, bytes(escape)))
            copy.write(unescaper.feed(chunk))
        copy.write(unescaper.finish())
        yield WireFile(partial(read_at, copy), copy.tell(), stray_bytes, is_unescaped=True)


def recognise(stored: WireFile, escape: Escape = ()) -> Escape | None:
    """The values that a file escapes, which are guessed unless they are given. None if it shows no sign of a frame."""
    last = max(stored.size - _SAMPLE_SIZE, 0)
    count = min(-(-stored.size // LONGEST_FRAME), _SAMPLES)
    for start in sorted({last * index // max(count - 1, 1) for index in range(count)}):
        sample = stored.read(start, _SAMPLE_SIZE)
        trials = [_Trial(sample, escape)]
        if not escape and trials[0].has_damage:
            trials += [_Trial(sample, values) for values in _likely_escapes(sample, trials[0].repaired_values)]
        if readable := [trial for trial in trials if trial.read_bits]:
            return max(readable, key=lambda trial: (trial.intact_bits, trial.read_bits, -trial.edits)).escape
    return escape if stored.starts_with_tag() else None


class _Trial:
    """How well a sample decodes if it escapes these values."""

    def __init__(self, sample: bytes, escape: Escape) -> None:
        self.escape = escape
        self.intact_bits = self.read_bits = self.edits = 0
        self.repaired_values: set[int] = set()  # the byte values of the frames that needed a repair
        decoder = Decoder(observer=self._see)
        decoder.feed(Unescaper(escape).feed(sample) if escape else sample)
        decoder.finish()
        self.has_damage = bool(decoder.stats.repaired or decoder.stats.unreadable_bytes)

    def _see(self, sighting: Sighting) -> None:
        if sighting.is_repaired_in_group:  # parity may make up for a wrong guess
            return
        insertions, deletions, _ = sighting.edits
        bits = sighting.end - sighting.start - (insertions - deletions) * sighting.mode.symbol_bits
        self.read_bits += bits
        self.intact_bits += 0 if any(sighting.edits) else bits
        self.edits += sum(sighting.edits)
        self.repaired_values.update(sighting.run.sent or b"")


def _likely_escapes(sample: bytes, repaired_values: set[int]) -> list[Escape]:
    """Frames are whitened, so a value that is rare in a long sample is escaped. A short one lacks many by chance."""
    counts = np.bincount(np.frombuffer(sample, np.uint8), minlength=256)
    absent = set(np.flatnonzero(counts == 0).tolist())
    rare = set(np.flatnonzero(counts * _RARE < np.median(counts)).tolist()) | absent
    named = [values for values in NAMED_VALUES.values() if rare.issuperset(values)]
    guesses = [set().union(*chosen) for size in range(len(named)) for chosen in combinations(named, size + 1)]
    guesses += [absent & repaired_values, absent, rare]
    # Damage may have added escaped values. But each one that is escaped makes the marker as common as one more value.
    surplus = round(counts[marker_for(())] / max(np.median(counts), 1)) - 1
    rarest = np.argsort(counts, kind="stable").tolist()
    guesses += [set(rarest[:size]) for size in range(max(surplus - 2, 1), surplus + 3) if surplus > 0]
    escapes = dict.fromkeys(tuple(sorted(values)) for values in guesses if 0 < len(values) <= MAX_VALUES)
    return [values for values in escapes if Unescaper(values).feed(sample) != sample]
