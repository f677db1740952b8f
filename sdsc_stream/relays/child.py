"""Carries a child process's standard I/O over a noisy link.

For `sdsc connect` the child is the link, as ssh is, and our own input and output are plain. For `sdsc serve` it is the
other way round. `child_is_link` says which.

Each direction has a thread, and ends by itself, so half-close passes through. A loss ends everything:
the child is killed before its input closes, so that it does not take a stream with a hole for a whole one.

With `retransmit`, acknowledgements need the link both ways. So there a half-close is only an end frame, and the link
closes once, when neither direction has a use for it.
"""

import logging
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
from ..adapters.carriers import PipeCarrier
from ..adapters.duplex import Duplex
from ..adapters.live import READ_SIZE, BlockingReceiver
from ..adapters.sender import Sender
from ..config import Config
from ..errors import Error, LinkError, TruncatedError
from ..framing.encoder import Encoder

_FORWARDED = ("SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2")
_GRACE = 2.0  # for a child to end by itself, and again after SIGTERM
# A killed child's output closes before its status is known, on a busy machine long before. Only a child that closes
# its output and lives on has to wait so long for its end frame.
_DEATH_WAIT = 1.0


def _end_output(descriptor: int) -> None:
    """Give the reader its end of file. The number stays taken, so that nothing else is written to by mistake."""
    if stat.S_ISSOCK(os.fstat(descriptor).st_mode):  # it may be our input too
        with socket.socket(fileno=os.dup(descriptor)) as duplicate, suppress(OSError):
            duplicate.shutdown(socket.SHUT_WR)
    _let_go(descriptor)


def _let_go(descriptor: int) -> None:
    """Close what is behind a descriptor, and keep its number taken."""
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
    """Each job runs in a thread, and reports its name when it ends. `run` waits for those that are `_AWAITED`."""

    _AWAITED = frozenset({"output", "child"})

    def __init__(self, command: Sequence[str], config: Config, child_is_link: bool) -> None:
        self._config, self._child_is_link = replace(config, on_loss="raise"), child_is_link
        # A program gets a process group, so that a loss ends its whole pipeline. A link may need the terminal.
        self._child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=not child_is_link
        )
        self._outcomes: queue.SimpleQueue[tuple[str, Exception | None]] = queue.SimpleQueue()
        self._aborted = False

    def _jobs(self) -> list[Callable[[], None]]:
        assert self._child.stdin and self._child.stdout
        self._encoder = Encoder(self._config, live=True)
        inward, outward = (self._encode, self._decode) if self._child_is_link else (self._decode, self._encode)
        return [
            partial(self._carry, "input", inward, 0, self._child.stdin.fileno()),
            partial(self._carry, "output", outward, self._child.stdout.fileno(), 1),
            self._watch,
        ]

    def _go_on(self, done: set[str]) -> None:
        """For a subclass: start whatever had to wait for these jobs."""

    def run(self) -> int:
        with _handling(_FORWARDED, self._forward):
            for job in self._jobs():
                threading.Thread(target=job, daemon=True).start()
            done: set[str] = set()
            while not done >= self._AWAITED:
                try:  # once a signal has ended the child, do not wait long for a reader that may never read
                    name, error = self._outcomes.get(timeout=_GRACE if {"signal", "child"} <= done else None)
                except queue.Empty:
                    break
                if error:
                    return self._fail(error)
                done.add(name)
                self._go_on(done)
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
        sender = Sender(self._encoder, partial(_write, sink), timed=True)
        descriptors.encode_all(partial(self._fetch, source), sender, 0)

    def _fetch(self, source: int, timeout: float | None) -> bytes | None:
        data = descriptors.read(source, timeout)
        if data == b"" and not self._child_is_link:
            if timeout is not None and self._child.returncode is None:
                return None  # so that the last data goes out before the wait
            self._status(_DEATH_WAIT)
        was_killed = (self._child.returncode or 0) < 0
        if self._aborted or (data == b"" and was_killed):  # the stream must not get an end frame
            raise _Dropped
        return data

    def _decode(self, source: int, sink: int) -> None:
        receiver = BlockingReceiver(self._config)
        receiver.decoder.ignore_echo(self._encoder)
        while data := receiver.receive(partial(descriptors.read, source), -1, None):
            _write(sink, data)


