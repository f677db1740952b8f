"""Byte mode: a tag, a header with a code of its own, and a body whose q-ary label is in the header."""

from bisect import bisect_left

from .. import kernels
from ..errors import ConfigError
from ..wire import BYTE_CLASS_LIMITS, BYTE_TAGS, HEADER_SIZES, TAG_BITS, TAG_SIZE, address_in
from .correcting import CorrectingMode
from .mode import Run

_BLOCK_SIZES = range(64, 65537)
_OVERHEADS = [TAG_SIZE + size for size in HEADER_SIZES]
_LARGEST_BLOCKS = [limit + overhead for limit, overhead in zip(BYTE_CLASS_LIMITS, _OVERHEADS, strict=True)]


class ByteMode(CorrectingMode):
    name = "byte"
    tags = BYTE_TAGS

    def capacity(self, block_size: int) -> int:
        ConfigError.check_range("block_size", block_size, _BLOCK_SIZES)
        return block_size - _OVERHEADS[bisect_left(_LARGEST_BLOCKS, block_size)]

    def pack(self, address: int, data: bytes, length: int, block_size: int | None) -> bytes:
        if block_size is None:
            size_class, padded = bisect_left(BYTE_CLASS_LIMITS, length), False
        else:
            size_class = bisect_left(_LARGEST_BLOCKS, block_size)
            padded = _OVERHEADS[size_class] + length < block_size
        return kernels.active.pack_byte_frames(address, data, length, size_class, padded)

    def looks_like_frame(self, wire: bytes, start: int, stop: int) -> bool:
        kernel = kernels.active
        tags = kernel.find_tags(wire, start, start + 1, 8)
        return any(kernel.read_byte_header(wire, start + TAG_BITS, stop, size_class) for _, size_class in tags)

    def claimed_address(self, opening: bytes) -> int | None:
        for _, size_class in kernels.active.find_tags(opening, 0, 1, 8):
            for head, *_ in kernels.active.read_byte_header(opening, TAG_BITS, 8 * len(opening), size_class):
                return address_in(kernels.active.whiten(head[TAG_SIZE:], 0))
        return None

    def read(self, wire: bytes, start: int, stop: int) -> Run | int | None:
        kernel = kernels.active
        if start >= 0 and (intact := kernel.unpack_byte_frames(wire, start, stop)):
            return Run(*intact)
        ends = []
        for _, size_class in kernel.find_tags(wire, start, start + 1, 8):
            ends.append(start + 8 * _OVERHEADS[size_class])
            for head, body_start, size, label in kernel.read_byte_header(wire, start + TAG_BITS, stop, size_class):
                ends.append(body_start + 8 * size)
                for end in self._likely_ends(wire, ends[-1], stop) if size else [body_start]:
                    body = kernel.qary_correct(wire[body_start // 8 : end // 8], size, 256, label) if size else b""
                    if body is None:
                        continue
                    sent = head + body
                    if intact := kernel.unpack_byte_frames(sent, 0, 8 * len(sent)):
                        return Run(intact[0], intact[1], 1, end, sent)
        return self._next_chance(ends, stop)
