"""Compact frames: a tag that names the payload's length, and one Reed-Solomon word. Twin: compact.c.

Each byte of a tag holds the length, XORed with another *key*. After an indel and a substitution, two of them are
left. Three or more *matches* are rare in noise, so then the word is searched for edits. With only two, the tag
has taken both edits, so the word must be intact.
"""

import zlib
from collections.abc import Iterator
from functools import reduce
from itertools import combinations
from operator import xor

import numpy as np

from ...wire import (
    COMPACT_OFFSET_BITS,
    COMPACT_OVERHEAD,
    COMPACT_TAGS,
    OFFSET_BITS,
    TAG_SIZE,
    Batch,
    advanced,
)
from ..common.bits import Array, as_array
from ..common.whitening import whiten
from ..reed_solomon.words import ReceivedBytes, ReedSolomon, indel_places
from .frames import Frame, Run, collect_run

STRONG_MATCHES, _WEAK_MATCHES = 3, 2
_ADDRESS_SIZE, _CRC_SIZE, _CHECKS = 5, 4, 4
_SHORT_OFFSET_MASK = (1 << COMPACT_OFFSET_BITS) - 1
_KEYS = COMPACT_TAGS[0].to_bytes(TAG_SIZE, "big")
_LENGTHS = {tag.to_bytes(TAG_SIZE, "big"): length for length, tag in enumerate(COMPACT_TAGS)}
_CODE = ReedSolomon(_CHECKS)
_MARGIN = 8  # around a stretch of wire, so that every byte of a tag has an index
_OUTSIDE = 256  # stands for a byte beyond the wire's ends


def _crc_of(address: bytes, payload: bytes) -> int:
    return zlib.crc32(bytes([len(payload)]) + address + payload)


def pack_compact_frames(batches: list[Batch]) -> bytes:
    """The frames of all batches, in order. They are never padded, so the block size does not matter."""
    return b"".join(
        _frame(advanced(address, number * length), data[start + number * length : start + (number + 1) * length])
        for address, data, start, count, length, _ in batches
        for number in range(count)
    )


def _frame(address: int, payload: bytes) -> bytes:
    kind_and_stream, offset = address >> OFFSET_BITS, address & _SHORT_OFFSET_MASK
    short = (kind_and_stream << COMPACT_OFFSET_BITS | offset).to_bytes(_ADDRESS_SIZE, "big")
    crc = _crc_of(short, payload)
    word = short + crc.to_bytes(_CRC_SIZE, "big") + whiten(payload, crc)
    return COMPACT_TAGS[len(payload)].to_bytes(TAG_SIZE, "big") + _CODE.with_checks(word)


