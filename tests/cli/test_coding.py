import io
import itertools
import json
import os
import shlex
import signal
import subprocess
from contextlib import redirect_stderr
from types import SimpleNamespace

import pytest

import sdsc_stream as sdsc
from sdsc_stream.cli import display
from sdsc_stream.drivers import descriptors

from ..drivers.made_up_time import Clock
from ..support import SDSC, data_in, noise, run, sample
from .in_process import call

DATA = noise(50_000)

pytestmark = pytest.mark.usefixtures("folder")


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_encode_damage_decode(backend, mode, folder):
    assert f"{backend} kernels" in call("--version").stdout.decode()
    assert call("encode", "data", "-o", "wire", "--mode", mode).returncode == 0
    assert (folder / "wire").read_bytes() == sdsc.encode(DATA, sdsc.Config(mode))
    damaged = call("damage", "wire", "--seed", 3).stdout
    done = call("decode", "-o", "back", input=damaged)
    assert done.returncode == 0 and (folder / "back").read_bytes() == DATA
    assert done.stderr.startswith("sdsc: 52 frames read, 52 repaired (") and done.stderr.count("\n") == 1


def test_flags_win_over_the_file():
    wire = call("encode", "data", "--config", "radio", "--block-size", "1 KiB").stdout
    assert wire == sdsc.encode(DATA, sdsc.Config("bit", 1024, 4))


def test_tar_works_both_ways(folder):
    program = shlex.join([*SDSC, "--config", "archive"])
    subprocess.run(["tar", "-I", program, "-cf", "archive.sdsc", "data"], check=True)
    (folder / "archive.sdsc").write_bytes(call("damage", "archive.sdsc").stdout + bytes(10240))
    (folder / "data").unlink()
    subprocess.run(["tar", "-I", program, "-xf", "archive.sdsc"], check=True)
    assert (folder / "data").read_bytes() == DATA
    assert call("-d", input=call(input=b"filter").stdout).stderr == ""


def test_a_pipeline_passes_data_on_while_its_input_is_open():
    pipeline = " | ".join(shlex.join([*SDSC, command, "-q"]) for command in ("encode", "damage", "decode"))
    with subprocess.Popen(pipeline, shell=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        for message in (b"first", b"second"):
            process.stdin.write(message)
            assert descriptors.read(process.stdout.fileno(), 30) == message
        process.stdin.close()
        assert process.wait() == 0


def test_a_loss_says_which_bytes_and_how_to_salvage(folder):
    data, frames = sample(sdsc.Config(), 3)
    wire = b"".join(frames[:1] + frames[2:])
    done = call("decode", "-o", "out", input=wire)
    assert done.returncode == 1 and names(folder) == ["data"]
    assert "lost 985 bytes at offset 985" in done.stderr and "--on-loss skip" in done.stderr
    done = call("decode", "-o", "out", "--on-loss", "zero", input=wire)
    assert done.returncode == 1 and "lost 985 bytes at offset 985" in done.stderr
    assert (folder / "out").read_bytes() == data[:985] + bytes(985) + data[1970:]


@pytest.mark.parametrize(
    "command",
    [["decode", "-o", "out"], ["decode", "--on-loss=skip", "-o", "out"], ["inspect"], ["damage", "-o", "out"]],
)
def test_input_that_is_no_stream_is_called_that(command, folder):
    done = call(*command, "data")
    assert done.returncode == 1 and "not an sdsc stream" in done.stderr and names(folder) == ["data"]


def test_outputs_never_replace_the_input_and_others_only_by_force(folder):
    (folder / "alias").symlink_to("data")
    (folder / "old").write_bytes(b"precious")
    (folder / "old").chmod(0o600)
    assert "must not be an input" in call("encode", "data", "-o", "alias", "--force").stderr
    with open("data", "ab") as appended:
        assert "must not be an input" in run("encode", "data", stdout=appended).stderr
    assert "--force" in call("encode", "data", "-o", "old").stderr
    assert call("decode", "-o", "old", "--force", input=sdsc.encode(DATA)[:5000]).returncode == 1
    assert (folder / "data").read_bytes() == DATA and (folder / "old").read_bytes() == b"precious"
    assert call("encode", "data", "-o", "old", "-f").returncode == 0
    assert (folder / "old").stat().st_mode & 0o777 == 0o600 and names(folder) == ["alias", "data", "old"]


def test_a_private_input_gives_a_private_output(folder):
    (folder / "data").chmod(0o600)
    call("encode", "data", "-o", "out")
    assert (folder / "out").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["encode", "missing\x1b[2J"], 1, "missing\\x1b[2J: No such file"),
        (["encode", "."], 1, "Is a directory"),
        (["encode", "data", "-o", "no/folder"], 1, "no/folder: No such file"),
        (["encode", "data", "-o", "folder/"], 1, "folder/: No such file"),
        (["damage", "--burst", "1M", "--burst-rate", "1"], 2, "at most 1"),
        (["encode", "data", "-o", "/dev/full"], 1, "/dev/full: No space left"),
        (["encode", "--mode", "bits"], 2, "did you mean 'bit'"),
        (["encode", "--config", "data"], 2, "data, line"),
        (["damage", "--rate", "2"], 2, "from 0 to 1"),
        (["damage", "--burst", "5"], 2, "--burst-rate"),
        (["encodee"], 2, "no such command or file; did you mean 'encode'"),
    ],
)
def test_failures_name_their_cause(arguments, status, message):
    done = call(*arguments)
    assert done.returncode == status and message in done.stderr


