"""`protect`, `verify` and `repair` as a user meets them: statuses, messages, and which files they touch."""

import errno
import itertools
import os
import subprocess
from pathlib import Path

import pytest

import sdsc_stream as sdsc
from sdsc_stream.cli import display

from ..support import noise
from .in_process import call

DATA = noise(50_000)
SIDECAR = ".sdsc-parity"
INTACT, REPAIRABLE, PAST_REPAIR = 0, 100, 30_000  # bytes of damage

pytestmark = pytest.mark.usefixtures("folder")


def write(name, data=DATA):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    os.utime(path, (10**9, 10**9))
    return path


def rotten(damage, data=DATA):
    return data[:10_000] + bytes(damage) + data[10_000 + damage :]


def protected(name, damage=INTACT):
    write(name)
    assert call("protect", "--", name).returncode == 0
    return write(name, rotten(damage))


def said(*args):
    done = call(*args)
    assert done.stdout == b""
    return done.returncode, done.stderr


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_protect_verify_and_repair():
    path = write("file")
    status, message = said("protect", "file", "--overhead", "20%")
    size = os.path.getsize("file" + SIDECAR)
    assert status == 0 and f"{size:,} bytes" in message and 0.15 < size / len(DATA) <= 0.2
    assert said("verify", "file") == (0, "sdsc: file: intact\n")
    assert said("verify", "-q", "file") == said("repair", "file", "-q") == (0, "")
    write("file", rotten(5000))
    status, message = said("verify", "-q", "file")
    assert status == 3 and message.endswith("run: sdsc repair file\n") and "on purpose" not in message
    assert path.read_bytes() == rotten(5000)
    status, message = said("repair", "file")
    assert status == 0 and message.startswith("sdsc: file: repaired\n") and path.read_bytes() == DATA


def test_a_file_that_may_have_been_edited_is_kept():
    os.utime(protected("file", REPAIRABLE))
    status, message = said("verify", "file")
    assert status == 3 and "may have been edited on purpose" in message and "sdsc protect --force file" in message
    status, message = said("repair", "-q", "file")
    assert status == 0 and "kept as file.edited" in message and "--force" not in message
    assert (Path("file").read_bytes(), Path("file.edited").read_bytes()) == (DATA, rotten(REPAIRABLE))


def test_past_repair_the_bad_bytes_are_named_and_the_rest_is_mended_on_request():
    path = protected("file")
    damaged = write("file", b"?" + rotten(PAST_REPAIR)[1:]).read_bytes()
    for command in ("verify", "repair"):
        status, message = said(command, "file")
        assert status == 1 and "sdsc repair --partial file" in message and path.read_bytes() == damaged
        [(length, offset)] = [map(int, line.split()[3::4]) for line in message.splitlines() if "bad:" in line]
        assert 9000 < offset <= 10_000 and 40_000 <= offset + length < 41_000
    status, message = said("repair", "file", "--partial")
    assert status == 1 and "kept as file.damaged" in message and "--partial" not in message
    assert path.read_bytes() == rotten(PAST_REPAIR)


@pytest.mark.parametrize(
    ("names", "status", "summary"),
    [
        ("good weak", 3, "2 files: 1 intact, 1 repairable"),
        ("lost weak good", 1, "3 files: 1 intact, 1 repairable, 1 past repair"),
        ("absent data . weak", 1, "4 files: 1 repairable, 3 failed"),
        (f"good{SIDECAR} good ./good", 0, "1 file: 1 intact"),
    ],
)
def test_the_worst_file_gives_the_status_and_none_stops_the_others(names, status, summary):
    for name, damage in ("good", INTACT), ("weak", REPAIRABLE), ("lost", PAST_REPAIR):
        protected(name, damage)
    done = call("verify", *names.split())
    assert done.returncode == status and done.stderr.endswith(f"sdsc: {summary}\n") and "good" not in done.stderr
    assert call("repair", *names.split()).returncode == (status == 1)
    assert (Path("weak").read_bytes() == DATA) == ("weak" in names)


def test_a_tree_is_protected_once_and_only_its_own_files():
    for name in ("tree/a", "tree/deep/b", "tree/a.edited", "tree/lone.edited", "tree/.sdsc-0123456789abcdef.tmp"):
        write(name)
    write("tree/empty", b"")
    os.mkfifo("tree/pipe")
    os.symlink("..", "tree/up")
    os.symlink("../data", "tree/link")
    status, message = said("protect", "-r", "tree")
    assert status == 0 and "4 files: 4 protected\n" in message and "1 file so small" in message
    expected = {f"tree/{name}{SIDECAR}" for name in ("a", "deep/b", "lone.edited", "empty")}
    assert {str(path) for path in snapshot() if path.suffix == SIDECAR} == expected
    assert said("verify", "-r", "tree") == (0, "sdsc: 4 files: 4 intact\n")

    write("tree/a", rotten(REPAIRABLE))
    write("tree/new")
    assert said("protect", "-r", "tree") == (0, "sdsc: 5 files: 1 protected, 4 protected before\n")
    status, message = said("protect", "tree/a")
    assert status == 1 and "--force" in message
    assert said("verify", "-r", "tree")[0] == 3 and "has no sidecar" in said("verify", "data")[1]
    os.utime("tree/a" + SIDECAR, (1, 1))
    assert "1 skipped file written after" in said("protect", "-rq", "tree")[1]
    assert said("protect", "-rfq", "tree") == said("verify", "-rq", "tree") == (0, "")


