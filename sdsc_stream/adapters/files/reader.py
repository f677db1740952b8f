"""A coded file that is open for reading.

Positions are those of the data that was written. A gap that has raised counts with its length, so the bytes
behind it keep their offsets. Under on_loss "skip" a gap is left out, of the positions as of the data.

A call that meets a gap raises, with the bytes that it had gathered in the error's `partial`. It does not return
them as a short read, which callers such as tarfile would take for the end of the file.

A BufferedReader drops what a call has gathered when its raw file raises. So it is shown each failure as the end of
the file, which makes it return those bytes, and `Reader` then raises.
"""

import io
from contextlib import suppress
from functools import partial
from threading import get_ident
from typing import IO

from ...buffers import Buffer
from ...config import Config
from ...drivers.descriptors import READ_SIZE, says_yes
from ...errors import DataLossError
from ...framing.events import Stats
from ...framing.receiver import Receiver
from .bad_sectors import SectorReader
from .coded_file import ClosesQuietly, CodedFile
from .errors import DamagedFileError, as_file_error

_BUFFER_SIZE = 1 << 15  # each refill passes through several layers of Python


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


class _RawReader(ClosesQuietly, io.RawIOBase):
    """Seeks as gzip does: forward by reading, and backward by starting again. It stops at either end."""

    _put_back: bytes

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
        return self.receiver.position - len(self._put_back)

    def readinto(self, buffer: Buffer) -> int | None:
        view = memoryview(buffer).cast("B")
        data = self._pull(len(view))
        if data is None:
            return None
        view[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        parts = []
        try:
            while part := self._pull(-1):
                parts.append(part)
        except BaseException as error:
            self.keep(b"".join(parts), error)
            raise
        return b"".join(parts) or part  # type: ignore[return-value]  # None if the file would block

    def keep(self, gathered: bytes, error: BaseException) -> None:
        """Save the bytes of a call that has failed. After a timeout, say, the next call starts with them."""
        if isinstance(error, DataLossError):
            error.partial = gathered + error.partial
        else:
            self._put_back = gathered + self._put_back

    def _pull(self, size: int) -> bytes | None:
        if self._put_back:
            data = self._put_back[:size] if size >= 0 else self._put_back
            self._put_back = self._put_back[len(data) :]
            return data
        try:
            return self._sectors.pull(self.receiver, size)
        except DamagedFileError:
            raise
        except DataLossError as loss:
            raise as_file_error(loss, is_at_end=self.receiver.is_final(loss)) from None

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence not in (io.SEEK_SET, io.SEEK_CUR, io.SEEK_END):
            raise ValueError(f"invalid value for whence: {whence}")
        if not self.seekable():
            raise io.UnsupportedOperation("the underlying file cannot seek")
        while whence == io.SEEK_END and self._pull(READ_SIZE):
            pass
        target = offset if whence == io.SEEK_SET else self.tell() + offset
        if target < self.tell():
            self._furthest = max(self._furthest, self.receiver.position)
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
        self._put_back = b""  # what a failed call had gathered
        seek = partial(_seek, self._file) if self.seekable() else None
        self._sectors = SectorReader(partial(_read_some, self._file), seek)


class _UpToFailure(io.RawIOBase):
    """The raw file that the BufferedReader sees. For a thread that has an entry in `failures`, it has ended."""

    def __init__(self, raw: _RawReader, failures: dict[int, BaseException]) -> None:
        self._raw, self._failures = raw, failures
        vars(self).update(readable=raw.readable, seekable=raw.seekable, seek=raw.seek, tell=raw.tell)

    def readinto(self, buffer: Buffer) -> int | None:
        try:
            return 0 if get_ident() in self._failures else self._raw.readinto(buffer)
        except BaseException as error:
            self._failures[get_ident()] = error
            return 0


class Reader(CodedFile):
    """Has a BufferedReader, but must not be one: numpy would take it for a plain file, and read its descriptor."""

    mode = "rb"

    def __init__(self, file: IO[bytes], config: Config, owned: bool) -> None:
        self._file = file
        self._raw = _RawReader(file, config, owned)
        self._failures: dict[int, BaseException] = {}  # by thread, until its call returns from the buffer
        self._buffer = io.BufferedReader(_UpToFailure(self._raw, self._failures), _BUFFER_SIZE)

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
        self._check_open()
        data = self._buffer.read(size)
        return self._unless_failed(data) if self._failures else data

    def readline(self, size: int | None = -1) -> bytes:
        line = self._buffer.readline(size)
        return self._unless_failed(line) if self._failures else line

    def __next__(self) -> bytes:
        line = self._buffer.readline()
        if self._failures:
            self._unless_failed(line)
        if not line:
            raise StopIteration
        return line

    def readlines(self, hint: int | None = -1) -> list[bytes]:
        lines = self._buffer.readlines(hint)  # type: ignore[arg-type]
        if self._failures:
            self._unless_failed(b"".join(lines))
        return lines

    def read1(self, size: int = -1) -> bytes:
        return self._unless_failed(self._buffer.read1(size))

    def readinto(self, buffer: Buffer) -> int:
        count = self._buffer.readinto(buffer)
        if self._failures:
            self._unless_failed(memoryview(buffer).tobytes()[:count])
        return count

    def peek(self, size: int = 0) -> bytes:
        return self._unless_failed(self._buffer.peek(size))

    def write(self, data: Buffer) -> int:
        self._check_open()
        raise io.UnsupportedOperation("the file is not open for writing")

    def tell(self) -> int:
        self._check_open()
        return self._buffer.tell()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        # Asking also corrects the buffer's own count of its position, which a failure puts off.
        raw_position = self._raw.tell()
        buffered = raw_position - self.tell()
        try:
            return self._buffer.seek(offset, whence)
        except BaseException as error:
            if isinstance(error, DataLossError) or self._raw.tell() != raw_position:
                self.read(buffered)  # the buffer still holds bytes from the old position
            raise

    def rewind(self) -> None:
        self.seek(0)

    def close(self) -> None:
        if not self.closed:
            self.detach().close()

    def _unless_failed(self, gathered: bytes) -> bytes:
        if error := self._failures.pop(get_ident(), None):
            self._raw.keep(gathered, error)
            raise error
        return gathered
