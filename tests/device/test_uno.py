"""The sketch, as Arduino's tools build it, on an emulated Uno whose UART gets 115200 baud with no pause."""

import subprocess

import pytest

import sdsc_stream as sdsc
from benchmarks import uno
from benchmarks.chips import DATA, GAP

from ..support import IS_LONG_RUN, data_in
from .tools import do_without, need

FRAMES = 1000 if IS_LONG_RUN else 100
FULL = sdsc.Encoder("messages").config.payload_size


@pytest.fixture(scope="module")
def sketch():
    need("cc", "arduino-builder", "avr-gcc")
    if subprocess.run(["cc", "-E", "-"], input=b"#include <simavr/sim_avr.h>", capture_output=True).returncode:
        do_without("libsimavr-dev")
    return uno.Sketch()


def delivered(outcome, messages):
    """The numbers of the messages that came. Data and gaps must account for every byte."""
    data, at = b"".join(messages), 0
    for event in outcome.events:
        assert event.type in (DATA, GAP) and event.offset == at and data.startswith(event.data, at)
        at += event.length
    assert at == len(data)
    return {event.offset // len(messages[0]) for event in outcome.events if event.type == DATA}


def within_the_guarantee(fates):
    return {i for i, fate in enumerate(fates) if fate in (uno.intact, uno.repairable)}


def keeps_up(sketch, fates, size):
    wire, messages = uno.traffic(fates, size)
    outcome = sketch.play(wire)
    assert outcome.overrun == 0
    assert delivered(outcome, messages) == within_the_guarantee(fates)
    assert outcome.is_lit == (len(within_the_guarantee(fates)) < len(fates))
    # Meanwhile it has sent a reading every 100 ms, from the first good frame on.
    readings = len(data_in(sdsc.Decoder().feed(outcome.sent))) // 8
    first_good = min(within_the_guarantee(fates)) / len(fates)
    assert readings >= int((1 - first_good) * 8 * len(wire) / uno.BYTES_A_SECOND)


def runs_out_and_says_so(sketch):
    for failures in range(20, 30, 2):
        wire, messages = uno.traffic([uno.past_repair] * failures + [uno.intact] * 20, FULL, seed=failures)
        outcome = sketch.play(wire)
        assert outcome.overrun > 0 and outcome.is_lit
        assert delivered(outcome, messages) >= set(range(failures + 10, failures + 20)), "it recovers with the line"

    # With no good frame to show the gap, only the queue's count of overruns can light the LED.
    outcome = sketch.play(uno.traffic([uno.past_repair] * 20, FULL)[0])
    assert outcome.overrun > 0 and outcome.is_lit and not outcome.events


def test_the_sketch_keeps_up_or_says_that_it_has_not(sketch):
    """This is one test, so that parallel workers do not each build the sketch."""
    for size in (FULL, 8, 1):
        for damage, share in [(uno.intact, 1), (uno.repairable, 1), (uno.past_repair, 0.25), (uno.noise, 1)]:
            keeps_up(sketch, uno.mixed(damage, share, FRAMES), size)
    in_turn = [uno.repairable, uno.past_repair, uno.repairable, uno.noise, uno.intact]
    keeps_up(sketch, in_turn * (FRAMES // 5), FULL)
    keeps_up(sketch, [*[uno.past_repair] * 5, *[uno.intact] * 7], FULL)
    runs_out_and_says_so(sketch)
