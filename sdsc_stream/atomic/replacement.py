"""A new version of a stored file, which takes the old one's place and looks like it in all but its bytes."""

import errno
import itertools
import logging
import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO, Literal

from ..sectors import SectorMap, read_at
from .draft import StrPath, drafting, sync_folder, write_sparse
from .metadata import copy_metadata

_PRIVATE = 0o600  # a draft's permissions, until it gets those of the old file
_LONGEST_NAME = 255  # bytes, on all common file systems
_COPY_SIZE = 1 << 20
_NO_HARD_LINKS = (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.EMLINK)


@dataclass
class Replacement:
    file: BinaryIO  # empty at first; seekable, and readable too
    kept: str | None = None  # afterwards, the name under which the old file was kept


def version_of(status: os.stat_result) -> tuple[int, ...]:
    """What differs once a file has been written or replaced."""
    # The change time also shows a write whose modification time was put back. Windows has none.
    changed = 0 if sys.platform == "win32" else status.st_ctime_ns
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, changed


def has_changed(path: StrPath, status: os.stat_result) -> bool:
    """Whether the file has been written, replaced or removed since `status` was taken."""
    try:
        return version_of(os.stat(path)) != version_of(status)
    except FileNotFoundError:
        return True


def _check_unchanged(path: StrPath, status: os.stat_result) -> None:
    if has_changed(path, status):
        raise OSError(errno.EBUSY, "the file changed in the meantime, so it was not replaced", os.fspath(path))


def kept_from(name: str) -> str | None:
    """If this is a name under which an old file is kept, the name of the file that replaced it."""
    found = re.fullmatch(r"(.+)\.(edited|damaged)(\.[0-9]+)?", name, re.DOTALL)
    return found[1] if found else None


def _kept_names(path: str, reason: str) -> Iterator[str]:
    """PATH.edited, PATH.edited.2 and so on. A name that would be too long is cut before the suffix."""
    folder, name = os.path.split(path)
    for number in itertools.count(1):
        suffix = f".{reason}" if number == 1 else f".{reason}.{number}"
        while len(os.fsencode(name + suffix)) > _LONGEST_NAME:
            name = name[:-1]
        yield os.path.join(folder, name + suffix)


def _copy(path: str, status: os.stat_result, name: str) -> None:
    with open(path, "rb", buffering=0) as old, drafting(name, _PRIVATE) as draft:
        sectors = SectorMap(partial(read_at, old), status.st_size)
        for offset in range(0, status.st_size, _COPY_SIZE):
            write_sparse(draft, sectors.read(offset, _COPY_SIZE))
        copy_metadata(draft, path, status)
        draft.sync()
        _check_unchanged(path, status)
        draft.publish()


def _keep(path: str, status: os.stat_result, reason: str) -> str:
    """Give the old file a second name, and return that. Renaming it would leave a moment with no file at `path`."""
    names = _kept_names(path, reason)
    while os.path.lexists(name := next(names)):
        if os.path.samestat(os.lstat(name), status):  # from a run that was killed at this point
            break
    else:
        try:
            os.link(path, name)
        except OSError as error:
            if error.errno not in _NO_HARD_LINKS:
                raise
            _copy(path, status, name)
    sync_folder(name)
    return name


@contextmanager
def replacing(
    path: StrPath,
    status: os.stat_result,
    *,
    mtime_ns: int | None = None,
    keep_as: Literal["edited", "damaged"] | None = None,
) -> Iterator[Replacement]:
    """If the block succeeds, what it wrote takes the place of the file that `path` leads to.

    The new file gets the old one's owner, extended attributes, permissions and times, or `mtime_ns`. It is refused if
    the old one has changed since `status`. With `keep_as`, the old one stays beside it, with that word as a suffix.
    Windows cannot replace a file that is open, so close the old one before the block ends.
    """
    if not stat.S_ISREG(status.st_mode):
        raise OSError(errno.EINVAL, "only a regular file can be replaced", os.fspath(path))
    with drafting(path, _PRIVATE) as draft:
        replacement = Replacement(draft)
        yield replacement
        _check_unchanged(path, status)
        old = draft.target if os.path.islink(path) else os.fspath(path)
        copy_metadata(draft, old, status, mtime_ns)
        draft.sync()
        _check_unchanged(path, status)  # again, since that may have taken long
        own_links = 1
        if keep_as:
            replacement.kept = _keep(old, status, keep_as)
            own_links += os.path.samestat(os.stat(replacement.kept), status)
        has_other_links = os.stat(old).st_nlink > own_links
        draft.publish()
        sync_folder(draft.target)
    if has_other_links:
        logging.getLogger("sdsc_stream").warning("%s: its other hard links still have the old bytes", os.fspath(path))
