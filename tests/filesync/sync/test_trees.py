"""What a sync copies, what it leaves alone, and what it reports."""

import os
import re
import resource
import shutil
import stat
import sys
import tempfile
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdsc_stream.filesync.sync import attributes, listing, pages, scan, steps, transfer
from sdsc_stream.filesync.sync.reading import TreeFile
from sdsc_stream.filesync.sync.receiver import Receiver
from sdsc_stream.filesync.sync.result import Change
from sdsc_stream.filesync.sync.sender import Sender
from sdsc_stream.filesync.sync.tree import Tree

from ...support import ROOT, noise
from .trees import (
    LONG_AGO,
    appearance,
    as_ordinary_user,
    contents,
    converse,
    in_empty_folder,  # noqa: F401
    make,
    permissions,
    state,
    sync,
    traffic,
)

NAMES = st.sampled_from(["a", "a.b", "ab", "b", "-x", "new\nline", "\x1b[2J", b"\xff\xfe", "n" * 255, "é", " ", "..."])
LEAVES = st.sampled_from(
    [b"", b"one", b"two", noise(3000), noise(3000)[:1000] + b"x" + noise(3000)[1000:], "a", "/", ".."]
)
TREES = st.dictionaries(
    NAMES, st.recursive(LEAVES, lambda inner: st.dictionaries(NAMES, inner, max_size=3), max_leaves=6)
)


def changes_at_both_ends(*paths, **options):
    at_sender, at_receiver = [], []
    sending = {"on_change": lambda change, path: at_sender.append((path, change.value))}
    result = sync(
        *paths, sending=sending, on_change=lambda change, path: at_receiver.append((path, change.value)), **options
    )
    assert sorted(at_sender) == sorted(at_receiver)
    return result, sorted(at_sender)


@given(new=TREES, old=TREES, checksum=st.booleans(), mtime_ns=st.sampled_from([None, -(10**9) - 1, 0, 2**62]))
def test_any_tree_becomes_any_other_as_the_dry_run_foretold(new, old, checksum, mtime_ns):
    with tempfile.TemporaryDirectory(dir=".") as folder:
        source, destination = f"{folder}/src/", f"{folder}/dst"
        make(source, new, mtime_ns)
        make(destination, old, LONG_AGO)
        options = {"delete": True, "checksum": checksum, "itemize": True}
        before = state(folder)
        foretold, foretold_changes = changes_at_both_ends(source, destination, dry_run=True, **options)
        assert state(folder) == before
        result, changes = changes_at_both_ends(source, destination, **options)
        assert appearance(destination) == appearance(source) and not result.problems
        assert changes == foretold_changes
        assert (result.updated, result.updated_size, result.deleted) == (
            foretold.updated,
            foretold.updated_size,
            foretold.deleted,
        )
        before = state(folder)
        assert changes_at_both_ends(source, destination, **options)[1] == []
        assert state(folder) == before


def test_the_result_and_the_changes():
    make(
        "src", {"new": b"12345", "same": b"s", "edited": b"new", "link": "same", "folder": {}, "locked": b"l"}, LONG_AGO
    )
    make("dst", {"same": b"s", "edited": b"older", "folder": b"file", "gone": {"too": b""}, "locked": b"l"}, LONG_AGO)
    os.chmod("src/locked", 0o400)
    os.mkfifo("src/pipe")
    make("dst/pipe", b"stays")
    make(".", {"src": {}, "dst": {}}, LONG_AGO)
    result, changes = changes_at_both_ends(delete=True, itemize=True)
    assert dict(changes) == {
        "new": "created",
        "link": "created",
        "edited": "updated",
        "folder": "updated",
        "locked": "touched",
        "gone": "deleted",
        "gone/too": "deleted",
    }
    assert (result.listed, result.updated, result.updated_size, result.deleted) == (5, 3, 8, 2)
    assert (result.skipped, result.problems, contents("dst/pipe")) == (["pipe"], [], b"stays")


def test_the_sender_hears_only_the_number_of_deletions_unless_they_are_itemized():
    make(".", {"src": {}, "dst": {"secret": b""}})
    changes = []
    assert sync(delete=True, sending={"on_change": lambda change, _: changes.append(change)}).deleted == 1
    assert Change.DELETED not in changes


