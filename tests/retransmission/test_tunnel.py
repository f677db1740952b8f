"""Real tunnel processes with retransmit, on pseudo-terminals."""

import http.client
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import pytest

from ..cli.test_tunnel import fetch, service, tunnel, tunnel_to, wait_for_line  # noqa: F401
from ..links import LOOPBACK, null_modem
from ..support import noise
from .noisy import Unplugged

DUPLEX = ("--config", "duplex")


class Switch:
    """A channel that passes nothing while the event is set."""

    def __init__(self, is_dead):
        self.is_dead = is_dead

    def feed(self, data):
        return b"" if self.is_dead.is_set() else data


@contextmanager
def download(port, size):
    """A response that has begun."""
    with closing(http.client.HTTPConnection(LOOPBACK, port, timeout=30)) as connection:
        connection.request("GET", f"/{size}")
        with connection.getresponse() as response:
            yield response


@pytest.mark.parametrize("kind", ["tcp", "serial"])
def test_a_download_outlasts_damage_and_an_outage(service, kind):  # noqa: F811
    with tunnel_to(service, kind, Unplugged, options=DUPLEX) as port, ThreadPoolExecutor() as pool:
        sizes = [300_000, 10, 50_000]
        assert list(pool.map(lambda size: fetch(port, f"/{size}"), sizes)) == [noise(size) for size in sizes]


def test_a_download_outlasts_the_devices(service, tmp_path):  # noqa: F811
    near, far, near_log, far_log, is_dead = tmp_path / "near", tmp_path / "far", [], [], threading.Event()

    class DiesInTheMiddle(Switch):
        passed = 0

        def feed(self, data):
            self.passed += len(data)
            if self.passed > 100_000:
                is_dead.set()
            return super().feed(data)

    def plug_in(*channel):
        for link, name in zip((near, far), cable.enter_context(null_modem(*channel)), strict=True):
            link.symlink_to(name)

    with ExitStack() as cable:
        plug_in(lambda _: DiesInTheMiddle(is_dead))
        with (
            tunnel("--link", far, "--service", service, *DUPLEX, log=far_log),
            tunnel("--listen", 0, "--link", near, *DUPLEX, log=near_log) as port,
            download(port, 300_000) as response,
        ):
            assert is_dead.wait(30)
            near.unlink()
            far.unlink()
            cable.close()
            for log in (near_log, far_log):
                wait_for_line(log, "the device is gone")
            time.sleep(0.4)  # so that an attempt to reopen fails
            plug_in()
            assert response.read() == noise(300_000)


def test_a_dead_link_resets_the_connections_and_both_ends_recover(service):  # noqa: F811
    options, log, is_dead = (*DUPLEX, "--link-timeout", 4), [], threading.Event()
    with (
        null_modem(lambda _: Switch(is_dead)) as (near, far),
        tunnel("--link", far, "--service", service, *options),
        tunnel("--listen", 0, "--link", near, *options, log=log) as port,
    ):
        assert fetch(port, "/10") == noise(10)
        is_dead.set()
        with pytest.raises(ConnectionResetError):
            fetch(port, "/10")
        wait_for_line(log, "connections: the link has been dead")
        is_dead.clear()
        assert fetch(port, "/5000") == noise(5000)


@pytest.mark.parametrize("restarts", ["near", "far"])
def test_a_restart_resets_the_connections_and_both_ends_recover(restarts):
    with socket.create_server((LOOPBACK, 0)) as server, null_modem() as (near, far), ExitStack() as stack:
        server.settimeout(30)
        ends = {"far": ("--link", far, "--service", server.getsockname()[1]), "near": ("--listen", 0, "--link", near)}
        stays, log, ports = "far" if restarts == "near" else "near", [], {}

        def connect():
            client = stack.enter_context(socket.create_connection((LOOPBACK, ports["near"]), 30))
            accepted = stack.enter_context(server.accept()[0])
            accepted.settimeout(30)
            accepted.sendall(b"!")
            assert client.recv(1) == b"!"
            return {"near": client, "far": accepted}

        ports[stays] = stack.enter_context(tunnel(*ends[stays], *DUPLEX, log=log))
        with tunnel(*ends[restarts], *DUPLEX) as ports[restarts]:
            old = connect()
        with tunnel(*ends[restarts], *DUPLEX) as ports[restarts]:
            with pytest.raises(ConnectionResetError):
                old[stays].recv(1)
            wait_for_line(log, "resetting 1 connections: the peer has")
            connect()


@pytest.mark.parametrize(("near_options", "far_options"), [(DUPLEX, ()), ((), DUPLEX)])
def test_a_peer_without_the_key_is_named_at_both_ends(service, near_options, far_options):  # noqa: F811
    near_log, far_log = [], []
    with (
        tunnel("--link", 0, "--service", service, *far_options, log=far_log) as far,
        tunnel("--listen", 0, "--link", far, *near_options, log=near_log) as port,
    ):
        with pytest.raises(ConnectionResetError):
            fetch(port, "/10")
        for log in (near_log, far_log):
            wait_for_line(log, "retransmit")
