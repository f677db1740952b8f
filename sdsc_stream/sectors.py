"""Reads past the sectors that a disk cannot read, so that parity can fill the holes.

A read that fails is tried again in smaller pieces, down to single sectors. Each sector that still fails is replaced
by filler of the same length. A failing read can take a disk seconds, so a sector that has failed is not tried again.

A hole may be of any length. But if a long one is met and the rest of the file cannot be read either, the device is
taken to be dead, and the I/O error is raised.
"""

import errno
import threading
from bisect import bisect_right
from collections.abc import Callable
from typing import IO

SECTOR = 512  # the smallest that disks have
FILLER = b"\xa5"  # not zeros, which pass for padding behind a coded stream

_PIECE = 64 << 10  # a failed read is split into these first, so that most of it need not be read by the sector
_PROBES = 16  # places in the file that must all be unreadable before its device counts as dead

ReadAt = Callable[[int, int], bytes]  # takes an offset and a size; may give less, but b"" only at the end


def read_at(file: IO[bytes], offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def is_media_error(error: OSError) -> bool:
    """Whether the error concerns only the place that was read. EBADMSG is a file system's own checksum failing."""
    return error.errno in (errno.EIO, errno.EBADMSG)


class SectorMap:
    """Reads a file of `size` bytes through `read`, and remembers what was unreadable. Threads may share it."""

    def __init__(self, read: ReadAt, size: int) -> None:
        self._read_at, self._size = read, size
        self._holes: list[range] = []  # in order, and no two touch
        self._lock = threading.Lock()
        self.error: OSError | None = None  # of the latest unreadable sector

    @property
    def unreadable(self) -> list[range]:
        with self._lock:
            return list(self._holes)

    def read(self, offset: int, size: int) -> bytes:
        """These bytes, with filler for the unreadable ones. Short only at the end of the file."""
        pieces, end = [], min(offset + size, self._size)
        # After a failure, reads are small until they have passed the end of the read that failed.
        by_piece_until = by_sector_until = 0
        while offset < end:
            hole = self.next_hole(offset)
            if offset in hole:
                piece = FILLER * (min(hole.stop, end) - offset)
            else:
                stop = min(hole.start, end)
                if offset < max(by_piece_until, by_sector_until):
                    step = SECTOR if offset < by_sector_until else _PIECE
                    stop = min(stop, offset - offset % step + step)
                try:
                    piece = self._read_at(offset, stop - offset)
                except OSError as error:
                    if not is_media_error(error):
                        raise
                    if offset // SECTOR == (stop - 1) // SECTOR:
                        self._mark_unreadable(offset - offset % SECTOR, error)
                    elif offset // _PIECE == (stop - 1) // _PIECE:
                        by_sector_until = stop
                    else:
                        by_piece_until = stop
                    continue
                if not piece:
                    break
            pieces.append(piece)
            offset += len(piece)
        return b"".join(pieces)

    def next_hole(self, offset: int) -> range:
        """The first hole that ends after `offset`, or else an empty one at the end of the file."""
        with self._lock:
            index = bisect_right(self._holes, offset, key=lambda hole: hole.stop)
            return self._holes[index] if index < len(self._holes) else range(self._size, self._size)

    def _mark_unreadable(self, sector: int, error: OSError) -> None:
        start, stop = sector, min(sector + SECTOR, self._size)
        with self._lock:
            first = bisect_right(self._holes, start - 1, key=lambda hole: hole.stop)
            last = bisect_right(self._holes, stop, key=lambda hole: hole.start)
            if touching := self._holes[first:last]:
                start, stop = min(start, touching[0].start), max(stop, touching[-1].stop)
            self.error = error
            self._holes[first:last] = [range(start, stop)]
        ends_a_lost_piece = stop - start >= _PIECE and (sector + SECTOR) % _PIECE == 0
        if ends_a_lost_piece and self._is_dead():
            raise error

    def _is_dead(self) -> bool:
        for probe in range(_PROBES):
            try:
                self._read_at((self._size - 1) * probe // (_PROBES - 1), 1)
            except OSError:
                continue
            return False
        return True