@pytest.mark.parametrize(
    ("source", "destination", "expected"),
    [
        ("src/", "dst/new", {"new": {"f": b"f"}}),
        ("src/.", "dst/new/.", {"new": {"f": b"f"}}),
        ("src", "dst/new", {"new": {"src": {"f": b"f"}}}),
        ("src", "dst", {"src": {"f": b"f"}}),
        ("src/f", "dst", {"f": b"f"}),
        ("src/f", "dst/new", {"new": b"f"}),
        ("src/f", "dst/new/", {"new": {"f": b"f"}}),
        (b"src/f", b"to-dst", {"f": b"f"}),
        ("to-src", "dst", {"to-src": "src"}),
        ("to-src/", "dst", {"f": b"f"}),
    ],
)
def test_paths_mean_what_they_do_to_rsync(source, destination, expected):
    make(".", {"src": {"f": b"f"}, "dst": {}, "to-src": "src", "to-dst": "dst"})
    before = state(".")
    assert sync(source, destination, dry_run=True, delete=True).updated == 1 and state(".") == before
    sync(source, destination)
    assert contents("dst") == expected


@pytest.mark.parametrize(
    ("source", "destination", "culprit"),
    [
        ("none", "dst", "none"),
        ("src/f/", "dst", "src/f/"),
        ("src", "a/b", "a/b"),
        ("src", "src/f", "src/f"),
        ("", "dst", ""),
        ("src", "dangling", "dangling"),
        ("src/f", "pipe", "pipe"),
    ],
)
def test_a_path_that_cannot_be_used_is_named(source, destination, culprit):
    make(".", {"src": {"f": b"f"}, "dangling": "nowhere"})
    os.mkfifo("pipe")
    before = state(".")
    with pytest.raises(OSError) as caught:
        sync(source, destination)
    assert caught.value.filename == culprit and state(".") == before


def test_deletion_stays_in_the_folders_that_are_copied():
    make(".", {"src": {"f": b"f"}, "dst": {"beside": b"", "src": {"extra": b""}}})
    sync("src", "dst", delete=True)
    sync("src/f", "dst", delete=True)
    assert contents("dst") == {"beside": b"", "src": {"f": b"f"}, "f": b"f"}


@pytest.mark.parametrize("new", [b"file", "link"])
def test_a_full_folder_gives_way_only_with_delete_and_only_after_the_transfer(new, monkeypatch):
    monkeypatch.setattr(steps, "MAX_BATCH", 1)
    old = {"x": {"precious": b"data"}, "extra": b""}
    make(".", {"src": {"x": new, "y": b"y"}, "dst": old})

    def check(speaker, message):
        assert isinstance(speaker, Receiver) or old.items() <= contents("dst").items()
        return message

    [(path, reason)] = sync().problems
    assert path == "x" and "not empty" in reason and contents("dst") == {**old, "y": b"y"}
    os.unlink("dst/y")
    assert sync(delete=True, on_message=check).deleted == 2 and contents("dst") == contents("src")


def test_only_checksum_finds_a_change_that_kept_the_size_and_the_time():
    make(".", {"src": {"f": b"new"}, "dst": {"f": b"old"}}, LONG_AGO)
    assert sync().updated == 0 and contents("dst/f") == b"old"
    assert sync(checksum=True).updated == 1 and contents("dst/f") == b"new"


def test_an_equal_file_only_gets_its_time_and_permissions():
    make("dst", {"f": noise(9999)}, LONG_AGO)
    make("src", {"f": noise(9999)}, LONG_AGO + 1)
    os.chmod("src/f", 0o604)
    inode = os.stat("dst/f").st_ino
    result = sync()
    assert (result.updated, result.round_trips, os.stat("dst/f").st_ino) == (0, 2, inode)
    assert appearance("dst") == appearance("src")


@pytest.mark.parametrize(("edit_at", "whole_hashes"), [(0, 0), (5000, 2)])
def test_a_large_file_is_hashed_only_if_its_samples_are_equal(edit_at, whole_hashes, monkeypatch):
    monkeypatch.setattr(transfer, "_WORTH_SAMPLING", 2 << 20)
    make("dst", {"f": bytes(2 << 20)}, LONG_AGO)
    make("src", {"f": (bytes(edit_at) + b"x").ljust(2 << 20, b"\0")})
    samplings, digest = [], TreeFile.digest
    monkeypatch.setattr(TreeFile, "digest", lambda *args: (samplings.append(args[1]), digest(*args))[1])
    sync()
    assert samplings == [True, True] + [False] * whole_hashes and contents("dst") == contents("src")


