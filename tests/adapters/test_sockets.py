import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import sdsc_stream as sdsc
from sdsc_stream.drivers.carriers import carrier

from ..links import LOOPBACK, Cut, damaging_relay, tcp_pair
from ..support import is_live, noise

pytestmark = pytest.mark.usefixtures("no_leaks")


def read_all(sock):
    return b"".join(iter(lambda: sock.recv(5000), b""))


def test_an_echo_through_damage_with_half_close(backend, mode):
    config, data = sdsc.Config(mode, parity=1), noise(60_000)

    def echo(listener):
        with sdsc.wrap_socket(listener.accept()[0], config) as peer:
            peer.sendall(peer.recv(100))
            peer.sendall(read_all(peer))

    with socket.create_server((LOOPBACK, 0)) as listener, ThreadPoolExecutor() as pool:
        served = pool.submit(echo, listener)
        with (
            damaging_relay(listener.getsockname()[1]) as port,
            sdsc.wrap_socket(socket.create_connection((LOOPBACK, port), 30), config) as client,
        ):
            client.sendall(b"ping")
            assert client.recv(100) == b"ping"
            client.sendall(data)
            client.shutdown(socket.SHUT_WR)
            assert read_all(client) == data and client.stats.repaired
            with pytest.raises(BrokenPipeError):
                client.sendall(b"more")
        served.result()


def test_a_lost_last_message_is_rebuilt_once_the_sender_is_quiet(mode):
    with (
        socket.create_server((LOOPBACK, 0)) as listener,
        damaging_relay(listener.getsockname()[1], lambda _: Cut(10, 64)) as port,
        sdsc.wrap_socket(socket.create_connection((LOOPBACK, port)), sdsc.Config(mode, parity=1)) as client,
        sdsc.wrap_socket(listener.accept()[0]) as server,
    ):
        server.settimeout(10)
        client.sendall(noise(200))
        assert server.recv(1000) == noise(200) and server.stats.rebuilt == 1


def test_send_without_blocking_takes_each_byte_once():
    left, right = map(sdsc.wrap_socket, socket.socketpair())
    data, sent, received = noise(3 << 20), 0, bytearray()
    left.setblocking(False)
    right.settimeout(10)
    with right, left:
        while len(received) < len(data):
            with suppress(BlockingIOError):
                while sent < len(data):
                    sent += left.send(data[sent : sent + 400_000])
            if len(received) < sent:  # a send is also refused while the timer thread has its turn
                received += right.recv(1 << 20)
    assert received == data


def test_a_timeout_in_a_files_write_sends_nothing_twice():
    left, right = map(sdsc.wrap_socket, socket.socketpair())
    left.settimeout(0.05)
    with right, ThreadPoolExecutor() as pool:
        with left, left.makefile("wb") as file:
            written = 0
            with pytest.raises(TimeoutError):
                while True:
                    written += file.write(bytes(800))
                    file.flush()
            reading = pool.submit(read_all, right)
            left.settimeout(10)
        assert len(reading.result()) == written


def test_shutdown_wakes_both_blocked_threads():
    near, deaf = tcp_pair()
    with deaf, ThreadPoolExecutor() as pool, sdsc.wrap_socket(near) as coded:
        sending, receiving = pool.submit(coded.sendall, bytes(64 << 20)), pool.submit(coded.recv, 1)
        time.sleep(0.3)
        coded.shutdown(socket.SHUT_RDWR)
        assert isinstance(sending.exception(10), OSError) and receiving.result(10) == b""


def test_the_peers_half_close_does_not_reset_a_reply_that_is_still_being_sent(linger_for):
    linger_for(30)
    client, server = map(sdsc.wrap_socket, tcp_pair())
    with client, ThreadPoolExecutor() as pool:
        server.sendall(noise(1 << 20))
        closing = pool.submit(server.close)
        time.sleep(0.1)
        client.shutdown(socket.SHUT_WR)
        closing.result()
        assert read_all(client) == noise(1 << 20)


