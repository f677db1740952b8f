"""The codecs that we measure ourselves against."""

import ctypes
import zlib
from collections.abc import Iterator
from contextlib import suppress

from cobs import cobs

RS_BLOCK = 255
_CRC_RESIDUE = 0x2144DF1C  # the CRC of any message that ends with its own


def pieces(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]


def with_crc(payload: bytes) -> bytes:
    return payload + zlib.crc32(payload).to_bytes(4, "little")


def has_crc(frame: bytes) -> bool:
    return zlib.crc32(frame) == _CRC_RESIDUE


def cobs_encode(data: bytes) -> Iterator[bytes]:
    """Frame by frame, which is how it runs fastest."""
    encode, crc32 = cobs.encode, zlib.crc32
    for at in range(0, len(data), 1024):
        payload = data[at : at + 1024]
        yield encode(payload + crc32(payload).to_bytes(4, "little")) + b"\0"


def cobs_decode(wire: bytes) -> Iterator[bytes]:
    decode, crc32, start = cobs.decode, zlib.crc32, 0
    while (end := wire.find(0, start)) >= 0:  # much faster than split
        if crc32(frame := decode(wire[start:end])) == _CRC_RESIDUE:
            yield frame[:-4]
        start = end + 1


def cobs_frames(wire: bytes) -> Iterator[bytes]:
    """The frames of a damaged wire that still parse."""
    for stuffed in wire.split(b"\0"):
        with suppress(cobs.DecodeError):
            yield cobs.decode(stuffed)


class ReedSolomon:
    """libfec's RS(255, 255 - checks), from Debian's libfec0."""

    def __init__(self, checks: int) -> None:
        library = ctypes.CDLL("libfec.so.0")
        library.init_rs_char.restype = ctypes.c_void_p
        self._encode, self._decode = library.encode_rs_char, library.decode_rs_char
        self._encode.argtypes, self._encode.restype = [ctypes.c_void_p] * 3, None
        self._decode.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_int]
        self._code = library.init_rs_char(8, 0x11D, 0, 1, checks, 0)
        self.k = RS_BLOCK - checks

    def encode(self, data: bytes) -> bytes:
        """The data is a whole number of blocks of k bytes."""
        wire = bytearray(bytes(RS_BLOCK - self.k).join([*pieces(data, self.k), b""]))
        for block in _addresses(wire):
            self._encode(self._code, block, block + self.k)
        return bytes(wire)

    def decode(self, received: bytes) -> bytes:
        wire = bytearray(received)
        for block in _addresses(wire):
            self._decode(self._code, block, None, 0)
        return b"".join([wire[at : at + self.k] for at in range(0, len(wire), RS_BLOCK)])


def _addresses(wire: bytearray) -> range:
    first = ctypes.addressof(ctypes.c_char.from_buffer(wire))
    return range(first, first + len(wire) - RS_BLOCK + 1, RS_BLOCK)
