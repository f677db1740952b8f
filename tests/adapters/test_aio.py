import asyncio
import gc
import socket
import struct
from contextlib import asynccontextmanager, suppress

import pytest

import sdsc_stream as sdsc
from sdsc_stream import aio

from ..links import LOOPBACK, Cut, damaging_relay, tcp_pair
from ..support import data_in, flushed, is_live, noise, sample

pytestmark = pytest.mark.usefixtures("no_leaks")


@asynccontextmanager
async def closing(*writers):
    try:
        yield
    finally:
        for writer in writers:
            writer.abort()
        await asyncio.sleep(0.01)
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(others, timeout=10)
        assert asyncio.all_tasks() == {asyncio.current_task()}


async def wrapped(sock, **options):
    return aio.wrap(*await asyncio.open_connection(sock=sock), **options)


@pytest.fixture(params=["own", "wrapped"])
def connect(request):
    """Both ways to get a pair of streams on a socket."""
    return wrapped if request.param == "wrapped" else lambda sock, **options: aio.open_connection(sock=sock, **options)


@asynccontextmanager
async def fed(connect, **options):
    """A plain socket, and the coded streams at its other end."""
    raw, other = tcp_pair()
    reader, writer = await connect(other, **options)
    with raw:
        async with closing(writer):
            yield raw, reader, writer


async def echo(reader, writer):
    while data := await reader.read(1 << 16):
        writer.write(data)
        await writer.drain()
    writer.close()
    await writer.wait_closed()


async def test_an_echo_through_damage(backend, mode):
    config, data = sdsc.Config(mode, parity=1), noise(6000 if backend == "numpy" else 60_000)
    async with await aio.start_server(echo, LOOPBACK, 0, config) as server:
        with damaging_relay(server.sockets[0].getsockname()[1]) as port:
            reader, writer = await aio.open_connection(LOOPBACK, port, config)
            assert writer.get_extra_info("peername") == (LOOPBACK, port)
            for size in range(1, 40):  # no drain, no further write, no close
                writer.write(noise(size))
                assert await reader.readexactly(size) == noise(size)
            writer.write(data)
            writer.write_eof()
            assert await reader.read() == data and reader.at_eof()
            assert reader.stats.repaired and not reader.stats.rebuilt
            writer.close()
            await writer.wait_closed()


async def test_the_reading_methods(connect):
    async with fed(connect, limit=20) as (raw, reader, _):
        raw.sendall(flushed([b"one\ntw", b"o--three;", b"x" * 30 + b"\nfour\nfi", b"ve"], None))
        assert await reader.read(0) == b""
        assert await reader.readline() == b"one\n"
        assert await reader.readuntil(b"--") == b"two--"
        assert await reader.readuntil((b"\n", b";")) == b"three;"
        with pytest.raises(asyncio.LimitOverrunError):
            await reader.readuntil()
        with pytest.raises(ValueError, match="limit"):
            await reader.readline()
        assert [line async for line in reader] == [b"four\n", b"five"]
        with pytest.raises(asyncio.IncompleteReadError):
            await reader.readexactly(1)


