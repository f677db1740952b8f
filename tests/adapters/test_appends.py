"""No append vanishes unnoticed."""

import io
import os
import subprocess
import sys
from random import Random

import fsspec
import pytest
import sdsc_stream.plugins.fsspec

import sdsc_stream as sdsc
from sdsc_stream.lab.splitter import split_frames

from ..support import appended, data_in, events_of, every, gaps_in, noise, run

RECORDS = [b"2026-01-01 sensor=7 reading %04d\n" % i for i in range(60)]
CONFIGS = [None, "archive", "radio"]


def assert_rebuilt_or_reported_exactly(wire, data):
    events = events_of(wire)
    assert all(data.startswith(event.data, event.offset) for event in events if isinstance(event, sdsc.Data))
    assert len(data_in(events)) + sum(gap.length for gap in gaps_in(events)) == len(data)


@pytest.mark.parametrize("config", CONFIGS)
@pytest.mark.parametrize("records", [RECORDS, [b"the same\n"] * 60], ids=["different", "identical"])
@pytest.mark.parametrize("filler", [bytes(1500), noise(1500), b""], ids=["zeroed", "overwritten", "cut out"])
def test_damage_anywhere_before_the_last_append(config, records, filler):
    wire, sizes = appended(records[:16], config)
    data = b"".join(records[:16])
    for at in every(13, range(0, sizes[-2] - 1500, 41)):
        damaged = wire[:at] + filler + wire[at + 1500 :]
        events = events_of(damaged)
        assert data_in(events) == data or gaps_in(events), at
        if records is RECORDS and all(gap.length for gap in gaps_in(events)):
            assert_rebuilt_or_reported_exactly(damaged, data)


@pytest.mark.parametrize("config", CONFIGS)
def test_the_gap_is_exact_even_if_the_next_append_has_lost_its_first_tie(config):
    wire, sizes = appended(RECORDS[:6], config)
    for start in (0, sizes[0], sizes[1] - 30):
        for extra in (0, 20) if start else (20, 42):  # a wire that begins with a whole append has lost nothing
            assert_rebuilt_or_reported_exactly(wire[:start] + wire[sizes[3] + extra :], b"".join(RECORDS[:6]))


def test_a_long_append_whose_start_is_rebuilt_still_reports_what_came_before():
    records = [b"first", b"second", noise(9000), b"last"]
    wire, sizes = appended(records, sdsc.Config(block_size=256, parity=2, group=4))
    assert_rebuilt_or_reported_exactly(wire[: sizes[0]] + wire[sizes[1] + 400 :], b"".join(records))


def test_an_append_that_has_lost_every_tie_is_reported():
    wire, sizes = appended(RECORDS[:3])
    _, frame, _, end = split_frames(wire[sizes[1] :])
    assert gaps_in(events_of(wire[: sizes[0]] + frame + end)) == [sdsc.Gap(len(RECORDS[0]), None)]


def test_a_lost_end_frame_before_an_append_loses_nothing():
    wire, sizes = appended(RECORDS[:2])
    assert sdsc.decode(wire[: sizes[0] - 35] + wire[sizes[0] :]) == b"".join(RECORDS[:2])


@pytest.mark.parametrize("config", [None, "serial"])
def test_appending_after_a_crash_keeps_the_break_visible(config, monkeypatch):
    monkeypatch.setattr(os, "urandom", Random(0).randbytes)  # the bytes behind a torn frame follow from a draw
    whole, sizes = appended([b"before", noise(3000)], config)
    for size in [*range(sizes[0] + 4, sizes[0] + 3000, 101), sizes[0] + 42]:
        wire, _ = appended([b"after", b"more"], config, whole[:size])
        for damaged in (wire, wire[: sizes[0]] + wire[size:]):  # even if the torn append is then cut out
            events = events_of(damaged)
            assert [gap.cause for gap in gaps_in(events)] == [sdsc.Cause.RESTART]
            assert data_in(events).startswith(b"before") and data_in(events).endswith(b"aftermore")


