"""Walks the source, in the order of a listing."""

import errno
import os
import stat
from collections.abc import Iterator

from .listing import MAX_DEPTH, MAX_FILE_SIZE, MAX_TIME, Entry, Kind, is_draft, joined
from .reading import fingerprint
from .reasons import encode_reason, reason_of
from .tree import Tree


def _kind_of(status: os.stat_result) -> Kind:
    kinds = {stat.S_IFREG: Kind.FILE, stat.S_IFDIR: Kind.FOLDER, stat.S_IFLNK: Kind.LINK}
    return kinds.get(stat.S_IFMT(status.st_mode), Kind.SPECIAL)


def _entry(tree: Tree, path: bytes, status: os.stat_result) -> Entry:
    mtime_ns = max(-MAX_TIME, min(status.st_mtime_ns, MAX_TIME))
    entry = Entry(path, _kind_of(status), stat.S_IMODE(status.st_mode), mtime_ns)
    if entry.kind is Kind.LINK:
        entry.text = tree.link_text(path)
    elif entry.kind is Kind.FILE:
        if status.st_size > MAX_FILE_SIZE:
            raise OSError(errno.EFBIG, f"it is larger than the limit of {MAX_FILE_SIZE:,} bytes")
        tree.check_readable(path)  # in a batch, zeros would have to stand in for all of it
        entry.size = status.st_size
    return entry


def scan(tree: Tree, top: bytes) -> Iterator[tuple[Entry, int]]:
    """Each entry with its fingerprint. An error is raised only for the top: any other makes an entry that says why."""
    pending = [(top, 0)]
    while pending:
        path, depth = pending.pop()
        try:
            status = tree.status(path)
            entry = _entry(tree, path, status)
            names = tree.names(path) if entry.kind is Kind.FOLDER else []
            if names and depth == MAX_DEPTH:
                raise OSError(errno.ENAMETOOLONG, f"its contents lie deeper than the limit of {MAX_DEPTH:,} folders")
        except OSError as error:
            if depth == 0:
                raise
            yield Entry(path, Kind.FAILED, text=encode_reason(reason_of(error))), 0
        else:
            pending += [(joined(path, name), depth + 1) for name in reversed(names) if not is_draft(name)]
            yield entry, fingerprint(status)
