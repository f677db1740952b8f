"""`inspect` names each cause that it knows, and none where the damage is random."""

import json
import re
from itertools import product

import numpy as np
import pytest

import sdsc_stream as sdsc
from sdsc_stream.inspection.diagnosis import diagnose
from sdsc_stream.lab.channel import Link, RandomChannel
from sdsc_stream.lab.patterns import PacketChannel
from sdsc_stream.line.packing import to_packing
from sdsc_stream.wire import inverted

from ..cli.in_process import call
from ..support import ROOT, every, flushed, noise

DATA = noise(20_000)
CONFIGS = {"default": sdsc.Config(), "serial": "serial", "radio": "radio", "small": sdsc.Config(block_size=64)}


def pieces(wire, size):
    return [wire[at : at + size] for at in range(0, len(wire), size)]


def soft(wire, dtype):
    return (np.unpackbits(np.frombuffer(wire, np.uint8)) * 90.0 - 45).astype(dtype).tobytes()


def names(wire, config=None):
    return [each.name for each in diagnose(wire, config or sdsc.Config())]


LINKS = {
    "xonxoff swallowed": lambda wire: wire.translate(None, b"\x11\x13"),
    "xonxoff added": lambda wire: wire.replace(b"A", b"A\x13\x11").replace(b"B", b"B\x13\x11"),
    "crlf added": lambda wire: wire.replace(b"\n", b"\r\n"),
    "crlf changed": lambda wire: wire.replace(b"\r", b"\n"),
    "crlf dropped": lambda wire: wire.replace(b"\r", b""),
    "telnet doubled": lambda wire: wire.replace(b"\xff", b"\xff\xff"),
    "telnet swallowed": lambda wire: wire.replace(b"\xff", b""),
    "seven_bits cleared": lambda wire: bytes(byte & 127 for byte in wire),
    "seven_bits parity": lambda wire: bytes(byte & 127 | (byte & 127).bit_count() % 2 << 7 for byte in wire),
    "period 64": lambda wire: b"".join(b"\x01\x60" + piece for piece in pieces(wire, 62)),
    "period 512": lambda wire: b"".join(b"\x32\x60" + piece for piece in pieces(wire, 510)),
    "packing lsb": lambda wire: to_packing(wire, "lsb"),
    "packing unpacked": lambda wire: to_packing(wire, "unpacked"),
    "packing float32": lambda wire: soft(wire, "<f4"),
}


@pytest.mark.parametrize(("link", "config"), every(2, list(product(LINKS, ["default", "serial", "radio"]))))
def test_each_cause_is_named_alone(link, config):
    assert names(LINKS[link](sdsc.encode(DATA, CONFIGS[config]))) == link.split()[:1]


def test_the_wrong_mode():
    byte_wire, bit_wire = sdsc.encode(DATA), sdsc.encode(DATA * 2, sdsc.Config("bit", 512))
    for wire, cure in [
        (RandomChannel(Link("bit", 1e-5, 1e-5, 0)).transmit(byte_wire), "--mode bit"),
        (inverted(byte_wire), "--mode bit"),
        (RandomChannel(Link("byte", 2e-4, 2e-4, 2e-4)).transmit(bit_wire), "--mode byte"),
        (RandomChannel(Link("byte", 0, 0, 1e-3)).transmit(bit_wire), "--mode byte"),
    ]:
        (found,) = diagnose(wire, sdsc.Config())
        assert cure in found.cure


def test_a_byte_lost_at_a_fixed_distance():
    (found,) = diagnose(b"".join(piece[1:] for piece in pieces(sdsc.encode(DATA * 2), 2001)), sdsc.Config())
    assert "every 2000 bytes" in found.cause


def losing(wire, count, period, phase=0):
    return wire[:phase] + b"".join(piece[count:] for piece in pieces(wire[phase:], period))


@pytest.mark.parametrize(
    ("config", "count", "period", "phase"),
    [
        *((None, 2, 64, 0), (None, 1, 64, 0), ("serial", 3, 200, 5), ("serial", 2, 64, 0), ("serial", 2, 512, 0)),
        *(("radio", 1, 100, 7), ("messages", 3, 256, 1)),
    ],
)
def test_bytes_lost_from_every_packet(config, count, period, phase):
    (found,) = diagnose(losing(sdsc.encode(DATA, config), count, period, phase), sdsc.Config())
    assert found.cause == f"the link loses {count} of every {period} bytes"
    assert ("FTDI" in found.cure) == (count == 2)


