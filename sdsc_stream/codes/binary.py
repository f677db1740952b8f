"""The paper's Construction 1: a binary code that corrects an insertion or a deletion, plus a substitution.

A word belongs to the code if four weighted sums of its bits are zero, each by its own modulus. The encoder
leaves the message bits as they are, and sets the parity bits between them so that the sums come out zero.
After damage, what the sums are off by tells the decoder where the errors are.
"""

from collections.abc import Iterable
from operator import index

from bitarray import bitarray

from .. import kernels
from ..errors import UncorrectableError
from ..kernels.common.sums import MAX_SYMBOLS
from .parity_positions import parity_count, parity_indexes
from .search_plan import search_plan

MIN_LENGTH = 256


def _as_bit(value: int) -> bool:
    if value not in (0, 1):
        raise ValueError(f"a bit must be 0 or 1, not {value!r}")
    return bool(value)


def _as_bits(bits: Iterable[int]) -> bitarray:
    return bitarray(bits if isinstance(bits, bitarray | str) else map(_as_bit, bits), endian="big")


def unpack_bits(data: bytes) -> bitarray:
    bits = bitarray(endian="big")
    bits.frombytes(data)
    return bits


class BinaryCode:
    """The words of `n` bits whose four sums are all zero. Each carries `k` message bits, in order."""

    def __init__(self, n: int) -> None:
        self.n = index(n)
        if not MIN_LENGTH <= self.n <= MAX_SYMBOLS:
            raise ValueError(f"n must be from {MIN_LENGTH} to {MAX_SYMBOLS}, not {n}")
        self.k = self.n - parity_count(self.n)

    def __repr__(self) -> str:
        return f"BinaryCode({self.n})"

    @property
    def parity_positions(self) -> list[int]:
        """The indexes, from 0, of the bits that carry no message."""
        return list(memoryview(parity_indexes(self.n)).cast("H"))

    def encode(self, message: Iterable[int]) -> bitarray:
        """The codeword for a message of `k` bits."""
        bits = _as_bits(message)
        if len(bits) != self.k:
            raise ValueError(f"the message must have {self.k} bits, not {len(bits)}")
        word, _ = kernels.active.binary_encode(search_plan(self.n), bits.tobytes())
        return unpack_bits(word)[: self.n]

    def decode(self, received: Iterable[int]) -> bitarray:
        """The message of a codeword that took at most one indel and one substitution.

        Worse damage raises UncorrectableError, or rarely gives another message: add a check of your own.
        """
        bits = _as_bits(received)
        if abs(len(bits) - self.n) > 1:
            raise UncorrectableError(f"{len(bits)} bits are more than one indel away from {self.n}")
        word = kernels.active.binary_correct(bits.tobytes(), 0, len(bits), self.n)
        if word is None:
            raise UncorrectableError("no codeword is within an indel and a substitution")
        return unpack_bits(kernels.active.binary_message(word, self.n, parity_indexes(self.n)))[: self.k]
