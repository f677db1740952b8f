"""`aio` with retransmit, on both event loops."""

import asyncio
import socket
import sys
from dataclasses import replace

import pytest

import sdsc_stream as sdsc
from sdsc_stream import aio
from sdsc_stream.plugins import serialx

from ..adapters.loops import until
from ..links import LOOPBACK, damaging_relay, null_modem
from ..support import SDSC, noise
from .noisy import Unplugged

DUPLEX = sdsc.Config.preset("duplex")
IMPATIENT = replace(DUPLEX, link_timeout=0.5)
DATA = noise(150_000)


async def pair(config=DUPLEX, other=DUPLEX):
    left, right = socket.socketpair()
    return await aio.open_connection(config=config, sock=left), await aio.open_connection(config=other, sock=right)


async def exchange(reader, writer, data=DATA):
    writer.write(data)
    writer.write_eof()
    got = await reader.read()
    writer.close()
    await writer.wait_closed()
    return got


async def pass_time(clock, seconds):
    end = clock.monotonic() + seconds
    await until(lambda: clock.monotonic() >= end)


class Echo(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport, self.got, self.lost = transport, b"", asyncio.get_running_loop().create_future()

    def data_received(self, data):
        self.got += data
        self.transport.write(data)

    def connection_lost(self, error):
        self.lost.set_result(error)


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_streams_and_a_protocol_through_damage_and_an_outage(run, is_wrapped):
    async def main():
        echo = Echo()
        async with await aio.create_server(lambda: echo, LOOPBACK, 0, DUPLEX) as server:
            with damaging_relay(server.sockets[0].getsockname()[1], lambda seed: Unplugged(seed, seconds=0.2)) as port:
                if is_wrapped:
                    reader, writer = aio.wrap(*await asyncio.open_connection(LOOPBACK, port), DUPLEX)
                else:
                    reader, writer = await aio.open_connection(LOOPBACK, port, DUPLEX)
                assert await exchange(reader, writer) == DATA
                assert await echo.lost is None and reader.stats.resent

    run(main())


def test_serial_ports_through_damage_and_an_outage(run):
    async def main(names):
        ends = [await serialx.open_serial_connection(name, config=DUPLEX) for name in names]
        assert await asyncio.gather(*(exchange(*end) for end in ends)) == [DATA, DATA]

    with null_modem(lambda seed: Unplugged(seed, seconds=0.2)) as names:
        run(main(names))


def test_closing_a_pipe_leaves_the_other_direction_open(run):
    async def main():
        command = [*SDSC, "serve", "--config", "duplex", "--", sys.executable, "-c", "print(input()[::-1])"]
        child = await asyncio.create_subprocess_exec(*command, stdin=-1, stdout=-1)
        reader, writer = aio.wrap(child.stdout, child.stdin, DUPLEX)
        writer.write(b"abc")
        writer.close()
        await writer.wait_closed()
        assert await reader.read() == b"cba\n" and await child.wait() == 0

    run(main())


def test_a_stalled_reader_holds_the_writer_back_and_is_not_taken_for_dead(run, clock):
    async def main():
        config, data = replace(DUPLEX, link_timeout=1), bytes(3 << 20)
        (reader, writer), other = await pair(config, config)
        writer.write(data)
        draining = asyncio.ensure_future(writer.drain())
        await pass_time(clock, 1.5)
        assert not draining.done()
        draining.cancel()
        assert await asyncio.gather(exchange(reader, writer, b""), exchange(*other, b"")) == [b"", data]

    run(main())


@pytest.mark.parametrize("takes_nothing", [False, True])
def test_a_dead_link_is_raised_after_the_data(run, clock, takes_nothing):
    async def main():
        (reader, writer), (_, peer) = await pair(IMPATIENT)
        peer.write(b"before")
        while peer.transport.get_write_buffer_size():
            await asyncio.sleep(0.01)
        peer._driver.below.pause_reading()
        if takes_nothing:
            writer._driver.pause_writing()
        writer.write(DATA)
        with pytest.raises(sdsc.LinkError, match="dead"):
            await writer.drain()
        assert await reader.read(100) == b"before"
        writer.close()
        for call in (reader.read, writer.wait_closed):
            with pytest.raises(sdsc.LinkError, match="dead"):
                await call()
        peer.abort()

    run(main())


def test_a_protocol_gets_its_data_and_then_the_error(run):
    async def main():
        left, right = socket.socketpair()
        _, echo = await aio.create_connection(Echo, config=DUPLEX, sock=left)
        reader, writer = await aio.open_connection(config=DUPLEX, sock=right)
        writer.write(b"one")
        await reader.readexactly(3)
        writer.write(b"two")
        writer.abort()
        assert isinstance(await echo.lost, sdsc.LinkError) and echo.got == b"onetwo"

    run(main())


def test_writing_to_a_peer_that_has_closed_fails(run):
    async def main():
        (reader, writer), (_, peer) = await pair()
        peer.write(b"bye")
        peer.close()
        await peer.wait_closed()
        assert await reader.read() == b"bye"
        writer.write(b"too late")
        writer.close()
        with pytest.raises(sdsc.LinkError, match="closed"):
            await writer.wait_closed()

    run(main())


def test_a_peer_without_the_key(run):
    async def main():
        (reader, writer), (plain_reader, plain) = await pair(IMPATIENT, "serial")
        plain.write(b"hello")
        with pytest.raises(sdsc.DataLossError, match="retransmit"):
            await plain_reader.read()
        with pytest.raises(sdsc.LinkError, match="retransmit"):
            await reader.read()
        writer.abort()
        plain.abort()

    run(main())


def test_a_peer_that_restarts(run):
    async def main():
        left, right = socket.socketpair()
        reader, writer = await aio.open_connection(config=DUPLEX, sock=left)
        _, first = await aio.open_connection(config=DUPLEX, sock=right.dup())
        first.write(b"one")
        await reader.readexactly(3)
        first._driver.below.abort()
        _, second = await aio.open_connection(config=DUPLEX, sock=right)
        with pytest.raises(sdsc.LinkError, match="restarted"):
            await reader.read()
        writer.abort()
        second.abort()

    run(main())


def test_a_reader_with_no_writer_is_refused(run):
    async def main():
        with pytest.raises(sdsc.LinkError, match="needs a writer"):
            await aio.StreamReader(asyncio.StreamReader(), DUPLEX).read()

    run(main())


def test_a_link_that_closed_after_a_whole_transfer_is_not_later_found_dead(run, clock):
    async def main():
        (reader, writer), (_, peer) = await pair(IMPATIENT)
        peer.write(b"all")
        await reader.readexactly(3)
        peer.write_eof()
        peer.flush()
        peer._driver.below.close()  # while it still says that it is busy
        assert await reader.read() == b""
        await pass_time(clock, 0.7)
        writer.close()
        await writer.wait_closed()

    run(main())