def test_the_environment_chooses_the_backend():
    assert b"numpy kernels" in run("--version", env={"SDSC_BACKEND": "numpy"}).stdout
    done = run("--version", env={"SDSC_BACKEND": "gpu"})
    assert done.returncode == 2 and "avx2, portable, numpy" in done.stderr


@pytest.mark.parametrize("command", [["encode", "data"], ["bounds"]])
def test_a_closed_pipe(command):
    source, sink = os.pipe()
    os.close(source)
    with open(sink, "wb") as closed:
        done = run(*command, stdout=closed)
    assert done.returncode == -signal.SIGPIPE and not done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interruption_leaves_no_file(folder, number):
    with subprocess.Popen([*SDSC, "encode", "-o", "out"], stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(noise(1 << 20))  # more than a pipe holds, so it is running
        process.stdin.flush()
        process.send_signal(number)
        assert process.wait() == -number and b"Traceback" not in process.stderr.read()
    assert names(folder) == ["data"]


@pytest.mark.parametrize("quiet", [False, True])
def test_progress_shows_on_a_terminal_once_the_work_has_proved_long(monkeypatch, quiet):
    screen, clock = io.StringIO(), iter([0, 0.49, 0.5, 0.59, 1])
    monkeypatch.setattr(screen, "isatty", lambda: True)
    monkeypatch.setattr(display, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with redirect_stderr(screen), display.Progress("encoding", 4_000_000, quiet) as progress:
        for _ in range(4):
            progress(1_000_000)
    shown = ["encoding: 2.0 MB (50%), 4.0 MB/s", "encoding: 4.0 MB (100%), 4.0 MB/s"]
    assert [line for line in screen.getvalue().split("\r") if line.strip()] == ([] if quiet else shown)


def test_a_command_reports_its_progress(monkeypatch):
    monkeypatch.setattr(display, "_on_terminal", lambda: True)
    monkeypatch.setattr(display, "time", SimpleNamespace(monotonic=itertools.count().__next__))
    assert "encoding: 0.1 MB (100%)" in call("encode", "data", "-o", "out").stderr


def test_damage_is_seeded_and_does_what_it_is_asked():
    first, again, other = (call("damage", "data", "--rate", "1/1000", "--seed", seed).stdout for seed in (1, 1, 2))
    assert first == again != other
    cut = call(
        "damage", "data", "--burst", 64, "--burst-at", 100, "--burst-at", "1KiB", "--burst-kind", "delete"
    ).stdout
    assert cut == DATA[:100] + DATA[164:1024] + DATA[1088:]


def test_inspect_says_what_was_repaired_or_lost_and_where():
    _, frames = sample(sdsc.Config(block_size=256, parity=1, group=4), 8)
    wire = b"".join([frames[0], frames[1][:99] + frames[1][100:], frames[2][:50], *frames[3:6], *frames[8:]])
    done = call("inspect", "--json", input=wire)
    report = json.loads(done.stdout)
    assert done.returncode == 1 and not report["ok"]
    assert [report[key] for key in ("mode", "block_size", "parity", "group", "rebuilt")] == ["byte", 256, 1, 4, 1]
    repair, unreadable, gap = report["findings"]
    assert (repair["wire_offset"], repair["offset"], repair["deletions"]) == (256, 211, 1)
    assert unreadable == {"type": "unreadable", "wire_offset": 511, "wire_length": 50}
    assert gap == {"type": "gap", "offset": 5 * 211, "length": 2 * 211, "cause": "damage"}
    assert "lost 422 bytes at offset 1055" in call("inspect", input=wire).stdout.decode()
    assert call("inspect", input=b"".join(frames)).returncode == 0


def test_the_demo():
    for arguments in ([], ["data"]):
        done = call("demo", *arguments)
        assert done.returncode == 0 and done.stdout.decode().count("identical") == 3


@pytest.mark.skipif(sdsc.backend() == "numpy", reason="these kernels need numpy")
def test_encoding_imports_nothing_slow():
    for flags in ([], ["--mode", "bit"]):
        done = run("encode", "data", *flags, env={"PYTHONPROFILEIMPORTTIME": "1"})
        assert data_in(sdsc.Decoder().feed(done.stdout)) == DATA
        assert not {"numpy", "yaml", "asyncio"} & set(done.stderr.split())


def test_inspect_lists_an_unreadable_tail_and_does_not_call_it_intact():
    done = call("inspect", input=sdsc.encode(b"first") + bytes(5000))
    assert done.returncode == 0 and b"wire byte 75: 5000 bytes that cannot be read" in done.stdout
    assert b"intact" not in done.stdout


def test_encode_paces_a_pipe_with_a_preamble_and_leaves_a_file_alone(monkeypatch):
    clock, flags = Clock(monkeypatch), ["--line-rate", "9600 baud", "--preamble", "20"]
    assert call("encode", "data", *flags).stdout == sdsc.encode(DATA) and clock.time == 0
    reading_end, writing_end = os.pipe()
    with open(reading_end, "rb") as pipe:
        with open(writing_end, "wb"):
            assert call("encode", "data", *flags, "-o", f"/dev/fd/{writing_end}").returncode == 0
        wire = pipe.read()
    assert wire == b"\xff" * 20 + sdsc.encode(DATA) and clock.time == pytest.approx(len(wire) / 960, abs=0.1)
