import os
import shlex
import shutil
import signal
import socket
import struct
import subprocess
import sys
from itertools import product

import pytest

import sdsc_stream as sdsc

from ..links import tcp_pair
from ..support import ROOT, SDSC, every, noise, run, sample

SSH = [sys.executable, str(ROOT / "tests" / "damaging_ssh.py")]


on_both = pytest.mark.parametrize("options", [[], ["--config=duplex"]], ids=["plain", "retransmit"])


def relayed(options, *command):
    return ["connect", *options, "--", *SDSC, "serve", *options, "--", *command]


def python(code):
    return [sys.executable, "-c", code]


@pytest.fixture
def tree(tmp_path):
    if not shutil.which("rsync"):
        pytest.skip("rsync is not installed")
    (tmp_path / "source" / "deep").mkdir(parents=True)
    for i, name in enumerate(["big", "deep/with space", "empty"]):
        (tmp_path / "source" / name).write_bytes(noise([1_500_000, 3000, 0][i], i))
    return tmp_path


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rsync(tree, shell, remote, pull=False, patience=60):
    ends = [f"{tree}/source/", f"{tree}/copy"]
    ends[not pull] = "host:" + ends[not pull]
    options = ["-a", f"--timeout={patience}", "-e", shlex.join(shell), "--rsync-path", shlex.join(remote)]
    return subprocess.run(["rsync", *options, *ends], capture_output=True, timeout=100)


LINKS = [([], []), ([], ["--mode=bit"]), (["--random"], ["--config=serial"])]


@pytest.mark.parametrize(("pull", "link"), every(2, list(product([False, True], LINKS))))
def test_rsync_copies_a_tree_through_damage(tree, link, pull):
    ssh_options, options = link
    shell, remote = [*SDSC, "connect", *options, "--", *SSH, *ssh_options], [*SDSC, "serve", *options, "--", "rsync"]
    done = rsync(tree, shell, remote, pull)
    assert done.returncode == 0 and not done.stderr, done.stderr
    assert contents(tree / "copy") == contents(tree / "source")


def test_plain_rsync_fails_on_the_same_link(tree):
    assert rsync(tree, [*SSH, "--random"], ["rsync"], patience=4).returncode != 0  # it may wait for lost bytes


@on_both
def test_half_close_and_the_exit_status_pass_through(options):
    child = python("import sys; sys.stdout.buffer.write(sys.stdin.buffer.read()[::-1]); sys.exit(7)")
    done = run(*relayed(options, *child), input=noise(200_000))
    assert (done.returncode, done.stdout, done.stderr) == (7, noise(200_000)[::-1], "")


