"""The constants and fields of wire format 1, which docs/format.md specifies.

The C kernels have their own copy, in frames/ and scanning/tags.c.
"""

import struct
import zlib
from typing import NamedTuple

from bitarray import bitarray

TAG_SIZE = 4
TAG_BITS = 8 * TAG_SIZE

# A frame in byte or bit mode has these fields: an address of 7 bytes, a length of 2, and a CRC-32.
FIELDS_SIZE = 13
CHECKED_FIELDS = 9

# An address is a kind, a stream number and an offset.
OFFSET_BITS = 36
STREAM_BITS = 17
OFFSET_MASK = (1 << OFFSET_BITS) - 1
STREAM_MASK = (1 << STREAM_BITS) - 1
KIND_SHIFT = OFFSET_BITS + STREAM_BITS
LIVE = 1 << (STREAM_BITS - 1)  # set in a stream number that was drawn at random

# Data with no parity, data that parity will follow, and parity.
PLAIN, GUARDED, PARITY = range(3)
# For retransmission. Any higher kind, and a CONTROL frame with no payload, announce a later format.
CONTROL, RESENT = 3, 4

SPARE_SIZE = 8  # what a parity frame needs beyond the payload of a data frame: its descriptor
_DESCRIPTOR = struct.Struct(">II")  # last:1, count - 1:3, number:3, size:25; and the group's CRC-32
_GROUP_SIZE_BITS = 25

# Byte mode has four size classes.
BYTE_TAGS = (0xB59CE286, 0xD9A38BF1, 0xC7E89AB2, 0xAD84F6CB)
BYTE_CLASS_LIMITS = (64, 255, 1023, 65535)
LABEL_SIZES = (12, 14, 16, 23)
HEADER_CHECKS = 6
HEADER_SIZES = tuple(FIELDS_SIZE + size + HEADER_CHECKS for size in LABEL_SIZES)
BYTE_OVERHEADS = tuple(TAG_SIZE + size for size in HEADER_SIZES)
LARGEST_BYTE_BLOCKS = tuple(limit + extra for limit, extra in zip(BYTE_CLASS_LIMITS, BYTE_OVERHEADS, strict=True))

# Bit mode has a tag for each frame size.
BIT_FRAME_SIZES = (40, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192)
BIT_TAGS = (
    0xF07C2DC6, 0xF0432DC6, 0x9F0F2DC6, 0xFBC12DC6, 0xE21F2DC6, 0x83E12DC6, 0xF6182DC6, 0xE79C2DC6,
    0x87062DC6, 0x83DF2DC6, 0xCCE72DC6, 0x83192DC6, 0xB8F32DC6, 0xFB162DC6, 0x90E22DC6, 0xE1282DC6,
)  # fmt: skip

# Compact mode has a tag for each length of payload, and carries only the low bits of an offset.
COMPACT_TAGS = tuple(0xC592A85E ^ 0x01010101 * length for length in range(112))
COMPACT_OVERHEAD = 17
COMPACT_OFFSET_BITS = 20

# What a repair says when it reads no frame, and more wire cannot help. Only the second looks like a frame.
NO_FRAME, FAILED_FRAME = 0, -1

# A frame's own code repairs two edits at most. So it may end this many symbols from where its length says, and the
# next frame may start as far from where it is due.
MAX_SLIP = 2

# `count` payloads that lie end to end in some data: the address of the first, the data, their start in it, their count,
# the length of each, and the block size of their frames, or None for frames as small as can be.
Batch = tuple[int, bytes, int, int, int, int | None]

Edits = tuple[int, int, int]  # what a repair has undone: insertions, deletions and substitutions


class Descriptor(NamedTuple):
    """What a parity frame says of its group."""

    last: bool  # the stream ends with this group
    count: int  # type: ignore[assignment]  # of the group's parity frames
    number: int  # of this one, from 0
    size: int  # of the group's data
    check: int  # the CRC-32 of that data

    def pack(self) -> bytes:
        flags = self.last << 6 | (self.count - 1) << 3 | self.number
        return _DESCRIPTOR.pack(flags << _GROUP_SIZE_BITS | self.size, self.check)

    @classmethod
    def parse(cls, payload: bytes) -> "Descriptor":
        shape, check = _DESCRIPTOR.unpack_from(payload)
        flags, size = divmod(shape, 1 << _GROUP_SIZE_BITS)
        return cls(flags >= 64, (flags >> 3 & 7) + 1, flags & 7, size, check)


def join_address(kind: int, stream: int, offset: int) -> int:
    return kind << KIND_SHIFT | stream << OFFSET_BITS | offset & OFFSET_MASK


def split_address(address: int) -> tuple[int, int, int]:
    return address >> KIND_SHIFT, address >> OFFSET_BITS & STREAM_MASK, address & OFFSET_MASK


def advanced(address: int, size: int) -> int:
    """The address after `size` bytes of payload. All of a group's parity frames have the same one."""
    return address if address >> KIND_SHIFT == PARITY else address & ~OFFSET_MASK | (address + size) & OFFSET_MASK


def nearest_offset(wrapped: int, expected: int, bits: int = OFFSET_BITS) -> int:
    """The offset with these low bits that is nearest to the expected one, and not negative."""
    period = 1 << bits
    offset = expected + (wrapped - expected + period // 2) % period - period // 2
    return offset if offset >= 0 else offset + period


def fields_of(address: int, payload: bytes) -> bytes:
    head = (address << 16 | len(payload)).to_bytes(CHECKED_FIELDS, "big")
    return head + zlib.crc32(payload, zlib.crc32(head)).to_bytes(4, "big")


def address_in(fields: bytes) -> int:
    return int.from_bytes(fields[:7], "big")


def length_in(fields: bytes) -> int:
    return int.from_bytes(fields[7:CHECKED_FIELDS], "big")


def check_in(fields: bytes) -> int:
    return int.from_bytes(fields[CHECKED_FIELDS:FIELDS_SIZE], "big")


def bits_at(wire: bytes, start: int, count: int) -> int:
    """The number that `count` bits of the wire spell. Bits outside the wire are zero."""
    if start < 0:
        start, count = 0, max(start + count, 0)
    first, last = start // 8, (start + count + 7) // 8
    value = int.from_bytes(wire[first:last].ljust(last - first, b"\0"), "big")
    return value >> (8 * last - start - count) & (1 << count) - 1


def bytes_at(wire: bytes, start: int, size: int) -> bytes:
    """So many bytes from this bit of the wire on. Bits outside the wire are zero."""
    if start >= 0 and start % 8 == 0:
        return wire[start // 8 : start // 8 + size].ljust(size, b"\0")
    return bits_at(wire, start, 8 * size).to_bytes(size, "big")


def inverted(wire: bytes) -> bytes:
    return (~bitarray(buffer=wire)).tobytes()
