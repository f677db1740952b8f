"""Compact mode keeps the promises of the others, within the limits of its shorter fields."""

import subprocess
import sys
from dataclasses import replace
from itertools import product
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.kernels import twins
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel
from sdsc_stream.lab.splitter import split_frames

from ..retransmission.world import Line, Party, World
from ..support import (
    IS_LONG_RUN,
    appended,
    assert_honest,
    data_in,
    events_of,
    every,
    flushed,
    gaps_in,
    noise,
    sample,
    with_edits,
)

MESSAGES = sdsc.Config.preset("messages")
WRAP = 1 << 20


def damaged(frame, indel, at, changed, random):
    """A frame after an indel at one place and a substitution at another. Either may be None."""
    wire = bytearray(frame)
    if indel:
        # The next byte of the tag, or a neighbour, is the most confusing thing to insert.
        value = random.choice([frame[min(at, len(frame) - 1)], frame[at - 1], random.randrange(256)])
        wire[at : at + (indel == "delete")] = b"" if indel == "delete" else bytes([value])
    if changed is not None:
        wire[changed % len(wire)] ^= random.randrange(1, 256)
    return bytes(wire)


def patterns(size):
    indels = [(None, 0), *product(["delete"], range(size)), *product(["insert"], range(size + 1))]
    return [(*indel, changed) for indel in indels for changed in [None, *range(size + 1)]]


def test_a_message_costs_17_bytes():
    encoder = sdsc.Encoder(MESSAGES)
    assert {len(encoder.write(bytes(size)) + encoder.flush()) - size for size in range(1, 42)} == {17}


@pytest.mark.parametrize("size", [1, 8, 111])
def test_every_pattern_in_every_frame(backend, size):
    random, cases = Random(size), patterns(17 + size)
    cases = random.sample(cases, min(len(cases), 60 if backend == "numpy" else 40_000 if IS_LONG_RUN else 10_000))
    messages = [random.randbytes(size) for _ in cases]
    frames = split_frames(flushed(messages, sdsc.Config("compact")))
    wire = b"".join(damaged(frame, *case, random) for frame, case in zip(frames, cases, strict=False)) + frames[-1]
    assert events_of(wire, 4099) == [sdsc.Data(0, b"".join(messages)), sdsc.End()]


@pytest.mark.parametrize("before", [b"", noise(50)], ids=["first", "behind noise"])
@pytest.mark.parametrize("chunk", [1, 100])
def test_every_pattern_with_no_further_input(before, chunk):
    random, frame = Random(0), split_frames(sdsc.encode(b"hi", MESSAGES))[0]
    for case in patterns(len(frame))[:: 3 if chunk == 1 else 1]:
        wire, decoder = before + damaged(frame, *case, random), sdsc.Decoder()
        events = [event for at in range(0, len(wire), chunk) for event in decoder.feed(wire[at : at + chunk])]
        assert data_in(events) == b"hi", case


def pairs_at_the_last_boundary(last_size):
    """Wires of two messages, or of one and an end frame. Edits at the first frame's end hide where the last starts."""
    random, messages = Random(0), [b"hi", b"!"][: 1 + last_size]
    first, last = split_frames(flushed(messages, MESSAGES))[:2]
    at_the_end = [("delete", len(first) - 1), ("delete", len(first) - 2), ("insert", len(first)), (None, 0)]
    at_the_start = list(product(["delete", "insert"], [0, 1, 3, 8]))
    for one, changed, other, also_changed in product(at_the_end, [None, 6, -1], at_the_start, [None, 0, 2, 12]):
        yield damaged(first, *one, changed, random) + damaged(last, *other, also_changed, random), b"".join(messages)


@pytest.mark.parametrize("last_size", [0, 1])
def test_the_shortest_frames_are_read_with_no_further_input_behind_a_damaged_one(backend, last_size):
    for wire, data in every(7 if backend == "numpy" else 1, list(pairs_at_the_last_boundary(last_size))):
        events = sdsc.Decoder().feed(wire)
        assert data_in(events) == data and (last_size or events[-1] == sdsc.End()), wire.hex()


def test_a_lone_edit_is_counted_as_what_it_is():
    random, (_, frames) = Random(0), sample(MESSAGES, 3)
    for kind, at in product(["delete", "insert", None], range(1, 57)):
        decoder = sdsc.Decoder()
        decoder.feed(b"".join([frames[0], damaged(frames[1], kind, at, None if kind else at, random), *frames[2:]]))
        stats = decoder.stats
        assert (stats.deletions, stats.insertions, stats.substitutions) == (
            kind == "delete",
            kind == "insert",
            not kind,
        )


@pytest.mark.parametrize("parity", [0, 3])
@pytest.mark.parametrize("chunk", [7, None])
def test_past_the_guarantee_every_loss_is_reported(parity, chunk):
    data, frames = sample(replace(MESSAGES, parity=parity), 1500)
    wire = RandomChannel(Link("byte", 8e-3, 8e-3, 8e-3, 1e-4, 200)).transmit(b"".join(frames))
    events = events_of(wire, chunk)
    assert_honest(events, data)
    assert gaps_in(events) and len(data_in(events)) > len(data) / 2