@pytest.mark.parametrize("step", [100, 10**7, 10**9, 2 * 10**9])
def test_a_round_time_counts_as_equal_only_on_a_file_system_with_nothing_finer(step):
    entry, rounded = listing.Entry(b"f", listing.Kind.FILE, mtime_ns=LONG_AGO), LONG_AGO // step * step

    def has_time(mtime_ns, ctime_ns):
        return attributes.has_time(SimpleNamespace(st_mtime_ns=mtime_ns, st_ctime_ns=ctime_ns), entry)

    assert has_time(rounded, rounded + 7 * step)
    assert not has_time(rounded, rounded + 7)
    assert not has_time(rounded - step, rounded + 7 * step)


def test_no_program_becomes_setuid_or_setgid():
    make("src", {"program": b"#!", "shared": {}})
    os.chmod("src/program", 0o6755)
    os.chmod("src/shared", 0o3775)
    sync()
    assert (permissions("dst/program"), permissions("dst/shared")) == (0o755, 0o3775)
    assert changes_at_both_ends()[1] == []
    os.chmod("dst/program", 0o4700)
    sync()
    assert permissions("dst/program") == 0o755


def test_read_only_folders_and_files():
    def lock():
        for path in "src/a/b/f", "src/a/b", "src/a", "src":
            os.chmod(path, 0o500)

    make(".", {"src": {"a": {"b": {"f": b"1"}}}, "dst": {"gone": {"f": b""}}})
    os.chmod("dst/gone", 0)
    lock()
    with as_ordinary_user():
        assert not sync(delete=True).problems and appearance("dst") == appearance("src")
        before = state("dst")
        sync(delete=True)
        assert state("dst") == before
        for path in "src/a/b/f", "src/a", "src":
            os.chmod(path, 0o700)
        make("src", {"link": "a", "a": {"b": {"f": b"22"}, "c": {}}})
        lock()
        assert not sync().problems and appearance("dst") == appearance("src")


def test_what_cannot_be_read_is_reported_and_nothing_beneath_it_is_deleted():
    old = {"closed": {"f": b"old"}, "secret": b"old"}
    make(".", {"src": {"closed": {"f": b"new!"}, "secret": b"new!", "z": b"z"}, "dst": old})
    os.chmod("src/closed", 0o300)
    os.chmod("src/secret", 0o200)
    with as_ordinary_user():
        assert sync(delete=True).problems == [("closed", "Permission denied"), ("secret", "Permission denied")]
    assert contents("dst") == {**old, "z": b"z"}


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder to another user")
def test_what_cannot_be_written_or_deleted_is_reported():
    make("src", {"theirs": {"f": b"f", "sub": {"g": b"g"}}, "z": b"z"}, LONG_AGO)
    make("dst", {"theirs": {"extra": b""}}, LONG_AGO)
    with as_ordinary_user():
        os.seteuid(0)
        os.chown("dst/theirs", 1, 1)
        os.seteuid(os.stat("dst").st_uid)
        assert [path for path, _ in sync(delete=True).problems] == ["theirs/extra", "theirs/f", "theirs/sub"]
    assert contents("dst") == {"theirs": {"extra": b""}, "z": b"z"}


def test_a_sparse_file_stays_sparse():
    make("src", {"f": b"start"})
    with open("src/f", "r+b") as file:
        for edit in b"first", b"second":
            file.seek(3_000_001)
            file.write(edit)
            file.truncate(5_000_000 + len(edit))
            file.flush()
            sync()
            assert contents("dst") == contents("src") and os.stat("dst/f").st_blocks <= os.stat("src/f").st_blocks


def make_chain(top, depth):
    """Deeper than any path can reach."""
    make(top, {})
    with Tree(os.open(top, os.O_RDONLY)) as tree:
        for level in range(depth):
            os.mkdir("deep", dir_fd=tree.folder(b"/".join([b"deep"] * level)))
        os.close(os.open("f", os.O_CREAT, 0o644, dir_fd=tree.folder(b"/".join([b"deep"] * depth))))


def test_a_tree_that_is_deeper_than_the_recursion_limit():
    depth = sys.getrecursionlimit() + 50
    make_chain("src", depth)
    make("empty", {})
    assert sync().updated == 1 and sync().updated == 0
    assert [sync("empty/", top, delete=True).deleted for top in ("src", "dst")] == [depth + 1] * 2


def test_what_lies_beneath_the_limit_of_depth_is_reported(monkeypatch):
    monkeypatch.setattr(scan, "MAX_DEPTH", 2)
    monkeypatch.setattr(listing, "MAX_DEPTH", 2)
    make("src", {"a": {"b": {"c": b""}, "f": b"f"}})
    [(path, reason)] = sync().problems
    assert path == "a/b" and "deeper" in reason and contents("dst") == {"a": {"f": b"f"}}


