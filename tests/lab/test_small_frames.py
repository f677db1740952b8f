"""Predictions, plans and estimates for compact mode, and for messages in any mode."""

from dataclasses import replace

import pytest

import sdsc_stream as sdsc
from sdsc_stream.inspection.survey import Survey
from sdsc_stream.lab.channel import Link, RandomChannel
from sdsc_stream.lab.estimate import estimate_link
from sdsc_stream.lab.planner import NoPlanError, plan
from sdsc_stream.lab.prediction import predict
from sdsc_stream.lab.simulation import simulate
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.lab.traffic import traffic_of

from ..support import flushed, noise

needs_c = pytest.mark.skipif(sdsc.backend() == "numpy", reason="numpy repairs too slowly, and its results are the same")
QUIET = Link("byte", 1e-6, 1e-6, 1e-6)


@needs_c
@pytest.mark.parametrize(
    ("config", "link", "message_size"),
    [
        (sdsc.Config("compact"), Link("byte", 2e-3, 2e-3, 2e-3), None),
        (sdsc.Config("compact", 58), Link("byte", 0, 0, 1e-2), None),  # two of a kind are past repair
        (sdsc.Config("compact", 58), Link("byte", 1e-2, 0, 0), None),
        (sdsc.Config("compact"), Link("byte", 1e-2, 1e-2, 1e-2), 8),
        (sdsc.Config("compact", 58), Link("byte", 4e-3, 4e-3, 4e-3), 70),
        (sdsc.Config("compact", 58, 2, 16), Link("byte", 5e-3, 5e-3, 5e-3), None),
        (sdsc.Config("compact", 58, 2, 8), Link("byte", 0, 0, 0, 2e-3, 40, "overwrite"), None),
        (sdsc.Config("byte", 128), Link("byte", 1e-2, 1e-2, 1e-2), 8),
        (sdsc.Config("bit", 128), Link("bit", 5e-4, 5e-4, 1e-3), 8),
    ],
)
def test_predictions_are_close_and_rather_cautious(config, link, message_size):
    size = 3000 * traffic_of(config, message_size).payload
    outcome, prediction = simulate(config, link, size, message_size=message_size), predict(config, link, message_size)
    assert outcome.wrong == 0
    assert 0.6 < (1 - outcome.share) / prediction.loss < 1.15
    assert outcome.wire / outcome.sent - 1 == pytest.approx(prediction.overhead, rel=0.02)


@pytest.mark.parametrize("mode", ["byte", "bit", "compact"])
@pytest.mark.parametrize("size", [1, 60, 103, 300])
def test_the_cost_of_a_message_is_exact(mode, size):
    config = sdsc.Config(mode, 128, 2, 4)
    encoder = sdsc.Encoder(config)
    wire = b"".join(encoder.write(bytes(size)) + encoder.flush() for _ in range(4))
    assert len(wire) == pytest.approx(4 * size * (1 + traffic_of(config, size).overhead))


def test_compact_mode_is_planned_only_where_frames_must_be_small():
    assert plan(QUIET, max_delay=128).config.mode == "byte"
    assert plan(QUIET, max_packet=58).config == sdsc.Config.preset("messages")
    assert plan(QUIET, max_packet=1000).config.mode == "byte"
    assert plan(QUIET, message_size=5000).config.mode == "byte"
    assert plan(replace(QUIET, unit="bit"), message_size=8, max_packet=100).config.mode == "bit"
    best = plan(QUIET, message_size=8)
    assert (best.config.mode, best.overhead, best.delay) == ("compact", 17 / 8, 25)


@needs_c
@pytest.mark.parametrize("message_size", [None, 12, 100])
def test_a_plan_for_small_packets_fits_them_and_holds(message_size):
    link = Link("byte", 2e-3, 2e-3, 2e-3)
    best = plan(link, 1e-5, 2000, message_size=message_size, max_packet=58)
    wire = flushed([noise(message_size or 5000)] * 20, best.config)
    assert best.config.parity and best.delay <= 2000 and max(map(len, split_frames(wire))) <= 58
    assert simulate(best.config, link, 30_000, message_size=message_size).share == 1


@pytest.mark.parametrize(("unit", "packet"), [("byte", 31), ("bit", 63)])
def test_a_packet_that_holds_no_block(unit, packet):
    with pytest.raises(NoPlanError, match=f"has {packet + 1} bytes, and a packet holds {packet}"):
        plan(Link(unit), max_packet=packet)


@needs_c
@pytest.mark.parametrize("link", [Link("byte", 2e-3, 1e-3, 3e-3), Link("byte", 0, 0, 6e-3)])
def test_a_survey_of_compact_frames_recovers_the_rates(link):
    survey = Survey()
    survey.run([RandomChannel(link).transmit(sdsc.encode(noise(300_000), "messages"))])
    found = estimate_link(survey)
    assert (found.unit, found.burst_rate) == ("byte", 0)
    rates = [(each.delete, each.insert, each.substitute) for each in (found, link)]
    assert rates[0] == pytest.approx(rates[1], rel=0.15, abs=2e-4)
