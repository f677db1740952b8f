"""Reads a coded file past the sectors that its disk cannot read, so that parity can fill the hole.

When a read fails with an I/O error, the same stretch is read again one sector at a time. Each sector that still
fails is replaced by filler of the same length, which the decoder takes for damage. Every such hole draws a warning.

The I/O error is not forgotten. It is raised, as a `DamagedFileError`, in place of the loss that parity could not
prevent. It is also raised at the end of the file if a hole lay between two streams, where it may have hidden a
third. Pipes and devices that cannot seek, and errors of any other kind, raise at once.

This is for coded input only. Nothing would repair filler in plain data.
"""

import errno
import io
import logging
from collections.abc import Callable

from ...drivers.descriptors import READ_SIZE
from ...errors import DataLossError
from ...framing.receiver import Receiver
from .errors import DamagedFileError

SECTOR = 512  # the smallest that disks have
LONGEST_HOLE = 4 << 20  # after this much in a row, the device is taken to be dead

Fetch = Callable[[], bytes | None]

_FILLER = b"\xa5"  # not zeros, which pass for padding behind a stream
_MEDIA_ERRORS = (errno.EIO, errno.EBADMSG)  # the second is a file system's own checksum


def _log(message: str) -> None:
    logging.getLogger("sdsc_stream").warning("%s", message)


class SectorReader:
    """`read(size)` and `seek(offset, whence)` are the file's. `seek` is None if the file cannot seek."""

    def __init__(
        self,
        read: Callable[[int], bytes | None],
        seek: Callable[[int, int], int] | None,
        warn: Callable[[str], None] = _log,
    ) -> None:
        self.error: OSError | None = None  # of the latest hole
        self._read, self._seek, self._warn = read, seek, warn
        self._hole = ""  # the latest one, in words
        self._holes = 0
        self._by_sector_until = 0  # the end of the read that failed
        # A hole between two streams may have held a whole stream, unless parity later rebuilds frames from it.
        # So this keeps the count of rebuilt frames at such a hole, to compare at the end of the file.
        self._rebuilt_before_hole: int | None = None

    def fetch(self) -> bytes | None:
        """The next piece of the wire, with filler for what cannot be read; b"" at the end."""
        if self._seek is None:
            return self._read(READ_SIZE)
        start = self._seek(0, io.SEEK_CUR)
        if start >= self._by_sector_until:
            try:
                return self._read(READ_SIZE)
            except OSError as error:
                if error.errno not in _MEDIA_ERRORS:
                    raise
                self._by_sector_until = start + READ_SIZE
        return self._fetch_sector(self._seek, start)

    def pull(self, receiver: Receiver, size: int = -1, fetch: Fetch | None = None) -> bytes | None:
        """As `receiver.pull(self.fetch, size)`, and reports the I/O error where parity has not made up for it.

        `fetch` is for a caller that converts what `self.fetch` gives.
        """
        try:
            data = receiver.pull(lambda: self._fetch_for(receiver, fetch or self.fetch), size)
        except DataLossError as loss:
            if self.error is None:
                raise
            raise self._with_io_error(loss) from self.error
        if data == b"" and self._rebuilt_before_hole == receiver.decoder.stats.rebuilt:
            hidden = self._with_io_error(DataLossError("a whole stream may be lost", receiver.position))
            if receiver.decoder.config.on_loss == "raise":
                raise hidden from self.error
            self._rebuilt_before_hole = None
            self._warn(str(hidden))
        return data

    def _fetch_for(self, receiver: Receiver, fetch: Fetch) -> bytes | None:
        holes = self._holes
        wire = fetch()
        if self._holes > holes and receiver.complete:
            self._rebuilt_before_hole = receiver.decoder.stats.rebuilt
        return wire

    def _fetch_sector(self, seek: Callable[[int, int], int], start: int) -> bytes | None:
        """One sector, or filler for all the unreadable ones from `start` on."""
        file_size, end = seek(0, io.SEEK_END), start
        while end == start or end < file_size:
            seek(end, io.SEEK_SET)
            rest_of_sector = SECTOR - end % SECTOR
            try:
                wire = self._read(rest_of_sector)
            except OSError as error:
                can_skip = error.errno in _MEDIA_ERRORS and end < file_size and end - start < LONGEST_HOLE
                if not can_skip:
                    seek(start, io.SEEK_SET)
                    raise
                self.error = error
                end = min(end + rest_of_sector, file_size)
                continue
            if end == start:
                return wire
            break
        seek(end, io.SEEK_SET)
        self._holes += 1
        self._hole = f"cannot read {end - start} bytes at offset {start} of the coded file"
        self._warn(f"{self._hole}: {self.error}; reading on behind them")
        return _FILLER * (end - start)

    def _with_io_error(self, loss: DataLossError) -> DamagedFileError:
        error = DamagedFileError(f"{loss} ({self._hole}: {self.error})", loss.offset, loss.length)
        error.errno, error.sender = getattr(self.error, "errno", None), loss.sender
        return error
