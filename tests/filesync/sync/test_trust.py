"""A peer that lies gets a SyncError, and can reach nothing outside the folder."""

import os
import tempfile
import tracemalloc
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdsc_stream.errors import SyncError
from sdsc_stream.filesync.sync import pages, sender
from sdsc_stream.filesync.sync.listing import Entry, Kind
from sdsc_stream.filesync.sync.messages import MAX_MESSAGE, Reader, counted, runs, varint, zstd
from sdsc_stream.filesync.sync.receiver import Receiver
from sdsc_stream.filesync.sync.sender import Sender
from sdsc_stream.filesync.sync.tree import Tree

from ...support import noise
from .trees import (
    LONG_AGO,
    at_message,
    contents,
    converse,
    in_empty_folder,  # noqa: F401
    make,
    permissions,
    state,
    sync,
)

GREETING = b"\xf5\x01"
FILE, FOLDER, LINK, SPECIAL = range(4)
SECRET = noise(500, 7)


@pytest.fixture(autouse=True)
def outside_stays_as_it_is(in_empty_folder):  # noqa: F811
    make("outside", {"f": SECRET, "sub": {"f": SECRET}}, LONG_AGO)
    before = state("outside")
    yield
    assert state("outside") == before


def listing(*entries, size=0, time=1, target=b"../outside"):
    """A first message, written from docs/format.md. Each entry is a depth, a kind and a name."""
    heads = b"".join(
        varint(depth << 3 | kind)
        + b"\0"
        + counted(name)
        + {FILE: varint(0o777), FOLDER: varint(0o777), LINK: counted(target)}.get(kind, b"")
        for depth, kind, name in entries
    )
    sizes = b"".join(varint(size) for _, kind, _ in entries if kind == FILE)
    times = b"".join(varint(time) for _, kind, _ in entries if kind <= LINK)
    return GREETING + varint(len(entries) << 2) + heads + sizes + times


def say(party, *messages):
    """All that the party answers."""
    answers = list(iter(party.next_message, None))
    for message in messages:
        party.receive(message)
        answers += iter(party.next_message, None)
    return answers


def compressed_page(count, body):
    return GREETING + varint(count << 2 | 1) + zstd.compress(body)


TOP = 0, FOLDER, b""
BAD_NAMES = [b"..", b".", b"", b"../outside/f", b"/etc", b"a/b", b"a\0", b".sdsc-0123456789abcdef.tmp"]
BAD_LISTINGS = [
    *(("forbidden name", listing(TOP, (1, kind, name))) for name in BAD_NAMES for kind in (FILE, FOLDER)),
    *(("forbidden name", listing((0, LINK, name))) for name in BAD_NAMES),
    ("outside its folders", listing(TOP, (1, LINK, b"a"), (2, FILE, b"f"))),
    ("outside its folders", listing(TOP, (2, FILE, b"f"))),
    ("outside its folders", listing((1, FILE, b"f"))),
    ("outside its folders", listing((0, FILE, b"asked"), (0, FILE, b"beside"))),
    ("twice", listing(TOP, (1, LINK, b"a"), (1, FOLDER, b"a"), (2, FILE, b"f"))),
    ("twice", listing(TOP, (1, FOLDER, b"a"), (2, FILE, b"f"), (1, FILE, b"b"), (1, LINK, b"a"))),
    ("unknown kind", listing(TOP, (1, 7, b"a"))),
    ("zero byte", listing(TOP, (1, LINK, b"a"), target=b"\0")),
    ("limit of 4,095", listing(TOP, (1, LINK, b"a"), target=b"x" * 4096)),
    ("limit of 1,023", listing(TOP, (1, FILE, b"n" * 1024))),
    ("depth above the limit", listing(TOP, (4097, FILE, b"f"))),
    ("size above the limit", listing((0, FILE, b"f"), size=2**48 + 1)),
    ("time that is out of range", listing((0, FILE, b"f"), time=2**60 + 1)),
    ("listing is empty", listing()),
    ("empty page", GREETING + b"\x02"),
    ("longer than its fields", listing(TOP) + b"\0"),
    ("ends before", listing(TOP)[:-1]),
    ("head of a page above", GREETING + varint(1_000_001 << 2)),
    ("cannot be decompressed", GREETING + b"\x05not zstd"),
    ("one whole zstd frame", compressed_page(1, listing(TOP)[3:]) + b"more"),
    ("versions 2 and 1", b"\xf5\x02" + listing(TOP)[2:]),
    (r"not sdsc sync.*'Welcome\\x1b\[2J\\n'", b"Welcome\x1b[2J\n"),
]


