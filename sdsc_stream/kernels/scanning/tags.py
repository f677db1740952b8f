"""The search for damaged tags. Twin: tags.c.

A *tag* is the four bytes that start a frame and give its size class. It must be found even after an indel and
a substitution. A cheap filter over all positions rules out most of them, and the rest get the exact test.
"""

from functools import cache

import numpy as np

from ...wire import BIT_TAGS, BYTE_TAGS, TAG_BITS, TAG_SIZE, bits_at
from ..common.bits import Array, as_array

_TAG_MASK = (1 << TAG_BITS) - 1
_ENDING_MASK = (1 << 15) - 1


def find_tags(wire: bytes, start: int, stop: int, symbol: int) -> list[tuple[int, int]]:
    """List (position, size class) for each tag within an indel and a substitution, in [start, stop).

    `symbol` is 1 for bit mode's tags and 8 for byte mode's. A match is anchored at the tag's end, and its
    position is where an intact tag with that end would start. Bits before the wire are zero.
    """
    aligned_start = start + (-start % symbol)  # rounded up to a whole symbol
    positions = range(aligned_start, min(stop, 8 * len(wire) - TAG_BITS + 1), symbol)
    if not positions:
        return []
    # A margin of zeros, so that no window leaves the piece.
    first = positions[0] // 8 - 1
    piece = bytes(max(-first, 0)) + wire[max(first, 0) : positions[-1] // 8 + TAG_SIZE + 2] + bytes(2)
    places = np.arange(positions.start, positions.stop, symbol) - 8 * first
    if len(places) > 1:
        may_end_tag = _may_end_bit_tag if symbol == 1 else _may_end_byte_tag
        places = places[may_end_tag(as_array(piece), places)]
    return [
        (at + 8 * first, size_class)
        for at in places.tolist()
        for size_class in _classes(bits_at(piece, at - symbol, TAG_BITS + 2 * symbol), symbol)
    ]


def _classes(around: int, symbol: int) -> list[int]:
    """The size classes whose tags fit. `around` is a tag's width of wire, and one more symbol on each side."""
    tags = BIT_TAGS if symbol == 1 else BYTE_TAGS
    window = around >> symbol
    if window & _TAG_MASK in tags:
        return [tags.index(window & _TAG_MASK)]
    beside = around & _TAG_MASK, window >> symbol  # an intact tag looks like a damaged one a symbol away
    return [t for t, tag in enumerate(tags) if _is_near(window, tag, symbol) and tag not in beside]


def _wrong_symbols(difference: int, symbol: int) -> int:
    """The lowest bit of each symbol that is not zero."""
    difference &= _TAG_MASK
    if symbol == 1:
        return difference
    # Adding 0x7F to a byte's low seven bits carries into its top bit, unless they are all zero.
    top_bits = ((difference & 0x7F7F7F7F) + 0x7F7F7F7F) | difference
    return (top_bits >> 7) & 0x01010101


def _is_near(window: int, tag: int, symbol: int) -> bool:
    """Symbols after the indel line up with the tag, and those before it are one symbol off.

    The best places for the indel are the last two wrong symbols.
    """
    wrong = _wrong_symbols(window ^ tag, symbol)
    earlier = wrong & (wrong - 1)  # all the wrong symbols but the last
    if not earlier:
        return True
    last, previous = (wrong & -wrong).bit_length() - 1, (earlier & -earlier).bit_length() - 1
    if_deleted = _wrong_symbols(window << symbol ^ tag, symbol) >> 1
    if_inserted = _wrong_symbols(window >> symbol ^ tag, symbol)
    return any((rest >> last).bit_count() <= 1 or not rest >> previous for rest in (if_deleted, if_inserted))


@cache
def _near_endings() -> Array:
    """Bit-mode tags share their last 16 bits: mark the endings of 15 bits that are near those."""
    tag, endings = BIT_TAGS[0], []
    for kept in range(16):  # the bits after the indel
        high, low = divmod(tag, 1 << kept)
        endings += [before << kept | low for before in (high >> 1, high << 1, high << 1 | 1)]
    near = np.zeros(_ENDING_MASK + 1, bool)
    near[[(ending ^ 1 << flip) & _ENDING_MASK for ending in endings for flip in range(16)]] = True
    return near


def _may_end_bit_tag(piece: Array, places: Array) -> Array:
    wide = piece.astype(np.int64)
    triples = wide[:-2] << 16 | wide[1:-1] << 8 | wide[2:]
    at = places + TAG_BITS - 15
    near: Array = _near_endings()[triples[at >> 3] >> (9 - (at & 7)) & _ENDING_MASK]
    return near


def _may_end_byte_tag(piece: Array, places: Array) -> Array:
    """A damaged byte-mode tag still has two of its bytes among the last five: count them, a nibble a tag."""
    nibbles = np.zeros(256, np.int64)
    for t, tag in enumerate(BYTE_TAGS):
        nibbles[list(tag.to_bytes(TAG_SIZE, "big"))] = 1 << 4 * t
    counts = np.convolve(nibbles[piece], np.ones(TAG_SIZE + 1, np.int64), "valid")
    near: Array = (counts[places // 8 - 1] & 0xEEEE) != 0  # some nibble is 2 or more
    return near
