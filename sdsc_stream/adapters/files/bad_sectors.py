"""Reads a coded file past the sectors that its disk cannot read, so that parity can fill the hole.

The decoder takes the filler that stands for them for damage. Every such hole draws a warning.

The I/O error is not forgotten. It is raised, as a `DamagedFileError`, in place of the loss that parity could not
prevent. It is also raised at the end of the file if a hole lay between two streams, where it may have hidden a
third. Pipes and devices that cannot seek, and errors of any other kind, raise at once.

This is for coded input only. Nothing would repair filler in plain data.
"""

import io
import logging
from collections.abc import Callable
from functools import partial

from ...drivers.descriptors import READ_SIZE
from ...errors import DataLossError
from ...framing.receiver import Receiver
from ...sectors import FILLER, SectorMap, is_media_error
from .errors import DamagedFileError

Fetch = Callable[[], bytes | None]
Seek = Callable[[int, int], int]

_MOST_FILLER = 4 << 20  # in one piece of the wire. A longer hole counts as several.


def _log(message: str) -> None:
    logging.getLogger("sdsc_stream").warning("%s", message)


class SectorReader:
    """`read(size)` and `seek(offset, whence)` are the file's. `seek` is None if the file cannot seek."""

    def __init__(
        self,
        read: Callable[[int], bytes | None],
        seek: Seek | None,
        warn: Callable[[str], None] = _log,
    ) -> None:
        self.error: OSError | None = None  # of the latest hole
        self._read, self._seek, self._warn = read, seek, warn
        self._hole = ""  # the latest one, in words
        self._holes = 0
        self._sectors: SectorMap | None = None  # for the stretch that a failed read had asked for
        self._stretch_end = 0
        # A hole between two streams may have held a whole stream, unless parity later rebuilds frames from it.
        # So this keeps the count of rebuilt frames at such a hole, to compare at the end of the file.
        self._rebuilt_before_hole: int | None = None

    def fetch(self) -> bytes | None:
        """The next piece of the wire, with filler for what cannot be read; b"" at the end."""
        if self._seek is None:
            return self._read(READ_SIZE)
        start = self._seek(0, io.SEEK_CUR)
        if self._sectors is None or start >= self._stretch_end:
            try:
                return self._read(READ_SIZE)
            except OSError as error:
                if not is_media_error(error) or start >= (size := self._seek(0, io.SEEK_END)):
                    raise
            self._sectors = SectorMap(partial(self._read_at, self._seek), size)
            self._stretch_end = min(start + READ_SIZE, size)
        wire = b""
        try:
            wire = self._data_or_hole(self._sectors, start)
        finally:
            self._seek(start + len(wire), io.SEEK_SET)
        return wire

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

    def _read_at(self, seek: Seek, offset: int, size: int) -> bytes:
        seek(offset, io.SEEK_SET)
        return self._read(size) or b""

    def _data_or_hole(self, sectors: SectorMap, start: int) -> bytes:
        """The bytes up to the next hole, or filler for the one at `start`. The caller must know where holes lie."""
        wire = sectors.read(start, self._stretch_end - start)
        if start not in (hole := sectors.next_hole(start)):
            return wire[: hole.start - start]
        while len(hole) < _MOST_FILLER:
            sectors.read(hole.stop, 1)  # the hole may go on behind the stretch
            if (longer := sectors.next_hole(start)) == hole:
                break
            hole = longer
        self.error = sectors.error
        self._holes += 1
        self._hole = f"cannot read {hole.stop - start} bytes at offset {start} of the coded file"
        self._warn(f"{self._hole}: {self.error}; reading on behind them")
        return FILLER * (hole.stop - start)

    def _with_io_error(self, loss: DataLossError) -> DamagedFileError:
        error = DamagedFileError(f"{loss} ({self._hole}: {self.error})", loss.offset, loss.length)
        error.errno, error.sender = getattr(self.error, "errno", None), loss.sender
        return error
