"""Where the binary code's parity bits lie. This is part of the wire format, so it uses whole numbers only.

A trailer of adjacent bits cannot reach every value of the sums. So the bits lie at all scales, as
offsets from the centre: four clusters, a spiral that closes in on the centre, and a dense core.
"""

from array import array
from functools import lru_cache
from itertools import count

_CLUSTER_ROUNDS = 11
_CORE_RADIUS = 16


def parity_count(n: int) -> int:
    """8 ceil(log2 n) + 88, as docs/format.md fixes it."""
    return 8 * (n - 1).bit_length() + 88


def _log(x: int) -> int:
    """256 log2(x), on straight lines between the powers of two."""
    octave = x.bit_length() - 1
    return 256 * (octave - 1) + ((x << 8) >> octave)


def _exp(log: int) -> int:
    """The inverse of `_log`."""
    octave, fraction = divmod(log, 256)
    return ((256 + fraction) << octave) >> 8


def parity_offsets(n: int) -> list[int]:
    """The parity positions less n // 2, from coarse to fine: the order in which the encoder sets them."""
    centre = n // 2
    core = [u for radius in range(_CORE_RADIUS, 0, -1) for u in (radius, 1 - radius)]
    taken = set(core)

    def nearest_free(wanted: int) -> int:
        nearby = (u for distance in count() for u in (wanted + distance, wanted - distance))
        offset = next(u for u in nearby if 1 <= centre + u <= n and u not in taken)
        taken.add(offset)
        return offset

    turns = parity_count(n) - 8 * _CLUSTER_ROUNDS - len(core)
    top, bottom = _log(centre), _log(_CORE_RADIUS)
    spiral = []
    for turn in range(turns):  # the radius shrinks by the same factor at each turn, and the side alternates
        radius = _exp(top - (top - bottom) * turn // turns)
        spiral.append(nearest_free(-radius if turn % 2 else radius))
    anchors = [-centre, -centre, -(centre // 2), -(centre // 2), centre // 2, centre // 2, centre, centre]
    clusters = [nearest_free(anchor) for anchor in anchors * _CLUSTER_ROUNDS]
    return clusters + spiral + core


def packed_indexes(offsets: list[int], n: int) -> bytes:
    """Offsets as the kernels take them: indexes from 0, in native 16-bit numbers."""
    return array("H", [n // 2 + offset - 1 for offset in offsets]).tobytes()


@lru_cache(maxsize=64)
def parity_indexes(n: int) -> bytes:
    return packed_indexes(sorted(parity_offsets(n)), n)
