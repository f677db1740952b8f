"""`sdsc tunnel` at both ends of a simulated line: a key's echo beside bulk copies, and OpenSSH."""

import getpass
import os
import shlex
import shutil
import socket
import statistics
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import NamedTuple

from .copies import SDSC, arrived_in, folder_for_copy, running, side_by_side
from .line import HALF_DUPLEX_RADIO, SLOW_KEYING_RADIO, Conditions, Line, between_terminals, cable
from .report import judged, publish, require

_LOOPBACK = "127.0.0.1"
_DUPLEX = ("--config", "duplex")
_SECONDS = 40  # of typing. And ssh copies as much as the line could carry in this time.
_KEY_PAUSES = (0.1, 0.9)  # seconds between two keys, at least and at most
_LIMIT = 300  # seconds for any one step
_LONGEST_ECHO = {115200: 0.5, 9600: 3.0}
_LONGEST_LOGIN, _LEAST_SHARE = 20, 0.7  # on the half-duplex radio


@contextmanager
def tunnel(conditions: Conditions, options: Sequence[str], service: int) -> Iterator[tuple[int, Line]]:
    """The port of its near end."""
    with between_terminals(conditions) as (line, near, far), ExitStack() as stack:
        for end, role in (far, f"--service={service}"), (near, "--listen=0"):
            command = [*SDSC, "tunnel", f"--link={os.ttyname(end)}", role, *options]
            process = stack.enter_context(running(command, stderr=subprocess.PIPE))
            assert process.stderr
            greeting = process.stderr.readline().decode()
            require(_LOOPBACK in greeting, f"the tunnel did not start: {greeting}")
        yield int(greeting.rpartition(":")[2]), line


class _Bulk:
    """A copy that goes on until its sockets are shut down."""

    def __init__(self, source: socket.socket, sink: socket.socket) -> None:
        self.arrived = 0
        _in_background(partial(self._write, source))
        _in_background(partial(self._read, sink))

    def _write(self, source: socket.socket) -> None:
        while True:
            source.sendall(bytes(1 << 16))

    def _read(self, sink: socket.socket) -> None:
        while data := sink.recv(1 << 16):
            self.arrived += len(data)


def _in_background(job: Callable[[], None]) -> None:
    def run() -> None:
        with suppress(OSError):
            job()

    threading.Thread(target=run, daemon=True).start()


def _echo_times(client: socket.socket, service: socket.socket) -> list[float]:
    """The typist does not wait for the echo, so keys meet the queue at every length."""
    typed: list[float] = []
    echoed: list[float] = []

    def echo() -> None:
        while keys := service.recv(99):
            service.sendall(keys)

    def watch() -> None:
        while keys := client.recv(99):
            echoed.extend([time.monotonic()] * len(keys))

    _in_background(echo)
    _in_background(watch)
    random, end = Random(0), time.monotonic() + _SECONDS
    while time.monotonic() < end:
        typed.append(time.monotonic())
        client.sendall(b"k")
        time.sleep(random.uniform(*_KEY_PAUSES))
    while len(echoed) < len(typed):
        require(time.monotonic() < end + _LIMIT, "a key was not echoed")
        time.sleep(0.05)
    return [back - sent for sent, back in zip(typed, echoed, strict=True)]


class Typing(NamedTuple):
    echoes: list[float]
    shares: list[float]  # of the line, for each copy
    line: Line


def typing(conditions: Conditions, options: Sequence[str], uploads: int, downloads: int) -> Typing:
    with ExitStack() as stack:
        server = stack.enter_context(socket.create_server((_LOOPBACK, 0)))
        server.settimeout(_LIMIT)
        port, line = stack.enter_context(tunnel(conditions, options, server.getsockname()[1]))

        def connect() -> tuple[socket.socket, socket.socket]:
            client = stack.enter_context(socket.create_connection((_LOOPBACK, port)))
            service = stack.enter_context(server.accept()[0])
            for sock in (client, service):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                stack.callback(_shut_down, sock)
            return client, service

        keys, *others = [connect() for _ in range(1 + uploads + downloads)]
        copies = [_Bulk(client, service) for client, service in others[:uploads]]
        copies += [_Bulk(service, client) for client, service in others[uploads:]]
        began = time.monotonic()
        echoes = _echo_times(*keys)
        most = (time.monotonic() - began) * conditions.speed
        return Typing(echoes, [copy.arrived / most for copy in copies], line)


def _shut_down(sock: socket.socket) -> None:
    """Unlike `close`, this wakes the threads that wait on it."""
    with suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)


