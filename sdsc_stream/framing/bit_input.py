"""Reads the bits out of what a decoder is fed, if that is not plain `bytes`.

A numpy array may hold hard bits, soft bits or bytes. Its type and its values say which.
"""

import sys
from typing import Any

from bitarray import bitarray

from ..buffers import Buffer, byte_view


class BitInput:
    def __init__(self) -> None:
        self._arrays_hold_bytes = False
        self._has_seen_negatives = False

    def packed(self, wire: Buffer | bitarray, is_first: bool) -> tuple[bytes, int]:
        """The bits, eight to a byte, and their number."""
        if isinstance(wire, bitarray):
            return bitarray(wire, endian="big").tobytes(), len(wire)
        numpy = sys.modules.get("numpy")  # whoever has an array has imported it
        if numpy and isinstance(wire, numpy.ndarray) and not self._arrays_hold_bytes:
            if self._holds_soft_bits(wire) or ((wire == 0) | (wire == 1)).all():
                return numpy.packbits(wire.real > 0).tobytes(), wire.size
            if wire.dtype != numpy.uint8 or not is_first:
                raise ValueError("an array of bits must hold only 0s and 1s, or else signed soft bits")
            self._arrays_hold_bytes = True
        data = bytes(byte_view(wire))
        return data, 8 * len(data)

    def _holds_soft_bits(self, array: Any) -> bool:
        if array.dtype.kind != "i" or array.itemsize < 8:
            return array.dtype.kind in "if"
        # Any list of numbers becomes int64, a list of bytes too. So that type must show a sign first.
        self._has_seen_negatives |= bool((array < 0).any())
        return self._has_seen_negatives
