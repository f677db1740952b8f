import os
import zlib
from random import Random

import pytest

from sdsc_stream import FormatError, filesync, kernels

from ..cli.in_process import call
from ..support import noise

BLOCK = 256
DATA = noise(100 * BLOCK + 77)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write(name, data):
    with open(name, "wb") as file:
        file.write(data)


def read(name):
    with open(name, "rb") as file:
        return file.read()


def drifted(data, seed=0):
    """An indel and a substitution in every block, often at its very edge."""
    random, blocks = Random(seed), []
    for at in range(0, len(data), BLOCK):
        block = bytearray(data[at : at + BLOCK])
        place = random.choice([0, len(block) - 1, random.randrange(len(block))])
        block[place : place + 1] = random.choice([b"", b"?" + block[place : place + 1]])
        block[random.choice([0, -1, random.randrange(len(block))])] ^= random.randrange(1, 256)
        blocks.append(block)
    return b"".join(blocks)


def exchange(original, copy):
    """Run the whole exchange, and return how many blocks had to be sent."""
    write("file", original)
    write("copy", copy)
    filesync.sign("file", "sig", BLOCK)
    first = filesync.repair("copy", "sig", "out", need="need")
    if not first.complete:
        assert filesync.patch("file", "need", "patch") == first.missing
        assert filesync.repair("copy", "sig", "out", patch="patch").patched == first.missing
    assert read("out") == original and read("copy") == copy
    return first.missing


def test_an_indel_and_a_substitution_in_every_block_needs_no_data(backend):
    assert exchange(DATA, drifted(DATA)) == 0


@pytest.mark.parametrize("original", [bytes(len(DATA)), bytes(range(256)) * 40, b"ab" * 5000], ids=len)
def test_nor_does_it_in_repetitive_data(original):
    assert exchange(original, drifted(original)) == 0


@pytest.mark.parametrize(
    ("copy", "missing"),
    [
        (DATA, 0),
        (noise(5000, 1) + DATA + noise(5000, 2), 0),
        (DATA[:3000] + noise(9000, 1) + DATA[3000:], 1),
        (DATA[:3000] + DATA[9000:], 25),
        (DATA[50 * BLOCK :] + DATA[: 50 * BLOCK], 0),
        (DATA[:3000] + bytes(20) + DATA[3020:], 1),
        (drifted(DATA[: 50 * BLOCK]) + noise(9000, 1) + drifted(DATA[50 * BLOCK :]), 0),
        (noise(700, 1) + drifted(DATA[: 50 * BLOCK]) + DATA[50 * BLOCK :] + noise(700, 2), 0),
        (noise(30_000, 1), 101),
        (b"", 101),
    ],
    ids=[
        "same",
        "wrapped",
        "insertion",
        "deletion",
        "moved",
        "burst",
        "all drifted",
        "followed backward",
        "unrelated",
        "empty",
    ],
)
def test_only_the_blocks_that_are_gone_are_sent(copy, missing):
    assert exchange(DATA, copy) == missing


@pytest.mark.parametrize(("size", "missing"), [(0, 0), (1, 0), (BLOCK, 1), (BLOCK + 1, 1)])
def test_small_files(size, missing):
    """A block of one byte follows from its label."""
    assert exchange(DATA[:size], b"something else") == missing


def test_look_alike_blocks_of_a_sparse_file_hide_no_intact_block():
    random, original = Random(0), bytearray(2000 * BLOCK)
    for at in random.sample(range(len(original)), 4000):
        original[at] = 1
    copy, edited = bytearray(original), sorted(random.sample(range(0, len(original), BLOCK), 40), reverse=True)
    for at in edited:
        copy[at + 9 : at + 9] = noise(600, at)
    assert exchange(bytes(original), bytes(copy)) <= len(edited)


def test_a_file_that_has_grown_since_it_was_signed_can_be_patched():
    write("file", DATA)
    write("copy", DATA[:-1000])
    filesync.sign("file", "sig", BLOCK)
    filesync.repair("copy", "sig", "out", need="need")
    write("file", DATA + b"one more line")
    filesync.patch("file", "need", "patch")
    assert filesync.repair("copy", "sig", "out", patch="patch").complete and read("out") == DATA


