"""Finds intact blocks at any offset of a copy: a label's three sums serve as a rolling checksum.

The sums weigh each byte of a block by 1, by its position and by its position squared: `plain`, `linear` and
`square`. Running totals over the copy give them for every offset at once. A table of the linear sums
rules out most offsets cheaply, and the rest are looked up by all three. A hit is only a candidate, which
the caller checks against the whole signature entry.
"""

from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.common.sums import label_moduli
from .signature import Signature

_FILTER_MASK = (1 << 22) - 1  # the bits of a linear sum that index the table, which so takes 4 MiB
_SCRATCH_ROWS = 7  # the positions, three running totals, and three arrays with a value for each window


def _keys(plain: NDArray[Any], linear: NDArray[Any], square: NDArray[Any]) -> NDArray[Any]:
    """Mix the three sums into one number to sort and search by."""
    keys: NDArray[Any] = (square << 23) ^ (linear << 10) ^ plain
    return keys


class RollingIndex:
    """The full blocks of a signature that are listed in `indexes`."""

    def __init__(self, signature: Signature, indexes: NDArray[Any]) -> None:
        self._n = signature.original.block_size
        self._moduli = label_moduli(self._n, 256)[:3]
        sums = array("q")
        for index in indexes:
            sums.extend(signature.label(int(index))[:3])
        plain, linear, square = np.frombuffer(sums, np.int64).reshape(-1, 3).T
        self._filter = np.zeros(_FILTER_MASK + 1, bool)
        self._filter[linear & _FILTER_MASK] = True
        self._scratch = np.zeros((_SCRATCH_ROWS, 0), np.int64)
        keys = _keys(plain, linear, square)
        order = np.argsort(keys, kind="stable")
        self._keys, self._indexes = keys[order], indexes[order]

    def hits(self, data: bytes, wanted: NDArray[Any]) -> Iterator[tuple[int, int]]:
        """Offsets in data, in order, each with a block that may lie there, and for which `wanted` is true."""
        n, (m0, m1, m2) = self._n, self._moduli
        if len(data) < n or not len(self._keys):
            return
        if self._scratch.shape[1] <= len(data):  # fresh arrays would cost more in page faults than in arithmetic
            self._scratch = np.zeros((_SCRATCH_ROWS, len(data) + 1), np.int64)
            self._scratch[0] = np.arange(len(data) + 1)
        i, prefix0, prefix1, prefix2, *windows = self._scratch[:, : len(data) + 1]
        prefix0[1:] = np.frombuffer(data, np.uint8)
        np.multiply(i, prefix0, out=prefix1)
        np.multiply(i, prefix1, out=prefix2)
        for prefix in (prefix0, prefix1, prefix2):  # the last may wrap, but its differences do not
            np.cumsum(prefix, out=prefix)
        plain, linear, spare = (window[:-n] for window in windows)
        np.subtract(prefix0[n:], prefix0[:-n], out=plain)
        np.subtract(prefix1[n:], prefix1[:-n], out=linear)
        linear -= np.multiply(i[:-n], plain, out=spare)  # weights count from each window's own start
        # numpy divides by a constant much faster than it takes remainders.
        linear -= np.multiply(np.floor_divide(linear, m1, out=spare), m1, out=spare)
        at = np.flatnonzero(self._filter[np.bitwise_and(linear, _FILTER_MASK, out=spare)])
        # In the window at `at`, position i has the weight (i - at)**2, which is i**2 - 2 * at * i + at**2.
        square = prefix2[at + n] - prefix2[at] - 2 * at * (prefix1[at + n] - prefix1[at]) + at * at * plain[at]
        # Only a key's first window is offered: a constant stretch would offer the same one at every offset.
        keys, earliest = np.unique(_keys(plain[at] % m0, linear[at], square % m2), return_index=True)
        first, last = (np.searchsorted(self._keys, keys, side) for side in ("left", "right"))
        known = np.flatnonzero(last > first)
        for hit in known[np.argsort(earliest[known])]:
            for index in self._indexes[first[hit] : last[hit]]:
                if wanted[index]:
                    yield int(at[earliest[hit]]), int(index)
