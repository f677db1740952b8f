"""Damage past the guarantee costs only the frames that it touched, and is reported exactly."""

from random import Random

import pytest
from bitarray import bitarray

import sdsc_stream as sdsc
from sdsc_stream.framing.receiver import ZERO_ALLOWANCE, Receiver
from sdsc_stream.lab.channel import WorstCaseChannel
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.wire import OFFSET_MASK, PLAIN, join_address

from ..support import assert_honest, data_in, events_of, flushed, gaps_in, joined, noise, sample, to_bits


def frame_at(offset, data, mode="byte", kind=PLAIN):
    return sdsc.Config(mode).frame_mode.pack(join_address(kind, 7, offset), data, len(data), None)


@pytest.mark.parametrize("length", [2, 3, 64, 1024, 5000, 100_000])
@pytest.mark.parametrize("kind", ["delete", "insert", "overwrite"])
def test_a_burst_takes_only_the_frames_that_it_touches(mode, kind, length):
    config = sdsc.Config(mode)
    data, frames = sample(config, length // 1024 + 5)
    wire = b"".join(frames)
    for start in (0, 1024, 1030, 1500, 2047):
        stop = start + (0 if kind == "insert" else length)
        events = events_of(wire[:start] + (b"" if kind == "delete" else noise(length, 1)) + wire[stop:], 4096)
        assert_honest(events, data)
        assert events[-1] == sdsc.End() and len(gaps_in(events)) <= 1
        for gap in gaps_in(events):
            assert start // 1024 * config.payload_size <= gap.offset
            assert gap.offset + gap.length <= -(-stop // 1024) * config.payload_size


def test_the_frames_around_a_burst_keep_their_own_budget(backend, mode):
    config, random = sdsc.Config(mode, 128), Random(0)
    data, frames = sample(config, 15 if backend == "numpy" else 60)
    bits = bitarray()
    for i, frame in enumerate(frames):
        channel = WorstCaseChannel(i)
        damaged = to_bits(channel.transmit(frame))
        slip = (channel.counts["insertions"] or -1) * (8 if mode == "byte" else 1)
        burst = random.randrange(20, 700) if mode == "bit" else 8 * random.randrange(3, 90)
        bits += to_bits(frame)[:burst] if i % 3 == 1 else damaged[: 8 * len(frame) + slip]
    events, size = events_of(bits), config.payload_size
    assert_honest(events, data)
    assert gaps_in(events) == [sdsc.Gap(at, size) for at in range(size, len(data), 3 * size)]


def test_joining_at_every_offset(mode):
    config = sdsc.Config(mode, 64)
    data, frames = sample(config, 4)
    bits = to_bits(b"".join(frames))
    for start in range(0, 3 * 512, 1 if mode == "bit" else 8):
        events = events_of(bits[start:])
        assert_honest(events, data)
        assert data_in(events).endswith(data[-(-start // 512) * config.payload_size :])


@pytest.mark.parametrize("parity", [0, 2])
def test_truncation_at_every_offset(mode, parity):
    data, frames = sample(sdsc.Config(mode, 64, parity), 2.5)
    wire = b"".join(frames)
    # Its first parity frame can stand in for the end frame. The last two bytes are within the guarantee.
    complete = len(b"".join(frames[:4])) - 2
    for size in range(complete):
        assert_honest(events_of(wire[:size]), data)
        with pytest.raises(sdsc.TruncatedError) as caught:
            sdsc.decode(wire[:size])
        assert caught.value.partial == data[: caught.value.offset]
    for size in range(complete + 2, len(wire)):
        assert sdsc.decode(wire[:size]) == data


def test_a_second_stream_cut_in_its_first_frame_is_noticed(mode):
    wire = sdsc.encode(b"first", sdsc.Config(mode)) + sdsc.encode(noise(2000), sdsc.Config(mode))[:500]
    assert events_of(wire, 100) == [sdsc.Data(0, b"first"), sdsc.End(), sdsc.Gap(5, None)]


def test_boot_messages_and_noise_around_frames(backend, mode):
    data, frames = sample(sdsc.Config(mode, 256), 8)
    chatter = [b"U-Boot 2024.01\r\nDRAM: 512 MiB\r\n", noise(3000), bytes(50), b"\xff" * 9, b"x"]
    wire = b"".join(chatter[i % 5] + frame for i, frame in enumerate(frames)) + chatter[0]
    assert events_of(wire, 333) == [sdsc.Data(0, data), sdsc.End()]


@pytest.mark.parametrize("depth", [1, 2])
def test_no_inner_frame_escapes_a_destroyed_outer_one(mode, depth):
    payload = flushed([b"inner %d" % i for i in range(40)], sdsc.Config(mode))
    for _ in range(depth - 1):
        payload = sdsc.encode(payload, sdsc.Config(mode))
    frames = split_frames(sdsc.encode(payload, sdsc.Config(mode)))
    events = events_of(b"".join(bytes(24) + frame[24:] for frame in frames[:-1]) + frames[-1])
    assert events == [sdsc.Gap(0, len(payload)), sdsc.End()]


@pytest.mark.parametrize("chunk", [1, 1000])
def test_a_false_long_header_does_not_hold_up_short_frames(backend, mode, chunk):
    encoder, decoder = sdsc.Encoder(sdsc.Config(mode, 8192)), sdsc.Decoder()
    wire = encoder.write(noise(encoder.config.payload_size))[:60]
    wire += b"".join(encoder.write(message) + encoder.flush() for message in (b"one", b"two", b"three"))
    events = [event for at in range(0, len(wire), chunk) for event in decoder.feed(wire[at : at + chunk])]
    size = encoder.config.payload_size
    assert joined(events) == [sdsc.Gap(0, size), sdsc.Data(size, b"onetwothree")]


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda wire: wire.translate(None, b"\x11\x13"),
        lambda wire: wire.replace(b"\n", b"\r\n"),
        lambda wire: wire.replace(b"\r", b"\n"),
    ],
)
def test_a_link_that_rewrites_bytes_gives_no_wrong_data(mode, rewrite):
    data, frames = sample(sdsc.Config(mode, 256), 100)
    events = events_of(rewrite(b"".join(frames)))
    assert_honest(events, data)
    assert gaps_in(events) and data_in(events)


def test_offsets_wrap(mode):
    step = OFFSET_MASK // 3
    offsets = [step, 2 * step, OFFSET_MASK - 5, OFFSET_MASK + 5, OFFSET_MASK + 25]
    wire = b"".join(frame_at(offset, b"0123456789", mode) for offset in offsets)
    events = events_of(wire + frame_at(OFFSET_MASK + 35, b"", mode))
    assert events[-4:] == [
        sdsc.Data(OFFSET_MASK - 5, b"0123456789" * 2),
        sdsc.Gap(OFFSET_MASK + 15, 10),
        sdsc.Data(OFFSET_MASK + 25, b"0123456789"),
        sdsc.End(),
    ]


def test_the_loss_policies(caplog):
    data, frames = sample(sdsc.Config(), 3)
    wire = b"".join(frames[:1] + frames[2:])
    with pytest.raises(sdsc.DataLossError, match="lost 985 bytes at offset 985") as caught:
        sdsc.decode(wire)
    assert (caught.value.offset, caught.value.length, caught.value.partial) == (985, 985, data[:985])
    assert sdsc.decode(wire, sdsc.Config(on_loss="skip")) == data[:985] + data[1970:]
    assert sdsc.decode(wire, sdsc.Config(on_loss="zero")) == data[:985] + bytes(985) + data[1970:]
    assert caplog.messages == ["lost 985 bytes at offset 985"] * 2


@pytest.mark.parametrize("frames", [1, 100])
def test_forged_offsets_cannot_make_zeros_without_limit(frames):
    step = 2 * ZERO_ALLOWANCE // frames
    wire = b"".join(frame_at(step * (i + 1), b"x") for i in range(frames))
    with pytest.raises(sdsc.DataLossError, match="fills at most 64 MiB") as caught:
        sdsc.decode(wire, sdsc.Config(on_loss="zero"))
    assert len(caught.value.partial) <= ZERO_ALLOWANCE + len(wire)


@pytest.mark.parametrize("wire", [b"", b"plain text " * 99, bytes(5000)])
def test_input_that_is_no_stream_is_called_that(wire):
    with pytest.raises(sdsc.NotAStreamError, match="not an sdsc stream"):
        sdsc.decode(wire)


def test_a_later_format_gets_a_clear_message(mode):
    with pytest.raises(sdsc.DataLossError, match=r"unknown format version.*upgrade"):
        sdsc.decode(frame_at(2, b"", mode, kind=7) + noise(500))


@pytest.mark.parametrize("size", [-1, 700_001])
def test_a_long_gap_reads_as_zeros_in_bounded_pieces(size):
    length, mode = 2_500_000, sdsc.Config().frame_mode
    receiver = Receiver(sdsc.Config(on_loss="zero"), on_gap=lambda gap: None)
    receiver.feed(mode.pack(0, b"head", 4, None) + mode.pack(4 + length, b"tail", 4, None))
    parts = list(iter(lambda: receiver.read(size), b""))
    assert b"".join(parts) == b"head" + bytes(length) + b"tail" and receiver.position == length + 8
    assert all(type(part) is bytes and len(part) <= (size if size > 0 else 1 << 20) for part in parts)