class _DuplexRelay(_Relay):
    """The relay with `retransmit`.

    Its jobs end with the names "sent", "received", "peer" (which has left) and "child". Once the link is of no more
    use, a last job ends with "closed". As in a pipe, it is no failure that the far program has ended without reading
    all its input.
    """

    _AWAITED = frozenset({"closed", "child"})

    def run(self) -> int:
        assert self._child.stdin and self._child.stdout
        ours, childs = (0, 1), (self._child.stdout.fileno(), self._child.stdin.fileno())  # to read, and to write
        self._link = childs if self._child_is_link else ours
        self._source, self._sink = ours if self._child_is_link else childs
        self._has_sent_all = self._has_lost_reader = self._is_closing = False
        self._has_received_all = threading.Event()
        with _handling(_FORWARDED, self._forward):  # from before the greeting, which the peer may answer with a signal
            self._duplex = Duplex(self._config, PipeCarrier(*self._link), self)
            try:
                return super().run()
            finally:
                self._duplex.abort()

    def _jobs(self) -> list[Callable[[], None]]:
        jobs = {"sent": self._send, "received": self._receive, "peer": self._watch_peer}
        return [self._watch, *(partial(self._report, name, job) for name, job in jobs.items())]

    def _go_on(self, done: set[str]) -> None:
        if self._child_is_link:
            is_sending_over = self._has_lost_reader or "sent" in done or "peer" in done
            is_link_spent = "received" in done and is_sending_over
        else:
            is_link_spent = {"sent", "child"} <= done
        if is_link_spent and not self._is_closing:
            self._is_closing = True
            threading.Thread(target=self._report, args=("closed", self._close), daemon=True).start()

    def _report(self, name: str, job: Callable[[], None]) -> None:
        failure = None
        try:
            job()
        except (Error, OSError) as error:
            if name == "closed" or not self._is_closing:  # closing cuts the other jobs short
                self._aborted, failure = True, error
        self._outcomes.put((name, failure))

    def _send(self) -> None:
        try:
            while data := self._fetch(self._source, None):
                self._duplex.write(data, None)
        except _Dropped:
            return
        except LinkError:
            if not self._duplex.has_peer_closed:
                self._has_received_all.wait(_GRACE)
                raise
            _let_go(self._source)  # the writer learns of it as it would in a pipe
        else:
            self._has_sent_all = True
            self._duplex.finish()

    def _receive(self) -> None:
        try:
            while data := self._duplex.read(READ_SIZE, None):
                try:
                    _write(self._sink, data)
                except _Dropped:  # a child that has stopped reading may still have something to say
                    self._has_lost_reader = True
                    if self._child_is_link:
                        return
            _end_output(self._sink)
        finally:
            self._has_received_all.set()

    def _watch_peer(self) -> None:
        """Notice a failure even if no other job is at the link."""
        duplex = self._duplex
        duplex.wait_until_peer_leaves()
        has_more_to_deliver = duplex.unacknowledged or not self._has_sent_all
        if duplex.error and not duplex.has_peer_closed and has_more_to_deliver:
            self._has_received_all.wait(_GRACE)  # what did arrive comes first
            raise duplex.error

    def _close(self) -> None:
        try:
            if self._has_sent_all or self._duplex.has_peer_closed:
                self._duplex.close()
            elif not self._child_is_link:  # the child was killed: its stream gets no end
                self._duplex.drain()
        except LinkError:
            if not self._duplex.has_peer_closed:
                raise
        self._leave_link()

    def _leave_link(self) -> None:
        self._duplex.abort()
        if self._child_is_link:
            from_child, to_child = self._link
            _end_output(to_child)
            threading.Thread(target=_discard, args=(from_child,), daemon=True).start()

    def _fail(self, error: Exception) -> int:
        if self._child_is_link and isinstance(error, LinkError):
            self._leave_link()
            if status := self._status(_GRACE):  # a link that failed by itself has the more telling status
                logging.getLogger("sdsc_stream").error("%s", error)
                return status
        return super()._fail(error)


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
    return (_DuplexRelay if config.retransmit else _Relay)(command, config, child_is_link).run()
