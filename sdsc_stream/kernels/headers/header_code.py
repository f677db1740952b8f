"""The masked Reed-Solomon code that guards a byte-mode header. Twin: header_code.c.

Reed-Solomon codes correct changed bytes, but not shifted ones. So the reader tries each place for an indel.
It drops an inserted byte, or treats a deleted one as an erasure, and then corrects at most one more error.
On the wire, the whole header is XORed with a fixed mask: the whitening sequence of seed 0.
"""

from itertools import pairwise

from ...wire import HEADER_CHECKS, HEADER_SIZES
from ..common.gf256 import EXP, LOG, divide, multiply
from ..common.whitening import whiten

_MASK = whiten(bytes(max(HEADER_SIZES)), 0)
_STATE_MASK = (1 << (8 * HEADER_CHECKS)) - 1
_TOP_BYTE_SHIFT = 8 * (HEADER_CHECKS - 1)


def _generator() -> list[int]:
    """The coefficients of the product of (x + root) over the code's roots, the highest power first."""
    product = [1]
    for root in EXP[:HEADER_CHECKS]:
        product = [a ^ multiply(b, root) for a, b in zip([*product, 0], [0, *product], strict=True)]
    return product


_GENERATOR = _generator()
_REMAINDERS = [int.from_bytes(bytes(multiply(byte, g) for g in _GENERATOR[1:]), "big") for byte in range(256)]


def masked(header: bytes) -> bytes:
    """A second call undoes the first."""
    size = len(header)
    return (int.from_bytes(header, "big") ^ int.from_bytes(_MASK[:size], "big")).to_bytes(size, "big")


def with_checks(message: bytes) -> bytes:
    """Append the check bytes: the remainder of a division by the generator, worked out as for a CRC."""
    state = 0
    for byte in message:
        state = ((state << 8) & _STATE_MASK) ^ _REMAINDERS[(state >> _TOP_BYTE_SHIFT) ^ byte]
    return message + state.to_bytes(HEADER_CHECKS, "big")


def is_intact(header: bytes) -> bool:
    return with_checks(header[:-HEADER_CHECKS]) == header


class _Trial:
    """A candidate header. Its syndromes are updated with each change, so moving the indel by a byte is cheap."""

    def __init__(self, size: int) -> None:
        self.size, self.header, self.syndromes = size, bytearray(size), [0] * HEADER_CHECKS

    def set_byte(self, i: int, value: int) -> None:
        if change := self.header[i] ^ value:
            self.header[i], log, power = value, LOG[change], self.size - 1 - i
            self.syndromes = [s ^ EXP[log + j * power] for j, s in enumerate(self.syndromes)]

    def nearest(self, erased: int | None) -> bytes | None:
        """The codeword within one error, if there is one, given that the byte `erased` is unknown."""
        syndromes, erased_locator = self.syndromes, 0
        if erased is not None:  # Forney's syndromes are blind to the erasure
            erased_locator = EXP[self.size - 1 - erased]
            syndromes = [b ^ multiply(a, erased_locator) for a, b in pairwise(syndromes)]
        # The syndromes of one error form a geometric series, whose ratio is its locator.
        ratio = divide(syndromes[1], syndromes[0]) if syndromes[0] else 0
        if syndromes[0] and (ratio in (0, erased_locator) or LOG[ratio] >= self.size):
            return None
        if any(b != multiply(a, ratio) for a, b in pairwise(syndromes)):
            return None
        header, error = self.header.copy(), 0
        if syndromes[0]:
            error = syndromes[0] if erased is None else divide(syndromes[0], ratio ^ erased_locator)
            header[self.size - 1 - LOG[ratio]] ^= error
        if erased is not None:
            header[erased] ^= self.syndromes[0] ^ error
        return bytes(header)


def header_readings(received: bytes, size: int) -> list[tuple[bytes, int]]:
    """Each header within an indel and a substitution of the start of `received`, and the bytes it uses."""
    if len(received) >= size and is_intact(header := masked(received[:size])):
        return [(header, size)]
    readings = []
    for surplus in (0, -1, 1):  # no indel, a deletion, an insertion
        if len(received) < size + surplus:
            continue
        trial = _Trial(size)
        # Start with the indel at the front. After a deletion there, byte 0 is unknown.
        first_known = 1 if surplus < 0 else 0
        for i in range(first_known, size):
            trial.set_byte(i, received[i + surplus] ^ _MASK[i])
        places = {0: 1, -1: size, 1: size + 1}[surplus]
        for p in range(places):  # the indel is at p
            if p:
                trial.set_byte(p - 1, received[p - 1] ^ _MASK[p - 1])
            if nearest := trial.nearest(p if surplus < 0 else None):
                readings.append((nearest, size + surplus))
    return list(dict.fromkeys(readings))
