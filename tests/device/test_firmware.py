"""The C library on emulated chips."""

import os
import re
import select
import subprocess
import sys
import threading
from contextlib import contextmanager
from itertools import pairwise
from random import Random
from statistics import median

import pytest

import sdsc_stream as sdsc

from ..support import noise, split_frames
from . import tools
from .tools import DEVICE, HERE, INCLUDE, SOURCES, call, damaged, need

serial = pytest.importorskip("serial")
pytest.importorskip("sdsc_stream.plugins.pyserial")
tty = pytest.importorskip("tty")

SENSOR = DEVICE / "examples" / "sensor"
QEMU = ["qemu-system-arm", "-M", "microbit", "-display", "none", "-monitor", "none", "-serial", "stdio", "-kernel"]


def firmware(folder, program, *flags):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    flags = ["-mcpu=cortex-m0", "-mthumb", "-Os", "-Wall", "-Wextra", "-Werror", "-ffreestanding", "-nostdlib", *flags]
    flags += [INCLUDE, f"-I{SENSOR}", f"-T{SENSOR / 'microbit.ld'}"]
    call("arm-none-eabi-gcc", *flags, program, SENSOR / "microbit.c", *SOURCES, "-lgcc", "-o", folder / "firmware")
    return folder / "firmware"


class Damager:
    """One direction of the cable. It gives every frame an indel and a substitution."""

    def __init__(self, target, mode):
        self.target, self.mode, self.wire, self.frames, self.random = target, mode, b"", 0, Random(0)

    def take(self, piece):
        self.wire += piece
        while size := self._first_frame():
            os.write(self.target, damaged(self.wire[:size], self.random))
            self.wire, self.frames = self.wire[size:], self.frames + 1

    def _first_frame(self):
        sizes = range(len(self.wire) + 1)
        return next((size for size in sizes if self.mode.read_intact(self.wire, 0, 8 * size)), 0)


@contextmanager
def cable_to(image, mode):
    """Yields a pseudo-terminal's name, a function that starts the board, and the two directions."""
    near, far = os.openpty()
    tty.setraw(far)
    board_input, to_board = os.pipe()
    from_board, board_output = os.pipe()
    mode = sdsc.Config(mode).frame_mode
    directions = {near: Damager(to_board, mode), from_board: Damager(near, mode)}
    boards, is_over, turn = [], threading.Event(), threading.Lock()

    def pass_on():
        while sources := select.select(list(directions), [], [], 0)[0]:
            for source in sources:
                directions[source].take(os.read(source, 4096))

    def carry():
        while not is_over.is_set():
            select.select(list(directions), [], [], 0.05)
            with turn:
                pass_on()

    def power_on():
        power_off()
        with turn:  # the last board may have stopped in mid-frame, and the cable would wait for the rest for ever
            pass_on()
            directions[from_board].wire = b""
        seed = str(len(boards))  # each board then draws a stream number of its own
        boards.append(subprocess.Popen([*QEMU, image, "-seed", seed], stdin=board_input, stdout=board_output))

    def power_off():
        for board in boards:
            board.kill()
            board.wait()

    carrier = threading.Thread(target=carry)
    carrier.start()
    try:
        yield os.ttyname(far), power_on, directions.values()
    finally:
        power_off()
        is_over.set()
        carrier.join()
        for each in (near, far, board_input, to_board, from_board, board_output):
            os.close(each)


@pytest.mark.parametrize(("mode", "block_size", "parity"), [("byte", 512, 0), ("compact", 58, 2)])
def test_firmware_talks_to_pyserial_through_damage(tmp_path, mode, block_size, parity):
    flags = [f"-DMODE=SDSC_{mode.upper()}", f"-DBLOCK_SIZE={block_size}", f"-DPARITY={parity}"]
    flags += ["-DSDSC_WITH_BYTE_MODE=0" if mode == "compact" else "-DSDSC_WITH_COMPACT_MODE=0"]
    with cable_to(firmware(tmp_path, HERE / "echo.c", *flags), mode) as (name, power_on, directions):
        url = f"sdsc://{name}?mode={mode}&block_size={block_size}&parity={parity}"
        with serial.serial_for_url(url, timeout=30) as port:
            power_on()
            assert port.read(5) == b"ready"
            for size in (1, 8, 33, 100, 473, 1000, 2):
                port.write(noise(size, size))
                assert port.read(size) == noise(size, size)
            assert all(each.frames >= 9 for each in directions)
            power_on()
            with pytest.raises(sdsc.DataLossError, match="restarted"):
                port.read(5)


def test_the_sensor_example(tmp_path):
    with cable_to(firmware(tmp_path, SENSOR / "sensor.c"), "compact") as (name, power_on, _):
        power_on()
        output = call(sys.executable, SENSOR / "sensor.py", name, 12, timeout=60).stdout.decode()
    times = [float(each) for each in re.findall(r"([\d.]+) s: [-\d.]+ C", output)]
    assert len(times) == 12
    period = median(later - earlier for earlier, later in pairwise(times[-4:]))  # a busy machine may stretch one
    assert 0.09 <= round(period, 2) < 0.9, "the host's command shortens the period from 1 s"


def test_an_avr_does_what_the_host_does(tmp_path, device):
    """There `int` has 16 bits. The frames are the largest, so that the sums are too."""
    need("avr-gcc", "simavr")
    random, script, sent = Random(7), b"", b""
    for config in (sdsc.Config("byte", 1062, 1, 2), sdsc.Config("byte", 200), sdsc.Config("compact", 128, 2, 3)):
        data = noise(3 * config.payload_size + 20)
        script += tools.encoder(config, 0x1FEDC) + b"O\x0f\xff\xff\xff\x00" + tools.write(data) + tools.FINISH
        host = sdsc.Encoder(config)
        host.skip_to(70_000)
        frames = split_frames(host.write(data) + host.finish())
        wire = random.randbytes(60) + b"".join(damaged(each, random) for each in frames)
        script += tools.decoder(config.block_size) + tools.queue(wire) + tools.IDLE + tools.STATS
        sent += data
    script += tools.decoder(512) + tools.feed(sdsc.encode(bytes(70_000), sdsc.Config("byte", 65536))[:60])
    (tmp_path / "script.inc").write_text(",".join(map(str, script + b".")))
    flags = ["-mmcu=atmega1284p", "-std=gnu99", "-Os", INCLUDE, f"-I{tmp_path}"]
    call("avr-gcc", *flags, HERE / "driver.c", *SOURCES, "-o", tmp_path / "firmware.elf")
    done = call("simavr", "-m", "atmega1284p", "-f", 16_000_000, tmp_path / "firmware.elf", timeout=120)
    records = tools.records_in(done.stdout + done.stderr)
    assert records == device(script)
    assert (tools.data_in(records), records[-1][:3]) == (sent, ("L", 0, 65536))
