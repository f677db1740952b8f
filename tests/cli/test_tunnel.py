import http.client
import http.server
import signal
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import pytest

from ..links import LOOPBACK, Cut, damaging_relay, null_modem
from ..support import SDSC, noise, run


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(noise(int(self.path[1:])))

    def do_POST(self):
        self.answer(self.rfile.read(int(self.headers["Content-Length"]))[::-1])

    def answer(self, body):
        self.send_response(200)
        self.end_headers()  # no length, so only a faithful close tells the client where the body ends
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def service():
    with http.server.ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server.server_address[1]
        server.shutdown()


@contextmanager
def tunnel(*args):
    """Run one end, and give the port that it names."""
    with subprocess.Popen([*SDSC, "tunnel", *map(str, args)], stderr=subprocess.PIPE, text=True) as process:
        try:
            host, _, port = process.stderr.readline().split()[-1].partition(":")
            assert host == LOOPBACK
            yield int(port)
        finally:
            process.send_signal(signal.SIGINT)
            complaints = process.stderr.read()
        assert process.wait() == -signal.SIGINT and "Traceback" not in complaints, complaints


@contextmanager
def tunnel_to(service, kind, *channel):
    with ExitStack() as stack:
        if kind == "serial":
            near, far = stack.enter_context(null_modem(*channel))
            stack.enter_context(tunnel("--link", far, "--service", service))
        else:
            far = stack.enter_context(tunnel("--link", 0, "--service", service))
            near = stack.enter_context(damaging_relay(far, *channel))
        yield stack.enter_context(tunnel("--listen", 0, "--link", near))


def fetch(port, path, body=None):
    with closing(http.client.HTTPConnection(LOOPBACK, port, timeout=60)) as connection:
        connection.request("GET" if body is None else "POST", path, body)
        return connection.getresponse().read()


@pytest.mark.parametrize("kind", ["tcp", "serial"])
def test_http_through_damage(service, kind):
    sizes = [0, 10, 5000, 400_000] * 2
    with tunnel_to(service, kind) as port, ThreadPoolExecutor(8) as pool:
        with socket.create_connection((LOOPBACK, port)) as stalled:  # it must not block the others
            stalled.sendall(b"GET /30000000 HTTP/1.0\r\n\r\n")
            assert list(pool.map(lambda size: fetch(port, f"/{size}"), sizes)) == [noise(size) for size in sizes]
        assert fetch(port, "/", noise(300_000)) == noise(300_000)[::-1]


@pytest.mark.parametrize("kind", ["tcp", "serial"])
def test_a_loss_resets_the_connection_and_the_next_one_works(service, kind):
    with tunnel_to(service, kind, lambda _: Cut(20_000, 100)) as port:
        with pytest.raises(ConnectionResetError):
            fetch(port, "/100000")
        assert fetch(port, "/100000") == noise(100_000)


def test_a_service_that_is_down_resets_the_client():
    with socket.socket() as unused:
        unused.bind((LOOPBACK, 0))
        with tunnel_to(unused.getsockname()[1], "tcp") as port, pytest.raises(ConnectionError):
            fetch(port, "/1")


def test_bad_arguments(tmp_path):
    assert run("tunnel", "--listen", "70000", "--link", "1").returncode == 2
    done = run("tunnel", "--listen", "0", "--link", tmp_path / "no-such-device")
    assert done.returncode == 1 and "no-such-device" in done.stderr
