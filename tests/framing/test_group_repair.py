"""A parity group repairs its failed frames from what is left of them, even when there are too many to rebuild."""

from dataclasses import astuple
from functools import partial
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.lab.channel import Link, RandomChannel
from sdsc_stream.lab.patterns import ClusterChannel, DoublingChannel, PacketChannel
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.modes.rows import ROW_FORMATS
from sdsc_stream.wire import KIND_SHIFT, OFFSET_BITS, PARITY, SPARE_SIZE, Descriptor

from ..support import appended, assert_honest, data_in, events_of, flushed, gaps_in, joined, noise, sample, to_bits
from .failed_frames import all_failing, beheaded, failing_stream, outcome, small

ON_NUMPY = sdsc.backend() == "numpy"
SERIAL, RADIO = sdsc.Config.preset("serial"), sdsc.Config.preset("radio")


def whole(data):
    return [sdsc.Data(0, data), sdsc.End()]


def random_link(unit, indels, substitutions):
    return partial(RandomChannel, Link(unit, indels, indels, substitutions))


# The rows of benchmarks/delivery.py: a configuration, a link, and the least share that must arrive.
# The last four have no target there, and only guard against a step back.
TARGETS = {
    "archive": (sdsc.Config.preset("archive"), random_link("byte", 3e-4, 3e-4), 0.999),
    "serial": (SERIAL, random_link("byte", 1e-3, 1e-3), 0.995),
    "3 per 16": (sdsc.Config("byte", 1024, 3, 16), random_link("byte", 2e-3, 2e-3), 0.995),
    "8 per 44": (sdsc.Config("byte", 1024, 8, 44), random_link("byte", 0, 1.5e-2), 0.995),
    "lost packets": (SERIAL, partial(PacketChannel, lose=0.01), 0.995),
    "radio": (RADIO, random_link("bit", 1e-4, 1e-3), 0.995),
    "clusters": (SERIAL, partial(ClusterChannel, 0.01), 0.98),
    "doubled bytes": (SERIAL, partial(DoublingChannel, 0.002), 0.995),
    "repeated packets": (SERIAL, partial(PacketChannel, repeat=0.01), 0.98),
    "swapped packets": (SERIAL, partial(PacketChannel, swap=0.01), 0.95),
}


@pytest.mark.parametrize("name", TARGETS)
def test_the_share_that_is_delivered(name):
    config, channel, least = TARGETS[name]
    data = noise(50_000 if ON_NUMPY else 400_000)
    events, stats = outcome(channel().transmit(sdsc.encode(data, config)))
    assert_honest(events, data)
    assert len(data_in(events)) >= (0.9 if ON_NUMPY else least) * len(data)  # there, one frame is too large a share
    assert stats.repaired_in_groups or ON_NUMPY


def test_every_frame_of_every_group_has_failed(backend, mode):
    data, wire = failing_stream(small(mode), 16)  # two full groups and a short one
    events, stats = outcome(wire)
    assert events == whole(data)
    assert stats.repaired == stats.repaired_in_groups == stats.frames - 1 == 16 + 3 * 4
    assert stats.rebuilt == stats.lost_bytes == stats.unreadable_bytes == 0
    assert (stats.insertions, stats.deletions) == (28, 28)
    assert stats.substitutions == pytest.approx(3 * 28, rel=0.1)


def test_those_frames_are_past_repair_without_their_group(mode):
    _, wire = failing_stream(small(mode, parity=0), 16)
    assert not data_in(events_of(wire))


def test_a_stream_whose_end_frame_is_lost_too(mode):
    data, frames = sample(small(mode), 4)
    assert events_of(b"".join(all_failing(frames[:-1], mode))) == whole(data)


@pytest.mark.parametrize("seed", range(4))
def test_flushed_frames_of_mixed_lengths(mode, seed):
    random = Random(seed)
    messages = [noise(random.randrange(60, 200), index) for index in range(20)]
    frames = split_frames(flushed(messages, small(mode)))
    events, stats = outcome(b"".join(all_failing(frames, mode, seed)))
    assert events == whole(b"".join(messages)) and stats.repaired_in_groups >= 15


@pytest.mark.parametrize("headless", [[0], [5], [6], [9], [10], [0, 3], [2, 3], [5, 6], [9, 10], [19]], ids=str)
def test_frames_whose_headers_are_destroyed(mode, headless):
    data, frames = sample(small(mode), 12)
    frames = all_failing(frames, mode)
    for index in headless:
        frames[index] = beheaded(frames[index], index)
    assert data_in(events_of(b"".join(frames))) == data


