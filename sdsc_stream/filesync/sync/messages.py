"""The fields of sync's messages. Each reader takes a limit, since the peer is not trusted."""

import sys

from ...errors import SyncError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["MAX_MESSAGE", "Reader", "varint", "zstd"]

MAX_MESSAGE = 8 << 20
_LONGEST_VARINT = 10  # bytes, for 64 bits


def varint(number: int) -> bytes:
    """Seven bits to a byte, the lowest first. The top bit says that more follow."""
    groups = bytearray()
    while number >= 0x80:
        groups.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*groups, number])


class Reader:
    """Takes one message apart. `what` names the field for the error."""

    def __init__(self, message: bytes) -> None:
        self._message, self._at = message, 0

    @property
    def is_at_end(self) -> bool:
        return self._at == len(self._message)

    def take(self, size: int, what: str) -> bytes:
        if size > len(self._message) - self._at:
            raise SyncError(f"the peer's message ends before {what}")
        self._at += size
        return self._message[self._at - size : self._at]

    def rest(self) -> bytes:
        return self.take(len(self._message) - self._at, "its end")

    def number(self, most: int, what: str) -> int:
        number = 0
        for group in range(_LONGEST_VARINT):
            [byte] = self.take(1, what)
            number |= (byte & 0x7F) << 7 * group
            if byte < 0x80 and number <= most:
                return number
            if number > most:
                break
        raise SyncError(f"the peer's message has {what} above the limit of {most:,}")

    def finish(self) -> None:
        if not self.is_at_end:
            raise SyncError("the peer's message is longer than its fields")
