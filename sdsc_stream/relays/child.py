"""Carries a child process's standard I/O over a noisy link.

Each direction has a thread, and ends by itself, so half-close passes through. A loss ends everything:
the child is killed before its input closes, so that it does not take a stream with a hole for a whole one.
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

from ..adapters import descriptors
from ..adapters.live import BlockingReceiver
from ..adapters.sender import Sender
from ..config import Config
from ..errors import Error, TruncatedError
from ..framing.encoder import Encoder

_FORWARDED = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2")
_GRACE = 2.0  # for a child to end by itself, and again after SIGTERM
_DEATH_WAIT = 0.05  # to tell whether a child closed its output, or was killed


def _end_output(descriptor: int) -> None:
    """Give the reader its end of file. The number stays taken, so that nothing else is written to by mistake."""
    if stat.S_ISSOCK(os.fstat(descriptor).st_mode):  # it may be our input too
        with socket.socket(fileno=os.dup(descriptor)) as duplicate, suppress(OSError):
            duplicate.shutdown(socket.SHUT_WR)
    _let_go(descriptor)


def _let_go(descriptor: int) -> None:
    with open(os.devnull, "r+b", buffering=0) as nothing:
        os.dup2(nothing.fileno(), descriptor)


class _Dropped(OSError):
    """This direction stops with no end: its reader has left, or its writer was killed."""


def _write(sink: int, data: bytes | memoryview) -> int:
    try:
        return descriptors.write_all(sink, data)
    except ConnectionError:
        raise _Dropped from None


class _Relay:
    def __init__(self, command: Sequence[str], config: Config, child_is_link: bool) -> None:
        self._config, self._child_is_link = replace(config, on_loss="raise"), child_is_link
        # A program gets a process group, so that a loss ends its whole pipeline. A link may need the terminal.
        self._child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=not child_is_link
        )
        self._outcomes: queue.SimpleQueue[tuple[str, Exception | None]] = queue.SimpleQueue()
        self._aborted = False
        self._encoder = Encoder(self._config, live=True)

    def run(self) -> int:
        assert self._child.stdin and self._child.stdout
        inward, outward = (self._encode, self._decode) if self._child_is_link else (self._decode, self._encode)
        jobs: list[Callable[[], None]] = [
            partial(self._carry, "input", inward, 0, self._child.stdin.fileno()),
            partial(self._carry, "output", outward, self._child.stdout.fileno(), 1),
            self._watch,
        ]
        with _handling(_FORWARDED, self._forward):
            for job in jobs:
                threading.Thread(target=job, daemon=True).start()
            done: set[str] = set()
            while not {"output", "child"} <= done:
                try:  # once a signal has ended the child, do not wait long for a reader that may never read
                    name, error = self._outcomes.get(timeout=_GRACE if {"signal", "child"} <= done else None)
                except queue.Empty:
                    break
                if error:
                    return self._fail(error)
                done.add(name)
        return self._status(None) or 0

    def _status(self, timeout: float | None) -> int | None:
        """The child's exit status as a shell gives it, or None if it is still running."""
        try:
            code = self._child.wait(timeout)
        except subprocess.TimeoutExpired:
            return None
        return 128 - code if code < 0 else code

    def _signal(self, number: int) -> None:
        with suppress(ProcessLookupError):
            if self._child_is_link:
                self._child.send_signal(number)
            else:
                os.killpg(self._child.pid, number)

    def _forward(self, number: int, _frame: object) -> None:
        self._signal(number)
        if number not in (signal.SIGUSR1, signal.SIGUSR2):
            self._outcomes.put(("signal", None))

    def _fail(self, error: Exception) -> int:
        # A link that failed by itself, as ssh does with a bad host, has the more telling status.
        if self._child_is_link and isinstance(error, TruncatedError) and (status := self._status(_GRACE)):
            return status
        self._signal(signal.SIGTERM)
        self._status(_GRACE)
        self._signal(signal.SIGKILL)
        self._status(None)
        raise error

    def _watch(self) -> None:
        self._status(None)
        self._outcomes.put(("child", None))

    def _carry(self, name: str, pump: Callable[[int, int], None], source: int, sink: int) -> None:
        failure = None
        try:
            pump(source, sink)
            _end_output(sink)
        except _Dropped:
            _let_go(source)  # the writer learns of it as it would in a pipe
        except (Error, OSError) as error:
            self._aborted, failure = True, error
        self._outcomes.put((name, failure))

    def _encode(self, source: int, sink: int) -> None:
        def fetch(timeout: float | None) -> bytes | None:
            data = descriptors.read(source, timeout)
            if data == b"" and not self._child_is_link:
                self._status(_DEATH_WAIT)
            if self._aborted or (data == b"" and (self._child.returncode or 0) < 0):
                raise _Dropped
            return data

        descriptors.encode_all(fetch, Sender(self._encoder, partial(_write, sink), timed=True), 0)

    def _decode(self, source: int, sink: int) -> None:
        receiver = BlockingReceiver(self._config)
        receiver.decoder.ignore_echo(self._encoder)
        while data := receiver.receive(partial(descriptors.read, source), -1, None):
            _write(sink, data)


@contextmanager
def _handling(names: Sequence[str], handler: Callable[[int, object], None]) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in map(signal.Signals.__getitem__, names)}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def relay(command: Sequence[str], config: Config, *, child_is_link: bool) -> int:
    """Run a command, with no shell, between this process's standard input and output. Return its exit status.

    With `child_is_link` the child's pipes carry the coded bytes; otherwise ours do. Call it on the main thread.
    """
    return _Relay(command, config, child_is_link).run()
