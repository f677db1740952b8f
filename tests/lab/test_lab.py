import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdsc_stream as sdsc
from sdsc_stream.inspection.survey import Survey
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel
from sdsc_stream.lab.estimate import estimate_link
from sdsc_stream.lab.planner import NoPlanError, plan
from sdsc_stream.lab.prediction import predict
from sdsc_stream.lab.simulation import Outcome, simulate

from ..support import flushed, noise


@given(st.integers(1, 700), st.sampled_from(["byte", "bit"]))
def test_damage_does_not_depend_on_chunks(chunk, unit):
    wire = flushed([noise(900), b"x"], sdsc.Config(unit, 128))
    for make in (WorstCaseChannel, lambda: RandomChannel(Link(unit, 0.01, 0.01, 0.01, 0.002, 40), 0, (5, 500))):
        channel = make()
        pieces = [channel.feed(wire[at : at + chunk]) for at in range(0, len(wire), chunk)]
        assert b"".join(pieces) + channel.finish() == make().transmit(wire) != wire


def test_a_random_channel_errs_at_its_rates():
    channel = RandomChannel(Link("byte", 1e-3, 2e-3, 4e-3))
    received = channel.transmit(bytes(1_000_000))
    counts = channel.counts
    assert [counts["deletions"], counts["insertions"], counts["substitutions"]] == pytest.approx([1e3, 2e3, 4e3], 0.1)
    assert len(received) == 1_000_000 + counts["insertions"] - counts["deletions"]
    assert len(received) - received.count(0) == pytest.approx(counts["substitutions"] + counts["insertions"], abs=30)


@pytest.mark.parametrize(
    ("config", "link"),
    [
        (sdsc.Config(), Link("byte", 1e-4, 1e-4, 1e-4)),
        (sdsc.Config(block_size=128), Link("byte", 2e-3, 0, 1e-3)),
        (sdsc.Config(block_size=256, parity=2), Link("byte", 1e-3, 1e-3, 1e-3)),
        (sdsc.Config("bit", 256), Link("bit", 5e-5, 5e-5, 1e-4)),
        (sdsc.Config("bit", 128, 1, 8), Link("bit", 2e-4, 0, 2e-4)),
        (sdsc.Config(block_size=256), Link("byte", 0, 0, 0, 1e-4, 600, "overwrite")),
        (sdsc.Config(block_size=256, parity=3), Link("byte", 1e-4, 1e-4, 1e-4, 1e-4, 400, "overwrite")),
    ],
)
def test_predictions_hold_against_simulation(config, link):
    outcome = simulate(config, link, 24_000 * config.payload_size)
    assert outcome.wrong == 0
    assert 1 - outcome.share == pytest.approx(predict(config, link).loss, rel=0.2)
    assert outcome.wire / outcome.sent - 1 == pytest.approx(config.overhead, rel=0.02)


def test_a_plan_is_the_cheapest_that_is_good_enough():
    link = Link("bit", 1e-5, 1e-5, 2e-5, 1e-7, 3000)
    best = plan(link, 1e-5)
    rivals = [
        sdsc.Config("bit", 1 << k, parity, group) for k in range(6, 14) for parity in range(9) for group in (4, 20, 64)
    ]
    assert best.loss <= 1e-5
    assert all(predict(each, link).loss > 1e-5 for each in rivals if each.overhead < best.config.overhead)
    assert plan(Link()).config == sdsc.Config(block_size=65536)
    with pytest.raises(NoPlanError):
        plan(Link("byte", 0, 0, 0, 1e-7, 10_000_000))


@pytest.mark.parametrize("unit", ["byte", "bit"])
def test_a_survey_recovers_the_rates(unit):
    scale = 1e-4 if unit == "byte" else 1e-5
    survey = Survey()
    survey.run(
        [
            RandomChannel(Link(unit, 2 * scale, scale, 3 * scale)).transmit(
                sdsc.encode(noise(6 << 20), sdsc.Config(unit))
            )
        ]
    )
    link = estimate_link(survey)
    assert (link.delete, link.insert, link.substitute) == pytest.approx((2 * scale, scale, 3 * scale), rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_a_survey_tells_bursts_from_runs_of_bad_luck(seed):
    for link in (Link("byte", 5e-4, 5e-4, 5e-4), Link("byte", 1e-5, 1e-5, 1e-5, 5e-6, 3000, "overwrite")):
        survey = Survey()
        survey.run([RandomChannel(link, seed).transmit(sdsc.encode(bytes(1 << 20)))])
        assert estimate_link(survey).burst_length == pytest.approx(link.burst_length, rel=0.8)


def test_wilsons_interval():
    assert Outcome(100, 81, 0, 100, 100).interval == pytest.approx((0.7222, 0.8749), abs=1e-4)
