"""Makes the destination like the listing, in all but the content of files. For that it says which files are wanted."""

import errno
import os
import stat
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from ...atomic import replace_with_link
from .attributes import has_attributes, has_time, set_attributes
from .deletion import Deleter, folder_in_the_way
from .journal import Journal
from .leftovers import Leftovers
from .listing import Entry, Kind, folder_of, is_draft
from .operands import Destination
from .reading import TreeFile, fingerprint, is_version
from .reasons import reason_of
from .result import Change

_MAY_LOOK = stat.S_IRUSR | stat.S_IXUSR


@dataclass(slots=True)
class Wanted:
    """A listed file whose content the destination may not have."""

    number: int
    entry: Entry
    found: int | None  # the fingerprint of what has its name now
    old: TreeFile | None = None  # that thing, if it is a regular file
    has_same_time: bool = False
    replaces_folder: bool = False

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
        self._read_only: set[bytes] = set()  # those of them that must be unlocked before anything in them changes
        self._links_over_folders: list[int] = []  # these wait, since nothing is deleted before the transfer
        # For each folder that is in place, whether it is new. In a dry run, nothing may be looked up in a new one.
        self._is_new = {b"": destination.is_new}

    def prepare(self) -> list[Wanted]:
        """Make the folders and the links, and give their attributes to the files that are taken to be equal."""
        if (top := self._entries[0].path) and not self._is_new[b""]:
            self.leftovers.look_in(b"", only_for=top)
        wanted = []
        for number, entry in enumerate(self._entries):
            parent = folder_of(entry.path)
            if entry.kind in (Kind.SPECIAL, Kind.FAILED) or parent not in self._is_new:
                continue
            with self._reporting(number):
                status = None if self._is_new[parent] else self._tree.find(entry.path)
                if entry.kind is Kind.FOLDER:
                    self._prepare_folder(number, status)
                    continue
                if status and stat.S_ISDIR(status.st_mode):
                    self._check_may_replace(entry.path)
                if entry.kind is Kind.LINK:
                    self._prepare_link(number, status)
                elif file := self._prepare_file(number, status):
                    wanted.append(file)
        return wanted

    def keep_equal(self, wanted: list[Wanted], equal: set[int]) -> list[Wanted]:
        """Give their attributes to the files that have the right content. Returns those that must be written."""
        rest = []
        for file in wanted:
            with self._reporting(file.number):
                status = self._tree.status(file.entry.path) if file.number in equal else None
                if status and is_version(status, file.found) and not _needs_own_inode(status, file.entry):
                    self._touch(file.number, status)
                else:
                    self._unlock_folder_of(file.entry.path)
                    rest.append(file)
        return rest

    def remove_folder(self, path: bytes) -> None:
        self._deleter.remove_folder(path, with_contents=self._delete)

    def finish(self, missing: list[Wanted]) -> None:
        """Call this after the transfer, with the files that did not arrive."""
        self._tree.release()
        for file in missing if self._dry_run else ():
            with self._reporting(file.number):
                if file.replaces_folder:
                    self.remove_folder(file.entry.path)
                self._journal.changed(file.number, file.change)
        for number in self._links_over_folders:
            with self._reporting(number):
                self.remove_folder(self._entries[number].path)
                self._make_link(number, Change.UPDATED)
        if not self._dry_run:
            self.leftovers.remove(spare=(file.entry.path for file in missing))
        if self._delete:
            self._prune()
        # Last, since each change in a folder sets its time. From the inside out, since a folder may shut us out.
        for number in () if self._dry_run else reversed(self._folders):
            with self._reporting(number):
                entry = self._entries[number]
                if not stat.S_ISDIR((status := self._tree.status(entry.path)).st_mode):
                    raise OSError(errno.ENOTDIR, "it was replaced during the sync")
                set_attributes(self._tree, status, entry)

    @contextmanager
    def _reporting(self, number: int) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._journal.failed(number, reason_of(error))

    def _prepare_folder(self, number: int, status: os.stat_result | None) -> None:
        entry = self._entries[number]
        is_new = not (status and stat.S_ISDIR(status.st_mode))
        if entry.path and is_new and not self._dry_run:
            self._unlock_folder_of(entry.path)
            folder, name = self._tree.locate(entry.path)
            if status:
                os.unlink(name, dir_fd=folder)
            os.mkdir(name, stat.S_IRWXU, dir_fd=folder)
        self._is_new[entry.path] = is_new
        self._folders.append(number)
        if status is None or is_new:
            self._journal.changed(number, Change.UPDATED if status else Change.CREATED)
            return
        if not has_attributes(status, entry):
            self._journal.changed(number, Change.TOUCHED)
        if self._dry_run:
            return
        if status.st_mode & _MAY_LOOK != _MAY_LOOK:
            self._tree.unlock(entry.path)
        if self.leftovers.look_in(entry.path):
            self._tree.unlock(entry.path)
        elif not status.st_mode & stat.S_IWUSR:
            self._read_only.add(entry.path)

    def _prepare_file(self, number: int, status: os.stat_result | None) -> Wanted | None:
        entry = self._entries[number]
        if status is None:
            return Wanted(number, entry, None)
        found = fingerprint(status)
        if not stat.S_ISREG(status.st_mode):
            return Wanted(number, entry, found, replaces_folder=stat.S_ISDIR(status.st_mode))
        has_same_time = has_time(status, entry)
        is_taken_as_equal = status.st_size == entry.size and (not entry.size or (has_same_time and not self._checksum))
        if is_taken_as_equal and not _needs_own_inode(status, entry):
            self._touch(number, status)
            return None
        return Wanted(number, entry, found, TreeFile(self._tree, entry.path, status.st_size, found), has_same_time)

    def _prepare_link(self, number: int, status: os.stat_result | None) -> None:
        entry = self._entries[number]
        if status is None:
            self._make_link(number, Change.CREATED)
        elif stat.S_ISDIR(status.st_mode):
            self._unlock_folder_of(entry.path)
            self._links_over_folders.append(number)
        elif (
            stat.S_ISLNK(status.st_mode)
            and self._tree.link_text(entry.path) == entry.text
            and not _needs_own_inode(status, entry)
        ):
            self._touch(number, status)
        else:
            self._make_link(number, Change.UPDATED)

    def _check_may_replace(self, folder: bytes) -> None:
        if not (self._delete or all(map(is_draft, self._tree.names(folder)))):
            raise folder_in_the_way()

    def _make_link(self, number: int, change: Change) -> None:
        entry = self._entries[number]
        if not self._dry_run:
            self._unlock_folder_of(entry.path)
            folder, name = self._tree.locate(entry.path)
            replace_with_link(os.fsdecode(name), entry.text, folder)
            set_attributes(self._tree, self._tree.status(entry.path), entry)
        self._journal.changed(number, change)

    def _touch(self, number: int, status: os.stat_result) -> None:
        if not has_attributes(status, entry := self._entries[number]):
            if not self._dry_run:
                set_attributes(self._tree, status, entry)
            self._journal.changed(number, Change.TOUCHED)

    def _unlock_folder_of(self, path: bytes) -> None:
        if self._read_only and (folder := folder_of(path)) in self._read_only:
            self._read_only.remove(folder)
            self._tree.unlock(folder)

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
