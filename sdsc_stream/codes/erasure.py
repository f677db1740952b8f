"""A systematic Cauchy code over GF(256): each shard can stand in for one missing byte of every column.

The data is laid out in rows of `width` bytes. A hole no longer than a row meets each column at most
once, wherever it starts. So k shards fill any k such holes.

A *shard* is one row of parity: the sum of all rows, each times a factor that depends on the row and on the
shard's number. A *hole* is a range of bytes that is known to be missing.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise

from .. import kernels
from ..kernels.common.gf256 import divide, multiply

MAX_ROWS = 64
MAX_SHARDS = 8

# The Cauchy matrix. For each shard in turn, it has what each of MAX_ROWS rows is multiplied by.
FACTORS = bytes(divide(1, (255 - number) ^ row) for number in range(MAX_SHARDS) for row in range(MAX_ROWS))


def shard(data: bytes, width: int, number: int) -> bytes:
    return kernels.active.gf_combine(FACTORS[number * MAX_ROWS :], data, width)


@lru_cache(maxsize=64)
def column_code(rows: int, numbers: tuple[int, ...]) -> bytes:
    """A locator and a multiplier for each of so many data rows, and then for each shard with one of these numbers.

    With them, every column is a word of a generalised Reed-Solomon code, which can locate errors too.
    """
    shards = [255 - number for number in numbers]
    code = []
    for point in [*range(rows), *shards]:
        product = 1
        for other in shards:
            product = multiply(product, point ^ other or 1)
        code += [point ^ 128, divide(1, product)]  # the XOR keeps the locators from being zero
    return bytes(code)


@lru_cache(maxsize=1024)
def _inverse(numbers: tuple[int, ...], missing_rows: tuple[int, ...]) -> list[bytes]:
    """For each missing row, what to multiply each of these shards by.

    This is Gauss-Jordan without pivoting, which is safe because every minor of a Cauchy matrix is regular.
    """
    size = len(numbers)
    matrix = [[FACTORS[number * MAX_ROWS + row] for row in missing_rows] for number in numbers]
    rows = [[*row, *(int(i == j) for j in range(size))] for i, row in enumerate(matrix)]
    for i in range(size):
        pivot = [divide(x, rows[i][i]) for x in rows[i]]
        rows = [[x ^ multiply(row[i], y) for x, y in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    return [bytes(row[size:]) for row in rows]


def _bands(holes: Sequence[range], width: int) -> list[tuple[range, list[int]]]:
    """Split the columns in bands, and list the rows that each band is missing."""
    cuts = sorted({0, width, *(edge % width for hole in holes for edge in (hole.start, hole.stop))})
    bands = []
    for left, right in pairwise(cuts):  # no hole starts or ends inside a band, so its first column stands for all
        missing_rows: list[int] = []
        for hole in holes:
            first_in_column = (left - hole.start) % width
            missing_rows += [at // width for at in hole[first_in_column::width]]
        bands.append((range(left, right), missing_rows))
    return bands


def can_fill(holes: Sequence[range], width: int, shard_count: int) -> bool:
    """Whether no column is missing more bytes than there are shards."""
    if sum(map(len, holes)) > width * shard_count:
        return False
    if sum(-(-len(hole) // width) for hole in holes if hole) <= shard_count:  # even if they all meet in one column
        return True
    return all(len(rows) <= shard_count for _, rows in _bands(holes, width))


def fill(data: bytes, holes: Sequence[range], width: int, shards: Mapping[int, bytes]) -> bytes:
    """Restore the holes of data, which hold zeros. Needs `can_fill`."""
    combine = kernels.active.gf_combine
    # What is left of each shard once the known bytes are taken out. In GF(256), subtracting is adding.
    rests = [combine(b"\1\1", sent + shard(data, width, number), width) for number, sent in shards.items()]
    restored = bytearray(data)
    for band, rows in _bands(holes, width):
        inverse = _inverse(tuple(shards)[: len(rows)], tuple(rows))  # one equation for each missing row
        known = b"".join(rest[band.start : band.stop] for rest in rests[: len(rows)])
        for row, factors in zip(rows, inverse, strict=True):
            restored[row * width + band.start : row * width + band.stop] = combine(factors, known, len(band))
    return bytes(restored)
