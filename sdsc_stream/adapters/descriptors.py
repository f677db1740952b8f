"""Reading and writing file descriptors, which another process may have made non-blocking."""

import os
import selectors
from collections.abc import Callable

from .live import READ_SIZE
from .sender import Sender

# poll, unlike epoll, takes regular files and needs no descriptor of its own.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


def says_yes(file: object, question: str) -> bool:
    """Ask a file object something that a minimal one may not know, such as "seekable"."""
    return hasattr(file, question) and bool(getattr(file, question)())


def is_ready(descriptor: int, timeout: float | None, event: int = selectors.EVENT_READ) -> bool:
    with _Selector() as selector:
        selector.register(descriptor, event)
        return bool(selector.select(timeout))


def read(descriptor: int, timeout: float | None = None) -> bytes | None:
    """Whatever arrives first; b"" at the end; None after the timeout."""
    if timeout is not None and not is_ready(descriptor, timeout):
        return None
    while True:
        try:
            return os.read(descriptor, READ_SIZE)
        except BlockingIOError:
            is_ready(descriptor, None)


def write_all(descriptor: int, data: bytes | memoryview) -> int:
    view = memoryview(data)
    while view:
        try:
            view = view[os.write(descriptor, view) :]
        except BlockingIOError:
            is_ready(descriptor, None, selectors.EVENT_WRITE)
    return len(data)


def encode_all(fetch: Callable[[float | None], bytes | None], sender: Sender, stall: float) -> None:
    """Encode a source to its end, and flush whenever it gives nothing for `stall` seconds."""
    try:
        data = fetch(None)
        while data:
            sender.write(data)
            if (data := fetch(stall)) is None:
                sender.flush()
                data = fetch(None)
        sender.finish()
    finally:
        sender.stop()
