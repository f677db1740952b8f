"""What the repair of a parity group needs to know of a mode: where a failed frame's bytes lie, and how to check them.

Only modes that have a `RowFormat` take part. In any other, a failed frame is simply lost, and parity rebuilds it.
"""

from abc import ABC, abstractmethod
from array import array
from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache

from .. import kernels
from ..codes.binary import unpack_bits
from ..codes.parity_positions import parity_indexes
from ..wire import (
    BIT_FRAME_SIZES,
    BIT_TAGS,
    BYTE_CLASS_LIMITS,
    CHECKED_FIELDS,
    FIELDS_SIZE,
    HEADER_SIZES,
    SPARE_SIZE,
    TAG_BITS,
    TAG_SIZE,
    address_in,
    bits_at,
    bytes_at,
    check_in,
    fields_of,
    length_in,
)
from .bit_mode import CAPACITIES, WORD_BITS, message_at
from .byte_mode import likeliest_header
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
    head: bytes = b""  # the tag and header as they were sent, if the header's own code has confirmed them
    label: tuple[int, ...] = ()
    is_inverted: bool = False
    frames: int = 1  # as in a Run


class RowFormat(ABC):
    symbol_bits: int
    opening: int  # bytes from a frame's start that `read` needs

    @abstractmethod
    def read(self, wire: bytes, start: int, origin: int) -> Row | None:
        """Read the fields of the failed frame at bit `start`. `wire` begins at bit `origin` of the whole wire."""

    @abstractmethod
    def predict(self, address: int, length: int, start: int, full_size: int | None) -> Row:
        """The frame expected at `start`, whose fields are unreadable. `full_size` is its bits, if it is a full one."""

    @abstractmethod
    def body_at(self, row: Row, wire: bytes, at: int, size: int) -> bytes:
        """The first bytes of the whitened body, if the body or word starts at this bit of `wire`."""

    @abstractmethod
    def polish(self, row: Row, payload: bytes, mode: Mode, wire: bytes, at: int) -> bytes | None:
        """Let the frame's own code remove the last errors of a payload. Its body or word is at this bit of `wire`."""

    def is_right(self, row: Row, payload: bytes) -> bool:
        return check_in(fields_of(row.address, payload)) == row.seed

    def places(self, row: Row) -> bytes:
        """Where each bit of the body lies, as `correct_columns` takes them. Empty if the body is in one piece."""
        return b""

    def padding(self, row: Row) -> int:
        """How many whitened zeros follow the payload."""
        return 0

    def find_fields(self, row: Row, wire: bytes, at: int) -> tuple[int, int] | None:
        """For a predicted frame that should lie at this bit of `wire`: its likely seed, and its drift there."""
        return None


def _payload_of(frame: bytes, mode: Mode) -> bytes | None:
    run = mode.read(frame, 0, 8 * len(frame))
    return run.data if isinstance(run, Run) else None


