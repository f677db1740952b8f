"""How a tunnel shares a slow line, and how long its queues get. Two multiplexers run on a made-up clock."""

import asyncio
import os
import socket
from contextlib import asynccontextmanager
from dataclasses import replace
from random import Random
from types import SimpleNamespace

import pytest

from sdsc_stream import aio
from sdsc_stream.config import resolve
from sdsc_stream.relays.fair_queue import FairQueue, Flow
from sdsc_stream.relays.local_socket import LocalSocket
from sdsc_stream.relays.multiplex import Multiplexer
from sdsc_stream.relays.outlet import Outlet

from ..drivers.made_up_time import Clock
from ..links import tcp_pair

DUPLEX, SERIAL = resolve("duplex"), resolve("serial")
LONGEST_ECHO = {11520: 0.5, 960: 3.0}  # seconds, by bytes a second: 115200 and 9600 baud


class Port(asyncio.Transport):
    """A serial port: asyncio's buffer, then the driver's queue, then the line. A pseudo-terminal hides that queue."""

    DRIVER_QUEUE = 4096

    def __init__(self, speed, shows_queue):
        super().__init__()
        self.reader, self.peer = asyncio.StreamReader(), None
        self._speed, self._loop = speed, asyncio.get_running_loop()
        self._protocol = asyncio.StreamReaderProtocol(self.reader)
        self.writer = asyncio.StreamWriter(self, self._protocol, self.reader, self._loop)
        self._unsent, self._limit, self._is_paused, self._is_closing = bytearray(), 1 << 16, False, False
        if shows_queue:
            self.serial = SimpleNamespace(num_unwritten_bytes=lambda: min(len(self._unsent), self.DRIVER_QUEUE))

    def write(self, data):
        was_idle = not self._unsent
        self._unsent += data
        if was_idle:
            self._start_piece()
        if self.get_write_buffer_size() > self._limit and not self._is_paused:
            self._is_paused = True
            self._protocol.pause_writing()

    def _start_piece(self):
        if size := min(len(self._unsent), max(self._speed // 1000, 64)):
            self._loop.call_later(size / self._speed, self._end_piece, size)

    def _end_piece(self, size):
        self.peer.reader.feed_data(bytes(self._unsent[:size]))
        del self._unsent[:size]
        self._start_piece()
        if self._is_paused and self.get_write_buffer_size() <= self._limit // 4:
            self._is_paused = False
            self._protocol.resume_writing()

    def get_write_buffer_size(self):
        return max(len(self._unsent) - self.DRIVER_QUEUE, 0)

    def get_write_buffer_limits(self):
        return self._limit // 4, self._limit

    def set_write_buffer_limits(self, high=None, low=None):
        self._limit = high

    def is_closing(self):
        return self._is_closing

    def abort(self):
        self._is_closing = True

    close = abort


class Tunnel:
    def __init__(self, config, speed, shows_queue):
        self._loop, self._accepted = asyncio.get_running_loop(), asyncio.Queue()
        self.sockets, self.tasks = [], []
        near, far = Port(speed, shows_queue), Port(speed, shows_queue)
        near.peer, far.peer = far, near
        self._near = Multiplexer(*aio.wrap(near.reader, near.writer, config), config, None)
        self._far = Multiplexer(*aio.wrap(far.reader, far.writer, config), config, self._dial)
        self.tasks += [asyncio.create_task(end.run()) for end in (self._near, self._far)]

    def _pair(self):
        ours, theirs = socket.socketpair()
        self.sockets += [ours, theirs]
        ours.setblocking(False)
        return ours, LocalSocket(theirs)

    async def _dial(self):
        service, local = self._pair()
        self._accepted.put_nowait(service)
        return local

    async def connect(self):
        """The client's socket and the service's."""
        client, local = self._pair()
        self._near.carry(local)
        return client, await self._accepted.get()

    async def copy(self, is_upload=True):
        """Start a copy that never ends. Its `arrived` counts the bytes."""
        source, sink = (await self.connect())[:: 1 if is_upload else -1]
        copy = SimpleNamespace(arrived=0)

        async def write():
            while True:
                await self._loop.sock_sendall(source, bytes(1 << 16))

        async def read():
            while True:
                data = await self._loop.sock_recv(sink, 1 << 16)
                copy.arrived += len(data)

        self.tasks += [asyncio.create_task(write()), asyncio.create_task(read())]
        return copy

    async def echo(self, client, service):
        """The seconds that a key takes there and back."""
        began = self._loop.time()
        for source, sink in (client, service), (service, client):
            source.send(b"k")
            assert await self._loop.sock_recv(sink, 9) == b"k"
        return self._loop.time() - began


@asynccontextmanager
async def tunnel_on(config, speed, shows_queue=False):
    tunnel = Tunnel(config, speed, shows_queue)
    try:
        yield tunnel
    finally:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.wait(others)
        for sock in tunnel.sockets:
            sock.close()


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(os, "urandom", Random(0).randbytes)
    return Clock(monkeypatch).run


def worst_echo(run, config, speed, copies, is_upload, shows_queue=False):
    """Beside copies that start just before the first key. Also the share of the line that they got."""

    async def scene():
        async with tunnel_on(config, speed, shows_queue) as tunnel:
            keys, random, loop = await tunnel.connect(), Random(1), asyncio.get_running_loop()
            await tunnel.echo(*keys)
            began, running, echoes = loop.time(), [await tunnel.copy(is_upload) for _ in range(copies)], []
            for _ in range(30):
                echoes.append(await tunnel.echo(*keys))
                await asyncio.sleep(random.uniform(0, 2000 / speed))
            return max(echoes), sum(copy.arrived for copy in running) / (loop.time() - began) / speed

    return run(scene())


@pytest.mark.parametrize("speed", LONGEST_ECHO)
@pytest.mark.parametrize(("copies", "is_upload"), [(1, True), (1, False), (8, True)])
def test_a_key_overtakes_bulk_copies(run, speed, copies, is_upload):
    echo, share = worst_echo(run, DUPLEX, speed, copies, is_upload)
    assert echo <= LONGEST_ECHO[speed] and share > 0.7, (echo, share)


@pytest.mark.parametrize("speed", LONGEST_ECHO)
def test_without_retransmit_a_serial_drivers_queue_stays_short(run, speed):
    echo, share = worst_echo(run, SERIAL, speed, 4, True, shows_queue=True)
    assert echo <= LONGEST_ECHO[speed] and share > 0.7, (echo, share)


def test_a_hidden_queue_is_all_that_a_key_waits_for(run):
    echo, share = worst_echo(run, SERIAL, 960, 4, True)
    assert share > 0.7
    assert Port.DRIVER_QUEUE < echo * 960 < Port.DRIVER_QUEUE + 5 * SERIAL.block_size


@pytest.mark.parametrize("speed", LONGEST_ECHO)
def test_line_rate_keeps_a_hidden_queue_short(run, speed):
    echo, share = worst_echo(run, replace(SERIAL, line_rate=speed), speed, 4, True)
    assert echo <= LONGEST_ECHO[speed] and share > 0.7, (echo, share)


def test_watching_the_drivers_queue_does_not_slow_a_fast_line(run):
    async def arrived(shows_queue):
        async with tunnel_on(SERIAL, 500_000, shows_queue) as tunnel:
            copy = await tunnel.copy()
            await asyncio.sleep(1)
            return copy.arrived

    assert run(arrived(True)) > 0.97 * run(arrived(False)) > 350_000


@pytest.mark.parametrize("config", [DUPLEX, SERIAL], ids=["duplex", "serial"])
def test_copies_get_equal_shares_however_late_they_start(run, config):
    async def scene():
        async with tunnel_on(config, 11520, shows_queue=not config.retransmit) as tunnel:
            copies = []
            for _ in range(3):
                copies.append(await tunnel.copy())
                await asyncio.sleep(2)
            before = [copy.arrived for copy in copies]
            await asyncio.sleep(10)
            return [copy.arrived - start for copy, start in zip(copies, before, strict=True)]

    shares = run(scene())
    assert min(shares) > 25_000 and max(shares) - min(shares) <= 2 * config.payload_size


def test_new_connections_and_credit_do_not_wait_behind_bulk(run):
    async def scene():
        async with tunnel_on(DUPLEX, 11520) as tunnel:
            download = await tunnel.copy(is_upload=False)
            for _ in range(8):
                await tunnel.copy()
            await asyncio.sleep(20)
            began = asyncio.get_running_loop().time()
            await tunnel.connect()
            return asyncio.get_running_loop().time() - began, download.arrived

    opening, downloaded = run(scene())
    assert opening < LONGEST_ECHO[11520]
    assert downloaded > 0.65 * 20 * 11520 > 1 << 17  # more than its first credit


def test_a_connection_that_is_reset_leaves_the_line_at_once(run):
    async def scene():
        async with tunnel_on(DUPLEX, 960) as tunnel:
            other, (client, service) = await tunnel.copy(), await tunnel.connect()
            client.send(bytes(50_000))
            await asyncio.sleep(5)
            service.close()  # with data unread, which makes it a reset
            await asyncio.sleep(5)
            before = other.arrived
            await asyncio.sleep(20)
            return (other.arrived - before) / 20 / 960

    assert run(scene()) > 0.7


@pytest.mark.skipif(not hasattr(socket, "TCP_NOTSENT_LOWAT"), reason="this system cannot limit unsent bytes")
def test_a_stalled_tcp_link_holds_little():
    async def taken(sock):
        _, writer = aio.wrap(*await asyncio.open_connection(sock=sock), SERIAL)
        outlet, size = Outlet(writer), 0
        while outlet.has_room():
            outlet.write(bytes(400))
            size += 400
        writer.abort()
        await asyncio.sleep(0)
        return size

    ours, theirs = tcp_pair()
    with ours, theirs:
        in_peer = theirs.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        assert asyncio.run(taken(ours)) < in_peer + 100_000  # Linux would take megabytes


class Turnstile:
    """An outlet that passes one message a second."""

    def __init__(self):
        self.passed, self._has_room = [], False

    def has_room(self):
        return self._has_room

    async def wait_for_room(self):
        await asyncio.sleep(1)
        self._has_room = True

    def write(self, message):
        self.passed.append(message)
        self._has_room = False


def passed_in(run, seconds, *senders):
    async def scene():
        outlet = Turnstile()
        queue = FairQueue(outlet)
        tasks = [asyncio.create_task(sender(queue)) for sender in senders]
        await asyncio.sleep(seconds + 0.5)
        assert not any(task.done() and task.exception() for task in tasks)
        return b"".join(outlet.passed)

    return run(scene())


def endless(message, after=0.0, is_one_connection=True):
    async def send(queue):
        await asyncio.sleep(after)
        flow = Flow()
        while True:
            await queue.send(flow if is_one_connection else Flow(), [message])

    return send


def test_shares_are_of_bytes_and_not_of_messages(run):
    passed = passed_in(run, 200, endless(b"a" * 500), endless(b"b" * 50))
    assert abs(passed.count(b"a") - passed.count(b"b")) <= 500


@pytest.mark.parametrize("copies", [1, 4, 30])
def test_a_key_is_always_the_next_message(run, copies):
    waits = []

    async def copy(queue):
        flow = Flow()
        while True:
            await queue.send(flow, [bytes(500)] * 32)

    async def type_keys(queue):
        flow, random, loop = Flow(), Random(0), asyncio.get_running_loop()
        while True:
            await asyncio.sleep(random.uniform(2, 9))
            began = loop.time()
            await queue.send(flow, [b"k" * 43])  # as ssh sends one
            waits.append(loop.time() - began)

    passed_in(run, 1000, type_keys, *[copy] * copies)
    assert len(waits) > 100 and max(waits) <= 1


def test_a_flood_of_new_connections_does_not_starve_a_copy(run):
    passed = passed_in(run, 200, endless(b"a" * 500), endless(b"b" * 50, is_one_connection=False))
    assert passed.count(b"a") > len(passed) / 4


def test_a_copy_that_starts_late_does_not_take_the_line(run):
    passed = passed_in(run, 120, endless(b"a" * 9), endless(b"k"), endless(b"b" * 9, after=100))
    assert b"b" * 19 not in passed.replace(b"k", b"") and passed.count(b"b") >= 9


def test_discarded_messages_are_not_sent_and_their_sender_goes_on(run):
    async def send(queue):
        flow = Flow()
        asyncio.get_running_loop().call_later(2.5, flow.discard)
        await queue.send(flow, [b"a"] * 9)
        await queue.send(Flow(), [b"b"])

    assert passed_in(run, 20, send) == b"aab"
