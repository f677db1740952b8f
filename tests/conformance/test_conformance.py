"""The same promises, on every combination of front end, connection, and TLS above or below."""

import multiprocessing
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import sdsc_stream as sdsc

from ..links import wait_until
from ..support import noise
from .ends import PATIENCE
from .rig import KINDS, Rig

pytestmark = [
    pytest.mark.usefixtures("libuv_is_set_up", "no_leaks"),
    pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning"),
]
BULK = noise(6 << 20)  # more than all the buffers on the way can hold
FAILURE = (OSError, sdsc.DataLossError)


def on(is_wanted=lambda kind: True):
    return pytest.mark.parametrize("kind", list(filter(is_wanted, KINDS)), ids="-".join)


@pytest.fixture
def rig(kind, tls):
    with Rig(kind, tls) as rig:
        yield rig


def receive(end, size):
    data = bytearray()
    while len(data) < size:
        piece = end.receive()
        assert piece, f"the stream ended after {len(data)} bytes"
        data += piece
    return data


def greet(near, far):
    """Afterwards no handshake of any layer is under way."""
    for speaker, listener in ((near, far), (far, near)):
        speaker.send(b"hello")
        assert receive(listener, 5) == b"hello"


def fill(end):
    """Offer data until the end has refused it for a while, and say how much it took."""
    taken = refusals = 0
    while refusals < 10:
        count = end.offer(BULK[taken : taken + (1 << 16)])
        taken, refusals = taken + count, 0 if count else refusals + 1
        assert taken < len(BULK), "nothing holds the writer back"
        time.sleep(0 if count else 0.005)
    return taken


@contextmanager
def interrupted():
    """A signal's handler raises in the block. A TimeoutError is the easiest to take for one's own."""

    def handler(*_):
        raise TimeoutError("the program's own deadline")

    def signal_once_it_waits():
        time.sleep(0.03)
        wait_until(lambda: sys._current_frames()[main].f_code.co_name in ("is_ready", "_receive", "wait"))
        signal.pthread_kill(main, signal.SIGUSR1)

    before, main = signal.signal(signal.SIGUSR1, handler), threading.get_ident()
    sender = threading.Thread(target=signal_once_it_waits)
    try:
        with pytest.raises(TimeoutError, match="program's own"):
            sender.start()
            yield
    finally:
        sender.join()
        signal.signal(signal.SIGUSR1, before)


@on()
def test_back_pressure_holds_the_writer_and_close_delivers_each_byte_once(rig):
    near, far = rig.open_both()
    greet(near, far)
    taken = fill(near)
    with ThreadPoolExecutor() as pool:
        closing = pool.submit(near.close)
        assert receive(far, taken) == BULK[:taken]
        if far.has_end_of_file:
            assert far.receive() == b""
        closing.result(PATIENCE)


@on(lambda kind: kind.tls == "no_tls" or kind.front_end in ("socket", "streams"))
def test_a_paced_link_with_a_preamble_keeps_its_rate_and_close_delivers_everything(rig):
    rig.settings = {"line_rate": 200_000, "preamble": 8}
    near, far = rig.open_both()
    greet(near, far)
    began, data = time.monotonic(), BULK[:15_000]

    def write_and_close():
        if rest := data[near.offer(data) :]:
            near.send(rest)
        near.close()

    with ThreadPoolExecutor() as pool:
        closing = pool.submit(write_and_close)
        assert receive(far, len(data)) == data
        assert time.monotonic() - began > len(data) / 200_000 - 0.01  # a busy machine can only make it longer
        if far.has_end_of_file:
            assert far.receive() == b""
        closing.result(PATIENCE)
    assert rig.kind.tls == "tls_below" or rig.first_wire.startswith(b"\xff" * 8)


@on(lambda kind: not kind.is_blocking and kind.tls != "tls_above")
def test_a_write_buffer_limit_of_0_does_not_stop_the_writer(rig):
    near, far = rig.open_both()
    near.limit_writes(0)
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(lambda: [near.send(BULK[at : at + 5000]) for at in range(0, 20_000, 5000)])
        assert receive(far, 20_000) == BULK[:20_000]
        sending.result(PATIENCE)


