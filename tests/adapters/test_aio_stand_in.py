"""Each scenario runs on asyncio's own objects and on ours, under both event loops, and must come out the same."""

import asyncio
import socket
import struct
from contextlib import suppress

import pytest
import uvloop

import sdsc_stream as sdsc
from sdsc_stream import aio

from ..links import tcp_pair
from ..support import noise, sample
from .loops import PLAIN, WRAPPED, outcome, streams, until

pytestmark = pytest.mark.usefixtures("no_leaks")


async def transport_close_sends_what_was_written(reader, _, __, far):
    far.write(b"x" * 100)
    far.transport.write(b"y")
    far.transport.close()
    return far.is_closing(), await reader.read(), await far.wait_closed()


async def an_idle_reader_sees_the_end(reader, _, __, far):
    far.write(b"hi\n")
    seen = await reader.readline(), reader.at_eof()
    far.close()
    await until(reader.at_eof)
    return seen, await reader.read(), await reader.read(1)


async def reads_that_meet_the_end(reader, _, __, far):
    far.writelines([b"one\n", bytearray(b"two;"), memoryview(b"thr")])
    far.write_eof()
    calls = reader.readexactly(-1), reader.readexactly(0), reader.readuntil(b""), reader.readline(), reader.read(2)
    return [await outcome(call) for call in (*calls, reader.readuntil(b";"), reader.readexactly(9), reader.readline())]


async def a_line_over_the_limit(reader, _, __, far):
    far.write(b"x" * 70_000 + b"\nnext\n")
    far.write_eof()
    # `readline` drops only what has arrived.
    await until(lambda: reader.link_closed if isinstance(reader, aio.StreamReader) else reader._eof)
    return [await outcome(call) for call in (reader.readuntil(), reader.readline(), reader.readline())]


async def half_close_leaves_the_way_back_open(reader, near, far_reader, far):
    near.write(noise(700_000))
    near.write_eof()
    with pytest.raises(RuntimeError):
        near.write(b"more")
    far.write(await far_reader.read())
    far.close()
    return near.can_write_eof(), near.is_closing(), await reader.read()


async def a_full_link_holds_the_writer_until_it_is_read(_, near, far_reader, __):
    near.transport.set_write_buffer_limits(3000, 1000)
    near.write(bytes(12 << 20))
    draining = asyncio.ensure_future(near.drain())
    await asyncio.sleep(0.2)
    seen = draining.done(), near.transport.get_write_buffer_size() > 3000, near.transport.get_write_buffer_limits()
    return seen, len(await far_reader.readexactly(12 << 20)), await draining


async def a_reset(reader, near, _, far):
    far.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    far.transport.abort()
    seen = await outcome(reader.read(1)), await outcome(near.drain()), await outcome(near.wait_closed())
    return seen, type(reader.exception()), near.is_closing()


async def the_classes(reader, near, *_):
    return isinstance(reader, asyncio.StreamReader), isinstance(near, asyncio.StreamWriter)


@pytest.mark.parametrize(
    "scenario",
    [
        transport_close_sends_what_was_written,
        an_idle_reader_sees_the_end,
        reads_that_meet_the_end,
        a_line_over_the_limit,
        half_close_leaves_the_way_back_open,
        a_full_link_holds_the_writer_until_it_is_read,
        a_reset,
        the_classes,
    ],
)
def test_streams_behave_as_asyncios(run, scenario):
    async def on(library):
        async with streams(library) as ends:
            return await scenario(*ends)

    assert run(on(aio)) == run(on(WRAPPED)) == run(on(PLAIN))


def test_a_reader_that_polls_sees_an_end_frame_on_an_open_link(run):
    async def scenario():
        raw, other = tcp_pair()
        reader, writer = await aio.open_connection(sock=other)
        with raw:
            for data in (b"first", b"second"):
                raw.sendall(sdsc.encode(data))
                assert await reader.readexactly(len(data)) == data and not reader.at_eof()
                end = None
                while end is None:
                    with suppress(asyncio.TimeoutError):
                        end = await asyncio.wait_for(reader.read(1), 0.005)
                assert end == b"" and reader.at_eof() and not reader.link_closed
        writer.abort()

    run(scenario())


def test_a_childs_answer_is_read_after_its_input_is_closed(run):
    async def scenario():
        child = await asyncio.create_subprocess_exec("sh", "-c", "sleep 0.1; head -c 3000", stdin=-1, stdout=-1)
        reader, writer = aio.wrap(child.stdout, child.stdin)
        writer.write(noise(5000))
        writer.close()
        await writer.wait_closed()
        with pytest.raises(sdsc.TruncatedError) as caught:
            await reader.read()
        await child.wait()
        return caught.value.partial

    assert run(scenario()) == noise(5000)[:1970]


class Recorder(asyncio.Protocol):
    """Notes each callback. Calls of one kind in a row count as one."""

    stays_open = False

    def __init__(self):
        self.calls, self.data, self.lost = [], bytearray(), asyncio.get_running_loop().create_future()

    def note(self, call):
        if self.calls[-1:] != [call]:
            self.calls.append(call)

    def connection_made(self, transport):
        self.transport = transport
        self.note("made")

    def data_received(self, data):
        self.data += data
        self.note("data")

    def eof_received(self):
        self.note("eof")
        return self.stays_open

    def pause_writing(self):
        self.note("pause")

    def resume_writing(self):
        self.note("resume")

    def connection_lost(self, error):
        self.note(("lost", type(error)))
        self.lost.set_result(error)