def test_a_scrub_finds_orphans_and_coded_streams_and_counts_the_rest():
    wire = sdsc.encode(DATA, "archive")
    stream = write("deep/stream", rotten(100, wire))
    status, message = said("verify", "-r", ".")
    assert status == 3 and message.endswith("2 files: 1 repairable, 1 without protection\n")
    assert said("repair", "-r", ".")[0] == 0 and stream.read_bytes() == wire
    protected("gone").unlink()
    write("wiped.sdsc", bytes(5000))
    write("other")
    write("other" + SIDECAR, noise(999))
    status, message = said("verify", "-r", ".")
    assert status == 1 and message.endswith("5 files: 1 intact, 1 past repair, 1 without protection, 2 failed\n")
    assert all(f"sdsc: ./{name}" in message for name in ("gone: past repair", "wiped.sdsc", "other" + SIDECAR))


def test_a_folder_that_cannot_be_listed_fails_the_scrub(monkeypatch):
    def scandir(path, real=os.scandir):
        if path.endswith("closed"):
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return real(path)

    protected("tree/closed/a")
    protected("tree/open/b")
    monkeypatch.setattr(os, "scandir", scandir)
    assert said("verify", "-r", "tree") == (
        1,
        "sdsc: tree/closed: Permission denied\nsdsc: 2 files: 1 intact, 1 failed\n",
    )


def test_a_link_stands_for_its_protected_target():
    path = protected("file", REPAIRABLE)
    os.symlink("file", "link")
    assert said("repair", "link")[0] == 0 and path.read_bytes() == DATA and os.path.islink("link")


@pytest.mark.parametrize("name", ["-r", "two\nlines\x1b[2J", "it's $HOME", "caf\udce9 '\\é"])
def test_any_name_stays_text_and_the_advice_can_be_pasted(name):
    path = protected(name, REPAIRABLE)
    lines = said("verify", "--", name)[1].splitlines()
    assert all(line.startswith("sdsc: ") and line.isprintable() for line in lines)
    word = lines[-1].rpartition("run: sdsc repair ")[2]
    pasted = os.fsdecode(subprocess.check_output(["bash", "-c", f"printf %s {word}"]))
    assert said("repair", pasted)[0] == 0 and path.read_bytes() == DATA


@pytest.mark.parametrize(
    "line",
    [
        "repair file sig",
        "repair file --need need",
        "repair file -o out",
        "repair file sig -o out --partial",
        "repair file sig -o -",
        "repair",
        "verify -",
        "protect data --overhead 8",
        "protect data --overhead 0",
    ],
)
def test_wrong_usage_touches_nothing(line):
    protected("file", REPAIRABLE)
    call("sign", "data", "-o", "sig")
    before = snapshot()
    assert said(*line.split())[0] == 2 and snapshot() == before


@pytest.mark.parametrize("line", ["repair copy sig -o out", "repair copy -o out sig", "-oout repair -f -- copy sig"])
def test_with_an_output_the_copy_is_only_read(line):
    copy = write("copy", DATA[1:])
    call("sign", "data", "-o", "sig")
    assert said(*line.split())[0] == 0
    assert (copy.read_bytes(), Path("out").read_bytes()) == (DATA[1:], DATA)


def test_progress_names_the_file_and_the_stage(monkeypatch):
    protected("file", REPAIRABLE)
    monkeypatch.setattr(display, "_on_terminal", lambda: True)
    monkeypatch.setattr(display.time, "monotonic", itertools.count().__next__)
    assert "MB/s" not in said("verify", "-q", "file")[1]
    updates = [line for line in said("repair", "file")[1].split("\r") if "MB/s" in line]
    assert updates[0].startswith("file: checking: 0.1 MB (100%)")
    assert len({line.split(": ")[1] for line in updates}) > 1


def test_a_file_of_which_nothing_can_be_restored_is_left_alone():
    protected("file")
    write("file", DATA[::-1] * 2)
    before = snapshot()
    for command in ("verify",), ("repair", "--partial"):
        status, message = said(*command, "file")
        assert status == 1 and "the rest" not in message and snapshot() == before


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="only root can give files away")
def test_the_owner_of_a_file_gets_the_sidecar_that_root_writes():
    os.chown(write("file"), 1234, 5678)
    sidecar = Path("file" + SIDECAR)
    for command in ("protect", "repair"):
        assert call(command, "file").returncode == 0
        assert (sidecar.stat().st_uid, sidecar.stat().st_gid) == (1234, 5678)
        sidecar.write_bytes(sidecar.read_bytes()[:-10])


@pytest.mark.skipif(os.name != "posix", reason="needs permissions")
def test_a_new_sidecar_is_as_private_as_its_file_has_become():
    protected("file").chmod(0o600)
    os.chmod("file" + SIDECAR, 0o644)
    assert call("protect", "--force", "file").returncode == 0
    assert os.stat("file" + SIDECAR).st_mode & 0o777 == 0o600


@pytest.mark.skipif(os.name != "posix", reason="needs named pipes")
def test_a_pipe_in_the_place_of_a_sidecar_is_refused():
    write("file")
    os.mkfifo("file" + SIDECAR)
    status, message = said("protect", "--force", "file")
    assert status == 1 and "must be a regular file" in message


def test_a_planted_link_does_not_lead_a_scrub_out_of_its_folder(tmp_path):
    inside, outside = tmp_path / "home", tmp_path / "secret"
    inside.mkdir()
    outside.write_bytes(b"secret")
    for name in "file", "other":
        (inside / name).write_bytes(b"planted")
    assert call("protect", inside / "file").returncode == 0
    (inside / "file").unlink()
    (inside / "file").symlink_to(outside)
    (inside / "other.sdsc-parity").symlink_to(outside)
    call("repair", "-r", inside)
    assert "not written through a symbolic link" in call("protect", "-rf", inside).stderr
    assert outside.read_bytes() == b"secret"
