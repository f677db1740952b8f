"""The correction of columns in C gives exactly what its twin gives, and checks what it is handed."""

from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.codes import erasure
from sdsc_stream.codes.parity_positions import parity_indexes
from sdsc_stream.kernels import twins
from sdsc_stream.lab.channel import Link, RandomChannel
from sdsc_stream.lab.patterns import PacketChannel

from ..support import IS_LONG_RUN

pytestmark = pytest.mark.parametrize("code_path", ["portable"], indirect=True)

GROUPS = 40 if IS_LONG_RUN else 6
LINKS = {
    "light": (sdsc.Config("byte", 256, 2, 8), lambda: RandomChannel(Link("byte", 4e-3, 4e-3, 4e-3))),
    "heavy": (sdsc.Config("byte", 192, 4, 12), lambda: RandomChannel(Link("byte", 1e-2, 1e-2, 2e-2))),
    "packets": (sdsc.Config("byte", 256, 3, 6), lambda: PacketChannel(32, 0.06, 0.03, 0.03)),
    "bits": (sdsc.Config("bit", 128, 4, 8), lambda: RandomChannel(Link("bit", 5e-4, 5e-4, 5e-3))),
}


@pytest.mark.parametrize("link", LINKS)
def test_correction_of_damaged_groups(code_path, link, monkeypatch):
    config, channel = LINKS[link]
    compiled, results = kernels.active.correct_columns, []

    def both(*arguments):
        results.append(compiled(*arguments))
        assert results[-1] == twins.correct_columns(*arguments)
        return results[-1]

    monkeypatch.setattr(kernels.active, "correct_columns", both)
    wire = sdsc.encode(Random(link).randbytes(GROUPS * config.group * config.payload_size), config)
    decoder = sdsc.Decoder()
    decoder.feed(channel().transmit(wire))
    decoder.finish()
    assert len(results) >= GROUPS / 2


def test_correction_of_nonsense(code_path):
    random = Random(0)
    for _ in range(60):
        rows, checks, width = random.randint(1, 6), random.randint(1, 8), random.randint(1, 24)
        segments = []
        for row in random.sample(range(rows + checks), random.randint(1, rows + checks)):
            column = random.randrange(width)
            places = random.choice([b"", parity_indexes(65536) * 4])
            seed = random.choice([-1, 7, 7, 7, 2**32 - 1])
            count, start, skip = random.randint(1, width - column), random.randint(-99, 900), random.randrange(9)
            end_drift, hole_end = random.choice([0, 1, -1, -9, 9]), random.choice([0, 0, random.randint(0, width)])
            segments.append((row, column, count, start, skip, seed, end_drift, hole_end, places))
        known = random.choice([random.randbytes, bytes])((rows + checks) * width)
        code = erasure.column_code(rows, tuple(range(checks)))
        arguments = random.randbytes(100), known, code, checks, width, segments, random.choice([0, 500])
        assert kernels.active.correct_columns(*arguments) == twins.correct_columns(*arguments)


SOUND = {"row": 0, "column": 0, "count": 4, "start": 0, "skip": 0, "seed": 0, "drift": 0, "hole": 0, "places": b""}


@pytest.mark.parametrize(
    "fault",
    [{"row": 3}, {"column": -1}, {"count": 5}, {"skip": -1}, {"seed": 2**32}, {"hole": 5}, {"places": bytes(63)}],
    ids=str,
)
def test_c_checks_every_segment(code_path, fault):
    def correct(*segments):
        fields = [tuple(segment.values()) for segment in segments]
        return kernels.active.correct_columns(b"", bytes(12), erasure.column_code(2, (0,)), 1, 4, fields, 0)

    assert correct(SOUND)
    for segments in ([SOUND | fault], [SOUND, SOUND]):
        with pytest.raises(ValueError, match="expected"):
            correct(*segments)


def test_c_counts_the_segments_after_it_has_read_its_other_arguments(code_path):
    width, segments = 200, []

    class Budget:
        def __index__(self):
            segments.extend(tuple((SOUND | {"column": at, "count": 1}).values()) for at in range(145))  # one too many
            return 0

    with pytest.raises(ValueError, match="MAX_SEGMENTS"):
        kernels.active.correct_columns(
            b"", bytes(3 * width), erasure.column_code(2, (0,)), 1, width, segments, Budget()
        )
