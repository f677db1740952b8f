"""Wire that the scanner has finished with, but that the repair of a parity group may still want.

It is kept apart from the scanner's working buffer, which is copied on every read. Positions count bytes
from the start of the whole wire.
"""


class History:
    def __init__(self) -> None:
        self._kept = bytearray()
        self._start = 0

    def keep(self, buffer: bytes, origin: int, size: int, keep_from: int) -> None:
        """Take over the first `size` bytes of a buffer that starts at `origin`, and forget all before `keep_from`."""
        if keep_from < origin and self._start < origin <= self._start + len(self._kept):
            self._kept[origin - self._start :] = buffer[:size]
            del self._kept[: max(keep_from - self._start, 0)]
        else:
            self._kept = bytearray(buffer[max(keep_from - origin, 0) : size])
        self._start = origin + size - len(self._kept)

    def between(self, start: int, stop: int) -> bytes:
        """Bytes that are not kept read as zeros."""
        before = min(max(self._start - start, 0), stop - start)
        kept = self._kept[max(start - self._start, 0) : max(stop - self._start, 0)]
        return (bytes(before) + kept).ljust(stop - start, b"\0")
