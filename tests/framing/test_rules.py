"""Each rule for frames out of sequence: a wire on which it has the last word, and what the reader then gives."""

import re

import pytest

import sdsc_stream as sdsc
from sdsc_stream.framing import assembler, boundaries
from sdsc_stream.lab.splitter import split_frames

from ..support import ROOT, data_in, events_of, every, flushed, gaps_in, noise, sample

CONFIG = sdsc.Config(block_size=64)
SIZE = CONFIG.payload_size
A, FRAMES = sample(CONFIG, 6)
TORN = [FRAMES[2][:20]]
OTHER = split_frames(sdsc.encode(A[:SIZE] + bytes(5 * SIZE), CONFIG))  # with the same number
B, B_FRAMES = sample(CONFIG, 2, seed=1)
LONG, LONG_FRAMES = sample(CONFIG, 600)
SHORT, COMPACT_FRAMES = sample(sdsc.Config("compact"), 310)  # of 111 bytes each
SILENCE = b""  # as the last frame: the reader gives up waiting

# The frames, the data, and the number of gaps.
CASES = {
    "other data": (FRAMES[:3] + OTHER, A[: 3 * SIZE] + A[:SIZE] + bytes(5 * SIZE), 1),
    "restart": (FRAMES[:2] + TORN + FRAMES, A[: 2 * SIZE] + A, 1),
    "too long for a repeat": (LONG_FRAMES[:590] + LONG_FRAMES, LONG[: 590 * SIZE] + LONG, 1),
    "second copy": (FRAMES + FRAMES, A + A, 0),
    "unconfirmed": ([*LONG_FRAMES[:590], *LONG_FRAMES[:3], SILENCE], LONG[: 590 * SIZE] + LONG[: 3 * SIZE], 2),
    "broken copy": (FRAMES + FRAMES[:2], A, 1),
    "wrapped": (COMPACT_FRAMES[:300] + COMPACT_FRAMES[10:], SHORT[: 300 * 111] + SHORT[10 * 111 :], 2),
    "goes on": (FRAMES[:2] + B_FRAMES + FRAMES[2:], A[: 2 * SIZE] + B + A[2 * SIZE :], 1),
    "latecomer": (FRAMES[:2] + B_FRAMES[:1] + FRAMES[2:3] + B_FRAMES[1:], A[: 2 * SIZE] + B, 1),
    "repeat": (FRAMES[:4] + FRAMES[1:], A, 0),
}


@pytest.mark.parametrize("name", CASES)
def test_rule(name, monkeypatch):
    applied = []

    def judge(*facts):
        applied.append(boundaries.judge(*facts))
        return applied[-1]

    monkeypatch.setattr(assembler, "judge", judge)
    frames, data, gaps = CASES[name]
    decoder, wire = sdsc.Decoder(), b"".join(frames)
    events = [event for at in range(0, len(wire), 64) for event in decoder.feed(wire[at : at + 64])]
    if frames[-1] == SILENCE:
        assert decoder.is_holding, "so that a live link sets its timer"
        events += decoder.give_up()
    events += decoder.finish()
    assert (applied[-1].name, data_in(events), len(gaps_in(events))) == (name, data, gaps)


@pytest.mark.parametrize("is_live", [True, False])
def test_an_old_first_frame_behind_a_live_streams_end_is_delivered_only_after_a_gap(is_live):
    """A stream that is not live may well be sent twice, and its second copy has lost nothing."""
    encoder, decoder = sdsc.Encoder(CONFIG, live=is_live), sdsc.Decoder()
    frames = split_frames(encoder.write(LONG) + encoder.finish())
    assert data_in([event for frame in frames for event in decoder.feed(frame)]) == LONG
    events = decoder.feed(frames[0]) + decoder.give_up()
    assert [type(event) for event in events] == [sdsc.Gap] * is_live + [sdsc.Data]


def test_a_frame_that_differs_from_held_data_is_not_spliced_to_it():
    config = sdsc.Config(block_size=64, parity=1, group=4)
    size, streams = config.payload_size, []
    for seed in (1, 2):
        encoder = sdsc.Encoder(config)
        encoder.stream_number = 7
        streams.append(split_frames(encoder.write(noise(3 * size, seed))))
    events = events_of(b"".join([streams[0][1], *streams[1][1:]]))
    delivered = [each.data for each in events if isinstance(each, sdsc.Data)]
    assert delivered == [noise(3 * size, 1)[size : 2 * size], noise(3 * size, 2)[size:]]


def test_every_rule_is_tested_and_documented():
    page = (ROOT / "docs" / "guarantees.md").read_text("utf-8")
    documented = re.findall(r"^\| \*(.+?)\* \|", page, re.M)
    assert [rule.name for rule in boundaries.RULES] == list(CASES) == documented


