"""`line_rate` and `preamble`, and drivers whose connection holds wire back, on a made-up clock."""

import asyncio
import io
import os
import select
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate

import pytest
from pytest import approx

import sdsc_stream as sdsc
from sdsc_stream.connection.arq.control import Control, Flag
from sdsc_stream.connection.plain import PlainConnection
from sdsc_stream.drivers.blocking import exits
from sdsc_stream.drivers.blocking.driver import BlockingDriver

from ..framing.failed_frames import all_failing, outcome
from ..links import wait_until
from ..support import noise
from .test_aio_timers import DUPLEX, SERIAL, close, joined, streams
from .test_blocking_timers import Script, SlowPort

PACED = replace(SERIAL, line_rate="9600 baud")
FILLER = b"\xff" * 20
DATA = noise(5000)


class Tape(list):
    """Each piece of wire that was sent, with its time."""

    def __init__(self, clock):
        self._clock = clock

    def write(self, wire):
        self.append((self._clock.time, bytes(wire)))
        return len(wire)

    @property
    def wire(self):
        return b"".join(piece for _, piece in self)

    def assert_paced(self, rate):
        """A buffer of 64 bytes, and 10 ms of the line, would never have overflowed, and was never empty for long."""
        sent = list(accumulate(len(piece) for _, piece in self))
        for (at, piece), total in zip(self, sent, strict=True):
            assert total - rate * (at - self[0][0]) <= 64 + rate * 0.01
            assert (total - len(piece)) / rate == approx(at - self[0][0], abs=0.01)


@pytest.fixture
def no_timer(monkeypatch):
    """The blocking driver's timer thread would move the clock too. Here it never gets to run."""

    class Thread:
        ident = None

        def join(self, timeout):
            pass

    monkeypatch.setattr(exits, "start_thread", lambda job, name: Thread())


def taped(clock, config, kind):
    line, tape = SlowPort(clock, 0) if kind == "port" else Script(clock), Tape(clock)
    line.send = tape.write
    return BlockingDriver(config, line), tape


def drive(connection, tape, clock, until):
    """As a driver whose line takes everything."""
    while True:
        while wire := connection.outgoing(clock.time):
            tape.write(wire)
        if connection.deadline is None or connection.deadline > until:
            break
        clock.time = connection.deadline
    clock.time = until


# The connection


@pytest.mark.parametrize("rate", [0.25, 10, 960, 1e6])
def test_a_reader_with_no_settings_repairs_a_paced_stream_however_slow(clock, rate):
    """It must not take the pause between two pieces for a sender that owes no more parity."""
    sender, tape = PlainConnection(replace(SERIAL, line_rate=rate), 0), Tape(clock)
    sender.write(DATA)
    sender.finish()
    drive(sender, tape, clock, 1e6)
    tape.assert_paced(rate)
    ends = accumulate(len(piece) for _, piece in tape)
    arrivals = [(at, piece) for (at, piece), end in zip(tape, ends, strict=True) if not 600 < end < 900]
    clock.time, data = 0, b""
    listener = BlockingDriver(sdsc.Config(), Script(clock, *arrivals)).listener
    while piece := listener.read(10_000, None):
        data += piece
    assert data == DATA


@pytest.mark.parametrize("left", [1, 5, 11])
def test_a_pause_just_before_the_end_of_a_damaged_group_costs_nothing(clock, left):
    encoder = sdsc.Encoder(sdsc.Config("byte", 256, 4, 6), live=True)
    data = noise(6 * encoder.config.payload_size)
    group = encoder.write(data)
    wire = b"".join(all_failing([group[at : at + 256] for at in range(0, len(group), 256)], "byte"))
    assert outcome(wire)[1].repaired_in_groups == 10
    line = Script(clock, (0, wire[:-left]), (2, wire[-left:] + encoder.finish()))
    assert BlockingDriver(sdsc.Config(), line).listener.read(10_000, None) == data


def test_a_frame_that_fits_a_packet_goes_out_whole(clock):
    sender, tape = PlainConnection(replace(sdsc.Config.preset("messages"), line_rate=30), 0), Tape(clock)
    sender.write(noise(410))
    drive(sender, tape, clock, 100)
    assert [sdsc.Decoder().feed(piece)[-1].data for _, piece in tape] == [
        noise(410)[at : at + 41] for at in range(0, 410, 41)
    ]


