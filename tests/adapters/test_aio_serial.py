"""serialx's ports with and without the codec, on pseudo-terminals."""

import asyncio
import os
import select
import termios
import time
import tty
from contextlib import suppress
from types import SimpleNamespace

import pytest
import serialx

import sdsc_stream as sdsc
from sdsc_stream import aio
from sdsc_stream.drivers.aio import closing as async_closing
from sdsc_stream.plugins import serialx as coded

from ..links import null_modem
from ..support import noise
from .test_aio_stand_in import Recorder

PATIENCE = 0.4
TOO_LONG = 4.5  # room for a busy machine, yet less than any default that the tests replace


@pytest.fixture
def line(monkeypatch):
    """A port whose far end nobody reads."""
    assert async_closing.CLOSE_PATIENCE == 5
    monkeypatch.setattr(async_closing, "CLOSE_PATIENCE", PATIENCE)
    far, near = os.openpty()
    tty.setraw(near)
    os.set_blocking(far, False)
    yield SimpleNamespace(name=os.ttyname(near), far=far, near=near)
    os.close(far)
    os.close(near)


async def open_wrapped(url, baudrate, config, **options):
    return aio.wrap(*await serialx.open_serial_connection(url=url, baudrate=baudrate, **options), config)


both_ways = pytest.mark.parametrize("open_port", [coded.open_serial_connection, open_wrapped])


async def time_to_close(writer):
    start = time.monotonic()
    writer.close()
    await asyncio.wait_for(writer.wait_closed(), 30)
    return time.monotonic() - start


@both_ways
async def test_a_stalled_port_gets_a_limited_time_for_our_closing_frames(line, open_port):
    _, writer = await open_port(line.name, 115200, "serial", close_timeout=None)
    writer.write(b"this still goes out")
    await writer.drain()
    termios.tcflow(line.near, termios.TCOOFF)
    assert PATIENCE / 2 < await time_to_close(writer) < TOO_LONG


@both_ways
async def test_data_on_a_stalled_port_gets_the_ports_own_timeout(line, open_port):
    _, writer = await open_port(line.name, 115200, "serial", close_timeout=2 * PATIENCE)
    writer.write(bytes(1 << 20))
    assert 1.9 * PATIENCE < await time_to_close(writer) < TOO_LONG


@both_ways
async def test_a_port_that_stalls_for_a_while_loses_no_data(line, open_port, monkeypatch):
    _, writer = await open_port(line.name, 115200, "serial", close_timeout=None)
    writer.write(noise(100_000))
    closing, wire = asyncio.ensure_future(time_to_close(writer)), b""
    await asyncio.sleep(1.5 * PATIENCE)
    monkeypatch.setattr(async_closing, "CLOSE_PATIENCE", 30)  # the stall is over, but we may be slow to read
    while not closing.done() or select.select([line.far], [], [], 0.1)[0]:
        await asyncio.sleep(0.001)
        with suppress(BlockingIOError):
            wire += os.read(line.far, 1 << 16)
    assert sdsc.decode(wire) == noise(100_000)


async def test_closing_frames_that_are_stuck_in_the_driver_are_dropped(line, monkeypatch):
    """A real device would hold up `close` for them. A pseudo-terminal has no such queue, so this one is pretended."""
    _, writer = await coded.open_serial_connection(line.name)
    queue = [1]
    monkeypatch.setattr(writer.transport.serial, "num_unwritten_bytes", lambda: len(queue))
    monkeypatch.setattr(writer.transport.serial, "reset_write_buffer", queue.clear)
    assert PATIENCE / 2 < await time_to_close(writer) < TOO_LONG and not queue


async def test_xonxoff_needs_both_of_its_bytes_escaped(line):
    for escape in ((), (0x11,)):
        with pytest.raises(sdsc.ConfigError, match="set escape to xonxoff"):
            await coded.open_serial_connection(line.name, config=sdsc.Config(escape=escape), xonxoff=True)
    config = sdsc.Config(escape="xonxoff")
    reader, writer = await coded.open_serial_connection(line.name, config=config, xonxoff=True)
    assert termios.tcgetattr(line.near)[0] & termios.IXON
    data = bytes(range(256)) * 8
    os.write(line.far, sdsc.encode(data, config))
    assert await reader.read() == data and not reader.stats.repaired
    await time_to_close(writer)


def test_a_protocol_on_a_port_sees_the_end_frame_as_the_end(run):
    async def scenario(names):
        loop = asyncio.get_running_loop()
        (left, _), (_, right) = [await coded.create_serial_connection(loop, Recorder, name) for name in names]
        left.write(noise(5000))
        left.write_eof()
        await right.lost
        await left.get_protocol().lost
        return left.baudrate, right.calls, right.data

    with null_modem() as names:
        assert run(scenario(names)) == (115200, ["made", "data", "eof", ("lost", type(None))], noise(5000))


def test_tls_over_a_damaging_serial_line(run, tls):
    async def scenario(names):
        (_, left), (reader, right) = [await coded.open_serial_connection(name) for name in names]
        await asyncio.gather(
            left.start_tls(tls.client, server_hostname="example.test"), right.start_tls(tls.server, server_side=True)
        )
        left.write(noise(20_000))
        left.close()
        assert await reader.read() == noise(20_000) and reader.stats.repaired
        right.close()
        await asyncio.gather(left.wait_closed(), right.wait_closed())

    with null_modem() as names:
        run(scenario(names))
