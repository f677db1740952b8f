"""The fields of sync's messages. Each reader takes a limit, since the peer is not trusted."""

import sys
from collections.abc import Iterable

from ...errors import SyncError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["MAX_MESSAGE", "Reader", "counted", "runs", "varint", "zstd"]

MAX_MESSAGE = 8 << 20
_LONGEST_VARINT = 10  # bytes, for 70 bits


def varint(number: int) -> bytes:
    """Seven bits to a byte, the lowest first. The top bit says that more follow."""
    groups = []
    while number >= 0x80:
        groups.append(number & 0x7F | 0x80)
        number >>= 7
    groups.append(number)
    return bytes(groups)


def counted(data: bytes) -> bytes:
    return varint(len(data)) + data


def runs(numbers: Iterable[int]) -> bytes:
    """A set of numbers: how many runs of consecutive ones it has, and for each the gap before it and its length."""
    fields: list[int] = []
    end = 0
    for number in sorted(numbers):
        if fields and number == end:
            fields[-1] += 1
        else:
            fields += number - end, 1
        end = number + 1
    return b"".join(map(varint, [len(fields) // 2, *fields]))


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
        for group, byte in enumerate(self._message[self._at : self._at + _LONGEST_VARINT]):
            number |= (byte & 0x7F) << 7 * group
            if number > most or (byte >= 0x80 and group == _LONGEST_VARINT - 1):
                raise SyncError(f"the peer's message has {what} above the limit of {most:,}")
            if byte < 0x80:
                self._at += group + 1
                return number
        raise SyncError(f"the peer's message ends before {what}")

    def counted(self, most: int, what: str) -> bytes:
        return self.take(self.number(most, f"the length of {what}"), what)

    def runs(self, stop: int, what: str) -> list[int]:
        """A set of numbers below `stop`, in rising order."""
        numbers: list[int] = []
        end = 0
        for _ in range(self.number(stop, what)):
            start = end + self.number(stop - end, what)
            end = start + self.number(stop - start, what)
            numbers += range(start, end)
        return numbers

    def finish(self) -> None:
        if not self.is_at_end:
            raise SyncError("the peer's message is longer than its fields")
