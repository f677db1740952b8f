"""The size of the reads changes nothing but the work, and a clean stream needs little of that."""

from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.framing import scanner
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.wire import OFFSET_MASK, PLAIN, join_address

from ..support import appended, data_in, events_of, every, flushed, joined, noise

DATA = noise(1_300_000)
LARGE = 600_001  # such a piece is not copied


@pytest.mark.parametrize("chunk", [61, 512, LARGE])
def test_a_clean_stream_is_hardly_searched(chunk, monkeypatch):
    wire, searches, find = sdsc.encode(DATA), [], scanner.find_due_tags
    monkeypatch.setattr(scanner, "find_due_tags", lambda *arguments: searches.append(1) or find(*arguments))
    assert events_of(wire, chunk) == [sdsc.Data(0, DATA), sdsc.End()]
    assert len(searches) <= 1 + len(wire) / chunk / 20


@pytest.mark.parametrize("chunk", [300, LARGE])
def test_rare_damage_is_met_as_in_one_piece(chunk):
    wire = RandomChannel(Link("byte", 5e-5, 5e-5, 5e-5, 2e-5, 100)).transmit(sdsc.encode(DATA, "serial"))
    whole, in_pieces = sdsc.Decoder(), sdsc.Decoder()
    assert events_of(wire, chunk, in_pieces) == events_of(wire, None, whole)
    assert (in_pieces.stats.frames, in_pieces.stats.rebuilt) == (whole.stats.frames, whole.stats.rebuilt)


@pytest.mark.parametrize("chunk", [1, 9, 500])
@pytest.mark.parametrize(("mode", "is_damaged"), [("byte", True), ("bit", False), ("compact", False)])
def test_a_frame_inside_a_torn_one_is_not_held_up(mode, is_damaged, chunk):
    for seed in range(40 if is_damaged else 1):
        decoder, encoder = sdsc.Decoder(), sdsc.Encoder(sdsc.Config(mode), live=True)
        wire = encoder.write(b"after the restart") + encoder.flush()
        wire = sdsc.encode(DATA[:3000])[1024:1100] + (WorstCaseChannel(seed).transmit(wire) if is_damaged else wire)
        decoder.feed(sdsc.encode(DATA[:3000])[:1024])
        events = [event for at in range(0, len(wire), chunk) for event in decoder.feed(wire[at : at + chunk])]
        assert data_in(events) == b"after the restart"


@pytest.mark.parametrize("call", ["idle", "give_up", "finish"])
def test_a_damaged_tag_inside_a_torn_frame_is_found_when_the_wire_stops(call):
    decoder, other = sdsc.Decoder(), flushed([b"late"], sdsc.Config("compact"))[1:21]
    assert len(data_in(decoder.feed(sdsc.encode(DATA[:3000])[:1100]) + decoder.feed(other))) == 985
    assert data_in(getattr(decoder, call)()) == b"late"


def test_a_large_piece_that_starts_among_failed_frames_keeps_their_wire_for_their_group():
    config = sdsc.Config("bit", 1024, 2, 8)
    frames = [bytearray(frame) for frame in split_frames(sdsc.encode(DATA[:600_000], config))]
    for number in (12, 13, 14):  # more than their parity can rebuild, so their wire is needed
        for at in range(40 + 5 * number % 17, 1000, 60):
            frames[number][at] ^= 0x10
    frames[12][6] ^= 0x02  # the high bit of its kind, so that the first failed frame shows no damage to a group
    wire, cut = b"".join(frames), 12 * 1024 + 900
    decoder = sdsc.Decoder()
    events = decoder.feed(wire[:cut]) + decoder.feed(wire[cut:]) + decoder.finish()
    assert joined(events) == events_of(wire) == [sdsc.Data(0, DATA[:600_000]), sdsc.End()]


