"""A reader may begin where an append does. A wire that begins anywhere else has lost its start, and says so."""

import io
from itertools import accumulate

import pytest

import sdsc_stream as sdsc
from sdsc_stream.lab.channel import WorstCaseChannel
from sdsc_stream.lab.splitter import split_frames

from ..support import appended, data_in, events_of, gaps_in, noise, run

RECORDS = [b"monday\n", noise(700, 1), b"", b"thursday\n", noise(300, 2)]
CONFIGS = [sdsc.Config(mode, 128, parity, 3) for mode in ("byte", "bit", "compact") for parity in (0, 2)]

with_each_config = pytest.mark.parametrize("config", CONFIGS, ids=lambda config: f"{config.mode}-{config.parity}")


@pytest.mark.parametrize("config", [*CONFIGS, sdsc.Config(escape="xonxoff")])
def test_from_each_append_to_each_later_one(config):
    wire, sizes = appended(RECORDS, config)
    for first in range(1, len(RECORDS)):
        for last in range(first, len(RECORDS)):
            assert sdsc.decode(wire[sizes[first - 1] : sizes[last]], config) == b"".join(RECORDS[first : last + 1])


@with_each_config
def test_with_damage_that_can_be_repaired(config):
    wire, sizes = appended(RECORDS, config)
    rest, data = wire[sizes[0] :], b"".join(RECORDS[1:])
    events = events_of(WorstCaseChannel().transmit(rest), 7)
    assert data_in(events) == data and not gaps_in(events) and events[0].offset == 0
    tie, first, *others = split_frames(rest)
    for in_its_place in (b"", bytes(len(first))):
        gaps = gaps_in(events_of(tie + in_its_place + b"".join(others)))
        assert gaps == ([] if config.parity else [sdsc.Gap(0, config.payload_size)])


@with_each_config
def test_a_later_append_that_is_lost_is_still_reported_exactly(config):
    wire, sizes = appended(RECORDS, config)
    events = events_of(wire[sizes[0] : sizes[2]] + wire[sizes[3] :])
    assert gaps_in(events) == [sdsc.Gap(len(RECORDS[1]), len(RECORDS[3]))]


@with_each_config
def test_a_wire_that_begins_at_any_other_frame_of_an_append_reports_all_that_came_before(config):
    wire, sizes = appended([RECORDS[0], RECORDS[1], RECORDS[3]], config)
    data = RECORDS[0] + RECORDS[1] + RECORDS[3]
    for cut in accumulate(map(len, split_frames(wire[sizes[0] : sizes[1]])[:-1])):
        events = events_of(wire[sizes[0] + cut :])
        lengths = [gap.length for gap in gaps_in(events)]
        assert lengths and (None in lengths or sum(lengths) + len(data_in(events)) == len(data)), cut


@with_each_config
def test_a_start_that_is_destroyed_right_up_to_an_append_is_reported(config):
    wire, sizes = appended(RECORDS, config)
    for remains in (bytes(sizes[1]), noise(sizes[1]), wire[sizes[1] - 9 : sizes[1]]):
        assert gaps_in(events_of(remains + wire[sizes[1] :])) == [sdsc.Gap(0, len(RECORDS[0] + RECORDS[1]))]


def test_an_append_that_is_cut_off_behind_its_first_tie_is_truncated():
    wire, sizes = appended(RECORDS[:2])
    assert gaps_in(events_of(wire[sizes[0] :][:100])) == [sdsc.Gap(0, None)]


def test_a_crash_before_the_offset_is_not_the_readers_loss():
    torn = sdsc.encode(noise(3000))[:1500]
    wire, _ = appended([b"after", b"more"], None, torn)
    assert sdsc.decode(wire[len(torn) :]) == b"aftermore"


def test_through_a_file_and_the_commands():
    wire, sizes = appended(RECORDS, "archive")
    raw, data = io.BytesIO(wire), b"".join(RECORDS[1:])
    raw.seek(sizes[0])
    with sdsc.open(raw) as log:
        assert log.read() == data
        log.seek(3)
        assert log.read() == data[3:]
    done = run("decode", input=wire[sizes[0] :])
    assert (done.returncode, done.stdout) == (0, data)
    assert run("inspect", input=wire[sizes[0] :]).returncode == 0
