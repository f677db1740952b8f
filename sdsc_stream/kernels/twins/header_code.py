"""The masked Reed-Solomon code that guards a byte-mode header. Twin: c/header_code.c."""

from functools import reduce
from itertools import pairwise

from ...wire import HEADER_CHECKS, HEADER_SIZES
from ..gf256 import EXP, LOG, divide, multiply
from .whitening import whiten

_MASK = whiten(bytes(max(HEADER_SIZES)), 0)
_GENERATOR = reduce(  # the highest power first
    lambda g, root: [a ^ multiply(b, root) for a, b in zip([*g, 0], [0, *g], strict=True)], EXP[:HEADER_CHECKS], [1]
)
_REMAINDERS = [int.from_bytes(bytes(multiply(byte, g) for g in _GENERATOR[1:]), "big") for byte in range(256)]


def masked(header: bytes) -> bytes:
    """A second call undoes the first."""
    size = len(header)
    return (int.from_bytes(header, "big") ^ int.from_bytes(_MASK[:size], "big")).to_bytes(size, "big")


def with_checks(message: bytes) -> bytes:
    state = 0
    for byte in message:
        state = state << 8 & 0xFFFFFFFFFFFF ^ _REMAINDERS[state >> 40 ^ byte]
    return message + state.to_bytes(HEADER_CHECKS, "big")


def is_intact(header: bytes) -> bool:
    return with_checks(header[:-HEADER_CHECKS]) == header


class _Trial:
    def __init__(self, size: int) -> None:
        self.size, self.header, self.syndromes = size, bytearray(size), [0] * HEADER_CHECKS

    def set_byte(self, i: int, value: int) -> None:
        if change := self.header[i] ^ value:
            self.header[i], log, power = value, LOG[change], self.size - 1 - i
            self.syndromes = [s ^ EXP[log + j * power] for j, s in enumerate(self.syndromes)]

    def nearest(self, erased: int | None) -> bytes | None:
        """The codeword within one error, if there is one, given that the byte `erased` is unknown."""
        syndromes, gap = self.syndromes, 0
        if erased is not None:  # Forney's syndromes are blind to the erasure
            gap = EXP[self.size - 1 - erased]
            syndromes = [b ^ multiply(a, gap) for a, b in pairwise(syndromes)]
        ratio = divide(syndromes[1], syndromes[0]) if syndromes[0] else 0
        if syndromes[0] and (ratio in (0, gap) or LOG[ratio] >= self.size):
            return None
        if any(b != multiply(a, ratio) for a, b in pairwise(syndromes)):
            return None
        header, error = self.header.copy(), 0
        if syndromes[0]:
            error = syndromes[0] if erased is None else divide(syndromes[0], ratio ^ gap)
            header[self.size - 1 - LOG[ratio]] ^= error
        if erased is not None:
            header[erased] ^= self.syndromes[0] ^ error
        return bytes(header)


def header_readings(received: bytes, size: int) -> list[tuple[bytes, int]]:
    """Each header within an indel and a substitution of the start of `received`, and the bytes it uses."""
    if len(received) >= size and is_intact(header := masked(received[:size])):
        return [(header, size)]
    readings = []
    for surplus in (0, -1, 1):
        if len(received) < size + surplus:
            continue
        trial = _Trial(size)
        for i in range(surplus < 0, size):
            trial.set_byte(i, received[i + surplus] ^ _MASK[i])
        for p in range(size + (surplus > 0) if surplus else 1):  # the indel is at p
            if p:
                trial.set_byte(p - 1, received[p - 1] ^ _MASK[p - 1])
            if nearest := trial.nearest(p if surplus < 0 else None):
                readings.append((nearest, size + surplus))
    return list(dict.fromkeys(readings))
