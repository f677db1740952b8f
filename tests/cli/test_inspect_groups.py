"""`inspect` and `decode` show the frames that their groups repaired, and do not call them unreadable."""

import json

import pytest

import sdsc_stream as sdsc
from sdsc_stream.inspection.survey import Repair, Survey, Unreadable
from sdsc_stream.lab.channel import Link, RandomChannel

from ..framing.failed_frames import all_failing, failing_stream, small
from ..support import noise, sample
from .in_process import call


def surveyed(wire, chunk=None, config=None):
    survey, findings, chunk = Survey(config), [], chunk or len(wire)
    survey.run((wire[at : at + chunk] for at in range(0, len(wire), chunk)), findings.append)
    return survey, findings


def test_the_summaries_and_the_json():
    data, wire = failing_stream(small("byte"), 6)
    text = call("inspect", input=wire).stdout.decode()
    assert "wire byte 256: repaired the data frame at offset 211 with the help of parity (1 insertion" in text
    assert "10 of them with the help of parity, 0 rebuilt" in text and "all data is intact or repaired" in text
    report = json.loads(call("inspect", "--json", input=wire).stdout)
    assert (report["repaired_in_groups"], report["unreadable_bytes"], report["ok"]) == (10, 0, True)
    assert [(each["type"], each["in_group"]) for each in report["findings"]] == [("repair", True)] * 10
    done = call("decode", input=wire)
    assert done.stdout == data and "10 of them with the help of parity" in done.stderr


@pytest.mark.parametrize("chunk", [None, 100])
def test_frames_that_are_repaired_between_good_ones_are_no_outage(mode, chunk):
    _, frames = sample(small(mode, parity=3), 24)
    failed = [9, 10, 12, 14]
    for index in failed:
        [frames[index]] = all_failing([frames[index]], mode, index)
    survey, findings = surveyed(b"".join(frames), chunk)
    assert [(type(each), each.wire_offset) for each in findings] == [(Repair, 256 * index) for index in failed]
    assert survey.outages == survey.stats.unreadable_bytes == 0


@pytest.mark.parametrize("chunk", [None, 100])
def test_what_is_left_of_a_stretch_is_still_listed(chunk):
    _, frames = sample(small("byte"), 12)
    frames[:6] = all_failing(frames[:6], "byte")
    frames[3] += noise(500)
    survey, findings = surveyed(b"".join(frames), chunk)
    assert [each for each in findings if isinstance(each, Unreadable)] == [Unreadable(4 * 256, 500)]
    assert (survey.outages, survey.longest_outage, survey.stats.unreadable_bytes) == (1, 500, 500)


@pytest.mark.parametrize("bus", [False, True])
def test_findings_come_in_order_and_add_up_to_the_stats(mode, bus):
    config, scale = small(mode, parity=3, bus=bus, node=1 if bus else None), 1 if mode == "byte" else 8
    link = Link(mode, 2e-3 / scale, 2e-3 / scale, 8e-3 / scale, burst_rate=3e-4 / scale, burst_length=100 * scale)
    wire = RandomChannel(link).transmit(sdsc.encode(noise(15_000), config))
    survey, findings = surveyed(wire, 300, config)
    places = [each.wire_offset for each in findings if not isinstance(each, sdsc.Gap)]
    repairs = [each for each in findings if isinstance(each, Repair)]
    assert places == sorted(places) and len(repairs) == survey.stats.repaired
    assert sum(each.in_group for each in repairs) == survey.stats.repaired_in_groups > 0
    unreadable = sum(each.wire_length for each in findings if isinstance(each, Unreadable))
    assert unreadable == survey.stats.unreadable_bytes > 0


@pytest.mark.parametrize("parity", [0, 4])
def test_findings_are_passed_on_while_the_wire_goes_on(parity):
    _, frames = sample(small("byte", parity), 60)
    frames[::2] = [noise(256, index) if index % 3 else frame for index, frame in enumerate(frames[::2])]
    survey, lags = Survey(), []
    survey.run(frames, lambda finding: lags.append(survey.wire_bytes - getattr(finding, "wire_offset", 1 << 30)))
    assert len(lags) > 15 and max(lags) <= (22 if parity else 3) * 256


@pytest.mark.parametrize("frames_lost", [(0, 1), (3, 4), (6, 7)], ids=["start", "middle", "parity"])
def test_damage_inside_one_stream_does_not_warn_of_other_streams(frames_lost):
    _, frames = sample(sdsc.Config(block_size=256, parity=2, group=6), 12)
    for index in frames_lost:
        frames[index] = bytes(len(frames[index]))
    wire, hidden = b"".join(frames), bytes(len(sdsc.encode(b"x")))
    assert call("inspect", input=wire).stdout.endswith(b"all data is intact or repaired\n")
    for outside in (hidden + wire, wire + hidden, sdsc.encode(b"first") + hidden + wire):
        assert b"may have" in call("inspect", input=outside).stdout
    assert b"may have held others" in call("inspect", "--bus", input=wire).stdout
