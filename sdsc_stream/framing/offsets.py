"""Restores the high bits of an offset, for modes whose frames carry only its low bits.

The offset that is meant is the one nearest to the furthest that the stream has reached. So a gap's length is exact,
and a repeated frame is known for one, up to half the range of the short offset.

After its end frame, a file's stream may come again from the start, as in `cat a a`. The next frame shows that: it is
at offset 0, or too far back to be a repeat of the last group.
"""

from ..codes.erasure import MAX_ROWS
from ..modes import Run
from ..wire import COMPACT_TAGS, CONTROL, LIVE, PARITY, SPARE_SIZE, join_address, nearest_offset, split_address

_KNOWN_STREAMS = 512  # two sessions of every sender on a bus
_LARGEST_GROUP = MAX_ROWS * len(COMPACT_TAGS)  # bytes of data, at most


class ShortOffsets:
    def __init__(self) -> None:
        # By stream number, with the one heard last at the end: its furthest offset, and whether it may come again.
        self._streams: dict[int, tuple[int, bool]] = {}

    def widen(self, run: Run, bits: int) -> None:
        """Give the frames their whole offset, and measure the next ones from them."""
        kind, stream, short = split_address(run.address)
        if kind == CONTROL or (kind == PARITY and len(run.data) < SPARE_SIZE):
            return  # control frames and ties have no place in the stream
        if (reached := self._reached_before(run, bits)) is None:
            run.data = b""
            return
        offset = nearest_offset(short, reached, bits)
        run.address, run.has_short_offset = join_address(kind, stream, offset), True
        reached = max(reached, offset + (0 if kind == PARITY else len(run.data)))
        self._streams.pop(stream, None)
        self._streams[stream] = reached, not run.data and not stream & LIVE
        if len(self._streams) > _KNOWN_STREAMS:
            del self._streams[next(iter(self._streams))]

    def whole_address(self, run: Run, bits: int) -> int:
        """The address that `widen` would give to these data frames."""
        kind, stream, short = split_address(run.address)
        return join_address(kind, stream, nearest_offset(short, self._reached_before(run, bits) or 0, bits))

    def _reached_before(self, run: Run, bits: int) -> int | None:
        """The offset from which these frames are measured, or None if they have no place."""
        kind, stream, short = split_address(run.address)
        reached, may_come_again = self._streams.get(stream, (0, False))
        behind = (reached - short) % (1 << bits)
        if may_come_again:
            return 0 if behind > _LARGEST_GROUP or (run.data and not short) else reached
        if kind == PARITY and 0 < reached < behind <= _LARGEST_GROUP:
            return None  # we joined just after the offset wrapped, and this group began before that
        return reached
