import array
from itertools import pairwise

import numpy as np
import pytest
from bitarray import bitarray
from hypothesis import given
from hypothesis import strategies as st

import sdsc_stream as sdsc
from sdsc_stream.lab.channel import WorstCaseChannel

from ..support import data_in, events_of, flushed, noise, to_bits

configs = st.builds(
    sdsc.Config,
    mode=st.sampled_from(["byte", "bit"]),
    block_size=st.sampled_from([64, 96, 256, 1024]),
    parity=st.integers(0, 3),
    group=st.integers(1, 6),
)
payloads = st.one_of(
    st.binary(max_size=300),
    st.integers(0, 2500).map(noise),
    st.integers(0, 2500).map(bytes),
    st.integers(0, 2500).map(lambda size: bytes(i % 256 for i in range(size))),
)


@given(configs, payloads, st.integers(1, 3000))
def test_the_wire_does_not_depend_on_how_writes_are_split(backend, config, data, chunk):
    encoder = sdsc.Encoder(config)
    wire = b"".join(encoder.write(data[at : at + chunk]) for at in range(0, len(data), chunk)) + encoder.finish()
    assert wire == sdsc.encode(data, config)
    assert sdsc.decode(wire) == data


@given(configs, st.lists(payloads, max_size=4), st.integers(1, 1500), st.integers(0, 1 << 32))
def test_worst_case_damage_in_any_chunks(backend, config, messages, chunk, seed):
    if backend == "numpy":  # which takes milliseconds for each damaged frame
        messages = [message[: config.payload_size + 1] for message in messages[:1]]
    data, decoder = b"".join(messages), sdsc.Decoder()
    events = events_of(WorstCaseChannel(seed).transmit(flushed(messages, config)), chunk, decoder)
    assert events == [sdsc.Data(0, data), sdsc.End()][not data :]
    assert decoder.stats.rebuilt == 0


@pytest.mark.parametrize("chunk", [1, 7])
def test_a_slow_clean_stream_counts_no_repairs(mode, chunk):
    decoder, messages = sdsc.Decoder(), [b"a", noise(200), b"", noise(30)]
    wire = flushed(messages, sdsc.Config(mode, 64, parity=1, group=3))
    assert data_in(events_of(to_bits(wire) if mode == "bit" else wire, chunk, decoder)) == b"".join(messages)
    assert decoder.stats == sdsc.Stats(frames=decoder.stats.frames)


@pytest.mark.parametrize(
    "convert",
    [
        lambda bits: bits,
        lambda bits: bitarray(bits, endian="little"),
        lambda bits: np.array(bits.tolist(), np.uint8),
        lambda bits: np.array(bits.tolist(), bool),
        lambda bits: np.array(bits.tolist(), np.int64),
    ],
)
@pytest.mark.parametrize("offset", range(8))
def test_bits_that_do_not_fill_a_byte(convert, offset):
    bits = bitarray("1" * offset) + to_bits(sdsc.encode(noise(500), sdsc.Config("bit", 128)))
    del bits[1500]
    assert events_of(convert(bits), 77) == [sdsc.Data(0, noise(500)), sdsc.End()]


def test_an_array_is_bits_unless_it_starts_as_bytes():
    wire = np.frombuffer(sdsc.encode(noise(5000)), np.uint8)
    assert data_in(events_of(wire, 1)) == noise(5000)
    with pytest.raises(ValueError, match="only 0s and 1s"):
        sdsc.Decoder().feed(np.array([0, 1, 2]))


def test_any_bytes_like_object():
    grid = np.arange(600, dtype=np.uint16).reshape(20, 30)
    for data in (bytearray(b"abc"), memoryview(b"abcdef")[::2], array.array("i", range(9)), grid, grid.T, grid[:0]):
        assert sdsc.decode(bytearray(sdsc.encode(data))) == bytes(memoryview(data))
    with pytest.raises(TypeError):
        sdsc.encode("text")


def test_streams_end_to_end_and_padding(backend):
    first, second = noise(3000, 1), noise(100, 2)
    parts = [(first, "archive"), (second, "radio"), (b"", None), (second, None), (second, None), (first, "archive")]
    wire = b"".join(sdsc.encode(*part) + bytes(padding) for padding, part in enumerate(parts)) + bytes(10240)
    assert sdsc.decode(wire) == b"".join(data for data, _ in parts)


def test_a_finished_codec_refuses_more():
    encoder, decoder = sdsc.Encoder(), sdsc.Decoder()
    decoder.feed(encoder.finish())
    decoder.finish()
    for call in (lambda: encoder.write(b""), encoder.flush, encoder.finish, lambda: decoder.feed(b""), decoder.finish):
        with pytest.raises(ValueError, match="finished"):
            call()


@pytest.mark.parametrize("parity", [0, 2])
@pytest.mark.parametrize("mode", ["byte", "bit", "compact"])
def test_long_writes_that_start_inside_a_frame_or_a_group_give_the_same_wire(mode, parity):
    config, data = sdsc.Config(mode, parity=parity, group=7), noise(300_000)
    encoder, cuts = sdsc.Encoder(config), [0, 5, 70_000, 140_001, 140_004, 210_000, len(data)]
    wire = b"".join(encoder.write(data[start:end]) for start, end in pairwise(cuts))
    assert wire + encoder.finish() == sdsc.encode(data, config)


@pytest.mark.parametrize("escape", ["none", "xonxoff"])
def test_a_write_with_flush_is_a_write_and_a_flush(mode, escape):
    one, other = (sdsc.Encoder(sdsc.Config(mode, parity=1, escape=escape)) for _ in range(2))
    for size in (5, 0, one.config.payload_size, 3000, 70_000):
        assert one.write(b"pending") == other.write(b"pending")
        assert one.write(noise(size), flush=True) == other.write(noise(size)) + other.flush()
