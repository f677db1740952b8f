"""Reads the end of a file that is open for appending, which usually cannot be done through the same handle.

An appended stream starts with a *tie*: a frame that says how much data came before, so that a lost append is noticed.
"""

import io
import os
import stat
from contextlib import suppress
from functools import partial
from typing import IO

from ...drivers.descriptors import says_yes
from ...framing.appends import Tie
from ...framing.tail import tie_to


def _tie_by_reading(file: IO[bytes], escape: tuple[int, ...]) -> Tie | None:
    size = file.seek(0, io.SEEK_END)
    return tie_to(size, partial(_read_last, file, size), escape)


def _read_last(file: IO[bytes], size: int, count: int) -> bytes:
    """The last `count` bytes of a file of this size. A raw file may give them in several pieces."""
    file.seek(size - count)
    return b"".join(iter(lambda: file.read(size - file.tell()), b""))


def is_appending(descriptor: int) -> bool:
    try:
        import fcntl
    except ImportError:  # Windows cannot tell
        return False
    return bool(fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND)


def tie_to_descriptor(descriptor: int, name: object = None, escape: tuple[int, ...] = ()) -> Tie | None:
    """Open the same file again, by its name or its descriptor's. None if it is empty, or cannot be read."""
    status = os.fstat(descriptor)
    if not stat.S_ISREG(status.st_mode):
        return None
    for path in (name, f"/proc/self/fd/{descriptor}"):
        if isinstance(path, str | bytes | os.PathLike):
            with suppress(OSError), open(path, "rb") as file:
                if os.path.samestat(status, os.fstat(file.fileno())):
                    return _tie_by_reading(file, escape)
    return None


def size_of(file: IO[bytes]) -> int | None:
    with suppress(AttributeError, OSError):
        return file.seek(0, io.SEEK_END)
    with suppress(AttributeError, OSError):
        return file.tell()  # a remote file may know where it appends, though it cannot seek
    return None


def tie_to_file(file: IO[bytes], escape: tuple[int, ...] = ()) -> Tie | None:
    """The tie for a stream that is appended to this file. None if the file is empty, or cannot be read."""
    if says_yes(file, "seekable") and says_yes(file, "readable"):
        with suppress(io.UnsupportedOperation):  # some say yes, and cannot read after all
            return _tie_by_reading(file, escape)
    try:
        file.flush()
        descriptor = file.fileno()
    except (AttributeError, OSError):
        return None
    return tie_to_descriptor(descriptor, getattr(file, "name", None), escape)