def test_the_null_device_serves_for_a_copy_that_does_not_exist():
    write("file", DATA)
    filesync.sign("file", "sig", BLOCK)
    assert filesync.repair(os.devnull, "sig", "out").missing == 101


def test_a_sparse_file_stays_sparse():
    write("hole", b"")
    os.truncate("hole", 1 << 20)
    if getattr(os.stat("hole"), "st_blocks", 1):
        pytest.skip("this file system has no holes")
    assert exchange(bytes(1 << 20) + DATA[: 9 * BLOCK] + bytes(1 << 20), DATA) == 0
    assert os.stat("out").st_blocks * 512 < 1 << 18


def test_a_block_that_passes_its_checks_by_chance_gives_no_output(folder, monkeypatch):
    write("file", DATA)
    write("copy", noise(len(DATA), 1))
    filesync.sign("file", "sig", BLOCK)
    monkeypatch.setattr(kernels.active, "count_intact", lambda *arguments: arguments[-1] - arguments[-2])
    monkeypatch.setattr(kernels.active, "match_block", lambda *_: (2, 79, 0))
    assert filesync.repair("copy", "sig", "out", need="need").missing == 101
    assert sorted(path.name for path in folder.iterdir()) == ["copy", "file", "need", "sig"]


STEPS = {
    "sig": lambda name: filesync.repair("copy", name, "other"),
    "need": lambda name: filesync.patch("file", name, "other"),
    "patch": lambda name: filesync.repair("copy", "sig", "other", patch=name),
}


@pytest.mark.parametrize("kind", STEPS)
def test_a_damaged_file_is_refused(folder, kind):
    exchange(DATA[:1000], DATA[:700])
    good = read(kind)
    flipped = [good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :] for at in range(len(good))]
    hollow = good[:52] + zlib.crc32(good[:52]).to_bytes(4, "big")
    for bad in [*flipped, *(good[:size] for size in range(len(good))), good + b"\0", hollow]:
        write("bad", bad)
        with pytest.raises(FormatError, match=r"bad: (not an sdsc|unknown .* version|this .* is damaged)"):
            STEPS[kind]("bad")
    with pytest.raises(FormatError, match=r"but a \w+ file"):
        STEPS[kind]("need" if kind == "sig" else "sig")
    assert not (folder / "other").exists()


def test_files_of_another_exchange_are_refused(folder):
    exchange(DATA, DATA[:700])
    for changed in (DATA[:-1], b"?" + DATA[1:]):
        write("file", changed)
        with pytest.raises(FormatError, match="has changed since it was signed"):
            filesync.patch("file", "need", "other")
    filesync.sign("file", "sig", BLOCK, force=True)
    with pytest.raises(FormatError, match="for another file"):
        filesync.repair("copy", "sig", "other", patch="patch")
    assert not (folder / "other").exists()


def test_the_commands(folder):
    write("file", DATA)
    write("copy", drifted(DATA)[:9000])
    assert call("sign", "file", "-o", "sig", "--block-size", BLOCK).returncode == 0
    done = call("repair", "copy", "sig", "-o", "out", "--need", "need")
    assert done.returncode == 1 and "66 of 101 blocks missing" in done.stderr and not (folder / "out").exists()
    assert call("patch", "file", "need", "-o", "patch").returncode == 0
    assert "must not be an input" in call("repair", "copy", "sig", "-o", "copy", "--patch", "patch", "-f").stderr
    assert call("repair", "copy", "sig", "-o", "out", "--need", "need", "--patch", "patch").returncode == 0
    assert read("out") == DATA
    for abbreviated in "--p", "--pa", "--pat":
        assert call("repair", "copy", "sig", "-o", "out", "-f", abbreviated, "patch").returncode == 0
    assert call("sign", "file", "-o", "other", "--block-size", 5).returncode == 2
