"""A pair of descriptors as a line, such as a child's pipes, or our own standard input and output."""

import os
import socket
import stat
from contextlib import suppress

from .carrier import Carrier


def end_output(descriptor: int) -> None:
    """Give the reader its end of file."""
    if stat.S_ISSOCK(os.fstat(descriptor).st_mode):  # it may be our input too
        with socket.socket(fileno=os.dup(descriptor)) as duplicate, suppress(OSError):
            duplicate.shutdown(socket.SHUT_WR)
    let_go(descriptor)


def let_go(descriptor: int) -> None:
    """Close what is behind a descriptor. The number stays taken, so that nothing else is used by mistake."""
    with open(os.devnull, "r+b", buffering=0) as nothing:
        os.dup2(nothing.fileno(), descriptor)


class PipeCarrier(Carrier):
    """`close` leaves the descriptors open, and as they were found."""

    def __init__(self, source: int, sink: int) -> None:
        self._source, self._sink, self._was_blocking = source, sink, os.get_blocking(sink)
        self._must_restore = False

    def _receive(self, timeout: float | None) -> bytes | None:
        with suppress(BlockingIOError):
            return os.read(self._source, self._read_size) if self._wait_for(self._source, timeout) else None
        return None

    def send(self, wire: memoryview) -> int:
        try:
            return os.write(self._sink, wire)
        except BlockingIOError:
            return 0

    def has_room(self, timeout: float | None) -> bool:
        return self._wait_for(self._sink, timeout, writing=True)

    def shutdown(self, how: int) -> None:
        """Only one direction at a time. To close both, the owner closes the descriptors."""
        if how == socket.SHUT_WR:
            end_output(self._sink)
        elif how == socket.SHUT_RD:
            let_go(self._source)

    def stop_blocking(self) -> None:
        """Let `send` return when the pipe is full. That is done only on demand, since processes share the setting."""
        self._must_restore = True
        os.set_blocking(self._sink, False)

    def prepare_for_threads(self) -> None:
        super().prepare_for_threads()
        self.stop_blocking()

    def close(self) -> None:
        super().close()
        if self._must_restore:
            os.set_blocking(self._sink, self._was_blocking)
