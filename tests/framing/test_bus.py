import asyncio
import socket
from dataclasses import replace
from random import Random

import pytest
import sdsc_stream.plugins.pyserial
import serial

import sdsc_stream as sdsc
from sdsc_stream import aio
from sdsc_stream.drivers import descriptors
from sdsc_stream.framing.bus import MAX_SENDERS
from sdsc_stream.lab.channel import WorstCaseChannel
from sdsc_stream.lab.splitter import split_frames

from ..support import assert_honest, data_in, flushed, gaps_in, joined, noise, run

BUS = sdsc.Config(bus=True)


def by_sender(wire):
    decoder, result = sdsc.Decoder(BUS), {}
    for event in decoder.feed(wire) + decoder.finish():
        result.setdefault(event.sender, []).append(event)
    return {sender: joined(events) for sender, events in result.items()}


@pytest.mark.parametrize("parity", [0, 1])
def test_64_senders_interleave_each_with_its_own_gaps_and_parity(mode, parity):
    random, queues = Random(0), {}
    for node in range(64):
        config = sdsc.Config(mode, 128, parity, 4, bus=True, node=node)
        queues[node] = split_frames(flushed([noise(30, node)] * 8, config))
        if node % 2:
            del queues[node][1]
    turns = [node for node, frames in queues.items() for _ in frames]
    random.shuffle(turns)
    heard = by_sender(WorstCaseChannel().transmit(b"".join(queues[node].pop(0) for node in turns)))
    assert set(heard) == set(range(64))
    for node, events in heard.items():
        assert_honest(events, noise(30, node) * 8)
        assert gaps_in(events) == ([sdsc.Gap(30, 30)] if node % 2 and not parity else [])


def test_a_node_that_restarts_with_the_same_message_keeps_its_number():
    config = replace(BUS, node=9)
    wire = b"".join(split_frames(flushed([b"hello"], config))[0] for _ in range(3))
    [(sender, events)] = by_sender(wire).items()
    assert sender == 9 and data_in(events) == b"hello" * 3
    assert str(gaps_in(events)[0]).startswith("sender 9: the sender restarted")
    with pytest.raises(sdsc.TruncatedError) as caught:
        sdsc.decode(wire, BUS)
    assert caught.value.sender == 9


def test_a_sender_without_a_node_number_is_known_by_a_random_one():
    [sender] = by_sender(sdsc.encode(b"data", BUS))
    assert sender >= 65536
    with pytest.raises(sdsc.ConfigError, match="needs bus"):
        sdsc.Config(node=1)


def test_a_quiet_senders_data_is_not_held_for_ever_on_a_busy_bus():
    quiet = split_frames(flushed([b"one", b"two"], replace(BUS, parity=1, node=1)))
    decoder = sdsc.Decoder(BUS)
    assert decoder.feed(quiet[1]) == [] and decoder.is_holding
    events = decoder.feed(flushed([b"x"] * 5000, replace(BUS, node=2)))
    assert [event for event in events if event.sender == 1] == [sdsc.Gap(0, 3), sdsc.Data(3, b"two")]


def test_a_sender_that_is_forgotten_is_reported():
    decoder, events = sdsc.Decoder(BUS), []
    for number in range(MAX_SENDERS + 1):
        encoder = sdsc.Encoder(BUS)
        encoder.stream_number = 0x10000 + number
        events += decoder.feed(encoder.write(b"x") + encoder.flush())
    assert [gap.sender for gap in gaps_in(events)] == [0x10000]


def test_a_socket_ignores_its_echo_and_never_speaks_unasked(no_leaks):
    line, near = socket.socketpair()
    config = replace(BUS, parity=2, node=1)
    with line, sdsc.wrap_socket(near, config) as node:
        node.sendall(b"question")
        echo = line.recv(1000)
        assert data_in(sdsc.Decoder().feed(b"".join(split_frames(echo)[1:]))) == b"question"  # its parity came too
        line.sendall(echo + flushed([b"answer"], replace(config, node=2)))
        assert node.recv(100) == b"answer"
        assert descriptors.read(line.fileno(), 0.8) is None


def test_a_node_that_only_listens_stays_silent_as_it_closes():
    line, near = socket.socketpair()
    sdsc.wrap_socket(near, BUS).close()
    with line:
        assert line.recv(100) == b""


async def test_aio_ignores_its_echo_and_never_speaks_unasked():
    line, near = socket.socketpair()
    reader, writer = await aio.open_connection(sock=near, config=replace(BUS, parity=2, node=1))
    with line:
        writer.write(b"question")
        await writer.drain()
        line.sendall(line.recv(1000) + flushed([b"answer"], replace(BUS, node=2)))
        assert await reader.read(100) == b"answer"
        await asyncio.sleep(0.8)
        assert descriptors.read(line.fileno(), 0) is None
        writer.close()
        await writer.wait_closed()


def test_a_serial_port_ignores_its_echo():
    assert sdsc_stream.plugins.pyserial
    with serial.serial_for_url("sdsc://loop://?bus=true&node=3", timeout=0.1) as port:
        port.write(b"echo")
        assert port.read(4) == b"" and port.stats.frames == 1


def test_the_command_line():
    wire = run("encode", "--bus", "--node", 1, input=b"1").stdout[:36] + sdsc.encode(b"2", replace(BUS, node=2))[:36]
    done = run("decode", "--bus", "--on-loss", "skip", input=wire)
    assert done.stdout == b"12" and "sender 1: " in done.stderr and "sender 2: " in done.stderr
    assert b"sender 2: " in run("inspect", "--bus", input=wire).stdout
