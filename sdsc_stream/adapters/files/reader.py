"""A coded file that is open for reading.

Positions are those of the data that was written. A gap that has raised counts with its length, so the bytes
behind it keep their offsets. Under on_loss "skip" a gap is left out, of the positions as of the data.

A call that meets a gap raises, with the bytes that it had gathered in the error's `partial`. It does not return
them as a short read, which callers such as tarfile would take for the end of the file.
"""

import io
import operator
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import IO, TYPE_CHECKING, AnyStr

from ...config import Config
from ...drivers.descriptors import READ_SIZE, says_yes
from ...errors import DataLossError
from ...framing.events import Stats
from ...framing.receiver import Receiver
from .bad_sectors import SectorReader
from .coded_file import ClosesQuietly, CodedFile
from .errors import DamagedFileError, as_file_error

if TYPE_CHECKING:
    from typing_extensions import Buffer

_NEWLINE = ord("\n")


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


def _read_into(buffer: "Buffer", read: Callable[[int], bytes | None]) -> int | None:
    view = memoryview(buffer).cast("B")
    if view.readonly:
        raise TypeError("the buffer must be writable")
    data = read(len(view))
    if data is None:
        return None
    view[: len(data)] = data
    return len(data)


def read_lines(
    readline: Callable[[], AnyStr], hint: int | None, join: Callable[[list[AnyStr], bytes], bytes]
) -> list[AnyStr]:
    """`readlines`. At a gap, `join` makes `partial` of the whole lines and the torn one."""
    lines: list[AnyStr] = []
    room = hint if hint and hint > 0 else sys.maxsize
    try:
        while room >= 0 and (line := readline()):
            lines.append(line)
            room -= len(line)
    except DataLossError as loss:
        loss.partial = join(lines, loss.partial)
        raise
    return lines


class _RawReader(ClosesQuietly, io.RawIOBase):
    """Seeks as gzip does: forward by reading, and backward by starting again. It stops at either end."""

    def __init__(self, file: IO[bytes], config: Config, owned: bool) -> None:
        self._file, self._config, self._owned = file, config, owned
        self._origin = file.tell() if says_yes(file, "seekable") else None
        self._furthest = 0  # the furthest position before a rewind; the gaps up to here have raised already
        self._start()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._origin is not None

    def tell(self) -> int:
        return self.receiver.position

    def readinto(self, buffer: "Buffer") -> int | None:
        return _read_into(buffer, self.pull)

    def readall(self) -> bytes:
        return b"".join(read_lines(lambda: self.pull(-1) or b"", None, lambda parts, _: b"".join(parts)))

    def pull(self, size: int) -> bytes | None:
        try:
            return self._sectors.pull(self.receiver, size)
        except DamagedFileError:
            raise
        except DataLossError as loss:
            raise as_file_error(loss, is_at_end=self.receiver.is_final(loss)) from None

    def check_seek(self, offset: int, whence: int) -> None:
        operator.index(offset)
        if whence not in (io.SEEK_SET, io.SEEK_CUR, io.SEEK_END):
            raise ValueError(f"invalid value for whence: {whence}")
        if not self.seekable():
            raise io.UnsupportedOperation("the underlying file cannot seek")

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.check_seek(offset, whence)
        while whence == io.SEEK_END and self.pull(READ_SIZE):
            pass
        target = offset if whence == io.SEEK_SET else self.tell() + offset
        if target < self.tell():
            self._furthest = max(self._furthest, self.tell())
            self._file.seek(self._origin or 0)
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
                if not self.pull(min(target - self.tell(), READ_SIZE)):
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


class Reader(CodedFile):
    """Does its own buffering, since a BufferedReader drops what a call has gathered when the raw file raises."""

    mode = "rb"

    def __init__(self, file: IO[bytes], config: Config, owned: bool) -> None:
        self._file = file
        self._buffer = io.BytesIO()  # the decoded bytes just before the raw file's position; never spans a gap
        self._lock = threading.RLock()
        self._raw = _RawReader(file, config, owned)

    @property
    def stats(self) -> Stats:
        return self._raw.receiver.decoder.stats

    @property
    def raw(self) -> io.RawIOBase:
        """The decoded bytes, with no buffer."""
        return self._raw

    def detach(self) -> io.RawIOBase:
        self._check_open()
        self._buffer.close()
        super().close()
        return self._raw

    def seekable(self) -> bool:
        self._check_open()
        return self._raw.seekable()

    def read(self, size: int | None = -1) -> bytes:
        if self.closed or (size is not None and size < -1):
            self._check_open()
            raise ValueError("read length must be non-negative or -1")
        with self._lock:
            data = self._buffer.read(size)
            return data if len(data) == size else self._complete(data, size, is_line=False)  # type: ignore[return-value]

    def readline(self, size: int | None = -1) -> bytes:
        with self._lock:
            line = self._buffer.readline(size)
            return line if line and line[-1] == _NEWLINE else self._complete(line, size, is_line=True) or b""

    def readlines(self, hint: int | None = -1) -> list[bytes]:
        return read_lines(self.readline, hint, lambda lines, rest: b"".join([*lines, rest]))

    def read1(self, size: int = -1) -> bytes:
        with self._lock:
            data = self._buffer.read(size)
            return self._buffer.read(size) if size and not data and self._refill() else data

    def readinto(self, buffer: "Buffer") -> int:
        return _read_into(buffer, self.read)  # type: ignore[return-value]

    def peek(self, size: int = 0) -> bytes:
        with self._lock:
            data = self.read1(max(size, io.DEFAULT_BUFFER_SIZE))
            self._buffer.seek(-len(data), io.SEEK_CUR)
            return data

    def write(self, data: "Buffer") -> int:
        self._check_open()
        raise io.UnsupportedOperation("the file is not open for writing")

    def tell(self) -> int:
        with self._lock:
            return self._raw.tell() - len(self._buffer.getvalue()) + self._buffer.tell()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        with self._lock:
            position = self.tell()
            self._raw.check_seek(offset, whence)
            if whence == io.SEEK_CUR:
                offset, whence = position + offset, io.SEEK_SET
            buffer_start = position - self._buffer.tell()
            if whence == io.SEEK_SET and buffer_start <= offset < self._raw.tell():
                return buffer_start + self._buffer.seek(offset - buffer_start)
            self._buffer = io.BytesIO()
            return self._raw.seek(offset, whence)

    def rewind(self) -> None:
        self.seek(0)

    def close(self) -> None:
        if not self.closed:
            self.detach().close()

    def _refill(self) -> bytes | None:
        """Replace the buffer, which is used up. Returns b"" at the end, and None if the file would block."""
        self._buffer = io.BytesIO()
        data = self._raw.pull(READ_SIZE)
        self._buffer = io.BytesIO(data or b"")
        return data

    def _complete(self, part: bytes, size: int | None, is_line: bool) -> bytes | None:
        """Read on from `part` to `size` bytes, or to the line's end. None if the file would block and has no data."""
        parts, missing = [part], (sys.maxsize if size is None or size < 0 else size) - len(part)
        fresh: bytes | None = b""
        try:
            while missing and not (is_line and part.endswith(b"\n")) and (fresh := self._refill()):
                part = self._buffer.readline(missing) if is_line else self._buffer.read(missing)
                parts.append(part)
                missing -= len(part)
        except DataLossError as loss:
            loss.partial = b"".join(parts)
            raise
        except BaseException:  # a timeout, say: the next call starts with these bytes
            self._buffer = io.BytesIO(b"".join(parts))
            raise
        return b"".join(parts) or fresh
