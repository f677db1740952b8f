"""The CRC-32 of a window at every offset, looked up among given ones. Twin: rolling.c.

A CRC is linear. So when the window moves on by a byte, the CRC takes in the new byte as usual, and the byte that
leaves is cancelled by a value from a table.
"""

from functools import lru_cache
from zlib import crc32

import numpy as np

from ..common.bits import Array

# The filter has about a word for each key, and then lets one window in 300 through by chance. A larger one would lose
# more time to the processor's cache than it saves.
_FILTER_BITS = range(13, 21)  # so many bits of a CRC pick the word: the filter takes from 32 KiB to 4 MiB
_MASK_PICKERS = 1024  # the CRC's ten lowest bits pick the mask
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
    low, high = np.arange(_MASK_PICKERS) % 32, np.arange(_MASK_PICKERS) // 32
    masks = 1 << low | 1 << high | 1 << (3 * low + 6 * high + 1) % 32 | 1 << (10 * low + 13 * high + 7) % 32
    picked: Array = masks.astype(np.uint32)[crcs % _MASK_PICKERS]
    return picked


def crc_filter(keys: Array) -> bytes:
    """A Bloom filter of 32-bit words. A key's ten lowest bits pick a mask of up to four bits, and its next the word."""
    bits = min(max((len(keys) - 1).bit_length(), _FILTER_BITS[0]), _FILTER_BITS[-1])
    words = np.zeros(1 << bits, np.uint32)
    np.bitwise_or.at(words, keys // _MASK_PICKERS & len(words) - 1, _filter_masks(keys))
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


def find_crcs(data: bytes, window: int, leaving: bytes, bloom: bytes, keys: bytes, bits: int) -> bytes:
    """The windows whose CRC is among the sorted `keys`, in order, each as a native 64-bit `offset << 32 | CRC`.

    `leaving` is from `leaving_table`, and `bloom` from `crc_filter`. Keys are native 32-bit numbers.
    Only the lowest `bits` of each CRC count, from 10 to 32, and a hit has only those.
    """
    words, known = np.frombuffer(bloom, np.uint32), np.frombuffer(keys, np.uint32)
    if len(data) < window or not len(known):
        return b""
    crcs = _window_crcs(data, window, np.frombuffer(leaving, np.uint32)) & np.uint32((1 << bits) - 1)
    masks = _filter_masks(crcs)
    offsets = np.flatnonzero(words.take(crcs // _MASK_PICKERS & len(words) - 1) & masks == masks)
    offsets = offsets[known.take(known.searchsorted(crcs[offsets]), mode="clip") == crcs[offsets]]
    hits: Array = offsets.astype(np.uint64) << np.uint64(32) | crcs[offsets]
    return hits.tobytes()
