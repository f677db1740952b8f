"""The device's retransmission as it is built: its size, on emulated chips, and under ASan."""

import os
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from benchmarks import upload
from benchmarks.chips import CortexM0
from benchmarks.line import cable

from ..support import IS_LONG_RUN, noise
from .conftest import SANITIZED
from .tools import HERE, INCLUDE, SOURCES, call, need

SCRIPT = [sys.executable, upload.EXAMPLE / "upload.py"]


@pytest.mark.parametrize("left_out", upload.BUILDS.values(), ids=upload.BUILDS)
def test_it_adds_at_most_2_kib_of_flash(left_out):
    need("arm-none-eabi-gcc")
    assert 1000 < upload.added_flash(CortexM0, left_out) <= 2048


def test_a_program_that_has_no_link_keeps_only_the_decoders_hook():
    need("arm-none-eabi-gcc")
    compact = upload.BUILDS["compact mode"]
    without = upload.flash_of(CortexM0, [*compact, "RETRANSMIT"], "sdsc.h")
    assert upload.flash_of(CortexM0, compact, "sdsc.h") <= without + 8


def play_scripts(folder, programs, count):
    """Random scripts for two links, with every check of the fuzz target. Returns a CRC of their wire."""
    call(*SANITIZED, f"-DSCRIPTS={count}", HERE / "link_fuzz.c", *programs.glob("*.o"), "-o", folder / "scripts")
    return call(folder / "scripts", env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}).stdout.strip()


def test_random_scripts_under_asan(tmp_path, programs):
    assert re.fullmatch(rb"<\w{8}>", play_scripts(tmp_path, programs, 50_000 if IS_LONG_RUN else 500))


def test_an_avr_sends_what_the_host_sends(tmp_path, programs):
    """There `int` has 16 bits, and the scripts' positions pass 2^16, 2^20 and 2^32."""
    need("avr-gcc", "simavr")
    count = 300 if IS_LONG_RUN else 12
    flags = ["-mmcu=atmega1284p", "-std=gnu99", "-Os", INCLUDE, f"-DSCRIPTS={count}"]
    call("avr-gcc", *flags, HERE / "link_fuzz.c", *SOURCES, "-o", tmp_path / "scripts.elf")
    done = call("simavr", "-m", "atmega1284p", "-f", 16_000_000, tmp_path / "scripts.elf", timeout=10 * count)
    assert play_scripts(tmp_path, programs, count) in done.stdout + done.stderr


def test_the_upload_example(tmp_path, retransmitting_release):
    """One boot of the board takes a series of uploads, of which some fail. The line is as noisy as ever, but faster."""
    need("arm-none-eabi-gcc", "qemu-system-arm")
    pytest.importorskip("serial")
    image = tmp_path / "image"
    with upload.board_behind(replace(cable(921600), error_rate=1e-3), upload.build_example(tmp_path)) as port:
        command = [*SCRIPT, port, image]
        image.write_bytes(bytes(200_000))
        too_large = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert too_large.returncode == 1
        assert re.fullmatch(r"the upload failed: .*the peer has (aborted|restarted).*\n", too_large.stderr)

        image.write_bytes(noise(20_000))
        with subprocess.Popen(command, stdout=subprocess.PIPE) as interrupted:
            assert interrupted.stdout.readline().startswith(b"uploaded")
            interrupted.kill()

        image.write_bytes(noise(65536, seed=1))
        assert re.fullmatch(rb"uploaded 65536 bytes .*\nread them back .*\n", call(*command, timeout=120).stdout)

        image.write_bytes(noise(3001, seed=2))
        old_host = {**os.environ, "PYTHONPATH": str(retransmitting_release)}
        assert b"read them back" in call(*command, timeout=120, env=old_host).stdout