def test_parity_waits_for_half_a_second_of_quiet_on_the_paced_line(clock):
    sender, tape = PlainConnection(replace(SERIAL, line_rate=100), 0), Tape(clock)
    sender.write(noise(263), flush=True)  # 302 bytes of wire
    drive(sender, tape, clock, 3.5)
    assert len(tape.wire) == 302
    drive(sender, tape, clock, 3.53)
    assert len(tape.wire) > 302


@pytest.mark.parametrize("rate", [None, 960])
@pytest.mark.parametrize(("pause", "preambles"), [(0.09, 1), (0.2, 10)])
def test_a_preamble_comes_first_and_after_each_silence(clock, rate, pause, preambles):
    sender, tape = PlainConnection(sdsc.Config(preamble=20, line_rate=rate), 0), Tape(clock)
    for _ in range(10):
        sender.write(b"message", flush=True)
        drive(sender, tape, clock, clock.time + pause)
    assert tape.wire.startswith(FILLER) and len(tape.wire) == 10 * 42 + 20 * preambles


def test_a_preamble_never_parts_a_frame_from_its_last_byte(clock):
    """The escaper holds a marker back until it knows what follows."""
    config = sdsc.Config("compact", 32, escape="xonxoff", preamble=20)
    sender, tape, data = PlainConnection(config, 0), Tape(clock), noise(15 * 3000)
    for at in range(0, len(data), 15):
        sender.write(data[at : at + 15])
        drive(sender, tape, clock, clock.time + 1)
    events, stats = outcome(tape.wire, config=config)
    assert events[0].data == data and not stats.repaired


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"half_duplex": True}, ["warning: half_duplex does nothing without retransmit"]),
        ({"half_duplex": True, "keepalive": 5}, ["warning: half_duplex and keepalive do nothing without retransmit"]),
        ({"line_rate": 5, "preamble": 5, "link_timeout": 5}, []),
    ],
)
def test_a_live_link_warns_once_of_keys_that_need_retransmit(caplog, keys, warning):
    sdsc.encode(b"no link", config := sdsc.Config(**keys))
    sdsc.open(io.BytesIO(), "wb", config).close()
    assert not caplog.messages
    PlainConnection(config, 0).encode_with(config)
    assert caplog.messages == warning


# The blocking driver


@pytest.mark.parametrize("kind", ["socket", "port"])
@pytest.mark.parametrize("timeout", [None, 0, 0.5])
@pytest.mark.parametrize("rate", [5, 960])
def test_close_delivers_everything_however_slow_the_rate(clock, no_timer, kind, timeout, rate):
    driver, tape = taped(clock, replace(SERIAL, line_rate=rate), kind)
    assert driver.sender.send_all(DATA[:4000], None)
    taken, is_sent = driver.sender.offer(DATA[4000:], 0, 1 << 20)
    assert taken == SERIAL.payload_size and not is_sent
    driver.close(timeout)
    assert sdsc.decode(tape.wire) == DATA[: 4000 + taken]
    tape.assert_paced(rate)


def test_a_timeout_ends_a_paced_write_and_leaves_little_behind(clock, no_timer):
    driver, tape = taped(clock, PACED, "port")
    assert not driver.sender.send_all(noise(1 << 20), 2) and clock.time == approx(2)
    assert 0 < driver.out_waiting <= 512 and driver.sender.offer(b"more", 0, 1024) == (0, False)
    sent = len(tape.wire) + driver.out_waiting
    driver.drain()
    assert (len(tape.wire), driver.out_waiting) == (sent, 0)


def test_what_is_held_back_is_sent_at_exit_and_dropped_by_abort(clock, no_timer):
    for leave, frames in ((lambda driver: driver.sender.at_exit(0), 3), (BlockingDriver.abort, 0)):
        driver, tape = taped(clock, PACED, "socket")
        driver.sender.offer(DATA[:400], 0, 1024)
        leave(driver)
        assert outcome(tape.wire)[1].frames == frames


def test_a_paced_port_that_has_stalled_does_not_hold_close(clock, no_timer):
    BlockingDriver(PACED, SlowPort(clock, 100)).close()
    assert clock.time == approx(2, abs=0.05)


def test_a_paced_port_that_is_full_for_a_moment_still_gets_its_end_frame(clock, no_timer):
    driver, tape = taped(clock, replace(SERIAL, line_rate=50), "port")
    driver.sender.send_all(DATA[:400], None)
    full_from = clock.time + 10

    def has_room(timeout=0):
        clock.sleep(timeout)
        return not full_from < clock.time < full_from + 1.5

    driver._carrier.has_room, driver._carrier.send = has_room, lambda wire: tape.write(wire) if has_room() else 0
    driver.close()
    assert outcome(tape.wire)[1].frames == 4


