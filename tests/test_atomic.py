"""Whatever fails, and whenever a run is killed, a file is either the old one or the whole new one."""

import errno
import fcntl
import io
import itertools
import os
import resource
import signal
import stat
import struct
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdsc_stream.atomic import atomic_output, draft, is_draft_name, kept_from, replacing, write_sparse

from .support import noise

PAGE = 4096
OLD, NEW = noise(5 * PAGE), b"new" * 3000 + bytes(4 * PAGE)
TIMES = 1_000_000_000_123_456_789, 1_100_000_000_987_654_321
NOBODY = 65534
SYSTEM_CALLS = {
    os: """open close stat lstat fstat fsync replace link unlink chmod fchown utime listxattr getxattr setxattr
        posix_fallocate""",
    fcntl: "flock",
    draft._EagerFile: "write truncate",
}

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can change a file's owner")


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return make_old()


def make_old():
    for name in os.listdir():
        os.unlink(name)
    file = Path("file")
    file.write_bytes(OLD)
    with suppress(OSError):
        os.setxattr(file, "user.note", b"kept")
    file.chmod(0o640)
    os.utime(file, ns=TIMES)
    return file


def replace(path="file", **options):
    with replacing(path, os.stat(path), **options) as new:
        write_sparse(new.file, NEW)
    return new.kept


def replace_and_keep():
    replace(keep_as="edited")


def write_output():
    with atomic_output("file", True, ()) as output:
        output.write(NEW)


def refuse(code):
    def call(*_):
        raise OSError(code, os.strerror(code))

    return call


def replace_and_keep_as_on_fat():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "link", refuse(errno.EPERM))
        replace_and_keep()


@contextmanager
def before_each_call(hook):
    """Call `hook` with the name and the arguments of each system call, before it is made."""

    def hooked(name, real):
        return lambda *args, **options: (hook(name, args), real(*args, **options))[1]

    with pytest.MonkeyPatch.context() as patch:
        for owner, names in SYSTEM_CALLS.items():
            for name in names.split():
                patch.setattr(owner, name, hooked(name, getattr(owner, name)))
        patch.setattr(os, "supports_fd", {os.utime})
        yield


def at_call(number, action):
    calls = itertools.count()
    return before_each_call(lambda *_: next(calls) == number and action())


def count_calls(job):
    calls = []
    with before_each_call(lambda name, _: calls.append(name)):
        job()
    assert {"open", "flock", "write", "fsync", "replace"} <= set(calls)
    return len(calls)


