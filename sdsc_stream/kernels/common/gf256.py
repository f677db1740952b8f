"""GF(256) with the polynomial 0x11D. Twin: gf256.h.

This is the field whose elements are bytes. Adding is XOR. Every byte but zero is a power of 2, so products and
quotients come from a table of those powers, `EXP`, and one of their exponents, `LOG`.
"""

from functools import cache

_POLYNOMIAL = 0x11D
_PERIOD = 255  # 2 to this power is 1 again


def _doubled(x: int) -> int:
    return (x << 1) ^ _POLYNOMIAL if x & 0x80 else x << 1


EXP = [1]  # two periods, so that a sum of two logarithms needs no reduction
while len(EXP) < 2 * _PERIOD:
    EXP.append(_doubled(EXP[-1]))
LOG = [0] * 256  # zero has no logarithm, so its entry means nothing
for _exponent in range(_PERIOD):
    LOG[EXP[_exponent]] = _exponent


def multiply(a: int, b: int) -> int:
    return EXP[LOG[a] + LOG[b]] if a and b else 0


def divide(a: int, b: int) -> int:
    return EXP[LOG[a] + _PERIOD - LOG[b]] if a else 0


@cache
def products(factor: int) -> bytes:
    """The factor times each byte, as a table for `bytes.translate`."""
    return bytes(multiply(factor, x) for x in range(256))


def multiply_each(packed: int, factor: int) -> int:
    """Each of the eight bytes of a number times the factor."""
    return int.from_bytes(packed.to_bytes(8, "little").translate(products(factor)), "little")