def test_back_pressure_is_no_silence(clock, no_timer):
    driver, tape = taped(clock, sdsc.Config(preamble=20), "socket")
    driver._carrier.send = lambda wire: clock.sleep(1) or tape.write(wire)
    for _ in range(5):
        driver.sender.send_all(b"message", None)
    assert len(tape.wire) == 20 + 5 * 42


def test_open_paces_a_pipe_and_leaves_a_file_alone(clock, no_timer, tmp_path):
    config, tape = replace(PACED, preamble=20), Tape(clock)
    with sdsc.open(tmp_path / "file", "wb", config) as file:
        file.write(DATA)
    assert clock.time == 0 and (tmp_path / "file").read_bytes() == sdsc.encode(DATA, SERIAL)
    with sdsc.open(tape, "wb", config) as pipe:
        pipe.write(DATA)
    assert tape.wire == FILLER + sdsc.encode(DATA, SERIAL)
    tape.assert_paced(960)


def test_select_shows_when_a_paced_socket_takes_more(clock):
    """The timer thread runs here, and only the test moves the clock."""
    near, far = socket.socketpair()
    with far, sdsc.wrap_socket(near, sdsc.Config(line_rate=100)) as sock:
        sock.setblocking(False)
        assert select.select([], [sock], [], 0)[1] and sock.send(DATA[:60]) == 60
        assert not select.select([], [sock], [], 0)[1] and len(far.recv(1000)) == 64
        clock.sleep(1)
        assert select.select([], [sock], [], 30)[1] and len(far.recv(1000)) == 31


@pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
def test_a_forked_process_does_not_cut_into_a_paced_frame():
    near, far = socket.socketpair()
    with sdsc.wrap_socket(far) as reader:
        sock = sdsc.wrap_socket(near, sdsc.Config(line_rate=10_000))
        sock.setblocking(False)
        assert sock.send(DATA[:900]) == 900
        if not (child := os.fork()):
            with suppress(BaseException):
                sock.setblocking(True)
                sock.sendall(DATA[900:1000])
                sock.close()
            os._exit(0)
        os.waitpid(child, 0)
        sock.close()
        assert reader.makefile("rb", 0).readall() == DATA[:1000] and not reader.stats.unreadable_bytes


@pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
def test_forked_processes_keep_to_the_rate_together(clock, no_timer):
    near, far = socket.socketpair()
    with far, sdsc.wrap_socket(near, sdsc.Config(line_rate=100)) as sock:
        if not (child := os.fork()):
            with suppress(BaseException):
                sock.sendall(DATA[:25])  # 60 bytes of wire
            os._exit(0)
        os.waitpid(child, 0)
        sock.sendall(DATA[:25])
        assert clock.time == approx(0.6, abs=0.01)


# The asyncio driver


def taped_streams(clock, config, **extra):
    end, tape = streams(config, **extra), Tape(clock)
    end.line.write = tape.write
    return end, tape


@pytest.mark.parametrize("rate", [5, 960, 1e6])
def test_drain_waits_for_the_rate_and_close_for_the_end_frame(clock, rate):
    async def main():
        end, tape = taped_streams(clock, replace(SERIAL, line_rate=rate))
        for _ in range(3):
            end.writer.write(DATA)
            end.writer.flush()
            assert end.writer.transport.get_write_buffer_size() > 0
            await end.writer.drain()
            assert end.writer.transport.get_write_buffer_size() == 0
        end.writer.write(DATA)
        await close(end)
        assert sdsc.decode(tape.wire) == DATA * 4 and end.line.closed_at == approx(tape[-1][0])
        tape.assert_paced(rate)

    clock.run(main())


def test_a_socket_is_half_closed_only_behind_the_end_frame(clock):
    async def main():
        end, tape = taped_streams(clock, PACED, socket=object())
        wire_at_eof = []
        end.line.can_write_eof, end.line.write_eof = lambda: True, lambda: wire_at_eof.append(tape.wire)
        end.writer.write(DATA)
        end.writer.write_eof()
        await asyncio.sleep(60)
        assert list(map(sdsc.decode, wire_at_eof)) == [DATA]
        await close(end)

    clock.run(main())


