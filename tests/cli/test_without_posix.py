"""The nearest that Linux gets to Windows: see without_posix.py."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sdsc_stream as sdsc
from sdsc_stream.drivers import descriptors

from ..support import ROOT, data_in

# run_path, unlike a script's name, leaves the current folder's place on the import path to the checkout.
_START = "import runpy, sys; sys.path[0] = sys.argv.pop(1); runpy.run_path(sys.argv.pop(1), run_name='__main__')"
SDSC = [sys.executable, "-c", _START, str(ROOT), str(Path(__file__).with_name("without_posix.py"))]

pytestmark = pytest.mark.usefixtures("folder")


def run(*lines):
    return subprocess.run([*SDSC, *lines], input="", capture_output=True, text=True)


def test_the_commands_that_need_no_posix(folder):
    done = run(
        "data --config serial",
        "damage data.sdsc -o damaged",
        "inspect damaged",
        "decode damaged -o back",
        "sign data -o signature",
        "repair back signature -f -o damaged",
        "plan --rate 1e-6",
        "simulate --size 2000 --rates 1e-4",
        "bounds",
        "demo data",
    )
    assert done.returncode == 0 and done.stdout.count("identical") == 3, done.stderr
    assert (folder / "back").read_bytes() == (folder / "damaged").read_bytes() == (folder / "data").read_bytes()


def test_a_file_is_repaired_in_place(folder):
    data = (folder / "data").read_bytes()
    assert run("protect data").returncode == 0
    (folder / "data").write_bytes(data[500:])
    assert run("repair data").returncode == 0 and (folder / "data").read_bytes() == data


def test_a_pipe_that_pauses_is_flushed_and_ctrl_c_gives_a_status():
    with subprocess.Popen([*SDSC, "encode"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as encoder:
        decoder = sdsc.Decoder()
        for message in (b"first", b"second"):
            encoder.stdin.write(message)
            assert data_in(decoder.feed(descriptors.read(encoder.stdout.fileno(), 30))) == message
        encoder.send_signal(signal.SIGINT)
        assert encoder.wait(30) == 128 + signal.SIGINT


@pytest.mark.parametrize("line", ["serve -- cat", "sync data copy"])
def test_a_relay_says_that_it_needs_posix(line):
    done = run(line)
    assert done.returncode == 2 and "POSIX" in done.stderr and done.stderr.count("\n") == 1
