"""A stored file, opened to be read at any offset, by several threads, and past its unreadable sectors."""

import errno
import os
import stat
import threading

from ..atomic import StrPath, has_changed
from ..sectors import SectorMap, read_at


def open_quietly(name: str | bytes, flags: int, folder: int | None = None) -> int:
    """Open without waiting for a pipe's writer and, where that is allowed, without changing the access time."""
    flags |= getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_NOCTTY", 0)
    try:
        return os.open(name, flags | getattr(os, "O_NOATIME", 0), dir_fd=folder)
    except PermissionError:  # only a file's owner may ask for O_NOATIME
        return os.open(name, flags, dir_fd=folder)


class Source:
    """A regular file or a block device. `size` and `status` are as they were when it was opened.

    Unreadable sectors are read as filler, unless `strict` is set: then their I/O error is raised.
    With `any_device` it may also be a character device that can seek, such as /dev/null.
    """

    def __init__(self, path: StrPath, *, strict: bool = False, any_device: bool = False) -> None:
        self.name = os.fspath(path)
        self._file = open(self.name, "rb", buffering=0, opener=open_quietly)  # noqa: SIM115  `close` does it
        try:
            self.status = os.fstat(self._file.fileno())
            mode = self.status.st_mode
            if not (stat.S_ISREG(mode) or stat.S_ISBLK(mode) or (any_device and stat.S_ISCHR(mode))):
                raise OSError(errno.ESPIPE, "not a regular file", self.name)
            self.size = self._file.seek(0, os.SEEK_END)  # a block device's status has no size
        except BaseException:
            self.close()
            raise
        self._strict = strict
        self._position_lock = threading.Lock()
        self._sectors = SectorMap(self._read_at, self.size)

    @property
    def unreadable(self) -> list[range]:
        """The offsets for which reads have given filler, in order and merged."""
        return self._sectors.unreadable

    def read(self, offset: int, size: int) -> bytes:
        """The bytes at `offset`. Short only at the end of the file."""
        if not self._strict:
            return self._sectors.read(offset, size)
        data, size = b"", min(size, self.size - offset)
        while len(data) < size and (more := self._read_at(offset + len(data), size - len(data))):
            data += more
        return data

    def has_changed(self) -> bool:
        """Whether the file has been written, replaced or removed since it was opened."""
        return has_changed(self.name, self.status)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> "Source":
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def _read_at(self, offset: int, size: int) -> bytes:
        try:
            if hasattr(os, "pread"):
                return os.pread(self._file.fileno(), size, offset)
            with self._position_lock:
                return read_at(self._file, offset, size)
        except OSError as error:
            error.filename = self.name
            raise
