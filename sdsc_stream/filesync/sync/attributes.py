"""The times and permissions that the receiver gives to what it holds."""

import os
import stat

from .listing import Entry, Kind
from .tree import Tree

_SET_IDS = stat.S_ISUID | stat.S_ISGID
# The steps in which file systems keep times, in nanoseconds: NTFS, some network file systems, exFAT, HFS+, FAT.
_TIME_STEPS = (100, 10**3, 10**7, 10**9, 2 * 10**9)


def safe_permissions(entry: Entry) -> int:
    """Owners are not copied, so a setuid or setgid program would run with the rights of whoever received it."""
    return entry.permissions & ~_SET_IDS if entry.kind is Kind.FILE else entry.permissions


def has_time(status: os.stat_result, entry: Entry) -> bool:
    """Whether the time is the entry's, as nearly as the file system can keep it.

    A round time may just have been set so. But only the system sets the change time, so if that is round too,
    the file system has nothing finer.
    """
    error = abs(status.st_mtime_ns - entry.mtime_ns)
    return not error or any(
        error < step and status.st_mtime_ns % step == 0 == status.st_ctime_ns % step for step in _TIME_STEPS
    )


def _has_permissions(status: os.stat_result, entry: Entry) -> bool:
    return entry.kind is Kind.LINK or stat.S_IMODE(status.st_mode) in (entry.permissions, safe_permissions(entry))


def has_attributes(status: os.stat_result, entry: Entry) -> bool:
    return has_time(status, entry) and _has_permissions(status, entry)


def set_attributes(tree: Tree, status: os.stat_result, entry: Entry) -> None:
    if not has_time(status, entry):
        tree.set_time(entry.path, status, entry.mtime_ns)
    if not _has_permissions(status, entry):
        tree.set_permissions(entry.path, safe_permissions(entry))
