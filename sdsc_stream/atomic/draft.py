"""A temporary file that takes another's name once it is complete.

A draft's name follows from its target's, and its writer holds a lock on it. So the next run for the same target finds
what a killed run has left, without listing the folder, and can tell it from the draft of a run that is still alive.

Where a function takes `folder`, that is the descriptor of an open folder, and names are relative to it.
"""

import errno
import io
import itertools
import os
import re
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

StrPath = str | os.PathLike[str]

_PAGE = 4096  # the smallest hole that common file systems can leave
_ZERO_PAGE = bytes(_PAGE)
_WRITE_BACK_SIZE = 4 << 20
_MOST_DRAFTS = 1000  # of one target at a time
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # a failed write names no file, but these can only be ours
_IS_WINDOWS = sys.platform == "win32"
_NO_FOLLOW = getattr(os, "O_NOFOLLOW", 0)


def is_draft_name(name: str) -> bool:
    return re.fullmatch(r"\.sdsc-[0-9a-f]{16}\.tmp", name) is not None


def draft_prefix(name: str) -> str:
    """How the names of this file's drafts begin. They are short, however long its own name is."""
    return f".sdsc-{zlib.crc32(os.fsencode(name)):08x}"


def _draft_names(target: str) -> Iterator[str]:
    """The names that drafts of `target` take, in order."""
    folder, name = os.path.split(target)
    prefix = os.path.join(folder, draft_prefix(name))
    for number in range(_MOST_DRAFTS):
        yield f"{prefix}{number:08x}.tmp"


def _lock(descriptor: int) -> None:
    """Lock a file until it is closed or its process dies. Raises BlockingIOError if another holds the lock."""
    with suppress(ImportError):  # Windows needs no lock, since it refuses to remove a file that is open
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _has_name(descriptor: int, name: str, folder: int | None) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.lstat(name, dir_fd=folder))
    except FileNotFoundError:
        return False


def remove_if_abandoned(name: str, folder: int | None = None) -> None:
    """Remove a draft, unless a running program holds it."""
    with suppress(OSError):  # it is in use, or not ours to remove
        if _IS_WINDOWS:
            os.chmod(name, stat.S_IWRITE)
            os.unlink(name)
        elif stat.S_ISLNK(mode := os.lstat(name, dir_fd=folder).st_mode):  # from `replace_with_link`
            os.unlink(name, dir_fd=folder)
        elif stat.S_ISREG(mode):
            # NFS locks only a file that is open for writing, but the draft of a read-only file ends up read-only.
            access = os.O_RDWR if os.access(name, os.W_OK, dir_fd=folder) else os.O_RDONLY
            descriptor = os.open(name, access | _NO_FOLLOW, dir_fd=folder)
            try:
                _lock(descriptor)
                if _has_name(descriptor, name, folder):
                    os.unlink(name, dir_fd=folder)
            finally:
                os.close(descriptor)


def sync_folder(path: str, folder: int | None = None) -> None:
    """Put the names in the folder of `path` on the disk, where the system has a way to do that."""
    try:
        descriptor = os.open(os.path.dirname(path) or ".", os.O_RDONLY, dir_fd=folder)
    except PermissionError:  # on Windows, or if the folder may be written but not listed
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise
    finally:
        os.close(descriptor)


class _EagerFile(io.FileIO):
    """Has the disk start on each few megabytes as they are written, so that the final fsync is short."""

    _unsent = 0

    def write(self, data: Any) -> int:
        count = super().write(data)
        self._unsent += count
        if self._unsent >= _WRITE_BACK_SIZE and hasattr(os, "posix_fadvise"):
            # On Linux this starts the write-back, and does not wait for it.
            with suppress(OSError):
                start = max(self.tell() - self._unsent, 0)
                os.posix_fadvise(self.fileno(), start, self._unsent, os.POSIX_FADV_DONTNEED)
            self._unsent = 0
        return count


