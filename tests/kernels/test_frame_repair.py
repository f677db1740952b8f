"""The C kernels that find and repair frames give exactly what their twins give."""

from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.codes.parity_positions import parity_indexes
from sdsc_stream.kernels import twins
from sdsc_stream.lab.channel import WorstCaseChannel

from ..support import SYMBOL_BITS, noise, sample, to_bits, with_edits

pytestmark = pytest.mark.parametrize("code_path", ["avx2", "portable"], indirect=True)


def random_edits(random, places, count):
    return [(random.choice(places), random.choice(("delete", "insert", "change"))) for _ in range(count)]


def test_runs_of_damaged_frames(code_path, mode):
    symbol, random = SYMBOL_BITS[mode], Random(code_path)
    _, frames = sample(sdsc.Config(mode, 128, parity=1, group=3), 6)
    name = f"repair_{mode}_frames"
    size_class = (1,) if mode == "byte" else (3, 992, parity_indexes(992))
    for _ in range(100):
        bits = to_bits(b"")
        for frame in frames[random.randrange(4) : -1]:
            bits += with_edits(frame, symbol, random_edits(random, range(1024 // symbol), random.randrange(4)), random)
        stop = random.choice([len(bits), 1024 + symbol * random.randrange(-3, 4), 8 * random.randrange(4, 300)])
        arguments = bits.tobytes(), 0, stop, 0, random.choice([10**6] * 9 + [8]), random.random() < 0.2, *size_class
        assert getattr(kernels.active, name)(*arguments) == getattr(twins, name)(*arguments)


def test_badly_damaged_headers(code_path):
    random, frame = Random(code_path), sdsc.encode(b"hello")
    for _ in range(60):
        wire = with_edits(frame, 8, random_edits(random, range(4, 35), random.randrange(2, 5)), random).tobytes()
        arguments = wire, 32, 8 * random.choice([33, 34, 35, 36, 60, 60]), 0
        assert kernels.active.read_byte_header(*arguments) == twins.read_byte_header(*arguments)


def test_arriving_frames(code_path):
    random, frames, verdicts = Random(code_path), sdsc.encode(noise(600), sdsc.Config(block_size=337)), set()
    rivals = [b"", b"", *(sdsc.encode(b"", sdsc.Config(mode)) for mode in ("byte", "bit", "compact"))]
    for _ in range(300):
        rival = WorstCaseChannel(random.random()).transmit(random.choice(rivals))
        wire = frames[: random.choice([0, 337]) + random.choice([random.randrange(45), random.randrange(345), 335])]
        arguments = wire + rival, 0, random.choice([10**6, 10**6, 800]), random.randrange(8 * len(wire) + 99)
        intact, is_arriving = kernels.active.read_arriving(*arguments)
        assert (intact, is_arriving) == twins.read_arriving(*arguments)
        verdicts.add((bool(intact), is_arriving))
    assert len(verdicts) == 4


@pytest.mark.parametrize("symbol", [1, 8])
@pytest.mark.parametrize("missing", [1, 2])
def test_last_symbols_are_late_only_at_the_end_of_the_wire(code_path, symbol, missing):
    sent, end = b"a frame", 56 - missing * symbol
    for align_frame in (kernels.active.align_frame, twins.align_frame):
        assert align_frame(sent, sent, 0, end, end, symbol, 0) == (56, (0, 0, 0))
        assert align_frame(sent, sent, 0, end, end + symbol, symbol, 0) == (end, (0, missing, 0))
        assert align_frame(sent, b"a flame", 0, 56, 56, symbol, 2)[0] == 56


@pytest.mark.parametrize(
    "arguments",
    [
        (0, 801, 0, 0),
        (-40, 800, 0, 0),
        (776, 800, 0, 0),
        (4, 800, 0, 0),
        (0, 800, -1, 0),
        (0, 800, 40, 0),
        (0, 800, 0, 4),
    ],
)
def test_c_checks_every_position(code_path, arguments):
    start, stop, origin, size_class = arguments
    with pytest.raises(ValueError, match="expected"):
        kernels.active.repair_byte_frames(bytes(100), start, stop, origin, 10**6, False, size_class)
