"""Each scenario runs on a plain socket and on a coded one, and must end the same way."""

import errno
import gc
import http.client
import http.server
import io
import multiprocessing
import os
import signal
import socket
import socketserver
import ssl
import struct
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pytest

import sdsc_stream as sdsc

from ..links import LOOPBACK, tcp_pair
from ..support import data_in, noise, outcome, sample

pytestmark = [
    pytest.mark.usefixtures("no_leaks"),
    pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning"),
]
coded = partial(sdsc.wrap_socket, config="serial")
on_both = pytest.mark.parametrize("wrap", [lambda sock: sock, coded], ids=["plain", "coded"])


def read_all(sock):
    sock.settimeout(10)
    return b"".join(iter(lambda: sock.recv(5000), b""))


class Child:
    """A forked process that does its steps once it is told to, and exits without cleaning up."""

    def __init__(self, *steps):
        waiting, self._go = os.pipe()
        self._pid = os.fork()
        if not self._pid:
            status = 1
            try:
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(30)
                os.read(waiting, 1)
                for step in steps:
                    step()
                status = 0
            finally:
                os._exit(status)
        os.close(waiting)

    def start(self):
        os.write(self._go, b"!")
        os.close(self._go)

    def join(self):
        assert os.waitpid(self._pid, 0)[1] == 0

    def run(self):
        self.start()
        self.join()


@on_both
def test_a_forking_server(wrap):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(noise(20_000))

    class Server(socketserver.ForkingMixIn, http.server.HTTPServer):
        def get_request(self):
            sock, address = super().get_request()
            return wrap(sock), address

    with Server((LOOPBACK, 0), Handler) as server:
        for _ in range(5):
            client = http.client.HTTPConnection(*server.server_address)
            client.sock = wrap(socket.create_connection(server.server_address, 10))
            client.request("GET", "/")
            server.handle_request()
            with client.getresponse() as response:
                assert response.read() == noise(20_000)
            client.close()


@on_both
def test_the_child_goes_on_after_the_parent_has_closed(wrap):
    near, far = map(wrap, tcp_pair())
    near.sendall(b"greeting ")
    child = Child(lambda: near.sendall(b"reply"), near.close)
    near.close()
    with far:
        far.settimeout(0.4)
        assert far.recv(100) == b"greeting "
        with pytest.raises(TimeoutError):
            far.recv(100)
        child.run()
        assert read_all(far) == b"reply"


@on_both
def test_processes_take_turns(wrap):
    near, far = map(wrap, tcp_pair())
    near.sendall(b"one ")
    children = [Child(partial(near.sendall, b"three "), near.close), Child(near.close)]
    near.sendall(b"two ")
    for child in children:
        child.run()
    near.sendall(b"four")
    near.close()
    with far:
        assert read_all(far) == b"one two three four"


@on_both
def test_processes_send_at_the_same_time(wrap):
    near, far = map(wrap, tcp_pair())
    children = [Child(*[partial(near.sendall, letter)] * 100, near.close) for letter in (b"a", b"b")]
    near.close()
    for child in children:
        child.start()
    with far:
        assert sorted(read_all(far)) == sorted(b"ab" * 100)
    for child in children:
        child.join()


@on_both
def test_a_worker_that_never_closes_its_copy(wrap):
    near, far = map(wrap, tcp_pair())
    near.sendall(b"all")
    worker = Child()
    near.close()
    worker.run()
    with far:
        assert read_all(far) == b"all"


@on_both
def test_a_child_that_leaves_by_an_exception_spares_the_connection(wrap):
    near, far = map(wrap, tcp_pair())
    Child(lambda: near.__exit__(SystemExit, None, None)).run()
    with near:
        near.sendall(b"still here")
    with far:
        assert read_all(far) == b"still here"


def test_the_parent_does_not_call_a_dead_childs_reply_complete():
    near, far = map(coded, tcp_pair())
    Child(lambda: near.sendall(b"half")).run()
    near.close()
    with far:
        assert far.recv(10) == b"half"
        with pytest.raises(sdsc.TruncatedError):
            far.recv(10)


