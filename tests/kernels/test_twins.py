"""Every code path gives what the numpy twins give."""

import subprocess
import sys
import zlib
from functools import cache
from itertools import pairwise, product
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.codes import BinaryCode
from sdsc_stream.codes.erasure import FACTORS
from sdsc_stream.codes.parity_positions import parity_indexes
from sdsc_stream.codes.search_plan import search_plan
from sdsc_stream.framing.appends import Tie
from sdsc_stream.kernels import twins
from sdsc_stream.lab.channel import WorstCaseChannel
from sdsc_stream.modes import Mode
from sdsc_stream.wire import BIT_TAGS, BYTE_TAGS

from .. import reference
from ..support import IS_LONG_RUN, edited, every, flushed, noise, to_bits

SIZES = [*range(1, 100), 127, 128, 129, 255, 256, 257, 985, 2047, 2048, 2049, 4100, 65535, 65536]


in_c = pytest.mark.parametrize("code_path", ["avx2", "portable"], indirect=True)


@cache
def on_numpy(job, *arguments):
    """The twins are slow, so each result serves both C paths."""
    before = kernels.backend()
    kernels.use("numpy")
    try:
        return job(*arguments)
    finally:
        kernels.use(before)


def test_crc_and_whitening_at_every_small_length(code_path):
    for size in [0, *SIZES]:
        data = noise(size, size)
        assert kernels.active.crc32(data) == zlib.crc32(data)
        assert kernels.active.whiten(data, 0xFFFFFFFF - size) == twins.whiten(data, 0xFFFFFFFF - size)


@cache
def word_and_label(draw, size):
    return draw(size), reference.label(draw(size), 256)


@pytest.mark.parametrize("draw", [noise, lambda n: b"\xff" * n, bytes, lambda n: (bytes(range(256)) * 257)[:n]])
def test_labels_match_their_definition(code_path, draw):
    for size in SIZES[:-2] + SIZES[-1:]:
        word, label = word_and_label(draw, size)
        assert kernels.active.qary_label(word, 256) == label


def test_join(code_path):
    for parts in ([], [b""], [b"", b"a", b""], [b"ab", b"", noise(5 << 20), b"c"]):
        assert kernels.active.join(parts) == b"".join(parts)


