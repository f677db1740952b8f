"""Wire that the scanner has finished with, but that the repair of a parity group may still want.

It is kept apart from the scanner's working buffer, which is copied on every read. Positions count bytes
from the start of the whole wire.
"""


class History:
    def __init__(self) -> None:
        self._kept = bytearray()
        self._end = 0  # where the kept bytes end, and the working buffer starts

    def retire(self, buffer: bytes, size: int, keep_from: int) -> None:
        """Take over the first `size` bytes of the working buffer, and forget all before `keep_from`."""
        if keep_from >= self._end:
            self._kept = bytearray(buffer[keep_from - self._end : size])
        else:
            del self._kept[: max(len(self._kept) - (self._end - keep_from), 0)]
            self._kept += buffer[:size]
        self._end += size

    def pass_over(self, size: int) -> None:
        """As `retire`, when nothing is to be kept."""
        self._kept.clear()
        self._end += size

    def between(self, start: int, stop: int, buffer: bytes) -> bytes:
        """A part of the wire, up to the end of the working buffer. Bytes that were forgotten are zero."""
        recent = buffer[max(start - self._end, 0) : max(stop - self._end, 0)]
        if start >= self._end:
            return recent
        first, stop = self._end - len(self._kept), min(stop, self._end)
        old = bytes(self._kept[max(start - first, 0) : max(stop - first, 0)])
        return old.rjust(stop - start, b"\0") + recent
