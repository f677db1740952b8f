"""However a wire is split between calls, a decoder gives the same data and the same gaps.

A large piece is read in runs of many frames, and a small one frame by frame. The wires here are those on which that
could matter: their streams share a number, and are spliced, sent again, repeated, reordered and damaged.
"""

from itertools import accumulate, repeat
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.framing.appends import Tie
from sdsc_stream.framing.boundaries import MEMORY_FRAMES
from sdsc_stream.lab.channel import WorstCaseChannel
from sdsc_stream.lab.splitter import split_frames

from ..support import events_of, every, flushed, gaps_in, joined, noise, to_bits, with_edits

SHAPES = [("byte", 64), ("byte", 64), ("byte", 300), ("bit", 64), ("compact", 40), ("compact", 128)]


def outcome(wire, sizes, config=None):
    """The events, each with its cause and its sender, if the wire is fed in pieces of these sizes."""
    decoder, events, at = sdsc.Decoder(config), [], 0
    while at < len(wire):
        size = next(sizes)
        events += decoder.feed(wire[at : at + size])
        at += size
    events += decoder.finish()
    senders = dict.fromkeys(event.sender for event in events)
    by_sender = {sender: joined([event for event in events if event.sender == sender]) for sender in senders}
    return {sender: [(each, getattr(each, "cause", None)) for each in its] for sender, its in by_sender.items()}


def choices(random, values):
    while True:
        yield random.choice(values)