def eventful_wire(random):
    """Streams of several kinds, whose frames are mostly intact. Some are lost, torn, repeated, swapped or damaged."""
    frames = []
    for _ in range(3):
        mode, block_size = random.choice([("byte", 64), ("byte", 300), ("byte", 1024), ("bit", 128), ("compact", 58)])
        config = sdsc.Config(mode, block_size, random.choice([0, 0, 2]), 5)
        messages = [random.randbytes(random.choice([1, 40, 3000])) for _ in range(6)]
        frames += split_frames(flushed(messages, config))[: random.choice([None, None, -1])]
    for _ in range(random.choice([0, 1, 6, 12])):
        frame = frames[at := random.randrange(len(frames))]
        ruined = frame[:-6] + bytes(6)
        frames[at] = random.choice([b"", frame[:30], frame * 2, frame[1:], frame[:-1], frames[at // 2] + frame, ruined])
        if random.random() < 0.3:
            frames[at - 1], frames[at] = frames[at], frames[at - 1]
    return b"".join(frames)


def test_the_split_of_an_eventful_wire_changes_no_event():
    for seed in every(25, range(1000)):
        random, decoder, events, at = Random(seed), sdsc.Decoder(), [], 0
        wire = eventful_wire(random)
        while at < len(wire):
            size = random.choice([1, 17, 64, 512, 512, 5000])
            events += decoder.feed(wire[at : at + size])
            at += size
        assert joined(events + decoder.finish()) == events_of(wire), seed


@pytest.mark.parametrize("chunk", [512, 1 << 16])
def test_a_clean_stream_is_unpacked_once_and_little_of_it_is_kept(chunk, monkeypatch):
    decoder, wire, unpacked, read = sdsc.Decoder(), sdsc.encode(DATA), [], kernels.active.read_arriving
    decoder.feed(wire[:1100])

    def spy(buffer, *arguments):
        intact, is_arriving = read(buffer, *arguments)
        assert len(buffer) <= chunk + 5000
        unpacked.append(intact[1] if intact else b"")
        return intact, is_arriving

    monkeypatch.setattr(kernels.active, "read_arriving", spy)
    assert data_in(events_of(wire[1100:], chunk, decoder)) == b"".join(unpacked) == DATA[985:]


@pytest.mark.parametrize(("mode", "kernel"), [("byte", "read_arriving"), ("bit", "unpack_bit_frames")])
def test_a_large_piece_is_not_copied(mode, kernel, monkeypatch):
    decoder, wire = sdsc.Decoder(), sdsc.encode(DATA, sdsc.Config(mode))
    first, piece, buffers, read = decoder.feed(wire[:1500]), wire[1500:], [], getattr(kernels.active, kernel)
    monkeypatch.setattr(kernels.active, kernel, lambda buffer, *rest: buffers.append(buffer) or read(buffer, *rest))
    assert data_in(first + decoder.feed(piece)) == DATA
    assert all(buffer is piece or len(buffer) < 8000 for buffer in buffers) and buffers[-1] is piece


def test_a_late_frame_frees_what_was_held_behind_it_at_once():
    config = sdsc.Config(block_size=64, parity=1)
    frames, decoder, size = split_frames(sdsc.encode(DATA[:500], config)), sdsc.Decoder(), config.payload_size
    delivered = [len(data_in(decoder.feed(frames[number]))) // size for number in (0, 1, 3, 4, 2, 5)]
    assert delivered == [1, 1, 0, 0, 3, 1]


def test_a_hole_behind_the_first_frame_of_an_untied_append_is_filled_in_order():
    config = sdsc.Config(block_size=64, parity=1, group=16)
    data = DATA[: 5 * config.payload_size]
    wire, sizes = appended([b"x", data], config)
    _, first, _, second, third, *rest = split_frames(wire[sizes[0] :])
    decoder = sdsc.Decoder()
    events = [event for frame in (wire[: sizes[0]], first, third, second) for event in decoder.feed(frame)]
    assert data_in(events) == b"x" + data[: 3 * config.payload_size]
    assert data_in(events + decoder.feed(b"".join(rest))) == b"x" + data


def test_frames_behind_a_streams_end_do_not_continue_it():
    config = sdsc.Config(block_size=64)
    short, long = (split_frames(sdsc.encode(DATA[: frames * config.payload_size], config)) for frames in (2, 5))
    decoder = sdsc.Decoder()
    events = [event for frame in short + long[2:] for event in decoder.feed(frame)] + decoder.finish()
    assert joined(events) == events_of(b"".join(short + long[2:]))


def test_a_wire_that_was_not_escaped_is_unescaped_all_the_same():
    config, wire = sdsc.Config(escape="xonxoff"), sdsc.encode(DATA[:20_000], sdsc.Config(block_size=128))
    assert events_of(wire, 128, sdsc.Decoder(config)) == events_of(wire, None, sdsc.Decoder(config))


def test_where_offsets_wrap_the_next_streams_number_is_not_taken_for_a_continuation():
    pack = sdsc.Config().frame_mode.pack
    last = pack(join_address(PLAIN, 6, OFFSET_MASK + 1 - 300), DATA[:300], 100, None)
    wire = last + pack(join_address(PLAIN, 7, 0), DATA[:100], 100, None)
    assert events_of(wire, len(wire) // 4) == events_of(wire)