def test_a_destination_inside_the_source_or_the_same_folder():
    tree = {"f": noise(2000), "sub": {"link": "../f"}}
    make("src", tree)
    os.chmod("src/f", 0o4755)
    os.chmod("src/sub", 0o555)
    before = state("src")
    assert sync("src/", "src", delete=True, checksum=True).updated == 0 and state("src") == before
    assert not sync("src/", "src/backup", delete=True).problems
    assert contents("src") == {**tree, "backup": tree}


def test_many_files_share_the_round_trips_and_few_descriptors():
    make("src", {"one": {"0": b"file"}, "many": {str(n): {str(m): b"file" for m in range(5)} for n in range(60)}})
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 60, limits[1]))
    try:
        assert sync("src/many/", "many").round_trips == sync("src/one/", "one").round_trips == 2
        make("many", {str(n): {str(m): b"older file" for m in range(5)} for n in range(60)})
        assert sync("src/many/", "many").updated == 300
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert appearance("many") == appearance("src/many")


def test_several_pages_and_batches(monkeypatch):
    monkeypatch.setattr(pages, "_FULL_PAGE", 20)
    monkeypatch.setattr(steps, "MAX_BATCH", 3)
    make("src", {f"file{n}": noise(300, n) for n in range(10)})
    make("dst", {f"file{n}": noise(300, n // 2 * 2) for n in range(20)}, LONG_AGO)
    result, changes = changes_at_both_ends(delete=True, itemize=True)
    assert (result.updated, result.deleted, len(changes)) == (5, 10, 21) and appearance("dst") == appearance("src")


def test_progress_rises_to_the_size_of_the_files_that_are_updated():
    make(".", {"src": {"same": b"same"}, "dst": {"same": b"same"}})
    make("src", {"large": noise(600_000), "small": b"small"})
    at_sender, at_receiver = [], []
    sync(sending={"progress": lambda *pair: at_sender.append(pair)}, progress=lambda *pair: at_receiver.append(pair))
    for calls in at_sender, at_receiver:
        assert calls == sorted(calls) and (calls[0], calls[-1]) == ((0, 600_005), (600_005, 600_005))
        assert any(0 < done < 600_000 for done, _ in calls)


def test_the_counts_of_bytes_are_exact_and_the_session_costs_few():
    make("name", noise(200), LONG_AGO)
    sizes = {True: 0, False: 0}

    def count(speaker, message):
        sizes[isinstance(speaker, Sender)] += len(message) + 1 + (len(message) > 127)
        return message

    result = sync("name", "copy", on_message=count)
    assert (result.bytes_sent, result.bytes_received) == (sizes[True], sizes[False])
    assert traffic(result) <= 200 + 16 + 60
    assert (traffic(again := sync("name", "copy")), again.round_trips) == (32, 1)


def test_the_session_in_the_specification():
    make(".", {"a": b"abc", "dst": {"a": b"abc"}}, 1000 * 10**9)
    for path in "a", "dst/a":
        os.chmod(path, 0o644)
    messages = []
    sync("a", "dst", on_message=lambda _, message: messages.append(message) or message)
    lines = re.findall(r"(?m)^(?:sender|receiver) +(f501.*)", (ROOT / "docs/format.md").read_text("utf-8"))
    assert messages == list(map(bytes.fromhex, lines[:2]))


def test_a_long_listing_is_compressed():
    make("src", {f"{n}-photograph-of-the-garden.jpeg": b"" for n in range(200)}, LONG_AGO)
    shutil.copytree("src", "dst")
    assert traffic(sync()) < 200 * 3


def test_a_listing_keeps_to_its_window_whatever_zstd_would_choose(monkeypatch):
    monkeypatch.setattr(pages, "_LEVEL", 17)  # for which zstd chooses 8 MiB
    make("src", {f"{n}-photograph-of-the-garden.jpeg": b"" for n in range(20)})
    assert sync(dry_run=True).updated == 20


def test_an_error_in_a_callback_ends_the_sync():
    def fail(*_):
        raise BrokenPipeError

    make("src", {"sub": {}})
    with (
        Sender("src/") as sender,
        Receiver("dst", on_change=fail) as receiver,
        pytest.raises(Exception, match="cannot be reported"),
    ):
        converse(sender, receiver)
    assert stat.S_ISDIR(os.stat("dst").st_mode) and not receiver.result.problems