def test_offsets_run_on_past_their_20_bits():
    config = sdsc.Config("compact", parity=1)
    data = noise(3 * WRAP)
    wire = sdsc.encode(data, config)
    assert sdsc.decode(wire + wire) == data + data
    events = events_of(wire[: WRAP + 5] + wire[WRAP + 600_000 :], 50_000)
    assert_honest(events, data)
    assert 480_000 < gaps_in(events)[0].length < WRAP / 2


@pytest.mark.parametrize("live", [False, True])
def test_a_gap_too_long_for_the_offset_is_still_reported(live):
    wire = flushed([noise(2 * WRAP)], sdsc.Config("compact"), live)
    assert gaps_in(events_of(wire[:200_000] + wire[1_000_000:], 50_000))


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("chunk", [50_000, None])
def test_such_a_gap_is_reported_though_the_data_recurs(live, chunk):
    wire = flushed([bytes(3 * WRAP)], sdsc.Config("compact"), live)
    assert gaps_in(events_of(wire[: 128 * 11_000] + wire[128 * 17_500 :], chunk))


def test_joining_just_after_the_offset_has_wrapped_shows_no_false_gap():
    config = sdsc.Config("compact", parity=1, group=64)
    data, frames = noise(WRAP + 30_000), WRAP // config.payload_size + 2
    events = events_of(flushed([data], config, live=True)[120 * frames + 128 * (frames // 64) :])
    start = frames * config.payload_size
    assert events == [sdsc.Gap(0, start - WRAP), sdsc.Data(start - WRAP, data[start:]), sdsc.End()]


@pytest.mark.parametrize("repeated", [17, 17 + 17 + (WRAP + 5000) % 111])
def test_the_last_frames_of_a_long_file_may_be_repeated(repeated):
    data = noise(WRAP + 5000)
    wire = sdsc.encode(data, sdsc.Config("compact"))
    assert sdsc.decode(wire + wire[-repeated:]) == data


def test_restarts_appends_and_a_bus():
    first, second = (flushed([name] * 3, MESSAGES, live=True) for name in (b"one", b"two"))
    events = events_of(first[:-17] + second)
    assert data_in(events) == b"oneoneonetwotwotwo" and gaps_in(events)[0].cause is sdsc.Cause.RESTART
    wire, sizes = appended([b"a" * 50, b"b" * 60, b"c"], MESSAGES)
    assert gaps_in(events_of(wire[: sizes[0]] + wire[sizes[1] :])) == [sdsc.Gap(50, 60)]
    nodes = [sdsc.Encoder(replace(MESSAGES, bus=True, node=node)) for node in range(0, 256, 8)]
    wire = b"".join(node.write(b"%d" % turn) + node.flush() for turn in range(3) for node in nodes)
    events = sdsc.Decoder(sdsc.Config(bus=True)).feed(WorstCaseChannel().transmit(wire))
    assert {data_in(each for each in events if each.sender == node) for node in range(0, 256, 8)} == {b"012"}


def test_retransmission_past_the_offsets_range():
    config, fast = sdsc.Config("compact", retransmit=True), {"speed": 2e6, "delay": 0.1, "packet": 4096}
    sender = Party(config, Line(lose=0.01, late=0.02, **fast), [(0, noise(WRAP + 200_000))])
    World(sender, Party(config, Line(**fast))).run().assert_exact()
    assert sender.end.stats.resent


def test_the_release_refuses_it(release):
    wire = sdsc.encode(noise(20_000), MESSAGES)
    done = subprocess.run([sys.executable, "-m", "sdsc_stream", "decode"], input=wire, cwd=release, capture_output=True)
    assert (done.returncode, done.stdout) == (1, b"") and b"not an sdsc stream" in done.stderr


def test_block_sizes():
    assert sdsc.Config("compact").block_size == 128 and sdsc.Config("compact", 32, parity=1).payload_size == 7
    with pytest.raises(sdsc.ConfigError, match="from 32 to 128, not 1024"):
        sdsc.Config("compact", 1024)
    config = sdsc.Config("compact", 58, parity=2)
    assert len(sdsc.encode(noise(10**5), config)) / 10**5 - 1 == pytest.approx(config.overhead, abs=0.003)


@pytest.mark.parametrize("code_path", ["portable"], indirect=True)
def test_c_equals_its_twin(code_path):
    random, (_, frames) = Random(0), sample(sdsc.Config("compact", 32, parity=1, group=3), 6)
    for _ in range(200):
        wire = b"".join(
            with_edits(
                frame, 8, [(random.randrange(8), random.choice(["delete", "insert", "change"]))] * count, random
            ).tobytes()
            for frame, count in zip(frames[random.randrange(4) :], random.choices([0, 1, 2], k=9), strict=False)
        )
        wire = WorstCaseChannel(random.random()).transmit(wire) + random.randbytes(random.choice([0, 300]))
        start, stop = 8 * random.choice([0, 0, -1, 1]), 8 * random.choice([len(wire), random.randrange(20, 40)])
        for name, arguments in [
            ("find_compact_tags", (start - 3, stop)),
            ("repair_compact_frames", (start, stop, 0, random.random() < 0.3)),
        ]:
            assert getattr(kernels.active, name)(wire, *arguments) == getattr(twins, name)(wire, *arguments)
