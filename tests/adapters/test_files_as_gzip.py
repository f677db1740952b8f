"""Coded files beside those of gzip, bz2 and lzma, and on terminals and failing disks."""

import bz2
import errno
import gzip
import io
import lzma
import os
import subprocess
import sys
import termios
import zipfile

import fsspec
import numpy
import pytest
import sdsc_stream.plugins.fsspec

import sdsc_stream as sdsc
from sdsc_stream.drivers import descriptors

from ..support import noise, outcome

LINES = b"one\ntwo\n" * 3000
STEPS = [
    *("f.readable()", "f.writable()", "f.seekable()", "f.isatty()", "f.closed", "f.tell()", "f.flush()"),
    *("os.path.samestat(os.fstat(f.fileno()), os.stat(path))", "f.peek(1)[:1]", "f.read(3)", "f.read1(2)"),
    *("f.readline()", "f.readline(2)", "f.readlines(6)", "next(f)", "f.readinto(bytearray(5))", "f.read(0)"),
    *("f.readinto1(bytearray(5))", "f.read(-2)", "f.read(1.5)", "f.write(b'abc')", "f.write('text')"),
    *("f.write(memoryview(bytes(8)).cast('I'))", "f.writelines([b'a', b'b'])", "f.tell()", "f.truncate()"),
    *("f.seek(-1)", "f.read(2)", "f.seek(20_000)", "f.seek(-3, 1)", "f.seek(-99_999, 1)", "f.seek(-2, 2)"),
    *("f.read(None)", "f.seek(5, 2)", "f.seek(99_999)", "f.seek(-99_999, 2)", "f.seek(0, 3)", "f.seek(0, 9)"),
    *("f.seek(None)", "f.tell()", "f.detach()", "f.__enter__() is f", "iter(f) is f"),
]


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("file_mode", ["rb", "wb", "ab"])
def test_each_call_ends_as_in_one_of_the_standard_formats(tmp_path, file_mode, closed):
    # They refuse to detach. Our reader does detach, as it did in version 1.0, and test_files.py tests that.
    steps = [step for step in STEPS if (step, file_mode) != ("f.detach()", "rb")]

    def scenario(module):
        path = tmp_path / module.__name__
        with module.open(path, "wb") as file:
            file.write(LINES)
        with module.open(path, file_mode) as file:
            if closed:
                file.close()
            return [outcome(lambda step=step: eval(step, {"f": file, "os": os, "path": path})) for step in steps]

    for step, ours, *theirs in zip(steps, *map(scenario, [sdsc, gzip, bz2, lzma]), strict=True):
        assert ours in theirs, step


def test_name_mode_and_rewind(tmp_path):
    with sdsc.open(tmp_path / "a", "x") as file:
        assert (file.name, file.mode) == (str(tmp_path / "a"), "wb")
        file.write(b"data")
    with sdsc.open(tmp_path / "a") as file:
        assert (file.name, file.mode, file.read()) == (str(tmp_path / "a"), "rb", b"data")
        file.rewind()
        assert file.read() == b"data"


def test_libraries_do_not_take_it_for_a_plain_file(tmp_path):
    with sdsc.open(tmp_path / "a", "wb") as file:
        numpy.save(file, numpy.arange(5000))
    with sdsc.open(tmp_path / "a") as file:
        assert (numpy.load(file) == numpy.arange(5000)).all()
    with sdsc.open(tmp_path / "b", "wb") as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("member", LINES)
    with sdsc.open(tmp_path / "b") as file, zipfile.ZipFile(file) as archive:
        assert archive.read("member") == LINES


@pytest.mark.parametrize("encoding", ["utf-16", "utf-32", "utf-8-sig"])
@pytest.mark.parametrize("opener", [sdsc.open, lambda *args, **kw: fsspec.open(*args, compression="sdsc", **kw)])
@pytest.mark.parametrize(
    "writes", [[("wt", "a"), ("at", "b")], [("at", "a"), ("at", "b")], [("wt", None), ("at", "a")]]
)
def test_the_byte_order_mark_is_where_a_plain_file_has_it(tmp_path, opener, encoding, writes):
    for name, open_file in (("plain", open), ("coded", opener)):
        for file_mode, text in writes:
            with open_file(tmp_path / name, file_mode, encoding=encoding) as file:
                if text:
                    file.write(text)
    assert sdsc.decode((tmp_path / "coded").read_bytes()) == (tmp_path / "plain").read_bytes()


