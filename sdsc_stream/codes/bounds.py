"""How large a single-deletion code that also corrects s substitutions can be. All arithmetic is exact.

The *ball* of a word holds all that one deletion and at most s substitutions can make of it. A weighting
gives each ball a total of at least 1, so the weight of all words of length n - 1 bounds any code's size.
Parameters outside the range in which a statement holds raise ValueError.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import groupby
from math import comb, factorial, log2
from operator import index

MAX_LENGTH = 65536
MAX_SUMMED_LENGTH = 8192  # the exact sums take seconds here, and grow with the square of n
MAX_SUBSTITUTIONS = 64

Word = tuple[int, ...]


def _require(name: str, value: int, least: int, most: int) -> None:
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"{name} must be an int from {least} to {most} here, not {value!r}")


def _require_binary(n: int, s: int) -> None:
    _require("s", s, 0, MAX_SUBSTITUTIONS)
    _require("n", n, max(2 * s + 1, 2), MAX_LENGTH)


def runs(word: Sequence[int]) -> int:
    """How many stretches of equal symbols the word has."""
    return sum(1 for _ in groupby(word))


def ball(word: Sequence[int], q: int = 2, s: int = 1) -> set[Word]:
    """Every word that one deletion and at most s substitutions make of this one."""
    _require("q", q, 2, 256)
    _require("s", s, 0, MAX_SUBSTITUTIONS)
    _require("the length", len(word), 1, MAX_LENGTH)
    for symbol in word:
        _require("a symbol", index(symbol), 0, q - 1)
    words = {(*word[:i], *word[i + 1 :]) for i in range(len(word))}
    for _ in range(s):
        words |= {(*y[:i], symbol, *y[i + 1 :]) for y in words for i in range(len(y)) for symbol in range(q)}
    return words


def ball_size(n: int, r: int, q: int = 2) -> int:
    """The size of the ball, for s = 1, of any word of length n with r runs."""
    _require("q", q, 2, 256)
    _require("n", n, 1, MAX_LENGTH)
    _require("r", r, 1, n)
    return (n - 1) * (q - 1) + 1 if r == 1 else r * ((n - 3) * (q - 1) + q - 2) + q + 2


def runs_in_ball(r: int, s: int = 1) -> range:
    """The numbers of runs that the words in a ball may have, if its centre has r."""
    _require("r", r, 1, MAX_LENGTH)
    _require("s", s, 0, MAX_SUBSTITUTIONS)
    return range(max(r - 2 - 2 * s, 1), r + 2 * s + 1)


def words_with_runs(n: int, r: int, q: int = 2) -> int:
    """How many words of length n - 1 have r runs."""
    _require("q", q, 2, 256)
    _require("n", n, 2, MAX_LENGTH)
    _require("r", r, 1, n - 1)
    return q * int((q - 1) ** (r - 1)) * comb(n - 2, r - 1)


def single_weight(n: int, r: int, q: int = 2) -> Fraction:
    """The weight, for s = 1, of a word of length n - 1 with r runs."""
    _require("n", n, 3, MAX_LENGTH)
    _require("r", r, 1, n - 1)
    return Fraction(1, ball_size(n, max(r - 2, 1), q))


def binary_weight(n: int, r: int, s: int = 1) -> Fraction:
    """The weight, for any s, of a binary word of length n - 1 with r runs."""
    _require_binary(n, s)
    _require("r", r, 1, n - 1)
    return Fraction(1, max(r - 2 * s, 1) * comb(n - s - 1, s))


def _total_weight(n: int, q: int, weight: Callable[[int], Fraction]) -> Fraction:
    _require("n", n, 2, MAX_SUMMED_LENGTH)
    terms, count = [], words_with_runs(n, 1, q)
    for r in range(1, n):
        terms.append(count * weight(r))
        count = count * (q - 1) * (n - 1 - r) // r
    while len(terms) > 1:  # in pairs, so that the denominators stay small for long
        pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
        terms = [pair[0] + pair[1] if len(pair) == 2 else pair[0] for pair in pairs]
    return terms[0]


def single_weight_sum(n: int, q: int = 2) -> Fraction:
    """No q-ary code for s = 1 has more words than this."""
    return _total_weight(n, q, lambda r: single_weight(n, r, q))


def binary_weight_sum(n: int, s: int = 1) -> Fraction:
    """The paper's bound on a binary code for s substitutions. Its proof has a gap; see docs/mathematics.md."""
    return _total_weight(n, 2, lambda r: binary_weight(n, r, s))


def single_bound(n: int, q: int = 2) -> Fraction:
    """A closed form that is at least `single_weight_sum`."""
    _require("n", n, 6, MAX_LENGTH)
    _require("q", q, 2, min(n, 256))
    return Fraction(3 * q ** (n - 1), (n - 5) * (n - 3) * (q - 1)) + 5 * q


def binary_bound(n: int, s: int = 1) -> Fraction:
    """A closed form that is at least `binary_weight_sum`."""
    _require_binary(n, s)
    scale = Fraction(factorial(s) * (2 * s + 1), (n - 2 * s) ** s * (n - 1))
    return scale * (Fraction(2 * (n - 1) ** (2 * s + 1), 2 * s + 1) + (1 << n))


def log_size(size: Fraction) -> float:
    """The logarithm of a number that may outgrow a float. Only this last step rounds."""
    return log2(size.numerator) - log2(size.denominator)


def least_redundancy(n: int, q: int, code_size: Fraction | int) -> float:
    """The bits of redundancy in a code of this size."""
    _require("n", n, 1, MAX_LENGTH)
    _require("q", q, 2, 256)
    if code_size < 1:
        raise ValueError(f"a code has at least one word, not {code_size}")
    return max(log_size(q**n / Fraction(code_size)), 0.0)


def size_bounds(n: int, q: int = 2, s: int = 1) -> dict[str, Fraction]:
    """All of the bounds above that hold for these parameters, by name."""
    _require("q", q, 2, 256)
    if q == 2:
        _require("s", s, 0, MAX_SUBSTITUTIONS)
    else:  # the bounds for larger alphabets cover exactly one substitution
        _require("s", s, 1, 1)
    _require("n", n, max(2 * s + 1, 2), MAX_LENGTH)
    summable = n <= MAX_SUMMED_LENGTH
    sizes = {}
    if s == 1 and summable:
        sizes["single_weight_sum"] = single_weight_sum(n, q)
    if s == 1 and n >= max(q, 6):
        sizes["single_bound"] = single_bound(n, q)
    if q == 2 and summable:
        sizes["binary_weight_sum"] = binary_weight_sum(n, s)
    if q == 2:
        sizes["binary_bound"] = binary_bound(n, s)
    return sizes
