"""The request that opens a served session. docs/format.md has its bytes.

Each end starts with a greeting of one byte, which occurs in no UTF-8 text. So a banner, an echo or a person at a
keyboard is refused at once. Neither end waits for the other's greeting before it goes on.
"""

import os
from dataclasses import dataclass
from enum import IntFlag
from typing import Any

from ...errors import SyncError
from ...filesync.sync.messages import Reader
from ...filesync.sync.party import Party
from ...filesync.sync.receiver import SPLITS, Receiver
from ...filesync.sync.sender import Sender

NEAR_GREETING, FAR_GREETING = b"\xf6", b"\xf7"
MAX_PATH = 4096  # bytes
MAX_REQUEST = 1 + MAX_PATH

_SPLIT_SHIFT = 5  # the two bits above the flags hold an index into SPLITS; the top bit is for later versions


class Flag(IntFlag):
    PULL = 1  # the far end sends
    DELETE = 2
    CHECKSUM = 4
    DRY_RUN = 8
    ITEMIZE = 16


@dataclass(frozen=True)
class Request:
    path: bytes  # at the far end
    flags: Flag
    split: int

    @property
    def is_pull(self) -> bool:
        return Flag.PULL in self.flags

    def pack(self) -> bytes:
        if len(self.path) > MAX_PATH:
            raise SyncError(f"the remote path is longer than {MAX_PATH} bytes")
        return bytes([self.flags | SPLITS.index(self.split) << _SPLIT_SHIFT]) + self.path

    @classmethod
    def parse(cls, message: bytes) -> "Request":
        reader = Reader(message)
        [options] = reader.take(1, "its options")
        split_index, flags = divmod(options, 1 << _SPLIT_SHIFT)
        if split_index >= len(SPLITS):
            raise SyncError("the request is from a later release of sdsc; upgrade the far end")
        if b"\0" in (path := reader.rest()):
            raise SyncError("the requested path has a zero byte")
        return cls(path, Flag(flags), SPLITS[split_index])

    def near_party(self, path: str, **callbacks: Any) -> Party:
        if not self.is_pull:
            return Sender(path, **callbacks)
        is_home = self.path.startswith(b"~") and b"/" not in self.path  # only the far end knows that folder's name
        return self._receiver(path, expected_source=None if is_home else self.path, **callbacks)

    def far_party(self, folder: str | None) -> Party:
        """The path starts from the folder, which `~` then stands for. With none, it means what it does to a shell."""
        path = self.path or b"."
        if folder is None:
            path = os.path.expanduser(path)
        elif path.partition(b"/")[0] == b"~":
            path = b"." + path[1:]
        return Sender(path, within=folder) if self.is_pull else self._receiver(path, within=folder)

    def _receiver(self, path: str | bytes, **options: Any) -> Receiver:
        return Receiver(
            path,
            delete=Flag.DELETE in self.flags,
            checksum=Flag.CHECKSUM in self.flags,
            dry_run=Flag.DRY_RUN in self.flags,
            itemize=Flag.ITEMIZE in self.flags,
            split=self.split,
            **options,
        )
