"""The blocking driver's timers, with their shipped values, on a made-up clock and made-up lines."""

import socket

import pytest
from pytest import approx

import sdsc_stream as sdsc
from sdsc_stream.connection.plain import PlainConnection
from sdsc_stream.drivers.blocking.driver import BlockingDriver
from sdsc_stream.drivers.carriers.carrier import Carrier, Port

from ..framing.failed_frames import failing_stream, small
from ..support import sample

SERIAL = sdsc.Config.preset("serial")


class Script(Carrier):
    """Each piece of wire arrives at its time. It takes all that is sent."""

    def __init__(self, clock, *arrivals):
        self._clock, self._arrivals = clock, list(arrivals)

    def _receive(self, timeout):
        wait = self._arrivals[0][0] - self._clock.time if self._arrivals else float("inf")
        if timeout is not None and timeout < wait:
            return self._clock.sleep(timeout + 1e-9)
        self._clock.sleep(max(wait, 0))
        return self._arrivals.pop(0)[1]

    def send(self, wire):
        return len(wire)


class SlowPort(Script, Port):
    """It takes a byte in each `period`, or with none, takes everything into a queue that never moves."""

    errors, queued, out_waiting = (), 0, 0

    def __init__(self, clock, period):
        super().__init__(clock)
        self._period = self._next_at = period

    def send(self, wire):
        if self._period is None:
            self.queued += len(wire)
            return len(wire)
        if self._clock.time < self._next_at:
            return 0
        self._next_at += self._period
        return 1

    def has_room(self, timeout):
        self._clock.sleep(timeout + 1e-9)
        return self._clock.time >= self._next_at

    def drop_queued(self):
        self.queued = 0

    def limit_writes(self, seconds):
        pass


def test_parity_follows_half_a_second_after_the_line_has_taken_a_flush():
    connection = PlainConnection(SERIAL, 0)
    connection.write(b"message")
    connection.flush()
    assert connection.outgoing(0) and not connection.outgoing(10)  # the line was slow
    assert connection.deadline == 10.5 and not connection.outgoing(10.49)
    assert connection.outgoing(10.5) and connection.deadline is None


def test_an_end_frame_reads_as_the_end_after_each_quarter_of_a_second(clock):
    line = Script(clock, (0, sdsc.encode(b"one")), (0.2, sdsc.encode(b"two")), (0.8, sdsc.encode(b"later")))
    listener = BlockingDriver(SERIAL, line).listener
    reads = [(listener.read(100, None), round(clock.time, 3)) for _ in range(5)]
    assert reads == [(b"one", 0), (b"two", 0.2), (b"", 0.45), (b"", 0.7), (b"later", 0.8)]


def test_held_data_is_released_after_5_s_without_parity(clock):
    data, frames = sample(sdsc.Config(parity=1), 2)
    listener = BlockingDriver(SERIAL, Script(clock, (0, frames[1]))).listener
    assert listener.read(5000, 5) is None
    with pytest.raises(sdsc.DataLossError):
        listener.read(5000, None)
    assert clock.time == approx(5.1) and listener.read(5000, 0) == data[977:]


def test_a_damaged_group_is_repaired_after_a_tenth_of_a_second(clock):
    data, wire = failing_stream(small("byte"), 16)
    listener = BlockingDriver(SERIAL, Script(clock, (0, wire[: 10 * 256]))).listener
    assert listener.read(5000, None) == data[: 6 * small("byte").payload_size] and clock.time == approx(0.1)


@pytest.mark.parametrize(
    ("period", "write_timeout", "seconds"),
    [(1, None, 5), (1, 0, 5), (1, 60, 5), (1, 3, 3), (100, None, 2), (None, None, 2)],
    ids=["slow", "slow, non-blocking", "slow, long timeout", "slow, short timeout", "stalled", "stuck in the queue"],
)
def test_a_ports_closing_frames_get_5_s_or_2_on_a_stalled_line(clock, period, write_timeout, seconds):
    port = SlowPort(clock, period)
    driver = BlockingDriver(SERIAL, port)
    driver.sender.stop()  # its timer thread would move the clock too
    driver.close(write_timeout)
    assert clock.time == approx(seconds, abs=0.05) and not port.queued


@pytest.mark.parametrize(("parity_comes_at", "closes_at"), [(0.5, 0.5), (100, 1)])
def test_a_tcp_socket_waits_up_to_1_s_for_the_peers_parity(clock, parity_comes_at, closes_at):
    peer = sdsc.Encoder(SERIAL, live=True)
    line = Script(clock, (0, peer.write(b"request") + peer.flush()), (parity_comes_at, peer.protect()))
    with socket.socket() as line.sock:
        driver = BlockingDriver(SERIAL, line)
        assert driver.listener.read(100, None) == b"request"
        driver.close()
    assert clock.time == approx(closes_at, abs=0.03)


def test_a_timeout_covers_the_whole_call_though_the_line_is_never_full(clock):
    line = Script(clock)
    line.send = lambda wire: clock.sleep(1) or len(wire)
    assert not BlockingDriver(sdsc.Config(), line).sender.send_all(bytes(8 << 20), 1.5) and clock.time == 3