def _echo_row(baud: int, beside: str, uploads: int, downloads: int, retransmits: bool = True) -> list[str]:
    conditions = cable(baud)
    options = _DUPLEX if retransmits else ("--config", "serial", f"--line-rate={conditions.speed:.0f}")
    echoes, shares, _ = typing(conditions, options, uploads, downloads)
    has_target = retransmits and not (uploads and downloads)
    return [
        f"{baud}",
        beside,
        f"{statistics.median(echoes):.2f} s",
        f"{max(echoes):.2f} s",
        ", ".join(f"{share:.0%}" for share in shares),
        judged(f"{_LONGEST_ECHO[baud]} s", max(echoes) <= _LONGEST_ECHO[baud]) if has_target else "",
    ]


def echo() -> None:
    loads = [
        ("an upload", 1, 0, True),
        ("a download", 0, 1, True),
        ("four uploads", 4, 0, True),
        ("an upload and a download", 1, 1, True),
        ("an upload, with `serial` and `line_rate`", 1, 0, False),
    ]
    rows = side_by_side(partial(_echo_row, baud, *load) for baud in _LONGEST_ECHO for load in loads)
    header = ["baud", "beside", "median echo", "worst echo", "each copy's share of the line", "target"]
    publish("performance.md", "echo", header, rows)


@contextmanager
def ssh_server() -> Iterator[tuple[int, list[str]]]:
    """Its port, and the command that logs in to it. Neither reads the machine's keys or settings, or the user's."""
    sshd = shutil.which("sshd")
    require(sshd is not None, "this needs sshd, from Debian's openssh-server, on the PATH")
    with TemporaryDirectory() as name, socket.socket() as reservation:
        for key in ("host", "user"):
            subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], cwd=name, check=True)
        Path(name, "known_hosts").write_text("bench " + Path(name, "host.pub").read_text())
        reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # so that only sshd can listen there too
        reservation.bind((_LOOPBACK, 0))
        port = reservation.getsockname()[1]
        server = [f"ListenAddress {_LOOPBACK}:{port}", f"HostKey {name}/host", f"AuthorizedKeysFile {name}/user.pub"]
        server += ["AuthenticationMethods publickey", "PermitUserRC no", "StrictModes no", "PidFile none"]
        server += ["LoginGraceTime 0", "UsePAM no"]
        Path(name, "sshd_config").write_text("\n".join(server))
        client = [f"IdentityFile={name}/user", f"UserKnownHostsFile={name}/known_hosts", "GlobalKnownHostsFile=none"]
        client += ["IdentitiesOnly=yes", "IdentityAgent=none", "HostKeyAlias=bench", "BatchMode=yes"]
        with running([str(sshd), "-D", "-e", "-f", f"{name}/sshd_config"], stderr=subprocess.PIPE) as process:
            assert process.stderr
            greeting = process.stderr.readline().decode()
            require("listening" in greeting, f"sshd did not start: {greeting}")
            yield port, ["ssh", "-F", "none", "-l", getpass.getuser(), *(f"-o{option}" for option in client)]


class Session(NamedTuple):
    login: float  # seconds
    share: float
    line: Line


def ssh_session(conditions: Conditions, options: Sequence[str]) -> Session:
    """The remote command prints a line when it starts, and another when it has the whole file."""
    size = int(conditions.speed * _SECONDS)
    with (
        ssh_server() as (service, ssh),
        tunnel(conditions, options, service) as (port, line),
        folder_for_copy(size) as folder,
    ):
        remote = f"echo && cat > {shlex.quote(str(folder))}/file && echo"
        command = ["timeout", f"{2 * _LIMIT}", *ssh, "-p", f"{port}", _LOOPBACK, remote]
        began = time.monotonic()
        with running(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:
            assert client.stdin and client.stdout
            require(client.stdout.readline() == b"\n", "ssh did not log in")
            logged_in = time.monotonic()
            client.stdin.write((folder.parent / "file").read_bytes())
            client.stdin.close()
            client.stdout.readline()
            seconds = time.monotonic() - logged_in
        require(arrived_in(folder) == size, "ssh did not finish its copy")
    return Session(logged_in - began, size / seconds / conditions.speed, line)


def _ssh_row(name: str, conditions: Conditions, takes_turns: bool) -> list[str]:
    login, share, _ = ssh_session(conditions, [*_DUPLEX, "--half-duplex"] if takes_turns else _DUPLEX)
    target = judged(f"{_LONGEST_LOGIN} s, {_LEAST_SHARE:.0%}", login <= _LONGEST_LOGIN and share >= _LEAST_SHARE)
    return [name, f"{login:.1f} s", f"{share:.1%}", target if takes_turns else ""]


def ssh() -> None:
    lines = [
        ("115200 baud", cable(115200), False),
        ("9600 baud", cable(9600), False),
        ("half-duplex, with `half_duplex`", HALF_DUPLEX_RADIO, True),
        ("the same, keying up for each packet", SLOW_KEYING_RADIO, True),
        ("half-duplex, without the key", HALF_DUPLEX_RADIO, False),
    ]
    rows = side_by_side(partial(_ssh_row, *line) for line in lines)
    publish("performance.md", "ssh", ["line", "login", "share of the line", "target"], rows)