@in_c
def test_row_combinations(code_path):
    for width in (1, 15, 31, 32, 33, 64, 977, 8192, 8193, 20_000):
        for size, count in product((0, 1, width, 3 * width + width // 2), (1, 3)):
            arguments = bytes([1, 0, 255, 77]) + noise(9), noise(size), width, count
            assert kernels.active.gf_combine(*arguments) == twins.gf_combine(*arguments)


def codewords(n):
    seeds = range(200 if IS_LONG_RUN else 60 if n < 1000 else 25)
    return [kernels.active.binary_encode(search_plan(n), noise((BinaryCode(n).k + 7) // 8, seed)) for seed in seeds]


@in_c
@pytest.mark.parametrize("n", [256, 257, 480, 8160, 65536])
def test_the_search_picks_the_same_codewords(code_path, n):
    results = codewords(n)
    assert results == on_numpy(codewords, n)
    assert max(attempts for _, attempts in results) > 1  # so retries were compared too


def flushed_wire(config):
    """Its longest message has whole groups, and more frames than C packs at once."""
    return flushed([noise(size) for size in (1, 64, 65, 300, 12 * config.payload_size + 9, 2)], config)


@in_c
@pytest.mark.parametrize(("block_size", "parity"), [(64, 0), (64, 3), (256, 3), (1024, 0), (1024, 8), (8192, 1)])
def test_wires_are_identical(code_path, mode, block_size, parity):
    config = sdsc.Config(mode, block_size, parity, group=5)
    assert flushed_wire(config) == on_numpy(flushed_wire, config)


@pytest.mark.parametrize("code_path", ["portable"], indirect=True)
@pytest.mark.parametrize("mode", ["byte", "bit", "compact"])
@pytest.mark.parametrize("parity", [0, 2])
@pytest.mark.parametrize("first", [5, 2048])
@pytest.mark.parametrize("tie", [None, Tie(1, 2)], ids=["new", "append"])
def test_long_writes_give_the_wire_of_short_ones(code_path, mode, parity, first, tie):
    """A long write is framed where it lies, and so is a whole group. Short writes are copied."""
    data = noise(first + 140_000)

    def wire(*cuts):
        encoder = sdsc.Encoder(sdsc.Config(mode, parity=parity), tie=tie)
        return b"".join(encoder.write(data[a:b]) for a, b in pairwise([0, *cuts, None])) + encoder.finish()

    assert wire(first, -70_000) == wire() == wire(*range(1000, len(data), 1000))


def test_a_batch_may_start_anywhere_in_its_data(code_path):
    data = noise(100)
    for name in ("byte", "bit", "compact"):
        mode = sdsc.Config(name).frame_mode
        expected = mode.pack(7, data[3:23], 10, None) + mode.pack(9, b"", 0, None) + mode.pack(8, data[95:], 5, None)
        batches = [(7, data, 3, 2, 10, None), (9, data, 100, 1, 0, None), (8, data, 95, 1, 5, None)]
        assert mode.pack_batches(batches) == Mode.pack_batches(mode, batches) == expected


def test_every_payload_length_passes_its_check(code_path):
    messages = [noise(size, size) for size in range(1, 200)]
    assert sdsc.decode(flushed(messages, sdsc.Config("byte"))) == b"".join(messages)


@in_c
def test_runs_are_identical(code_path, mode):
    config = sdsc.Config(mode, 128, parity=2, group=3)
    wire = sdsc.encode(noise(2000), config)
    for start in range(0, 8 * len(wire), 8 * 128):
        for stop in (8 * len(wire), min(start + 8 * 700, 8 * len(wire))):

            def read(start=start, stop=stop):
                return config.frame_mode.read(wire, start, stop)

            assert read() == on_numpy(read)


@pytest.mark.parametrize(("symbol", "tags"), [(1, BIT_TAGS), (8, BYTE_TAGS)])
def test_every_damaged_tag_is_found_and_names_only_its_own_class(code_path, symbol, tags):
    for size_class, tag in enumerate(tags):
        sent = tag.to_bytes(4, "big")
        places = range(32 // symbol)
        indels = [None, *((kind, at) for kind in ("delete", "insert") for at in places)]
        # Each class takes another sample, so that together they cover every place.
        indels = every(len(tags) if code_path == "numpy" else len(tags) // 4, indels[size_class:] + indels[:size_class])
        wire, ends = to_bits(b""), []
        for indel in indels:
            for flip in (None, *range(len(places) + 1)):
                for value in (0x00, 0xFF):
                    wire += to_bits(bytes(5)) + edited(sent, symbol, indel, flip, value)
                    ends.append(len(wire) - 32)
        found = set(kernels.active.find_tags(wire.tobytes() + bytes(8), 0, len(wire), symbol))
        for end in ends:  # an intact tag a symbol away is reported in its place
            assert found & {(end + shift, size_class) for shift in (-symbol, 0, symbol)}
            assert not found & {(end, other) for other in range(len(tags)) if other != size_class}


@in_c
@pytest.mark.parametrize("symbol", [1, 8])
def test_tag_search_in_noise_and_at_the_edges(code_path, symbol):
    damaged = WorstCaseChannel().transmit(sdsc.encode(noise(3000), sdsc.Config("bit" if symbol == 1 else "byte", 64)))
    for wire in (noise(40_000), damaged, damaged[1:40], b"", b"\xb5\x9c\xe2\x86"):
        for start in (-32, 3):
            arguments = wire, start, 10**7, symbol
            assert kernels.active.find_tags(*arguments) == on_numpy(twins.find_tags, *arguments)


@pytest.mark.parametrize("code_path", ["portable"], indirect=True)
def test_header_readings(code_path):
    random, frame = Random(0), sdsc.encode(noise(40))
    for _ in range(150):
        indel = random.choice([None, ("delete", random.randrange(4, 35)), ("insert", random.randrange(4, 35))])
        wire = edited(frame, 8, indel, random.randrange(4, 34), random.randrange(256)).tobytes()
        arguments = wire, 32, 8 * random.choice([34, 35, 36, 60]), 0
        readings = kernels.active.read_byte_header(*arguments)
        assert readings == twins.read_byte_header(*arguments)
        assert arguments[2] < 8 * 36 or frame[:35] in [sent for sent, *_ in readings]


@given(st.binary(max_size=9), st.binary(max_size=9), st.sampled_from([1, 8]))
def test_edit_counts_are_those_of_the_edit_distance(code_path, sent, received, symbol):
    a, b = (list(to_bits(data[:2]) if symbol == 1 else data) for data in (sent, received))
    row = list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        above, row = row, [i]
        for j, y in enumerate(b):
            row.append(min(above[j] + (x != y), above[j + 1] + 1, row[j] + 1))
    end = len(b) * symbol
    arguments = sent[: len(a) * symbol // 8], received + b"more", 0, end, end + 32, symbol, 0
    assert kernels.active.align_frame(*arguments) == twins.align_frame(*arguments)
    _, (added, lost, changed) = kernels.active.align_frame(*arguments)
    assert added + lost + changed == min(row[-1], 12)
    assert row[-1] > 12 or added - lost == len(b) - len(a)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("binary_correct", (bytes(10), 0, 81, 80)),
        ("binary_correct", (bytes(10), -1, 79, 80)),
        ("binary_correct", (bytes(10), 0, 80, 90)),
        ("binary_message", (bytes(10), 256, parity_indexes(256))),
        ("binary_message", (bytes(32), 256, parity_indexes(480))),
        ("binary_message", (bytes(32), 256, b"\5\0\5\0")),
        ("compile_plan", (256, parity_indexes(256), parity_indexes(256), b"short")),
        ("align_frame", (b"a", b"a", 0, 8, 8, 8, 3)),
        ("align_frame", (b"a", b"a", 0, 8, 9, 8, 0)),
        ("find_tags", (b"abcd", 0, 8, 3)),
        ("gf_combine", (b"\1", bytes(9), 4, 1)),
        ("gf_combine", (bytes(5), bytes(9), 4, 2)),
        ("gf_combine", (b"\1", b"", 4, 0)),
        ("gf_combine", (b"\1", b"", 0, 1)),
        ("pack_byte_frames", ([(0, bytes(9), 2, 2, 4, None)],)),
        ("pack_byte_frames", ([(0, bytes(9), -1, 1, 4, None)],)),
        ("pack_byte_frames", ([(0, bytes(9), 0, -1, 4, None)],)),
        ("pack_byte_frames", ([(0, bytes(9), 0, 2**62, 4, None)],)),
        ("pack_byte_frames", ([(2**56, bytes(9), 0, 1, 4, None)],)),
        ("pack_byte_frames", ([(0, bytes(65), 0, 1, 65, 64)],)),
        ("pack_byte_frames", ([(0, bytes(60), 0, 1, 60, 99)],)),
        ("pack_byte_frames", ([(0, bytes(4), 0, 1, 4, 70_000)],)),
        ("pack_byte_frames", ([(0, bytes(65536), 0, 1, 65536, None)],)),
        ("pack_compact_frames", ([(0, bytes(112), 0, 1, 112, None)],)),
        ("parity_payloads", (bytes(8), 1, 8, 4, 1, False, FACTORS)),
        ("parity_payloads", (bytes(65), 0, 65, 1, 1, False, FACTORS)),
        ("parity_payloads", (bytes(8), 0, 8, 4, 2, False, FACTORS[:127])),
        ("parity_payloads", (bytes(8), 0, 8, 4, 9, False, 2 * FACTORS)),
        ("qary_correct", (bytes(5), 8, 256, (0,) * 7)),
        ("qary_correct", (bytes(8), 8, 256, (-1,) * 7)),
        ("qary_label", (bytes(65537), 256)),
        ("qary_label", (b"", 256)),
        ("read_byte_header", (bytes(10), 0, 88, 0)),
        ("unpack_bit_frames", (bytes(64), 0, 513, False, 1, 480, parity_indexes(480))),
        ("unpack_byte_frames", (bytes(64), 4, 512, False)),
    ],
)
def test_c_checks_every_length(name, arguments):
    native = pytest.importorskip("sdsc_stream.kernels._native", exc_type=ImportError)
    with pytest.raises(ValueError, match="expected"):
        getattr(native, name)(*arguments)


def test_a_search_that_starts_far_behind_the_wire_finds_nothing(code_path):
    for symbol in (1, 8):
        assert kernels.active.find_tags(bytes(64), 2**63 - 1, 2**63 - 1, symbol) == []


def test_the_kernels_fit_the_stack_that_musl_gives_a_thread():
    code = """
import threading, sdsc_stream as sdsc
from sdsc_stream.lab.channel import WorstCaseChannel

def work():
    for mode in ("byte", "bit", "compact"):
        wire = sdsc.encode(bytes(9000), sdsc.Config(mode, parity=2))
        print(len(sdsc.decode(wire)), len(sdsc.decode(WorstCaseChannel().transmit(wire))))

threading.stack_size(128 * 1024)
threading.Thread(target=work).start()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["9000"] * 6, done.stderr
