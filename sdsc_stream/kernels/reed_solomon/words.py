"""Reed-Solomon words on a wire that may lose and add bytes. Twin: words.c.

A word is a message and then its check bytes. The last byte has the locator 1, each earlier byte has twice that of
the next, and all multipliers are 1.

Reed-Solomon codes correct changed bytes, but not shifted ones. So a reader tries each place for an indel. It drops an
inserted byte, or treats a deleted one as an erasure, and then corrects the wrong bytes. A deleted byte takes one
check and a wrong byte two, and the checks that are left reject a wrong place. An indel's *surplus* is 1 for an
insertion and -1 for a deletion, and 0 stands for no indel.
"""

from collections.abc import Iterable
from itertools import accumulate
from operator import getitem, xor

from ..common.gf256 import EXP, LOG, multiply
from .decoding import contributions, error_in, wrong_rows

_MAX_SURPLUS = 2  # of insertions over deletions, or the reverse


class ReedSolomon:
    """The code with so many check bytes."""

    def __init__(self, checks: int) -> None:
        generator = [1]  # the product of (x + root) over the code's roots, the highest power first
        for root in EXP[:checks]:
            generator = [a ^ multiply(b, root) for a, b in zip([*generator, 0], [0, *generator], strict=True)]
        self.checks = checks
        self._remainders = [
            int.from_bytes(bytes(multiply(byte, g) for g in generator[1:]), "big") for byte in range(256)
        ]

    def with_checks(self, message: bytes) -> bytes:
        """Append the check bytes: the remainder of a division by the generator, worked out as for a CRC."""
        rest, remainders = 0, self._remainders
        top_byte, mask = 8 * (self.checks - 1), (1 << 8 * self.checks) - 1
        for byte in message:
            rest = (rest << 8 & mask) ^ remainders[rest >> top_byte ^ byte]
        return message + rest.to_bytes(self.checks, "big")

    def is_codeword(self, word: bytes) -> bool:
        return self.with_checks(word[: -self.checks]) == word


def indel_places(size: int, surplus: int) -> range:
    """Before which bytes of a word an indel can be. With no indel, one place serves."""
    return range(size + (surplus > 0) if surplus else 1)


class ReceivedBytes:
    """What was received of a word of `size` bytes, ready to be read behind each of these surpluses.

    `mask` is what the word was XORed with before it was sent.
    """

    def __init__(
        self, code: ReedSolomon, size: int, received: bytes, surpluses: Iterable[int], mask: bytes = b""
    ) -> None:
        self._checks, self._locators = code.checks, EXP[:size][::-1]
        self._shifted: dict[int, bytes] = {}  # the word, as it reads behind each surplus
        self._before: dict[int, list[int]] = {}  # [i]: the syndromes of the first i of those bytes
        tables = [contributions(locator, 1, code.checks) for locator in self._locators]
        padded = bytes(_MAX_SURPLUS) + received.ljust(size + _MAX_SURPLUS, b"\0")
        for surplus in {0, *surpluses}:
            word = padded[_MAX_SURPLUS + surplus :][:size]
            self._shifted[surplus] = word = bytes(map(xor, word, mask)) if mask else word
            self._before[surplus] = list(accumulate(map(getitem, tables, word), xor, initial=0))

    def nearest_codeword(self, p: int, first: int, r: int, second: int, errors: int) -> bytes | None:
        """The codeword that indels of these surpluses before the bytes p and r, and so many wrong bytes, explain."""
        # The indels cut the word in three parts, each of which is read at its own surplus.
        front, middle, back = self._before[0], self._before[first], self._before[first + second]
        packed = front[p] ^ (middle[p] ^ middle[r]) ^ (back[r] ^ back[-1])
        erased = [self._locators[at] for at, surplus in ((p, first), (r, second)) if surplus < 0]
        wrong = wrong_rows(packed, self._checks, erased, self._locators, errors)
        if wrong is None:
            return None
        word = bytearray(self._shifted[0][:p] + self._shifted[first][p:r] + self._shifted[first + second][r:])
        for locator in erased + wrong:
            word[-1 - LOG[locator]] ^= error_in(packed, erased + wrong, locator, 1)
        return bytes(word)
