"""Finds tags that are within two edits, close to where a frame is due. Positions count bits.

Two edits can leave half of a byte-mode tag, which noise matches far too often for a search of the whole wire.
But a frame is due where the last one ended, so only a few positions need this test, each time that frame lock is lost.

The test is Wu and Manber's. It reads one symbol at a time, and keeps a number for each count of edits. Bit i
of it is set if the latest symbols are within that many edits of the tag without its last i symbols. All the tags of
a mode are tested at once: each has a *lane* of those bits in the same number.
"""

from collections.abc import Iterator

from ..modes import Mode
from ..modes.registry import BUILT_IN
from ..wire import MAX_SLIP, TAG_BITS, TAG_SIZE, bits_at, bytes_at

_SLACK = 2 * MAX_SLIP  # the last frame's end may be off by so much, and indels in a tag move its end as far again
_FILL_BITS = 8  # the zero byte that follows a flush in bit mode
_TAG_EDITS = 2
_WINDOW_SIZE = 4 * TAG_SIZE  # bytes; enough for a tag at any of the positions
_ALL_TAGS = {tag for mode in BUILT_IN.values() for tag in mode.tags}


class _Matcher:
    def __init__(self, mode: Mode) -> None:
        self.mode = mode
        symbol, length = mode.symbol_bits, TAG_BITS // mode.symbol_bits
        self._lanes = [1 << (length + 1) * size_class for size_class in range(len(mode.tags))]  # the bit 0 of each
        self._places = [0] * (1 << symbol)  # by value, a bit for each symbol of a tag that has it, counted from the end
        for lane, tag in zip(self._lanes, mode.tags, strict=True):
            for i in range(length):
                self._places[(tag >> i * symbol) % len(self._places)] |= lane << i

    def matches(self, wire: bytes, edge: int) -> Iterator[tuple[int, int, bool]]:
        """For each tag near the edge: where it would start if it were intact, its size class, and whether it is."""
        symbol, ends = self.mode.symbol_bits, sum(self._lanes)
        first_start, last_start = edge - edge % symbol - _SLACK * symbol, edge + _FILL_BITS + _SLACK * symbol
        origin = first_start - _TAG_EDITS * symbol
        window = int.from_bytes(bytes_at(wire, origin, _WINDOW_SIZE), "big")
        exact = empty = ends << TAG_BITS // symbol  # a tag without any of its symbols always matches
        one = exact | exact >> 1
        two = one | one >> 1
        for end in range(origin + symbol, last_start + TAG_BITS + 1, symbol):
            equal = self._places[(window >> origin + 8 * _WINDOW_SIZE - end) % len(self._places)]
            next_exact = (exact >> 1 & equal) | empty
            next_one = (one >> 1 & equal) | exact | (exact | next_exact) >> 1
            two = (two >> 1 & equal) | one | (one | next_one) >> 1
            exact, one = next_exact, next_one
            if two & ends and (start := end - TAG_BITS) >= first_start:
                yield from ((start, i, bool(exact & lane)) for i, lane in enumerate(self._lanes) if two & lane)


_MATCHERS = _Matcher(BUILT_IN["bit"]), _Matcher(BUILT_IN["byte"])


def find_due_tags(wire: bytes, edge: int) -> list[tuple[int, Mode, int]]:
    """List (position, mode, size class), in order. It is empty if a tag is intact there, as any search finds that."""
    if any(bits_at(wire, start, TAG_BITS) in _ALL_TAGS for start in (edge, edge + _FILL_BITS)):
        return []
    found = []
    for matcher in _MATCHERS:
        for start, size_class, is_intact in matcher.matches(wire, edge):
            if is_intact:
                return []
            found.append((start, matcher.mode, size_class))
    return sorted(found, key=lambda tag: tag[0])
