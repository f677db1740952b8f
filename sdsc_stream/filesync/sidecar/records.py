"""The bytes of a sidecar's header and records. docs/format.md specifies them."""

import os
import struct
import zlib
from dataclasses import dataclass

from ...errors import FormatError
from .grid import Grid
from .layout import HEADER_SIZE, Kind, Layout, allowed_block_sizes, table_sizes

SIDECAR_SUFFIX = ".sdsc-parity"
MAGIC, VERSION = b"SDSCPAR", 1
RECORD_START = struct.Struct(">4sBI")  # marker, kind, index

_FIELDS = struct.Struct(">7sBQqII")  # magic, version, the file's size, time and name check, and the header's copies
_GRID = struct.Struct(">IIB")  # block size, groups, shards
_CRC_SIZE = 4
_TIMES = range(-(1 << 63), 1 << 63)
_COARSEST_TICK = 2 * 10**9  # nanoseconds, on FAT
_TICKS = (_COARSEST_TICK, *(10**digits for digits in range(9, -1, -1)))  # of the file systems' clocks


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_SIZE, "big")


def is_sealed(record: bytes) -> bool:
    return record[-_CRC_SIZE:] == _crc(record[:-_CRC_SIZE])


def pack_record(marker: bytes, kind: Kind, index: int, payload: bytes) -> bytes:
    record = RECORD_START.pack(marker, kind, index) + payload
    return record + _crc(record)


def _name_check(path: str) -> int:
    return zlib.crc32(os.fsencode(os.path.basename(path)))


@dataclass(frozen=True)
class Header:
    layout: Layout
    mtime_ns: int
    name_check: int
    digest: bytes = b""  # see hashing.py; unknown until the file has been read

    @classmethod
    def of(cls, path: str, status: os.stat_result, layout: Layout) -> "Header":
        return cls(layout, min(max(status.st_mtime_ns, _TIMES[0]), _TIMES[-1]), _name_check(path))

    @classmethod
    def unpack(cls, packed: bytes, name: str) -> "Header | None":
        """None if these bytes are damaged. A whole header that makes no sense is refused."""
        if len(packed) != HEADER_SIZE or not is_sealed(packed):
            return None
        _, version, size, mtime_ns, name_check, copies = _FIELDS.unpack_from(packed)
        if version != VERSION:
            raise FormatError(f"{name}: unknown sidecar format version {version}; this release reads {VERSION}")
        grids_end = _FIELDS.size + 3 * _GRID.size
        data, checks, labels = _GRID.iter_unpack(packed[_FIELDS.size : grids_end])
        if (block_size := data[0]) in allowed_block_sizes(size):
            check_bytes, label_bytes = table_sizes(size, block_size)
            layout = Layout(Grid(size, *data), Grid(check_bytes, *checks), Grid(label_bytes, *labels), copies)
            if layout.is_valid:
                return cls(layout, mtime_ns, name_check, packed[grids_end:-_CRC_SIZE])
        raise FormatError(f"{name}: this sidecar is malformed: the sizes in its header are beyond the format's limits")

    def pack(self) -> bytes:
        header = self._before_hash() + self.digest
        return header + _crc(header)

    @property
    def marker(self) -> bytes:
        """What each record starts with. It differs among sidecars, so that the remains of another are passed over."""
        return _crc(self._before_hash())

    def has_name(self, path: str) -> bool:
        return _name_check(path) == self.name_check

    def has_time(self, status: os.stat_result) -> bool:
        """Whether the file's time is still the same. A copy on a file system with a coarser clock has it rounded."""
        tick = next(each for each in _TICKS if status.st_mtime_ns % each == 0)
        return abs(status.st_mtime_ns - self.mtime_ns) < tick

    def _before_hash(self) -> bytes:
        layout = self.layout
        fields = _FIELDS.pack(MAGIC, VERSION, layout.data.size, self.mtime_ns, self.name_check, layout.header_copies)
        grids = layout.data, layout.checks, layout.labels
        return fields + b"".join(_GRID.pack(grid.block_size, grid.groups, grid.shards) for grid in grids)
