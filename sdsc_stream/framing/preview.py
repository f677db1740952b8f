"""Delivers a clean stream early, when it comes in small reads.

Links deliver small reads, and passing each one through every layer of the decoder costs far more than its frames do.
Yet while nothing arrives but intact byte-mode frames that continue the current stream, the layers decide nothing.

So the preview unpacks such frames by itself, returns their data at once, and keeps the reads. At the first read that
holds anything else, or when enough have piled up, the decoder proper *catches up*: it takes all those reads in one
piece, and the data that it makes of them a second time is dropped. Since results do not depend on how the wire is
split, it is then in the state that it would have reached read by read.
"""

from .. import kernels
from ..wire import OFFSET_MASK
from .assembler import Assembler
from .bus import Bus
from .events import Data, Event, Report
from .reader import FrameReader

_LARGEST_READ = 4096  # bytes; unpacking more than this twice costs more than the layers do
_MAX_KEPT = 1 << 16  # bytes of wire
# Where offsets wrap, an address is not the last one plus a size. The preview stays further from there than it can get
# in one go: what it keeps, a longest frame and a read.
_LAST_OFFSET = OFFSET_MASK - (_MAX_KEPT + (1 << 16) + _LARGEST_READ)


class Preview:
    def __init__(self, reader: FrameReader, assembler: Assembler | Bus, report: Report) -> None:
        self.kept = bytearray()  # the wire that the decoder proper has not had yet
        self._reader, self._assembler, self._report, self._stats = reader, assembler, report, report.stats
        self._address: int | None = None  # that of the next frame, or None while the decoder proper does the reading
        self._next_frame = b""  # as much of it as has arrived
        self._frames_before = 0  # what the decoder proper has counted

    def feed(self, data: bytes) -> list[Event] | None:
        """The events of this read, or None if it is for the decoder proper, which must catch up first."""
        if len(data) > _LARGEST_READ or (self._address is None and not self._take_over()):
            return None
        wire = self._next_frame + data
        address, payloads, frames, end, is_arriving = kernels.active.read_arriving(wire, 0, 8 * len(self._next_frame))
        if not is_arriving or (frames and (address != self._address or not payloads)):
            return None
        self.kept += data
        if not frames:
            self._next_frame = wire
            return []
        event, size = Data(self._report.previewed, payloads), len(payloads)
        self._next_frame, self._address = wire[end // 8 :], address + size
        self._report.previewed += size
        self._stats.frames += frames
        if len(self.kept) > _MAX_KEPT:
            self.catch_up()
        return [event]

    def catch_up(self) -> None:
        """Hand the reading back to the decoder proper."""
        self._address = None
        if self.kept:
            wire, self.kept = bytes(self.kept), bytearray()
            self._stats.frames = self._frames_before
            self._reader.feed_cleanly(wire)

    def _take_over(self) -> bool:
        if not self._reader.is_clean or (address := self._assembler.continuation) is None:
            return False
        if address & OFFSET_MASK > _LAST_OFFSET:
            return False
        self._address, self._next_frame = address, self._reader.scanner.unread()
        self._report.previewed, self._frames_before = self._report.offset, self._stats.frames
        return True
