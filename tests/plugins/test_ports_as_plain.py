"""Most scenarios run on a plain pyserial port and on an sdsc:// one, and must end the same way."""

import gc
import logging
import os
import select
import socket
import struct
import time
import tty
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest
import sdsc_stream.plugins.pyserial
import serial
import serial.rs485
from pymodbus.client import AsyncModbusSerialClient
from pymodbus.framer import FramerRTU

import sdsc_stream as sdsc
from sdsc_stream.drivers import descriptors
from sdsc_stream.drivers.blocking import closing as blocking_closing

from ..links import LOOPBACK, null_modem, wait_until
from ..support import noise, outcome

pytestmark = pytest.mark.usefixtures("no_leaks")
on_both = pytest.mark.parametrize("prefix", ["", "sdsc://"])


@pytest.fixture
def line():
    """The far end of a pseudo-terminal, and the name of its device."""
    far_end, device = os.openpty()
    tty.setraw(device)
    yield far_end, os.ttyname(device)
    os.close(far_end)
    os.close(device)


def messages(encoder, *texts):
    return [encoder.write(text) + encoder.flush() for text in texts]


def is_readable(port, wait):
    return bool(select.select([port], [], [], wait)[0])


@contextmanager
def cancelling(port, has_write_begun):
    """Cancel the block's write, once. A write forgets a cancellation that came before it."""

    def cancel():
        wait_until(has_write_begun)
        time.sleep(0.2)
        port.cancel_write()

    with ThreadPoolExecutor() as pool:
        cancelled = pool.submit(cancel)
        yield
        cancelled.result()


@on_both
def test_a_stalled_port_can_be_cancelled_and_closed(prefix, line, monkeypatch):
    monkeypatch.setattr(blocking_closing, "STALL_LIMIT", 0.2)
    port = serial.serial_for_url(prefix + line[1])
    with cancelling(port, lambda: is_readable(line[0], 0)):
        assert port.write(bytes(1 << 20)) < 1 << 20
    port.close()
    assert not port.is_open


def test_close_ends_another_threads_stalled_write(line, monkeypatch):
    monkeypatch.setattr(blocking_closing, "STALL_LIMIT", 0.2)
    port = serial.serial_for_url("sdsc://" + line[1])
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(port.write, bytes(1 << 20))
        time.sleep(0.2)
        port.close()
        assert isinstance(writing.exception(10), serial.SerialException)


def test_close_sends_all_that_a_port_took_without_blocking(line):
    with serial.serial_for_url("sdsc://" + line[1], write_timeout=0) as port, ThreadPoolExecutor() as pool:
        taken = port.write(noise(200_000))
        closing, wire = pool.submit(port.close), b""
        time.sleep(0.2)
        while not closing.done() or is_readable(line[0], 0):
            wire += descriptors.read(line[0], 0.05) or b""
        closing.result()
    assert sdsc.decode(wire) == noise(200_000)[:taken]


@on_both
def test_cancel_write_reaches_a_port_without_a_descriptor(prefix):
    with serial.serial_for_url(prefix + "loop://", baudrate=300, write_timeout=20) as port:
        loop = port._inner if prefix else port
        loop.cancel_write()  # this sets a flag, which its next write clears
        with cancelling(port, lambda: not loop._cancel_write):
            assert port.write(bytes(2000)) < 2000  # it would time out
        port.baudrate = 115200
        port.cancel_write()


def test_settings_and_misuse(line):
    def scenario(prefix):
        port = serial.serial_for_url(prefix + line[1], timeout=0)
        steps = [
            lambda: port.write(b""),
            lambda: port.write("text"),
            lambda: port.read(0),
            lambda: repr(port.in_waiting),
            lambda: port.set_output_flow_control(True),
            lambda: port.set_low_latency_mode(True),
            lambda: setattr(port, "rs485_mode", serial.rs485.RS485Settings()),  # which a pseudo-terminal refuses
            port.close,
            port.close,
            *(port.fileno, port.reset_input_buffer, port.reset_output_buffer, port.cancel_write, port.cancel_read),
        ]
        return [outcome(step) for step in steps]

    assert scenario("sdsc://") == scenario("")


def test_a_reset_drops_the_frames_that_wait_for_parity(line):
    encoder = sdsc.Encoder("serial", live=True)
    old = messages(encoder, b"old\n", b"lost\n", b"held\n")
    with serial.serial_for_url("sdsc://" + line[1], timeout=10) as port:
        os.write(line[0], old[0] + old[2])
        assert port.read(1) == b"o"
        port.reset_input_buffer()
        os.write(line[0], encoder.write(b"fresh\n") + encoder.protect())
        assert port.readline() == b"fresh\n"


