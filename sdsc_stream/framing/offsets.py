"""Restores the high bits of an offset, for modes whose frames carry only its low bits.

The offset that is meant is the one nearest to the furthest that the stream has reached. So a gap's length is exact,
and a repeated frame is known for one, up to half the range of the short offset.
"""

from ..modes import Run
from ..wire import CONTROL, LIVE, PARITY, SPARE_SIZE, join_address, nearest_offset, split_address

_KNOWN_STREAMS = 512  # two sessions of every sender on a bus


class ShortOffsets:
    def __init__(self) -> None:
        self._reached: dict[int, int] = {}  # by stream number; the one heard last comes last

    def widen(self, run: Run, bits: int) -> None:
        kind, stream, offset = split_address(run.address)
        if kind == CONTROL or (kind == PARITY and len(run.data) < SPARE_SIZE):
            return  # control frames and ties have no place in the stream
        reached = self._reached.pop(stream, 0)
        offset = nearest_offset(offset, reached, bits)
        run.address = join_address(kind, stream, offset)
        if not run.data and not stream & LIVE:
            return  # after its end frame, a file's stream may come again from the start
        self._reached[stream] = max(reached, offset + (0 if kind == PARITY else len(run.data)))
        if len(self._reached) > _KNOWN_STREAMS:
            del self._reached[next(iter(self._reached))]
