"""The envelope that SIG, NEED and PATCH files share: a header, a deflated body, and a CRC-32 of both.

The header names the original file, so that a mix-up is refused. docs/format.md has the layouts.
"""

import os
import struct
import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO

from ..errors import FormatError

VERSION = 1
BLOCK_SIZES = range(64, 65537)
_MAGICS = {"signature": b"SDSCSIG", "need": b"SDSCNED", "patch": b"SDSCPAT"}
_HEADER = struct.Struct(">7sBQI32s")  # magic, version, and the original's size, block size and SHA-256
_CHECK_SIZE = 4
_RAW_DEFLATE = -15  # zlib's setting for deflate with no header or checksum of its own
_CHUNK = 1 << 18  # bytes that are checked or inflated at a time
_DEFLATED_CHUNK = 1 << 14  # bytes that the inflater is given at a time


@dataclass(frozen=True)
class Original:
    """The file that was signed. Its last block may be short."""

    size: int
    block_size: int
    sha256: bytes

    @property
    def blocks(self) -> int:
        return (self.size + self.block_size - 1) // self.block_size

    def offset(self, index: int) -> int:
        """Where a block starts. The block after the last starts at the end."""
        return min(index * self.block_size, self.size)

    def block_length(self, index: int) -> int:
        return min(self.block_size, self.size - index * self.block_size)


def is_signature(path: str) -> bool:
    """By its first bytes alone. A file that cannot be read is none."""
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            return file.read(_HEADER.size).startswith(_MAGICS["signature"])
    return False


def write_container(file: BinaryIO, kind: str, original: Original, body: Iterable[bytes]) -> None:
    check = 0

    def put(data: bytes) -> None:
        nonlocal check
        check = zlib.crc32(data, check)
        file.write(data)

    put(_HEADER.pack(_MAGICS[kind], VERSION, original.size, original.block_size, original.sha256))
    deflater = zlib.compressobj(wbits=_RAW_DEFLATE)
    for part in body:
        put(deflater.compress(part))
    put(deflater.flush())
    file.write(check.to_bytes(_CHECK_SIZE, "big"))


class Container:
    """Checks a whole file first, and then reads its body piece by piece."""

    def __init__(self, file: BinaryIO, kind: str) -> None:
        self._file, self._kind = file, kind
        header = file.read(_HEADER.size)
        magic, version, size, block_size, sha256 = _HEADER.unpack(header.ljust(_HEADER.size, b"\0"))
        if magic != _MAGICS[kind]:
            other = next((f" but a {name} file" for name, known in _MAGICS.items() if known == magic), "")
            raise FormatError(f"{file.name}: not an sdsc {kind} file{other}")
        if version != VERSION and len(header) == _HEADER.size:
            raise FormatError(f"{file.name}: unknown {kind} format version {version}; this release reads {VERSION}")
        remaining = file.seek(0, os.SEEK_END) - _HEADER.size - _CHECK_SIZE
        file.seek(_HEADER.size)
        check = zlib.crc32(header)
        for done in range(0, remaining, _CHUNK):
            check = zlib.crc32(file.read(min(_CHUNK, remaining - done)), check)
        if file.read() != check.to_bytes(_CHECK_SIZE, "big") or block_size not in BLOCK_SIZES:
            raise self._damaged()
        file.seek(_HEADER.size)
        self.original = Original(size, block_size, sha256)
        self._inflater = zlib.decompressobj(wbits=_RAW_DEFLATE)

    def read(self, size: int) -> bytes:
        """Exactly `size` bytes of the body."""
        parts, inflater = [], self._inflater
        while size:
            deflated = inflater.unconsumed_tail or self._file.read(_DEFLATED_CHUNK)
            try:
                parts.append(inflater.decompress(deflated, min(size, _CHUNK)))
            except zlib.error:
                raise self._damaged() from None
            if not parts[-1] and (inflater.eof or not deflated):
                raise self._damaged()
            size -= len(parts[-1])
        return b"".join(parts)

    def _damaged(self) -> FormatError:
        return FormatError(f"{self._file.name}: this {self._kind} file is damaged or cut short")
