"""The messages of the rounds are fields of a few bits each, packed from the highest bit of each byte."""

from collections.abc import Iterable

from ....errors import SyncError

Field = tuple[int, int]  # a number, and its width in bits


def pack(fields: Iterable[Field]) -> bytes:
    """The last byte is filled with zeros."""
    packed, pending, count = bytearray(), 0, 0
    for number, width in fields:
        pending, count = pending << width | number, count + width
        if count >= 256:
            count, whole = count % 8, count // 8
            packed += (pending >> count).to_bytes(whole, "big")
            pending &= (1 << count) - 1
    return bytes(packed + (pending << -count % 8).to_bytes((count + 7) // 8, "big"))


class BitReader:
    def __init__(self, message: bytes) -> None:
        self._message, self._at = message, 0

    def take(self, width: int) -> int:
        first, self._at = self._at // 8, self._at + width
        if self._at > 8 * len(self._message):
            raise SyncError("the peer's message ends before the last field of its round")
        around = int.from_bytes(self._message[first : (self._at + 7) // 8], "big")
        return around >> -self._at % 8 & (1 << width) - 1

    def finish(self) -> None:
        if self.take(-self._at % 8) or self._at < 8 * len(self._message):
            raise SyncError("the peer's message is longer than the fields of its round")
