"""A systematic Cauchy code over GF(256): each shard can stand in for one missing byte of every column.

The data is laid out in rows of `width` bytes. A hole no longer than a row meets each column at most
once, wherever it starts. So k shards fill any k such holes.

A *shard* is one row of parity: the sum of all rows, each times a factor that depends on the row and on the
shard's number. A *hole* is a range of bytes that is known to be missing.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise

from .. import kernels
from ..kernels.common.gf256 import EXP, LOG, divide, multiply

MAX_ROWS_AND_SHARDS = 256  # each needs an element of the field to itself
MAX_ROWS, MAX_SHARDS = 64, 8  # in a group of frames


def factors(numbers: Iterable[int], rows: Sequence[int]) -> bytes:
    """A part of the Cauchy matrix. For each of these shards in turn, what each of these rows is multiplied by."""
    return bytes(divide(1, (255 - number) ^ row) for number in numbers for row in rows)


FACTORS = factors(range(MAX_SHARDS), range(MAX_ROWS))


def shard(data: bytes, width: int, number: int) -> bytes:
    return kernels.active.gf_combine(FACTORS[number * MAX_ROWS :], data, width, 1)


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
def _inverse(numbers: tuple[int, ...], missing_rows: tuple[int, ...]) -> bytes:
    """For each missing row, what to multiply each of these shards by.

    The inverse of a Cauchy matrix, 1 / (x + y), is its transpose with a weight for each x and each y.
    """
    xs, ys = [255 - number for number in numbers], missing_rows

    def log_weight(point: int, own: Sequence[int], others: Sequence[int]) -> int:
        return sum(LOG[point ^ each] for each in others) - sum(LOG[point ^ each] for each in own if each != point)

    x_weights = {x: log_weight(x, xs, ys) for x in xs}
    y_weights = {y: log_weight(y, ys, xs) for y in ys}
    return bytes(EXP[(x_weights[x] + y_weights[y] - LOG[x ^ y]) % 255] for y in ys for x in xs)


def solve(rests: Mapping[int, bytes], missing_rows: Sequence[int]) -> list[bytes]:
    """The missing rows, from as many shards by their numbers, out of which all other rows have been taken."""
    if not missing_rows:
        return []
    known, count = b"".join(rests.values()), len(missing_rows)
    width = len(known) // count
    rows = kernels.active.gf_combine(_inverse(tuple(rests), tuple(missing_rows)), known, width, count)
    return [rows[at : at + width] for at in range(0, len(rows), width)]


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
    rests = [(number, combine(b"\1\1", sent + shard(data, width, number), width, 1)) for number, sent in shards.items()]
    restored = bytearray(data)
    for band, rows in _bands(holes, width):
        equations = {number: rest[band.start : band.stop] for number, rest in rests[: len(rows)]}
        for row, piece in zip(rows, solve(equations, rows), strict=True):
            restored[row * width + band.start : row * width + band.stop] = piece
    return bytes(restored)
