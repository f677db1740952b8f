"""TLS and a protocol library, on top of the codec, under both event loops."""

import asyncio
import ssl
from contextlib import asynccontextmanager, suppress
from functools import partial

import pytest
import websockets.asyncio.client
import websockets.asyncio.server

import sdsc_stream as sdsc
from sdsc_stream import aio
from sdsc_stream.lab.channel import WorstCaseChannel

from ..links import LOOPBACK, Cut, damaging_relay
from ..support import noise
from .loops import PLAIN

pytestmark = pytest.mark.usefixtures("no_leaks")


async def tls_echo(context, reader, writer):
    await asyncio.sleep(0.05)  # by now the client's greeting is in the reader
    with suppress(OSError, sdsc.DataLossError):
        await writer.start_tls(context)
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()
    writer.close()


async def start_wrapped_server(callback, *address):
    return await asyncio.start_server(lambda *pair: callback(*aio.wrap(*pair)), *address)


@asynccontextmanager
async def serving(handler, *config, start_server=aio.start_server, **options):
    """The port of a server for one connection. The block ends only once the server has closed that."""
    is_closed = asyncio.Event()

    async def serve(reader, writer):
        await handler(reader, writer)
        with suppress(OSError, sdsc.DataLossError):
            await writer.wait_closed()
        is_closed.set()

    async with await start_server(serve, LOOPBACK, 0, *config, **options) as server:
        yield server.sockets[0].getsockname()[1]
        await is_closed.wait()


class NeverHarmless(WorstCaseChannel):
    """Two edits at a frame's very edge can leave it intact, and TLS's random bytes decide where they fall."""

    def _damage_frame(self, bits, symbol):
        frame = bits.copy()
        while frame[64:-64] in bits:
            bits[:] = frame
            super()._damage_frame(bits, symbol)


@pytest.mark.parametrize("mode", ["byte", "bit"])
def test_tls_on_top_survives_damage_in_every_frame(run, tls, mode):
    async def scenario():
        data = noise(100_000)
        async with serving(partial(tls_echo, tls.server), sdsc.Config(mode)) as server_port:
            with damaging_relay(server_port, NeverHarmless) as port:
                reader, writer = await aio.open_connection(LOOPBACK, port, sdsc.Config(mode))
                await writer.start_tls(tls.client, server_hostname="example.test")
                writer.write(data)
                assert await reader.readexactly(len(data)) == data
                assert writer.get_extra_info("ssl_object").version() == "TLSv1.3"
                assert reader.stats.repaired == reader.stats.frames > 100
                writer.close()
                await writer.wait_closed()

    run(scenario())


def test_a_gap_under_tls_raises_after_the_data_before_it(run, tls):
    async def scenario():
        async with serving(partial(tls_echo, tls.server), start_server=start_wrapped_server) as server_port:
            cut_the_reply = lambda seed: Cut(30_000, 64 * (seed % 2))  # noqa: E731
            with damaging_relay(server_port, cut_the_reply) as port:
                reader, writer = await aio.open_connection(LOOPBACK, port)
                await writer.start_tls(tls.client, server_hostname="example.test")
                writer.write(noise(60_000))
                with pytest.raises(sdsc.DataLossError) as caught:
                    await reader.read()
                writer.close()
                return caught.value.partial

    partial_data = run(scenario())
    assert partial_data and noise(60_000).startswith(partial_data)


def test_a_failed_handshake_closes_the_streams(run, tls):
    async def scenario():
        async with serving(partial(tls_echo, tls.server)) as port:
            reader, writer = await aio.open_connection(LOOPBACK, port)
            with pytest.raises(ssl.SSLCertVerificationError):
                await writer.start_tls(tls.client, server_hostname="other.test")
            with pytest.raises((ConnectionError, ssl.SSLError)):
                await reader.read()
            with suppress(ssl.SSLError):
                await writer.wait_closed()

    run(scenario())


def test_the_option_ssl_puts_tls_below(run, tls):
    async def answer(_, writer):
        writer.write(b"hello")
        writer.close()

    async def on(library):
        async with serving(answer, ssl=tls.server) as port:
            address = LOOPBACK, port
            reader, writer = await library.open_connection(*address, ssl=tls.client, server_hostname="example.test")
            data = await reader.read()
            writer.close()
            await writer.wait_closed()
            return data

    assert run(on(aio)) == b"hello" == sdsc.decode(run(on(PLAIN)))


def divert_once(name):
    """Send a library's next call of this method of the loop to ours."""
    loop = asyncio.get_running_loop()

    def ours(*arguments, **options):
        delattr(loop, name)
        return getattr(aio, name)(*arguments, **options)

    setattr(loop, name, ours)


def test_websockets_runs_over_a_damaging_link(run):
    async def echo(connection):
        async for message in connection:
            await connection.send(message)

    async def scenario():
        divert_once("create_server")
        async with websockets.asyncio.server.serve(echo, LOOPBACK, 0) as server:
            with damaging_relay(server.sockets[0].getsockname()[1]) as port:
                divert_once("create_connection")
                async with websockets.asyncio.client.connect(f"ws://{LOOPBACK}:{port}", proxy=None) as client:
                    for message in ("text", noise(40_000)):
                        await client.send(message)
                        assert await client.recv() == message
                    await (await client.ping())
                assert client.close_code == 1000 and client.transport.stats.repaired > 40

    run(scenario())
