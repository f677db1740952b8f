import os
import select
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import sdsc_stream as sdsc

from ..links import LOOPBACK, damaging_relay, tcp_pair, wait_until
from ..support import noise
from .noisy import Unplugged

pytestmark = pytest.mark.usefixtures("no_leaks")
DUPLEX = sdsc.Config(retransmit=True, link_timeout=10)


def read_all(sock):
    return b"".join(iter(lambda: sock.recv(1 << 16), b""))


@pytest.fixture
def pair():
    ends = [sdsc.wrap_socket(each, DUPLEX) for each in tcp_pair()]
    yield ends
    for each in ends:
        each.abort()


def test_an_echo_survives_damage_and_an_outage():
    data = noise(150_000)

    def echo(listener):
        with sdsc.wrap_socket(listener.accept()[0], "duplex") as far:
            far.sendall(read_all(far))  # only after the half-close

    with (
        socket.create_server((LOOPBACK, 0)) as listener,
        damaging_relay(listener.getsockname()[1], Unplugged) as port,
        ThreadPoolExecutor() as pool,
    ):
        server = pool.submit(echo, listener)
        with sdsc.wrap_socket(socket.create_connection((LOOPBACK, port)), "duplex") as near:
            near.sendall(data)
            near.shutdown(socket.SHUT_WR)
            assert read_all(near) == data
        server.result()
    assert near.stats.resent


def test_both_ends_can_be_full_and_then_go_on(pair):
    sent = [0, 0]
    for index, end in enumerate(pair):
        end.settimeout(0.5)
        with pytest.raises(TimeoutError):
            while sent[index] < 8 << 20:
                sent[index] += end.send(bytes(1 << 16))
        end.setblocking(False)
        end.shutdown(socket.SHUT_WR)
        end.settimeout(10)
    assert max(sent) < 3 << 20
    assert [len(read_all(end)) for end in reversed(pair)] == sent


def test_select_shows_what_recv_and_send_would_do(pair):
    near, far = pair
    far.setblocking(False)
    assert select.select([far], [far], [], 0.1)[:2] == ([], [far]) and not far.pending()
    with pytest.raises(BlockingIOError):
        far.recv(1)
    near.sendall(b"ab")
    assert select.select([far], [], [], 5)[0] and far.recv(2, socket.MSG_PEEK) == b"ab"
    assert far.recv(1) == b"a" and select.select([far], [], [], 0)[0] and far.pending()
    assert far.recv(1) == b"b" and not select.select([far], [], [], 0)[0]
    while select.select([], [far], [], 0.5)[1]:
        assert far.send(bytes(1 << 16))
    near.shutdown(socket.SHUT_WR)
    assert select.select([far], [], [], 5)[0] and far.recv(1) == b""


def test_close_needs_no_help_from_the_peers_program(pair):
    near, far = pair
    near.sendall(noise(300_000))
    near.close()
    assert read_all(far) == noise(300_000)
    with pytest.raises(sdsc.LinkError, match="peer closed"):
        far.sendall(b"late")
    far.close()


def test_an_abort_comes_after_the_data_and_wakes_our_own_reader(pair, monkeypatch):
    near, far = pair
    near.sendall(b"part")
    assert far.recv(4) == b"part"
    is_reading, read = threading.Event(), near._driver.listener.read
    monkeypatch.setattr(near._driver.listener, "read", lambda *a, **k: is_reading.set() or read(*a, **k))
    with ThreadPoolExecutor() as pool:
        reader = pool.submit(near.recv, 1)
        assert is_reading.wait(30)  # a `recv` that began after the abort would raise
        time.sleep(0.1)
        near.abort()
        assert reader.result(5) == b""
    with pytest.raises(sdsc.LinkError):
        far.recv(1)


@pytest.mark.parametrize("takes_wire", [True, False])
def test_close_fails_on_a_dead_link(takes_wire):
    inner, silent = socket.socketpair()
    inner.setblocking(False)
    with suppress(BlockingIOError):
        while not takes_wire:
            inner.send(bytes(4096))
    inner.setblocking(True)
    with silent:
        near = sdsc.wrap_socket(inner, sdsc.Config(retransmit=True, link_timeout=0.5))
        near.sendall(b"data")
        with pytest.raises(sdsc.LinkError, match="not answered"):
            near.close()
    assert inner.fileno() == near.fileno() == -1


def test_close_keeps_to_the_sockets_timeout():
    inner, silent = socket.socketpair()
    with silent, pytest.raises(TimeoutError, match="last 4 bytes"), sdsc.wrap_socket(inner, DUPLEX) as near:
        near.settimeout(0.1)
        near.sendall(b"data")


def test_a_peer_without_the_key_is_an_error_at_both_ends():
    left, right = tcp_pair()
    near = sdsc.wrap_socket(left, DUPLEX)
    with pytest.raises(sdsc.DataLossError, match="retransmit"), sdsc.wrap_socket(right) as far:
        far.recv(1)
    with pytest.raises(sdsc.LinkError, match="retransmit"), near:
        near.recv(1)


def test_a_dropped_socket_delivers_and_leaves_nothing_behind():
    left, right = tcp_pair()
    sdsc.wrap_socket(left, DUPLEX).sendall(b"last")
    with sdsc.wrap_socket(right, DUPLEX) as far:
        assert far.recv(4) == b"last"
        with pytest.raises(sdsc.LinkError):
            far.recv(1)


FORKS_AND_EXITS = """
import os, socket, sys, sdsc_stream as sdsc
sock = sdsc.wrap_socket(socket.socket(fileno=0), "duplex")
if not os.fork():
    try:
        sock.sendall(b"child")
    except sdsc.LinkError as error:
        print(error)
    sock.close()
    sys.exit()
os.wait()
sock.sendall(bytes(200_000))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
def test_a_forked_child_is_refused_and_an_exit_still_delivers():
    left, right = tcp_pair()
    with left:
        program = subprocess.Popen([sys.executable, "-c", FORKS_AND_EXITS], stdin=left, stdout=subprocess.PIPE)
    with sdsc.wrap_socket(right, "duplex") as far:
        assert far.recv(200_000, socket.MSG_WAITALL) == bytes(200_000)
        assert b"after the fork" in program.communicate(timeout=30)[0] and program.returncode == 0


def test_a_dead_link_wakes_select_and_a_blocked_writer_does_not_hold_up_shutdown(skip_time):
    inner, silent = socket.socketpair()
    with silent, ThreadPoolExecutor() as pool:
        near = sdsc.wrap_socket(inner, DUPLEX)
        writing = pool.submit(near.sendall, bytes(1 << 20))
        wait_until(lambda: not select.select([], [near], [], 0)[1])
        near.shutdown(socket.SHUT_WR)
        wait_until(lambda: select.select([], [near], [], 0)[1] or skip_time(10))
        assert isinstance(writing.exception(), sdsc.LinkError)
        near.abort()


def test_a_send_with_a_timeout_waits_only_until_it_can_take_something():
    inner, silent = socket.socketpair()
    with silent:
        near = sdsc.wrap_socket(inner, DUPLEX)
        near.sendall(bytes(1 << 16))  # this leaves room for one frame
        near.settimeout(600)
        assert near.send(bytes(5000)) == DUPLEX.payload_size
        near.abort()
