"""Files of format version 1, which every later release must read."""

import pytest

import sdsc_stream as sdsc
from sdsc_stream import filesync
from sdsc_stream.connection import new_connection
from sdsc_stream.lab.channel import WorstCaseChannel
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.wire import BIT_TAGS, BYTE_TAGS, COMPACT_TAGS

from ..support import appended, data_in, events_of, gaps_in
from .write import APPENDS, COPY, DATA, ESCAPED, FOLDER, RECORDS, STREAMS, content, encoded, overwritten


def golden(name):
    return (FOLDER / f"{name}.sdsc").read_bytes()


@pytest.mark.parametrize("name", STREAMS)
def test_streams_decode_and_repair(code_path, name):
    decoder = sdsc.Decoder()
    decoder.feed(golden(name))
    assert decoder.stats.repaired == 0
    assert sdsc.decode(golden(name)) == sdsc.decode(WorstCaseChannel().transmit(golden(name))) == content(name)


@pytest.mark.parametrize("name", ["byte-parity", "bit-parity", "compact-parity"])
def test_their_parity_rebuilds(code_path, name):
    assert sdsc.decode(b"".join(split_frames(golden(name))[3:-1])) == DATA


@pytest.mark.parametrize("name", STREAMS)
def test_this_encoder_still_writes_them(name):
    """In bit mode another choice of codewords would be compatible, but should not happen by accident."""
    assert encoded(name) == golden(name)


def test_they_cover_every_size_class():
    tags = {int.from_bytes(frame[:4], "big") for name in STREAMS for frame in split_frames(golden(name))}
    assert tags - set(COMPACT_TAGS) == {*BYTE_TAGS, *BIT_TAGS}


@pytest.mark.parametrize("name", APPENDS)
def test_appended_files(name):
    wire, sizes = appended(RECORDS, APPENDS[name])
    assert wire == golden(name) and sdsc.decode(wire) == DATA
    assert gaps_in(events_of(wire[: sizes[0]] + wire[sizes[1] :])) == [sdsc.Gap(100, 10)]


def test_an_overwritten_file():
    events = events_of(golden("overwritten"))
    assert events == [sdsc.Data(0, DATA[:100]), sdsc.End(), sdsc.Gap(100, None), sdsc.Data(100, DATA), sdsc.End()]
    assert events[2].cause is sdsc.Cause.OVERWRITTEN and overwritten() == golden("overwritten")


def test_a_bus():
    decoder = sdsc.Decoder(sdsc.Config(bus=True))
    events = decoder.feed(golden("bus")) + decoder.finish()
    assert [data_in(event for event in events if event.sender == node) for node in (1, 200)] == [DATA, DATA]


def test_an_escaped_stream():
    assert sdsc.encode(DATA, ESCAPED) == golden("escaped") and sdsc.decode(golden("escaped"), ESCAPED) == DATA


def test_a_turn_on_a_half_duplex_line_is_answered_only_at_its_end():
    end = new_connection(sdsc.Config(retransmit=True, half_duplex=True), 0)
    end._session = 0x123456  # as the file names it
    end.outgoing(0)
    answers = []
    for number, frame in enumerate(split_frames(golden("half-duplex-turn"))):
        end.feed(frame, 1 + number / 10)
        answers.append(bool(end.outgoing(1.05 + number / 10)))
    assert answers == [False] * 4 + [True] and end.read() == DATA[:430]


def test_signature_need_and_patch(tmp_path):
    (tmp_path / "file").write_bytes(DATA)
    (tmp_path / "copy").write_bytes(COPY)
    assert filesync.patch(tmp_path / "file", FOLDER / "file.need", tmp_path / "patch") == 4
    outcome = filesync.repair(tmp_path / "copy", FOLDER / "file.sig", tmp_path / "out", patch=FOLDER / "file.patch")
    assert outcome.mended == 1 and (tmp_path / "out").read_bytes() == DATA