def in_child(job):
    """Its exit status, or minus the signal that killed it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about the test runner's threads
        pid = os.fork()
    if pid == 0:
        try:
            job()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def check_that_a_second_run_finishes(job, file):
    assert file.read_bytes() in (OLD, NEW)
    if file.read_bytes() == OLD:
        job()
    assert file.read_bytes() == NEW and stat.S_IMODE(file.stat().st_mode) == 0o640
    kept = set(os.listdir()) - {"file"}
    assert all(kept_from(name) == "file" and Path(name).read_bytes() == OLD for name in kept)
    assert len(kept) in {replace_and_keep: [1], replace_and_keep_as_on_fat: [1, 2]}.get(job, [0])
    assert job is write_output or file.stat().st_mtime_ns == TIMES[1]


JOBS = [replace, replace_and_keep, replace_and_keep_as_on_fat, write_output]


@pytest.mark.parametrize("job", JOBS)
def test_a_kill_at_any_system_call(job, file):
    def killed():
        with at_call(number, lambda: os.kill(os.getpid(), signal.SIGKILL)):
            job()

    for number in range(count_calls(job)):  # noqa: B007
        make_old()
        assert in_child(killed) == -signal.SIGKILL
        check_that_a_second_run_finishes(job, file)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()], ids=["full", "interrupt"])
def test_a_failure_of_any_system_call(job, error, file):
    def fail():
        raise error

    for number in range(count_calls(job)):
        make_old()
        with suppress(type(error)), at_call(number, fail):
            job()
            assert file.read_bytes() == NEW
        assert not any(map(is_draft_name, os.listdir()))
        check_that_a_second_run_finishes(job, file)


@pytest.mark.parametrize("limit", [0, 100, len(NEW) - 1])
def test_a_write_that_the_system_cuts_short(limit, file):
    def limited():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        with pytest.raises(OSError, match="File too large") as caught:
            replace_and_keep()
        assert caught.value.filename == "file"

    assert in_child(limited) == 0
    assert os.listdir() == ["file"] and file.read_bytes() == OLD


def test_each_step_is_on_the_disk_before_the_next_so_that_a_power_cut_is_as_a_kill(file):
    steps, fstat = [], os.fstat

    def note(name, args):
        if name == "fsync":
            steps.append("sync folder" if stat.S_ISDIR(fstat(args[0]).st_mode) else "sync file")
        elif name in ("write", "truncate", "chmod", "utime", "link", "replace"):
            steps.append(name)

    with before_each_call(note):
        replace_and_keep()
    assert steps[steps.index("sync file") :] == ["sync file", "link", "sync folder", "replace", "sync folder"]


def test_a_live_runs_draft_is_left_alone_and_a_dead_ones_is_removed(file):
    def die():
        with atomic_output("file", True, ()):
            os.kill(os.getpid(), signal.SIGKILL)

    with atomic_output("file", True, ()) as slow:
        slow.write(b"slow")
        write_output()
        assert file.read_bytes() == NEW
        assert in_child(die) == -signal.SIGKILL
    assert file.read_bytes() == b"slow" and len(os.listdir()) == 2
    write_output()
    assert os.listdir() == ["file"]


def test_without_locks_no_draft_is_taken_for_abandoned(file, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", refuse(errno.ENOLCK))
    with pytest.raises(ZeroDivisionError), atomic_output("file", True, ()):
        write_output()
        assert len(os.listdir()) == 2
        raise ZeroDivisionError
    assert os.listdir() == ["file"] and file.read_bytes() == NEW


def test_another_file_under_the_drafts_name_is_not_published(file):
    with pytest.raises(OSError, match="temporary file was removed"), atomic_output("file", True, ()) as output:
        os.unlink(output.name)
        Path(output.name).write_bytes(b"half")
    assert file.read_bytes() == OLD


@pytest.mark.parametrize("change", ["write", "replace", "remove"])
def test_a_file_that_changes_meanwhile_is_not_replaced(change, file):
    with pytest.raises(OSError, match="changed in the meantime"), replacing(file, file.stat(), keep_as="edited"):
        if change == "remove":
            file.unlink()
        else:
            Path("other" if change == "replace" else "file").write_bytes(OLD[::-1])
            with suppress(FileNotFoundError):
                os.replace("other", file)
    assert [Path(name).read_bytes() for name in os.listdir()] == ([] if change == "remove" else [OLD[::-1]])


@pytest.mark.parametrize("permissions", [0o400, 0o644, 0o6755])
def test_permissions_times_and_attributes_are_kept(permissions, file):
    if os.geteuid() == 0:
        os.chown(file, NOBODY, NOBODY - 1)
    file.chmod(permissions)
    before, attributes = file.stat(), {name: os.getxattr(file, name) for name in os.listxattr(file)}
    replace()
    after = file.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (before.st_mode, before.st_uid, before.st_gid)
    assert (after.st_atime_ns, after.st_mtime_ns) == TIMES
    assert {name: os.getxattr(file, name) for name in os.listxattr(file)} == attributes
    replace(mtime_ns=5 * 10**9)
    assert file.stat().st_mtime == 5


@as_root
def test_a_user_who_cannot_keep_the_owner_gets_no_setuid_program(file, caplog):
    def as_nobody():
        os.setgid(NOBODY)
        os.setuid(NOBODY)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os.path, "realpath", os.fspath)  # the folders above are closed to this user
            replace_and_keep()
        assert "cannot keep its owner" in caplog.text

    os.chmod(".", 0o777)
    file.chmod(0o6555)
    assert in_child(as_nobody) == 0
    assert stat.S_IMODE(file.stat().st_mode) == 0o555
    assert (file.read_bytes(), Path("file.edited").read_bytes()) == (NEW, OLD)


def test_the_folders_default_access_list_does_not_open_the_file_to_others(file):
    owner, other_user, group, mask, others = (1, 6, -1), (2, 6, NOBODY), (4, 4, -1), (16, 6, -1), (32, 0, -1)
    entries = b"".join(struct.pack("<HHi", *entry) for entry in (owner, other_user, group, mask, others))
    try:
        os.setxattr(".", "system.posix_acl_default", struct.pack("<I", 2) + entries)
    except OSError:
        pytest.skip("this file system has no access lists")
    replace()
    assert "system.posix_acl_access" not in os.listxattr(file)


def test_links(file, caplog):
    os.symlink("file", "symbolic")
    assert replace("symbolic", keep_as="damaged") == os.path.realpath("file.damaged")
    assert os.readlink("symbolic") == "file" and file.read_bytes() == NEW and not caplog.text
    os.link("file", "hard")
    replace()
    assert "file: its other hard links still have the old bytes" in caplog.text


@pytest.mark.parametrize("name", ["short", "n" * 255, "é" * 127])
def test_kept_files_are_numbered_and_their_names_fit(name, file):
    file.rename(name)
    first, second = (replace(name, keep_as="edited") for _ in range(2))
    assert first.endswith(".edited") and second.endswith(".edited.2") and name.startswith(kept_from(second))
    assert (Path(first).read_bytes(), Path(second).read_bytes()) == (OLD, NEW)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_holes_stay_holes_and_reserved_space_stays_reserved(is_sparse, file):
    size = 1 << 20
    os.truncate(file, size) if is_sparse else file.write_bytes(bytes(size))
    with replacing(file, file.stat()) as new:
        write_sparse(new.file, OLD.ljust(size, b"\0"))
    assert file.read_bytes() == OLD.ljust(size, b"\0")
    assert file.stat().st_blocks * 512 < size // 8 if is_sparse else file.stat().st_blocks * 512 >= size


RUNS = st.lists(st.tuples(st.sampled_from([b"\0", b"\1"]), st.sampled_from([1, PAGE - 1, PAGE, 2 * PAGE])), max_size=5)


@given(writes=st.lists(st.tuples(st.sampled_from([0, 1, PAGE, 3 * PAGE - 1]), RUNS), max_size=4))
def test_sparse_writes_give_the_bytes_of_plain_ones(writes, tmp_path_factory):
    plain = io.BytesIO()
    with draft.drafting(tmp_path_factory.getbasetemp() / "sparse", 0o600) as sparse:
        for offset, runs in writes:
            data = b"".join(byte * count for byte, count in runs)
            for file in (plain, sparse):
                file.seek(offset)
                write_sparse(file, data)
                assert file.tell() == offset + len(data)
        sparse.flush()
        assert Path(sparse.name).read_bytes() == plain.getvalue()
