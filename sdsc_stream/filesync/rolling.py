"""The rolling search: finds where in some data a window has one of a set of CRC-32s, as rsync does with its checksum.

It knows nothing of signatures. A hit is only a candidate, since among a million CRCs one window in 4,000 has a hit
by chance.
"""

import numpy as np

from .. import kernels
from ..kernels.blocks.rolling import crc_filter, leaving_table
from ..kernels.common.bits import Array

_MANY_HITS = 64  # from here on, numpy drops the repeated ones faster than Python


class RollingIndex:
    """Pieces of `window` bytes, each with a number and the lowest `bits` of a CRC-32. Numbers must rise."""

    def __init__(self, window: int, numbers: Array, crcs: Array, bits: int = 32) -> None:
        self.window, self._bits = window, bits
        pairs = crcs.astype(np.uint64)
        pairs <<= np.uint64(32)
        pairs |= numbers.astype(np.uint32, copy=False)
        pairs.sort()
        self._numbers = pairs.astype(np.uint32)
        pairs >>= np.uint64(32)
        self._keys = pairs.astype(np.uint32).tobytes()
        del pairs
        self._crcs = np.frombuffer(self._keys, np.uint32)
        self._filter = crc_filter(self._crcs)
        self.windows_hit = 0  # so far, repeats included: a measure of the time that hits have cost

    def hits(self, data: bytes) -> list[tuple[int, int]]:
        """The offset and the CRC of the first window that has each CRC, in the order of the offsets."""
        if data.startswith(memoryview(data)[1:]):  # all bytes are equal, and so are all windows
            data = data[: self.window]
        leaving = leaving_table(self.window)
        found = kernels.active.find_crcs(data, self.window, leaving, self._filter, self._keys, self._bits)
        hits = np.frombuffer(found, np.uint64)
        self.windows_hit += len(hits)
        if len(hits) >= _MANY_HITS:
            hits = hits[np.sort(np.unique(hits.astype(np.uint32), return_index=True)[1])]
        first_offsets: dict[int, int] = {}
        for hit in hits.tolist():
            first_offsets.setdefault(hit & 0xFFFFFFFF, hit >> 32)
        return [(offset, crc) for crc, offset in first_offsets.items()]

    def nearest(self, crc: int, number: int, most: int) -> list[int]:
        """At most so many of the pieces with this CRC: those whose numbers are nearest to `number`, in that order."""
        key = np.uint32(crc)  # to look for a Python int, numpy would convert the whole array
        numbers = self._numbers[self._crcs.searchsorted(key) : self._crcs.searchsorted(key, "right")]
        if len(numbers) > most:
            at = int(numbers.searchsorted(np.uint32(min(max(number, 0), numbers[-1]))))
            numbers = numbers[max(at - most, 0) : at + most]
        return sorted(numbers.tolist(), key=lambda each: abs(each - number))[:most]
