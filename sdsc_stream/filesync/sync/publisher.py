"""Gives whole drafts their names, in groups.

A draft must be on the disk before it takes the old file's place, or a power cut could lose both. Waiting for the disk
once for each small file would take many times as long as all else, so a group shares one wait.
"""

import errno
from collections.abc import Iterable

from ...atomic import set_times_and_permissions, sync_file_system, sync_folder
from .attributes import safe_permissions
from .incoming import Incoming
from .journal import Journal
from .listing import folder_of
from .mirror import Mirror
from .reading import is_version
from .reasons import reason_of
from .tree import Tree

_FULL_GROUP = 64 << 20  # bytes. Until a group is published, its files take their room twice.
_FEW_FILES = 16  # these get an fsync each, which does not wait for what other programs have written


class Publisher:
    def __init__(self, tree: Tree, mirror: Mirror, journal: Journal) -> None:
        self._tree, self._mirror, self._journal = tree, mirror, journal
        self._group: list[Incoming] = []
        self._size = 0
        self._last_group: list[Incoming] = []  # files that replace a folder: nothing is deleted during the transfer
        self.published: set[int] = set()

    def add(self, file: Incoming) -> None:
        if file.wanted.replaces_folder:
            self._last_group.append(file)
            return
        self._group.append(file)
        self._size += file.size
        if self._size >= _FULL_GROUP:
            self.publish()

    def finish(self) -> None:
        self._group += self._last_group
        self.publish()

    def publish(self) -> None:
        group, self._group, self._size = self._group, [], 0
        one_on_each_device = {file.device: file for file in group}.values()
        is_on_disk = len(group) > _FEW_FILES and self._sync_file_systems(one_on_each_device)
        one_in_each_folder = {}
        for file in group:
            try:
                self._publish(file, is_on_disk)
            except OSError as error:
                self._journal.failed(file.wanted.number, reason_of(error))
                file.discard()
            else:
                one_in_each_folder[folder_of(file.wanted.entry.path)] = file
                self.published.add(file.wanted.number)
                self._journal.changed(file.wanted.number, file.wanted.change)
        if not (is_on_disk and self._sync_file_systems(one_on_each_device)):
            for path, file in one_in_each_folder.items():
                try:
                    sync_folder("", self._tree.folder(path))
                except OSError as error:
                    self._journal.failed(file.wanted.number, reason_of(error))

    def _sync_file_systems(self, files: Iterable[Incoming]) -> bool:
        try:
            return all(sync_file_system(self._tree.locate(file.wanted.entry.path)[0]) for file in files)
        except OSError:
            return False

    def _publish(self, file: Incoming, is_on_disk: bool) -> None:
        entry = file.wanted.entry
        if file.wanted.replaces_folder:
            self._mirror.remove_folder(entry.path)
        else:
            self._check_unchanged(file)
        with file.reopen() as draft:
            set_times_and_permissions(draft, file.atime_ns, entry.mtime_ns, safe_permissions(entry))
            if not is_on_disk:
                draft.sync()
                if file.wanted.old:
                    self._check_unchanged(file)  # again, since that may have taken long
            draft.publish()

    def _check_unchanged(self, file: Incoming) -> None:
        """Someone's new work must not be overwritten unseen."""
        status = self._tree.find(file.wanted.entry.path)
        if not is_version(status, file.wanted.found):
            what = "changed" if status else "vanished"
            raise OSError(errno.EBUSY, f"it {what} at the destination during the sync, and was left so")
