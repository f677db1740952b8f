from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdsc_stream as sdsc
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel
from sdsc_stream.lab.splitter import split_frames

from ..support import assert_honest, data_in, events_of, flushed, gaps_in, joined, noise, sample


@pytest.mark.parametrize("sizes", [[], [1], [19, 19, 19], [5, 19, 1, 12]], ids=str)
def test_any_two_frames_of_the_last_group_may_be_lost(mode, sizes):
    messages = [noise(size, seed) for seed, size in enumerate(sizes)]
    frames = split_frames(flushed(messages, sdsc.Config(mode, 64, parity=2, group=5)))
    for seed, lost in enumerate(combinations(range(len(frames)), 2)):
        wire = b"".join(frame for i, frame in enumerate(frames) if i not in lost)
        assert sdsc.decode(WorstCaseChannel(seed).transmit(wire)) == b"".join(messages)


@given(st.data())
def test_every_group_may_lose_its_parity_count_while_the_rest_is_damaged(mode, data):
    parity, group = data.draw(st.integers(1, 8)), data.draw(st.sampled_from([1, 2, 5, 16]))
    messages = [noise(size) for size in data.draw(st.lists(st.integers(1, 200), max_size=12))]
    frames = split_frames(flushed(messages, sdsc.Config(mode, 128, parity, group)))
    step, wire = group + parity, b""
    last = (len(frames) - 1 - parity) // step * step  # the end frame goes with the last group
    for first in range(0, last + 1, step):
        members = frames[first : first + step if first < last else None]
        lost = data.draw(st.sets(st.sampled_from(range(len(members))), max_size=parity))
        for i, frame in enumerate(members):
            wire += frame[: len(frame) // 2] if i in lost else WorstCaseChannel(i).transmit(frame)
    assert_honest(events := events_of(wire, data.draw(st.integers(20, 2000))), b"".join(messages))
    assert not gaps_in(events)


def test_the_largest_group():
    data, frames = sample(sdsc.Config(block_size=65536, parity=8, group=64), 64)
    decoder = sdsc.Decoder()
    assert data_in(events_of(b"".join(frames[8:]), 1 << 18, decoder)) == data
    assert decoder.stats.rebuilt == 8


def test_too_many_losses_are_reported_as_soon_as_the_parity_is_past(backend, mode):
    config = sdsc.Config(mode, 128, parity=2, group=6)
    data, frames = sample(config, 12)
    size, decoder = config.payload_size, sdsc.Decoder()
    assert joined(decoder.feed(b"".join([frames[0], frames[3], *frames[5:8]]))) == [
        sdsc.Data(0, data[:size]),
        sdsc.Gap(size, 2 * size),
        sdsc.Data(3 * size, data[3 * size : 4 * size]),
        sdsc.Gap(4 * size, size),
        sdsc.Data(5 * size, data[5 * size : 6 * size]),
    ]


def test_a_hole_across_groups_is_one_gap_and_the_next_group_still_heals(backend, mode):
    config = sdsc.Config(mode, 128, parity=1, group=4)
    data, frames = sample(config, 12)
    events = events_of(b"".join(frames[:2] + frames[11:]))
    assert_honest(events, data)
    assert gaps_in(events) == [sdsc.Gap(2 * config.payload_size, 6 * config.payload_size)]


def test_intact_data_is_not_held_and_flushes_pay_no_parity(mode):
    encoder, plain, decoder = sdsc.Encoder(sdsc.Config(mode, parity=4)), sdsc.Encoder(sdsc.Config(mode)), sdsc.Decoder()
    for i in range(15):
        wire = encoder.write(b"message") + encoder.flush()
        assert len(wire) == len(plain.write(b"message") + plain.flush())
        assert decoder.feed(wire) == [sdsc.Data(7 * i, b"message")]


def test_protect_rebuilds_a_lost_last_message(backend, mode):
    encoder, decoder = sdsc.Encoder(sdsc.Config(mode, parity=1)), sdsc.Decoder()
    decoder.feed(encoder.write(b"first") + encoder.flush())
    assert encoder.write(b"lost") + encoder.flush() and encoder.unprotected
    assert decoder.feed(encoder.protect()) == [sdsc.Data(5, b"lost")]
    assert not encoder.unprotected and encoder.protect() == b""


def test_frames_that_come_behind_their_parity_let_it_rebuild_the_last_at_once():
    data, frames = sample(sdsc.Config(parity=1, group=4), 4)
    decoder = sdsc.Decoder()
    assert data_in(event for number in (0, 4, 1, 2) for event in decoder.feed(frames[number])) == data


def test_giving_up_releases_what_is_held():
    data, frames = sample(sdsc.Config(parity=1), 3)
    decoder = sdsc.Decoder()
    assert decoder.feed(frames[1]) == [] and decoder.is_holding
    assert decoder.give_up() == [sdsc.Gap(0, 977), sdsc.Data(977, data[977:1954])]
    assert not decoder.is_holding


def test_data_is_not_held_for_ever_when_all_parity_is_lost():
    _, frames = sample(sdsc.Config(block_size=64, parity=1, group=64), 200)
    wire = b"".join(frame for i, frame in enumerate(frames[:195]) if i and i % 65 != 64)
    assert gaps_in(sdsc.Decoder().feed(wire)) == [sdsc.Gap(0, 21)]


@pytest.mark.parametrize(("rate", "block_size", "parity", "limit"), [(1e-4, 1792, 3, 0.08), (1e-5, 4096, 1, 0.03)])
def test_16_mib_arrive_exact_within_the_overhead(rate, block_size, parity, limit):
    data = noise(16 << 20)
    wire = sdsc.encode(data, sdsc.Config("byte", block_size, parity, 64))
    assert len(wire) / len(data) - 1 <= limit
    assert sdsc.decode(RandomChannel(Link("byte", rate, rate, rate)).transmit(wire)) == data
