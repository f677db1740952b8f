"""The short cut for reads that end inside an intact frame changes nothing but the work."""

from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.kernels import twins
from sdsc_stream.lab.channel import Link, RandomChannel, WorstCaseChannel

from ..support import data_in, events_of, flushed, noise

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
    assert verdicts == {False, True}
