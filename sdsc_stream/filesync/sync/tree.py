"""A folder that paths cannot lead out of.

Each folder on a path is opened relative to the one above it, and never through a link. Every system call then names
only a descriptor and one name. So it does not matter what links the tree has, or gets while the sync is running.
"""

import errno
import os
import stat
from contextlib import suppress

from ...errors import SyncError
from ..source import open_quietly

_MAX_OPEN_FOLDERS = 16
_MAX_OPEN_FILES = 8


def _folder_flags() -> int:
    if not hasattr(os, "O_NOFOLLOW"):
        raise SyncError("sync needs a system that can open a file relative to a folder, such as Linux or macOS")
    # With O_PATH, a folder that may be entered but not listed can still be passed through.
    return getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY


def open_folder(name: bytes, folder: int | None = None) -> int:
    """A name in an open folder must not be a link. A path on its own is the user's, whose links are followed."""
    return os.open(name, _folder_flags() | (0 if folder is None else os.O_NOFOLLOW), dir_fd=folder)


class Tree:
    """Paths are relative to the top, and have only plain names. The empty path is the top itself.

    A descriptor that a method returns belongs to the tree, and lasts until the next call.
    """

    def __init__(self, top: int) -> None:
        self._top = top
        self._path = b""  # of the folder that was used last
        self._names: list[bytes] = []  # that path's names
        self._folders: list[int] = []  # descriptors for the last few of them
        self._files: dict[object, int] = {}

    def folder(self, path: bytes) -> int:
        if path != self._path:
            self._move_to(path.split(b"/") if path else [])
        return self._folders[-1] if self._folders else self._top

    def locate(self, path: bytes) -> tuple[int, bytes]:
        """The folder that holds `path`, and the name in it."""
        parent, _, name = path.rpartition(b"/")
        return self.folder(parent), name or b"."

    def status(self, path: bytes) -> os.stat_result:
        folder, name = self.locate(path)
        return os.lstat(name, dir_fd=folder)

    def find(self, path: bytes) -> os.stat_result | None:
        try:
            return self.status(path)
        except FileNotFoundError:
            return None

    def names(self, path: bytes) -> list[bytes]:
        """What is in a folder, in the order of a listing."""
        descriptor = os.open(".", os.O_RDONLY, dir_fd=self.folder(path))
        try:
            return sorted(map(os.fsencode, os.listdir(descriptor)))
        finally:
            os.close(descriptor)

    def link_text(self, path: bytes) -> bytes:
        folder, name = self.locate(path)
        return os.readlink(name, dir_fd=folder)

    def check_readable(self, path: bytes) -> None:
        folder, name = self.locate(path)
        if not os.access(name, os.R_OK, dir_fd=folder, effective_ids=True):  # quick, but it gives no reason
            os.close(open_quietly(name, os.O_RDONLY | os.O_NOFOLLOW, folder))

    def open_file(self, user: object) -> int | None:
        """The file that `open` has given to this user, unless it has been closed to make room."""
        return self._files.get(user)

    def open(self, path: bytes, user: object) -> int:
        """Open a file to read it."""
        if len(self._files) >= _MAX_OPEN_FILES:
            self.close_file(next(iter(self._files)))
        folder, name = self.locate(path)
        self._files[user] = open_quietly(name, os.O_RDONLY | os.O_NOFOLLOW, folder)
        return self._files[user]

    def close_file(self, user: object) -> None:
        if user in self._files:
            os.close(self._files.pop(user))

    def set_permissions(self, path: bytes, permissions: int) -> None:
        folder, name = self.locate(path)
        with suppress(NotImplementedError, ValueError):  # it is a link, or the C library cannot avoid following one
            os.chmod(name, permissions, dir_fd=folder, follow_symlinks=False)
            return
        descriptor = open_quietly(name, os.O_RDONLY | os.O_NOFOLLOW, folder)
        try:
            os.fchmod(descriptor, permissions)
        finally:
            os.close(descriptor)

    def set_time(self, path: bytes, status: os.stat_result, mtime_ns: int) -> None:
        folder, name = self.locate(path)
        try:
            os.utime(name, ns=(status.st_atime_ns, mtime_ns), dir_fd=folder, follow_symlinks=False)
        except OverflowError:  # where time_t has 32 bits
            raise OSError(errno.EOVERFLOW, "its time is out of this system's range") from None

    def unlock(self, path: bytes) -> None:
        """Let the owner work in a read-only folder."""
        with suppress(OSError):  # if this matters, the work in the folder fails and is reported
            mode = self.status(path).st_mode
            if stat.S_ISDIR(mode) and mode & stat.S_IRWXU != stat.S_IRWXU:
                self.set_permissions(path, stat.S_IMODE(mode) | stat.S_IRWXU)

    def release(self) -> None:
        """Close all but the top, so that paths are looked up afresh."""
        while self._files:
            os.close(self._files.popitem()[1])
        self._move_to([])

    def __enter__(self) -> "Tree":
        return self

    def __exit__(self, *details: object) -> None:
        self.release()
        os.close(self._top)

    def _move_to(self, names: list[bytes]) -> None:
        try:
            while self._folders and self._names != names[: len(self._names)]:
                self._names.pop()
                os.close(self._folders.pop())
            if not self._folders:
                self._names = []
            for name in names[len(self._names) :]:
                self._folders.append(open_folder(name, self._folders[-1] if self._folders else self._top))
                self._names.append(name)
                if len(self._folders) > _MAX_OPEN_FOLDERS:
                    os.close(self._folders.pop(0))
        finally:
            self._path = b"/".join(self._names)
