"""What people who know gzip and zstd type, and what their shells expect."""

import os
import shlex
import subprocess

import pytest

import sdsc_stream as sdsc

from ..support import SDSC, noise, run
from . import in_process

DATA = noise(50_000)
WIRE = sdsc.encode(DATA)

pytestmark = pytest.mark.usefixtures("folder")


def call(line):
    """A command line's status, output and messages."""
    done = in_process.call(*shlex.split(line))
    return done.returncode, done.stdout, done.stderr


def shell(script):
    return subprocess.run(["bash", "-c", script.replace("SDSC", shlex.join(SDSC))], capture_output=True, text=True)


@pytest.mark.parametrize(
    "line",
    [
        *("-dc w.sdsc", "-cd w.sdsc", "w.sdsc -qfkdc", "-qdo- w.sdsc", "-qdo - w.sdsc", "--decompress --stdout w.sdsc"),
        *("-q decode w.sdsc", "--on-loss skip -q decode w.sdsc", "--on-l=skip -qo - decode w.sdsc", "-dc -- -w"),
        *("--on-l skip decode -ckq w.sdsc", "-dq decode.sdsc", "-q -d decode"),
    ],
)
def test_flags_combine_in_any_order(folder, line):
    for name in ("w.sdsc", "-w", "decode", "decode.sdsc"):
        (folder / name).write_bytes(WIRE)
    assert call(line) == (0, DATA, "")


def test_an_options_value_is_no_command(folder):
    assert call("-qo plan data")[0] == 0 and (folder / "plan").read_bytes() == WIRE


def test_files_get_and_lose_the_suffix_and_are_kept(folder):
    (folder / "tool").write_bytes(b"#!")
    (folder / "tool").chmod(0o750)
    os.utime("tool", (1000, 2000))
    assert call("data --parity 1 tool") == (0, b"", "")
    assert (folder / "data.sdsc").read_bytes() == sdsc.encode(DATA, sdsc.Config(parity=1))
    (folder / "data").write_bytes(b"newer")
    (folder / "tool").unlink()
    status, _, messages = call("-d data.sdsc missing.sdsc data tool.sdsc")
    assert status == 1 and (folder / "data").read_bytes() == b"newer"
    exists, missing, suffix = messages.splitlines()
    assert "--force" in exists and "No such file" in missing and "does not end in .sdsc" in suffix
    tool = (folder / "tool").stat()
    assert ((folder / "tool").read_bytes(), tool.st_mode & 0o777, tool.st_mtime) == (b"#!", 0o750, 2000)
    assert call("-dkf data.sdsc")[0] == 0 and (folder / "data").read_bytes() == DATA
    assert sorted(os.listdir()) == ["data", "data.sdsc", "tool", "tool.sdsc"]


def test_several_files_go_to_standard_output_one_after_another():
    assert sdsc.decode(call("-c data data")[1]) == DATA * 2
    assert call("data data -o both")[0] == 2 and os.listdir() == ["data"]


def test_version_1s_form_still_writes_to_a_redirected_output():
    status, output, messages = call("--mode byte data")
    assert (status, output) == (0, WIRE) and "-k to write data.sdsc" in messages and os.listdir() == ["data"]


def test_t_names_the_bad_file_and_writes_nothing(folder):
    (folder / "good.sdsc").write_bytes(WIRE)
    (folder / "cut.sdsc").write_bytes(WIRE[:5000])
    assert call("-t good.sdsc") == call("decode -qt good.sdsc") == (0, b"", "")
    assert "good.sdsc: 52 frames read" in call("-tv good.sdsc")[2]
    status, output, messages = call("-t cut.sdsc data good.sdsc")
    assert (status, output, len(os.listdir())) == (1, b"", 3)
    assert "sdsc: cut.sdsc: " in messages and "sdsc: data: " in messages and "good" not in messages


@pytest.mark.parametrize("line", ["-V", "-qV", "-V decode"])
def test_version(line):
    assert call(line)[1].startswith(b"sdsc ")


@pytest.mark.parametrize(("flag", "advice"), [("-9", "--parity"), ("-l", "sdsc inspect"), ("--rm", "&& rm")])
def test_flags_that_have_no_meaning_here_get_advice(flag, advice):
    status, _, messages = call(f"{flag} data")
    assert status == 2 and advice in messages and os.listdir() == ["data"]


@pytest.mark.parametrize("output", ["/dev/stdout", "/dev/fd/3 3>&1", "link"])
def test_a_descriptors_name_means_the_stream_and_not_the_file_behind_it(folder, output):
    (folder / "wire").write_bytes(sdsc.encode(b"body\n"))
    (folder / "link").symlink_to("/dev/stdout")
    shell(f"{{ echo before; SDSC decode wire -o {output}; echo after; }} > log")
    assert (folder / "log").read_text() == "before\nbody\nafter\n"


def test_tar_may_stop_reading_early(folder):
    (folder / "large").write_bytes(bytes(2 << 20))
    done = shell('tar -I "SDSC" -cf both data large && tar -I "SDSC" -xOf both --occurrence data > first')
    assert (done.returncode, done.stderr) == (0, "") and (folder / "first").read_bytes() == DATA


def test_an_unreadable_sector_is_read_past(folder, monkeypatch):
    def read(descriptor, size, real=os.read):
        start = os.lseek(descriptor, 0, os.SEEK_CUR)
        if start < 24576 and start + size > 20480:
            raise OSError(5, "Input/output error")
        return real(descriptor, size)

    (folder / "strong").write_bytes(sdsc.encode(DATA, "archive"))
    (folder / "weak").write_bytes(WIRE)
    monkeypatch.setattr(os, "read", read)
    status, output, messages = call("decode strong")
    assert (status, output) == (0, DATA) and "cannot read 4096 bytes at offset 20480" in messages
    status, _, messages = call("decode weak -o out")
    assert status == 1 and any("lost" in line and "Input/output" in line for line in messages.splitlines())
    assert call("encode data -o out")[0] == 1 and not os.path.exists("out")  # nothing would repair plain data


def test_the_shells_empty_output_does_not_shadow_a_preset(folder):
    with open("archive", "wb") as output:
        run("encode", "data", "--config", "archive", stdout=output)
    assert (folder / "archive").read_bytes() == sdsc.encode(DATA, sdsc.Config.preset("archive"))