@on_both
def test_a_child_that_closes_its_output_still_gets_its_input(tmp_path, options):
    child = python(f"import os, sys; os.close(1); open({str(tmp_path / 'got')!r}, 'wb').write(sys.stdin.buffer.read())")
    with subprocess.Popen([*SDSC, *relayed(options, *child)], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as relay:
        assert relay.stdout.read() == b""
        relay.stdin.write(b"late")
    assert relay.returncode == 0 and (tmp_path / "got").read_bytes() == b"late"


@on_both
def test_a_child_may_end_without_reading_everything(options):
    done = run(*relayed(options, "head", "-c", "3"), input=bytes(5_000_000), timeout=30)
    assert (done.returncode, done.stdout, done.stderr) == (0, bytes(3), "")


@on_both
def test_a_reader_that_leaves_ends_the_far_program(options):
    with subprocess.Popen([*SDSC, *relayed(options, "yes")], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as relay:
        relay.stdout.read(1)
        relay.stdout.close()
        assert relay.wait(30) == 141


def test_a_childs_last_data_does_not_wait_for_its_status():
    patient = "from sdsc_stream.relays import child; child._DEATH_WAIT = 600; import sdsc_stream.__main__"
    command = [sys.executable, "-c", patient, "serve", "--", "sh", "-c", "echo last; exec >&-; cat >&2"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as relay:
        assert sdsc.Decoder().feed(relay.stdout.read1()) == [sdsc.Data(0, b"last\n")]
        relay.communicate(sdsc.encode(b""))
    assert relay.returncode == 0


def test_arguments_reach_the_child_as_they_are():
    words = ["a b", "$(id)", ";", "--", "--mode", "*"]
    done = run("serve", "--", *python("import sys; print(sys.argv[1:])"), *words, input=sdsc.encode(b""))
    assert sdsc.decode(done.stdout).decode().strip() == str(words)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1])
def test_signals_reach_the_child(number):
    child = python("import signal, time; signal.signal(2, signal.SIG_DFL); print(flush=True); time.sleep(60)")
    with subprocess.Popen([*SDSC, "serve", "--", *child], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as relay:
        os.read(relay.stdout.fileno(), 1)
        relay.send_signal(number)
        assert relay.wait(30) == (-number if number == signal.SIGINT else 128 + number)


@pytest.mark.parametrize("kept", [[0, 2, 3], [0, 1]], ids=["hole", "truncated"])
def test_a_loss_kills_the_child_before_it_sees_an_end(tmp_path, kept):
    frames = sample(sdsc.Config(), 3)[1]
    child = python(f"import sys; sys.stdin.buffer.read(); open({str(tmp_path / 'saw-end')!r}, 'w')")
    done = run("serve", "--on-loss", "skip", "--", *child, input=b"".join(frames[i] for i in kept))
    assert done.returncode == 1 and "offset" in done.stderr and not (tmp_path / "saw-end").exists()
    with pytest.raises(sdsc.TruncatedError):
        sdsc.decode(done.stdout)


def test_a_loss_ends_the_childs_whole_pipeline(tmp_path):
    frames = sample(sdsc.Config(), 3)[1]
    done = run(
        "serve", "--", "sh", "-c", "cat | (cat >part && mv part whole)", input=frames[0] + frames[2], cwd=tmp_path
    )
    assert done.returncode == 1 and not (tmp_path / "whole").exists()


@pytest.mark.parametrize("dying", ["", "exec >&-; sleep 0.1;"], ids=["at once", "well after its output has closed"])
def test_a_killed_childs_stream_gets_no_end(dying):
    done = run("serve", "--", "sh", "-c", f"echo part; {dying} kill -9 $$", input=sdsc.encode(b""))
    assert done.returncode == 137
    with pytest.raises(sdsc.TruncatedError):
        sdsc.decode(done.stdout)


def test_a_reset_link_ends_the_relay():
    near, far = tcp_pair()
    with (
        far,
        subprocess.Popen([*SDSC, "serve", "--", "cat"], stdin=far, stdout=far, stderr=subprocess.DEVNULL) as relay,
    ):
        near.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        near.close()
        assert relay.wait(30) == 1


def test_a_signal_ends_a_relay_whose_peer_never_reads():
    with subprocess.Popen([*SDSC, "serve", "--", "yes"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as relay:
        os.read(relay.stdout.fileno(), 1)
        relay.terminate()
        assert relay.wait(30) == 128 + signal.SIGTERM


def test_failures_to_start():
    assert run("connect", "--", *python("raise SystemExit(255)")).returncode == 255
    assert "not an sdsc stream" in run("connect", "--", "echo", "plain text").stderr
    assert "no-such-program: No such file" in run("connect", "--", "no-such-program").stderr
    assert run("serve").returncode == 2


def test_an_end_of_file_that_was_typed_ahead_is_not_lost():
    keyboard, terminal = os.openpty()
    os.write(keyboard, b"line\n\x04")
    command = [*SDSC, *relayed([], "cat")]
    done = subprocess.run(command, stdin=terminal, stderr=terminal, stdout=subprocess.PIPE, timeout=30)
    os.close(keyboard)
    os.close(terminal)
    assert (done.returncode, done.stdout) == (0, b"line\n")
