"""Byte mode: a tag, a header with a code of its own, and a body whose q-ary label is in the header."""

from bisect import bisect_left

from .. import kernels
from ..errors import ConfigError
from ..wire import BYTE_OVERHEADS, BYTE_TAGS, LARGEST_BYTE_BLOCKS, TAG_BITS, TAG_SIZE, Batch, address_in
from .correcting import CorrectingMode
from .mode import Run

_BLOCK_SIZES = range(64, 65537)


def likeliest_header(wire: bytes, start: int, stop: int) -> tuple[bytes, int, int, tuple[int, ...]] | None:
    """The first result of the kernel `read_byte_header` for the frame at `start`, whose tag may be damaged too."""
    for _, size_class in kernels.active.find_tags(wire, start, start + 1, 8):
        if readings := kernels.active.read_byte_header(wire, start + TAG_BITS, stop, size_class):
            return readings[0]
    return None


class ByteMode(CorrectingMode):
    name = "byte"
    tags = BYTE_TAGS

    def capacity(self, block_size: int) -> int:
        ConfigError.check_range("block_size", block_size, _BLOCK_SIZES)
        return block_size - BYTE_OVERHEADS[bisect_left(LARGEST_BYTE_BLOCKS, block_size)]

    def pack_batches(self, batches: list[Batch]) -> bytes:
        return kernels.active.pack_byte_frames(batches)

    def looks_like_frame(self, wire: bytes, start: int, stop: int) -> bool:
        return likeliest_header(wire, start, stop) is not None

    def claimed_address(self, opening: bytes) -> int | None:
        header = likeliest_header(opening, 0, 8 * len(opening))
        return address_in(kernels.active.whiten(header[0][TAG_SIZE:], 0)) if header else None

    def read_intact(self, wire: bytes, start: int, stop: int, only_one: bool = False) -> Run | None:
        if start < 0 or start % 8:
            return None
        intact = kernels.active.unpack_byte_frames(wire, start, stop, only_one)
        return Run.of_kernel(*intact) if intact else None

    def repair(
        self, wire: bytes, start: int, stop: int, origin: int, longest: int, only_one: bool, size_class: int
    ) -> Run | int:
        result = kernels.active.repair_byte_frames(wire, start, stop, origin, longest, only_one, size_class)
        return result if isinstance(result, int) else Run.of_kernel(*result)
