"""Streams that are written over older ones: the older data never passes as their continuation."""

import gzip
import io
import mmap
import subprocess
import sys

import fsspec
import pytest
import sdsc_stream.plugins.fsspec

import sdsc_stream as sdsc
from sdsc_stream import filesync
from sdsc_stream.filesync.report import Condition
from sdsc_stream.lab.splitter import split_frames

from ..support import appended, data_in, events_of, every, gaps_in, is_live, noise, run

CONFIGS = [
    sdsc.Config(block_size=128),
    sdsc.Config(block_size=128, parity=4, group=8),
    sdsc.Config("bit", 128, 2, 4),
    sdsc.Config("compact", 58, 8, 16),
]
each_config = pytest.mark.parametrize("config", CONFIGS, ids=lambda config: f"{config.mode}-{config.parity}")
HEAD = noise(200)  # with which all logs start


@pytest.fixture(autouse=True)
def numbers_never_collide(monkeypatch):
    numbers = iter(range(1, 1 << 16))
    monkeypatch.setattr("sdsc_stream.framing.encoder.os.urandom", lambda size: next(numbers).to_bytes(size, "big"))


def written_over(old, data, config=None):
    """The file afterwards, and the size of the new stream."""
    with sdsc.open(file := io.BytesIO(old), "wb", config) as out:
        out.write(data)
    return file.getvalue(), file.tell()


def until_the_first_gap(wire):
    events = events_of(wire)
    gaps = gaps_in(events)
    return data_in(events[: events.index(gaps[0])] if gaps else events), gaps


@each_config
def test_a_stream_that_breaks_off_is_not_continued_by_the_older_one(config):
    data = HEAD + noise(900, 1)
    old = sdsc.encode(HEAD + noise(2000, 2), config)
    new, size = written_over(old, data, config)
    last_cut = size - 120 - config.parity * config.block_size  # behind this, all its data and its end may be there
    for cut in every(13, range(config.block_size + 1, last_cut)):
        delivered, gaps = until_the_first_gap(new[:cut] + old[cut:])
        assert gaps and data.startswith(delivered), cut


@each_config
@pytest.mark.parametrize("older", ["fresh", "overwriting", "appends"])
def test_a_whole_stream_is_not_continued_by_the_older_one(config, older):
    """Parity can often rebuild all that a short stream has overwritten."""
    rows = HEAD + noise(3000, 2)
    old = {
        "fresh": sdsc.encode(rows, config),
        "overwriting": written_over(b"?", rows, config)[0],
        "appends": appended([rows[:300], rows[300:400], rows[400:]], config)[0],
    }[older]
    for size in every(11, range(700)):
        delivered, gaps = until_the_first_gap(written_over(old, rows[:size], config)[0])
        assert gaps and delivered == rows[:size], size


def test_the_error_says_what_the_remains_are():
    wire, _ = written_over(sdsc.encode(noise(100_000), "archive"), b"short", "archive")
    with sdsc.open(io.BytesIO(wire)) as file, pytest.raises(OSError, match="written over older data") as caught:
        file.read()
    assert caught.value.partial == b"short"


def test_a_stream_that_ends_in_the_last_frame_of_an_older_one_is_not_joined_to_the_next():
    first = sdsc.encode(noise(500))
    overhead = written_over(b"?", noise(450))[1] - 450
    wire, size = written_over(first + sdsc.encode(b"second"), noise(len(first) - 20 - overhead, 1))
    assert size == len(first) - 20 and [gap.cause for gap in gaps_in(events_of(wire))] == [sdsc.Cause.OVERWRITTEN]


@each_config
@pytest.mark.parametrize("blank", [b"\0", b"\xff"])
def test_sessions_on_a_preallocated_card_read_as_one_file(config, blank):
    card, records = io.BytesIO(blank * 20_480), [noise(size, size) for size in (700, 0, 5, 700)]
    for record in records:
        with sdsc.open(card, "wb", config) as out:
            out.write(record)
        card.seek(-card.tell() % 512 if record else 0, io.SEEK_CUR)
    assert is_live(card.getvalue()) and sdsc.decode(card.getvalue()) == b"".join(records)


@each_config
def test_any_frame_of_it_may_be_torn_that_parity_covers(config):
    data = noise(900)
    frames = split_frames(written_over(b"?", data, config)[0])
    for torn in range(len(frames)) if config.parity else [len(frames) - 2]:
        wire = b"".join(frame[:-9] if number == torn else frame for number, frame in enumerate(frames))
        assert sdsc.decode(wire + sdsc.encode(b"next")) == data + b"next", torn


