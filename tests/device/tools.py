"""Builds the programs of these tests, and speaks to driver.c."""

import os
import re
import shutil
import subprocess
from collections import namedtuple

import pytest

from benchmarks.uno import repairable as damaged  # noqa: F401

from ..support import ROOT

HERE = ROOT / "tests" / "device"
DEVICE = ROOT / "device"
SOURCES = sorted((DEVICE / "src").glob("*.c"))
INCLUDE = f"-I{DEVICE / 'src'}"
MODES = {"byte": 0, "compact": 1}
LIVE = 0x10000

Record = namedtuple("Record", "letter offset length data")
FLUSH, PROTECT, FINISH, IDLE, STATS = b"f", b"p", b"e", b"i", b"s"


def need(*programs):
    """Skip a test whose tools are missing. CI sets the variable, so that there it fails."""
    if missing := [each for each in programs if not shutil.which(each)]:
        do_without(missing[0])


def do_without(what):
    (pytest.fail if os.environ.get("SDSC_NEED_DEVICE_TOOLS") else pytest.skip)(f"this needs {what}")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, **options)
    assert done.returncode == 0, (done.stdout[-2000:] + done.stderr).decode(errors="replace")
    return done


def encoder(config, stream=LIVE | 0x1234, lack=0):
    """`config` may be a bare tuple, for settings that Config would refuse."""
    if not isinstance(config, tuple):
        config = MODES[config.mode], config.block_size, config.parity, config.group
    mode, block_size, parity, group = config
    return b"E%c%s%c%c%s%c" % (mode, block_size.to_bytes(2, "big"), parity, group, stream.to_bytes(3, "big"), lack)


def decoder(block_size, lack=0):
    return b"D" + block_size.to_bytes(2, "big") + bytes([lack])


def _in_pieces(command, data, piece, between=b""):
    pieces = [data[at : at + piece] for at in range(0, len(data), piece)]
    return b"".join(command + bytes([len(each)]) + each + between for each in pieces)


def write(data, piece=255):
    return _in_pieces(b"w", data, piece)


def feed(wire, piece=255, between=b""):
    return _in_pieces(b"b", wire, piece, between)


def queue(wire, piece=6):
    return _in_pieces(b"q", wire, piece)


def records_in(output):
    text = re.sub(r"\x1b\[\d*m|[.\s]", "", output.decode())  # simavr adds colours, and a dot for a newline
    found = re.findall(r"<(.)(\w{8})(\w{8})(\w*)>", text)
    return [Record(letter, int(a, 16), int(b, 16), bytes.fromhex(data)) for letter, a, b, data in found]


def frames_in(records):
    return [each.data for each in records if each.letter == "F"]


def data_in(records):
    return b"".join(each.data for each in records if each.letter == "D")


def others_in(records):
    """All but the data and the frames."""
    return [each[:3] for each in records if each.letter not in "DF"]
