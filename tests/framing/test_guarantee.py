"""An indel and a substitution, anywhere in every frame at once."""

from itertools import product

import pytest
from bitarray import bitarray

import sdsc_stream as sdsc
from sdsc_stream.lab.splitter import split_frames

from ..support import IS_LONG_RUN, SYMBOL_BITS, data_in, edited, every, flushed, noise, sample, to_bits


def indels_at(places):
    return [None, *product(("delete", "insert"), places)]


def assert_exact(bits, data):
    decoder = sdsc.Decoder()
    events = decoder.feed(bits) + decoder.finish()
    assert data_in(events) == data and events[-1] == sdsc.End()


def small_frames(mode, count):
    """The shortest frames there are, and their data."""
    messages = [noise(3, seed) for seed in range(count)]
    return b"".join(messages), split_frames(flushed(messages, sdsc.Config(mode)))


def test_every_error_pattern_of_a_small_frame(backend, mode):
    """Each frame of one long stream takes another pattern."""
    symbol = SYMBOL_BITS[mode]
    size = len(small_frames(mode, 1)[1][0]) * 8 // symbol
    patterns = list(product(indels_at(range(size)), [None, *range(size + 1)], (0x00, 0xFF)))
    steps = {"byte": 59, "bit": 3001} if backend == "numpy" else {"byte": 1, "bit": 17}  # numpy takes 1 ms a frame
    patterns = every(steps[mode], patterns)
    if backend == "numpy" and IS_LONG_RUN:  # all of bit mode's would take an hour there
        patterns = patterns[:: {"byte": 1, "bit": 41}[mode]]
    data, frames = small_frames(mode, len(patterns))
    bits = bitarray()
    for frame, pattern in zip(frames, [*patterns, ()], strict=True):
        bits += edited(frame, symbol, *pattern)
    assert_exact(bits, data)


def test_every_pair_of_patterns_at_a_boundary(backend, mode):
    symbol = SYMBOL_BITS[mode]
    size = len(small_frames(mode, 1)[1][0]) * 8 // symbol
    tag_size = 32 // symbol
    head, tail = [0, 1, tag_size - 1, tag_size], [size - 2, size - 1]
    before = product([*indels_at(tail), ("insert", size)], [None, -2, -1])
    pairs = list(product(before, product(indels_at(head), [None, *head]), range(3)))[:: 61 if backend == "numpy" else 1]
    data, frames = small_frames(mode, 2 * len(pairs))
    bits = bitarray()
    for i, (first, second, choice) in enumerate(pairs):
        # The most confusing values are those of the neighbours.
        left, right = frames[2 * i : 2 * i + 2]
        value = [left[-1], right[0], left[-1] ^ right[0]][choice] if mode == "byte" else choice
        bits += edited(left, symbol, *first, value) + edited(right, symbol, *second, value)
    assert_exact(bits + to_bits(frames[-1]), data)


def test_the_first_and_the_end_frame_with_nothing_around_them(backend, mode):
    symbol = SYMBOL_BITS[mode]
    [end] = split_frames(sdsc.encode(b"", sdsc.Config(mode)))
    size = len(end) * 8 // symbol
    places = range(size) if mode == "byte" and backend != "numpy" else [0, 1, 32 // symbol, size - 2, size - 1]
    for indel, flip in product([*indels_at(places), ("insert", size)], [None, *places]):
        assert_exact(edited(end, symbol, indel, flip), b"")


@pytest.mark.parametrize("size", [1, 64, 500])
def test_a_last_frame_that_lost_a_symbol_is_delivered_at_once(backend, mode, size):
    symbol, encoder = SYMBOL_BITS[mode], sdsc.Encoder(sdsc.Config(mode))
    wire = encoder.write(noise(size)) + encoder.flush()
    for at in (0, 5, 20, len(split_frames(wire)[0]) * 8 // symbol - 1):
        bits = edited(wire, symbol, ("delete", at), 17)
        assert data_in(sdsc.Decoder().feed(bits[: len(bits) // 8 * 8].tobytes())) == noise(size)


def test_each_single_error_is_counted_as_what_it_is(backend, mode):
    symbol = SYMBOL_BITS[mode]
    data, frames = sample(sdsc.Config(mode, 64), 3)
    for at in range(0, 512 // symbol, 9 if backend == "numpy" else 1):
        for kind, pattern in {
            "deletions": (("delete", at), None),
            "insertions": (("insert", at), None),
            "substitutions": (None, at),
        }.items():
            decoder = sdsc.Decoder()
            wire = to_bits(frames[0]) + edited(frames[1], symbol, *pattern) + to_bits(b"".join(frames[2:]))
            assert data_in(decoder.feed(wire)) == data
            assert decoder.stats == sdsc.Stats(frames=4, repaired=1, **{kind: 1}), (kind, at)
