"""What a sidecar holds, and how `plan` spends a budget of bytes on it.

The signature is kept as two tables, one of CRCs and one of labels. A table is cut into *pages*, and has shards of its
own, just as the file's blocks have. Without the CRCs no block can be found, so that small table outlasts the loss of
two thirds of the sidecar. A block whose label is lost can still be found, so the large table gets less.

All of it is stored in *records*, each with its own CRC, so that damage to the sidecar costs only the records it hits.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum

from ...codes.erasure import MAX_ROWS_AND_SHARDS
from ...errors import ConfigError
from ..signature import CHECK_SIZE, entry_size
from .grid import Grid, divide_up

DEFAULT_OVERHEAD = 0.08
FREE_BYTES = 512  # a sidecar may always take so much, since a share of a tiny file would not hold its header
MAX_FILE_SIZE = 1 << 40

HEADER_SIZE, RECORD_OVERHEAD = 95, 13
HEADER_SPACING = 32 << 10  # a copy of the header comes about this often

_BLOCK_SIZES = [1 << bits for bits in range(6, 17)]
_SECTOR_SIZE = 4096  # with larger blocks, each bad sector would take good ones with it
_MAX_BLOCKS = 1 << 20  # since each takes memory. Only files that already have the largest blocks get more.
_MAX_SIGNATURE_SHARE = 1 / 6  # of the budget. Blocks grow until the signature takes no more, and a hole is borne.
_CHECK_REDUNDANCY, _LABEL_REDUNDANCY = 2.0, 0.25  # shards for each page
_MIN_PAGE_SIZE, _MAX_PAGE_SIZE, _MIN_PAGES = 64, 1024, 16


class Kind(IntEnum):
    """Of a record. The shards of a table follow its pages."""

    HEADER = 0
    CHECK_PAGE = 1
    CHECK_SHARD = 2
    LABEL_PAGE = 3
    LABEL_SHARD = 4
    DATA_SHARD = 5


@dataclass(frozen=True)
class Series:
    """The records of one kind."""

    count: int
    payload_size: int

    @property
    def size(self) -> int:
        return self.count * (self.payload_size + RECORD_OVERHEAD)


@dataclass(frozen=True)
class Layout:
    data: Grid
    checks: Grid
    labels: Grid
    header_copies: int

    @property
    def series(self) -> dict[Kind, Series]:
        def shards(grid: Grid) -> Series:
            return Series(grid.shards * grid.groups, grid.block_size)

        return {
            Kind.HEADER: Series(self.header_copies, HEADER_SIZE),
            Kind.CHECK_PAGE: Series(self.checks.blocks, self.checks.block_size),
            Kind.CHECK_SHARD: shards(self.checks),
            Kind.LABEL_PAGE: Series(self.labels.blocks, self.labels.block_size),
            Kind.LABEL_SHARD: shards(self.labels),
            Kind.DATA_SHARD: shards(self.data),
        }

    @property
    def size(self) -> int:
        """Of the whole sidecar."""
        return HEADER_SIZE + sum(each.size for each in self.series.values())

    @property
    def is_valid(self) -> bool:
        """A reader takes no other layout. These limits bound its memory and its work by the size of the file."""
        tables = self.checks, self.labels
        return (
            all(grid.is_valid for grid in (self.data, *tables))
            and all(min(grid.size, _MIN_PAGE_SIZE) <= grid.block_size <= _MAX_PAGE_SIZE for grid in tables)
            and all(grid.shards <= 2 * grid.rows for grid in tables)
            and self.header_copies <= 1 + self.data.size // HEADER_SPACING
            and self.size <= max(self.data.size, FREE_BYTES)
        )


def allowed_block_sizes(size: int) -> list[int]:
    if size > MAX_FILE_SIZE:
        return []
    return [each for each in _BLOCK_SIZES if size <= each * _MAX_BLOCKS or each == _BLOCK_SIZES[-1]]


def table_sizes(size: int, block_size: int) -> tuple[int, int]:
    """The bytes of all CRCs, and of all labels."""
    blocks = divide_up(size, block_size)
    return blocks * CHECK_SIZE, blocks * (entry_size(block_size) - CHECK_SIZE)


def plan(size: int, overhead: float) -> Layout:
    """The layout for a file of this size whose sidecar may take `overhead` times as much."""
    if not 0 < overhead <= 1:
        raise ConfigError(f"the overhead must be above 0 and at most 100%, not {overhead * 100:g}%")
    block_sizes = allowed_block_sizes(size)
    if not block_sizes:
        raise ConfigError(f"a sidecar protects at most {MAX_FILE_SIZE >> 40} TiB; split the file")
    budget = max(int(size * overhead), FREE_BYTES)
    layouts = []
    for block_size in block_sizes:  # the small ones are for small files
        smallest = _without_parity(size, block_size, budget)
        if smallest.size <= budget:
            layouts.append(replace(smallest, data=_with_parity(smallest.data, budget - smallest.size)))
        is_signature_cheap = entry_size(block_size) / block_size <= overhead * _MAX_SIGNATURE_SHARE
        if block_size >= _SECTOR_SIZE and is_signature_cheap and any(each.data.longest_hole for each in layouts):
            break
    if not layouts:
        least = math.ceil(1e4 * smallest.size / size) / 100
        raise ConfigError(f"an overhead of {overhead * 100:g}% is too little for this file, which needs {least:g}%")
    return max(layouts, key=lambda each: _strength(each.data))


def _strength(grid: Grid) -> tuple[int, int]:
    """The longest hole is a fair measure for scattered damage too: both want much parity, in few and large groups."""
    return grid.longest_hole, grid.shards * grid.groups


def _without_parity(size: int, block_size: int, budget: int) -> Layout:
    check_bytes, label_bytes = table_sizes(size, block_size)
    groups = max(divide_up(size, block_size * MAX_ROWS_AND_SHARDS), 1)
    checks, labels = _table(check_bytes, _CHECK_REDUNDANCY), _table(label_bytes, _LABEL_REDUNDANCY)
    return Layout(Grid(size, block_size, groups, 0), checks, labels, 1 + budget // HEADER_SPACING)


def _table(size: int, redundancy: float) -> Grid:
    page_size = min(max(size // _MIN_PAGES, _MIN_PAGE_SIZE), _MAX_PAGE_SIZE, max(size, 1))
    pages = divide_up(size, page_size)
    groups = max(divide_up(pages, int(MAX_ROWS_AND_SHARDS / (1 + redundancy))), 1)
    return Grid(size, page_size, groups, math.ceil(divide_up(pages, groups) * redundancy))


def _with_parity(grid: Grid, budget: int) -> Grid:
    count = min(budget // (grid.block_size + RECORD_OVERHEAD), grid.blocks)
    candidates = (
        Grid(grid.size, grid.block_size, count // shards, shards)
        for shards in range(1, min(count + 1, MAX_ROWS_AND_SHARDS))
    )
    return max((each for each in candidates if each.is_valid), key=_strength, default=grid)
