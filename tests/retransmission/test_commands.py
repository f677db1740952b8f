import json
import os
import shlex
import shutil
import subprocess
import sys
from functools import partial

import pytest

import sdsc_stream as sdsc

from ..links import null_modem
from ..support import SDSC, noise, run
from .noisy import Unplugged
from .world import Line, Party, World

KEY = ["--config=duplex", "--link-timeout=20"]

# A stand-in for ssh that joins its standard I/O to one port, and runs the command on another.
OVER_PORTS = """
import os, subprocess, sys, threading
near, far = (os.open(name, os.O_RDWR | os.O_NOCTTY) for name in sys.argv[1:3])
def copy(source, sink):
    while data := os.read(source, 4096):
        while data:
            data = data[os.write(sink, data):]
threading.Thread(target=copy, args=(near, 1), daemon=True).start()
command = subprocess.Popen(" ".join(sys.argv[4:]), shell=True, stdin=far, stdout=far)
copy(0, near)
os._exit(command.wait())
"""


def relayed(*command):
    return ["connect", *KEY, "--", *SDSC, "serve", *KEY, "--", *command]


def released(folder):
    return ["env", "-C", str(folder), f"PYTHONPATH={folder}", *SDSC]


@pytest.mark.skipif(not shutil.which("rsync"), reason="rsync is not installed")
@pytest.mark.parametrize("pull", [False, True])
def test_rsync_over_terminals_survives_an_outage(tmp_path, pull):
    (tmp_path / "file").write_bytes(noise(200_000))
    (tmp_path / "link.py").write_text(OVER_PORTS)
    ends = [f"{tmp_path}/file", f"{tmp_path}/copy"]
    ends[not pull] = "host:" + ends[not pull]
    with null_modem(partial(Unplugged, seconds=1)) as names:
        shell = [*SDSC, "connect", *KEY, "--", sys.executable, str(tmp_path / "link.py"), *names]
        remote = [*SDSC, "serve", *KEY, "--", "rsync"]
        command = ["rsync", "-e", shlex.join(shell), "--rsync-path", shlex.join(remote), *ends]
        done = subprocess.run(command, capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "copy").read_bytes() == noise(200_000)


def test_a_killed_childs_stream_gets_no_end():
    done = run(*relayed("sh", "-c", "echo part; kill -9 $$"), timeout=15)
    assert (done.returncode, done.stdout) == (137, b"part\n") and "abort" in done.stderr


def test_a_dead_link_kills_the_child_before_it_sees_an_end(tmp_path):
    command = [*SDSC, "serve", "--retransmit", "--link-timeout=0.5", "--", "sh", "-c", "echo hi; cat; touch saw-end"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as relay:
        assert relay.wait(15) == 1 and b"has not answered" in relay.stderr.read()
    assert not (tmp_path / "saw-end").exists()


# A link whose far program has nothing to say. It exits with 0 at the first data, and leaves a child on its pipes.
LEAVES_EARLY = """
import os, time, sdsc_stream as sdsc
from sdsc_stream.connection import new_connection
far = new_connection(sdsc.Config(retransmit=True), 0)
far.finish()
while not far.is_ready:
    os.write(1, far.outgoing(time.monotonic()))
    far.feed(os.read(0, 4096), time.monotonic())
if not os.fork():
    time.sleep(0.3)
"""


def test_a_link_that_exits_before_the_input_has_arrived_is_a_failure():
    command = [*SDSC, "connect", "--retransmit", "--", sys.executable, "-c", LEAVES_EARLY]
    with subprocess.Popen(command, **dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE), bufsize=0) as relay:
        assert relay.stdout.read() == b""
        relay.stdin.write(b"never acknowledged")
        assert relay.wait(30) == 1 and b"before the transfer was complete" in relay.stderr.read()


@pytest.mark.parametrize("key", [[], ["--retransmit"]])
@pytest.mark.parametrize("we_connect", [True, False])
def test_against_a_released_relay(release, we_connect, key):
    near, far = [*released(release), "connect"], [*SDSC, "serve", *key]
    if we_connect:
        near, far = [*SDSC, "connect", *key], [*released(release), "serve"]
    else:
        far = ["env", "-C", os.getcwd(), f"PYTHONPATH={os.environ.get('PYTHONPATH', '')}", *far]
        # The release ends its link by a signal. As with ssh, that must not reach the far end, which has yet to explain.
        far = ["sh", "-c", '"$@"; exit $?', "sh", *far]
    done = subprocess.run([*near, "--", *far, "--", "cat"], input=b"hello", capture_output=True, timeout=30)
    if key:
        assert done.returncode == 1 and not done.stdout and b"Traceback" not in done.stderr
        assert b"retransmit" in done.stderr
    else:
        assert (done.returncode, done.stdout, done.stderr) == (0, b"hello", b"")


@pytest.mark.parametrize("words", [["encode", "in", "-o"], ["decode", "in", "-o"], ["in.txt", "-o"]])
def test_one_way_commands_refuse_before_they_open_anything(tmp_path, words):
    done = run(*words, "out.png", "--config=duplex", cwd=tmp_path)
    assert done.returncode == 2 and "both ways" in done.stderr and not list(tmp_path.iterdir())


def test_a_capture_is_named_and_shows_no_loss(tmp_path, seed_draws):
    capture = bytearray()

    class Tapped(Line):
        def carry(self, wire, now):
            for at, packet in super().carry(wire, now):
                capture.extend(packet)
                yield at, packet

    config = sdsc.Config(retransmit=True)
    sender = Party(config, Tapped(rate=1e-4, outages=[(0.3, 0.5)]), [(0, noise(60_000))])
    World(sender, Party(config, Line())).run().assert_exact()
    assert sender.end.stats.resent
    (path := tmp_path / "capture").write_bytes(capture)
    done = run("inspect", path)
    assert done.returncode == 0 and b"link with retransmit" in done.stdout and b"lost" not in done.stdout
    assert json.loads(run("inspect", "--json", path).stdout)["retransmit"]
    assert b"link with retransmit" in run("plan", "--capture", path).stdout
    assert run("damage", path).returncode == 0