class Draft(io.BufferedRandom):
    """The temporary file. `name` is its own, and `target` the one that it will take.

    A draft that is closed stays where it is. Without `permissions`, such a draft is opened again.
    """

    def __init__(self, name: str, target: str, permissions: int | None, folder: int | None = None) -> None:
        def opener(name: str, flags: int) -> int:
            return os.open(name, flags | _NO_FOLLOW, permissions or 0, dir_fd=folder)

        super().__init__(_EagerFile(name, "r+" if permissions is None else "x+", opener=opener))
        self.target, self._folder = target, folder

    def claim(self) -> bool:
        """Lock the draft. False if another run was quicker, and took it for an abandoned one."""
        try:
            _lock(self.fileno())
        except OSError as error:
            # On a file system without locks, no run can get one, and so none removes a draft.
            return not isinstance(error, BlockingIOError)
        return _has_name(self.fileno(), self.name, self._folder)

    def sync(self) -> None:
        self.flush()
        os.fsync(self.fileno())

    def publish(self) -> None:
        """Take the target's name. Call `sync` first, and `sync_folder` afterwards."""
        if not _has_name(self.fileno(), self.name, self._folder):
            raise OSError(errno.ENOENT, "its temporary file was removed", self.name)
        if _IS_WINDOWS:  # which neither renames an open file nor replaces a read-only one
            self.close()
            with suppress(FileNotFoundError):
                os.chmod(self.target, stat.S_IWRITE)
        os.replace(self.name, self.target, src_dir_fd=self._folder, dst_dir_fd=self._folder)

    def discard(self) -> None:
        """Close the file, and remove it unless it was published."""
        with suppress(OSError):
            if not self.closed and _has_name(self.fileno(), self.name, self._folder):
                os.unlink(self.name, dir_fd=self._folder)
        with suppress(OSError):  # closing flushes, which fails again on a full disk
            self.close()


def _remove_abandoned_drafts(target: str) -> None:
    names = _draft_names(target)
    # The first name may be free again, while a run that had to take the second was killed.
    for name in itertools.chain([next(names)], itertools.takewhile(os.path.lexists, names)):
        remove_if_abandoned(name)


def _no_name_is_free(target: str) -> OSError:
    return OSError(errno.EBUSY, "no name is free for a temporary file", target)


def new_draft(target: str, permissions: int, folder: int | None = None) -> Draft:
    """An empty, locked draft under the first free name. Errors name the target, since the user knows no draft."""
    for name in _draft_names(target):
        draft = None
        try:
            draft = Draft(name, target, permissions, folder)
            if draft.claim():
                return draft
            draft.discard()
        except FileExistsError:
            continue
        except BaseException as error:
            if draft is not None:
                draft.discard()
            remove_if_abandoned(name, folder)  # an interrupt may have come just as the draft was created
            if isinstance(error, OSError):
                error.filename = target
            raise
    raise _no_name_is_free(target)


@contextmanager
def drafting(path: StrPath, permissions: int) -> Iterator[Draft]:
    """A new draft for the file that `path` leads to. It is removed, unless the block publishes it."""
    target = os.path.realpath(path)
    _remove_abandoned_drafts(target)
    draft = None
    try:
        draft = new_draft(target, permissions)
        yield draft
    except OSError as error:
        if draft is None or error.filename == draft.name or (error.filename is None and error.errno in _NO_ROOM):
            error.filename, error.filename2 = os.fspath(path), None
        raise
    finally:
        if draft is not None:
            name = draft.name
            draft.discard()
            remove_if_abandoned(name)  # Windows removes it only once it is closed


def replace_with_link(target: str, text: bytes, folder: int) -> None:
    """Put a symbolic link in the place of a file or another link, with no moment at which there is neither."""
    for name in _draft_names(target):
        with suppress(FileExistsError):
            os.symlink(text, name, dir_fd=folder)
            break
    else:
        raise _no_name_is_free(target)
    try:
        os.replace(name, target, src_dir_fd=folder, dst_dir_fd=folder)
    except OSError:
        remove_if_abandoned(name, folder)
        raise


def _zero_runs(data: memoryview, first_page: int) -> Iterator[tuple[int, int]]:
    """The start and the end of each run of pages of zeros. The first and last page may be partial."""
    if first_page and data and _ZERO_PAGE.startswith(data[:first_page]):
        yield 0, min(first_page, len(data))
    # Only a page that starts with a zero is compared, so dense data costs one byte's reading for each page.
    first_bytes = bytes(data[first_page::_PAGE])
    page = 0
    while (page := first_bytes.find(0, page)) >= 0:
        start = end = first_page + page * _PAGE
        while end < len(data) and _ZERO_PAGE.startswith(data[end : end + _PAGE]):
            end += _PAGE
        if end > start:
            yield start, min(end, len(data))
        page += (end - start) // _PAGE + 1


def _write_zeros(draft: Draft, count: int) -> None:
    """Leave a hole, unless the zeros must replace data that was written there before."""
    start = draft.tell()
    earlier = draft.read(count)
    if earlier != bytes(len(earlier)):
        draft.seek(start)
        draft.write(bytes(len(earlier)))
    if len(earlier) < count:
        draft.truncate(start + count)
    draft.seek(start + count)


def write_sparse(file: BinaryIO, data: bytes | bytearray | memoryview) -> None:
    """Write at the file's position. In a draft, aligned pages of zeros become holes. A device or a pipe gets it all."""
    view, done = memoryview(data).cast("B"), 0
    if isinstance(file, Draft):
        for start, end in _zero_runs(view, -file.tell() % _PAGE):
            file.write(view[done:start])
            _write_zeros(file, end - start)
            done = end
    file.write(view[done:])