def test_abort_drops_what_is_held_back_at_once(clock):
    async def main():
        end, tape = taped_streams(clock, PACED)
        end.writer.write(DATA)
        end.writer.close()
        end.writer.abort()
        await end.writer.wait_closed()
        assert (clock.time, len(tape.wire), end.writer.transport.driver.connection.deadline) == (0, 64, None)

    clock.run(main())


@pytest.mark.parametrize(("reset_at", "is_reported"), [(1, True), (6, False)])
def test_a_reset_during_close_is_reported_only_if_data_was_held_back(clock, reset_at, is_reported):
    async def main():
        end, _ = taped_streams(clock, PACED)
        end.writer.write(DATA)
        end.writer.close()
        await asyncio.sleep(reset_at)
        end.writer.transport.driver.connection_lost(ConnectionResetError())
        (result,) = await asyncio.gather(end.writer.wait_closed(), return_exceptions=True)
        assert isinstance(result, ConnectionResetError) == is_reported

    clock.run(main())


def test_a_full_transport_is_no_silence(clock):
    async def main():
        end = streams(sdsc.Config(preamble=20))
        for _ in range(3):
            end.writer.write(noise(100_000))
            await end.writer.drain()
        end.writer.write(b"the last")
        await close(end)
        assert end.line.wire.count(FILLER) == 1

    clock.run(main())


def test_limits_work_on_a_transport_that_has_none(clock):
    async def main():
        end, _ = taped_streams(clock, PACED)
        transport = end.writer.transport
        assert transport.get_write_buffer_limits() == (16384, 65536)
        with pytest.raises(ValueError):
            transport.set_write_buffer_limits(1, 2)
        transport.set_write_buffer_limits(4000)
        end.writer.write(DATA[:3000])
        await end.writer.drain()
        assert clock.time == 0 and transport.get_write_buffer_limits() == (1000, 4000)
        transport.set_write_buffer_limits(0)
        await end.writer.drain()
        assert transport.get_write_buffer_size() == 0
        await close(end)

    clock.run(main())


# The last frames of a link that retransmits


def aborted_frames(wire):
    sightings = []
    sdsc.Decoder(observer=sightings.append).feed(wire)
    return sum(Flag.ABORTED in Control.parse(each.run.data).flags for each in sightings)


@pytest.mark.parametrize("config", [replace(DUPLEX, line_rate=200), sdsc.Config.preset("lora")], ids=["paced", "lora"])
@pytest.mark.parametrize("aborts", [True, False], ids=["abort", "close"])
def test_the_peer_hears_how_a_link_ends_though_the_last_frames_must_wait(clock, config, aborts):
    async def main():
        near, far = joined(config, speed=960)
        near.writer.write(DATA)
        assert await far.reader.readexactly(1000) == DATA[:1000]
        if aborts:
            began = clock.time
            near.writer.abort()
            with pytest.raises(sdsc.LinkError, match="the peer has aborted"):
                await far.reader.read()
            await near.writer.wait_closed()
            assert began < near.line.closed_at < began + 3
            far.writer.abort()
            await asyncio.gather(far.writer.wait_closed(), return_exceptions=True)
        else:
            near.writer.close()
            assert await far.reader.read() == DATA[1000:]
            await close(near, far)
            assert clock.time < 50  # nobody has waited for link_timeout

    clock.run(main())


@pytest.mark.parametrize(("rate", "speed"), [(1, 960), (100, 0)], ids=["slow", "stalled"])
def test_abort_gives_up_on_the_last_frames_after_3_s(clock, rate, speed):
    async def main():
        end = streams(replace(DUPLEX, line_rate=rate), speed)
        end.writer.abort()
        await end.writer.wait_closed()
        assert end.line.aborted_at == approx(3, abs=0.03)

    clock.run(main())


def test_a_blocking_abort_waits_for_the_last_frames():
    near, far = socket.socketpair()
    with far, far.makefile("rb") as wire:
        sdsc.wrap_socket(near, replace(DUPLEX, line_rate=150)).abort()  # they take longer than a full line would get
        assert aborted_frames(wire.read()) == 3


def test_a_blocking_abort_does_not_wait_for_ever(skip_time):
    near, far = socket.socketpair()
    with far, far.makefile("rb") as wire, ThreadPoolExecutor() as pool:
        aborting = pool.submit(sdsc.wrap_socket(near, replace(DUPLEX, line_rate=0.001)).abort)
        wait_until(lambda: aborting.done() or skip_time(0.5))
        assert len(wire.read()) <= 1
