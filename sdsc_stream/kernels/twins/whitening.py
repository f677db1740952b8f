"""The sequence that hides a payload's patterns. Twin: c/whitening.h."""

from collections.abc import Sequence

import numpy as np

from .bits import Array, as_array


def whiten_rows(rows: Array, seeds: Sequence[int]) -> Array:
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
