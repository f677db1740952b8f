"""Gives a draft the owner, extended attributes, permissions and times of the file that it stands for."""

import errno
import logging
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from .draft import Draft

# This user may not do it, or this file system cannot. Any other error, such as a full disk, is a failure.
_REFUSALS = (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL)
_ACCESS_LIST = "system.posix_acl_access"
_STAT_BLOCK = 512  # the unit of st_blocks


@contextmanager
def _where_allowed(draft: Draft | None = None, what: str | None = None) -> Iterator[None]:
    """Go on after a refusal, with a warning if `what` names the thing that is lost by it."""
    try:
        yield
    except OSError as error:
        if error.errno not in _REFUSALS:
            raise
        if draft and what:
            logging.getLogger("sdsc_stream").warning("%s: cannot keep its %s: %s", draft.target, what, error.strerror)


def _copy_owner(draft: Draft, status: os.stat_result) -> int:
    """Return the permissions that are safe to set: a program must not become setuid or setgid to somebody else."""
    permissions, own = stat.S_IMODE(status.st_mode), os.fstat(draft.fileno())
    if hasattr(os, "fchown"):
        if own.st_gid != status.st_gid:
            with _where_allowed(draft, "group"):
                os.fchown(draft.fileno(), -1, status.st_gid)
        if own.st_uid != status.st_uid:
            with _where_allowed(draft, "owner"):
                os.fchown(draft.fileno(), status.st_uid, -1)
        own = os.fstat(draft.fileno())
    if own.st_uid != status.st_uid:
        permissions &= ~stat.S_ISUID
    if own.st_gid != status.st_gid:
        permissions &= ~stat.S_ISGID
    return permissions


def share_access(file: BinaryIO, status: os.stat_result) -> None:
    """Give a file that is derived from another to that one's owner and group, where allowed, and to no more readers."""
    if not hasattr(os, "fchown"):
        return
    handle = file.fileno()
    for owner, group in (-1, status.st_gid), (status.st_uid, -1):
        with _where_allowed():
            os.fchown(handle, owner, group)
    own, allowed = os.fstat(handle), status.st_mode | stat.S_IRWXU
    if own.st_gid != status.st_gid:  # to the original, the members of this group are just others
        allowed &= ~stat.S_IRWXG | (allowed & stat.S_IRWXO) << 3
    with _where_allowed():
        os.fchmod(handle, stat.S_IMODE(own.st_mode & allowed))


def _copy_attributes(draft: Draft, model: str) -> None:
    if not hasattr(os, "listxattr"):  # Python has extended attributes only on Linux
        return
    with _where_allowed():
        if _ACCESS_LIST in os.listxattr(draft.fileno()):  # inherited from the folder
            os.removexattr(draft.fileno(), _ACCESS_LIST)
        # The access list comes last, since it may take away the permission to write the others.
        for name in sorted(os.listxattr(model), key=lambda name: name == _ACCESS_LIST):
            with _where_allowed(draft, f"attribute {name}"):
                os.setxattr(draft.fileno(), name, os.getxattr(model, name))


def _is_sparse(status: os.stat_result) -> bool:
    return hasattr(status, "st_blocks") and status.st_blocks * _STAT_BLOCK < status.st_size


def _copy_allocation(draft: Draft, status: os.stat_result) -> None:
    """A file without holes gets none. Its zeros may be there to reserve the space, as in a preallocated image."""
    own = os.fstat(draft.fileno())
    if _is_sparse(own) and not _is_sparse(status) and status.st_size and hasattr(os, "posix_fallocate"):
        with _where_allowed():
            os.posix_fallocate(draft.fileno(), 0, min(own.st_size, status.st_size))


def copy_metadata(draft: Draft, model: str, status: os.stat_result, mtime_ns: int | None = None) -> None:
    """`status` is that of the file `model`. Call this after the last write.

    The order matters: a write or a change of owner clears setuid bits and capabilities, and a write sets the time.
    """
    draft.flush()
    _copy_allocation(draft, status)
    permissions = _copy_owner(draft, status)
    _copy_attributes(draft, model)
    set_times_and_permissions(
        draft, status.st_atime_ns, status.st_mtime_ns if mtime_ns is None else mtime_ns, permissions
    )


def set_times_and_permissions(draft: Draft, atime_ns: int, mtime_ns: int, permissions: int) -> None:
    """Call this after the last write has been flushed."""
    handle = draft.fileno() if os.utime in os.supports_fd else draft.name
    with _where_allowed(draft, "times"):
        os.utime(handle, ns=(atime_ns, mtime_ns))
    if stat.S_IMODE(os.stat(handle).st_mode) != permissions:  # FAT refuses chmod, but all its files are alike
        with _where_allowed(draft, "permissions"):
            os.chmod(handle, permissions)