@pytest.mark.parametrize(("complaint", "message"), BAD_LISTINGS, ids=[complaint for complaint, _ in BAD_LISTINGS])
def test_a_bad_listing_is_refused_before_anything_is_touched_and_the_peer_is_told(complaint, message):
    with Receiver("dst", delete=True) as receiver, Sender("outside") as peer:
        with pytest.raises(SyncError, match=complaint):
            receiver.receive(message)
        with pytest.raises(SyncError, match=f"the peer gave up: .*{complaint}"):
            say(peer, *say(receiver))
        assert not (receiver.is_done or peer.is_done or say(peer))
    assert os.listdir() == ["outside"]


def test_the_listings_of_these_tests_are_good_but_for_their_faults():
    with Receiver("dst") as receiver:
        say(receiver, listing(TOP, (1, FOLDER, b"a"), (2, LINK, b"l"), (1, SPECIAL, b"b")))
        assert receiver.is_done and contents("dst") == {"a": {"l": "../outside"}}
        with pytest.raises(SyncError, match="after the end"):
            receiver.receive(b"more")


def test_a_bomb_is_refused_with_little_memory():
    compressor = zstd.ZstdCompressor()
    bomb = b"".join(compressor.compress(bytes(1 << 20)) for _ in range(200)) + compressor.flush()
    tracemalloc.start()
    try:
        with pytest.raises(SyncError, match="limit of 4,194,304"):
            Receiver("dst").receive(GREETING + b"\x05" + bomb)
        assert tracemalloc.get_traced_memory()[1] < 16 << 20
    finally:
        tracemalloc.stop()
    with pytest.raises(SyncError, match="limit of 8,388,608"):
        Receiver("dst").receive(bytes(MAX_MESSAGE + 1))


@pytest.mark.parametrize(("limit", "value"), [("MAX_RECORDS", 3), ("MAX_TEXT", 9)])
def test_both_ends_keep_to_the_limits_of_a_listing(limit, value, monkeypatch):
    messages = say(Sender("outside"))
    monkeypatch.setattr(pages, limit, value)
    with pytest.raises(SyncError, match=f"the source has more than the limit of {value}"):
        say(Sender("outside"))
    with pytest.raises(SyncError, match="limit of"):
        say(Receiver("dst"), *messages)


@pytest.mark.parametrize(("asked", "offered"), [("dir/a", "outside/f"), ("dir/a", "outside/"), ("dir/", "outside")])
def test_only_the_name_that_was_asked_for_is_accepted(asked, offered):
    with pytest.raises(SyncError, match="not asked for"):
        sync(offered, "dst/", expected_source=asked)
    assert not os.path.exists("dst")
    assert sync(offered, "dst/", expected_source=f"far/{offered}").updated


def test_a_single_file_lands_only_on_the_destination():
    make("dst", {"wanted": b"old", "f": b"neighbour"})
    sync("outside/f", "dst/wanted", delete=True)
    with pytest.raises(NotADirectoryError):
        sync("outside/", "dst/wanted", delete=True)
    assert contents("dst") == {"wanted": SECRET, "f": b"neighbour"}


def test_the_destination_itself_never_becomes_a_link_that_the_next_run_would_follow():
    with Receiver("dst") as receiver, pytest.raises(SyncError, match="must be a folder"):
        say(receiver, listing((0, LINK, b"f"), target=b"outside"))
    assert not os.path.lexists("dst")


@pytest.mark.parametrize("new", [{"f": b"evil", "sub": {}}, b"evil", "other"])
@pytest.mark.parametrize("target", ["../outside", "../outside/f"])
def test_a_link_from_an_earlier_run_is_replaced_and_not_followed(new, target):
    make(".", {"src": {"x": new}, "dst": {"x": target, "extra": target}})
    assert not sync(delete=True).problems and contents("dst") == {"x": new}


