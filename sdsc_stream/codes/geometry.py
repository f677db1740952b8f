"""Linear algebra in four dimensions, for the search plan.

It avoids numpy, which takes longer to import than a plan takes to build, and it sums with `fsum`,
so that every platform rounds alike and encodes a message to the same codeword.
"""

from collections.abc import Sequence
from math import fsum, sqrt
from operator import mul

Vector = Sequence[float]
Matrix = Sequence[Vector]

_LOVASZ_FACTOR = 0.99  # two vectors swap only if the earlier one's squared length falls below this share


def dot(a: Vector, b: Vector) -> float:
    return fsum(map(mul, a, b))


def transform(vector: Vector, matrix: Matrix) -> list[float]:
    return [dot(vector, column) for column in zip(*matrix, strict=True)]


def whitener(covariance: Matrix) -> list[list[float]]:
    """The matrix that maps row vectors with this covariance to ones with unit covariance."""
    columns: list[list[float]] = []  # Gram-Schmidt, with the covariance as the inner product
    for j in range(4):
        column = [float(i == j) for i in range(4)]
        for earlier in columns:
            overlap = dot(transform(column, covariance), earlier)
            column = [x - overlap * y for x, y in zip(column, earlier, strict=True)]
        length = sqrt(dot(transform(column, covariance), column))
        columns.append([x / length for x in column])
    return [list(row) for row in zip(*columns, strict=True)]


def _orthogonal(rows: Matrix) -> list[Vector]:
    """Gram-Schmidt: each row, less its parts along the rows before it."""
    result: list[Vector] = []
    for row in rows:
        for earlier in result:
            share = dot(row, earlier) / dot(earlier, earlier)
            row = [x - share * y for x, y in zip(row, earlier, strict=True)]
        result.append(row)
    return result


def dual_basis(rows: Matrix) -> list[list[float]]:
    """Vectors whose products with x are the coordinates of x in the basis `rows`."""
    normals = [_orthogonal([*rows[:i], *rows[i + 1 :], rows[i]])[-1] for i in range(len(rows))]
    return [[x / dot(normal, normal) for x in normal] for normal in normals]


def reduced_basis(basis: Sequence[Sequence[int]], metric: Matrix) -> list[list[int]]:
    """A basis of the same lattice whose vectors are short in the metric (Lenstra, Lenstra and Lovász)."""
    rows, k = [list(row) for row in basis], 1
    while k < len(rows):
        axes = _orthogonal([transform(row, metric) for row in rows[: k + 1]])
        for j in reversed(range(k)):
            times = round(dot(transform(rows[k], metric), axes[j]) / dot(axes[j], axes[j]))
            rows[k] = [x - times * y for x, y in zip(rows[k], rows[j], strict=True)]
        previous = dot(axes[k - 1], axes[k - 1])
        along = dot(transform(rows[k], metric), axes[k - 1])
        if dot(axes[k], axes[k]) + along * along / previous >= _LOVASZ_FACTOR * previous:
            k += 1
        else:
            rows[k - 1], rows[k] = rows[k], rows[k - 1]
            k = max(k - 1, 1)
    return rows
