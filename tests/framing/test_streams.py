"""Repeats, reordering, and senders that restart."""

from dataclasses import replace
from itertools import permutations
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream.framing.stream import MEMORY_FRAMES
from sdsc_stream.lab.channel import WorstCaseChannel
from sdsc_stream.lab.splitter import split_frames

from ..support import assert_honest, data_in, events_of, flushed, gaps_in, noise, sample


@pytest.fixture(params=[0, 2], ids=["plain", "parity"])
def config(request, mode):
    return sdsc.Config(mode, 64, request.param, group=4)


def test_any_frame_repeated_anywhere_later(config):
    data, frames = sample(config, 6.5)
    for source in range(len(frames)):
        for place in range(source + 1, len(frames) + 1):
            wire = b"".join([*frames[:place], frames[source], *frames[place:]])
            assert events_of(wire) == [sdsc.Data(0, data), sdsc.End()]


def test_the_last_frames_repeated_after_the_end(config):
    data, frames = sample(config, 20)
    for count in range(1, 9):
        assert events_of(b"".join(frames + frames[-count:])) == [sdsc.Data(0, data), sdsc.End()]


def test_a_repeated_stretch_and_a_repeat_from_long_ago(config):
    data, frames = sample(config, 2 * MEMORY_FRAMES)
    wire = b"".join(frames[:50] + frames[10:-9] + frames[:3] + frames[-9:] + frames[5:6])
    assert events_of(wire) == [sdsc.Data(0, data), sdsc.End()]


def test_shuffled_frames_are_never_misplaced(config):
    data, frames = sample(config, 20)
    for seed in range(100):
        assert_honest(events_of(b"".join(Random(seed).sample(frames, len(frames)))), data)


def test_with_parity_swapped_neighbours_lose_nothing(backend, mode):
    data, frames = sample(sdsc.Config(mode, 64, parity=1, group=4), 10)
    for i in range(len(frames) - 1):
        assert sdsc.decode(b"".join([*frames[:i], frames[i + 1], frames[i], *frames[i + 2 :]])) == data


@pytest.mark.parametrize("first_frame_lost", [False, True])
def test_a_sender_dies_mid_frame_and_starts_again(config, first_frame_lost):
    (old, old_frames), (new, new_frames) = sample(config, 9, seed=1), sample(config, 9, seed=2)
    size = config.payload_size
    events = events_of(b"".join([*old_frames[:2], old_frames[2][:30], *new_frames[first_frame_lost:]]), 50)
    rest = [sdsc.Data(2 * size, new)]
    if first_frame_lost and not config.parity:
        rest = [sdsc.Gap(2 * size, size), sdsc.Data(3 * size, new[size:])]
    assert events == [sdsc.Data(0, old[: 2 * size]), sdsc.Gap(2 * size, None), *rest, sdsc.End()]
    assert events[1].cause is sdsc.Cause.RESTART


def test_live_streams_with_the_same_data_are_told_apart(config, monkeypatch):
    numbers = iter([b"\0\1", b"\0\2"])
    monkeypatch.setattr("os.urandom", lambda _: next(numbers))
    old, new = (split_frames(flushed([b"hello", b"world"], config, live=True)) for _ in range(2))
    expected = [sdsc.Data(0, b"hello"), sdsc.Gap(5, None), sdsc.Data(5, b"helloworld"), sdsc.End()]
    assert events_of(b"".join([old[0], *new])) == expected
    assert events_of(b"".join([old[0], *new, *new])) == expected  # and a live stream is never sent twice


@pytest.mark.parametrize("frames_sent", [3, MEMORY_FRAMES + 50, 3 * MEMORY_FRAMES])
def test_a_restart_with_the_same_stream_number_is_never_spliced(config, frames_sent):
    """Streams that are not live share a number if they share their first frame."""
    size = config.payload_size
    old = noise((frames_sent + 20) * size)
    new = old[:size] + bytes(size) + old[2 * size :]
    events = events_of(sdsc.Encoder(config).write(old[: frames_sent * size]) + sdsc.encode(new, config), 500)
    assert [type(event) for event in events] == [sdsc.Data, sdsc.Gap, sdsc.Data, sdsc.End]
    assert data_in(events) == old[: frames_sent * size] + new


def test_parity_never_mixes_two_streams(mode):
    config = sdsc.Config(mode, 64, parity=1, group=4)
    size = config.payload_size
    for shared in (0, size):  # the second time, even the stream numbers agree
        old = noise(4 * size, 1)
        old_frames = split_frames(sdsc.encode(old, config))
        new_frames = split_frames(sdsc.encode(old[:shared] + noise(4 * size - shared, 2), config))
        events = events_of(b"".join(old_frames[:3] + new_frames[4:]))
        assert data_in(events) == old[: 3 * size] and gaps_in(events)


@pytest.mark.parametrize("frames", [0.5, 2, 5, 2 * MEMORY_FRAMES])
def test_the_same_file_twice_is_two_streams(config, frames):
    data = sample(config, frames)[0]
    assert sdsc.decode(sdsc.encode(data, config) * 3) == data * 3


