"""What the repair of a parity group needs to know of a mode: where a failed frame's bytes lie, and how to check them.

Only modes that have a `RowFormat` take part. In any other, a failed frame is simply lost, and parity rebuilds it.
"""

from abc import ABC, abstractmethod
from array import array
from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache

from .. import kernels
from ..codes.parity_positions import parity_count, parity_indexes
from ..wire import (
    BIT_FRAME_SIZES,
    BYTE_CLASS_LIMITS,
    FIELDS_SIZE,
    HEADER_SIZES,
    SPARE_SIZE,
    TAG_BITS,
    TAG_SIZE,
    address_in,
    bits_at,
    check_in,
    fields_of,
    length_in,
)
from .mode import Mode, Run

UNKNOWN_SEED = -1


@dataclass(slots=True, eq=False)
class Row:
    """A failed frame. Positions count bits of the whole wire, as they would be if the frame had not slipped."""

    address: int
    length: int  # of the payload
    seed: int  # of the whitening, which is the frame's CRC
    start: int
    body: int  # where the body starts, or in bit mode the word
    end: int
    head: bytes = b""  # the tag and header as they were sent, if a code of their own vouches for them
    label: tuple[int, ...] = ()
    frames: int = 1  # as in a Run


class RowFormat(ABC):
    symbol_bits: int
    opening: int  # bytes from a frame's start that `read` needs

    @abstractmethod
    def read(self, wire: bytes, start: int, origin: int) -> Row | None:
        """What the frame at bit `start` says of itself. `wire` begins at bit `origin` of the whole wire."""

    @abstractmethod
    def guess(self, address: int, length: int, start: int, full_size: int | None) -> Row:
        """The frame that would lie at `start`. `full_size` is its bits, if it is as large as a full frame."""

    @abstractmethod
    def places(self, row: Row) -> bytes:
        """Where each bit of the body lies, as the column walk takes them. Empty if the body is in one piece."""

    @abstractmethod
    def body_at(self, row: Row, wire: bytes, at: int, size: int) -> bytes:
        """The first bytes of the whitened body, if the body or word starts at this bit of `wire`."""

    def confirm(self, row: Row, payload: bytes, mode: Mode) -> bytes | None:
        """The payload, perhaps with last errors removed, if the frame's checks hold."""
        return payload if check_in(fields_of(row.address, payload)) == row.seed else None


def _bytes_at(wire: bytes, at: int, size: int) -> bytes:
    """Bits outside the wire are zero."""
    before = min(max(-at, 0), 8 * size)
    return bits_at(wire, max(at, 0), 8 * size - before).to_bytes(size, "big")


class ByteRows(RowFormat):
    symbol_bits = 8
    opening = TAG_SIZE + max(HEADER_SIZES) + 2

    def read(self, wire: bytes, start: int, origin: int) -> Row | None:
        kernel = kernels.active
        for _, size_class in kernel.find_tags(wire, start, start + 1, 8):
            for head, body, size, label in kernel.read_byte_header(wire, start + TAG_BITS, 8 * len(wire), size_class):
                fields = kernel.whiten(head[TAG_SIZE : TAG_SIZE + FIELDS_SIZE], 0)
                body += origin
                address, length, seed = address_in(fields), length_in(fields), check_in(fields)
                return Row(address, length, seed, origin + start, body, body + 8 * size, head, label)
        return None

    def guess(self, address: int, length: int, start: int, full_size: int | None) -> Row:
        if full_size is None:
            body = start + 8 * (TAG_SIZE + HEADER_SIZES[bisect_left(BYTE_CLASS_LIMITS, length)])
            return Row(address, length, UNKNOWN_SEED, start, body, body + 8 * length)
        end = start + full_size
        return Row(address, length, UNKNOWN_SEED, start, end - 8 * (length + SPARE_SIZE), end)

    def places(self, row: Row) -> bytes:
        return b""

    def body_at(self, row: Row, wire: bytes, at: int, size: int) -> bytes:
        return _bytes_at(wire, at, size)

    def confirm(self, row: Row, payload: bytes, mode: Mode) -> bytes | None:
        if not row.head:
            return super().confirm(row, payload, mode)
        kernel, size = kernels.active, (row.end - row.body) // 8
        body = kernel.whiten(payload, row.seed).ljust(size, b"\0")
        if kernel.qary_label(body, 256) == row.label:
            return super().confirm(row, payload, mode)
        run = mode.read(row.head + body, 0, 8 * (len(row.head) + size))
        return run.data if isinstance(run, Run) and run.data != payload else None


_WORD_BITS = [8 * size - TAG_BITS for size in BIT_FRAME_SIZES]
_CAPACITIES = [(n - parity_count(n)) // 8 - FIELDS_SIZE for n in _WORD_BITS]


@lru_cache(maxsize=len(BIT_FRAME_SIZES))
def _body_places(n: int) -> bytes:
    parity = set(memoryview(parity_indexes(n)).cast("H"))
    return array("H", [at for at in range(n) if at not in parity][8 * FIELDS_SIZE :]).tobytes()


def _message(wire: bytes, at: int, n: int, bits_needed: int) -> bytes:
    """A word's fields and body. Only its first `bits_needed` are looked at, and the rest reads as zeros."""
    size = min(bits_needed + parity_count(n), n) // 8
    return kernels.active.binary_message(_bytes_at(wire, at, size).ljust(n // 8, b"\0"), n, parity_indexes(n))


class BitRows(RowFormat):
    """Nothing guards a failed frame's fields here, so any of them may be wrong."""

    symbol_bits = 1
    opening = 64

    def read(self, wire: bytes, start: int, origin: int) -> Row | None:
        for _, size_class in kernels.active.find_tags(wire, start, start + 1, 1):
            n = _WORD_BITS[size_class]
            fields = _message(wire, start + TAG_BITS, n, 8 * FIELDS_SIZE)
            if length_in(fields) <= _CAPACITIES[size_class]:
                body = origin + start + TAG_BITS
                return Row(address_in(fields), length_in(fields), check_in(fields), origin + start, body, body + n)
        return None

    def guess(self, address: int, length: int, start: int, full_size: int | None) -> Row:
        n = _WORD_BITS[min(bisect_left(_CAPACITIES, length), len(_WORD_BITS) - 1)]
        return Row(address, length, UNKNOWN_SEED, start, start + TAG_BITS, start + TAG_BITS + n)

    def places(self, row: Row) -> bytes:
        return _body_places(row.end - row.body)

    def body_at(self, row: Row, wire: bytes, at: int, size: int) -> bytes:
        return _message(wire, at, row.end - row.body, 8 * (FIELDS_SIZE + size))[FIELDS_SIZE : FIELDS_SIZE + size]


ROW_FORMATS: dict[str, RowFormat] = {"byte": ByteRows(), "bit": BitRows()}
