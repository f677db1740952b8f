"""GF(256) with the polynomial 0x11D. Twin: c/gf256.h."""

EXP = [1]  # two periods, so that a sum of two logarithms needs no reduction
while len(EXP) < 510:
    EXP.append(EXP[-1] << 1 ^ (0x11D if EXP[-1] & 128 else 0))
LOG = [0, *sorted(range(255), key=EXP.__getitem__)]


def multiply(a: int, b: int) -> int:
    return EXP[LOG[a] + LOG[b]] if a and b else 0


def divide(a: int, b: int) -> int:
    return EXP[LOG[a] + 255 - LOG[b]] if a else 0