@on()
def test_a_timeout_or_a_signal_in_the_middle_of_a_frame_loses_nothing(rig):
    near, far = rig.open_both()
    greet(near, far)
    rig.allowance = 300
    near.send(BULK[:900])
    wait_until(lambda: rig.allowance == 0)
    with pytest.raises(TimeoutError):
        far.receive(0.02)
    with interrupted():
        far.receive()
    rig.allowance = float("inf")
    assert receive(far, 900) == BULK[:900]


@on()
def test_a_signal_ends_a_blocked_write_and_what_arrives_is_the_start_of_the_data(rig):
    near, far = rig.open_both()
    greet(near, far)
    rig.allowance = 0
    with interrupted():
        for at in range(0, len(BULK), 1 << 18):
            near.send(BULK[at : at + (1 << 18)])
    rig.allowance = float("inf")
    data = far.receive()
    assert data and BULK.startswith(data)


@on(lambda kind: kind.front_end != "pyserial" and kind.tls != "tls_above")  # those have no such call
def test_half_close_leaves_the_way_back_open(rig):
    near, far = rig.open_both()
    near.send(BULK[:5000])
    near.half_close()
    assert receive(far, 5000) == BULK[:5000] and far.receive() == b""
    far.send(b"reply")
    with ThreadPoolExecutor() as pool:
        closing = pool.submit(far.close)
        assert receive(near, 5) == b"reply" and near.receive() == b""
        near.close()
        closing.result(PATIENCE)


@on()
def test_a_line_that_is_cut_is_an_error_and_never_the_end(rig):
    near, far = rig.open_both()
    greet(near, far)
    rig.cut()
    with pytest.raises(FAILURE) as caught:
        far.receive()
    assert not isinstance(caught.value, TimeoutError)


@on(lambda kind: kind.retransmits)  # without acknowledgements, a silent line cannot be told from a silent peer
def test_close_fails_on_a_dead_line(rig, skip_time):
    near, far = rig.open_both()
    greet(near, far)
    rig.is_dead = True
    near.send(b"the only copy")
    with ThreadPoolExecutor() as pool:
        closing = pool.submit(near.close)
        wait_until(lambda: closing.done() or skip_time(sdsc.Config().link_timeout))
    assert isinstance(closing.exception(), sdsc.LinkError) and "dead for 60 s" in str(closing.exception())


@on()
def test_exit_without_close_delivers_what_it_can_and_is_never_the_end(rig):
    """An event loop that has stopped sends nothing more. The blocking front ends deliver everything."""
    size = 200_000 if rig.kind.is_blocking else 1

    def work():
        near = rig.open(0)
        near.send(b"!")
        near.receive()
        near.send(BULK[:size])

    worker = multiprocessing.get_context("fork").Process(target=work)
    worker.start()
    rig.let_go_of(0)
    rig.start()
    far = rig.open(1)
    assert receive(far, 1) == b"!"
    far.send(b"?")
    assert receive(far, size) == BULK[:size]
    worker.join(PATIENCE)
    assert worker.exitcode == 0
    worker.close()
    if rig.kind.is_port:
        rig.cut()  # a port does not show that its peer has gone
    with pytest.raises(FAILURE):
        far.receive()


@on(lambda kind: kind.front_end == "socket" and kind.tls != "tls_above")
def test_the_messages_of_two_threads_do_not_mix(rig):
    near, far = rig.open_both()
    size = 1_200_000  # more than is taken at a time, so that each writer waits in the middle of its message
    with ThreadPoolExecutor() as pool:
        rig.allowance = 0
        writers = [pool.submit(near.send, letter * size) for letter in (b"a", b"b")]
        wait_until(lambda: all(writer.running() for writer in writers))
        time.sleep(0.05)
        rig.allowance = float("inf")
        assert receive(far, 2 * size) in (b"a" * size + b"b" * size, b"b" * size + b"a" * size)
