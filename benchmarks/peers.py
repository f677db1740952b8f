"""The codecs that we measure ourselves against."""

import ctypes
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from random import Random

import bchlib
from cobs import cobs

from sdsc_stream.lab.simulation import Outcome

RS_BLOCK = 255
_SYNC_WORD = bytes.fromhex("1acffc1d")  # that of CCSDS
_NEARLY_SYNC = re.compile(  # finds every place where at most one byte of the sync word is wrong
    b"(?=%s)" % b"|".join(re.escape(_SYNC_WORD[:at]) + b"." + re.escape(_SYNC_WORD[at + 1 :]) for at in range(4)),
    re.DOTALL,
)
_MASK = int.from_bytes(Random(1).randbytes(RS_BLOCK), "big")
_CRC_RESIDUE = 0x2144DF1C  # the CRC of any message that ends with its own


def pieces(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]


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


def cobs_decode_reads(reads: list[bytes]) -> Iterator[bytes]:
    """As `cobs_decode`, for a wire that comes in pieces."""
    decode, crc32, rest = cobs.decode, zlib.crc32, b""
    for read in reads:
        rest += read
        while (end := rest.find(0)) >= 0:
            if crc32(frame := decode(rest[:end])) == _CRC_RESIDUE:
                yield frame[:-4]
            rest = rest[end + 1 :]


class Bch:
    """bchlib's BCH(2, m=14), which corrects two flipped bits in each KiB."""

    def __init__(self) -> None:
        self._code = bchlib.BCH(2, m=14)
        self.block = 1024 + self._code.ecc_bytes

    def encode(self, data: bytes) -> Iterator[bytes]:
        encode = self._code.encode
        for at in range(0, len(data), 1024):
            payload = data[at : at + 1024]
            yield payload + encode(payload)

    def decode(self, wire: bytes) -> Iterator[bytes]:
        decode, correct = self._code.decode, self._code.correct
        for at in range(0, len(wire), self.block):
            payload, checks = bytearray(wire[at : at + 1024]), bytearray(wire[at + 1024 : at + self.block])
            if decode(payload, checks) > 0:
                correct(payload, checks)
            yield bytes(payload)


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

    def repair(self, block: bytes) -> bytes | None:
        """The data of one block, or None if the code sees that it is past repair."""
        word = bytearray(block)
        return bytes(word[: self.k]) if self._decode(self._code, _addresses(word)[0], None, 0) >= 0 else None


def in_cobs(transmit: Callable[[bytes], bytes], size: int) -> Outcome:
    """Send about `size` bytes in COBS frames of 1 KiB with a CRC-32."""
    data = Random(0).randbytes(max(size // 1024, 1) * 1024)
    wire = b"".join(cobs_encode(data))
    return _outcome(pieces(data, 1024), {frame[:-4] for frame in cobs_frames(transmit(wire)) if has_crc(frame)}, wire)


def behind_sync_word(checks: int, transmit: Callable[[bytes], bytes], size: int) -> Outcome:
    """Send about `size` bytes in Reed-Solomon blocks, each behind a 4-byte sync word.

    The receiver tries the block behind each sync word, and the block in front of it, which saves one that has an
    indel near its start. It also tries where the next block is due after a repair, whatever the sync word there.
    """
    code = ReedSolomon(checks)
    payloads = pieces(Random(0).randbytes(max(size // code.k, 1) * code.k), code.k)
    wire = b"".join(_SYNC_WORD + _whiten(code.encode(payload)) for payload in payloads)
    received, found, tried = transmit(wire), set(), set()
    for sync in _NEARLY_SYNC.finditer(received):
        for at in (sync.start() - RS_BLOCK, sync.start() + len(_SYNC_WORD)):
            while 0 <= at <= len(received) - RS_BLOCK and at not in tried:
                tried.add(at)
                if payload := code.repair(_whiten(received[at : at + RS_BLOCK])):
                    found.add(payload)
                    at += RS_BLOCK + len(_SYNC_WORD)
    return _outcome(payloads, found, wire)


def _whiten(block: bytes) -> bytes:
    """The code is cyclic, so without a mask a block read a byte too late would be repaired to wrong data."""
    return (int.from_bytes(block, "big") ^ _MASK).to_bytes(RS_BLOCK, "big")


def _outcome(payloads: list[bytes], found: set[bytes], wire: bytes) -> Outcome:
    """A peer has no sequence numbers, so a payload counts as delivered wherever it turns up."""
    right, size = len(found.intersection(payloads)), len(payloads[0])
    return Outcome(len(payloads) * size, right * size, (len(found) - right) * size, len(wire), len(payloads))


def _addresses(wire: bytearray) -> range:
    first = ctypes.addressof(ctypes.c_char.from_buffer(wire))
    return range(first, first + len(wire) - RS_BLOCK + 1, RS_BLOCK)
