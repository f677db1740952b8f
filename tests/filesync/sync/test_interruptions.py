"""Whatever happens in mid-run, each file is the old one or the whole new one, and the next run builds on this one."""

import errno
import os
import resource
import shutil
import signal
import stat
from contextlib import suppress

import pytest

from sdsc_stream.atomic import atomic_output
from sdsc_stream.filesync.sync import incoming, publisher
from sdsc_stream.filesync.sync.sender import Sender

from ...support import every, noise
from ...test_atomic import at_call, before_each_call, in_child
from .trees import (
    LONG_AGO,
    appearance,
    at_message,
    contents,
    drafts,
    in_empty_folder,  # noqa: F401
    make,
    sync,
    traffic,
)

OLD = {"a": noise(3000, 1), "b": noise(3000, 2), "sub": {"c": b"old", "link": "old"}}
NEW = {"a": OLD["a"] + b"more", "b": OLD["b"] + b"more", "sub": {"c": b"newer", "link": "new"}}
SIZE = 100_000


class Cut(Exception):
    pass


def cut_after(limit):
    def on_message(speaker, message):
        nonlocal limit
        limit -= len(message)
        if limit < 0:
            raise Cut
        return message

    return on_message


def reset():
    shutil.rmtree("dst", ignore_errors=True)
    make("dst", OLD, LONG_AGO)


def check_that_a_second_run_finishes():
    for path, old, new in ("a", OLD["a"], NEW["a"]), ("sub/c", b"old", b"newer"), ("sub/link", "old", "new"):
        assert contents(f"dst/{path}") in (old, new)
    result = sync(delete=True)
    assert appearance("dst") == appearance("src") and (result.deleted, result.problems) == (0, [])


def interrupt():
    raise KeyboardInterrupt


def fill_the_disk():
    raise OSError(errno.ENOSPC, "full")


def calls_in_a_run():
    make("src", NEW)
    reset()
    calls = []
    with before_each_call(lambda name, _: calls.append(name)):
        sync()
    return calls


def test_a_kill_at_each_system_call_that_changes_the_disk():
    def killed():
        with at_call(number, lambda: os.kill(os.getpid(), signal.SIGKILL)):
            sync()

    for number, name in enumerate(calls_in_a_run()):  # noqa: B007
        if name in ("write", "flock", "replace", "utime", "chmod"):
            reset()
            assert in_child(killed) == -signal.SIGKILL
            check_that_a_second_run_finishes()


@pytest.mark.parametrize("failure", [interrupt, fill_the_disk])
def test_a_failure_of_any_system_call(failure):
    for number, name in every(5, list(enumerate(calls_in_a_run()))):
        if name == "close":  # it releases the descriptor even if it fails, which this hook would not
            continue
        reset()
        with suppress(KeyboardInterrupt, OSError), at_call(number, failure):
            assert sync().problems or contents("dst") == NEW
        check_that_a_second_run_finishes()


