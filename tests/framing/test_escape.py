"""The key `escape`: what stays off the wire, what it costs, and what an error on the line becomes."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdsc_stream as sdsc
from sdsc_stream.kernels.scanning.alignment import count_edits
from sdsc_stream.line.escaping import Escaper, Unescaper

from ..support import data_in, events_of, flushed, noise, run

XONXOFF = sdsc.Config(escape="xonxoff")
DATA = noise(200_000)
LINKS = {
    "xonxoff": lambda wire: wire.replace(b"\x11", b"").replace(b"\x13", b"").replace(b"}", b"}\x13\x11"),
    "crlf": lambda wire: wire.replace(b"\r", b"\n").replace(b"\n", b"\r\n").replace(b"A", b"A\r\n"),
    "telnet": lambda wire: wire.replace(b"\xff", b"\xff\xff").replace(b"\r", b"\r\0").replace(b"\n", b"\r\n"),
}


@pytest.mark.parametrize("name", LINKS)
def test_such_links_do_no_damage(mode, name):
    config = sdsc.Config(mode, escape=name)
    decoder = sdsc.Decoder(config)
    assert events_of(LINKS[name](sdsc.encode(DATA, config)), 999, decoder) == [sdsc.Data(0, DATA), sdsc.End()]
    assert decoder.stats.repaired == decoder.stats.unreadable_bytes == 0


@given(st.sets(st.integers(0, 255) | st.integers(0x7B, 0x83), min_size=1, max_size=127), st.data())
def test_any_values_stay_off_any_wire_however_it_is_split(values, drawn):
    tricky = st.sampled_from([*range(0x7B, 0x88), *sorted(values)[:3]])
    frames = bytes(drawn.draw(st.lists(tricky, max_size=60)))
    whole, in_pieces, reader = Escaper(values), Escaper(values), Unescaper(values)
    wire = whole.write(frames) + whole.flush()
    assert not values & set(wire)
    assert b"".join(in_pieces.write(bytes([byte])) for byte in frames) + in_pieces.flush() == wire
    assert b"".join(reader.feed(bytes([byte])) for byte in wire) == frames


@pytest.mark.parametrize("values", ["17", "xonxoff", "xonxoff, crlf, 255"])
def test_a_value_costs_one_part_in_256(values):
    config = sdsc.Config(escape=values)
    size = len(sdsc.encode(DATA, config))
    assert size / len(sdsc.encode(DATA)) - 1 == pytest.approx(len(config.escape) / 256, rel=0.1)
    assert size / len(DATA) - 1 == pytest.approx(config.overhead, abs=0.002)


def test_a_flushed_message_needs_no_further_input():
    encoder, decoder, last_bytes = sdsc.Encoder(XONXOFF), sdsc.Decoder(XONXOFF), set()
    for number in range(1500):
        wire = encoder.write(message := b"%d" % number) + encoder.flush()
        last_bytes.add(wire[-2:])
        assert data_in(decoder.feed(wire)) == message
    assert b"}~" in last_bytes and not decoder.stats.repaired


def test_an_error_on_the_line_is_rarely_more_than_one_edit():
    random, sizes = Random(0), []
    for _ in range(6000):
        frames, escaper, reader = random.randbytes(24), Escaper(XONXOFF.escape), Unescaper(XONXOFF.escape)
        wire, at = bytearray(escaper.write(frames) + escaper.flush()), random.randrange(24)
        lost, added = random.choice([(1, 0), (0, 1), (1, 1)])
        wire[at : at + lost] = random.randbytes(added)
        received = reader.feed(bytes(wire)) + reader.finish()
        sizes.append(sum(count_edits(frames, 8 * 24, received, 0, 8 * len(received), 8)))
    assert max(sizes) == 3
    assert sizes.count(2) / len(sizes) < 0.01 and sizes.count(3) / len(sizes) < 0.005


def test_the_example_in_the_format():
    assert Escaper(XONXOFF.escape).write(bytes.fromhex("117d417d7f13")).hex() == "7d7f7d417d7e7f7d80"


@pytest.mark.parametrize(("kinds", "most"), [(["any"], 0.006), (["indel", "change"], 0.03)])
def test_how_often_errors_on_the_line_cost_a_frame(kinds, most):
    random, config, lost = Random(1), sdsc.Config(escape="xonxoff"), 0
    for _ in range(1500):
        wire = bytearray(sdsc.encode(random.randbytes(985), config))
        for kind in kinds:
            gone, added = random.choice([(1, 0), (0, 1)] * (kind != "change") + [(1, 1)] * (kind != "indel"))
            wire[(at := random.randrange(1024)) : at + gone] = random.randbytes(added)
        lost += not data_in(sdsc.Decoder(config).feed(wire))
    assert 0 < lost / 1500 < most


def test_a_reader_without_the_key_delivers_nothing_wrong():
    events = events_of(flushed([DATA[:50_000]], XONXOFF))
    assert all(DATA.startswith(event.data, event.offset) for event in events if isinstance(event, sdsc.Data))
    assert data_in(events) != DATA[:50_000]


@pytest.mark.parametrize(
    "spelling", ["XON/XOFF 255", "17,19,0xff", "xonxoff+255", ["xonxoff", 255], b"\x11\x13\xff", {17, 19, 255}]
)
def test_spellings(spelling):
    assert sdsc.Config(escape=spelling).escape == (17, 19, 255)


@pytest.mark.parametrize("text", ["escape: [crlf, 0-2]", "escape:\n  - 0-2\n  - crlf", "escape: 0, 1, 2, crlf"])
def test_in_a_file(tmp_path, text):
    (path := tmp_path / "link.yaml").write_text(text)
    config = sdsc.Config.from_yaml(path)
    assert config.escape == (0, 1, 2, 10, 13)
    path.write_text(config.to_yaml())
    assert sdsc.Config.from_yaml(path) == config


@pytest.mark.parametrize(
    ("value", "complaint"),
    [("xonxof", "did you mean 'xonxoff'"), (256, "from 0 to 255"), (-1, "from 0 to 255"), ("0-127", "at most 127")],
)
def test_bad_values(value, complaint):
    with pytest.raises(sdsc.ConfigError, match=complaint):
        sdsc.Config(escape=value)


def test_the_flag_may_be_repeated():
    wire = run("encode", "--escape", "crlf", "--escape", "17", input=DATA).stdout
    assert not {10, 13, 17} & set(wire)
    assert run("decode", "--escape", "crlf,17", input=wire).stdout == DATA