@each_config
def test_appends_are_tied_to_it(config):
    wire, sizes = appended([b"second", b"third"], config, start := written_over(b"?", noise(900), config)[0])
    assert sdsc.decode(wire) == noise(900) + b"secondthird"
    assert gaps_in(events_of(start + wire[sizes[0] :])) == [sdsc.Gap(900, 6)]


@each_config
@pytest.mark.parametrize("size", [0, 900])
def test_it_is_verified_and_repaired_as_it_was_written(config, size, tmp_path):
    wire, path = written_over(b"?", noise(size), config)[0], tmp_path / "log.sdsc"
    path.write_bytes(wire)
    assert filesync.verify(path).condition is Condition.INTACT
    path.write_bytes(wire[:20] + wire[21:])
    filesync.repair_in_place(path)
    assert path.read_bytes() == wire


@each_config
def test_salvage_tells_it_from_the_older_stream(config, tmp_path):
    (tmp_path / "card").write_bytes(written_over(sdsc.encode(noise(5000, 1), config), noise(150), config)[0])
    result = filesync.salvage(tmp_path / "card", tmp_path / "out", stream=1)
    assert len(result.streams) == 2 and not result.bad_ranges and (tmp_path / "out").read_bytes() == noise(150)


@pytest.mark.parametrize("name", ["release", "retransmitting_release"])
def test_the_releases_read_it_and_its_appends(name, request):
    wire = appended([b"more"], "serial", written_over(b"?", noise(3000), "serial")[0])[0]
    command = [sys.executable, "-m", "sdsc_stream", "decode"]
    done = subprocess.run(command, input=wire[600:], cwd=request.getfixturevalue(name), capture_output=True)
    assert (done.returncode, done.stdout) == (0, noise(3000) + b"more")


def test_only_a_file_with_data_ahead_gets_a_random_number(tmp_path):
    path, fresh = tmp_path / "log", sdsc.encode(b"data")
    cases = [("r+b", 0, True), ("r+b", 99, True), ("r+b", 100, False), ("wb", 0, False), ("a+b", 0, False)]
    for mode, position, is_random in cases:
        path.write_bytes(b"x" * 100)
        with open(path, mode) as file:
            file.seek(position)
            with sdsc.open(file, "wb") as out:
                out.write(b"data")
        wire = path.read_bytes()[100 if mode == "a+b" else position :]
        assert (is_live(wire), wire == fresh, sdsc.decode(wire)) == (is_random, not is_random, b"data"), mode
    with sdsc.open(path, "wb") as out:  # which empties the file
        out.write(b"data")
    assert path.read_bytes() == fresh


def test_files_that_seek_in_their_own_ways():
    with mmap.mmap(-1, 512) as memory:
        with sdsc.open(memory, "wb") as out:
            out.write(b"data")
        assert is_live(memory[:]) and sdsc.decode(memory[:]) == b"data"
    with gzip.open(packed := io.BytesIO(), "wb") as file, sdsc.open(file, "wb") as out:
        out.write(b"data")
    assert gzip.decompress(packed.getvalue()) == sdsc.encode(b"data")


def test_through_fsspec():
    with fsspec.compression.compr["sdsc"](file := io.BytesIO(bytes(512)), mode="w") as out:
        out.write(b"data")
        out.flush()
        assert is_live(file.getvalue())


@pytest.mark.parametrize(
    ("words", "mode", "is_random"),
    [
        (["encode"], "r+b", True),  # as the shell's 1<>
        (["encode", "-o", "/dev/stdout"], "r+b", True),
        ([], "r+b", True),
        (["encode"], "wb", False),
        (["encode", "--live"], "wb", True),
        (["--live"], "wb", True),
    ],
)
def test_the_commands(words, mode, is_random, tmp_path):
    path = tmp_path / "log"
    path.write_bytes(sdsc.encode(noise(3000), "serial"))
    with open(path, mode) as file:
        assert run(*words, input=b"data", stdout=file).returncode == 0
    delivered, gaps = until_the_first_gap(path.read_bytes())
    assert (delivered, bool(gaps), is_live(path.read_bytes())) == (b"data", mode == "r+b", is_random)


def test_the_flag_serves_a_pipe_an_append_and_tar(tmp_path):
    old, new = sdsc.encode(noise(3000), "serial"), run("encode", "--live", input=b"data").stdout
    assert gaps_in(events_of(new + old[len(new) :]))
    (tmp_path / "log").write_bytes(old)
    with open(tmp_path / "log", "ab") as file:
        run("encode", "--live", input=b"data", stdout=file)
    wire = (tmp_path / "log").read_bytes()
    assert is_live(wire[len(old) :]) and run("--live", "-d", input=wire).stdout == noise(3000) + b"data"
