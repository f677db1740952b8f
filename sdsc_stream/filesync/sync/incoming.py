"""A file that is arriving. It goes to a draft, which stays on the disk if the run is interrupted."""

import errno
import os
import stat
from collections.abc import Callable, Sequence
from contextlib import suppress

from ...atomic import Draft, new_draft, write_sparse
from .delta.files import Readable
from .leftovers import remove_draft
from .listing import folder_of, joined
from .meter import Meter
from .mirror import Wanted
from .reading import Concatenation, TreeFile, fingerprint
from .reasons import reason_of
from .tree import Tree

_PRIVATE = stat.S_IRUSR | stat.S_IWUSR


class Incoming:
    """The target of one attempt. An error in writing sets `failure` and is not raised, so that the batch goes on."""

    def __init__(
        self,
        tree: Tree,
        wanted: Wanted,
        copies: Sequence[TreeFile],
        meter: Meter,
        on_whole: Callable[["Incoming"], None],
    ) -> None:
        self._tree, self._meter, self._on_whole = tree, meter, on_whole
        self.wanted, self.size = wanted, wanted.entry.size
        self._copies = copies
        self.copy: Readable = copies[0] if len(copies) == 1 else Concatenation(copies)
        self.is_whole = False
        self.failure: str | None = None
        self.written: TreeFile | None = None  # the finished draft, whether it is right or not
        self.device = self.atime_ns = 0  # that draft's
        self._draft: Draft | None = None
        self._draft_path = b""

    def write(self, data: bytes) -> None:
        if self.failure is None:
            try:
                write_sparse(self._draft or self._begin(), data)
            except OSError as error:
                self._fail(error)
        self._meter.advance(len(data))

    def finish(self, is_whole: bool) -> None:
        for copy in self._copies:
            self._tree.close_file(copy)
        if self.failure is not None:
            return
        try:
            with self._draft or self._begin() as draft:
                draft.flush()
                status = os.fstat(draft.fileno())
        except OSError as error:
            self._fail(error)
            return
        self._draft, self.device, self.atime_ns = None, status.st_dev, status.st_atime_ns
        self.written = TreeFile(self._tree, self._draft_path, status.st_size, fingerprint(status))
        self.is_whole = is_whole
        if is_whole:
            self._on_whole(self)

    def reopen(self) -> Draft:
        """The finished draft, locked again. While it was closed, another run may have taken it for abandoned."""
        folder, name = self._tree.locate(self.wanted.entry.path)
        draft = Draft(os.fsdecode(os.path.basename(self._draft_path)), os.fsdecode(name), None, folder)
        try:
            if not (draft.claim() and self.written and self.written.has_status(os.fstat(draft.fileno()))):
                raise OSError(errno.EBUSY, "another program has changed its temporary file")
        except BaseException:
            draft.close()
            raise
        return draft

    def close(self) -> None:
        """Leave what has been written for the next run."""
        if self._draft is not None:
            with suppress(OSError):
                self._draft.close()
            self._draft = None

    def discard(self) -> None:
        self.close()
        if self._draft_path:
            remove_draft(self._tree, self._draft_path)

    def _begin(self) -> Draft:
        path = self.wanted.entry.path
        folder, name = self._tree.locate(path)
        self._draft = new_draft(os.fsdecode(name), _PRIVATE, folder)
        self._draft_path = joined(folder_of(path), os.fsencode(self._draft.name))
        return self._draft

    def _fail(self, error: OSError) -> None:
        self.failure = reason_of(error)
        self.discard()  # on a full disk, smaller files may fit again
