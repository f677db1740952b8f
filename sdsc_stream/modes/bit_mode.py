"""Bit mode: a tag that names the frame's size, and one codeword of the binary code."""

from bisect import bisect_left

from .. import kernels
from ..codes.parity_positions import parity_count, parity_indexes
from ..codes.search_plan import search_plan
from ..errors import ConfigError
from ..wire import BIT_FRAME_SIZES, BIT_TAGS, FIELDS_SIZE, TAG_BITS, Batch, address_in, bits_at, bytes_at
from .correcting import CorrectingMode
from .mode import Run

BLOCK_SIZES = BIT_FRAME_SIZES[1:]  # the smallest frame serves flushes only
WORD_BITS = [8 * size - TAG_BITS for size in BIT_FRAME_SIZES]
_CLASS_OF_TAG = {tag: size_class for size_class, tag in enumerate(BIT_TAGS)}
CAPACITIES = [(n - parity_count(n)) // 8 - FIELDS_SIZE for n in WORD_BITS]


def message_at(wire: bytes, at: int, n: int, bits_needed: int) -> bytes:
    """A word's fields and body. Only its first `bits_needed` are looked at, and the rest reads as zeros."""
    size = min(bits_needed + parity_count(n), n) // 8
    return kernels.active.binary_message(bytes_at(wire, at, size).ljust(n // 8, b"\0"), n, parity_indexes(n))


class BitMode(CorrectingMode):
    name = "bit"
    tags = BIT_TAGS
    symbol_bits = 1
    # A transport that carries bytes holds back up to seven bits of a frame that has slipped.
    fill = b"\0"

    def capacity(self, block_size: int) -> int:
        if block_size not in BLOCK_SIZES:
            nearest = min(BLOCK_SIZES, key=lambda size: abs(size - block_size))
            raise ConfigError(
                f"block_size in bit mode must be one of {', '.join(map(str, BLOCK_SIZES))}, "
                f"not {block_size}; the nearest is {nearest}"
            )
        return CAPACITIES[BIT_FRAME_SIZES.index(block_size)]

    def pack_batches(self, batches: list[Batch]) -> bytes:
        planned = []
        for address, data, start, count, length, block_size in batches:
            size_class = bisect_left(CAPACITIES, length) if block_size is None else BIT_FRAME_SIZES.index(block_size)
            planned.append((address, data, start, count, length, size_class, search_plan(WORD_BITS[size_class])))
        return kernels.active.pack_bit_frames(planned)

    def looks_like_frame(self, wire: bytes, start: int, stop: int) -> bool:
        return bool(kernels.active.find_tags(wire, start, start + 1, 1))

    def claimed_address(self, opening: bytes) -> int | None:
        size_class = _CLASS_OF_TAG.get(bits_at(opening, 0, TAG_BITS))
        if size_class is None or len(opening) < BIT_FRAME_SIZES[0]:
            return None
        return address_in(message_at(opening, TAG_BITS, WORD_BITS[size_class], 8 * FIELDS_SIZE))

    def read_intact(self, wire: bytes, start: int, stop: int, only_one: bool = False) -> Run | None:
        size_class = _CLASS_OF_TAG.get(bits_at(wire, start, TAG_BITS)) if start >= 0 else None
        if size_class is None:
            return None
        n = WORD_BITS[size_class]
        intact = kernels.active.unpack_bit_frames(wire, start, stop, only_one, size_class, n, parity_indexes(n))
        return Run.of_kernel(*intact) if intact else None

    def repair(
        self, wire: bytes, start: int, stop: int, origin: int, longest: int, only_one: bool, size_class: int
    ) -> Run | int:
        n = WORD_BITS[size_class]
        result = kernels.active.repair_bit_frames(
            wire, start, stop, origin, longest, only_one, size_class, n, parity_indexes(n)
        )
        return result if isinstance(result, int) else Run.of_kernel(*result)


class InvertedBitMode(BitMode):
    """Bit mode as it comes from a demodulator that has locked 180 degrees out of phase. It is only read."""

    is_inverted = True