@on_both
def test_the_descriptor_is_readable_while_data_waits(prefix, line):
    with serial.serial_for_url(prefix + line[1], timeout=0) as port:
        assert not is_readable(port, 0.05)
        os.write(line[0], sdsc.encode(b"ab") if prefix else b"ab")
        for expected in (b"a", b"b"):
            assert is_readable(port, 10) and port.read(1) == expected
        assert not is_readable(port, 0.05)


@on_both
def test_the_descriptor_is_writable_while_the_line_has_room(prefix, line):
    with serial.serial_for_url(prefix + line[1], write_timeout=0) as port:
        while select.select([], [port], [], 0.2)[1]:
            port.write(bytes(100_000))
        while descriptors.read(line[0], 0.2):
            pass
        assert select.select([], [port], [], 10)[1]


def test_the_descriptor_wakes_for_data_that_a_timer_releases(line, skip_time):
    with serial.serial_for_url(f"sdsc://{line[1]}?on_loss=skip", timeout=0) as port:
        os.write(line[0], messages(sdsc.Encoder("serial", live=True), b"lost", b"held")[1])
        wait_until(lambda: is_readable(port, 0) or skip_time(1))
        assert port.read(10) == b"held"


def test_a_socket_port_is_read_in_large_pieces(monkeypatch):
    with (
        socket.create_server((LOOPBACK, 0)) as listener,
        serial.serial_for_url(f"sdsc://socket://{LOOPBACK}:{listener.getsockname()[1]}", timeout=10) as port,
        listener.accept()[0] as bridge,
    ):
        reads, read = [], port._inner.read
        monkeypatch.setattr(port._inner, "read", lambda size: reads.append(size) or read(size))
        bridge.sendall(sdsc.encode(noise(50_000)))
        assert port.read(50_000) == noise(50_000) and len(reads) < 50
        port.close()  # pyserial leaks a socket that its peer has reset


def test_xonxoff_works_when_both_bytes_are_escaped(line):
    with pytest.raises(serial.SerialException, match="escape=xonxoff"):
        serial.serial_for_url(f"sdsc://{line[1]}?escape=0x11", xonxoff=True)
    with serial.serial_for_url(f"sdsc://{line[1]}?escape=xonxoff,crlf", xonxoff=True, timeout=10) as port:
        os.write(line[0], sdsc.encode(noise(3000), sdsc.Config(escape="xonxoff crlf")))
        assert port.read(3000) == noise(3000) and not port.stats.repaired


async def test_pymodbus_async_client_over_a_damaging_cable():
    def device(port):
        """Answers three requests for holding registers, each of which holds its own address."""
        for _ in range(3):
            unit, function, start, count = struct.unpack(">BBHH2x", port.read(8))
            reply = struct.pack(f">BBB{count}H", unit, function, 2 * count, *range(start, start + count))
            port.write(reply + FramerRTU.compute_CRC(reply).to_bytes(2, "big"))

    with (
        null_modem() as names,
        serial.serial_for_url(f"sdsc://{names[1]}?config=serial", timeout=20) as far_port,
        ThreadPoolExecutor() as pool,
    ):
        serving = pool.submit(device, far_port)
        async with AsyncModbusSerialClient(f"sdsc://{names[0]}?config=serial", timeout=20, retries=0) as client:
            for start in (0, 100, 200):
                reply = await client.read_holding_registers(start, count=100)
                assert reply.registers == list(range(start, start + 100))
        serving.result()
        assert far_port.stats.repaired


def test_an_assignment_reaches_the_port_inside():
    with serial.serial_for_url("sdsc://loop://") as port:
        port.logger = logger = logging.getLogger(__name__)
        assert port._inner.logger is port.logger is logger


@pytest.mark.parametrize("query", ["", "?config=duplex", "?parity=99"])
def test_no_finaliser_raises_when_the_device_is_gone(query):
    far_end, device = os.openpty()
    with suppress(serial.SerialException):
        port = serial.serial_for_url(f"sdsc://{os.ttyname(device)}{query}")
        port.write(b"unsent")
    os.close(far_end)
    os.close(device)
    port = None
    gc.collect()  # pytest turns an exception in a finaliser into a failure


def test_a_port_that_is_closed_in_the_middle_of_a_write_raises_pyserials_error(line, monkeypatch):
    port = serial.serial_for_url("sdsc://" + line[1])

    def write(_):
        port.__exit__(KeyError)
        return os.write(port._inner.fd, b"")  # as pyserial's does, once that is None

    monkeypatch.setattr(port._inner, "write", write)
    with pytest.raises(serial.PortNotOpenError):
        port.write(b"data")
