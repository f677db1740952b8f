"""Tags within two edits, close to where a frame is due. Twin: due_tags.c.

Two edits can leave half of a byte-mode tag, which noise matches far too often for a search of the whole wire.
But a frame is due where the last one ended, so only a few positions need this test.

The test is Wu and Manber's. It reads one symbol at a time, and keeps a number for each count of edits. Bit i
of it is set if the latest symbols are within that many edits of the tag without its last i symbols.
"""

from collections.abc import Iterator

from ...wire import BIT_TAGS, BYTE_TAGS, MAX_SLIP, TAG_BITS, bits_at

_SLACK = 2 * MAX_SLIP  # the last frame's end may be off by so much, and indels in a tag move its end as far again
_FILL_BITS = 8  # the zero byte that follows a flush in bit mode
_TAG_EDITS = 2
_MAX_DUE_TAGS = 16


def find_due_tags(wire: bytes, edge: int) -> list[tuple[int, int, int]]:
    """List (position, symbol, size class) for byte-mode and bit-mode tags. It is empty if one is intact there."""
    families = [(symbol, tags, _starts_near(edge, symbol)) for symbol, tags in ((8, BYTE_TAGS), (1, BIT_TAGS))]
    if any(bits_at(wire, at, TAG_BITS) in tags for _, tags, starts in families for at in starts):
        return []
    found = []
    for symbol, tags, starts in families:
        places = range(starts[0] - _TAG_EDITS * symbol, starts[-1] + TAG_BITS, symbol)
        values = [bits_at(wire, at, symbol) for at in places]
        for size_class, tag in enumerate(tags):
            near = [places[last] + symbol - TAG_BITS for last in _ends_of_matches(values, tag, symbol)]
            found += [(start, symbol, size_class) for start in near if start in starts]
    return found[:_MAX_DUE_TAGS]


def _starts_near(edge: int, symbol: int) -> range:
    first, last = edge - edge % symbol - _SLACK * symbol, edge + _FILL_BITS + _SLACK * symbol
    return range(first, last + 1, symbol)


def _ends_of_matches(values: list[int], tag: int, symbol: int) -> Iterator[int]:
    """The indexes of the symbols at which something within two edits of the tag ends."""
    length = TAG_BITS // symbol
    places = [0] * (1 << symbol)  # by value, a bit for each symbol of the tag that has it, counted from the end
    for i in range(length):
        places[(tag >> i * symbol) % len(places)] |= 1 << i
    exact = whole = 1 << length
    one = exact | exact >> 1
    two = one | one >> 1
    for index, value in enumerate(values):
        equal = places[value]
        next_exact = (exact >> 1 & equal) | whole
        next_one = (one >> 1 & equal) | exact | (exact | next_exact) >> 1
        two = (two >> 1 & equal) | one | (one | next_one) >> 1
        exact, one = next_exact, next_one
        if two & 1:
            yield index