def unpack_compact_frames(wire: bytes, start: int, stop: int, only_one: bool) -> Run | None:
    """The run of intact frames at bit `start`. Its address has only the offset's low bits."""
    return collect_run(_intact_frames(wire, start // 8, stop // 8), only_one)


def _intact_frames(wire: bytes, at: int, stop: int) -> Iterator[Frame]:
    while (length := _intact_length(wire, at)) is not None and (end := at + COMPACT_OVERHEAD + length) <= stop:
        word = wire[at + TAG_SIZE : end]
        if not _CODE.is_codeword(word):
            return
        short, crc = word[:_ADDRESS_SIZE], int.from_bytes(word[_ADDRESS_SIZE : _ADDRESS_SIZE + _CRC_SIZE], "big")
        payload = whiten(word[_ADDRESS_SIZE + _CRC_SIZE : -_CHECKS], crc)
        if _crc_of(short, payload) != crc:
            return
        address = int.from_bytes(short, "big")
        yield address >> COMPACT_OFFSET_BITS << OFFSET_BITS | address & _SHORT_OFFSET_MASK, payload, 8 * end
        at = end


def _intact_length(wire: bytes, at: int) -> int | None:
    return _LENGTHS.get(wire[at : at + TAG_SIZE]) if at >= 0 else None


def _stretch(wire: bytes, first: int, stop: int) -> Array:
    """These bytes and a margin on both sides."""
    values = np.full(stop - first + 2 * _MARGIN, _OUTSIDE, np.int16)
    start = max(first - _MARGIN, 0)
    inside = as_array(wire[start : stop + _MARGIN])
    values[start - first + _MARGIN :][: len(inside)] = inside
    return values


def _matches(values: Array, at: Array, lengths: Array) -> Array:
    """How many bytes of each length's tag are there, if it ends where one at that index would.

    The count is 0 if more than an indel and a substitution would be needed. Say that byte k was deleted, or that one
    was inserted before it. The bytes behind are in place. Those before came one place later, or one earlier.
    """
    window = values[at[:, None] + np.arange(-1, TAG_SIZE + 1)]
    tags = lengths[:, None] ^ as_array(_KEYS)
    earlier, in_place, later = (window[:, shift : shift + TAG_SIZE] == tags for shift in range(3))
    most = np.zeros(len(at), np.int64)
    for k in range(TAG_SIZE):
        if_deleted = later[:, :k].sum(1) + in_place[:, k + 1 :].sum(1)
        if_inserted = earlier[:, :k].sum(1) + in_place[:, k:].sum(1)
        most = np.maximum(most, if_deleted * (if_deleted >= _WEAK_MATCHES))
        most = np.maximum(most, if_inserted * (if_inserted >= STRONG_MATCHES))
    # An intact tag also looks like a damaged one a byte to either side.
    counts: Array = most * (lengths < len(COMPACT_TAGS)) * ~(earlier.all(1) | later.all(1))
    return counts


def compact_tag_readings(wire: bytes, start: int) -> list[tuple[int, int]]:
    """The lengths that the tag at bit `start` may name, each with its matches, the likeliest first."""
    if (length := _intact_length(wire, start // 8)) is not None:
        return [(length, TAG_SIZE)]
    values = _stretch(wire, start // 8, start // 8 + 1)
    named = (int(values[_MARGIN + i + shift]) ^ _KEYS[i] for i in range(1, TAG_SIZE) for shift in (-1, 0, 1))
    lengths = list(dict.fromkeys(named))
    matches = _matches(values, np.full(len(lengths), _MARGIN), np.array(lengths)).tolist()
    return sorted((each for each in zip(lengths, matches, strict=True) if each[1]), key=lambda each: -each[1])


def find_compact_tags(wire: bytes, start: int, stop: int) -> list[int]:
    """The bits in [start, stop) at which a frame may start. A tag there must end within the wire.

    Two matches are common in noise. So if all of such a frame is here, the bytes of its word must XOR to zero.
    """
    first, last = -(-start // 8), min(-(-stop // 8), len(wire) - TAG_SIZE + 1)
    if first >= last:
        return []
    values, places, named = _stretch(wire, first, last), [], []
    # The length cancels in the XOR of a tag's bytes i and j, so such pairs can be found for all lengths at once.
    for i, j in combinations(range(TAG_SIZE), 2):
        for distance in range(max(j - i - 1, 1), j - i + 2):
            seconds = np.flatnonzero(values[distance:] ^ values[:-distance] == _KEYS[i] ^ _KEYS[j]) + distance
            # An indel between the two changes their distance. One behind them moves the tag's end.
            for shift in (-1, 0, 1) if distance == j - i else (0,):
                places.append(seconds - j + shift)
                named.append(values[seconds] ^ _KEYS[j])
    at, lengths = np.concatenate(places), np.concatenate(named)
    is_inside = (at >= _MARGIN) & (at < _MARGIN + last - first)
    at, lengths = at[is_inside], lengths[is_inside]
    matches, found = _matches(values, at, lengths), set()
    for index in np.flatnonzero(matches).tolist():
        place = int(at[index]) - _MARGIN + first
        end = place + COMPACT_OVERHEAD + int(lengths[index])
        if matches[index] > _WEAK_MATCHES or end > len(wire) or not reduce(xor, wire[place + TAG_SIZE : end]):
            found.add(8 * place)
    return sorted(found)


def compact_words(received: bytes, n: int) -> Iterator[bytes]:
    """The codewords of n bytes that are within an indel and a substitution, with the indel moving from right to left.

    At least one of the four checks is left to reject a wrong place. The CRC decides among what remains.
    """
    surplus = len(received) - n
    if abs(surplus) > 1:
        return
    word = ReceivedBytes(_CODE, n, received, [surplus])
    for p in reversed(indel_places(n, surplus)):
        if codeword := word.nearest_codeword(p, surplus, n, 0, errors=1):
            yield codeword