def test_a_period_that_a_short_capture_cannot_fix_is_given_as_rough():
    (found,) = diagnose(losing(sdsc.encode(DATA), 4, 700, 5), sdsc.Config())
    assert int(re.fullmatch(r"the link loses 4 of every (\d+) bytes or so", found.cause)[1]) == pytest.approx(700, 0.02)
    (found,) = diagnose(losing(sdsc.encode(DATA, "serial"), 4, 100, 5), sdsc.Config())  # 20 from every frame
    count, period = re.fullmatch(r"the link loses (\d+) of every (\d+) bytes or so", found.cause).groups()
    assert int(count) / int(period) == pytest.approx(4 / 100, 0.03)


@pytest.mark.parametrize(("count", "period"), [(1, 16), (3, 256), (2, 32)])
def test_a_loss_too_heavy_to_measure_is_not_taken_for_added_bytes(count, period):
    found = diagnose(losing(sdsc.encode(DATA, "serial"), count, period), sdsc.Config())
    assert not any("its own" in each.cause for each in found)


def test_a_missing_or_needless_escape():
    config = sdsc.Config(escape="crlf")
    assert diagnose(sdsc.encode(DATA, config), sdsc.Config())[0].cure == "pass --escape 10,13"
    assert diagnose(sdsc.encode(DATA), config)[0].cure == "pass --escape none"
    assert not names(sdsc.encode(DATA, config).replace(b"A", b"A\r\n"), config)


@pytest.mark.parametrize(("config", "size"), every(2, list(product(CONFIGS, [20_000, 3000, 10]))))
def test_random_damage_has_no_cause(config, size):
    wire = sdsc.encode(noise(size), CONFIGS[config])
    unit, rate = ("bit", 3e-4) if config == "radio" else ("byte", 2e-3)
    for link in (Link(unit, rate, rate, rate), Link(unit, 0, 0, rate), Link(unit, burst_rate=1e-4, burst_length=99)):
        assert not names(RandomChannel(link).transmit(wire))
    assert not names(b"U-Boot 2024\r\nready\r\n" + wire + bytes(10240))
    if unit == "byte":
        assert not names(PacketChannel(lose=0.02).transmit(wire))


def test_other_files_and_short_messages_have_no_cause(mode):
    messages = flushed([b"%d" % number for number in range(500)], sdsc.Config(mode))
    for wire in (b"", bytes(9999), DATA, (ROOT / "README.md").read_bytes(), messages):
        assert not names(wire)


def test_the_commands_lead_from_a_failure_to_the_cure():
    wire = LINKS["xonxoff swallowed"](sdsc.encode(DATA))
    assert "sdsc inspect" in call("decode", input=wire).stderr
    assert "--escape xonxoff" in call("inspect", input=wire).stdout.decode()
    assert json.loads(call("inspect", "--json", input=wire).stdout)["causes"][0]["name"] == "xonxoff"
    assert "sdsc inspect" in call("decode", input=to_packing(wire, "lsb")).stderr


@pytest.mark.parametrize("packing", ["lsb", "unpacked", "int8", "float32"])
def test_the_commands_take_other_packings(packing):
    wire = sdsc.encode(DATA, "radio")
    if packing in ("int8", "float32"):
        stored = soft(b"\xaa" + wire, "i1" if packing == "int8" else "<f4")[4:]  # frames start within a byte
    else:
        stored = call("encode", "--config", "radio", "--bits", packing, input=DATA).stdout
        bits = np.frombuffer(stored, np.uint8)
        assert np.packbits(bits if packing == "unpacked" else np.unpackbits(bits, bitorder="little")).tobytes() == wire
    assert f"--bits {packing}" in call("inspect", input=stored).stdout.decode()
    assert call("decode", "--bits", packing, input=stored).stdout == DATA
    assert call("inspect", "--bits", packing, input=stored).returncode == 0


@pytest.mark.parametrize(
    ("name", "link"),
    [
        ("crlf", LINKS["crlf added"]),
        ("telnet", LINKS["telnet doubled"]),
        ("seven_bits", lambda wire: bytes(byte & 0x7F for byte in wire)),
        ("mode", inverted),
        ("mode", RandomChannel(Link("bit", 1e-4)).transmit),
    ],
)
def test_causes_in_compact_mode(name, link):
    assert names(link(sdsc.encode(DATA, "messages"))) == [name]


@pytest.mark.parametrize(("block_size", "stream"), [(100, 0x00100), (32, 0x100D0)])
def test_bytes_that_every_compact_frame_repeats_are_no_cause(block_size, stream):
    encoder = sdsc.Encoder(sdsc.Config("compact", block_size))
    encoder.stream_number = stream
    assert names(RandomChannel(Link("byte", 1e-3)).transmit(encoder.write(DATA) + encoder.finish())) == []
