"""What a sync tells its caller. Paths are relative to the top of the listing, and may hold any character."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple


class Change(Enum):
    CREATED = "created"
    UPDATED = "updated"  # it has new content, or is of another type
    TOUCHED = "touched"  # only its time or its permissions are new
    DELETED = "deleted"


OnChange = Callable[[Change, str], None]
OnProgress = Callable[[int, int], None]  # the bytes that are done, and the size of all files that are to be updated


class Problem(NamedTuple):
    path: str
    reason: str


@dataclass
class SyncResult:
    """Both ends finish with the same result, except that one's `bytes_sent` is the other's `bytes_received`."""

    listed: int = 0  # regular files and links in the source
    updated: int = 0  # those of them that were created or got new content
    updated_size: int = 0
    deleted: int = 0  # files, links and folders
    problems: list[Problem] = field(default_factory=list)  # what failed, while the rest went on
    skipped: list[str] = field(default_factory=list)  # devices, pipes and sockets
    bytes_sent: int = 0  # with the length before each message
    bytes_received: int = 0
    round_trips: int = 0
