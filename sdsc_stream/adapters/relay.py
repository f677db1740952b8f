"""Carries a child process's standard I/O over a noisy link.

Each direction has a thread, and ends by itself, so half-close passes through. A loss ends everything:
the child is killed before its input closes, so it can never take a stream with a hole for a whole one.
"""

import os
import queue
import signal
import socket
import stat
import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

from ..config import Config
from ..errors import Error, TruncatedError
from ..framing.encoder import Encoder
from . import descriptors
from .live import BlockingReceiver
from .sender import Sender

_FORWARDED = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2")
_GRACE = 2.0  # for a child to end by itself, and again after SIGTERM


def _end_output(descriptor: int) -> None:
    """Give the reader its end of file. The number stays taken, so that nothing else is written to by mistake."""
    if stat.S_ISSOCK(os.fstat(descriptor).st_mode):  # it may be our input too
        with socket.socket(fileno=os.dup(descriptor)) as duplicate, suppress(OSError):
            duplicate.shutdown(socket.SHUT_WR)
    _let_go(descriptor)


def _let_go(descriptor: int) -> None:
    with open(os.devnull, "r+b", buffering=0) as nothing:
        os.dup2(nothing.fileno(), descriptor)


def _encode(source: int, sink: int, config: Config, aborted: threading.Event) -> None:
    def fetch(timeout: float | None) -> bytes | None:
        data = descriptors.read(source, timeout)
        if aborted.is_set():  # the end of a killed child's output is no end of its stream
            raise ConnectionAbortedError
        return data

    sender = Sender(Encoder(config, live=True), partial(descriptors.write_all, sink), timed=True)
    descriptors.encode_all(fetch, sender, stall=0)


def _decode(source: int, sink: int, config: Config) -> None:
    receiver = BlockingReceiver(replace(config, on_loss="raise"))
    while data := receiver.receive(partial(descriptors.read, source), -1, None):
        descriptors.write_all(sink, data)


@contextmanager
def _forwarding_signals(child: "subprocess.Popen[bytes]") -> Iterator[None]:
    numbers = [getattr(signal, name) for name in _FORWARDED]
    before = [signal.signal(number, lambda number, _: child.send_signal(number)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _status(child: "subprocess.Popen[bytes]", timeout: float | None = None) -> int | None:
    """The exit status as a shell gives it, or None if the child is still running."""
    try:
        code = child.wait(timeout)
    except subprocess.TimeoutExpired:
        return None
    return 128 - code if code < 0 else code


def relay(command: Sequence[str], config: Config, *, child_is_link: bool) -> int:
    """Run a command, with no shell, between this process's standard input and output. Return its exit status.

    With `child_is_link` the child's pipes carry the coded bytes; otherwise ours do. Call it on the main thread.
    """
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
    assert child.stdin and child.stdout
    outcomes: queue.SimpleQueue[tuple[str, Exception | None]] = queue.SimpleQueue()

    aborted = threading.Event()

    def carry(name: str, pump: Callable[[int, int], None], source: int, sink: int) -> None:
        try:
            pump(source, sink)
            _end_output(sink)
        except ConnectionError:  # the reader has left, which the writer should learn as it would in a pipe
            _let_go(source)
        except (Error, OSError) as error:
            aborted.set()
            outcomes.put((name, error))
            return
        outcomes.put((name, None))

    def watch() -> None:
        child.wait()
        outcomes.put(("child", None))

    encode, decode = partial(_encode, config=config, aborted=aborted), partial(_decode, config=config)
    inward, outward = (encode, decode) if child_is_link else (decode, encode)
    jobs: list[Callable[[], None]] = [
        partial(carry, "input", inward, 0, child.stdin.fileno()),
        partial(carry, "output", outward, child.stdout.fileno(), 1),
        watch,
    ]
    with _forwarding_signals(child):
        for job in jobs:
            threading.Thread(target=job, daemon=True).start()
        awaited = {"output", "child"}
        while awaited:
            name, error = outcomes.get()
            awaited.discard(name)
            if error is None:
                continue
            # A link that failed by itself, as ssh does with a bad host, has the more telling status.
            if child_is_link and isinstance(error, TruncatedError) and (status := _status(child, _GRACE)):
                return status
            child.terminate()
            if _status(child, _GRACE) is None:
                child.kill()
                child.wait()
            raise error
    return _status(child) or 0
