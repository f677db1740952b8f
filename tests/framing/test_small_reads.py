"""The short cuts for small reads of a clean stream change nothing but the work."""

from dataclasses import astuple
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.framing import preview
from sdsc_stream.framing.reader import FrameReader
from sdsc_stream.kernels import twins
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.wire import OFFSET_MASK, PLAIN, join_address

from ..support import data_in, events_of, every, flushed, joined, noise

DATA = noise(400_000)


@pytest.mark.parametrize("chunk", [61, 512, 140_001])
def test_a_clean_stream_is_hardly_searched(chunk, monkeypatch):
    wire, searches, find = sdsc.encode(DATA), [], kernels.active.find_due_tags
    monkeypatch.setattr(kernels.active, "find_due_tags", lambda *arguments: searches.append(1) or find(*arguments))
    assert events_of(wire, chunk) == [sdsc.Data(0, DATA), sdsc.End()]
    assert len(searches) <= 1 + len(wire) / chunk / 20


@pytest.mark.parametrize("chunk", [300, 140_001])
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
def test_what_the_short_cut_overlooks_is_found_when_the_wire_stops(call):
    decoder, other = sdsc.Decoder(), flushed([b"late"], sdsc.Config("compact"))[1:21]
    assert len(data_in(decoder.feed(sdsc.encode(DATA[:3000])[:1100]) + decoder.feed(other))) == 985
    assert data_in(getattr(decoder, call)()) == b"late"


def test_a_large_piece_that_starts_among_failed_frames_keeps_their_wire_for_their_group():
    config = sdsc.Config("bit", 1024, 2, 8)
    frames = [bytearray(frame) for frame in split_frames(sdsc.encode(DATA[:160_000], config))]
    for number in (12, 13, 14):  # more than their parity can rebuild, so their wire is needed
        for at in range(40 + 5 * number % 17, 1000, 60):
            frames[number][at] ^= 0x10
    frames[12][6] ^= 0x02  # the high bit of its kind, so that the first wreck shows no damage to a group
    wire, cut = b"".join(frames), 12 * 1024 + 900
    decoder = sdsc.Decoder()
    events = decoder.feed(wire[:cut]) + decoder.feed(wire[cut:]) + decoder.finish()
    assert joined(events) == events_of(wire) == [sdsc.Data(0, DATA[:160_000]), sdsc.End()]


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


def all_that_shows(wire, seed):
    """What a program can see of a decoder after each read."""
    decoder, random, at = sdsc.Decoder(), Random(seed), 0
    while at < len(wire):
        size = random.choice([1, 17, 64, 512, 512, 5000])
        yield decoder.feed(wire[at : at + size]), astuple(decoder.stats)
        yield decoder.received_bytes, decoder.is_holding, decoder.expects_parity
        if random.random() < 0.05:
            yield random.choice([decoder.idle, decoder.give_up, lambda: decoder.settled_bits])()
        at += size
    yield decoder.finish(), astuple(decoder.stats)


def test_the_preview_changes_nothing_that_shows(monkeypatch):
    for seed in every(20, range(3000)):
        wire = eventful_wire(Random(seed))
        previewed = list(all_that_shows(wire, seed))
        with monkeypatch.context() as patch:
            patch.setattr(preview.Preview, "feed", lambda *_: None)
            assert previewed == list(all_that_shows(wire, seed)), seed


@pytest.mark.parametrize("block_size", [1024, 65536])
def test_the_layers_see_a_clean_stream_in_large_pieces(block_size, monkeypatch):
    wire, sizes, feed = sdsc.encode(DATA, sdsc.Config(block_size=block_size)), [], FrameReader.feed_cleanly
    monkeypatch.setattr(FrameReader, "feed_cleanly", lambda self, data: sizes.append(len(data)) or feed(self, data))
    assert events_of(wire, 4096) == [sdsc.Data(0, DATA), sdsc.End()]
    assert len(sizes) < 30 and 65536 < max(sizes) <= 3 * 65536


def test_an_interrupt_while_the_layers_catch_up_does_not_deliver_data_twice(monkeypatch):
    def interrupted(self, data):
        feed(self, data)
        raise KeyboardInterrupt

    decoder, wire, feed = sdsc.Decoder(), sdsc.encode(DATA[:9000]), FrameReader.feed_cleanly
    assert data_in(decoder.feed(wire[:1024]) + decoder.feed(wire[1024:4096])) == DATA[: 4 * 985]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FrameReader, "feed_cleanly", interrupted)
        decoder.idle()
    assert data_in(decoder.feed(wire[4096:])) == DATA[4 * 985 : 9000]


def test_a_late_frame_frees_what_was_held_behind_it_at_once():
    config = sdsc.Config(block_size=64, parity=1)
    frames, decoder, size = split_frames(sdsc.encode(DATA[:500], config)), sdsc.Decoder(), config.payload_size
    delivered = [len(data_in(decoder.feed(frames[number]))) // size for number in (0, 1, 3, 4, 2, 5)]
    assert delivered == [1, 1, 0, 0, 3, 1]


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


@pytest.mark.parametrize("code_path", ["avx2", "portable"], indirect=True)
def test_c_equals_its_twin(code_path):
    random, frame, verdicts = Random(0), sdsc.encode(DATA[:300]), set()
    rivals = [b"", b"", *(sdsc.encode(b"", sdsc.Config(mode)) for mode in ("byte", "bit", "compact"))]
    for _ in range(300):
        rival = WorstCaseChannel(random.random()).transmit(random.choice(rivals))
        wire = frame[: random.choice([random.randrange(4, 45), random.randrange(4, 345), 337])] + rival
        arguments = wire, 0, 8 * random.randrange(len(wire))
        verdicts.add(verdict := kernels.active.is_frame_arriving(*arguments))
        assert verdict == twins.is_frame_arriving(*arguments)
        assert kernels.active.read_arriving(*arguments) == twins.read_arriving(*arguments)
    assert verdicts == {False, True}
