"""The sequence that hides a payload's patterns. Twin: whitening.h.

A payload is XORed with pseudo-random bytes, seeded by its frame's check. Tags inside the data then do not show
on the wire, and neither do long runs of one value. This is not encryption.
"""

from collections.abc import Sequence

import numpy as np

from .bits import Array, as_array


def whiten_rows(rows: Array, seeds: Sequence[int]) -> Array:
    """Whiten each row with its own seed. Every four bytes of the sequence are a hash of a counter."""
    steps = np.arange(1, (rows.shape[1] + 3) // 4 + 1, dtype=np.uint32) * np.uint32(0x9E3779B9)
    x = np.array(seeds, np.uint32)[:, None] + steps
    x ^= x >> np.uint32(16)
    x *= np.uint32(0x85EBCA6B)
    x ^= x >> np.uint32(13)
    whitened: Array = rows ^ x.astype("<u4", copy=False).view(np.uint8)[:, : rows.shape[1]]
    return whitened


def whiten(data: bytes, seed: int) -> bytes:
    """XOR data with the sequence of this 32-bit seed. A second call undoes the first."""
    return whiten_rows(as_array(data)[None], [seed]).tobytes()