@pytest.mark.parametrize("method", ["read", "readexactly", "readline"])
async def test_a_cancelled_read_loses_nothing(connect, method):
    data = noise(600).replace(b"\n", b"") + b"\n"
    wire = sdsc.encode(data[:300], sdsc.Config(block_size=64)) + sdsc.encode(data[300:], sdsc.Config(block_size=64))
    async with fed(connect) as (raw, reader, _):
        arguments = [len(data)] if method == "readexactly" else []
        for at in range(0, len(wire) - 120, 20):
            task = asyncio.ensure_future(getattr(reader, method)(*arguments))
            await asyncio.sleep(0)
            raw.sendall(wire[at : at + 20])
            for _ in range(at // 20 % 5):
                await asyncio.sleep(0)
            task.cancel()
            with pytest.raises(asyncio.CancelledError):
                await task
        raw.sendall(wire[at + 20 :])
        assert await getattr(reader, method)(*arguments) == data and not reader.stats.repaired


async def test_a_gap_raises_once_between_the_data(connect):
    data, frames = sample(sdsc.Config(), 3)
    async with fed(connect) as (raw, reader, _):
        raw.sendall(frames[0] + frames[2])
        raw.shutdown(socket.SHUT_WR)
        with pytest.raises(sdsc.DataLossError) as caught:
            await reader.readexactly(1500)
        assert (caught.value.partial, caught.value.offset) == (data[:985], 985)
        assert await reader.read(5000) == data[1970:]
        with pytest.raises(sdsc.TruncatedError):
            await reader.read(1)


async def test_back_pressure_reaches_the_writer_and_close_can_time_out(connect):
    near, far = tcp_pair()
    (_, writer), (_, deaf) = await connect(near), await connect(far)
    async with closing(writer, deaf):
        with pytest.raises(asyncio.TimeoutError):
            for _ in range(1000):
                writer.write(bytes(1 << 16))
                await asyncio.wait_for(writer.drain(), 0.3)
        writer.close()
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(writer.wait_closed(), 0.1)
        writer.abort()
        await writer.wait_closed()


async def test_a_lost_last_message_is_rebuilt_once_the_sender_is_quiet(mode):
    config = sdsc.Config(mode, parity=1)
    async with await aio.start_server(echo, LOOPBACK, 0, config) as server:
        with damaging_relay(server.sockets[0].getsockname()[1], lambda _: Cut(10, 64)) as port:
            reader, writer = await aio.open_connection(LOOPBACK, port, config)
            writer.write(noise(200))
            assert await reader.readexactly(200) == noise(200) and reader.stats.rebuilt == 1
            writer.write_eof()
            assert await reader.read() == b""
            writer.close()
            await writer.wait_closed()


async def test_a_reset_raises(connect):
    async with fed(connect) as (raw, reader, writer):
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        raw.close()
        with pytest.raises(ConnectionResetError):
            await reader.read()
        writer.write(b"into the void")
        with pytest.raises(ConnectionResetError):
            await writer.drain()
        writer.close()
        await writer.wait_closed()


async def test_closing_ends_a_pending_read_quietly(connect):
    async with fed(connect) as (_, reader, writer):
        reading = asyncio.ensure_future(reader.read())
        await asyncio.sleep(0)
        with pytest.raises(RuntimeError, match="already waiting"):
            await reader.read(1)
        writer.close()
        assert await reading == b""
        await writer.wait_closed()


async def test_the_peers_late_parity_does_not_reset_a_reply_that_is_still_being_sent(connect, linger_for):
    linger_for(30)
    near, far = tcp_pair()
    near.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    (reader, writer), (far_reader, far_writer) = await connect(near, config="serial"), await connect(far)
    async with closing(writer, far_writer):
        writer.write(b"request")
        await far_reader.readexactly(7)
        far_writer.write(noise(1 << 20))  # the sender's socket takes it all, but the reader does not
        far_writer.close()
        await asyncio.sleep(0.8)
        assert await reader.read() == noise(1 << 20)
        await far_writer.wait_closed()


async def test_the_peers_half_close_does_not_reset_a_reply_either(connect, linger_for):
    linger_for(30)
    near, far = tcp_pair()
    (far_reader, far_writer), late = await connect(far), sdsc.wrap_socket(near)
    async with closing(far_writer):
        far_writer.write(noise(1 << 20))
        far_writer.close()
        await asyncio.sleep(0.1)
        late.shutdown(socket.SHUT_WR)
        assert await far_reader.read() == b""
        await far_writer.wait_closed()
        with late, late.makefile("rb") as file:
            assert file.read() == noise(1 << 20)


async def test_wait_closed_reports_data_that_was_never_sent(connect):
    async with fed(connect) as (raw, _, writer):
        writer.write(bytes(30 << 20))
        writer.close()
        await asyncio.sleep(0.05)
        raw.close()
        with pytest.raises(ConnectionError):
            await writer.wait_closed()


async def test_timeouts_on_reads_do_not_put_off_the_end(connect):
    async with fed(connect) as (raw, reader, _):
        raw.sendall(sdsc.encode(b""))
        for _ in range(100):
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(reader.read(1), 0.1)
                break
        assert reader.at_eof()


async def test_closing_a_pipe_does_not_excuse_a_truncated_answer():
    child = await asyncio.create_subprocess_exec("head", "-c", "3000", stdin=-1, stdout=-1)
    reader, writer = aio.wrap(child.stdout, child.stdin)
    writer.write(noise(5000))
    writer.close()
    with pytest.raises(sdsc.TruncatedError):
        await reader.read()
    await writer.wait_closed()
    await child.wait()
    writer.abort()


async def test_a_handler_that_raises_leaves_its_stream_incomplete():
    async def fail(_, writer):
        writer.write(b"part")
        await writer.drain()
        raise KeyError

    asyncio.get_running_loop().set_exception_handler(lambda *_: None)
    async with await aio.start_server(fail, LOOPBACK, 0) as server:
        reader, writer = await aio.open_connection(*server.sockets[0].getsockname())
        async with closing(writer):
            with pytest.raises(sdsc.TruncatedError):
                await reader.read()


async def test_a_writers_stream_is_live(connect):
    async with fed(connect) as (raw, _, writer):
        writer.write(b"hello")
        await writer.drain()
        assert is_live(raw.recv(100))


async def test_a_program_may_use_only_one_half_of_a_wrapped_pair():
    for half in ("reader", "writer"):
        near, far = socket.socketpair()
        reader, writer = await asyncio.open_connection(sock=near)
        coded = aio.wrap(reader, writer)[half == "writer"]  # the other half is dropped
        gc.collect()
        with far:
            (coded if half == "writer" else writer).write(b"up")
            far.sendall(b"down\n" if half == "writer" else sdsc.encode(b"down\n"))
            await asyncio.sleep(0.01)
            assert await (reader if half == "writer" else coded).readline() == b"down\n"
            wire = far.recv(100)
            assert (data_in(sdsc.Decoder().feed(wire)) if half == "writer" else wire) == b"up"
            async with closing():
                writer.close()


def test_a_forgotten_writer_raises_nothing_and_leaves_its_stream_incomplete(recwarn):
    async def forget(sock, is_kept):
        _, writer = await aio.open_connection(sock=sock)
        writer.write(b"part")
        await writer.drain()
        with pytest.raises(AttributeError):
            aio.StreamWriter(None, sdsc.Config(), None)
        return writer if is_kept else None  # it then outlives the loop

    for is_kept in (False, True):
        near, far = socket.socketpair()
        with far:
            asyncio.run(forget(near, is_kept))
            gc.collect()
            near.close()
            with pytest.raises(sdsc.TruncatedError) as caught:
                sdsc.decode(far.recv(1000))
        assert caught.value.partial == b"part"


@pytest.mark.parametrize("is_whole", [True, False])
async def test_what_came_before_a_wrapped_reader_was_first_used_is_neither_lost_nor_excused(is_whole):
    async with fed(wrapped) as (raw, reader, writer):
        raw.sendall(sdsc.encode(b"reply") if is_whole else sdsc.Encoder().write(noise(985)))
        await asyncio.sleep(0.02)
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", is_whole, 0))  # a reset, or an end
        raw.close()
        await asyncio.sleep(0.02)
        writer.close()
        if is_whole:
            assert await reader.read() == b"reply"
        else:
            with pytest.raises(sdsc.TruncatedError):
                await reader.read()


async def test_a_wrapped_reader_that_got_nothing_ends_quietly_after_close():
    async with fed(wrapped) as (_, reader, writer):
        writer.close()
        assert await reader.read() == b""