@pytest.mark.parametrize("chunk", [None, 1000])
def test_a_long_second_copy_is_whole_however_it_arrives(config, chunk):
    data, frames = sample(replace(config, group=1), MEMORY_FRAMES - 10)
    wire = b"".join(frames)
    assert data_in(events_of(wire + WorstCaseChannel().transmit(wire * 2), chunk)) == data * 3


def test_parity_guards_a_second_copy(mode):
    data, frames = sample(sdsc.Config(mode, 64, parity=2), 5)
    for lost in range(len(frames)):
        second = [frame[:20] if i == lost else frame for i, frame in enumerate(frames)]
        assert sdsc.decode(b"".join(frames + second)) == data * 2


def test_losses_in_a_second_copy_are_reported(mode):
    config = sdsc.Config(mode, 64)
    data, frames = sample(config, 5)
    wire = b"".join(frames)
    assert gaps_in(events_of(wire + bytes(30) + wire[30:])) == [sdsc.Gap(len(data), config.payload_size)]
    for doubtful in (wire[:30], wire[:94], wire[:128], wire[64:]):
        for rest in (b"", wire, sdsc.encode(b"other")):
            events = events_of(wire + doubtful + rest)
            assert gaps_in(events) == [sdsc.Gap(len(data), None)]
            assert data_in(events) == data + (rest and sdsc.decode(rest))


def test_a_stream_with_no_readable_frame_is_reported_between_two_others(mode):
    wire = sdsc.encode(b"a") + sdsc.encode(noise(2000), sdsc.Config(mode))[:500] + sdsc.encode(b"b")
    assert events_of(wire) == [sdsc.Data(0, b"a"), sdsc.End(), sdsc.Gap(1, None), sdsc.Data(1, b"b"), sdsc.End()]


@pytest.mark.parametrize("live", [False, True])
def test_long_repeats_are_not_delivered_twice(config, live):
    data = noise(4 * MEMORY_FRAMES * config.payload_size)
    frames = split_frames(flushed([data], config, live))
    for repeated in (frames[:900] + frames[100:], frames + frames[-300:], frames + frames[: 10 * live] + frames[-1:]):
        assert events_of(b"".join(repeated), 1000) == [sdsc.Data(0, data), sdsc.End()]


def test_a_restart_in_mid_frame_is_a_break_even_with_the_same_data(config):
    data, frames = sample(config, 6)
    events, size = events_of(b"".join([*frames[:2], frames[2][:30], *frames]), 50), 2 * config.payload_size
    assert events == [sdsc.Data(0, data[:size]), sdsc.Gap(size, None), sdsc.Data(size, data), sdsc.End()]


def test_a_repeat_of_the_first_frame_behind_a_lost_one_is_no_restart(config):
    data, frames = sample(config, 8)
    events = events_of(b"".join([*frames[:2], frames[2][:30], frames[0], *frames[3:]]))
    assert_honest(events, data)
    assert len(gaps_in(events)) == (not config.parity)


def test_a_restart_that_loses_frames_up_to_the_old_position_is_no_splice(config):
    size = config.payload_size
    old, new = (split_frames(sdsc.encode(noise(size) + noise(5 * size, seed), config)) for seed in (1, 2))
    assert events_of(b"".join([*old[:2], old[2][:30], new[0], *new[2:]]))[1] == sdsc.Gap(2 * size, None)


@pytest.mark.parametrize("chunk", [None, 64])
def test_streams_that_share_their_first_frame_do_not_fill_each_others_holes(mode, chunk):
    config = sdsc.Config(mode, 64, parity=2)
    size = config.payload_size
    old, new = (noise(size) + noise(5 * size, seed) for seed in (1, 2))
    old_frames, new_frames = (split_frames(sdsc.encode(each, config)) for each in (old, new))
    events = events_of(b"".join([old_frames[0], *old_frames[2:4], *new_frames]), chunk)
    assert data_in(events) == old[:size] + old[2 * size : 4 * size] + new
    # Here no frame shows the restart, but the parity's check does.
    assert gaps_in(events_of(b"".join(old_frames[:2]) + b"noise" + b"".join(new_frames[2:]), chunk))


def test_parity_frames_and_the_end_frame_may_come_in_any_order(mode):
    data, frames = sample(sdsc.Config(mode, 64, parity=2), 6)
    for lost in (1, 2):
        for tail in permutations(frames[4 + lost :]):
            assert sdsc.decode(b"".join([*frames[lost : 4 + lost], *tail])) == data


def test_a_late_frame_of_the_last_stream_is_dropped(config):
    (old, old_frames), (new, new_frames) = sample(config, 3, seed=1), sample(config, 3, seed=2)
    assert sdsc.decode(b"".join([*old_frames, new_frames[0], old_frames[1], *new_frames[1:]])) == old + new


def test_a_stream_goes_on_after_a_foreign_frame(config):
    data, frames = sample(config, 8)
    events = events_of(b"".join([*frames[:2], sdsc.encode(b"?", sdsc.Config(config.mode))[:40], *frames[2:]]))
    assert data_in(events) == data[: 2 * config.payload_size] + b"?" + data[2 * config.payload_size :]
    assert [gap.length for gap in gaps_in(events)] == [None, None] and events[-1] == sdsc.End()
