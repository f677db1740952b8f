"""The CRC-32 of a window at every offset, looked up among given ones. Twin: rolling.c.

A CRC is linear. So when the window moves on by a byte, the CRC takes in the new byte as usual, and the byte that
leaves is cancelled by a value from a table.
"""

from functools import lru_cache
from zlib import crc32

import numpy as np

from ..common.bits import Array

_FILTER_WORDS_PER_KEY = 2  # lets about one window in 400 through by chance
_FILTER_BITS = range(12, 22)  # of a CRC, that pick the word: the filter takes from 16 KiB to 8 MiB
_LANE = 32  # windows that numpy rolls one after the other; all lanes roll at once


@lru_cache(maxsize=32)
def leaving_table(window: int) -> bytes:
    """For each byte, what cancels it from a CRC once `window` more bytes have followed it."""
    zeros = bytes(window)
    table = np.array([crc32(b"\0" + zeros) ^ crc32(zeros)], np.uint32)
    for bit in range(8):
        table = np.append(table, table ^ np.uint32(crc32(bytes([1 << bit]) + zeros) ^ crc32(b"\0" + zeros)))
    return table.tobytes()


def _filter_masks(crcs: Array) -> Array:
    one = np.uint32(1)
    masks: Array = one << (crcs & 31) | one << (crcs >> 5 & 31)
    return masks


def crc_filter(keys: Array) -> bytes:
    """A Bloom filter of 32-bit words. A CRC's high bits pick the word, and its ten lowest pick two bits of that."""
    bits = min(max((_FILTER_WORDS_PER_KEY * len(keys) - 1).bit_length(), _FILTER_BITS[0]), _FILTER_BITS[-1])
    words = np.zeros(1 << bits, np.uint32)
    np.bitwise_or.at(words, keys >> (32 - bits), _filter_masks(keys))
    return words.tobytes()


def _window_crcs(data: bytes, window: int, leaving: Array) -> Array:
    count = len(data) - window + 1
    lane = max(_LANE, window // _LANE)  # each lane starts with the CRC of a whole window, so long ones need fewer
    view, starts = memoryview(data), range(0, count, lane)
    padded = np.frombuffer(data + bytes(lane), np.uint8)
    entering = np.array([crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)], np.uint32)
    states = np.empty((lane, len(starts)), np.uint32)
    state = ~np.array([crc32(view[at : at + window]) for at in starts], np.uint32)
    for step in range(lane):
        states[step] = state
        old, new = (padded[at::lane][: len(starts)] for at in (step, step + window))
        state = state >> 8 ^ entering.take(state.astype(np.uint8) ^ new) ^ leaving.take(old)
    return ~states.T.ravel()[:count]


def find_crcs(data: bytes, window: int, leaving: bytes, bloom: bytes, keys: bytes) -> bytes:
    """The windows whose CRC is among the sorted `keys`, in order, each as a native 64-bit `offset << 32 | CRC`.

    `leaving` is from `leaving_table`, and `bloom` from `crc_filter`. Keys are native 32-bit numbers.
    """
    words, known = np.frombuffer(bloom, np.uint32), np.frombuffer(keys, np.uint32)
    if len(data) < window or not len(known):
        return b""
    crcs = _window_crcs(data, window, np.frombuffer(leaving, np.uint32))
    masks = _filter_masks(crcs)
    offsets = np.flatnonzero(words.take(crcs >> (33 - len(words).bit_length())) & masks == masks)
    offsets = offsets[known.take(known.searchsorted(crcs[offsets]), mode="clip") == crcs[offsets]]
    hits: Array = offsets.astype(np.uint64) << np.uint64(32) | crcs[offsets]
    return hits.tobytes()
