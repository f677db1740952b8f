from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdsc_stream as sdsc
from benchmarks.prediction import link_with_loss, scaled
from sdsc_stream.inspection.survey import Survey
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel
from sdsc_stream.lab.estimate import estimate_link
from sdsc_stream.lab.planner import NoPlanError, plan
from sdsc_stream.lab.prediction import frame_failure, predict
from sdsc_stream.lab.simulation import Outcome, simulate

from ..support import IS_LONG_RUN, every, flushed, noise

KNEES = [
    (sdsc.Config("byte", 512, 2, 16), Link("byte", 1, 1, 1)),
    (sdsc.Config("byte", 1024, 8, 44), Link("byte", 0, 0, 1)),
    (sdsc.Config("byte", 2048, 3, 16), Link("byte", 1, 1, 1)),
    (sdsc.Config("byte", 512, 3, 16), Link("byte", 0, 0, 0, 1, 64, "overwrite")),
    (sdsc.Config("bit", 256, 4, 16), Link("bit", 0.1, 0.1, 1)),
    (sdsc.Config("bit", 1024, 2, 16), Link("bit", 1, 1, 1)),
]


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
        (sdsc.Config(), Link("byte", 3e-4, 3e-4, 3e-4)),
        (sdsc.Config(block_size=128), Link("byte", 6e-3, 0, 4e-3)),
        (sdsc.Config(block_size=64), Link("byte", 0, 0, 3e-2)),  # the header is half of the frame
        (sdsc.Config("bit", 256), Link("bit", 1e-4, 1e-4, 3e-4)),
        (sdsc.Config(block_size=256), Link("byte", 0, 0, 0, 2e-4, 600, "overwrite")),
        # The beam search can do nothing for these: one check locates no wrong byte, and long bursts erase their frames.
        (sdsc.Config(block_size=256, parity=1), Link("byte", 0, 0, 6e-3)),
        (sdsc.Config(block_size=256, parity=3), Link("byte", 0, 0, 0, 2e-4, 900, "overwrite")),
    ],
)
def test_predictions_are_close_where_no_search_is_involved(config, link):
    outcome = simulate(config, link, (8000 if IS_LONG_RUN else 3000) * config.payload_size)
    assert outcome.wrong == 0
    assert 1 - outcome.share == pytest.approx(predict(config, link).loss, rel=0.2)
    assert outcome.wire / outcome.sent - 1 == pytest.approx(config.overhead, rel=0.02)


@pytest.mark.skipif(sdsc.backend() == "numpy", reason="numpy searches too slowly, and its results are the same")
@pytest.mark.parametrize(("config", "link"), every(2, KNEES))
def test_the_predicted_knee_is_early_but_not_far_off(config, link):
    size = 12 * config.group * config.payload_size
    at_knee = link_with_loss(config, link, 0.02)
    too_far = 8 if link.burst_rate else 3  # the model of bursts is the more cautious
    safe, beyond = (simulate(config, scaled(at_knee, factor), size) for factor in (0.8, too_far))
    assert safe.wrong == beyond.wrong == 0
    assert 1 - safe.share < 0.02 < 1 - beyond.share


@pytest.mark.parametrize("unit", ["byte", "bit"])
@pytest.mark.parametrize("parity", [0, 1, 2, 8])
@pytest.mark.parametrize("burst", [0, 5, 3000])
def test_a_worse_link_is_never_predicted_to_lose_less(unit, parity, burst):
    link = Link(unit, 1, 1, 1, 0.1 if burst else 0, burst)
    losses = [
        predict(sdsc.Config(unit, 512, parity), scaled(link, 10 ** (step / 4))).loss for step in every(2, range(-40, 1))
    ]
    assert 0 < losses[0] < 1e-3 and losses[-1] == pytest.approx(1)
    assert all(less <= more * (1 + 1e-9) for less, more in pairwise(losses))


def test_a_mode_is_predicted_only_on_a_link_of_its_own_unit():
    with pytest.raises(ValueError, match="no prediction for bit mode"):
        predict(sdsc.Config("bit"), Link("byte", 1e-4))


@pytest.mark.skipif(sdsc.backend() == "numpy", reason="numpy searches too slowly, and its results are the same")
@pytest.mark.parametrize("link", [Link("byte", 1e-3, 1e-3, 1e-3), Link("bit", 0, 0, 1e-3)])
def test_a_plan_counts_on_the_beam_search_and_holds(link):
    config = plan(link).config
    assert frame_failure(config, link) * (config.group + config.parity) > config.parity  # too many to rebuild
    assert simulate(config, link, 1 << 19).share == 1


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


@pytest.mark.parametrize("seed", every(2, range(4)))
def test_a_survey_tells_bursts_from_runs_of_bad_luck(seed):
    for link in (Link("byte", 5e-4, 5e-4, 5e-4), Link("byte", 1e-5, 1e-5, 1e-5, 5e-6, 3000, "overwrite")):
        survey = Survey()
        survey.run([RandomChannel(link, seed).transmit(sdsc.encode(bytes(1 << 20)))])
        assert estimate_link(survey).burst_length == pytest.approx(link.burst_length, rel=0.8)


def estimated(config, link):
    survey = Survey()
    survey.run([RandomChannel(link, 1).transmit(sdsc.encode(noise(1 << 17), config))])
    assert survey.stats.repaired_in_groups
    return estimate_link(survey)


def test_edits_that_parity_has_repaired_are_counted_once():
    link = estimated("serial", Link("byte", 1e-3, 1e-3, 2e-3))
    assert (link.delete, link.insert, link.substitute) == pytest.approx((1e-3, 1e-3, 2e-3), rel=0.25)


@pytest.mark.parametrize(
    "link", [Link("byte", 0, 0, 0, 5e-4, 40, "overwrite"), Link("bit", 0, 0, 0, 6e-5, 99, "insert")]
)
def test_bursts_that_parity_has_repaired_are_not_taken_for_scattered_errors(link):
    found = estimated(sdsc.Config(link.unit, 1024, 6, 16), link)
    assert found.burst_rate == pytest.approx(link.burst_rate, rel=0.5) and found.burst_length >= link.burst_length
    assert found.insert + found.substitute < link.burst_rate * link.burst_length / 20


def test_wilsons_interval():
    assert Outcome(100, 81, 0, 100, 100).interval == pytest.approx((0.7222, 0.8749), abs=1e-4)
