"""Repairs frames by their own code, when they are within two edits. Twin: frame_repair.c.

Two edits make a frame's body or word up to two symbols shorter or longer. For each of those five lengths, a
search lists the words that have the right sums, and the frame's CRC judges them.

A call from Python costs more than a repair, so the frames that follow are read in the same call. That goes on only in
frame lock: while each one starts within MAX_SLIP symbols of where the last ended, has the same size class, and
continues the run. Anything else ends the call, and is for the scanner to decide.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from ...wire import (
    BIT_TAGS,
    BYTE_TAGS,
    COMPACT_OVERHEAD,
    COMPACT_TAGS,
    FAILED_FRAME,
    HEADER_SIZES,
    MAX_SLIP,
    NO_FRAME,
    TAG_BITS,
    TAG_SIZE,
    Edits,
    bits_at,
)
from ..binary.binary import binary_correct
from ..binary.binary_search import binary_words
from ..frames.bit_frames import unpack_bit_frames
from ..frames.byte_frames import read_byte_header, unpack_byte_frames
from ..frames.compact import STRONG_MATCHES, compact_tag_readings, compact_words, unpack_compact_frames
from ..frames.frames import Frame, Run, collect_run
from ..qary.qary import Label, qary_correct
from ..qary.qary_search import frame_limits, qary_words
from .alignment import DRIFTS, align_frame
from .tags import find_tags

_READINGS_TRIED = 3  # of a byte-mode header
_RUN_SPAN = 8 * 262144  # the frames of one run start within this much wire
_CLEAN_SPAN = 8 * 16384  # with no repair for so long, a run ends, since intact frames have a faster reader

RepairedRun = tuple[int, bytes, int, int, bytes, bytes | None, tuple[int, int, int, int], bool]
# A frame's tag and header as they were sent, where its body or word starts, how many symbols that has, and its label.
_Reading = tuple[bytes, int, int, Label]


def repair_byte_frames(
    wire: bytes, start: int, stop: int, origin: int, longest: int, only_one: bool, size_class: int
) -> RepairedRun | int:
    """Repair the frame at `start`, whatever its tag, and read on. Its edits count from `origin`.

    The result is a run as `collect_run` gives it, and then: the frame as it was sent, if `only_one` was asked
    for; how many frames had edits, and their insertions, deletions and substitutions; and whether a failed frame
    with an intact tag follows. If the first frame cannot be read, the result is NO_FRAME, FAILED_FRAME, or the
    position that `stop` must reach for another try. A frame of over `longest` bits is left for such a try.
    """
    return _Repairer(wire, stop, longest, size_class, unpack_byte_frames).run(start, origin, only_one)


def repair_bit_frames(
    wire: bytes,
    start: int,
    stop: int,
    origin: int,
    longest: int,
    only_one: bool,
    size_class: int,
    n: int,
    indexes: bytes,
) -> RepairedRun | int:
    """As `repair_byte_frames`, for words of n bits with these parity bits."""
    unpack = partial(unpack_bit_frames, size_class=size_class, n=n, indexes=indexes)
    return _Repairer(wire, stop, longest, size_class, unpack, n).run(start, origin, only_one)


def repair_compact_frames(wire: bytes, start: int, stop: int, origin: int, only_one: bool) -> RepairedRun | int:
    """As `repair_byte_frames`, for an indel and a substitution. The result is never FAILED_FRAME."""
    return _CompactRepairer(wire, stop).run(start, origin, only_one)


@dataclass
class _Repair:
    address: int
    payload: bytes
    sent: bytes
    nominal_end: int  # where it ends if its body or word has no indel


class _Repairer:
    _failure = FAILED_FRAME  # the verdict on a frame that has a reading, but cannot be repaired

    def __init__(
        self,
        wire: bytes,
        stop: int,
        longest: int,
        size_class: int,
        unpack: Callable[[bytes, int, int, bool], Run | None],
        word_bits: int = 0,
    ) -> None:
        self._wire, self._stop, self._longest, self._size_class = wire, stop, longest, size_class
        self._unpack, self._word_bits = unpack, word_bits
        self._symbol = 1 if word_bits else 8
        self._tags: tuple[int, ...] = BIT_TAGS if word_bits else BYTE_TAGS
        self._chances: list[int] = []  # the positions at which more wire may help the frame in hand
        self._edits: list[Edits] = []  # of each frame that was read
        self._failed_at: int | None = None

    def run(self, start: int, origin: int, only_one: bool) -> RepairedRun | int:
        first = self._repair(start)
        if isinstance(first, int):
            return first
        run = collect_run(self._frames(first, origin, start), only_one)
        assert run
        edits = self._edits[: run[2]]
        insertions, deletions, substitutions = map(sum, zip(*edits, strict=True))
        totals = sum(map(any, edits)), insertions, deletions, substitutions
        return *run, first.sent if only_one else None, totals, self._failed_at == run[3]

    def _frames(self, repair: _Repair | None, edge: int, start: int) -> Iterator[Frame]:
        clean_from = start
        while repair:
            edge, edits = self._align(repair, edge)
            self._edits.append(edits)
            if any(edits):
                clean_from = edge
            yield repair.address, repair.payload, edge
            is_over = edge - start >= _RUN_SPAN or edge - clean_from >= _CLEAN_SPAN
            repair = None if is_over else self._next(edge)

    def _next(self, edge: int) -> _Repair | None:
        """The frame that is due at `edge`. An indel in its tag moves it by a symbol, and so does one just before."""
        for start in (edge + drift * self._symbol for drift in DRIFTS):
            if start + TAG_BITS > self._stop or not self._has_tag(start):
                continue
            result = self._repair(start, is_due=start == edge)
            if isinstance(result, _Repair):
                return result
            if start == edge and self._has_intact_tag(edge):
                self._failed_at = edge if result == FAILED_FRAME else None
                break
        return None

    def _has_tag(self, start: int) -> bool:
        return (start, self._size_class) in find_tags(self._wire, start, start + 1, self._symbol)

    def _repair(self, start: int, is_due: bool = False) -> _Repair | int:
        self._chances = []
        readings = self._readings(start + TAG_BITS)
        for head, body, n, label in readings:
            if is_due and (intact := self._intact(start, body + n * self._symbol)):
                return intact
            if repair := self._repair_word(start, head, body, n, label):
                return repair
        return min(self._chances, default=self._failure if readings else NO_FRAME)

    def _readings(self, start: int) -> list[_Reading]:
        """The ways to read the frame whose tag ends here, the likeliest first."""
        if self._word_bits:
            return [(BIT_TAGS[self._size_class].to_bytes(TAG_SIZE, "big"), start, self._word_bits, ())]
        end = start + 8 * HEADER_SIZES[self._size_class]
        self._wait_for(end)
        readings = read_byte_header(self._wire, start, self._stop, self._size_class)[:_READINGS_TRIED]
        if readings and readings[0][1] != end <= self._stop:
            # Near a header's end, two insertions can pass for a deletion and a substitution.
            head, _, size, label = readings[0]
            readings.append((head, end, size, label))
        return readings

    def _intact(self, start: int, end: int) -> _Repair | None:
        """An intact frame has nothing to align, so it goes without `sent`."""
        run = self._unpack(self._wire, start, min(end, self._stop), True)
        return _Repair(run[0], run[1], b"", run[3]) if run else None

    def _repair_word(self, tag_start: int, head: bytes, start: int, n: int, label: Label) -> _Repair | None:
        end = start + n * self._symbol
        # The header and the body could each make up for two symbols, but a frame that is still arriving is not damaged.
        earliest = tag_start + 8 * len(head) + (n - MAX_SLIP) * self._symbol
        if self._stop < earliest:
            self._chances.append(earliest)
            return None
        if n and 8 * len(head) + end - start > self._longest:
            self._chances.append(end - MAX_SLIP * self._symbol)
            return None
        for word in self._words(start, n, label) if n else [b""]:
            sent = head + word
            if run := self._unpack(sent, 0, 8 * len(sent), True):
                return _Repair(run[0], run[1], sent, end)
        if n:
            self._wait_for(end)
        return None

    def _words(self, start: int, n: int, label: Label) -> Iterator[bytes]:
        likeliest = self._drift_by_next_tag(start + n * self._symbol)
        drifts = sorted(DRIFTS, key=lambda drift: drift != likeliest)
        lengths = [n + drift for drift in drifts if 0 <= n + drift <= (self._stop - start) // self._symbol]
        for length in lengths:
            if abs(length - n) <= 1:
                yield from self._within_guarantee(start, length, n, label)
        for length in lengths:  # these searches cost more
            if (length - n) % 2 == 0:
                yield from self._within_two_edits(start, length, n, label)

    def _within_guarantee(self, start: int, length: int, n: int, label: Label) -> Iterable[bytes]:
        if self._word_bits:
            word = binary_correct(self._wire, start, start + length, n)
        else:
            word = qary_correct(self._wire[start // 8 : start // 8 + length], n, 256, label)
        return [word] if word else []

    def _within_two_edits(self, start: int, length: int, n: int, label: Label) -> Iterable[bytes]:
        if self._word_bits:
            return binary_words(self._wire, start, length, n)
        return qary_words(self._wire[start // 8 : start // 8 + length], n, label, frame_limits(n))

    def _wait_for(self, end: int) -> None:
        slack = MAX_SLIP * self._symbol
        if self._stop < end + slack:
            self._chances.append(max(end - slack, self._stop + 1))

    def _has_intact_tag(self, at: int) -> bool:
        return at + TAG_BITS <= self._stop and bits_at(self._wire, at, TAG_BITS) in self._tags

    def _drift_by_next_tag(self, nominal_end: int) -> int | None:
        return next((drift for drift in DRIFTS if self._has_intact_tag(nominal_end + drift * self._symbol)), None)

    def _align(self, repair: _Repair, origin: int) -> tuple[int, Edits]:
        """Where a frame ends, and its edits: at the next tag, or else where the fewest edits explain it."""
        if not repair.sent:
            return repair.nominal_end, (0, 0, 0)
        drift = self._drift_by_next_tag(repair.nominal_end)
        end, slip = repair.nominal_end + (drift or 0) * self._symbol, MAX_SLIP if drift is None else 0
        return align_frame(repair.sent, self._wire, origin, end, self._stop, self._symbol, slip)


class _CompactRepairer(_Repairer):
    """A compact frame has no label. In its place, a reading has the number of the tag's bytes that match."""

    _failure = NO_FRAME

    def __init__(self, wire: bytes, stop: int) -> None:
        super().__init__(wire, stop, 8 * len(wire) + _RUN_SPAN, 0, unpack_compact_frames)
        self._tags = COMPACT_TAGS

    def _has_tag(self, start: int) -> bool:
        return bool(compact_tag_readings(self._wire, start))

    def _readings(self, start: int) -> list[_Reading]:
        return [
            (COMPACT_TAGS[length].to_bytes(TAG_SIZE, "big"), start, COMPACT_OVERHEAD - TAG_SIZE + length, (matches,))
            for length, matches in compact_tag_readings(self._wire, start - TAG_BITS)
        ]

    def _within_two_edits(self, start: int, length: int, n: int, label: Label) -> Iterable[bytes]:
        return []

    def _within_guarantee(self, start: int, length: int, n: int, label: Label) -> Iterable[bytes]:
        received, (matches,) = self._wire[start // 8 : start // 8 + length], label
        return compact_words(received, n) if matches >= STRONG_MATCHES else [received] * (length == n)
