"""Linear combinations of rows over GF(256). Twin: gf256.c.

codes/erasure.py makes parity and rebuilds lost data with this one operation. Multiplying a row by a factor is
a table look-up for each byte, and adding rows is XOR.
"""

import numpy as np

from .bits import as_array
from .gf256 import products


def gf_combine(factors: bytes, data: bytes, width: int) -> bytes:
    """Cut data in rows of `width` bytes, padded with zeros, and add them up, each times its factor."""
    starts = range(0, len(data), width)
    rows = b"".join(data[at : at + width].translate(products(factors[i])) for i, at in enumerate(starts))
    padded = as_array(rows.ljust(len(starts) * width, b"\0")).reshape(-1, width)
    return bytes(np.bitwise_xor.reduce(padded, axis=0))
