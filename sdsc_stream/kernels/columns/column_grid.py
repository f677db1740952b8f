"""A parity group as the beam search sees it: the syndromes of its known rows, and the wire of its failed ones.

Twin: column_grid.h.
"""

from typing import NamedTuple

import numpy as np

from ..common.bits import Array, as_array
from ..common.erasure import gf_combine
from ..common.gf256 import multiply
from ..common.whitening import whiten
from ..reed_solomon.decoding import contributions

# Columns are read a block at a time, and kept, since numpy is slow at single bytes.
_BLOCK = 64
_MAX_READINGS = 8192


class Segment(NamedTuple):
    """The part of a failed frame that lies in one row of its group."""

    row: int
    column: int  # its first
    count: int  # type: ignore[assignment]  # of columns
    start: int  # the bit of the wire at which the frame's body or word starts, if it has not drifted
    skip: int  # the bytes of the body before this segment
    seed: int  # of the whitening, or -1 if the segment cannot be read at all
    end_drift: int  # in symbols, at the frame's end, as far as the next frame shows it
    hole_end: int  # the columns before this one are known to be missing from the wire
    places: bytes  # in bit mode, where in the word each bit of the body lies, as native 16-bit numbers


class Grid:
    def __init__(self, wire: bytes, known: bytes, code: bytes, checks: int, width: int, segments: list[Segment]):
        self.wire, self.checks, self.width, self.segments = wire, checks, width, segments
        self.locators = [code[2 * segment.row] for segment in segments]
        self.multipliers = [code[2 * segment.row + 1] for segment in segments]
        self.tables = [contributions(x, v, checks) for x, v in zip(self.locators, self.multipliers, strict=True)]
        self.known = self._syndromes(known, code)
        self._padded = np.concatenate([as_array(wire), np.zeros(1, np.uint8)])
        self._whitening = [
            as_array(whiten(bytes(each.skip + each.count), max(each.seed, 0)))[each.skip :] for each in segments
        ]
        self._readings: dict[tuple[int, int, int], list[int]] = {}
        self._edges = {edge for each in segments for edge in (0, each.column, each.column + each.count)}
        self._rows_at: list[tuple[dict[int, int], dict[int, int]]] = []
        for column in range(width):
            self._rows_at.append(self._rows(column) if column in self._edges else self._rows_at[-1])

    def rows_at(self, column: int) -> tuple[dict[int, int], dict[int, int]]:
        """The segments that can be read in this column, and those that cannot, by their locators."""
        return self._rows_at[column]

    def is_one_band(self, columns: range) -> bool:
        """Whether these columns exist, and no segment starts or ends among them."""
        return columns.stop <= self.width and self._edges.isdisjoint(columns[1:])

    def symbol_bits(self, index: int) -> int:
        return 1 if self.segments[index].places else 8

    def value(self, index: int, column: int, drift: int) -> int:
        """What a segment holds in a column, if it has drifted by so many symbols."""
        block, at = divmod(column - self.segments[index].column, _BLOCK)
        if (index, block, drift) not in self._readings:
            if len(self._readings) >= _MAX_READINGS:
                self._readings.clear()
            offsets = np.arange(block * _BLOCK, min((block + 1) * _BLOCK, self.segments[index].count))
            self._readings[index, block, drift] = self.values(index, offsets, np.array(drift)).tolist()
        return self._readings[index, block, drift][at]

    def values(self, index: int, offsets: Array, drifts: Array) -> Array:
        """As `value`, for arrays of drifts and of offsets in the segment. Beyond the wire there are zeros."""
        segment = self.segments[index]
        if segment.places:
            places = np.frombuffer(segment.places, np.uint16).reshape(-1, 8)[segment.skip + offsets]
            at = segment.start + places.astype(np.int64) + drifts[..., None]
            received = np.packbits(self._bytes_at(at >> 3) >> (7 - (at & 7)) & 1, axis=-1)[..., 0]
        else:
            received = self._bytes_at(segment.start // 8 + segment.skip + offsets + drifts)
        plain: Array = received ^ self._whitening[index][offsets]
        return plain

    def syndromes(self, column: int, drifts: tuple[int, ...]) -> int:
        packed = self.known[column]
        for index in self._rows_at[column][0].values():
            packed ^= self.tables[index][self.value(index, column, drifts[index])]
        return packed

    def _bytes_at(self, at: Array) -> Array:
        received: Array = self._padded[np.where((at >= 0) & (at < len(self.wire)), at, -1)]
        return received

    def _rows(self, column: int) -> tuple[dict[int, int], dict[int, int]]:
        readable, unreadable = {}, {}
        for index, segment in enumerate(self.segments):
            if segment.column <= column < segment.column + segment.count:
                if segment.seed < 0:
                    unreadable[self.locators[index]] = index
                else:
                    readable[self.locators[index]] = index
        return readable, unreadable

    def _syndromes(self, known: bytes, code: bytes) -> list[int]:
        packed, factors = np.zeros((self.width, 8), np.uint8), code[1::2]
        for j in range(self.checks):
            packed[:, j] = as_array(gf_combine(factors, known, self.width, 1))
            factors = bytes(multiply(factor, locator) for factor, locator in zip(factors, code[::2], strict=True))
        syndromes: list[int] = packed.view("<u8")[:, 0].tolist()
        return syndromes
