"""The ways in which radio software stores a stream of bits, and conversions to and from ours.

Ours is eight bits to a byte, the highest first.
"""

from collections.abc import Iterable, Iterator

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
        return bitarray(buffer=wire, endian="big").unpack()
    return wire.translate(_REVERSED) if packing == "lsb" else wire


def repacked(chunks: Iterable[bytes], packing: str) -> Iterator[bytes]:
    """Turn stored bits into our wire, piece by piece. No piece is empty, and the last is filled up with zeros."""
    stored_per_byte = {"unpacked": 8, "int8": 8, "float32": 8 * _FLOAT_SIZE}.get(packing, 1)
    rest = b""  # less than a byte of the wire
    for chunk in chunks:
        stored = rest + chunk
        whole = len(stored) - len(stored) % stored_per_byte
        rest = stored[whole:]
        if whole:
            yield from_packing(stored[:whole], packing)
    if last := from_packing(rest, packing):
        yield last


def from_packing(stored: bytes, packing: str) -> bytes:
    """Turn stored bits into our wire, all at once."""
    if packing in ("msb", "lsb"):
        return to_packing(stored, packing)  # reversing a byte twice restores it
    bits = bitarray(endian="big")
    if packing == "float32":
        bits.pack(stored[_FLOAT_SIZE - 1 :: _FLOAT_SIZE].translate(_IS_NOT_NEGATIVE))
    else:
        bits.pack(stored.translate(_IS_POSITIVE if packing == "int8" else _LOWEST_BIT))
    return bits.tobytes()
