"""The asyncio driver's timers, with their shipped values, on a made-up clock."""

import asyncio
import socket
import sys
from types import SimpleNamespace

import pytest
from pytest import approx

import sdsc_stream as sdsc
from sdsc_stream import aio
from sdsc_stream.relays.local_socket import LocalSocket
from sdsc_stream.relays.multiplex import Multiplexer

from ..support import noise
from .made_up_time import SlowTransport

SERIAL, DUPLEX = sdsc.Config.preset("serial"), sdsc.Config.preset("duplex")
SPEED = 11_520  # 115200 baud


def streams(config, speed=SPEED, **extra):
    reader = aio.StreamReader(None, config)
    line = SlowTransport(reader.protocol.link.driver, speed, **extra)
    return SimpleNamespace(reader=reader, writer=aio.StreamWriter(None, config, reader), line=line)


def joined(config, speed=SPEED):
    near, far = streams(config, speed), streams(config, speed)
    near.line.peer, far.line.peer = far.line, near.line
    return near, far


async def close(*ends):
    for end in ends:
        end.writer.close()
    await asyncio.gather(*(end.writer.wait_closed() for end in ends))


def test_steady_traffic_pays_no_parity_and_a_pause_of_half_a_second_does(clock):
    async def main():
        near, far = joined(sdsc.Config(parity=4, group=64))
        for _ in range(30):
            for letter in (b"a", b"b", b"c"):
                near.writer.write(letter)
            await asyncio.sleep(0.49)
        frames = far.reader.stats.frames
        await asyncio.sleep(0.1)
        assert (frames, far.reader.stats.frames) == (30, 34)
        await close(near, far)

    clock.run(main())


def test_an_end_frame_reads_as_the_end_after_a_quarter_of_a_second(clock):
    async def main():
        near, far = joined(SERIAL)
        near.writer.write_eof()
        assert await far.reader.read() == b"" and clock.time - SlowTransport.STEP == approx(0.25, abs=0.03)
        await close(near, far)

    clock.run(main())


def test_a_stalled_port_gets_5_s_for_our_closing_frames(clock):
    async def main():
        end = streams(SERIAL)
        end.writer.write(b"this still goes out")
        await asyncio.sleep(0.1)
        end.line.speed = 0
        await close(end)
        assert end.line.aborted_at - 0.1 == approx(5, abs=0.03)

    clock.run(main())


def test_closing_frames_that_are_stuck_in_the_driver_are_dropped(clock):
    async def main():
        end, drops = streams(SERIAL), []
        end.line.serial = SimpleNamespace(
            num_unwritten_bytes=lambda: len(end.line.wire), reset_write_buffer=lambda: drops.append(clock.time)
        )
        await close(end)
        assert end.line.aborted_at == approx(5, abs=0.03) and drops == [end.line.aborted_at]

    clock.run(main())


def test_data_on_a_stalled_port_is_left_to_the_ports_own_timeout(clock):
    async def main():
        end = streams(SERIAL, speed=0)
        end.writer.write(noise(20_000))
        end.writer.close()
        await asyncio.sleep(60)
        assert (end.line.closed_at, end.line.aborted_at) == (0, None)
        end.line.speed = SPEED
        await close(end)
        assert sdsc.decode(end.line.wire) == noise(20_000)

    clock.run(main())


@pytest.mark.parametrize(("parity_comes_at", "closes_at"), [(0.5, 0.5), (None, 1)])
def test_a_tcp_socket_waits_up_to_1_s_for_the_peers_parity(clock, parity_comes_at, closes_at):
    async def main():
        end, peer = streams(SERIAL, socket=tcp), sdsc.Encoder(SERIAL, live=True)
        driver = end.writer.transport.driver
        driver.data_received(peer.write(b"request") + peer.flush())
        if parity_comes_at:
            asyncio.get_running_loop().call_later(parity_comes_at, driver.data_received, peer.protect())
        await close(end)
        assert end.line.closed_at == approx(closes_at, abs=0.07)

    with socket.socket() as tcp:
        clock.run(main())