@pytest.mark.parametrize(
    "ending",
    [
        "f.write('kept')",
        "atexit.register(lambda: (f.write('kept'), f.flush()))",
        "f.write('ke'); f.flush(); f.write('pt'); forbid()",
    ],
)
def test_no_thread_starts_at_exit(ending):
    code = f"""
import atexit, functools, sys, threading, sdsc_stream as sdsc
def forbid():
    threading.Thread.start = functools.partial(sys.stderr.write, "a thread was started")
f = sdsc.open(sys.stdout.buffer, "wt", "serial")
{ending}
atexit.register(forbid)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert not done.stderr and sdsc.decode(done.stdout) == b"kept"


def test_a_terminal_is_raw_for_as_long_as_it_is_open(no_leaks):
    far_end, device = os.openpty()
    cooked, data = termios.tcgetattr(device), noise(2000)
    with sdsc.open(os.ttyname(device), "wb") as writer, sdsc.open(os.ttyname(device)) as reader:
        os.write(far_end, sdsc.encode(data))
        assert reader.read(len(data)) == data
        reader.close()
        writer.write(data)
    wire = b"".join(iter(lambda: descriptors.read(far_end, 0.2), None))
    decoder = sdsc.Decoder()
    decoder.feed(wire)
    assert sdsc.decode(wire) == data and decoder.stats == sdsc.Stats(frames=decoder.stats.frames)
    assert termios.tcgetattr(device) == cooked
    os.close(far_end)
    os.close(device)


class Disk(io.BytesIO):
    """A read that touches the bad stretch fails as a whole."""

    def __init__(self, wire, start, length, code=errno.EIO):
        super().__init__(wire)
        self.bad, self.code = range(start, start + length), code

    def read(self, size=-1):
        if self.tell() < self.bad.stop and self.tell() + size > self.bad.start:
            raise OSError(self.code, os.strerror(self.code))
        return super().read(size)

    read1 = read


@pytest.mark.parametrize("start", [0, 40_960, 258_048])
def test_parity_fills_an_unreadable_sector(start, caplog):
    with sdsc.open(Disk(sdsc.encode(noise(400_000), "archive"), start, 4096)) as file:
        assert file.read() == noise(400_000)
    assert f"cannot read 4096 bytes at offset {start}" in caplog.text


def test_without_parity_the_io_error_is_reported_and_reading_goes_on():
    with sdsc.open(Disk(sdsc.encode(noise(50_000)), 0, 4096)) as file:
        with pytest.raises(OSError, match="Input/output error") as caught:
            file.read1()
        assert caught.value.errno == errno.EIO and isinstance(caught.value, sdsc.DataLossError)
        assert file.read() == noise(50_000)[caught.value.length :]


def test_a_sector_that_hides_a_whole_stream_is_reported():
    first = sdsc.encode(b"first").ljust(512, b"\0")
    with sdsc.open(Disk(first + sdsc.encode(b"hidden"), 512, 512)) as file:
        assert file.read1() == b"first"
        with pytest.raises(OSError, match="Input/output error"):
            file.read1()


@pytest.mark.parametrize(("code", "length"), [(errno.EACCES, 512), (errno.EIO, 1 << 30)])
def test_other_errors_and_dead_devices_are_not_read_past(code, length):
    with sdsc.open(Disk(sdsc.encode(noise(400_000), "archive"), 0, length, code)) as file:
        with pytest.raises(OSError) as caught:
            file.read()
        assert caught.value.errno == code and not isinstance(caught.value, sdsc.DataLossError)


@pytest.mark.parametrize("escape", ["xonxoff", "0-63"])
def test_appends_to_an_escaped_file_are_tied(tmp_path, escape):
    path, config, sizes = tmp_path / "log", sdsc.Config(escape=escape), []
    for size in (3000, 2000, 1000):
        with sdsc.open(path, "ab", config) as file:
            file.write(noise(size))
        sizes.append(path.stat().st_size)
    wire = path.read_bytes()
    assert sdsc.decode(wire, config) == noise(3000) + noise(2000) + noise(1000)
    with pytest.raises(sdsc.DataLossError, match="2000 bytes at offset 3000"):
        sdsc.decode(wire[: sizes[0]] + wire[sizes[1] :], config)
