"""The masked Reed-Solomon code that guards a byte-mode header. Twin: header_code.c.

Its six check bytes can correct three wrong bytes, or an indel and two wrong bytes, or two indels. On the wire, the
whole header is XORed with a fixed mask: the whitening sequence of seed 0.
"""

from ...wire import HEADER_CHECKS, HEADER_SIZES
from ..common.whitening import whiten
from ..reed_solomon.words import ReceivedBytes, ReedSolomon, indel_places

_MASK = whiten(bytes(max(HEADER_SIZES)), 0)
_CODE = ReedSolomon(HEADER_CHECKS)
with_checks, is_intact = _CODE.with_checks, _CODE.is_codeword

Reading = tuple[bytes, int]  # a header, unmasked, and how many received bytes it would account for
Damage = tuple[int, int, int]  # the surpluses of a first and a second indel, and the most wrong bytes

_GUARANTEED = [(0, 0, 1), (-1, 0, 1), (1, 0, 1)]
_TWO_WRONG_BYTES = [(0, 0, 2)]
_TWO_INDELS = [(-1, 1, 0), (1, -1, 0), (-1, -1, 0), (1, 1, 0)]
_THREE_EDITS = [(1, 0, 2), (0, 0, 3), (-1, 0, 2)]


def masked(header: bytes) -> bytes:
    """A second call undoes the first."""
    size = len(header)
    return (int.from_bytes(header, "big") ^ int.from_bytes(_MASK[:size], "big")).to_bytes(size, "big")


def _readings(received: bytes, size: int, kinds: list[Damage]) -> list[Reading]:
    """The headers that these kinds of damage explain, at any places."""
    surpluses = [surplus for first, second, _ in kinds for surplus in (first, first + second)]
    word, readings = ReceivedBytes(_CODE, size, received, surpluses, _MASK), []
    for first, second, errors in kinds:
        used = size + first + second
        if used > len(received):
            continue
        for p in indel_places(size, first):
            # The second indel lies behind the first, and behind the byte that the first has deleted.
            for r in indel_places(size, second)[p + (first < 0) :] if second else [size]:
                if header := word.nearest_codeword(p, first, r, second, errors):
                    readings.append((header, used))
    return list(dict.fromkeys(readings))


def header_readings(received: bytes, size: int) -> list[Reading]:
    """The headers within an indel and a substitution of the start of `received`."""
    if len(received) >= size and is_intact(header := masked(received[:size])):
        return [(header, size)]
    return _readings(received, size, _GUARANTEED)


def search_header(received: bytes, size: int) -> list[Reading]:
    """The headers within more edits than that, but as few as can be."""
    return (
        _readings(received, size, _TWO_WRONG_BYTES)
        or _readings(received, size, _TWO_INDELS)
        or _readings(received, size, _THREE_EDITS)
    )
