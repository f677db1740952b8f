"""What a reader with no `preamble` of its own makes of a sender's filler, however much of it arrives."""

from itertools import pairwise
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream.inspection.survey import Survey
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.line.escaping import marker_for
from sdsc_stream.line.filler import FILLERS, filler_for

from ..support import data_in, every, flushed, gaps_in, noise, run
from .failed_frames import all_failing, beheaded, outcome, small

LENGTHS = [0, 1, 2, 3, 4, 5, 20, 200, 5000]
FILLER = b"\xff"


@pytest.mark.parametrize("value", FILLERS)
def test_a_uart_sees_one_falling_edge_in_each_byte_of_filler(value):
    levels = [1, 0, *(value >> bit & 1 for bit in range(8)), 1]
    assert list(pairwise(levels)).count((1, 0)) == 1


@pytest.mark.parametrize(
    ("escape", "filler"),
    [("", 0xFF), ("xonxoff", 0xFF), ("telnet", 0xFE), ("0x7d-0x7f, 0xc0-0xff", 0x00), ("0, 0x80, 0xc0-0xff", 0xBF)],
)
def test_the_filler_is_no_escaped_value_and_no_marker(escape, filler):
    values = sdsc.Config(escape=escape).escape
    assert filler_for(values) == filler and filler not in (*values, marker_for(values))


@pytest.mark.parametrize("mode", ["byte", "bit", "compact"])
@pytest.mark.parametrize(
    "options", [{}, {"parity": 2}, {"parity": 1, "bus": True}, {"escape": "telnet, 0-100"}], ids=str
)
def test_filler_before_any_frame_is_no_loss(mode, options):
    config, random = sdsc.Config(mode, 128, group=3, **options), Random(0)
    filler = bytes([filler_for(config.escape)])
    for _ in every(10, range(30)):
        data, bursts = b"", []
        for encoder in (sdsc.Encoder(config, live=True), sdsc.Encoder(config, live=True)):
            for _ in range(random.randrange(6)):
                data += (message := random.randbytes(random.choice([1, 40, config.payload_size])))
                bursts += [encoder.write(message, flush=True), encoder.protect() if random.random() < 0.3 else b""]
            bursts.append(encoder.finish())
        garbled = [b"", b"\xf8"]  # by a receiver that wakes in the middle of a byte
        wire = b"".join(random.choice(garbled) + filler * random.choice(LENGTHS[:-1]) + each for each in bursts if each)
        events, _ = outcome(wire, random.choice([7, 64, None]), config)
        assert data_in(events) == data and not gaps_in(events)


@pytest.mark.parametrize("mode", ["byte", "bit"])
@pytest.mark.parametrize("length", [2, 32, 2000])
def test_a_group_is_repaired_with_filler_among_its_frames(mode, length):
    encoder, messages = sdsc.Encoder(small(mode, group=8)), [noise(150, seed) for seed in range(6)]
    frames = all_failing([encoder.write(message, flush=True) for message in messages], mode)
    frames[2] = beheaded(frames[2])
    parity = b"".join(all_failing(split_frames(encoder.protect()), mode))
    events, _ = outcome(b"".join(FILLER * length + each for each in (*frames, parity, encoder.finish())))
    assert events == [sdsc.Data(0, b"".join(messages)), sdsc.End()]


@pytest.mark.parametrize("mode", ["byte", "bit", "compact"])
@pytest.mark.parametrize("length", LENGTHS[2:])
@pytest.mark.parametrize("chunk", [50, None])
def test_filler_does_not_hide_a_stream_that_broke_off_in_its_first_frame(mode, length, chunk):
    whole, torn = (FILLER * length + flushed([noise(size)], sdsc.Config(mode), live=True) for size in (50, 58))
    for wire in (whole + torn[: length + 15], torn[: length + 15] + whole):
        events, _ = outcome(wire, chunk)
        assert data_in(events) == noise(50) and [gap.length for gap in gaps_in(events)] == [None]


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("chunk", [50, None])
def test_filler_between_two_damaged_streams_is_not_taken_for_a_third(length, chunk):
    first, second = (flushed([noise(50)], sdsc.Config(parity=1), live=True) for _ in range(2))
    events, _ = outcome(first[:-30] + FILLER * length + second[10:], chunk)
    assert data_in(events) == noise(50) * 2 and not gaps_in(events)


@pytest.mark.parametrize("mode", ["byte", "bit", "compact"])
@pytest.mark.parametrize("live", [True, False])
def test_filler_is_not_counted_as_damage_on_a_live_stream_and_never_blamed_on_the_link(mode, live):
    encoder, findings, survey = sdsc.Encoder(sdsc.Config(mode), live=live), [], Survey()
    bursts = [*(encoder.write(noise(20, seed), flush=True) for seed in range(8)), encoder.finish()]
    survey.run([FILLER * 100 + burst for burst in bursts], findings.append)
    assert not survey.causes() and len(findings) == (0 if live else 9) and bool(survey.stats.unreadable_bytes) != live


def test_the_first_release_reads_past_filler(release):
    encoder = sdsc.Encoder("serial", live=True)
    bursts = [encoder.write(b"one", flush=True), encoder.write(b"two", flush=True), encoder.protect(), encoder.finish()]
    done = run("decode", input=b"".join(FILLER * 100 + burst for burst in bursts), cwd=release)
    assert (done.returncode, done.stdout) == (0, b"onetwo")


def test_erased_flash_between_two_files_is_still_reported():
    first, second = (flushed([noise(50, seed)], sdsc.Config(parity=1)) for seed in range(2))
    assert gaps_in(outcome(first[:-30] + FILLER * 4096 + second[10:])[0])
