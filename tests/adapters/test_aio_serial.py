"""serialx's ports with and without the codec, on pseudo-terminals."""

import asyncio
import os
import termios
import tty
from types import SimpleNamespace

import pytest
import serialx

import sdsc_stream as sdsc
from sdsc_stream import aio
from sdsc_stream.plugins import serialx as coded

from ..links import null_modem
from ..support import noise
from .loops import until
from .test_aio_stand_in import Recorder


@pytest.fixture
def line():
    """A port whose far end nobody reads."""
    far, near = os.openpty()
    tty.setraw(near)
    os.set_blocking(far, False)
    yield SimpleNamespace(name=os.ttyname(near), far=far, near=near)
    os.close(far)
    os.close(near)


async def open_wrapped(url, baudrate, config, **options):
    return aio.wrap(*await serialx.open_serial_connection(url=url, baudrate=baudrate, **options), config)


both_ways = pytest.mark.parametrize("open_port", [coded.open_serial_connection, open_wrapped])


@both_ways
async def test_a_stalled_port_is_known_for_a_port_and_closes(line, open_port, skip_time):
    _, writer = await open_port(line.name, 115200, "serial", close_timeout=None)
    termios.tcflow(line.near, termios.TCOOFF)
    writer.close()
    closing = asyncio.ensure_future(writer.wait_closed())
    await until(lambda: closing.done() or skip_time(1))
    await closing


@both_ways
async def test_assigning_to_a_transport_reaches_the_real_one(line, open_port):
    _, writer = await open_port(line.name, 115200, "serial")
    writer.transport.note = "mine"
    real = writer.transport.driver.below
    assert writer.transport.note == vars(getattr(real, "wrapped", real))["note"] == "mine"
    for name in ("baudrate", "stats"):  # serialx has no setter
        with pytest.raises(AttributeError):
            setattr(writer.transport, name, 9600)
    writer.close()
    await writer.wait_closed()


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
    writer.close()
    await writer.wait_closed()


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
