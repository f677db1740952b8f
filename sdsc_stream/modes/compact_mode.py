"""Compact mode, for short messages and small packets: 17 bytes around the payload, and a shorter offset."""

from .. import kernels
from ..errors import ConfigError
from ..wire import COMPACT_OFFSET_BITS, COMPACT_OVERHEAD, COMPACT_TAGS, NO_FRAME, TAG_BITS, Batch
from .correcting import CorrectingMode
from .mode import Run

BLOCK_SIZES = range(32, COMPACT_OVERHEAD + len(COMPACT_TAGS))


class CompactMode(CorrectingMode):
    name = "compact"
    tags = COMPACT_TAGS
    default_block_size = BLOCK_SIZES[-1]
    offset_bits = COMPACT_OFFSET_BITS
    pads_to_block_size = False

    def capacity(self, block_size: int) -> int:
        ConfigError.check_range("block_size in compact mode", block_size, BLOCK_SIZES)
        return block_size - COMPACT_OVERHEAD

    def pack_batches(self, batches: list[Batch]) -> bytes:
        return kernels.active.pack_compact_frames(batches)

    def find(self, wire: bytes, start: int, stop: int) -> list[int]:
        return kernels.active.find_compact_tags(wire, start, stop)

    def read_intact(self, wire: bytes, start: int, stop: int, only_one: bool = False) -> Run | None:
        if start < 0 or start % 8:
            return None
        intact = kernels.active.unpack_compact_frames(wire, start, stop, only_one)
        return Run.of_kernel(*intact) if intact else None

    def repair_by_tag(self, wire: bytes, start: int, stop: int, origin: int, longest: int, only_one: bool) -> Run | int:
        if stop < start + TAG_BITS:
            return start + TAG_BITS
        return self.repair(wire, start, stop, origin, longest, only_one, 0)

    def repair(
        self, wire: bytes, start: int, stop: int, origin: int, longest: int, only_one: bool, size_class: int
    ) -> Run | int:
        """There are no size classes, and no frame is too long to try at once."""
        if start % 8:
            return NO_FRAME
        result = kernels.active.repair_compact_frames(wire, start, stop, origin, only_one)
        return result if isinstance(result, int) else Run.of_kernel(*result)
