"""The weights and moduli of both codes' sums. Twins: bits.h, ../binary/binary.h and ../qary/qary.c.

The binary code's sums are kept as *moments*: moment j adds up C(i, j) over the positions i of the ones.
Moments shift cheaply, and stay whole numbers. These functions work on numpy arrays as on integers.
"""

from collections.abc import Sequence
from typing import Any

MAX_SYMBOLS = 65536  # the longest word whose sums fit 64 bits

Number = Any  # an int, or an array of them


def centred(x: Number, modulus: int) -> Number:
    """The number nearest to zero that equals x by this modulus."""
    return (x + modulus // 2) % modulus - modulus // 2


def moments_at(i: Number) -> list[Number]:
    """What a one at position i adds to each moment. `i * 0 + 1` is a 1 in the shape of i."""
    return [i * 0 + 1, i, i * (i - 1) // 2, i * (i - 1) * (i - 2) // 6]


def shifted(moments: Sequence[Number], by: Number) -> list[Number]:
    """The moments after every position grows by `by`: Vandermonde's identity."""
    factors = moments_at(by)
    return [sum(factors[j - k] * moments[k] for k in range(j + 1)) for j in range(4)]


def code_sums(moments: Sequence[Number]) -> list[Number]:
    """The sums d, a, b and c, not yet reduced."""
    m0, m1, m2, m3 = moments
    return [m0, m1, m2 + m1, 2 * m3 + 3 * m2 + m1]


def binary_moduli(n: int) -> tuple[int, ...]:
    return 5, 3 * n + 1, 3 * n**2 + 1, 3 * n**3 + 1


def syndrome(moments: Sequence[Number], n: int) -> list[Number]:
    """The four sums, each by its modulus. They are all zero for a codeword."""
    return [total % modulus for total, modulus in zip(code_sums(moments), binary_moduli(n), strict=True)]


def label_moduli(n: int, q: int) -> tuple[int, ...]:
    """Of the three sums of the symbols, and then of the four of the signature."""
    return 2 * q + 1, 2 * n * q + 1, 2 * n * n * q + 1, *binary_moduli(n)