def test_makefile_outlives_close():
    left, right = map(sdsc.wrap_socket, socket.socketpair())
    with left, left.makefile("w", encoding="utf-8") as file:
        file.write("first\nsecond\n")
    with right.makefile("rwb") as file:
        right.close()
        assert file.readlines() == [b"first\n", b"second\n"]
    assert right.fileno() == -1


def test_a_block_that_raises_leaves_the_stream_incomplete():
    left, right = map(sdsc.wrap_socket, tcp_pair())
    with pytest.raises(KeyError), left:
        left.sendall(b"part")
        raise KeyError
    with right:
        assert right.recv(10) == b"part"
        with pytest.raises(sdsc.TruncatedError):
            right.recv(10)


def test_close_times_out_on_a_peer_that_never_reads():
    near, deaf = tcp_pair()
    near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)  # full at once, however slow the encoding is
    with deaf:
        coded = sdsc.wrap_socket(near, "serial")
        coded.settimeout(0.2)
        with pytest.raises(TimeoutError):
            coded.sendall(bytes(64 << 20))
        with pytest.raises(TimeoutError):
            coded.close()
        assert coded.fileno() == -1


def test_abort_wakes_a_blocked_sender():
    near, deaf = tcp_pair()
    with deaf, ThreadPoolExecutor() as pool:
        coded = sdsc.wrap_socket(near)
        sending = pool.submit(coded.sendall, bytes(64 << 20))
        time.sleep(0.2)
        coded.abort()
        assert isinstance(sending.exception(10), OSError)


def test_a_reset_comes_after_the_data():
    raw, other = tcp_pair()
    with sdsc.wrap_socket(other) as coded:
        raw.sendall(sdsc.Encoder().write(noise(985)))
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        raw.close()
        assert coded.recv(1000) == noise(985)
        with pytest.raises(ConnectionResetError):
            coded.recv(1000)


def test_the_peers_late_parity_does_not_reset_a_reply_that_is_still_being_sent(linger_for):
    linger_for(2.5)  # all of which passes, since the client reads only afterwards
    client, server = (sdsc.wrap_socket(each, "serial") for each in tcp_pair())
    with client:
        client.sendall(b"request")
        with server:
            assert server.recv(100) == b"request"
            server.sendall(noise(1 << 20))
        time.sleep(0.7)
        assert read_all(client) == noise(1 << 20)


def test_a_sockets_stream_is_live():
    raw, other = socket.socketpair()
    with raw, sdsc.wrap_socket(other) as coded:
        coded.sendall(b"hello")
        assert is_live(raw.recv(100))


@pytest.mark.parametrize("config", ["serial", "duplex"])
def test_an_assignment_raises_as_on_a_plain_socket_and_no_finaliser_does(config):
    left, right = socket.socketpair()
    with left, right:
        with pytest.raises(sdsc.ConfigError):
            sdsc.wrap_socket(left, "no such preset")
        coded = sdsc.wrap_socket(left, config)
        for name in ("timeout", "family", "anything"):
            with pytest.raises(AttributeError):
                setattr(coded, name, 1)
        coded.abort()


def test_the_socket_inside_keeps_its_timeout():
    raw, other = socket.socketpair()
    with raw, sdsc.wrap_socket(other) as coded:
        assert other.getblocking() and coded.fileno() == other.fileno()
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            coded.recv(1)
        raw.sendall(sdsc.encode(b"ab"))
        assert coded.recv(1) == b"a" and coded.pending()


def test_a_send_that_a_signal_ends_has_taken_nothing(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    raw, other = socket.socketpair()
    with raw, sdsc.wrap_socket(other) as coded:
        filler = 0
        with suppress(BlockingIOError):
            while True:
                filler += other.send(bytes(4096), socket.MSG_DONTWAIT)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(carrier, "is_ready", lambda _, timeout, *__: timeout != 0 and interrupted())
            coded.send(b"once")
        raw.recv(filler, socket.MSG_WAITALL)
        assert coded.send(b"once") == 4
        coded.shutdown(socket.SHUT_WR)
        assert sdsc.decode(read_all(raw)) == b"once"
