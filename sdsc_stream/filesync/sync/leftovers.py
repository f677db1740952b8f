"""The drafts that interrupted runs have left. Each holds the start of a file, which need not be sent again."""

import os
import stat
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from ...atomic import draft_prefix, remove_if_abandoned
from .listing import is_draft, joined
from .reading import TreeFile, fingerprint
from .tree import Tree

_MAX_KEPT = 4  # for one file
_PREFIX_SIZE = len(draft_prefix(""))


def remove_draft(tree: Tree, path: bytes) -> None:
    with suppress(OSError):  # its folder is gone
        folder, name = tree.locate(path)
        remove_if_abandoned(os.fsdecode(name), folder)


def _prefix_for(path: bytes) -> bytes:
    folder, _, name = path.rpartition(b"/")
    return joined(folder, draft_prefix(os.fsdecode(name)).encode())


class Leftovers:
    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._drafts: dict[bytes, list[bytes]] = defaultdict(list)  # by the start that one file's drafts share

    def look_in(self, folder: bytes, only_for: bytes | None = None) -> bool:
        """Note the drafts in a folder, or only those of one file. Returns whether there are any."""
        known = len(self._drafts)
        with suppress(OSError):  # a folder that cannot be listed may still be written to
            for name in filter(is_draft, self._tree.names(folder)):
                prefix = joined(folder, name[:_PREFIX_SIZE])
                if only_for is None or prefix == _prefix_for(only_for):
                    self._drafts[prefix].append(joined(folder, name))
        return len(self._drafts) > known

    def useful_for(self, path: bytes) -> list[TreeFile]:
        """The file's drafts, without those that a later one has overtaken. Those are removed.

        Neither the longest nor the latest is enough. The longest may be of an earlier version of the file, and the
        latest may have been cut off before it had caught up with the others.
        """
        drafts = self._drafts.get(_prefix_for(path), []) if self._drafts else []
        found = []
        for draft in drafts:
            with suppress(OSError):
                if stat.S_ISREG((status := self._tree.status(draft)).st_mode):
                    found.append((status.st_mtime_ns, status.st_size, draft, fingerprint(status)))
        useful: list[TreeFile] = []
        for _, size, draft, version in sorted(found, reverse=True):
            if size > (useful[-1].size if useful else 0):
                useful.append(TreeFile(self._tree, draft, size, version))
            else:
                remove_draft(self._tree, draft)
        for file in useful[:-_MAX_KEPT]:
            remove_draft(self._tree, file.path)
        return useful[-_MAX_KEPT:]

    def remove(self, *, spare: Iterable[bytes]) -> None:
        """Remove them all, but for those of the files in `spare`, which are still to be sent."""
        for prefix in sorted(self._drafts.keys() - set(map(_prefix_for, spare))):
            for draft in self._drafts[prefix]:
                remove_draft(self._tree, draft)
