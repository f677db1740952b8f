"""A file's signature: for each block, its q-ary label as one number, and its CRC-32.

The label is what repairs a block that took an indel and a substitution (see codes/qary.py). Worse damage can
be repaired into a wrong block with the same label, so a block is accepted only if the CRC-32 fits too.
"""

import hashlib
import zlib
from collections.abc import Callable
from typing import BinaryIO

from .. import kernels
from ..codes import QaryCode
from ..errors import ConfigError
from ..kernels.common.sums import label_moduli
from .container import BLOCK_SIZES, Container, Original, write_container

DEFAULT_BLOCK_SIZE = 2048
_CHECK_SIZE = 4


def _label_size(block_size: int) -> int:
    return (QaryCode(block_size).label_bits + 7) // 8


def _entry(block: bytes, label_size: int) -> bytes:
    """The label's sums are the digits of one number, each in the base of its own modulus."""
    number = 0
    for total, modulus in zip(kernels.active.qary_label(block, 256), label_moduli(len(block), 256), strict=True):
        number = number * modulus + total
    return number.to_bytes(label_size, "big") + zlib.crc32(block).to_bytes(_CHECK_SIZE, "big")


class Signature:
    def __init__(self, original: Original, entries: bytes) -> None:
        self.original, self.entries = original, entries
        self._label_size = _label_size(original.block_size)
        self.entry_size = self._label_size + _CHECK_SIZE

    @classmethod
    def of(cls, file: BinaryIO, block_size: int, progress: Callable[[int], None]) -> "Signature":
        ConfigError.check_range("block_size", block_size, BLOCK_SIZES)
        entries, digest, size, label_size = bytearray(), hashlib.sha256(), 0, _label_size(block_size)
        while block := file.read(block_size):
            entries += _entry(block, label_size)
            digest.update(block)
            size += len(block)
            progress(len(block))
        return cls(Original(size, block_size, digest.digest()), bytes(entries))

    @classmethod
    def load(cls, file: BinaryIO) -> "Signature":
        container = Container(file, "signature")
        original = container.original
        return cls(original, container.read(original.blocks * (_label_size(original.block_size) + _CHECK_SIZE)))

    def save(self, file: BinaryIO) -> None:
        write_container(file, "signature", self.original, [self.entries])

    def entry(self, index: int) -> bytes:
        return self.entries[index * self.entry_size : (index + 1) * self.entry_size]

    def label(self, index: int) -> tuple[int, ...]:
        number, sums = int.from_bytes(self.entry(index)[:-_CHECK_SIZE], "big"), []
        for modulus in reversed(label_moduli(self.original.block_length(index), 256)):
            number, total = divmod(number, modulus)
            sums.append(total)
        return tuple(reversed(sums))

    def matches(self, index: int, block: bytes) -> bool:
        entry = self.entry(index)
        return (
            len(block) == self.original.block_length(index)
            and entry.endswith(zlib.crc32(block).to_bytes(_CHECK_SIZE, "big"))  # the cheap half first
            and entry == _entry(block, self._label_size)
        )

    def restore(self, index: int, received: bytes) -> bytes | None:
        """The block, if `received` is within an indel and a substitution of it."""
        if self.matches(index, received):
            return received
        length = self.original.block_length(index)
        if abs(len(received) - length) > 1:
            return None
        block = kernels.active.qary_correct(received, length, 256, self.label(index))
        return block if block is not None and self.matches(index, block) else None
