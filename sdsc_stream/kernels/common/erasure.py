"""Linear combinations of rows over GF(256). Twin: gf256.c.

Parity is made, and lost data is rebuilt, with this one operation: see codes/erasure.py.
Multiplying a row by a factor is a table look-up for each byte, and adding rows is XOR.
"""

import numpy as np

from .bits import as_array
from .gf256 import products


def gf_combine(factors: bytes, data: bytes, width: int, count: int) -> bytes:
    """Cut data in rows of `width` bytes, padded with zeros, and add them up, each times its factor.

    `factors` is cut in `count` equal parts, and each gives one such sum. That is the product of two matrices.
    """
    rows = [data[at : at + width].ljust(width, b"\0") for at in range(0, len(data), width)]
    sums = np.zeros((count, width), np.uint8)
    for number, total in enumerate(sums):
        first = number * (len(factors) // count)
        multiples = b"".join(row.translate(products(factors[first + i])) for i, row in enumerate(rows))
        np.bitwise_xor.reduce(as_array(multiples).reshape(-1, width), axis=0, out=total)
    return sums.tobytes()
