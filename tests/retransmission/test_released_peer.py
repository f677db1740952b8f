"""With none of the newer keys, an end talks to the first release that had `retransmit`, in either role."""

import importlib
import importlib.util
import re
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from sdsc_stream.config import resolve
from sdsc_stream.connection import new_connection
from sdsc_stream.lab.channel import Link, RandomChannel
from sdsc_stream.lab.splitter import Splitter
from sdsc_stream.wire import CONTROL, GUARDED, PARITY, PLAIN, split_address

from ..cli.test_tunnel import fetch, service, tunnel  # noqa: F401
from ..links import LOOPBACK, damaging_relay
from ..support import ROOT, noise

DATA = noise(100_000)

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
    """A channel whose losses come and go, so that a sender has reason to change its parity. It also makes edits."""

    SPELL = 80  # frames, not counting control frames
    LOSES_ONE_IN = (5, None, None, 14, None, None)  # in each spell

    def __init__(self, seed):
        self._splitter, self._edits = Splitter(), RandomChannel(Link("byte", 5e-5, 5e-5, 5e-5), seed)
        self.kinds = []

    def feed(self, data):
        return self._edits.feed(b"".join(part for mode, part in self._splitter.feed(data) if self._passes(mode, part)))

    def _passes(self, mode, frame):
        kind, _, _ = split_address(mode.read(frame, 0, 8 * len(frame)).address)
        if kind == CONTROL:
            return True
        self.kinds.append(kind)
        period = self.LOSES_ONE_IN[len(self.kinds) // self.SPELL % len(self.LOSES_ONE_IN)]
        return not period or len(self.kinds) % period

    def finish(self):
        return b""


@pytest.fixture
def released_connection(retransmitting_release):
    """That release's connection, in this process."""
    spec = importlib.util.spec_from_file_location("released", retransmitting_release / "sdsc_stream" / "__init__.py")
    sys.modules["released"] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    endpoints = importlib.import_module("released.framing.retransmission.endpoint")
    yield endpoints.Endpoint(package.config.resolve("duplex"), 0.0)
    for name in [name for name in sys.modules if name.split(".")[0] == "released"]:
        del sys.modules[name]


def test_its_receiver_copes_with_parity_that_comes_and_goes(seed_draws, released_connection):
    ours, theirs, data, received = new_connection(resolve("duplex"), 0.0), released_connection, noise(250_000), b""
    forth, back = Weather(1), Weather(2)
    ours.write(data)
    ours.finish()
    ways = [(ours, bytearray(), forth, theirs), (theirs, bytearray(), back, ours)]
    for tick in range(1000):  # a line of 50 kB/s, on a made-up clock
        for sender, queue, weather, receiver in ways:
            receiver.feed(bytes(queue[:500]), tick / 100)
            del queue[:500]
            queue += weather.feed(sender.outgoing(tick / 100))
        received += theirs.read()
    assert received == data and theirs.at_eof and ours.is_delivered
    assert theirs.stats.rebuilt and ours.stats.resent
    sent = "".join({PLAIN: "-", GUARDED: "g", PARITY: "P"}.get(kind, "") for kind in forth.kinds)
    assert re.search("-.*gPPg.*gP[g-].*-.*gP", sent), sent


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
        bodies = [DATA[:70_000], DATA[70_000:], b"k"]
        assert list(pool.map(lambda body: fetch(port, "/", body), bodies)) == [body[::-1] for body in bodies]
