"""Reading and writing file descriptors, which another process may have made non-blocking."""

import os
import queue
import select
import stat
import threading

READ_SIZE = 1 << 18  # the most to read at once
_SELECTS_ONLY_SOCKETS = not hasattr(select, "poll")  # as on Windows
_LONGEST_POLL = 2_000_000  # seconds; poll takes milliseconds in 32 bits


def says_yes(file: object, question: str) -> bool:
    """Ask a file object something that a minimal one may not know, such as "seekable"."""
    return hasattr(file, question) and bool(getattr(file, question)())


def is_ready(descriptor: int, timeout: float | None, writing: bool = False, wake_up: int = -1) -> bool:
    """Wait until it can be read, or written. A descriptor `wake_up` that can be read ends the wait too."""
    if _SELECTS_ONLY_SOCKETS:
        reading = [each for each in (wake_up, -1 if writing else descriptor) if each >= 0]
        return descriptor in select.select(reading, [descriptor] if writing else [], [], timeout)[writing]
    poll = select.poll()  # unlike epoll, it takes regular files, and needs no descriptor of its own
    poll.register(descriptor, select.POLLOUT if writing else select.POLLIN)
    if wake_up >= 0:
        poll.register(wake_up, select.POLLIN)
    return descriptor in dict(poll.poll(None if timeout is None else 1000 * min(timeout, _LONGEST_POLL)))


def read(descriptor: int, timeout: float | None = None, size: int = READ_SIZE) -> bytes | None:
    """Whatever arrives first; b"" at the end; None after the timeout."""
    if timeout is not None and not is_ready(descriptor, timeout):
        return None
    while True:
        try:
            return os.read(descriptor, size)
        except BlockingIOError:
            is_ready(descriptor, None)


class TimedReader:
    """`read` with a timeout, on every system.

    Windows cannot wait for a pipe to have data. There a thread does the read, and one that outlasts its timeout
    is taken up again by the next call.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._never_stalls = stat.S_ISREG(os.fstat(descriptor).st_mode)
        self._outcomes: queue.SimpleQueue[bytes | OSError | None] = queue.SimpleQueue()
        self._is_reading = False

    def read(self, timeout: float | None) -> bytes | None:
        if self._never_stalls:
            return read(self._descriptor)
        if not _SELECTS_ONLY_SOCKETS:
            return read(self._descriptor, timeout)
        if not self._is_reading:
            self._is_reading = True
            threading.Thread(target=self._read_once, daemon=True).start()
        try:
            outcome = self._outcomes.get(timeout=timeout)
        except queue.Empty:
            return None
        self._is_reading = False
        if isinstance(outcome, OSError):
            raise outcome
        return outcome

    def _read_once(self) -> None:
        try:
            self._outcomes.put(read(self._descriptor))
        except OSError as error:
            self._outcomes.put(error)


def write_all(descriptor: int, data: bytes | memoryview) -> int:
    view = memoryview(data)
    while view:
        try:
            view = view[os.write(descriptor, view) :]
        except BlockingIOError:
            is_ready(descriptor, None, writing=True)
    return len(data)