def test_frames_of_the_two_streams_before_the_current_one_are_recognised():
    wires = [split_frames(sdsc.encode(b"stream %d" % i)) for i in range(4)]
    whole = b"".join(frame for frames in wires for frame in frames)
    assert sdsc.decode(whole + wires[1][0]) == sdsc.decode(whole)
    assert data_in(events_of(whole + wires[0][0])).endswith(b"stream 0")  # an older one reads as a new stream


@pytest.mark.parametrize("senders", [2, 3, 5])
@pytest.mark.parametrize("parity", [0, 2])
def test_senders_that_take_turns_lose_no_message_and_the_cure_is_named(senders, parity):
    encoders = [sdsc.Encoder(sdsc.Config(parity=parity), live=True) for _ in range(senders)]
    for number, encoder in enumerate(encoders):
        encoder.stream_number = 0x10000 + number  # random ones might collide
    lines = [(i, b"%d says %d\n" % (i, turn)) for turn in range(40) for i in range(senders)]
    wire = b"".join(encoders[i].write(line) + encoders[i].flush() for i, line in lines)
    events = events_of(wire + b"".join(encoder.finish() for encoder in encoders))
    assert set(data_in(events).splitlines(keepends=True)) == {line for _, line in lines}
    assert "'bus'" in str(gaps_in(events)[0])
    assert senders > 3 or sdsc.Cause.SEVERAL_SENDERS in [gap.cause for gap in gaps_in(events)]


def test_once_senders_are_known_to_take_turns_no_message_waits():
    a, b = (split_frames(flushed([name] * 4, None)) for name in (b"a", b"b"))
    decoder = sdsc.Decoder()
    decoder.feed(b"".join([a[0], b[0], a[1], a[2]]))
    assert data_in(decoder.feed(b[1])) == b"b"


def test_a_stream_goes_on_even_after_a_repeat_of_its_own():
    frames = split_frames(flushed([b"1", b"2", b"3", b"4"], None, live=True))
    assert data_in(events_of(b"".join([*frames[:2], sdsc.encode(b"?"), *frames[1:]]))) == b"12?34"


@pytest.mark.parametrize("filler", [bytes, noise])
def test_damage_that_cuts_into_joined_files_is_reported(mode, filler):
    config = sdsc.Config(mode, parity=4)
    records = [b"record %d of a joined file\n" % i for i in range(60)]
    wires = [sdsc.encode(record, config) for record in records]
    wire, silent = b"".join(wires), []
    for at in every(11, range(1000, len(wire) - 5100, 97)):
        if not gaps_in(events_of(wire[:at] + filler(4096) + wire[at + 4096 :])):
            silent.append(at)
    # Only damage that starts at the end of one stream, and leaves no sign in the next, can pass for padding.
    ends = [len(b"".join(wires[:count])) for count in range(len(wires))]
    assert all(min(abs(at - end) for end in ends) <= 4 for at in silent) and len(silent) <= 2


def test_zeros_that_cut_into_a_joined_file_at_its_edges_are_reported():
    wires = [sdsc.encode(b"record %d" % i, "archive") for i in range(4)]
    wire, first, last = b"".join(wires), len(wires[0]), len(wires[-1])
    assert gaps_in(events_of(bytes(first + 20) + wire[first + 20 :])) == [sdsc.Gap(0, None)]
    assert gaps_in(events_of(wire[: -last - 60] + bytes(last + 60))) == [sdsc.Gap(24, None)]


def test_lost_frames_beside_padding_and_boot_messages_are_no_lost_stream(mode):
    data, frames = sample(sdsc.Config(mode, 256, parity=2), 3)
    boot = b"U-Boot 2024.01\r\n" * 20
    for lost in (bytes(0), noise(len(frames[0]))):
        assert sdsc.decode(b"".join([boot, lost, *frames[1:-1], lost[:35], bytes(10240)])) == data
    # Between two streams too, if the damage is no longer than their own frames.
    other, other_frames = sample(sdsc.Config(mode, 256, parity=2), 3, seed=1)
    assert sdsc.decode(b"".join([*frames[:-2], bytes(256 + 35 + 512), *other_frames[2:]])) == data + other


def test_a_torn_frame_before_the_first_stream_is_reported():
    assert gaps_in(events_of(FRAMES[0][:50] + sdsc.encode(b"next"))) == [sdsc.Gap(0, None)]


@pytest.mark.parametrize("chunk", [None, 7, 1000])
def test_unreadable_wire_is_counted_wherever_it_is(chunk):
    decoder = sdsc.Decoder()
    wire = bytes(100) + b"".join(FRAMES[:3]) + bytes(20) + b"".join(FRAMES[3:]) + bytes(30_000)
    assert events_of(wire, chunk, decoder) == [sdsc.Data(0, A), sdsc.End()]
    assert decoder.stats.unreadable_bytes == 30_120
