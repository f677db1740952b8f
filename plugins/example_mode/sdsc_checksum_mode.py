"""Frames with a checksum and no repair: a baseline, and the smallest example of a mode.

Resynchronisation, loss reports and parity frames come from sdsc_stream, as for any mode.
"""

from sdsc_stream import ConfigError
from sdsc_stream.modes import FIELDS_SIZE, Mode, Run, seal, sealed_length, unseal

TAG = b"\x9d\xc4\xaa\xe7"


class ChecksumMode(Mode):
    name = "checksum"
    tags = (int.from_bytes(TAG, "big"),)

    def capacity(self, block_size: int) -> int:
        if not 32 <= block_size <= 65536:
            raise ConfigError(f"block_size in checksum mode must be from 32 to 65536, not {block_size}")
        return block_size - len(TAG) - FIELDS_SIZE

    def pack_frame(self, address: int, payload: bytes, block_size: int | None) -> bytes:
        return TAG + seal(address, payload)

    def read(self, wire: bytes, start: int, stop: int) -> Run | int | None:
        if not wire.startswith(TAG, start // 8):
            return None
        first = start // 8 + len(TAG)
        end = first + FIELDS_SIZE
        if 8 * end <= stop:
            end = first + sealed_length(wire[first:end])
        if 8 * end > stop:
            return 8 * end
        opened = unseal(wire[first:end])
        return Run(*opened, frames=1, end=8 * end) if opened else None
