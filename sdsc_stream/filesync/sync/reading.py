"""Reads the files of a tree in small pieces and many passes, with few of them open."""

import errno
import hashlib
import os
from collections.abc import Sequence

from ...atomic import version_of
from .delta.files import DIGEST_SIZE
from .reasons import reason_of
from .tree import Tree

NO_DIGEST = bytes(DIGEST_SIZE)  # stands for a file that could not be read

_READ_SIZE = 256 << 10
_SAMPLES, _SAMPLE_SIZE = 256, 4096
_IS_ANOTHER_KIND = errno.ELOOP, errno.ENXIO, errno.ENOTDIR  # it is now a link or a socket, or its folder is not one


def fingerprint(status: os.stat_result) -> int:
    """Tells the versions of a file apart, in far less memory than its status takes.

    Replacing one hard link alters the change time of the others, so that time counts only for a file with one name.
    """
    version = version_of(status)
    return hash(version if status.st_nlink == 1 else version[:-1])


def is_version(status: os.stat_result | None, expected: int | None) -> bool:
    """Whether a file is still as it was when `fingerprint` gave `expected`. None stands for no file."""
    if status is None:
        return expected is None
    version = version_of(status)
    return expected in (hash(version), hash(version[:-1]))


class TreeFile:
    """A regular file as it was seen earlier. Once a read has failed, or found another file there, it reads as zeros."""

    __slots__ = ("_fingerprint", "_tree", "failure", "path", "size")

    def __init__(self, tree: Tree, path: bytes, size: int, fingerprint: int) -> None:
        self._tree, self.path, self.size, self._fingerprint = tree, path, size, fingerprint
        self.failure: str | None = None

    def read(self, offset: int, size: int) -> bytes:
        if self.failure is None:
            try:
                descriptor = self._tree.open_file(self)
                if descriptor is None:
                    descriptor = self._tree.open(self.path, self)
                    self._check(os.fstat(descriptor))
                data = os.pread(descriptor, size, offset)
                while len(data) < size:
                    if not (more := os.pread(descriptor, size - len(data), offset + len(data))):
                        raise _changed()
                    data += more
                return data
            except OSError as error:
                self._fail(error)
        return bytes(size)

    def is_as_offered(self) -> bool:
        self._tree.close_file(self)
        if self.failure is None:
            try:
                self._check(self._tree.status(self.path))
            except OSError as error:
                self._fail(error)
        return self.failure is None

    def digest(self, is_sampled: bool) -> bytes:
        """The strong hash of the file, or of pieces that are spread evenly over it."""
        step, size = (
            (max(self.size // _SAMPLES, _SAMPLE_SIZE), _SAMPLE_SIZE) if is_sampled else (_READ_SIZE, _READ_SIZE)
        )
        state = hashlib.sha256()
        for offset in range(0, self.size, step):
            state.update(self.read(offset, min(size, self.size - offset)))
            if self.failure:
                break
        return state.digest()[:DIGEST_SIZE] if self.is_as_offered() else NO_DIGEST

    def has_status(self, status: os.stat_result) -> bool:
        return is_version(status, self._fingerprint)

    def _check(self, status: os.stat_result) -> None:
        if not self.has_status(status):
            raise _changed()

    def _fail(self, error: OSError) -> None:
        if error.errno in _IS_ANOTHER_KIND:
            error = _changed()
        self.failure = "it vanished during the sync" if error.errno == errno.ENOENT else reason_of(error)


def _changed() -> OSError:
    return OSError(errno.EBUSY, "it changed during the sync")


class Concatenation:
    """Several files, read as one."""

    def __init__(self, files: Sequence[TreeFile]) -> None:
        self._files = files
        self.size = sum(file.size for file in files)

    def read(self, offset: int, size: int) -> bytes:
        pieces = []
        for file in self._files:
            if (count := min(size, file.size - offset)) > 0:
                pieces.append(file.read(offset, count))
                size -= count
            offset = max(offset - file.size, 0)
        return b"".join(pieces)