def streams_with_one_number(random, config):
    """The frames of a few streams that start alike, and so have one number. Some are the same throughout."""
    size = config.payload_size
    frames = random.choice([3, 8, 20, 20, 60, MEMORY_FRAMES + random.randrange(-8, 60)])
    cuts = sorted(random.sample(range(size, frames * size), random.choice([0, 0, 2, frames // 2])))
    common, tie, streams = random.randbytes(frames * size), random.choice([None, None, None, Tie(5, 0)]), []
    for _ in range(3):
        alike = random.choice([size, 2 * size, random.randrange(size, len(common)), len(common)])
        data = (common[:alike] + random.randbytes(len(common) - alike))[: random.choice([None, None, alike + size])]
        encoder = sdsc.Encoder(config, tie=tie)
        if config.bus:
            encoder.stream_number = 0x10000 + random.randrange(2)
        messages = [data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
        streams.append(split_frames(b"".join(encoder.write(each, flush=True) for each in messages) + encoder.finish()))
    return streams


def damaged(frame, symbol, random):
    """Within repair, for its group to repair, or past repair."""
    edits = [(random.randrange(8 * len(frame) // symbol), "change") for _ in range(random.choice([1, 1, 4]))]
    changed = with_edits(frame, symbol, edits, random).tobytes()
    return random.choice([changed, changed, frame[:-9] + frame[-8:], frame[:20], bytes(len(frame)), b"noise" + frame])


def confusing_wire(random):
    mode, block_size = random.choice(SHAPES)
    parity, group = random.choice([0, 0, 1, 2]), random.choice([1, 3, 5, 16, 64])
    config = sdsc.Config(mode, block_size, parity, group, bus=random.random() < 0.1)
    streams, frames, at = streams_with_one_number(random, config), [], 0
    for _ in range(random.randint(1, 4)):
        stream = random.choice(streams)
        # A splice goes on where the last stream stopped. Others start again, go back a little, or jump.
        start = random.choice([at, at, 0, 0, max(at - random.randint(1, 9), 0), random.randrange(len(stream))])
        at = random.choice([len(stream), random.randint(start, max(start, len(stream))), start + random.randint(1, 6)])
        frames += stream[start:at] + random.choice([[], [], [], [stream[0][:20]], [sdsc.encode(b"other", config)]])
        at %= len(stream)
    for _ in range(random.choice([0, 0, 1, 3, 10]) if frames else 0):
        at, count = random.randrange(len(frames)), random.choice([1, 1, 1, 2, 7])
        taken = frames[at : at + count]
        fate = random.choice(["lost", "damaged", "damaged", "late", "repeated"])
        if fate == "damaged":
            frames[at : at + count] = [each and damaged(each, 1 if mode == "bit" else 8, random) for each in taken]
            continue
        if fate != "repeated":
            frames[at : at + count] = [b""] * count
        if fate != "lost":
            frames.insert(at + count + random.choice([1, 3, 20, 150, MEMORY_FRAMES]), b"".join(taken))
    return b"".join(frames), config


@pytest.mark.parametrize("batch", range(4))
def test_confusing_wires(batch):
    for seed in every(100, range(5000 * batch, 5000 * (batch + 1))):
        random = Random(seed)
        wire, config = confusing_wire(random)
        whole = outcome(wire, repeat(len(wire)), config)
        assert outcome(wire, choices(random, [1, 17, 64, 200, 512, 5000]), config) == whole, seed
        assert outcome(wire, repeat(1 if len(wire) < 3000 else 31), config) == whole, seed


@pytest.mark.parametrize("mode", ["byte", "bit", "compact"])
def test_a_torn_frame_is_seen_behind_a_frame_that_has_lost_a_symbol_near_its_end(mode):
    config, symbol = sdsc.Config(mode, 64), 1 if mode == "bit" else 8
    for seed in range(20):
        *frames, end = split_frames(sdsc.encode(noise(10, seed), config))
        wire = to_bits(b"".join(frames)) + with_edits(end, symbol, [(8 * len(end), "delete")], Random(seed))
        wire = (wire + to_bits(frames[0][:20])).tobytes()
        assert gaps_in(events_of(wire)) == gaps_in(events_of(wire, 1)) == [sdsc.Gap(10, None)], seed


def alike_at_first(config, frames):
    """The frames of two streams that share only their first one."""
    size = config.payload_size
    data = [noise(size) + noise((frames - 1) * size, seed) for seed in (1, 2)]
    return [split_frames(sdsc.encode(each, config)) for each in data]


@pytest.mark.parametrize("is_damaged", [False, True])
@pytest.mark.parametrize("mode", ["byte", "bit", "compact"])
def test_a_splice_inside_a_group_is_reported_at_the_groups_end(code_path, mode, is_damaged):
    config = sdsc.Config(mode, 128, parity=2, group=4)
    new, old = alike_at_first(config, 13)
    for cut in (7, 8, 9):  # the second group has the frames 6 to 9
        wire = b"".join(new[:cut] + old[cut:])
        wire = WorstCaseChannel(cut).transmit(wire) if is_damaged else wire
        assert gaps_in(events_of(wire)) == gaps_in(events_of(wire, 50)) == [sdsc.Gap(8 * config.payload_size, None)]


@pytest.mark.parametrize("lengths", [[100] * 5, [100, 100, 7, 7, 7], [1, 2, 3, 4, 5], [60, 100, 100, 100, 60]])
@pytest.mark.parametrize("mode", ["byte", "compact"])
def test_a_run_passes_over_the_parity_of_whole_groups_whatever_their_frames_lengths(code_path, mode, lengths):
    config = sdsc.Config(mode, 128 if mode == "compact" else 192, parity=2, group=5)
    wire = flushed([noise(length, seed) for seed, length in enumerate(lengths * 3)], config)
    run = config.frame_mode.read_intact(wire, 0, 8 * len(wire))
    assert (run.frames, list(memoryview(run.ends).cast("q"))) == (19, list(accumulate(lengths * 3)))


@pytest.mark.parametrize("frames", [MEMORY_FRAMES, MEMORY_FRAMES + 1])
def test_a_stream_that_is_sent_again_is_a_restart_once_it_is_too_long_for_a_repeat(frames):
    config = sdsc.Config(block_size=64)
    data = noise((MEMORY_FRAMES + 20) * config.payload_size)
    sent = frames * config.payload_size
    wire = sdsc.Encoder(config).write(data[:sent]) + sdsc.encode(data, config)
    restart = [sdsc.Data(0, data[:sent]), sdsc.Gap(sent, None), sdsc.Data(sent, data), sdsc.End()]
    expected = restart if frames > MEMORY_FRAMES else [sdsc.Data(0, data), sdsc.End()]
    assert events_of(wire) == events_of(wire, 64) == events_of(wire, 1000) == expected


@pytest.mark.parametrize(("name", "most_reads"), [("spliced", 30), ("repeated", 4)])
def test_a_wire_is_not_read_again_and_again(name, most_reads, monkeypatch):
    config = sdsc.Config(block_size=1024, parity=1, group=2)
    new, old = alike_at_first(config, 4000)
    spliced = [(old if number % 3 else new)[number] for number in range(len(new))]
    wire = b"".join(spliced if name == "spliced" else new[:300] * 20)
    reached, read = [], kernels.active.unpack_byte_frames

    def spy(wire, start, stop, only_one):
        reached.append(0 if only_one else (stop - start) // 8)
        return read(wire, start, stop, only_one)

    monkeypatch.setattr(kernels.active, "unpack_byte_frames", spy)
    events_of(wire)
    assert sum(reached) < most_reads * len(wire)