def test_the_parity_timer_runs_in_a_child():
    near, raw = socket.socketpair()
    raw.settimeout(10)
    with raw, coded(near) as near:
        near.sendall(b"first")  # the parent's timer is running at the fork
        child = Child(lambda: near.sendall(b"second"), lambda: near.recv(1))
        decoder = sdsc.Decoder()
        received = data_in(decoder.feed(raw.recv(1000)))
        child.start()
        while b"second" not in received or decoder.expects_parity:
            received += data_in(decoder.feed(raw.recv(1000)))
        raw.sendall(sdsc.encode(b"!"))
        child.join()
        assert received == b"firstsecond"


def test_a_child_can_close_though_a_thread_was_sending_at_the_fork():
    near, far = map(coded, socket.socketpair())
    with far:
        with near:
            sending = threading.Thread(target=near.sendall, args=(noise(1 << 20),))
            sending.start()
            received = far.recv(1)
            Child(near.close).run()
            received += far.recv((1 << 20) - 1, socket.MSG_WAITALL)
            sending.join()
        assert received + read_all(far) == noise(1 << 20)


def test_ssl_is_refused_and_the_socket_stays_whole():
    near, far = map(coded, socket.socketpair())
    with near, far:
        with pytest.raises(io.UnsupportedOperation, match="bypass"):
            ssl.create_default_context().wrap_socket(near, server_hostname="localhost")
        gc.collect()
        near.sendall(b"whole")
        assert far.recv(10) == b"whole"


@on_both
def test_the_timeout_of_sendall_is_a_total(wrap):
    near, slow = socket.socketpair()
    near, done = wrap(near), threading.Event()

    def sip():
        while not done.wait(0.05):
            slow.recv(1 << 16)

    sipping = threading.Thread(target=sip)
    sipping.start()
    near.settimeout(0.5)
    result = outcome(lambda: near.sendall(bytes(8 << 20)))  # no single wait is as long as the timeout
    done.set()
    sipping.join()
    slow.close()
    near.settimeout(10)
    near.close()
    assert result is TimeoutError


def test_flags_and_nbytes():
    def scenario(wrap):
        near, far = map(wrap, socket.socketpair())
        buffer = bytearray(4)
        late = threading.Timer(0.1, near.sendall, [b"ijkl"])
        steps = [
            lambda: far.recv(1, socket.MSG_DONTWAIT),
            lambda: near.send(b"abcd", socket.MSG_NOSIGNAL),
            lambda: near.sendall(b"efgh", 0),
            lambda: far.recv(100, socket.MSG_PEEK),
            lambda: far.recv(1, 0),
            lambda: far.recv(-1),
            lambda: (far.recv_into(buffer, nbytes=2, flags=socket.MSG_PEEK), bytes(buffer)),
            lambda: (far.recv_into(buffer, 3), bytes(buffer)),
            lambda: far.recv_into(buffer, 5),
            lambda: far.recv_into(buffer, -1),
            lambda: far.recv_into(b"read-only"),
            late.start,
            lambda: far.recv(6, socket.MSG_WAITALL),
            late.join,
            lambda: far.sendall(bytes(4 << 20), socket.MSG_DONTWAIT),
            lambda: near.shutdown(socket.SHUT_WR),
            lambda: near.send(b"late"),
            lambda: far.recv(6, socket.MSG_WAITALL),
            lambda: far.recv(6, socket.MSG_PEEK),
            near.close,
            near.fileno,
            lambda: near.recv(1),
            far.close,
        ]
        return [outcome(step) for step in steps]

    assert scenario(coded) == scenario(lambda sock: sock)


def test_a_gap_cuts_waitall_short_and_out_of_band_data_is_refused():
    data, frames = sample(sdsc.Config(), 3)
    raw, other = socket.socketpair()
    with raw, sdsc.wrap_socket(other) as sock:
        raw.sendall(frames[0] + frames[2])
        assert sock.recv(5000, socket.MSG_WAITALL) == data[:985]
        for flags in (socket.MSG_PEEK, 0):
            with pytest.raises(sdsc.DataLossError):
                sock.recv(5000, flags)
        assert sock.recv(5000) == data[1970:]
        with pytest.raises(OSError) as caught:
            sock.send(b"!", socket.MSG_OOB)
        assert caught.value.errno == errno.EOPNOTSUPP