@pytest.mark.parametrize("has_copy", [False, True])
def test_a_link_that_keeps_being_cut_still_gets_the_file_across(has_copy):
    old = noise(SIZE // 2, 1) if has_copy else b""
    make(".", {"src": {"f": noise(SIZE) + old}, "dst": {"f": old}})
    for _ in range(2):
        with pytest.raises(Cut):
            sync(on_message=cut_after(SIZE * 0.45))
        assert contents("dst/f") == old
    assert traffic(sync()) < SIZE * 0.35 and appearance("dst") == appearance("src")


def test_a_long_draft_of_an_earlier_version_does_not_push_out_a_short_one_that_is_of_use():
    make("file", noise(2 * SIZE, 1))
    with pytest.raises(Cut):
        sync("file", "copy", on_message=cut_after(1.8 * SIZE))
    os.utime(drafts(".")[0], ns=(LONG_AGO, LONG_AGO))
    make("file", noise(SIZE, 2))
    with pytest.raises(Cut):
        sync("file", "copy", on_message=cut_after(0.7 * SIZE))
    assert traffic(sync("file", "copy")) < 0.55 * SIZE
    assert contents(".") == dict.fromkeys(["file", "copy"], noise(SIZE, 2))


def test_files_that_were_whole_at_the_cut_have_their_names_and_leftovers_are_never_copied():
    make("src", {"a": b"small", "b": noise(SIZE)})
    with pytest.raises(Cut):
        sync(on_message=cut_after(SIZE // 2))
    assert contents("dst/a") == b"small" and len(drafts("dst")) == 1
    assert sync("dst/", "third").listed == 1 and contents("third") == {"a": b"small"}
    os.unlink("src/b")
    assert sync(dry_run=True, delete=True).deleted == 0 and len(drafts("dst")) == 1
    sync()
    assert contents("dst") == {"a": b"small"}


def test_the_draft_of_a_running_program_is_left_alone():
    make(".", {"src": NEW, "dst": OLD})
    with atomic_output("dst/other", False, ()) as output:
        output.write(b"other")
        sync(delete=True)
    assert contents("dst") == {**NEW, "other": b"other"}


def test_a_whole_draft_that_another_run_has_replaced_is_not_published():
    def swap(speaker, message):
        for draft in drafts("dst"):
            os.unlink(draft)
            make(draft, b"half")
        return message

    make(".", {"src": {"f": b"newer"}, "dst": {"f": b"old"}})
    [(_, reason)] = sync(on_message=swap).problems
    assert "temporary file" in reason and contents("dst") == {"f": b"old"}


ACCIDENTS = {
    "rewritten": lambda path: make(path, noise(os.path.getsize(path), 9), LONG_AGO + 5),
    "cut short": lambda path: os.truncate(path, 10),
    "removed": os.unlink,
    "a pipe": lambda path: (os.unlink(path), os.mkfifo(path)),
    "a link": lambda path: (os.unlink(path), os.symlink("b", path)),
    "a socket": lambda path: (os.unlink(path), os.mknod(path, stat.S_IFSOCK)),
}


@pytest.mark.parametrize("accident", ACCIDENTS)
@pytest.mark.parametrize("side", ["src", "dst"])
@pytest.mark.parametrize("moment", [1, 3])
def test_a_file_that_changes_in_mid_run_is_reported_and_the_rest_goes_on(side, accident, moment):
    make("src", NEW)
    reset()
    [(path, reason)] = sync(on_message=at_message(moment, lambda: ACCIDENTS[accident](f"{side}/a"))).problems
    assert path == "a" and "during the sync" in reason and not drafts("dst")
    assert (contents("dst/b"), contents("dst/sub")) == (NEW["b"], NEW["sub"])
    if side == "src":
        assert contents("dst/a") == OLD["a"]
    else:
        assert not os.path.isfile("dst/a") or contents("dst/a") != NEW["a"]


def test_a_file_whose_folder_is_replaced_in_mid_run_is_reported_as_changed():
    make("src", {"sub": {"f": b"file"}})
    replace = at_message(0, lambda: (shutil.rmtree("src/sub"), make("src/sub", b"no folder")))
    assert sync(on_message=replace).problems == [("sub/f", "it changed during the sync")]


def test_a_file_that_appears_in_mid_run_is_not_overwritten():
    make("src", {"f": b"sent"})
    assert sync(on_message=at_message(1, lambda: make("dst/f", b"new work"))).problems
    assert contents("dst") == {"f": b"new work"}


def test_a_file_that_cannot_be_written_leaves_nothing_behind():
    def limited():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
        assert sync().problems == [("a", "File too large")]

    make(".", {"src": {"a": noise(99_000), "b": b"b"}, "dst": {"a": b"old"}})
    assert in_child(limited) == 0 and contents("dst") == {"a": b"old", "b": b"b"}


@pytest.mark.parametrize("failures", [1, 2, 3])
def test_a_wrong_hash_costs_a_retry_and_never_a_wrong_file(failures, monkeypatch):
    copies, finish = [], incoming.Incoming.finish

    def spoiled(self, is_whole):
        if self.wanted.entry.path == b"a":
            copies.append(self.copy.size)
            is_whole &= len(copies) > failures
        finish(self, is_whole)

    monkeypatch.setattr(incoming.Incoming, "finish", spoiled)
    make("src", NEW)
    reset()
    problems = sync().problems
    assert copies == [3000, 6004, 0][: failures + 1]
    assert (contents("dst"), len(problems)) == (({**NEW, "a": OLD["a"]}, 1) if failures == 3 else (NEW, 0))


@pytest.mark.parametrize(("count", "has_syncfs"), [(2, True), (20, True), (20, False)])
def test_data_is_on_the_disk_before_it_has_its_name_and_many_files_share_the_wait(count, has_syncfs, monkeypatch):
    steps, fstat = [], os.fstat

    def note(name, args):
        if name == "fsync":
            steps.append("sync folder" if stat.S_ISDIR(fstat(args[0]).st_mode) else "sync file")
        elif name in ("write", "replace"):
            steps.append(name)

    monkeypatch.setattr(publisher, "sync_file_system", lambda _: has_syncfs and not steps.append("sync all"))
    make("src", {str(n): b"data" for n in range(count)})
    with before_each_call(note):
        sync()
    together = ["sync all", *["replace"] * count, "sync all"]
    one_by_one = ["sync file", "replace"] * count + ["sync folder"]
    assert steps == ["write"] * count + (together if count == 20 and has_syncfs else one_by_one)


def test_a_party_may_be_closed_at_any_message():
    make("src", NEW)
    reset()
    messages = []
    sync(on_message=lambda speaker, message: messages.append(message) or message)
    for number in range(len(messages)):
        reset()
        with pytest.raises(KeyboardInterrupt):
            sync(on_message=at_message(number, interrupt))
        check_that_a_second_run_finishes()
    with Sender("src") as unused:
        unused.close()
        assert unused.next_message() is None