async def secured(config, tls, speed):
    near, far = joined(config, speed)
    await asyncio.gather(
        near.writer.start_tls(tls.client, server_hostname="example.test"),
        far.writer.start_tls(tls.server, server_side=True),
    )
    return near, far


@pytest.mark.parametrize("config", [SERIAL, DUPLEX], ids=["plain", "retransmit"])
def test_tls_on_top_closes_a_line_that_is_slower_than_its_30_s(clock, tls, config):
    async def main():
        near, far = await secured(config, tls, speed=1200)
        for _ in range(2):  # TLS keeps the second back, since the first has filled the link
            near.writer.write(noise(70_000))
        near.writer.close()
        assert await far.reader.read() == noise(70_000) * 2 and clock.time > 100
        await close(near, far)

    clock.run(main())


@pytest.mark.skipif(sys.version_info < (3, 11), reason="asyncio's TLS has no limit there")
def test_tls_on_top_gives_up_on_a_stalled_line(clock, tls):
    async def main():
        near, far = await secured(SERIAL, tls, SPEED)
        near.line.speed, began = 0, clock.time
        near.writer.write(b"stuck")
        with pytest.raises(asyncio.TimeoutError):
            await close(near)
        assert clock.time - began == approx(35, abs=0.1)
        far.writer.abort()

    clock.run(main())


def test_tls_on_top_hands_over_what_it_holds_when_the_peer_closes_first(clock, tls):
    async def main():
        near, far = await secured(SERIAL, tls, SPEED)
        for _ in range(2):
            near.writer.write(noise(70_000))
        near.writer.transport.close()
        near.reader.protocol.link.close()  # as TLS does once the peer has answered
        assert await far.reader.read() == noise(70_000) * 2
        await close(near, far)

    clock.run(main())


@pytest.mark.parametrize("lost", ["nothing", "the open", "the open and the first reset"])
def test_a_tunnels_client_does_not_wait_for_ever_when_a_gap_swallows_its_open(clock, lost):
    async def main():
        near, far = joined(sdsc.Config())
        loop, (client, local), (service, remote) = asyncio.get_running_loop(), socket.socketpair(), socket.socketpair()

        async def dial():
            return LocalSocket(remote)

        ends = [Multiplexer(end.reader, end.writer, sdsc.Config(), how) for end, how in ((near, None), (far, dial))]
        running = [asyncio.create_task(end.run()) for end in ends]
        with client, service, remote:
            client.setblocking(False)
            near.line.lose, far.line.lose = lost != "nothing", "reset" in lost
            ends[0].carry(LocalSocket(local))
            loop.call_later(0.5, setattr, near.line, "lose", False)
            loop.call_later(2, setattr, far.line, "lose", False)
            if lost == "nothing":  # a service may be slow to speak, and is asked about only once
                await asyncio.sleep(600)
                assert far.reader.stats.frames == 2
                service.sendall(b"banner")
                assert await loop.sock_recv(client, 10) == b"banner"
            else:
                assert await asyncio.wait_for(loop.sock_recv(client, 10), 600) == b""
                assert clock.time == approx(3 if "reset" in lost else 1, abs=0.2)
            for task in running:
                task.cancel()
            await asyncio.sleep(5)

    clock.run(main())


def test_drain_under_a_closed_tls_lets_the_loop_run_and_raises(clock, tls):
    async def main():
        near, far = await secured(DUPLEX, tls, SPEED)
        stock = asyncio.StreamWriter(near.writer.transport, near.reader.protocol, None, asyncio.get_running_loop())
        await stock.drain()  # what a program does after the loop's `start_tls`
        near.writer.close()
        turns = []
        asyncio.get_running_loop().call_soon(turns.append, 1)
        await near.writer.drain()
        assert turns
        await close(near, far)
        with pytest.raises(ConnectionResetError):
            await near.writer.drain()

    clock.run(main())