@pytest.mark.parametrize("side", ["src", "dst"])
@pytest.mark.parametrize("moment", range(6))
def test_a_folder_that_is_swapped_for_a_link_in_mid_run(side, moment):
    def swap():
        os.rename(f"{side}/x", "moved")
        os.symlink("../outside", f"{side}/x")

    make("src", {"x": {"f": noise(500), "sub": {"f": noise(500)}}})
    make("dst", {"x": {"f": noise(500, 1), "extra": b""}}, LONG_AGO)
    os.chmod("src/x", 0o777)
    sync(delete=True, on_message=at_message(moment, swap))
    assert repr(SECRET) not in repr(contents("dst"))


def test_a_link_that_appears_just_before_a_change_of_attributes_is_not_followed():
    make("dst", {"f": "../outside/f"})
    with Tree(os.open("dst", os.O_RDONLY)) as tree:
        tree.set_time(b"f", os.stat("dst"), 0)
        with suppress(OSError):  # Linux has no permissions for links
            tree.set_permissions(b"f", 0o777)


def test_a_file_that_is_swapped_after_the_listing_is_not_sent():
    def swap():
        make("secret", SECRET, LONG_AGO)
        os.replace("secret", "src/f")

    def eavesdrop(speaker, message):
        assert SECRET[:20] not in message
        return swapping(speaker, message)

    make("src", {"f": noise(500)}, LONG_AGO)
    swapping = at_message(0, swap)
    assert sync(on_message=eavesdrop).problems and contents("dst") == {}


@pytest.mark.parametrize("content", [b"", b"same", "link"])
@pytest.mark.parametrize("mtime_ns", [LONG_AGO, None])
def test_a_hard_link_to_the_outside_is_not_given_the_peers_time_or_permissions(content, mtime_ns):
    make(".", {"shared": content, "dst": {}}, LONG_AGO)
    os.link("shared", "dst/f", follow_symlinks=False)
    make("src", {"f": content}, mtime_ns)
    if content != "link":
        os.chmod("src/f", 0o777)
    before = os.lstat("shared")
    assert not sync().problems and permissions("dst/f") == 0o777
    assert (os.lstat("shared").st_mode, os.lstat("shared").st_mtime_ns) == (before.st_mode, LONG_AGO)


@pytest.fixture
def folding_case(monkeypatch):
    """Makes the trees in "dst" behave like those of macOS, where all that is on the disk has small letters."""
    folder, locate = Tree.folder, Tree.locate

    def folded(tree, path):
        return path.lower() if os.path.samestat(os.fstat(tree._top), os.stat("dst")) else path

    monkeypatch.setattr(Tree, "folder", lambda tree, path: folder(tree, folded(tree, path)))
    monkeypatch.setattr(Tree, "locate", lambda tree, path: locate(tree, folded(tree, path)))


def test_names_that_fold_to_one_do_not_lead_through_a_link(folding_case):
    make(".", {"src": {"X": "../outside", "x": {"f": b"evil"}, "Y": {"f": b"evil"}, "y": "../outside"}, "dst": {}})
    for _ in range(2):
        sync(delete=True)


def test_a_file_under_another_spelling_is_not_deleted(folding_case):
    make(".", {"src": {"README": b"text"}, "dst": {"readme": b"text", "extra": b""}})
    sync(delete=True)
    assert contents("dst") == {"readme": b"text"}


@pytest.mark.parametrize(
    "path",
    [
        "..",
        "../outside/",
        "a/../../outside",
        "/",
        "/tmp/x",
        "link/",
        "link/f",
        "link/sub/",
        "link/new",
        "a\0",
        "link/.",
    ],
)
def test_a_path_from_the_peer_stays_within_the_served_folder(path):
    make(".", {"served": {"a": {}, "link": "../outside"}, "src": {"f": b"evil"}})
    for source, destination, options in (
        (path, "dst", {"sending": {"within": "served"}}),
        ("src/", path, {"within": "served"}),
        ("src/f", path, {"within": "served"}),
    ):
        with pytest.raises((SyncError, OSError)) as caught:
            sync(source, destination, **options)
        assert "served/" not in str(caught.value) and not os.path.exists("dst")