class BufferedRecorder(asyncio.BufferedProtocol):
    __init__, note, stays_open = Recorder.__init__, Recorder.note, False
    connection_made, connection_lost = Recorder.connection_made, Recorder.connection_lost
    eof_received = Recorder.eof_received

    def get_buffer(self, _):
        self.buffer = bytearray(777)
        return self.buffer

    def buffer_updated(self, size):
        Recorder.data_received(self, bytes(self.buffer[:size]))


async def write_and_close(near, far):
    near.transport.write(noise(50_000))
    near.transport.close()


async def answer_a_half_close(near, far):
    far.stays_open = True
    near.transport.write(b"question")
    near.transport.write_eof()
    await until(lambda: "eof" in far.calls)
    far.transport.write(b"answer")
    far.transport.close()


async def read_late(near, far):
    far.transport.pause_reading()
    near.transport.write(noise(5000))
    near.transport.close()
    await asyncio.sleep(0.05)
    far.note(("reading", far.transport.is_reading(), far.transport.is_closing()))
    far.transport.resume_reading()
    far.note("resumed")


async def fill_the_link(near, far):
    near.transport.write(bytes(12 << 20))
    await until(lambda: "resume" in near.calls)
    near.transport.close()


async def close_with_data_unread(near, far):
    far.transport.pause_reading()
    near.transport.pause_reading()
    near.transport.write(b"never read")
    await asyncio.sleep(0.02)
    far.transport.close()
    far.transport.resume_reading()
    near.transport.close()


@pytest.mark.parametrize(
    ("scenario", "kind"),
    [
        *((each, kind) for each in (write_and_close, answer_a_half_close, read_late) for kind in ("plain", "buffered")),
        (fill_the_link, "plain"),
        (close_with_data_unread, "plain"),
    ],
)
def test_protocols_get_the_calls_that_asyncio_makes(run, scenario, kind):
    async def on(library):
        factory = {"plain": Recorder, "buffered": BufferedRecorder}[kind]
        ends = [(await library.create_connection(factory, sock=sock))[1] for sock in tcp_pair()]
        await scenario(*ends)
        await asyncio.gather(*(end.lost for end in ends))
        return [(end.calls, end.data, end.transport.is_closing()) for end in ends]

    assert run(on(aio)) == run(on(PLAIN))


@pytest.mark.parametrize("factory", [Recorder, BufferedRecorder])
@pytest.mark.parametrize("on_loss", ["raise", "zero"])
def test_a_gap_that_raises_costs_a_protocol_its_connection(run, factory, on_loss):
    data, frames = sample(sdsc.Config(), 3)

    async def scenario():
        raw, other = tcp_pair()
        transport, protocol = await aio.create_connection(factory, sock=other, config=sdsc.Config(on_loss=on_loss))
        with raw:
            raw.sendall(frames[0] + frames[2])
            await until(lambda: protocol.lost.done() or len(protocol.data) == len(data))
            transport.abort()
            return protocol.data, await protocol.lost

    got, error = run(scenario())
    if on_loss == "raise":
        assert got == data[:985] and (type(error), error.offset, error.length) == (sdsc.DataLossError, 985, 985)
    else:
        assert got == data[:985] + bytes(985) + data[1970:] and error is None


def test_a_protocol_does_not_take_a_cut_stream_for_a_whole_one(run):
    async def scenario():
        near, far = socket.socketpair()
        protocol = Recorder()
        await asyncio.get_running_loop().create_unix_connection(lambda: aio.wrap_protocol(protocol), sock=far)
        with near:
            near.sendall(sample(sdsc.Config(), 1)[1][0])
        await protocol.lost
        return protocol.calls

    assert run(scenario()) == ["made", "data", ("lost", sdsc.TruncatedError)]


def test_a_protocol_that_raises_loses_its_connection(run):
    async def on(library):
        complaints = []
        asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context["exception"]))
        near, far = [(await library.create_connection(Recorder, sock=sock))[1] for sock in tcp_pair()]
        far.data = None  # so `data_received` raises
        near.transport.write(b"x")
        await asyncio.gather(near.lost, far.lost)
        return far.calls, [type(each) for each in complaints]

    assert run(on(aio)) == run(on(PLAIN))


def test_start_tls_upgrades_a_protocol(run, tls):
    async def on(library, start_tls):
        near, far = [(await library.create_connection(Recorder, sock=sock))[1] for sock in tcp_pair()]
        secured, far_secured = await asyncio.gather(
            start_tls(near.transport, near, tls.client, server_hostname="example.test"),
            start_tls(far.transport, far, tls.server, server_side=True),
        )
        secured.write(noise(300_000))
        name = secured.get_extra_info("peercert")["subjectAltName"]
        await until(lambda: len(far.data) == 300_000)
        secured.close()
        errors = await near.lost, await far.lost
        far_secured.close()
        return name, errors, far.data

    async def by_the_loop():
        is_uvloop = isinstance(asyncio.get_running_loop(), uvloop.Loop)  # it accepts only its own transports
        return await on(aio, aio.start_tls if is_uvloop else PLAIN.start_tls)

    assert run(on(aio, aio.start_tls)) == run(by_the_loop()) == run(on(PLAIN, PLAIN.start_tls))


def test_the_classes_can_be_built_by_hand(run):
    async def scenario():
        async with streams(PLAIN) as (raw_reader, raw_writer, far_reader, far):
            reader = aio.StreamReader(raw_reader, sdsc.Config())
            far.write(sdsc.encode(b"in\n"))
            assert await reader.readline() == b"in\n"
            writer = aio.StreamWriter(raw_writer, sdsc.Config("bit"), reader)
            writer.write(b"out")
            writer.close()
            return await far_reader.read()

    wire = run(scenario())
    assert sdsc.decode(wire) == b"out" and wire[:4] == sdsc.encode(b"", sdsc.Config("bit"))[:4]
