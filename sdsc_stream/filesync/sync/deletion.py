"""Removes from the destination what the source does not have."""

import errno
import os
import stat
from collections.abc import Collection
from contextlib import suppress

from .journal import Journal
from .leftovers import remove_draft
from .listing import is_draft, joined
from .reasons import reason_of
from .tree import Tree


def folder_in_the_way() -> OSError:
    return OSError(errno.ENOTEMPTY, "a folder that is not empty has its name, and deleting was not asked for")


class Deleter:
    """In a dry run it only tells the journal."""

    def __init__(self, tree: Tree, journal: Journal, dry_run: bool) -> None:
        self._tree, self._journal, self._dry_run = tree, journal, dry_run

    def prune(self, folder: bytes, listed: Collection[bytes] = ()) -> None:
        """Delete all that is in the folder but the `listed` names."""
        try:
            unlisted = self._unlisted(folder, listed)
        except OSError as error:
            self._journal.failed(folder, reason_of(error))
            return
        if unlisted:
            self._unlock(folder)
        pending = [(joined(folder, name), False) for name in reversed(unlisted)]
        while pending:
            path, is_emptied = pending.pop()
            try:
                if not is_emptied and stat.S_ISDIR(self._tree.status(path).st_mode):
                    self._unlock(path)
                    pending += [(path, True), *((joined(path, name), False) for name in reversed(self._unlisted(path)))]
                    continue
                if not self._dry_run:
                    parent, name = self._tree.locate(path)
                    (os.rmdir if is_emptied else os.unlink)(name, dir_fd=parent)
            except FileNotFoundError:
                pass
            except OSError as error:
                self._journal.failed(path, f"it cannot be deleted: {reason_of(error)}")
            else:
                self._journal.deleted(path)

    def remove_folder(self, path: bytes, *, with_contents: bool) -> None:
        """Make way for a file or a link."""
        self._unlock(path)
        if with_contents:
            self.prune(path)
        elif self._unlisted(path):
            raise folder_in_the_way()
        if not self._dry_run:
            parent, name = self._tree.locate(path)
            os.rmdir(name, dir_fd=parent)

    def _unlock(self, folder: bytes) -> None:
        if not self._dry_run:
            self._tree.unlock(folder)

    def _unlisted(self, folder: bytes, listed: Collection[bytes] = ()) -> list[bytes]:
        """Drafts are no files of the user's. They go without a word, and only from a folder with nothing listed."""
        present = set(self._tree.names(folder))
        drafts = set(filter(is_draft, present))
        if not (listed or self._dry_run):
            for name in drafts:
                remove_draft(self._tree, joined(folder, name))
        unlisted = sorted(present.difference(listed, drafts))
        # A file system that folds case or accents may hold a listed file under another spelling.
        respelled = {self._inode(folder, name) for name in listed if unlisted and name not in present} - {None}
        return [name for name in unlisted if not respelled or self._inode(folder, name) not in respelled]

    def _inode(self, folder: bytes, name: bytes) -> int | None:
        with suppress(OSError):
            return self._tree.status(joined(folder, name)).st_ino
        return None