def test_paths_within_a_served_folder():
    make(".", {"served": {"a": {}, "link": "../outside"}, "src": {"f": b"f"}})
    sync("link", "dst/", sending={"within": "served"})
    sync("src/f", "link", within="served")
    sync("src", "./a//new", within="served")
    sync("", "dst/all", sending={"within": "served"})
    assert contents("dst") == {"link": "../outside", "all": {"a": {"new": {"src": {"f": b"f"}}}, "link": b"f"}}


@pytest.mark.parametrize(
    ("complaint", "requests"),
    [
        *(("not offered", [bytes([step]) + runs([number])]) for step in (1, 2) for number in (0, 2, 3)),
        ("above the limit", [b"\x02" + runs([4])]),
        ("above the limit", [b"\x02\x01\x00" + varint(2**40)]),
        ("a step above", [b"\x06"]),
        ("twice", [b"\x01" + runs([1])] * 2),
        ("more deletions", [b"\x05\0\0\0\x01", b"\x04" + counted(b"path") + b"\0"]),
    ],
)
def test_a_receiver_gets_only_what_was_offered(complaint, requests):
    make("src", {"f": b"f", "link": "../outside/f"})
    os.mkfifo("src/pipe")
    with Sender("src/") as party, pytest.raises(SyncError, match=complaint):
        say(party, GREETING + requests[0], *requests[1:])


def test_a_message_out_of_turn_is_refused():
    with Sender("outside") as party, pytest.raises(SyncError, match="out of turn"):
        party.receive(GREETING + b"\x05\0\0\0\0")


def test_reasons_from_the_peer_are_safe_text(monkeypatch):
    with pytest.raises(SyncError) as caught:
        say(Receiver("dst"), b"", b"\x1b[2J\n\xff" * 9999)
    assert str(caught.value).isprintable() and len(str(caught.value)) < 4000
    monkeypatch.setattr(sender, "scan", lambda *_: [(Entry(b"f", Kind.FAILED, text=b"\x1b[2J\n"), 0)])
    assert sync("outside", "dst").problems == [("f", r"\x1b[2J\n")]


def test_a_system_without_descriptors_of_folders_is_told_so(monkeypatch):
    monkeypatch.delattr(os, "O_NOFOLLOW")
    with pytest.raises(SyncError, match="Linux or macOS"):
        sync("outside")


@given(st.sets(st.integers(0, 300)))
def test_a_set_of_numbers_comes_back(numbers):
    assert Reader(runs(numbers)).runs(301, "") == sorted(numbers)


MUTATIONS = st.tuples(
    st.integers(0, 12),
    st.integers(0, 150),
    st.integers(0, 2),
    st.binary(max_size=3) | st.sampled_from([b"..", b"/", b"\xff" * 9]),
)


@given(st.lists(MUTATIONS, min_size=1, max_size=2))
def test_a_mutated_transcript_gives_only_sync_errors_and_no_wrong_content(mutations):
    def mutate(speaker, message):
        number = next(numbers)
        for which, place, removed, added in mutations:
            if which == number:
                place %= len(message) + 1
                message = message[:place] + added + message[place + removed :]
        return message

    numbers, data = iter(range(9999)), noise(2000)
    with tempfile.TemporaryDirectory(dir=".") as folder:
        make(f"{folder}/src", {"a": data, "b": {"c": b"same"}, "l": "../../outside"}, LONG_AGO + 1)
        make(f"{folder}/dst", {"a": data[:900] + data[999:], "b": {"c": b"same"}, "x": "../../outside"}, LONG_AGO)
        source = state(f"{folder}/src")
        with (
            suppress(SyncError),
            Sender(f"{folder}/src/") as one,
            Receiver(f"{folder}/dst", delete=True, itemize=True, expected_source="/") as other,
        ):
            converse(one, other, mutate)
        assert state(f"{folder}/src") == source and sorted(os.listdir(folder)) == ["dst", "src"]
        if all(which for which, *_ in mutations):  # a listing that says something else is no lie that could be noticed
            assert contents(f"{folder}/dst/a") in (data, data[:900] + data[999:])
