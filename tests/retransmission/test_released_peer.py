"""With none of the newer keys, an end talks to the first release that had `retransmit`, in either role."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import sdsc_stream as sdsc
from sdsc_stream.lab.channel import Link, RandomChannel

from ..cli.test_tunnel import fetch, service, tunnel  # noqa: F401
from ..links import LOOPBACK, damaging_relay
from ..support import ROOT, noise

DATA = noise(400_000)

# Each end is a process that runs this in its own folder. It sends its input, and prints what it receives.
END = """
import socket, sys
import sdsc_stream as sdsc

assert sdsc.__file__.startswith(sys.argv[1])
data = sys.stdin.buffer.read()
with sdsc.wrap_socket(socket.socket(fileno=int(sys.argv[2])), "duplex") as link:
    if sys.argv[3] == "asks":
        link.sendall(data)
        link.shutdown(socket.SHUT_WR)
    while piece := link.recv(1 << 16):
        sys.stdout.buffer.write(piece)
    if sys.argv[3] == "answers":
        link.sendall(data)
"""


class Weather:
    """A channel whose errors come and go, so that a sender has reason to change its parity. It keeps what it is fed."""

    SPELL = 60_000  # bytes
    RATES = (0, 3e-4, 2e-3, 0)
    LOST = range(30_000, 33_000)  # of each noisy spell: more than parity can rebuild

    def __init__(self, seed):
        self._channels = [RandomChannel(Link("byte", rate, rate, rate), seed) for rate in self.RATES]
        self.wire = bytearray()

    def feed(self, data):
        passed = b""
        for at in range(0, len(data), 500):
            spell, place = divmod(len(self.wire), self.SPELL)
            spell %= len(self.RATES)
            self.wire += (piece := data[at : at + 500])
            is_bulk = len(piece) == 500  # or the outage would last until polls alone had filled it
            if not (self.RATES[spell] and place in self.LOST and is_bulk):
                passed += self._channels[spell].feed(piece)
        return passed

    def finish(self):
        return b""


@pytest.mark.parametrize("released_role", ["asks", "answers"])
def test_sockets(retransmitting_release, released_role):
    def run_end(role, sock, data):
        folder = retransmitting_release if role == released_role else ROOT
        command = [sys.executable, "-c", END, folder, str(sock.fileno()), role]
        with sock:
            done = subprocess.run(
                command, input=data, cwd=folder, pass_fds=[sock.fileno()], capture_output=True, timeout=90
            )
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout

    with (
        socket.create_server((LOOPBACK, 0)) as listener,
        damaging_relay(listener.getsockname()[1], Weather) as port,
        ThreadPoolExecutor() as pool,
    ):
        answer = pool.submit(run_end, "asks", socket.create_connection((LOOPBACK, port)), DATA)
        assert run_end("answers", listener.accept()[0], DATA[::-1]) == DATA
        assert answer.result() == DATA[::-1]


@pytest.mark.parametrize("released_end", ["near", "far"])
def test_tunnel(service, retransmitting_release, released_end):  # noqa: F811
    folders, options = {released_end: retransmitting_release}, ("--config", "duplex")
    with (
        tunnel("--link", 0, "--service", service, *options, folder=folders.get("far")) as far,
        damaging_relay(far, Weather) as link,
        tunnel("--listen", 0, "--link", link, *options, folder=folders.get("near")) as port,
        ThreadPoolExecutor() as pool,
    ):
        bodies = [DATA[:200_000], DATA[200_000:300_000], b"k"]
        assert list(pool.map(lambda body: fetch(port, "/", body), bodies)) == [body[::-1] for body in bodies]