class ByteRows(RowFormat):
    symbol_bits = 8
    opening = TAG_SIZE + max(HEADER_SIZES) + 2

    def read(self, wire: bytes, start: int, origin: int) -> Row | None:
        if not (header := likeliest_header(wire, start, 8 * len(wire))):
            return None
        head, body, size, label = header
        fields, body = kernels.active.whiten(head[TAG_SIZE:], 0), origin + body
        address, length, seed = address_in(fields), length_in(fields), check_in(fields)
        return Row(address, length, seed, origin + start, body, body + 8 * size, head, label)

    def predict(self, address: int, length: int, start: int, full_size: int | None) -> Row:
        if full_size is None:
            body = start + 8 * (TAG_SIZE + HEADER_SIZES[bisect_left(BYTE_CLASS_LIMITS, length)])
            return Row(address, length, UNKNOWN_SEED, start, body, body + 8 * length)
        end = start + full_size
        return Row(address, length, UNKNOWN_SEED, start, end - 8 * (length + SPARE_SIZE), end)

    def body_at(self, row: Row, wire: bytes, at: int, size: int) -> bytes:
        return bytes_at(wire, at, size)

    def polish(self, row: Row, payload: bytes, mode: Mode, wire: bytes, at: int) -> bytes | None:
        return _payload_of(row.head + self._body(row, payload), mode) if row.head else None

    def is_right(self, row: Row, payload: bytes) -> bool:
        has_label = (
            not row.label or not payload or kernels.active.qary_label(self._body(row, payload), 256) == row.label
        )
        return has_label and super().is_right(row, payload)

    def _body(self, row: Row, payload: bytes) -> bytes:
        return kernels.active.whiten(payload, row.seed).ljust((row.end - row.body) // 8, b"\0")


_FIELD_DRIFTS = (0, -1, 1, -2, 2, 8, 7, 9, -3, 3)  # a byte of fill may come before a frame
_FIELD_FLIPS = 2  # wrong bits that the known fields may have at the right drift


@lru_cache(maxsize=len(BIT_FRAME_SIZES))
def _message_places(n: int) -> list[int]:
    parity = set(memoryview(parity_indexes(n)).cast("H"))
    return [at for at in range(n) if at not in parity]


@lru_cache(maxsize=len(BIT_FRAME_SIZES))
def _body_places(n: int) -> bytes:
    return array("H", _message_places(n)[8 * FIELDS_SIZE :]).tobytes()


class BitRows(RowFormat):
    """In bit mode the fields have no code of their own, so in a failed frame any of them may be wrong."""

    symbol_bits = 1
    opening = 64

    def read(self, wire: bytes, start: int, origin: int) -> Row | None:
        for _, size_class in kernels.active.find_tags(wire, start, start + 1, 1):
            n = WORD_BITS[size_class]
            fields = message_at(wire, start + TAG_BITS, n, 8 * FIELDS_SIZE)
            if length_in(fields) <= CAPACITIES[size_class]:
                body = origin + start + TAG_BITS
                return Row(address_in(fields), length_in(fields), check_in(fields), origin + start, body, body + n)
        return None

    def predict(self, address: int, length: int, start: int, full_size: int | None) -> Row:
        n = WORD_BITS[min(bisect_left(CAPACITIES, length), len(WORD_BITS) - 1)]
        return Row(address, length, UNKNOWN_SEED, start, start + TAG_BITS, start + TAG_BITS + n)

    def places(self, row: Row) -> bytes:
        return _body_places(row.end - row.body)

    def body_at(self, row: Row, wire: bytes, at: int, size: int) -> bytes:
        return message_at(wire, at, row.end - row.body, 8 * (FIELDS_SIZE + size))[FIELDS_SIZE : FIELDS_SIZE + size]

    def polish(self, row: Row, payload: bytes, mode: Mode, wire: bytes, at: int) -> bytes | None:
        """The parity bits are taken from the wire as they lie, so this helps only a frame that has not slipped."""
        n = row.end - row.body
        fields = fields_of(row.address, payload)[:CHECKED_FIELDS] + row.seed.to_bytes(4, "big")
        body = kernels.active.whiten(payload + bytes(self.padding(row)), row.seed)
        word = unpack_bits(bytes_at(wire, at, n // 8))
        word[_message_places(n)] = unpack_bits(fields + body)
        return _payload_of(BIT_TAGS[WORD_BITS.index(n)].to_bytes(TAG_SIZE, "big") + word.tobytes(), mode)

    def padding(self, row: Row) -> int:
        return CAPACITIES[WORD_BITS.index(row.end - row.body)] - row.length

    def find_fields(self, row: Row, wire: bytes, at: int) -> tuple[int, int] | None:
        """The fields just before the seed are known. At the drift where they nearly fit, the seed is likely whole."""
        expected = (row.address << 16 | row.length) % (1 << 24)
        for drift in _FIELD_DRIFTS:
            fields = message_at(wire, at + drift, row.end - row.body, 8 * FIELDS_SIZE)
            if (bits_at(fields, 8 * CHECKED_FIELDS - 24, 24) ^ expected).bit_count() <= _FIELD_FLIPS:
                return check_in(fields), drift
        return None


ROW_FORMATS: dict[str, RowFormat] = {"byte": ByteRows(), "bit": BitRows()}
