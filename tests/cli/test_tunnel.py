import fcntl
import http.client
import http.server
import signal
import socket
import struct
import subprocess
import sys
import termios
import threading
import time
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


def wait_for_line(log, words):
    deadline = time.monotonic() + 30
    while not any(words in line for line in log):
        assert time.monotonic() < deadline, log
        time.sleep(0.02)


@contextmanager
def tunnel(*args, folder=None, log=None):
    """Run one end, and give the port that it names. `log` is a list that gets its lines as they come."""
    command, log = [*SDSC, "tunnel", *map(str, args)], [] if log is None else log
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=folder) as process:
        logging = threading.Thread(target=log.extend, args=(process.stderr,))
        logging.start()
        try:
            wait_for_line(log, LOOPBACK)
            host, _, port = next(line for line in log if LOOPBACK in line).split()[-1].partition(":")
            assert host == LOOPBACK
            yield int(port)
        finally:
            process.send_signal(signal.SIGINT)
            logging.join()
        complaints = "".join(log)
        interrupted = [-signal.SIGINT, 128 + signal.SIGINT] if folder else [-signal.SIGINT]  # releases differ
        assert process.wait() in interrupted and "Traceback" not in complaints, complaints


@contextmanager
def tunnel_to(service, kind, *channel, options=()):
    with ExitStack() as stack:
        if kind == "serial":
            near, far = stack.enter_context(null_modem(*channel))
            stack.enter_context(tunnel("--link", far, "--service", service, *options))
        else:
            far = stack.enter_context(tunnel("--link", 0, "--service", service, *options))
            near = stack.enter_context(damaging_relay(far, *channel))
        yield stack.enter_context(tunnel("--listen", 0, "--link", near, *options))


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


def say_and_reset(sock, data):
    sock.sendall(data)
    while any(fcntl.ioctl(sock, termios.TIOCOUTQ, bytes(4))):  # or our own reset would drop some
        time.sleep(0.005)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    sock.close()


def read_until_reset(sock, chatter):
    """A slow reader. If it chatters, the tunnel's writes to the end that is gone fail meanwhile."""
    got = b""
    with sock:
        if chatter:  # even an empty send would take the reset, if that has come already
            sock.sendall(chatter)
        time.sleep(0.5)
        with pytest.raises(ConnectionResetError):
            while data := sock.recv(1 << 16):
                got += data
    return got


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells when data has been received")
@pytest.mark.parametrize("options", [(), ("--config", "duplex")])
def test_data_that_came_before_a_reset_is_delivered_first(options):
    cases = [(False, 20, b""), (False, 300_000, b"x" * 200_000), (True, 300_000, b""), (True, 20, b"")]
    with socket.create_server((LOOPBACK, 0)) as server, ThreadPoolExecutor(8) as pool:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
        with tunnel_to(server.getsockname()[1], "tcp", options=options) as port:
            for client_speaks, size, chatter in cases:
                client = socket.socket()
                client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
                client.connect((LOOPBACK, port))
                accepted = server.accept()[0]
                speaker, listener = (client, accepted) if client_speaks else (accepted, client)
                listener.settimeout(30)
                speaking = pool.submit(say_and_reset, speaker, noise(size))
                assert read_until_reset(listener, chatter) == noise(size)
                speaking.result()


@pytest.mark.parametrize("released_end", ["near", "far"])
def test_it_works_with_the_released_tunnel(service, release, released_end):
    folders = {released_end: release}
    with (
        tunnel("--link", 0, "--service", service, folder=folders.get("far")) as far,
        tunnel("--listen", 0, "--link", far, folder=folders.get("near")) as port,
    ):
        assert fetch(port, "/", noise(200_000)) == noise(200_000)[::-1]


def test_bad_arguments(tmp_path):
    assert run("tunnel", "--listen", "70000", "--link", "1").returncode == 2
    done = run("tunnel", "--listen", "0", "--link", tmp_path / "no-such-device")
    assert done.returncode == 1 and "no-such-device" in done.stderr
