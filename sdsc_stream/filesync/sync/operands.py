"""What the paths of the source and the destination mean. The rules are rsync's."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ...atomic import is_written_directly
from ...errors import SyncError, printable
from .listing import Entry, Kind, is_plain_name
from .tree import Tree, open_folder

AnyPath = str | bytes | os.PathLike[str] | os.PathLike[bytes]


def top_name(source: AnyPath) -> bytes:
    """The name that a source has in the listing. It is empty if the path stands for a folder's contents."""
    name = os.path.basename(os.fsencode(source))
    return b"" if name in (b".", b"..") else name


class Destination(NamedTuple):
    tree: Tree  # what the listing's paths are relative to
    name: bytes | None = None  # the name that a single file gets, if the destination is that file
    is_new: bool = False  # it has just been created. In a dry run it has not, and `tree` must not be used.


class Operand:
    """A path from the user or, with `within`, from the peer."""

    def __init__(self, path: AnyPath, within: AnyPath | None) -> None:
        self._path = os.fsencode(path)
        self._within = None if within is None else os.fsencode(within)

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            error.filename = os.fsdecode(self._path)
            raise

    def open_source(self) -> tuple[Tree, bytes]:
        """The tree, and the path of the source in it."""
        self._check()
        name = top_name(self._path)
        return Tree(self._open(self._path.removesuffix(name))), name

    def open_destination(self, top: Entry, dry_run: bool) -> Destination:
        self._check()
        parent, name = os.path.split(self._path.removesuffix(b"/.").rstrip(b"/"))
        is_the_file = top.kind is not Kind.FOLDER and bool(top_name(self._path))
        try:
            return Destination(Tree(self._open(self._path)))
        except OSError as error:
            if is_the_file and error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
                if top.kind is Kind.LINK and self._within is None:
                    # The next run would follow it, to wherever the peer has pointed it.
                    raise SyncError("the source is a link, so the destination must be a folder to put it in") from None
                if self._within is None and is_written_directly(os.fsdecode(self._path)):  # such as /dev/null
                    raise OSError(errno.EINVAL, "not a regular file or a folder") from None
                return Destination(Tree(self._open(parent)), name)
            if error.errno != errno.ENOENT:
                raise
        if dry_run:
            return Destination(Tree(self._open(parent)), is_new=True)
        with Tree(self._open(parent)) as above:
            try:
                os.mkdir(name, dir_fd=above.folder(b""))
            except FileExistsError:
                raise OSError(errno.ENOTDIR, "it is a link that leads nowhere") from None
            return Destination(Tree(open_folder(name, above.folder(b""))), is_new=True)

    def _check(self) -> None:
        if self._within is None:
            if not self._path or b"\0" in self._path:
                raise OSError(errno.ENOENT, "a path cannot be empty, or hold a zero byte")
        elif self._path.startswith(b"/") or not all(map(is_plain_name, self._names(self._path))):
            raise SyncError(f"{printable(os.fsdecode(self._path))}: not a path inside the served folder")

    @staticmethod
    def _names(path: bytes) -> list[bytes]:
        return [name for name in path.split(b"/") if name not in (b"", b".")]

    def _open(self, path: bytes) -> int:
        if self._within is None:
            return open_folder(path or b".")
        with Tree(open_folder(self._within)) as served:
            return os.dup(served.folder(b"/".join(self._names(path))))
