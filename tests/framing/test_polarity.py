"""Bits as demodulators give them: inverted, with flips of the polarity, and soft."""

import numpy as np
import pytest

import sdsc_stream as sdsc
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel
from sdsc_stream.wire import inverted

from ..support import assert_honest, data_in, events_of, flushed, gaps_in, noise, to_bits

BITS = sdsc.Config("bit", 256)
DATA = noise(20_000)
WHOLE = [sdsc.Data(0, DATA), sdsc.End()]


def with_flips(wire, places):
    bits = to_bits(wire)
    for place in places:
        bits[place:] = ~bits[place:]
    return bits


@pytest.mark.parametrize("chunk", [None, 77])
def test_the_guarantee_holds_on_an_inverted_wire(chunk):
    wire = WorstCaseChannel().transmit(flushed([DATA[:5], DATA[5:900], DATA[900:]], BITS))
    assert events_of(to_bits(b"\xa0")[:3] + ~to_bits(wire), chunk and 8 * chunk) == WHOLE


def test_groups_are_repaired_on_an_inverted_wire():
    wire, decoder = RandomChannel(Link("bit", 1e-4, 1e-4, 1e-3)).transmit(sdsc.encode(DATA, "radio")), sdsc.Decoder()
    assert events_of(inverted(wire), 500, decoder) == WHOLE and decoder.stats.repaired_in_groups > 20


def test_a_flip_costs_at_most_the_frame_that_it_falls_in():
    events = events_of(with_flips(sdsc.encode(DATA, BITS), [5000, 50_001, 20 * 2048, 90_002]))
    assert_honest(events, DATA)
    assert [gap.length for gap in gaps_in(events)] == [BITS.payload_size] * 3


def test_parity_makes_up_for_flips_among_damaged_frames():
    wire = RandomChannel(Link("bit", 1e-4, 1e-4, 1e-3), 1).transmit(sdsc.encode(DATA, "radio"))
    assert events_of(with_flips(wire, range(21_000, 8 * len(wire), 41_000)), 4000) == WHOLE


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int8, np.int16, np.int64])
@pytest.mark.parametrize("sign", [1, -1])
def test_soft_bits_count_by_their_sign(dtype, sign):
    hard = np.unpackbits(np.frombuffer(sdsc.encode(DATA, BITS), np.uint8))
    soft = sign * (2.0 * hard - 1) * np.random.default_rng(0).uniform(1, 100, len(hard))
    assert data_in(events_of(soft.astype(dtype), 1001)) == DATA
