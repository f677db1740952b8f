import asyncio
import codecs
import os
import subprocess
import sys
import threading
import time
from contextlib import nullcontext

import fsspec
import pytest
import sdsc_stream.plugins.codecs
import sdsc_stream.plugins.fsspec
import sdsc_stream.plugins.pyserial
import serial
from sdsc_stream.plugins.serialx import open_serial_connection

import sdsc_stream as sdsc
from sdsc_stream.drivers import descriptors
from sdsc_stream.lab.channel import WorstCaseChannel

from ..links import Cut, null_modem, wait_until
from ..support import data_in, is_live, noise, sample


def test_codecs():
    data = noise(5000)
    wire = b"".join(codecs.iterencode([data[:1000], data[1000:]], "sdsc-radio"))
    assert wire == codecs.encode(data, "sdsc_radio") == sdsc.encode(data, "radio")
    damaged = WorstCaseChannel().transmit(wire)
    assert b"".join(codecs.iterdecode((damaged[at : at + 99] for at in range(0, len(damaged), 99)), "sdsc")) == data
    with pytest.raises(sdsc.TruncatedError):
        codecs.getincrementaldecoder("sdsc")().decode(wire[:2000], final=True)
    for call in (lambda: "text".encode("sdsc"), lambda: codecs.lookup("sdsc_nothing")):
        with pytest.raises(LookupError):
            call()


def test_codecs_of_the_presets_for_messages_and_duplex_lines():
    wire = codecs.encode(b"hi", "sdsc_messages")
    assert wire == sdsc.encode(b"hi", "messages") and codecs.decode(wire, "sdsc") == b"hi"
    with pytest.raises(ValueError, match="runs both ways"):
        codecs.encode(b"hi", "sdsc_duplex")


def test_codecs_error_handlers():
    data, frames = sample(sdsc.Config(), 2)
    wire = b"".join(frames[1:])
    assert codecs.decode(wire, "sdsc", "ignore") == data[985:]
    assert codecs.decode(wire, "sdsc", "replace") == bytes(985) + data[985:]
    with pytest.raises(sdsc.DataLossError):
        codecs.decode(wire, "sdsc")


def test_fsspec(tmp_path, no_leaks):
    path = tmp_path / "table.csv.sdsc"
    with fsspec.open(path, "wt", compression="infer") as file:
        file.write("a,b\n" * 1000)
    path.write_bytes(WorstCaseChannel().transmit(path.read_bytes()))
    with fsspec.open(path, "rb", compression="sdsc") as file:
        assert file.read() == b"a,b\n" * 1000
    with pytest.raises(KeyError), fsspec.open(path, "wb", compression="infer") as file:
        file.write(b"part")
        raise KeyError
    with pytest.raises(sdsc.TruncatedError):
        sdsc.decode(path.read_bytes())


def test_pyserial_over_a_damaging_cable(mode, no_leaks):
    with (
        null_modem() as names,
        serial.serial_for_url(f"sdsc://{names[0]}?config=serial&mode={mode}", timeout=20) as left,
        serial.serial_for_url(f"sdsc://{names[1]}", 115200, timeout=20) as right,
    ):
        writer = threading.Thread(target=left.write, args=(noise(50_000),))
        writer.start()
        assert right.read(50_000) == noise(50_000) and right.stats.repaired
        writer.join()
        assert right.write(b"ok\nmore") == 7
        assert left.readline() == b"ok\n" and left.in_waiting == 4


def test_pyserials_timeout_rules(no_leaks):
    with serial.serial_for_url("sdsc://loop://?block-size=64", timeout=0) as port:
        assert port.read(5) == b""
        port.write(b"abc")
        port._inner.timeout = 10  # or loop:// gives only part of what it has, if we are held up while it copies
        assert port.read(5) == b"abc"

        port.timeout = 0.2
        port.write(b"de")
        started = time.monotonic()
        assert port.read(5) == b"de" and time.monotonic() - started >= 0.2

        port.timeout = None
        threading.Timer(0.1, port.write, [b"fgh"]).start()
        assert port.read(3) == b"fgh"
        threading.Timer(0.1, port.cancel_read).start()
        assert port.read(3) == b""

        port.inter_byte_timeout = 0.05
        port.write(b"dropped")
        port.reset_input_buffer()
        port.write(b"i")
        assert port.read(5) == b"i"
    with pytest.raises(serial.PortNotOpenError):
        port.read()


