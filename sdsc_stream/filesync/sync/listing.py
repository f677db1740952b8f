"""The listing: all that the sender offers. Later messages name an entry by its place in it.

An entry travels as a depth and one name. A folder comes just before its contents, and names in a folder rise. So the
peer has no way to write a path that leaves the tree, a second entry for one path, or an entry beneath a link.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum

from ...atomic import is_draft_name
from ...errors import SyncError
from .conversation import Conversation
from .messages import Reader, counted, varint
from .pages import Allowance, Record, pages, receive_pages
from .reasons import MAX_REASON, decode_reason

MAX_DEPTH = 4096
MAX_NAME = 1023  # bytes. Most file systems stop at 255, but some count characters.
MAX_LINK = 4095
MAX_FILE_SIZE = 1 << 48
MAX_TIME = 1 << 66  # nanoseconds before or after 1970: over 2,000 years

_KIND_BITS = 3
_ALL_PERMISSIONS = 0o7777
_SECOND = 10**9


class Kind(IntEnum):
    FILE = 0
    FOLDER = 1
    LINK = 2
    SPECIAL = 3  # a device, a pipe or a socket
    FAILED = 4  # the sender cannot read it or, if it is a folder, list it


_COPIED_KINDS = (Kind.FILE, Kind.FOLDER, Kind.LINK)


@dataclass(slots=True)
class Entry:
    path: bytes  # empty for the source folder itself, if only its contents are sent
    kind: Kind
    permissions: int = 0
    mtime_ns: int = 0
    size: int = 0  # of a regular file
    text: bytes = b""  # a link's target, or the reason for a failure


def shown(path: bytes) -> str:
    return os.fsdecode(path) or "."


def joined(folder: bytes, name: bytes) -> bytes:
    return folder + b"/" + name if folder else name


def folder_of(path: bytes) -> bytes:
    return path.rpartition(b"/")[0]


def is_draft(name: bytes) -> bool:
    return name.startswith(b".") and is_draft_name(os.fsdecode(name))


def is_plain_name(name: bytes) -> bool:
    """Whether it names something in a folder, and nothing of ours."""
    return name not in (b"", b".", b"..") and b"/" not in name and b"\0" not in name and not is_draft(name)


def _encode_time_step(step: int) -> bytes:
    is_in_seconds = step % _SECOND == 0
    return varint(abs(step // _SECOND if is_in_seconds else step) << 2 | (step < 0) << 1 | is_in_seconds)


def _read_time_step(reader: Reader) -> int:
    field = reader.number(2 * MAX_TIME << 2 | 3, "a time")
    return (field >> 2) * (-1 if field & 2 else 1) * (_SECOND if field & 1 else 1)


def _records(entries: Iterable[Entry]) -> Iterator[Record]:
    allowance = Allowance("the source")
    last_name, last_time, top_depth = b"", 0, 0
    for entry in entries:
        allowance.spend(len(entry.path) + len(entry.text))
        if not entry.path:
            top_depth = 1
        depth = top_depth + entry.path.count(b"/") if entry.path else 0
        name = entry.path.rpartition(b"/")[2]
        shared = len(os.path.commonprefix([last_name, name]))  # noqa: RUF071  these are names, not paths
        head = varint(depth << _KIND_BITS | entry.kind) + varint(shared) + counted(name[shared:])
        last_name, time = name, b""
        if entry.kind in (Kind.FILE, Kind.FOLDER):
            head += varint(entry.permissions)
        elif entry.kind in (Kind.LINK, Kind.FAILED):
            head += counted(entry.text)
        if entry.kind in _COPIED_KINDS:
            time, last_time = _encode_time_step(entry.mtime_ns - last_time), entry.mtime_ns
        yield head, varint(entry.size) if entry.kind is Kind.FILE else b"", time


def send_listing(entries: Iterable[Entry]) -> Iterator[bytes]:
    return pages(_records(entries))


class _ListingReader:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._allowance = Allowance("the peer's listing")
        self._branch: list[Entry] = []  # the last entry, after the folders that lead to it
        self._last_name, self._last_time = b"", 0

    def read_page(self, reader: Reader, count: int) -> None:
        page = [self._read_head(reader) for _ in range(count)]
        for entry in page:
            if entry.kind is Kind.FILE:
                entry.size = reader.number(MAX_FILE_SIZE, "a file's size")
        for entry in page:
            if entry.kind in _COPIED_KINDS:
                entry.mtime_ns = self._last_time = self._last_time + _read_time_step(reader)
                if abs(entry.mtime_ns) > MAX_TIME:
                    raise SyncError("the peer's listing has a time that is out of range")
        self.entries += page

    def _read_head(self, reader: Reader) -> Entry:
        depth, code = divmod(reader.number((MAX_DEPTH + 1 << _KIND_BITS) - 1, "a depth"), 1 << _KIND_BITS)
        if code > Kind.FAILED:
            raise SyncError("the peer's listing has an entry of an unknown kind")
        kind = Kind(code)
        shared = reader.number(len(self._last_name), "the shared part of a name")
        self._last_name = self._last_name[:shared] + reader.counted(MAX_NAME - shared, "a name")
        entry = Entry(self._path_of(self._last_name, depth, kind), kind)
        if kind in (Kind.FILE, Kind.FOLDER):
            entry.permissions = reader.number(_ALL_PERMISSIONS, "permissions")
        elif kind is Kind.LINK:
            entry.text = reader.counted(MAX_LINK, "a link's target")
            if b"\0" in entry.text:
                raise SyncError("the peer's listing has a link whose target holds a zero byte")
        elif kind is Kind.FAILED:
            entry.text = reader.counted(MAX_REASON, "a reason")
        self._allowance.spend(len(entry.path) + len(entry.text))
        self._branch[depth:] = [entry]
        return entry

    def _path_of(self, name: bytes, depth: int, kind: Kind) -> bytes:
        is_top = not self._branch
        if not (is_plain_name(name) or (is_top and not name and kind is Kind.FOLDER)):
            raise SyncError(f"the peer's listing has the forbidden name '{decode_reason(name)}'")
        if is_top and depth == 0:
            return name
        if not 0 < depth <= len(self._branch) or self._branch[depth - 1].kind is not Kind.FOLDER:
            raise SyncError(f"the peer's listing has '{decode_reason(name)}' outside its folders")
        path = joined(self._branch[depth - 1].path, name)
        if depth < len(self._branch) and path <= self._branch[depth].path:
            raise SyncError(f"the peer's listing has '{decode_reason(name)}' twice, or out of order")
        return path


def receive_listing() -> Conversation[list[Entry]]:
    """The first entry is the top, and all others lie beneath it."""
    reader = _ListingReader()
    yield from receive_pages(reader.read_page)
    if not reader.entries:
        raise SyncError("the peer's listing is empty")
    return reader.entries
