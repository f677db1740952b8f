"""Which files `protect`, `verify` and `repair` work on: those that are named, and with -r those in folders."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..atomic import is_draft_name, kept_from
from ..filesync import SIDECAR_SUFFIX


class Selected(NamedTuple):
    path: str
    is_named: bool  # on the command line, and not just found in a folder

    @property
    def sidecar(self) -> str:
        return self.path + SIDECAR_SUFFIX

    @property
    def has_sidecar(self) -> bool:
        return os.path.lexists(self.sidecar)


def _file_of(path: str) -> str:
    """A sidecar stands for its file, even if that is gone. Any other file stands for itself."""
    return path if os.path.basename(path) == SIDECAR_SUFFIX else path.removesuffix(SIDECAR_SUFFIX)


def _named_file(operand: str) -> str:
    """A symbolic link without a sidecar of its own stands for its target, if that has one."""
    path = _file_of(operand)
    if os.path.islink(path) and not os.path.lexists(path + SIDECAR_SUFFIX):
        target = os.path.realpath(path)
        if os.path.lexists(target + SIDECAR_SUFFIX):
            return target
    return path


def _files_among(entries: list[os.DirEntry[str]]) -> list[str]:
    """Special files, drafts and the copies that a repair has kept count only if they have a sidecar.

    A link never does. Whoever made it and its sidecar could have root's nightly repair write to any file.
    """
    names = {entry.name for entry in entries}
    paths = {
        _file_of(entry.path)
        for entry in entries
        if entry.is_file(follow_symlinks=entry.name.endswith(SIDECAR_SUFFIX))
        and not is_draft_name(entry.name)
        and kept_from(entry.name) not in names
    }
    return sorted(paths - {entry.path for entry in entries if entry.is_symlink()})


def _walk(top: str, on_error: Callable[[OSError], None]) -> Iterator[str]:
    folders = [top]
    while folders:
        try:
            with os.scandir(folders.pop()) as listing:
                entries = list(listing)
            folders += sorted((entry.path for entry in entries if entry.is_dir(follow_symlinks=False)), reverse=True)
            yield from _files_among(entries)
        except OSError as error:
            on_error(error)


def select(operands: list[str], recursive: bool, on_error: Callable[[OSError], None]) -> Iterator[Selected]:
    """Each file once, although `*` names both it and its sidecar. `on_error` hears of folders that are left out."""
    seen: set[str] = set()
    for operand in operands:
        is_folder = os.path.isdir(operand)
        if is_folder and not recursive:
            on_error(IsADirectoryError(None, "this is a folder; add -r for the files in it", operand))
            continue
        for path in _walk(operand, on_error) if is_folder else [_named_file(operand)]:
            if (absolute := str(Path(path).absolute())) not in seen:
                seen.add(absolute)
                yield Selected(path, is_named=not is_folder)
