"""Finds intact blocks at any offset of a copy: a label's three symbol sums roll along it."""

from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.sums import label_moduli
from .signature import Signature

_FILTER_MASK = (1 << 22) - 1


def _keys(plain: NDArray[Any], linear: NDArray[Any], square: NDArray[Any]) -> NDArray[Any]:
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
        keys = _keys(plain, linear, square)
        order = np.argsort(keys, kind="stable")
        self._keys, self._indexes = keys[order], indexes[order]

    def hits(self, data: bytes, wanted: NDArray[Any]) -> Iterator[tuple[int, int]]:
        """Each offset in data, with a block that may lie there, and for which `wanted` is true."""
        n, (m0, m1, m2) = self._n, self._moduli
        if len(data) < n or not len(self._keys):
            return
        x = np.frombuffer(b"\0" + data, np.uint8).astype(np.int64)
        i = np.arange(len(x), dtype=np.int64)
        weighted = i * x
        prefix0, prefix1 = np.cumsum(x), np.cumsum(weighted)
        plain, raw_linear = prefix0[n:] - prefix0[:-n], prefix1[n:] - prefix1[:-n]
        linear = raw_linear - i[:-n] * plain  # weights count from each window's own start
        linear -= linear // m1 * m1  # numpy divides by a constant much faster than it takes remainders
        at = np.flatnonzero(self._filter[linear & _FILTER_MASK])
        prefix2 = np.cumsum(i * weighted)  # this may wrap, but its differences do not
        square = prefix2[at + n] - prefix2[at] - 2 * at * raw_linear[at] + at * at * plain[at]
        keys = _keys(plain[at] % m0, linear[at], square % m2)
        first, last = (np.searchsorted(self._keys, keys, side) for side in ("left", "right"))
        lone_and_done = (last - first == 1) & ~wanted[self._indexes[first - (first == len(self._keys))]]
        for hit in np.flatnonzero((last > first) & ~lone_and_done):
            for index in self._indexes[first[hit] : last[hit]]:
                if wanted[index]:
                    yield int(at[hit]), int(index)
