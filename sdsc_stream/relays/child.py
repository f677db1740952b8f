"""Carries a child process's standard I/O over a noisy link.

For `sdsc connect` the child is the link, as ssh is, and our own input and output are plain. For `sdsc serve` it is the
other way round. `child_is_link` says which.

Each direction has a thread, and ends by itself, so half-close passes through. A loss ends everything:
the child is killed before its input closes, so that it does not take a stream with a hole for a whole one.

The link closes once, when neither direction has a use for it.
"""

import logging
import os
import queue
import signal
import socket
import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from ..config import Config
from ..drivers import descriptors
from ..drivers.blocking.driver import BlockingDriver
from ..drivers.carriers.pipes import PipeCarrier, end_output, let_go
from ..errors import Error, LinkError, TruncatedError

_FORWARDED = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2")
_GRACE = 2.0  # for a child to end by itself, and again after SIGTERM
# A killed child's output closes before its status is known, on a busy machine long before. Only a child that closes
# its output and lives on has to wait so long for its end frame.
_DEATH_WAIT = 1.0


class _Killed(Exception):
    """The data stops here, and its stream must get no end frame."""


class _Relay:
    """Each job runs in a thread, and reports its name when it ends.

    The jobs are "sent", "received", "peer" (which has left) and "child". Once the link is of no more use, a last one
    ends with "closed". As in a pipe, it is no failure that a program has ended without reading all its input.
    """

    def __init__(self, command: Sequence[str], config: Config, child_is_link: bool) -> None:
        self._config, self._child_is_link = replace(config, on_loss="raise"), child_is_link
        # A program gets a process group, so that a loss ends its whole pipeline. A link may need the terminal.
        self._child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=not child_is_link
        )
        assert self._child.stdin and self._child.stdout
        ours, childs = (0, 1), (self._child.stdout.fileno(), self._child.stdin.fileno())  # to read, and to write
        self._link = childs if child_is_link else ours
        self._source, self._sink = ours if child_is_link else childs
        self._outcomes: queue.SimpleQueue[tuple[str, Exception | None]] = queue.SimpleQueue()
        self._has_failed = self._has_source_ended = self._has_sent_all = self._is_closing = False
        self._must_tell_peer = False  # our reader has left, and only closing the link can pass that on
        self._has_received_all = threading.Event()

    def run(self) -> int:
        with _handling(_FORWARDED, self._forward):  # from before any greeting, which the peer may answer with a signal
            self._driver = BlockingDriver(self._config, PipeCarrier(*self._link))
            try:
                return self._supervise()
            finally:
                self._driver.abort()

    def _supervise(self) -> int:
        jobs = {"sent": self._send, "received": self._receive, "peer": self._watch_peer, "child": self._watch_child}
        for name, job in jobs.items():
            self._start(name, job)
        done: set[str] = set()
        while not done >= {"closed", "child"}:
            try:  # once a signal has ended the child, do not wait long for a reader that may never read
                name, error = self._outcomes.get(timeout=_GRACE if {"signal", "child"} <= done else None)
            except queue.Empty:
                break
            if error:
                return self._fail(error)
            done.add(name)
            if self._is_link_spent(done) and not self._is_closing:
                self._is_closing = True
                self._start("closed", self._close)
        return self._status(None) or 0

    def _is_link_spent(self, done: set[str]) -> bool:
        if self._child_is_link:
            return "received" in done and bool(self._must_tell_peer or done & {"sent", "peer", "child"})
        return done >= {"sent", "child"}

    def _start(self, name: str, job: Callable[[], None]) -> None:
        def run_and_report() -> None:
            failure = None
            try:
                job()
            except (Error, OSError) as error:
                if name == "closed" or not self._is_closing:  # closing cuts the other jobs short
                    self._has_failed, failure = True, error
            self._outcomes.put((name, failure))

        threading.Thread(target=run_and_report, daemon=True).start()

    # The jobs

    def _send(self) -> None:
        try:
            self._driver.sender.copy_from(self._fetch, 0)
            self._driver.shutdown(socket.SHUT_WR)
            self._has_sent_all = True
        except _Killed:
            pass
        except ConnectionError as error:
            if not self._is_peer_leaving(error):
                self._has_received_all.wait(_GRACE)  # what did arrive comes first
                raise
            let_go(self._source)  # the writer learns of it as it would in a pipe

    def _fetch(self, timeout: float | None) -> bytes | None:
        data = b"" if self._has_source_ended else descriptors.read(self._source, timeout)
        if data == b"":
            self._has_source_ended = True  # a terminal says that only once
            if timeout is not None:
                return None  # so that the last data goes out first
            if not self._child_is_link:
                self._status(_DEATH_WAIT)
        if self._has_failed or (data == b"" and (self._child.returncode or 0) < 0):
            raise _Killed
        return data

    def _receive(self) -> None:
        try:
            while data := self._driver.listener.read(descriptors.READ_SIZE, None):
                try:
                    descriptors.write_all(self._sink, data)
                except ConnectionError:  # our reader has left
                    self._must_tell_peer = not self._driver.refuse_input()
                    if self._child_is_link:
                        return
                    # The reader was the child, which may still have something to say. So its input is dropped.
            end_output(self._sink)
        finally:
            self._has_received_all.set()

    def _watch_child(self) -> None:
        self._status(None)

    def _watch_peer(self) -> None:
        """Notice a failure even if no other job is at the link."""
        self._driver.wait_until_peer_leaves()
        connection = self._driver.connection
        has_more_to_deliver = connection.unacknowledged or not self._has_sent_all
        if connection.error and not connection.has_peer_closed and has_more_to_deliver:
            self._has_received_all.wait(_GRACE)
            raise connection.error

    def _close(self) -> None:
        try:
            if self._has_sent_all or self._driver.connection.has_peer_closed:
                self._driver.close()
            elif not self._child_is_link or (self._driver.connection.unacknowledged and not self._must_tell_peer):
                self._driver.drain()  # the stream gets no end, but what was sent must arrive, or be reported
        except ConnectionError as error:
            if not self._is_peer_leaving(error):
                raise
        self._leave_link()

    def _is_peer_leaving(self, error: ConnectionError) -> bool:
        """Whether a write has failed only because the peer takes no more data."""
        return self._driver.connection.has_peer_closed or not isinstance(error, LinkError)

    def _leave_link(self) -> None:
        self._driver.abort()
        if self._child_is_link:
            from_child, to_child = self._link
            end_output(to_child)
            threading.Thread(target=_discard, args=(from_child,), daemon=True).start()

    # The child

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
        if self._child_is_link and isinstance(error, TruncatedError | LinkError):
            if isinstance(error, LinkError):  # the child may be healthy, and waits for its input to end
                self._leave_link()
            # A link that failed by itself, as ssh does with a bad host, has the more telling status.
            if status := self._status(_GRACE):
                if isinstance(error, LinkError):
                    logging.getLogger("sdsc_stream").error("%s", error)
                return status
        self._signal(signal.SIGTERM)
        self._status(_GRACE)
        self._signal(signal.SIGKILL)
        self._status(None)
        raise error


def _discard(source: int) -> None:
    """Read to the end, and drop it all. A child that still has wire to deliver could not exit otherwise."""
    with suppress(OSError):
        while descriptors.read(source):
            pass


@contextmanager
def _handling(names: Sequence[str], handler: Callable[[int, object], None]) -> Iterator[None]:
    numbers = [signal.Signals[name] for name in names]
    before = {number: signal.signal(number, handler) for number in numbers}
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