def test_an_append_that_was_zeroed_before_the_next_one_came_is_reported():
    wire, sizes = appended(RECORDS[:3])
    assert gaps_in(events_of(appended([b"next"], None, wire[: sizes[1]].ljust(len(wire), b"\0"))[0]))


def test_a_padded_file_and_joined_files_can_be_appended_to():
    wire, _ = appended([b"b", b"c"], None, sdsc.encode(b"a") + bytes(10240))
    assert sdsc.decode(appended([b"e"], None, wire + wire + sdsc.encode(b"d"))[0]) == b"abcabcde"


def test_two_writers_that_append_at_once_lose_nothing(tmp_path):
    path = tmp_path / "log"
    path.write_bytes(sdsc.encode(b"start "))
    with sdsc.open(path, "ab") as second, sdsc.open(path, "ab") as first:
        first.write(b"one ")
        second.write(b"two ")
    assert sdsc.decode(appended([b"three"], None, path.read_bytes())[0]) == b"start one two three"


def test_an_append_reads_only_the_files_end():
    class Counting(io.BytesIO):
        total = 0

        def read(self, size=-1):
            data = super().read(size)
            self.total += len(data)
            return data

    file = Counting(appended([b"a", noise(8 << 20)], "archive")[0])
    sdsc.open(file, "ab").close()
    assert 0 < file.total < 100_000


def through_a_path(path, record):
    with sdsc.open(path, "at", encoding="ascii") as file:
        file.write(record.decode())


def through_a_file_that_cannot_be_read(path, record):
    with open(path, "ab") as raw, sdsc.open(raw, "ab") as file:
        file.write(record)


def through_fsspec(path, record):
    assert sdsc_stream.plugins.fsspec
    with fsspec.open(path, "ab", compression="sdsc") as file:
        file.write(record)


def through_the_shell(path, record):
    with open(path, "ab") as raw:
        run("encode", input=record, stdout=raw)


@pytest.mark.parametrize(
    "append", [through_a_path, through_a_file_that_cannot_be_read, through_fsspec, through_the_shell]
)
def test_every_way_to_append_ties(append, tmp_path):
    for record in RECORDS[:3]:
        append(tmp_path / "log", record)
    assert (tmp_path / "log").read_bytes() == appended(RECORDS[:3])[0]


def test_the_first_release_reads_appended_files(release):
    records = [b"", b"a", b"b", b"a", b"a", b"", b"", noise(5000), noise(5000), b"end"]
    command = [sys.executable, "-m", "sdsc_stream", "-d"]
    wire = b""
    for config in CONFIGS:
        wire, _ = appended(records, config, wire)
    done = subprocess.run(command, cwd=release, input=wire, capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"".join(records) * len(CONFIGS))


@pytest.mark.parametrize("config", [None, "archive"])
def test_a_repeated_frame_of_an_append_is_dropped(config):
    frames = split_frames(appended([b"a", b"b", b"c"], config)[0])
    for i in range(len(frames)):
        assert sdsc.decode(b"".join(frames[: i + 1] + frames[i:])) == b"abc"


def test_a_first_append_or_a_whole_file_that_was_zeroed_is_reported():
    wire, sizes = appended([b"aaa", b"bbb"])
    for kept in (0, sizes[0]):
        assert gaps_in(events_of(appended([b"c"], None, wire[:kept].ljust(len(wire), b"\0"))[0]))


def test_a_bus_reads_an_appended_file():
    assert sdsc.decode(appended([b"a", b"b", b"c"])[0], sdsc.Config(bus=True)) == b"abc"


def test_a_log_that_is_rotated_before_the_first_write_has_lost_nothing(tmp_path):
    path = tmp_path / "log"
    path.write_bytes(sdsc.encode(b"old"))
    with sdsc.open(path, "ab") as file:
        path.write_bytes(b"")
        file.write(b"new")
    assert sdsc.decode(path.read_bytes()) == b"new"