WITHOUT_POSIX = """
import os, signal, socket, sys, serial
sys.modules["fcntl"] = sys.modules["termios"] = None
del os.register_at_fork, os.fork, os.O_NOCTTY, socket.MSG_DONTWAIT, socket.MSG_NOSIGNAL, signal.SIGPIPE
import sdsc_stream as sdsc, sdsc_stream.plugins.pyserial
near, far = (sdsc.wrap_socket(each, "serial") for each in socket.socketpair())
with near, far:
    near.settimeout(5)
    near.sendall(b"socket")
    print(far.recv(10))
for mode in "wa":
    with sdsc.open(sys.argv[1], mode) as file:
        file.write(mode.encode())
with sdsc.open(sys.argv[1]) as file, sdsc.open(os.ttyname(os.openpty()[1]), "w"):
    print(file.read())
with serial.serial_for_url("sdsc://loop://", timeout=5) as port:
    port.write(b"port")
    print(port.read(4))
"""


def test_the_adapters_work_without_posix_names(tmp_path):
    done = subprocess.run([sys.executable, "-c", WITHOUT_POSIX, tmp_path / "file"], capture_output=True, text=True)
    assert (done.stderr, done.stdout.split()) == ("", ["b'socket'", "b'wa'", "b'port'"])


@on_both
def test_the_systems_own_timeouts(wrap):
    near, deaf = socket.socketpair()
    with deaf:
        near = wrap(near)
        for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
            near.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", 0, 20_000))
        assert outcome(lambda: near.recv(1)) is outcome(lambda: near.sendall(bytes(4 << 20))) is BlockingIOError
    near.close()


def test_a_handlers_error_at_any_line_of_a_call_leaves_the_socket_usable():
    """Data that the call had in hand may be lost with it, as on a plain socket."""

    class Interrupt:
        def __init__(self, after):
            self.left = after

        def __call__(self, frame, event, _):
            if "drivers" not in frame.f_code.co_filename or frame.f_code.co_name == "_end_turn":
                return
            self.left -= event == "call"  # Python runs handlers as a function begins, among other places
            if not self.left:
                raise TimeoutError
            return

    for after in range(1, 45):
        near, far = (sdsc.wrap_socket(each, sdsc.Config(on_loss="skip")) for each in socket.socketpair())
        with near, far, ThreadPoolExecutor() as pool:
            with suppress(TimeoutError):
                try:
                    sys.settrace(Interrupt(after))
                    near.sendall(b"one")
                    far.recv(10)
                finally:
                    sys.settrace(None)
            near.settimeout(10)
            pool.submit(near.sendall, b"two").result()  # in another thread, which a lock that was left would stop
            near.shutdown(socket.SHUT_WR)
            assert pool.submit(read_all, far).result().endswith(b"two")


def test_a_worker_may_join_its_threads_and_leave_one_to_write():
    def work():
        sock = sdsc.wrap_socket(near, "duplex")
        for thread in threading.enumerate():
            if not thread.daemon and thread is not threading.current_thread():
                thread.join()
        threading.Thread(target=lambda: threading.main_thread().join() or sock.sendall(noise(100_000))).start()

    near, far = socket.socketpair()
    worker = multiprocessing.get_context("fork").Process(target=work)
    worker.start()
    near.close()
    with sdsc.wrap_socket(far, "duplex") as far:
        assert far.recv(100_000, socket.MSG_WAITALL) == noise(100_000)
        worker.join()
        worker.close()


def test_what_a_socket_took_without_blocking_goes_out_at_exit():
    def work():
        near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        near.setblocking(False)
        assert coded(near).send(noise(16_000)) == 16_000  # far more than the system has room for

    near, far = socket.socketpair()
    worker = multiprocessing.get_context("fork").Process(target=work)
    worker.start()
    near.close()
    worker.join(0.2)
    with coded(far) as far:
        assert far.recv(16_000, socket.MSG_WAITALL) == noise(16_000)
    worker.join()
    worker.close()
