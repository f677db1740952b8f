"""Bit strings as arrays, and exact weighted sums over many rows at once.

The *moments* are defined in sums.py. A table gives those of each byte, and one matrix product moves them
to the bytes' positions and adds them up.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .sums import moments_at, shifted

Array = NDArray[Any]

_LOW_BITS = 24
_BYTE_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
# A byte's own four moments, as the four bytes of one entry.
_BYTE_MOMENTS = (_BYTE_BITS @ np.stack(moments_at(np.arange(8)), axis=1)).astype(np.uint8).view(np.uint32)[:, 0]


def as_array(data: bytes) -> Array:
    return np.frombuffer(data, np.uint8)


def unpack(wire: bytes, start: int, end: int) -> Array:
    return np.unpackbits(as_array(wire)[start // 8 : (end + 7) // 8])[start % 8 :][: end - start]


def split_weights(weights: Array) -> Array:
    """Cut weights below 2**48 in halves, which float64 can add up over any row without rounding."""
    return np.hstack([weights >> _LOW_BITS, weights & ((1 << _LOW_BITS) - 1)]).astype(np.float64)


def weighted_sums(rows: Array, weights: Array) -> list[Array]:
    """The columns of rows @ weights, for split weights. BLAS is far faster than numpy's integer product."""
    high, low = np.split((rows.astype(np.float64) @ weights[: rows.shape[1]]).astype(np.int64).T, 2)
    return list((high << _LOW_BITS) + low)


@cache
def _moment_weights(size_bits: int) -> Array:
    starts = 8 * np.arange(1 << size_bits, dtype=np.int64) + 1
    units = [np.stack(shifted(unit, starts), axis=1) for unit in np.eye(4, dtype=np.int64).tolist()]
    return split_weights(np.stack(units, axis=1).reshape(-1, 4))


def row_moments(packed: Array) -> list[Array]:
    """The four moments of each row of packed bits, whose positions count from 1."""
    weights = _moment_weights((packed.shape[1] - 1).bit_length())
    return weighted_sums(_BYTE_MOMENTS.take(packed).view(np.uint8), weights)
