"""The ways in which radio software stores a stream of bits, and conversions to and from ours.

Ours is eight bits to a byte, the highest first.
"""

from bitarray import bitarray

PACKINGS = {
    "msb": "eight to a byte, the high bit first",
    "lsb": "eight to a byte, the low bit first",
    "unpacked": "one to a byte",
    "int8": "soft bits, as signed bytes",
    "float32": "soft bits, as little-endian floats",
}
WRITABLE = ("msb", "lsb", "unpacked")

_REVERSED = bytes(int(f"{value:08b}"[::-1], 2) for value in range(256))
_LOWEST_BIT = bytes(value & 1 for value in range(256))  # GNU Radio keeps flags in the other bits
_IS_POSITIVE = bytes(0 < value < 128 for value in range(256))
_IS_NOT_NEGATIVE = bytes(value < 128 for value in range(256))
_FLOAT_SIZE = 4  # its sign is the top bit of its last byte


def to_packing(wire: bytes, packing: str) -> bytes:
    """Write our wire in one of the WRITABLE ways."""
    if packing == "unpacked":
        bits = bitarray(endian="big")
        bits.frombytes(wire)
        return bits.unpack()
    return wire.translate(_REVERSED) if packing == "lsb" else wire


class Repacker:
    """Turns stored bits into our wire, piece by piece."""

    def __init__(self, packing: str) -> None:
        self._packing = packing
        self._stored_per_byte = {"unpacked": 8, "int8": 8, "float32": 8 * _FLOAT_SIZE}.get(packing, 1)
        self._rest = b""  # less than a byte of the wire

    def feed(self, stored: bytes) -> bytes:
        stored = self._rest + stored
        whole = len(stored) - len(stored) % self._stored_per_byte
        self._rest = stored[whole:]
        return self._packed(stored[:whole])

    def finish(self) -> bytes:
        """The last bits, filled up with zeros."""
        rest, self._rest = self._rest, b""
        return self._packed(rest)

    def _packed(self, stored: bytes) -> bytes:
        if self._packing in ("msb", "lsb"):
            return to_packing(stored, self._packing)  # reversing a byte twice restores it
        bits = bitarray(endian="big")
        if self._packing == "float32":
            bits.pack(stored[_FLOAT_SIZE - 1 :: _FLOAT_SIZE].translate(_IS_NOT_NEGATIVE))
        else:
            bits.pack(stored.translate(_IS_POSITIVE if self._packing == "int8" else _LOWEST_BIT))
        return bits.tobytes()
