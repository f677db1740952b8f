"""A file's signature: for each block, an *entry* that holds its q-ary label and its CRC-32.

The label repairs a block that took up to two edits. Several words may fit a label, and worse damage can be repaired
into a wrong one, so a block is accepted only if the CRC-32 fits too. A label of only 0xFF bytes was lost: its block
cannot be repaired, and is known by its CRC-32 alone. kernels/blocks/entry_layout.py has the rest.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from typing import BinaryIO

from .. import kernels
from ..codes.qary import QaryCode
from ..errors import ConfigError
from ..kernels.blocks.entry_layout import CHECK_SIZE, has_label
from .container import BLOCK_SIZES, Container, Original, write_container

__all__ = ["CHECK_SIZE", "DEFAULT_BLOCK_SIZE", "Signature", "block_entries", "blocks_per_read", "entry_size"]

DEFAULT_BLOCK_SIZE = 2048
_READ_SIZE = 1 << 18  # small enough to stay in the processor's cache while it is worked on


def blocks_per_read(block_size: int) -> int:
    return _READ_SIZE // block_size


@cache
def entry_size(block_size: int) -> int:
    return (QaryCode(block_size).label_bits + 7) // 8 + CHECK_SIZE


def block_entries(data: bytes, block_size: int) -> bytes:
    """The entries of consecutive blocks, of which the last may be short."""
    return kernels.active.block_entries(data, block_size, entry_size(block_size))


class Signature:
    def __init__(self, original: Original, entries: bytes) -> None:
        self.original, self.entries = original, entries
        self.entry_size = entry_size(original.block_size)

    @classmethod
    def of(cls, file: BinaryIO, block_size: int, progress: Callable[[int], None]) -> "Signature":
        ConfigError.check_range("block_size", block_size, BLOCK_SIZES)
        entries, digest, size = [], hashlib.sha256(), 0
        while data := file.read(blocks_per_read(block_size) * block_size):
            entries.append(block_entries(data, block_size))
            digest.update(data)
            size += len(data)
            progress(len(data))
        return cls(Original(size, block_size, digest.digest()), b"".join(entries))

    @classmethod
    def load(cls, file: BinaryIO) -> "Signature":
        container = Container(file, "signature")
        original = container.original
        return cls(original, container.read(original.blocks * entry_size(original.block_size)))

    def save(self, file: BinaryIO) -> None:
        write_container(file, "signature", self.original, [self.entries])

    def entry(self, index: int) -> bytes:
        return self.entries[index * self.entry_size : (index + 1) * self.entry_size]

    def has_label(self, index: int) -> bool:
        return has_label(self.entry(index))

    def matches(self, index: int, block: bytes) -> bool:
        return len(block) == self.original.block_length(index) and bool(self.count_intact(block, 0, index, index + 1))

    def count_intact(self, data: bytes, at: int, first: int, stop: int) -> int:
        """How many of the blocks from `first` up to `stop`, which must be of one length, lie in a row from data[at]."""
        length = self.original.block_length(first)
        return kernels.active.count_intact(data, at, length, self.entries, self.entry_size, first, stop)