@pytest.mark.parametrize(
    "filler", [noise(24, 9), bytes(24), b"", noise(48, 9)], ids=["noise", "zeros", "cut", "longer"]
)
def test_a_burst_costs_only_the_columns_that_it_touches(mode, filler):
    data, frames = sample(sdsc.Config(mode, 1024, 3, 8), 8)
    for index in range(6):  # twice as many frames as there is parity for
        at = 100 + 140 * index
        frames[index] = frames[index][:at] + filler + frames[index][at + 24 :]
    events, stats = outcome(b"".join(frames))
    assert events == whole(data) and stats.repaired_in_groups >= 3


def test_a_hopeless_group_is_reported_exactly_and_spares_its_neighbours(mode):
    config = small(mode)
    data, frames = sample(config, 18)
    frames, size = all_failing(frames, mode), config.payload_size
    for index in range(10, 16):
        frames[index] = frames[index][:60] + noise(196, index)
    events, stats = outcome(b"".join(frames))
    assert_honest(events, data)
    assert gaps_in(events) == [sdsc.Gap(6 * size, 6 * size)] and stats.unreadable_bytes >= 6 * 256


@pytest.mark.parametrize("chunk", [1, 50, 10_000])
@pytest.mark.parametrize("cut", [0, 3], ids=["whole", "shortened"])
def test_a_group_completes_when_the_link_is_idle(mode, chunk, cut):
    config = small(mode)
    encoder, decoder = sdsc.Encoder(config), sdsc.Decoder()
    for seed in range(3):
        data = noise(5 * config.payload_size, seed)
        frames = all_failing(split_frames(encoder.write(data) + encoder.protect()), mode, seed)
        frames[8] = frames[8][:200] + frames[8][200 + (cut if mode == "byte" else cut // 3) :]
        wire = b"".join(frames)
        events = [event for at in range(0, len(wire), chunk) for event in decoder.feed(wire[at : at + chunk])]
        events += decoder.idle()
        assert data_in(events) == data and not gaps_in(events)
        assert decoder.stats.repaired_in_groups > seed


def test_an_idle_link_gives_nothing_up(mode):
    data, frames = sample(small(mode), 6)
    wire, decoder = b"".join(all_failing(frames, mode)), sdsc.Decoder()
    events = [event for at in range(0, len(wire), 100) for event in decoder.feed(wire[at : at + 100]) + decoder.idle()]
    assert data_in(events + decoder.finish()) == data


def test_giving_up_repairs_with_the_parity_that_has_come(mode):
    data, frames = sample(small(mode, parity=5), 6)
    decoder = sdsc.Decoder()
    assert not decoder.feed(b"".join(all_failing(frames[:10], mode))) and decoder.is_holding
    assert data_in(decoder.give_up()) == data and not decoder.is_holding
    assert data_in(decoder.feed(b"".join(frames[10:]))) == b"" and not gaps_in(decoder.finish())
    assert decoder.stats.frames == len(frames)


def test_intact_data_is_not_held_back(mode):
    config = small(mode)
    data, frames = sample(config, 12)
    decoder, size = sdsc.Decoder(), config.payload_size
    frames[2:10] = all_failing(frames[2:10], mode)
    delivered = [len(data_in(decoder.feed(frame) + decoder.idle())) // size for frame in frames]
    assert delivered[:16] == [1, 1, 0, 0, 0, 0, 0, 0, 0, 4, 1, 1, 1, 1, 1, 1]
    assert sum(delivered) * size == len(data)


def test_senders_on_a_bus_are_repaired_side_by_side(mode):
    streams = [sample(small(mode, bus=True, node=node), 10, node) for node in range(4)]
    queues = [all_failing(frames, mode, node) for node, (_, frames) in enumerate(streams)]
    turns = [node for node, frames in enumerate(queues) for _ in frames]
    Random(0).shuffle(turns)
    decoder = sdsc.Decoder(sdsc.Config(bus=True))
    events = decoder.feed(b"".join(queues[node].pop(0) for node in turns)) + decoder.finish()
    for node, (data, _) in enumerate(streams):
        assert joined([event for event in events if event.sender == node]) == whole(data)
    assert decoder.stats.repaired_in_groups > 4 * 10


def test_a_sender_that_falls_silent_on_a_busy_bus_does_not_wait(mode):
    data, frames = sample(small(mode, bus=True, node=1), 6)
    others = b"".join(sample(small(mode, parity=0, bus=True, node=2), 3)[1][:3])
    events = sdsc.Decoder(sdsc.Config(bus=True)).feed(b"".join(all_failing(frames[:10], mode)) + others)
    assert data_in([event for event in events if event.sender == 1]) == data


@pytest.mark.parametrize("chunk", [None, 100])
@pytest.mark.parametrize("seeds", [(0, 1, 2), (0, 0, 0)], ids=["different", "identical"])
def test_appends_and_streams_end_to_end(mode, seeds, chunk):
    config = small(mode)
    records = [noise(8 * config.payload_size, seed) for seed in seeds]
    for wire in (appended(records, config)[0], b"".join(sdsc.encode(record, config) for record in records)):
        events = events_of(b"".join(all_failing(split_frames(wire), mode)), chunk)
        assert data_in(events) == b"".join(records) and not gaps_in(events)


def test_a_stream_that_is_lost_before_a_repaired_one_is_reported(mode):
    data, wire = failing_stream(small(mode), 6)
    torn = sdsc.encode(noise(900), small(mode, parity=0))[:30] + noise(900)
    events = events_of(sdsc.encode(b"first") + torn + wire)
    assert data_in(events) == b"first" + data and gaps_in(events) == [sdsc.Gap(5, None)]


def test_a_mode_that_cannot_take_part_still_rebuilds(mode, monkeypatch):
    monkeypatch.delitem(ROW_FORMATS, mode)
    config = small(mode, parity=3)
    data, frames = sample(config, 12)
    frames[:3], frames[9:13] = all_failing(frames[:3], mode), all_failing(frames[9:13], mode)
    events, stats = outcome(b"".join(frames))
    assert_honest(events, data)
    assert (stats.repaired, stats.rebuilt, stats.lost_bytes) == (0, 3, 4 * config.payload_size)


def address_bit(frame, bit):
    """Where a bit-mode frame has this bit of its address."""

    def address(bits):
        row = ROW_FORMATS["bit"].read(bits.tobytes(), 0, 0)
        return row.address if row else 0

    bits = to_bits(frame)
    return next(at for at in range(32, 256) if address(flipped(bits, at)) == address(bits) ^ 1 << bit)


def flipped(bits, at):
    bits = bits.copy()
    bits.invert(at)
    return bits


@pytest.mark.parametrize("bit", [OFFSET_BITS + 2, 12], ids=["stream number", "offset"])
@pytest.mark.parametrize("data_frames", [1, 2])
def test_the_check_of_a_group_does_not_vouch_for_its_address(bit, data_frames):
    config = small("bit", parity=4, group=data_frames)
    data, frames = sample(config, 3 * data_frames)
    second = data_frames + 4
    parity = frames[second + data_frames : 2 * second]
    assert all(ROW_FORMATS["bit"].read(frame, 0, 0).address >> KIND_SHIFT == PARITY for frame in parity)
    # The data frames are gone, so only the parity frames say where the group belongs. All tell the same lie.
    lying = [flipped(to_bits(frame), address_bit(parity[0], bit)).tobytes() for frame in all_failing(parity, "bit")]
    frames[second : 2 * second] = lying
    assert_honest(events_of(b"".join(frames)), data)


def with_another_check(frame, config):
    """A parity frame that is intact, but whose group CRC is not that of the data."""
    run = config.frame_mode.read(frame, 0, 8 * len(frame))
    claim = Descriptor.parse(run.data)
    payload = claim._replace(check=claim.check ^ 1).pack() + run.data[SPARE_SIZE:]
    return config.frame_mode.pack(run.address, payload, len(payload), config.block_size)


@pytest.mark.parametrize("headless", [False, True], ids=["closing one by one", "closing together"])
def test_nothing_counts_as_repaired_in_a_group_that_fails_its_check(mode, headless):
    config = small(mode)
    data, frames = sample(config, 6)
    damaged = all_failing(frames[:6], mode)
    damaged[2] = noise(256) if headless else damaged[2]
    assert events_of(b"".join(damaged + frames[6:])) == whole(data)
    lying = [with_another_check(frame, config) for frame in frames[6:10]]
    events, stats = outcome(b"".join(damaged + lying + frames[10:]))
    assert_honest(events, data)
    assert headless or (not data_in(events) and not stats.repaired)
    assert gaps_in(events) and not stats.rebuilt


def test_an_estimate_that_fails_the_check_of_its_group_is_not_delivered(mode):
    """With no good parity frame, nothing else stands between a hopeless frame's estimate and the reader."""
    data, frames = sample(small(mode, parity=2), 6)
    frames[1:5] = [frame[:60] + noise(196, seed) for seed, frame in enumerate(frames[1:5])]
    frames[6:8] = all_failing(frames[6:8], mode)
    events = events_of(b"".join(frames))
    assert_honest(events, data)
    assert len(data_in(events)) == len(data) // 3


def test_giving_up_in_the_middle_of_a_group_keeps_its_wire(mode):
    data, frames = sample(sdsc.Config(mode, 1024, 2, 8), 8)
    damaged, decoder = all_failing(frames, mode), sdsc.Decoder()
    decoder.feed(b"".join(damaged[:3]) + frames[3])
    decoder.give_up()
    events = decoder.feed(bytes(5000)) + decoder.feed(b"".join(damaged[4:8] + frames[8:]))
    assert data.endswith(data_in(events)) and len(data_in(events)) == len(data) // 2


# Damage around the limit of what can be repaired, so that groups end in every possible way.
HARSH = {
    "byte": (small("byte", 3), Link("byte", 3e-3, 3e-3, 6e-3, burst_rate=3e-4, burst_length=40)),
    "bit": (small("bit", 3), Link("bit", 3e-4, 3e-4, 1.5e-3, burst_rate=3e-5, burst_length=300)),
}


def harshly_damaged(mode, groups, seed):
    config, link = HARSH[mode]
    return RandomChannel(link, seed).transmit(sdsc.encode(noise(groups * 6 * config.payload_size, seed), config))


@pytest.mark.parametrize("seed", [2, 3])
def test_events_and_stats_do_not_depend_on_the_split(mode, seed):
    wire = harshly_damaged(mode, 2 if ON_NUMPY else 12, seed)
    events, stats = outcome(wire)
    assert stats.repaired_in_groups
    for chunk in (7, 64, 256, 1000):
        found_events, found = outcome(wire, chunk)
        assert found_events == events and frame_counts(found) == frame_counts(stats), chunk
        # A frame that repairs itself before its last byte has come may tell an edit there apart differently.
        assert astuple(found) == pytest.approx(astuple(stats), abs=4), chunk


def frame_counts(stats):
    return stats.frames, stats.repaired, stats.repaired_in_groups, stats.rebuilt, stats.lost_bytes


@pytest.mark.parametrize("chunk", [1, 31, 256, 700])
def test_even_the_edits_that_a_group_counts_do_not_depend_on_the_split(mode, chunk):
    _, wire = failing_stream(small(mode), 9)
    assert outcome(wire, chunk) == outcome(wire)


@pytest.mark.parametrize("lost", [[2], [0, 5], [3, 4]], ids=str)
def test_no_frame_counts_as_both_repaired_and_rebuilt(mode, lost):
    data, frames = sample(small(mode, parity=4), 6)
    frames[:6] = [noise(256) if i in lost else frame for i, frame in enumerate(all_failing(frames[:6], mode))]
    events, stats = outcome(b"".join(frames))
    assert events == whole(data) and stats.repaired_in_groups + stats.rebuilt == 6


def test_a_destroyed_first_frame_is_kept_however_the_wire_is_split(mode):
    data, frames = sample(sdsc.Config(mode, 1024, 2, 12), 12)
    frames[0], frames[9:12] = beheaded(frames[0]), all_failing(frames[9:12], mode)
    expected = outcome(b"".join(frames))
    assert expected[0] == whole(data) and outcome(b"".join(frames), 500) == expected


@pytest.mark.skipif(ON_NUMPY, reason="there is nothing to compare with")
def test_events_and_stats_do_not_depend_on_the_backend(mode, code_path):
    wire = harshly_damaged(mode, 3, 0)
    found = outcome(wire)
    kernels.use("portable")  # the fixture restores the backend
    assert found == outcome(wire) and found[1].repaired_in_groups


@given(
    config=st.builds(sdsc.Config, st.sampled_from(["byte", "bit"]), st.just(128), st.integers(1, 4), st.integers(1, 8)),
    sizes=st.lists(st.integers(1, 400), min_size=3, max_size=12),
    rate=st.sampled_from([3e-3, 1e-2, 3e-2]),
    cuts=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 150), st.binary(max_size=40)), max_size=4),
    chunk=st.integers(20, 3000),
    seed=st.integers(0, 1 << 20),
)
def test_whatever_the_damage_data_is_right_or_reported(config, sizes, rate, cuts, chunk, seed):
    messages = [noise(size, seed + index) for index, size in enumerate(sizes)]
    rate /= 1 if config.mode == "byte" else 8
    wire = RandomChannel(Link(config.mode, rate / 4, rate / 4, rate), seed).transmit(flushed(messages, config))
    for place, length, filler in cuts:
        at = int(place * len(wire))
        wire = wire[:at] + filler + wire[at + length :]
    events, stats = outcome(wire or b"\0", chunk)
    # Damage before the start or behind the end may have been another stream, and is then reported as one.
    if events[-2:] == [sdsc.End(), sdsc.Gap(sum(sizes), None)]:
        del events[-1]
    if len(events) > 1 and events[0] == sdsc.Gap(0, None):
        del events[0]
    assert_honest(events, b"".join(messages))
    assert stats.lost_bytes == sum(gap.length or 0 for gap in gaps_in(events))
    assert 0 <= stats.repaired_in_groups <= stats.repaired <= stats.frames
    assert 0 <= stats.unreadable_bytes <= len(wire)


def test_a_headerless_frame_behind_a_group_is_not_taken_for_a_slip_of_its_last_frame():
    assert not gaps_in(events_of(harshly_damaged("bit", 6, 40)))
