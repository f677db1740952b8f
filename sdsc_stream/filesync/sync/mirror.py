"""Makes the destination like the listing, in all but the content of files. For that it says which files are wanted."""

import errno
import os
import stat
from collections import defaultdict
from dataclasses import dataclass, replace

from ...atomic import replace_with_link
from .attributes import has_attributes, has_time, set_attributes
from .deletion import Deleter
from .journal import Journal
from .leftovers import Leftovers
from .listing import Entry, Kind
from .operands import Destination
from .reading import TreeFile, fingerprint, is_version
from .reasons import reason_of
from .result import Change
from .scan import kind_of


@dataclass(slots=True)
class Wanted:
    """A listed file whose content the destination may not have."""

    number: int
    entry: Entry
    found: int | None  # the fingerprint of what has its name now
    old: TreeFile | None = None  # that thing, if it is a regular file
    has_same_time: bool = False

    @property
    def change(self) -> Change:
        return Change.CREATED if self.found is None else Change.UPDATED

    @property
    def may_be_equal(self) -> bool:
        return self.old is not None and self.old.size == self.entry.size


class Mirror:
    def __init__(
        self,
        destination: Destination,
        entries: list[Entry],
        journal: Journal,
        *,
        delete: bool,
        checksum: bool,
        dry_run: bool,
    ) -> None:
        self._tree, self._journal = destination.tree, journal
        self._entries = [replace(entries[0], path=destination.name)] if destination.name else entries
        self._delete, self._checksum, self._dry_run = delete, checksum, dry_run
        self._deleter = Deleter(self._tree, journal, dry_run)
        self.leftovers = Leftovers(self._tree)
        self._folders: list[int] = []  # the listed ones that are in place
        # For each folder that is in place, whether it is new. In a dry run, nothing may be looked up in a new one.
        self._is_new = {b"": destination.is_new}

    def prepare(self) -> list[Wanted]:
        """Make the folders and the links, and give their attributes to the files that are taken to be equal."""
        if (top := self._entries[0].path) and not self._is_new[b""]:
            self.leftovers.look_in(b"", only_for=top)
        wanted = []
        for number, entry in enumerate(self._entries):
            parent = entry.path.rpartition(b"/")[0]
            if entry.kind in (Kind.SPECIAL, Kind.FAILED) or parent not in self._is_new:
                continue
            try:
                status = None if self._is_new[parent] else self._tree.find(entry.path)
                outcome = self._prepare_entry(number, entry, status)
            except OSError as error:
                self._journal.failed(number, reason_of(error))
                continue
            if isinstance(outcome, Wanted):
                wanted.append(outcome)
            elif outcome:
                self._journal.changed(number, outcome)
        return wanted

    def keep(self, file: Wanted) -> bool:
        """Give its attributes to a file that has the right content. False if it must be written nevertheless."""
        try:
            status = self._tree.status(file.entry.path)
            if not is_version(status, file.found) or _needs_own_inode(status, file.entry):
                return False
            change = self._touch(status, file.entry)
        except OSError as error:
            self._journal.failed(file.number, reason_of(error))
            return True
        if change:
            self._journal.changed(file.number, change)
        return True

    def make_way(self, path: bytes, status: os.stat_result | None) -> None:
        """Remove a folder whose place a file or a link is about to take."""
        if status and stat.S_ISDIR(status.st_mode):
            if self._delete:
                if not self._dry_run:
                    self._tree.unlock(path, status)
                self._deleter.prune(path)
            if not self._dry_run:
                folder, name = self._tree.locate(path)
                os.rmdir(name, dir_fd=folder)

    def finish(self, missing: list[Wanted]) -> None:
        """Call this after the transfer, with the files that did not arrive."""
        self._tree.release()
        if self._dry_run:
            for file in missing:
                if file.found is not None and file.old is None:
                    self.make_way(file.entry.path, self._tree.find(file.entry.path))
                self._journal.changed(file.number, file.change)
        else:
            self.leftovers.remove(spare=(file.entry.path for file in missing))
        if self._delete:
            self._prune()
        # Last, since each change in a folder sets its time. From the inside out, since a folder may shut us out.
        for number in () if self._dry_run else reversed(self._folders):
            entry = self._entries[number]
            try:
                if not stat.S_ISDIR((status := self._tree.status(entry.path)).st_mode):
                    raise OSError(errno.ENOTDIR, "it was replaced during the sync")
                set_attributes(self._tree, status, entry)
            except OSError as error:
                self._journal.failed(number, reason_of(error))

    def _prepare_entry(self, number: int, entry: Entry, status: os.stat_result | None) -> Wanted | Change | None:
        if entry.kind is Kind.FOLDER:
            change = self._prepare_folder(entry, status)
            self._folders.append(number)
            return change
        if status and stat.S_ISDIR(status.st_mode) and not self._delete and self._tree.names(entry.path):
            raise OSError(errno.ENOTEMPTY, "a folder that is not empty has its name, and deleting was not asked for")
        if entry.kind is Kind.LINK:
            return self._prepare_link(entry, status)
        if status is None or not stat.S_ISREG(status.st_mode):
            return Wanted(number, entry, status and fingerprint(status))
        has_same_time = has_time(status, entry)
        is_taken_as_equal = status.st_size == entry.size and (not entry.size or (has_same_time and not self._checksum))
        if is_taken_as_equal and not _needs_own_inode(status, entry):
            return self._touch(status, entry)
        found = fingerprint(status)
        return Wanted(number, entry, found, TreeFile(self._tree, entry.path, status.st_size, found), has_same_time)

    def _prepare_folder(self, entry: Entry, status: os.stat_result | None) -> Change | None:
        if status and stat.S_ISDIR(status.st_mode):
            self._is_new[entry.path] = False
            if not self._dry_run:
                self._tree.unlock(entry.path, status)
                self.leftovers.look_in(entry.path)
            return None if has_attributes(status, entry) else Change.TOUCHED
        if entry.path and not self._dry_run:
            folder, name = self._tree.locate(entry.path)
            if status:
                os.unlink(name, dir_fd=folder)
            os.mkdir(name, stat.S_IRWXU, dir_fd=folder)
        self._is_new[entry.path] = True
        return Change.UPDATED if status else Change.CREATED

    def _prepare_link(self, entry: Entry, status: os.stat_result | None) -> Change | None:
        is_equal = status and kind_of(status) is Kind.LINK and self._tree.link_text(entry.path) == entry.text
        if status and is_equal and not _needs_own_inode(status, entry):
            return self._touch(status, entry)
        self.make_way(entry.path, status)
        if not self._dry_run:
            folder, name = self._tree.locate(entry.path)
            if status:
                replace_with_link(os.fsdecode(name), entry.text, folder)
            else:
                os.symlink(entry.text, name, dir_fd=folder)
            set_attributes(self._tree, self._tree.status(entry.path), entry)
        return Change.UPDATED if status else Change.CREATED

    def _touch(self, status: os.stat_result, entry: Entry) -> Change | None:
        if has_attributes(status, entry):
            return None
        if not self._dry_run:
            set_attributes(self._tree, status, entry)
        return Change.TOUCHED

    def _prune(self) -> None:
        """A folder that the sender could not list is not among `_folders`, so nothing beneath it is deleted."""
        listed = defaultdict(list)
        for entry in self._entries:
            folder, _, name = entry.path.rpartition(b"/")
            if name:
                listed[folder].append(name)
        for number in self._folders:
            if not self._is_new[path := self._entries[number].path]:
                self._deleter.prune(path, listed[path])


def _needs_own_inode(status: os.stat_result, entry: Entry) -> bool:
    """Hard links share their time and permissions, and one of them may be outside the destination."""
    return status.st_nlink > 1 and not has_attributes(status, entry)
