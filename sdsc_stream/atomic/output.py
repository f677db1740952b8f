"""A command's output, which never replaces one of the inputs, and replaces another file only if the caller forces it.

Devices and pipes are written directly. So is a name such as /dev/stdout, which stands for a descriptor that is
already open: the file behind it is the shell's, and other commands may write to it before and after us.
"""

import errno
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

from .draft import StrPath, drafting, sync_folder

_ALL_READ_WRITE = 0o666
_OWNER_READ_WRITE = 0o600
_DESCRIPTOR_FOLDERS = ("/dev/fd", "/proc/self/fd")
_MAX_LINKS = 40  # as in Linux


def named_descriptor(path: StrPath) -> int | None:
    """The descriptor that a path such as /dev/stdout or /dev/fd/3 leads to, through any symbolic links."""
    folders = [os.path.realpath(folder) for folder in _DESCRIPTOR_FOLDERS if os.path.isdir(folder)]
    for _ in range(_MAX_LINKS):
        folder, name = os.path.split(path)
        if name.isdecimal() and os.path.realpath(folder) in folders and os.path.lexists(path):
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


def is_written_directly(path: StrPath) -> bool:
    """Whether data goes out as it comes, so that a failure cannot take it back."""
    return named_descriptor(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def check_is_no_input(output: os.stat_result, name: StrPath, inputs: Iterable[StrPath | int]) -> None:
    """Refuse an output that is the same regular file as an input. A device may well be both."""
    if stat.S_ISREG(output.st_mode) and any(os.path.samestat(output, os.stat(each)) for each in inputs):
        raise OSError(errno.EINVAL, "the output must not be an input", os.fspath(name))


def check_output(path: StrPath, force: bool, inputs: Iterable[StrPath | int]) -> os.stat_result | None:
    """Refuse a path that must not be written. Return the status of what is there now."""
    try:
        existing = os.stat(path)
    except FileNotFoundError:
        folder, name = os.path.split(path)
        if name and os.path.isdir(folder or "."):
            return None
        raise
    check_is_no_input(existing, path, inputs)
    holds_data = stat.S_ISREG(existing.st_mode) or stat.S_ISBLK(existing.st_mode)
    if holds_data and not force and named_descriptor(path) is None:
        raise FileExistsError(errno.EEXIST, "the file exists", os.fspath(path))
    return existing


def _permissions(inputs: Sequence[StrPath | int]) -> int:
    """A new file's permissions before the umask: those of the first input, if that is a regular file."""
    source = os.stat(inputs[0]).st_mode if inputs else 0
    if not stat.S_ISREG(source):
        return _ALL_READ_WRITE
    return (source & _ALL_READ_WRITE) | _OWNER_READ_WRITE


def _open_device(name: str, flags: int) -> int:
    """A serial port must not become this process's controlling terminal."""
    if (descriptor := named_descriptor(name)) is not None:
        return os.dup(descriptor)  # opening it again would empty the file, and lose the position
    return os.open(name, flags | getattr(os, "O_NOCTTY", 0))


@contextmanager
def atomic_output(path: StrPath, force: bool, inputs: Sequence[StrPath | int]) -> Iterator[BinaryIO]:
    """Write a draft, which becomes `path` if the block succeeds. Devices and pipes are written directly.

    An input (a path or a descriptor) is never replaced, and another file only with `force`. A new file is
    no more readable than the first input.
    """
    existing = check_output(path, force, inputs)
    if is_written_directly(path):
        with open(path, "wb", opener=_open_device) as device:
            yield device
        return
    with drafting(path, _permissions(inputs)) as draft:
        if existing:
            os.chmod(draft.name, stat.S_IMODE(existing.st_mode))
        yield draft
        draft.sync()
        check_output(path, force, ())  # it may have appeared in the meantime
        draft.publish()
        sync_folder(draft.target)
