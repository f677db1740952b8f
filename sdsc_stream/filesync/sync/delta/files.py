"""What the transfer of a batch needs of its files."""

from typing import Protocol

MAX_BATCH = 4096  # files
DIGEST_SIZE = 16  # a file's strong hash is the start of its SHA-256


class Readable(Protocol):
    @property
    def size(self) -> int: ...

    def read(self, offset: int, size: int) -> bytes:
        """Exactly `size` bytes, within the file's size. What cannot be read is zeros, so that the batch goes on."""


class Original(Readable, Protocol):
    """A file that the sender has offered."""

    def is_as_offered(self) -> bool:
        """Called after the last read: whether all reads worked, and the file is still the one that was listed."""


class Target(Protocol):
    """A file that the receiver wants. Targets are written one after the other, each from start to end."""

    @property
    def size(self) -> int: ...

    @property
    def copy(self) -> Readable:
        """Old bytes that may recur in the file. Empty if there are none."""

    def write(self, data: bytes) -> None: ...

    def finish(self, is_whole: bool) -> None:
        """Called once, after the last write and the last read of `copy`: whether the strong hash matched."""