@pytest.mark.parametrize("write_timeout", [0, 0.1])
def test_a_pyserial_write_that_times_out_tears_nothing(write_timeout, no_leaks):
    far_end, device = os.openpty()
    decoder, received = sdsc.Decoder(), bytearray()

    def has_all_arrived():
        is_all_sent = not port._driver.sender._backlog  # the timer thread sends that, whenever it gets to run
        while wire := descriptors.read(far_end, 0):
            received.extend(data_in(decoder.feed(wire)))
        return is_all_sent

    with serial.serial_for_url(f"sdsc://{os.ttyname(device)}", write_timeout=write_timeout) as port:
        with pytest.raises(serial.SerialTimeoutException) if write_timeout else nullcontext():
            assert 0 < port.write(noise(500_000)) < 500_000
        wait_until(has_all_arrived)
        port.write_timeout = 10
        assert port.write(b"ping") == 4
        assert data_in(decoder.feed(descriptors.read(far_end, 10))) == b"ping"
    assert noise(500_000).startswith(received) and decoder.stats == sdsc.Stats(frames=decoder.stats.frames)
    os.close(far_end)
    os.close(device)


def test_pyserial_reports_a_gap_between_the_data(no_leaks):
    with (
        null_modem(lambda _: Cut(50, 20)) as names,
        serial.serial_for_url(f"sdsc://{names[0]}") as left,
        serial.serial_for_url(f"sdsc://{names[1]}", timeout=20) as right,
    ):
        for message in (b"first", b"second", b"third"):
            left.write(message)
        assert right.read(10) == b"first"
        with pytest.raises(sdsc.DataLossError, match="6 bytes at offset 5") as caught:
            right.read(5)
        assert isinstance(caught.value, serial.SerialException)
        assert right.read(5) == b"third"


@pytest.mark.parametrize(
    ("url", "options", "message"),
    [("sdsc://loop://?parity=9", {}, "from 0 to 8"), ("sdsc://loop://", {"xonxoff": True}, "xonxoff")],
)
def test_pyserial_refuses_what_cannot_work(url, options, message):
    with pytest.raises(serial.SerialException, match=message):
        serial.serial_for_url(url, **options)


async def test_serialx_with_half_close(mode):
    with null_modem() as names:
        (left_reader, left), (right_reader, right) = [
            await open_serial_connection(name, config=sdsc.Config(mode, parity=1)) for name in names
        ]
        left.write(noise(50_000))
        left.write_eof()
        assert await asyncio.wait_for(right_reader.read(), 60) == noise(50_000)
        right.write(b"reply")
        assert await asyncio.wait_for(left_reader.readexactly(5), 60) == b"reply"
        for writer in (left, right):
            writer.close()
            await writer.wait_closed()


@pytest.mark.parametrize(
    ("module", "missing", "extra"),
    [
        ("plugins.pyserial", "serial", "serial"),
        ("plugins.serialx", "serialx", "serialx"),
        ("plugins.fsspec", "fsspec", "fsspec"),
        ("lab.plot", "matplotlib", "plot"),
    ],
)
def test_a_missing_dependency_names_its_extra(module, missing, extra):
    code = f"import sys; sys.modules[{missing!r}] = None; import sdsc_stream.{module}"
    assert (
        f"with its [{extra}] extra"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


@pytest.mark.parametrize("size", [1, 1000])
def test_an_unplugged_port_first_gives_the_frames_that_waited_for_parity(size, no_leaks):
    far_end, device = os.openpty()
    with serial.serial_for_url(f"sdsc://{os.ttyname(device)}?on_loss=skip", timeout=20) as port:
        port.write(b"!")
        assert is_live(os.read(far_end, 100))
        encoder = sdsc.Encoder("serial", live=True)
        frames = [encoder.write(b"%d" % i) + encoder.flush() for i in range(5)]
        os.write(far_end, b"".join(frames[:1] + frames[2:]))
        assert port.in_waiting == 1  # the port now has the wire, which the system would drop at the unplugging
        threading.Timer(0.3, os.close, [far_end]).start()
        received = b""
        with pytest.raises(OSError):
            while True:
                received += port.read(size)
        assert received == b"0234"
    os.close(device)
