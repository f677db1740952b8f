"""GF(256) with the polynomial 0x11D. Twin: c/gf256.h."""

from itertools import accumulate

EXP = bytes(accumulate(range(509), lambda x, _: x << 1 ^ (0x11D if x & 128 else 0), initial=1))
LOG = bytes([0, *map(EXP.index, range(1, 256))])


def multiply(a: int, b: int) -> int:
    return EXP[LOG[a] + LOG[b]] if a and b else 0


def divide(a: int, b: int) -> int:
    return EXP[LOG[a] + 255 - LOG[b]] if a else 0
