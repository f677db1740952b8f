"""A coded file that is open for reading.

Positions are those of the data that was written. A gap that has raised counts with its length, so the bytes
behind it keep their offsets. Under on_loss "skip" a gap is left out, of the positions as of the data.
"""

import io
from contextlib import suppress
from functools import partial
from typing import IO, TYPE_CHECKING

from ...config import Config
from ...errors import DataLossError
from ...framing.events import Stats
from ...framing.receiver import Receiver
from ..descriptors import says_yes
from ..live import READ_SIZE
from .bad_sectors import SectorReader
from .coded_file import CodedFile

if TYPE_CHECKING:
    from typing_extensions import Buffer


def _read_some(file: IO[bytes], size: int) -> bytes | None:
    # read1 does not wait for a pipe to fill. But not all files have it, and its b"" may mean "not yet".
    with suppress(AttributeError, io.UnsupportedOperation):
        if wire := file.read1(size):  # type: ignore[attr-defined]
            return bytes(wire)
        return file.read(1)
    return file.read(size)


def _seek(file: IO[bytes], offset: int, whence: int) -> int:
    if (offset, whence) != (0, io.SEEK_CUR):
        file.seek(offset, whence)
    return file.tell()  # not every file's `seek` returns it


class _Decoding(io.RawIOBase):
    """Seeks as gzip does: forward by reading, and backward by starting again. It stops at either end."""

    def __init__(self, file: IO[bytes], config: Config, owned: bool) -> None:
        self._file, self._config, self._owned = file, config, owned
        self._origin = file.tell() if says_yes(file, "seekable") else None
        self._furthest = 0  # before starting again; the gaps up to here have raised already
        self._start()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._origin is not None

    def tell(self) -> int:
        return self.receiver.position

    def readinto(self, buffer: "Buffer") -> int | None:
        view = memoryview(buffer).cast("B")
        data = self._pull(len(view))
        if data is None:
            return None
        view[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if self._origin is None:
            raise io.UnsupportedOperation("the file beneath cannot seek")
        if whence not in (io.SEEK_SET, io.SEEK_CUR, io.SEEK_END):
            raise ValueError(f"invalid value for whence: {whence}")
        while whence == io.SEEK_END and self._pull(READ_SIZE):
            pass
        target = offset if whence == io.SEEK_SET else self.tell() + offset
        if target < self.tell():
            self._furthest = max(self._furthest, self.tell())
            self._file.seek(self._origin)
            self._start()
        self._skip_to(target)
        return self.tell()

    def close(self) -> None:
        super().close()
        if self._owned:
            self._file.close()

    def _skip_to(self, target: int) -> None:
        """A gap on the way raises the first time that it is met. A gap at the target always does."""
        while self.tell() < target:
            try:
                if not self._pull(min(target - self.tell(), READ_SIZE)):
                    return
            except DataLossError as error:
                # `tell` is now behind the gap. One of unknown length takes no room, so at `_furthest` it may be new.
                has_raised_before = self.tell() < self._furthest or (error.length and self.tell() == self._furthest)
                holds_target = self.tell() > target
                if holds_target or not has_raised_before:
                    raise

    def _start(self) -> None:
        self.receiver = Receiver(self._config)
        seek = partial(_seek, self._file) if self.seekable() else None
        self._sectors = SectorReader(partial(_read_some, self._file), seek)

    def _pull(self, size: int) -> bytes | None:
        return self._sectors.pull(self.receiver, size)


class Reader(CodedFile):
    """Has a BufferedReader, but must not be one: numpy would take it for a plain file, and read its descriptor."""

    mode = "rb"

    def __init__(self, file: IO[bytes], config: Config, owned: bool) -> None:
        self._file = file
        self._decoding = _Decoding(file, config, owned)
        self._buffer = io.BufferedReader(self._decoding)

    @property
    def stats(self) -> Stats:
        return self._decoding.receiver.decoder.stats

    @property
    def raw(self) -> io.RawIOBase:
        """The decoded bytes, with no buffer."""
        return self._decoding

    def detach(self) -> io.RawIOBase:
        self._check_open()
        self._buffer.detach()
        del self._buffer
        super().close()
        return self._decoding

    def seekable(self) -> bool:
        self._check_open()
        return self._decoding.seekable()

    def read(self, size: int | None = -1) -> bytes:
        self._check_open()
        return self._buffer.read(size)

    def read1(self, size: int = -1) -> bytes:
        return self._buffer.read1(size)

    def readinto(self, buffer: "Buffer") -> int:
        return self._buffer.readinto(buffer)

    def readinto1(self, buffer: "Buffer") -> int:
        return self._buffer.readinto1(buffer)

    def readline(self, size: int | None = -1) -> bytes:
        return self._buffer.readline(size)

    def __next__(self) -> bytes:
        return next(self._buffer)

    def peek(self, size: int = 0) -> bytes:
        return self._buffer.peek(size)

    def write(self, data: "Buffer") -> int:
        self._check_open()
        raise io.UnsupportedOperation("the file is not open for writing")

    def tell(self) -> int:
        self._check_open()
        return self._buffer.tell()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        # Asking also corrects the buffer's own count of its position, which a gap puts off.
        raw_position = self._decoding.tell()
        buffered = raw_position - self.tell()
        try:
            return self._buffer.seek(offset, whence)
        except BaseException as error:
            if isinstance(error, DataLossError) or self._decoding.tell() != raw_position:
                self.read(buffered)  # the buffer still holds bytes from the old position
            raise

    def rewind(self) -> None:
        self.seek(0)

    def close(self) -> None:
        super().close()
        if hasattr(self, "_buffer"):  # or else opening failed, or it was detached
            self._buffer.close()
