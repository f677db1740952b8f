import pytest

import sdsc_stream as sdsc
from sdsc_stream.lab.conformance import CHECKS, loses_only_the_damaged_frame
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.wire import BIT_FRAME_SIZES

from .. import reference
from ..support import IS_LONG_RUN, noise, sample, to_bits


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize(("mode", "block_size"), [("byte", 64), ("bit", 64), ("compact", 58)])
def test_conformance(backend, mode, block_size, check):
    if backend == "numpy" and check is loses_only_the_damaged_frame and not IS_LONG_RUN:
        pytest.skip("this is slow on numpy, whose repairs tests/kernels compares with those of C")
    check(mode, block_size)


def test_overhead(mode):
    assert 1024 - sdsc.Config(mode).payload_size == {"byte": 39, "bit": 41}[mode]


def test_a_small_flushed_message_costs_35_bytes():
    encoder = sdsc.Encoder()
    assert {len(encoder.write(bytes(size)) + encoder.flush()) - size for size in range(1, 65)} == {35}


@pytest.mark.parametrize("parity", [0, 2])
def test_full_frames_have_the_block_size(mode, parity):
    byte_sizes = [*range(64, 120), *range(285, 305), *range(1055, 1075), 65535, 65536]
    for block_size in byte_sizes if mode == "byte" else BIT_FRAME_SIZES[1:]:
        data, frames = sample(sdsc.Config(mode, block_size, parity), 2)
        assert [len(frame) for frame in frames[:-1]] == [block_size] * (2 + parity)
        assert sdsc.decode(b"".join(frames)) == data


def test_a_bit_mode_frame_is_a_tag_and_a_codeword(code_path):
    for frame in split_frames(sdsc.encode(noise(2100), sdsc.Config("bit"))):
        assert reference.binary_sums(to_bits(frame[4:])) == (0, 0, 0, 0)
