"""The least redundancy that any code needs, beside the construction's and our frames'.

Redundancy is the number of bits that are sent beyond the message. The *least* follows from the bounds in
codes/bounds.py. The *construction* is what the sums of our code take. A *frame* spends more, since it also
holds a tag, an address and a CRC.
"""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from math import log2, prod

from ..codes import bounds
from ..config import Config
from ..errors import ConfigError
from ..kernels.common.sums import binary_moduli, label_moduli
from ..wire import HEADER_SIZES, TAG_SIZE


@dataclass(frozen=True)
class Redundancy:
    """In bits, for words of n symbols out of q, and one deletion plus s substitutions."""

    q: int
    n: int
    s: int
    least: float
    least_is_proved: bool
    construction: float | None
    frame: int | None  # all that a frame spends around such a word, if there is such a frame
    largest_code: dict[str, Fraction]


def _frame(n: int, q: int) -> int | None:
    """The bits of overhead in the frame whose word, or whose body, has n symbols. None if there is no such frame."""
    with suppress(ConfigError):
        if q == 2 and n % 8 == 0:
            config = Config("bit", n // 8 + TAG_SIZE)
            return 8 * (config.block_size - config.payload_size)
    if q != 256:
        return None
    for header_size in HEADER_SIZES:
        overhead = TAG_SIZE + header_size
        with suppress(ConfigError):
            if Config("byte", n + overhead).payload_size == n:
                return 8 * overhead
    return None


def compare(n: int, q: int, s: int) -> Redundancy:
    sizes = bounds.size_bounds(n, q, s)
    proved = [size for name, size in sizes.items() if name.startswith("single")]  # the "binary" ones are not
    least = bounds.least_redundancy(n, q, min(proved or sizes.values()))
    if s != 1:
        return Redundancy(q, n, s, least, False, None, None, sizes)
    construction = log2(prod(binary_moduli(n) if q == 2 else label_moduli(n, q)))
    return Redundancy(q, n, s, least, bool(proved), construction, _frame(n, q), sizes)
