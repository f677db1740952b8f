"""The paper's Construction 2: a code over q symbols that corrects an insertion or a deletion, plus a substitution.

A word's *label* is seven weighted sums. Three are of its symbols. Four are of its *signature*, which has one
bit for each symbol, set where the symbol is larger than the one before it, and for the first. The word
itself is sent unchanged. The label must reach the decoder intact, so the caller has to protect it.
"""

from collections.abc import Iterable, Sequence
from math import prod
from operator import index

from .. import kernels
from ..errors import UncorrectableError
from ..kernels.common.sums import MAX_SYMBOLS, label_moduli


class QaryCode:
    """Words of `n` symbols from 0 to q - 1. Those that share a label form a code.

    A word is bytes, or any sequence of integers.
    """

    def __init__(self, n: int, q: int = 256) -> None:
        self.n, self.q = index(n), index(q)
        if not 1 <= self.n <= MAX_SYMBOLS:
            raise ValueError(f"n must be from 1 to {MAX_SYMBOLS}, not {n}")
        if not 2 <= self.q <= 256:
            raise ValueError(f"q must be from 2 to 256, not {q}")
        self.moduli = label_moduli(self.n, self.q)

    def __repr__(self) -> str:
        return f"QaryCode({self.n}, q={self.q})"

    @property
    def label_bits(self) -> int:
        """The fewest bits that can hold any label."""
        return (prod(self.moduli) - 1).bit_length()

    def label(self, word: Iterable[int]) -> tuple[int, ...]:
        """Seven sums: three of the word's symbols, then d, a, b and c of its signature."""
        symbols = self._symbols(word)
        if len(symbols) != self.n:
            raise ValueError(f"the word must have {self.n} symbols, not {len(symbols)}")
        return kernels.active.qary_label(symbols, self.q)

    def decode(self, received: Iterable[int], label: Sequence[int]) -> bytes:
        """The word with this label, after at most one indel and one substitution.

        Worse damage raises UncorrectableError, or rarely gives another word: add a check of your own.
        """
        symbols, sums = self._symbols(received), tuple(map(index, label))
        if len(sums) != len(self.moduli) or not all(0 <= s < m for s, m in zip(sums, self.moduli, strict=True)):
            raise ValueError(f"{sums} is not a label of {self!r}")
        if abs(len(symbols) - self.n) > 1:
            raise UncorrectableError(f"{len(symbols)} symbols are more than one indel away from {self.n}")
        word = kernels.active.qary_correct(symbols, self.n, self.q, sums)
        if word is None:
            raise UncorrectableError("no word with this label is within an indel and a substitution")
        return word

    def _symbols(self, word: Iterable[int]) -> bytes:
        symbols = bytes(word if isinstance(word, bytes | bytearray) else iter(word))
        if self.q < 256 and max(symbols, default=0) >= self.q:
            raise ValueError(f"symbols must be from 0 to {self.q - 1}, not {max(symbols)}")
        return symbols
