"""A coded file that is open for reading.

Positions are those of the data that was written. A gap that has raised counts with its length, so the bytes
behind it keep their offsets. Under on_loss "skip" a gap is left out, of the positions as of the data.
"""

import io
from contextlib import suppress
from typing import IO, TYPE_CHECKING

from ..config import Config
from ..errors import DataLossError
from ..framing.events import Stats
from ..framing.receiver import Receiver
from .descriptors import says_yes
from .live import READ_SIZE

if TYPE_CHECKING:
    from typing_extensions import Buffer


class _Decoding(io.RawIOBase):
    """Seeks as gzip does: forward by reading, and backward by starting again."""

    def __init__(self, file: IO[bytes], config: Config, owned: bool) -> None:
        self._file, self._config, self._owned = file, config, owned
        self._origin = file.tell() if says_yes(file, "seekable") else None
        self._furthest = 0  # before starting again; the gaps up to here have raised already
        self.receiver = Receiver(config)

    @property
    def name(self) -> str:
        return self._file.name

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._origin is not None

    def tell(self) -> int:
        return self.receiver.position

    def readinto(self, buffer: "Buffer") -> int | None:
        view = memoryview(buffer).cast("B")
        data = self.receiver.pull(self._fetch, len(view))
        if data is None:
            return None
        view[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        while whence == io.SEEK_END and self.receiver.pull(self._fetch, READ_SIZE):
            pass
        target = offset if whence == io.SEEK_SET else self.tell() + offset
        if self._origin is None or target < 0:
            raise io.UnsupportedOperation(f"cannot seek to {target}")
        if target < self.tell():
            self._furthest = max(self._furthest, self.tell())
            self._file.seek(self._origin)
            self.receiver = Receiver(self._config)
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
                if not self.receiver.pull(self._fetch, min(target - self.tell(), READ_SIZE)):
                    return
            except DataLossError as error:
                is_known = self.tell() < self._furthest or (error.length and self.tell() == self._furthest)
                if not is_known or self.tell() > target:
                    raise

    def _fetch(self) -> bytes | None:
        # read1 does not wait for a pipe to fill. But not all files have it, and its b"" may mean "not yet".
        with suppress(AttributeError, io.UnsupportedOperation):
            if wire := self._file.read1(READ_SIZE):  # type: ignore[attr-defined]
                return bytes(wire)
            return self._file.read(1)
        return self._file.read(READ_SIZE)


class Reader(io.BufferedReader):
    def __init__(self, file: IO[bytes], config: Config, owned: bool) -> None:
        self._decoding = _Decoding(file, config, owned)
        super().__init__(self._decoding)

    @property
    def stats(self) -> Stats:
        return self._decoding.receiver.decoder.stats

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        # Asking also corrects the buffer's own count of its position, which a gap puts off.
        raw_position = self._decoding.tell()
        buffered = raw_position - self.tell()
        try:
            return super().seek(offset, whence)
        except BaseException as error:
            if isinstance(error, DataLossError) or self._decoding.tell() != raw_position:
                self.read(buffered)  # the buffer still holds bytes from the old position
            raise
