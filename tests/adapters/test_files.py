import csv
import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream.drivers import descriptors
from sdsc_stream.lab.channel import WorstCaseChannel

from ..support import data_in, noise, sample


class Trickle(io.RawIOBase):
    """Reads and writes a few bytes at a time, and cannot seek."""

    def __init__(self, data=b""):
        self.data = bytearray(data)

    def readinto(self, buffer):
        piece, self.data = self.data[: min(len(buffer), 37)], self.data[min(len(buffer), 37) :]
        buffer[: len(piece)] = piece
        return len(piece)

    def write(self, data):
        self.data += data[:37]
        return len(data[:37])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.sdsc"


def damage(path):
    path.write_bytes(WorstCaseChannel().transmit(path.read_bytes()))


@pytest.mark.parametrize("stream", ["", "|"])
def test_under_tarfile(mode, path, stream):
    members = {"a": noise(30_000), "b": b"short"}
    with sdsc.open(path, "wb", sdsc.Config(mode)) as file, tarfile.open(fileobj=file, mode="w" + stream) as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    damage(path)
    with sdsc.open(path) as file, tarfile.open(fileobj=file, mode="r" + stream) as archive:
        assert {info.name: archive.extractfile(info).read() for info in archive} == members
        assert file.stats.repaired


def test_under_pickle_and_csv(path):
    rows = [["name", "note"], ["Zo\u00eb", "two\r\nlines"]] * 200
    with sdsc.open(path, "wb") as file:
        pickle.dump(rows, file, protocol=5)
    with sdsc.open(path) as file:
        assert pickle.load(file) == rows
    with sdsc.open(path, "wt", "serial", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)
    damage(path)
    with sdsc.open(path, "rt", encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == rows


def test_short_reads_and_writes_under_copyfileobj():
    link, copy = Trickle(), io.BytesIO()
    with sdsc.open(link, "w") as file:
        shutil.copyfileobj(io.BytesIO(noise(9000)), file, 1000)
    assert link.data == sdsc.encode(noise(9000)) and not link.closed
    with sdsc.open(link) as file:
        shutil.copyfileobj(file, copy)
    assert copy.getvalue() == noise(9000)


def test_text_with_a_byte_order_mark(path):
    for file_mode in ("wt", "at"):
        with sdsc.open(path, file_mode, encoding="utf-16") as file:
            file.write(file_mode)
    with sdsc.open(path, "rt", encoding="utf-16") as file:
        assert file.read() == "wtat"


def test_a_pipe_that_does_not_block_is_not_taken_to_have_ended():
    source, sink = os.pipe()
    os.set_blocking(source, False)
    with open(source, "rb") as pipe, sdsc.open(pipe) as file:
        assert file.read(5) is None
        with open(sink, "wb") as other_end:
            other_end.write(sdsc.encode(b"later"))
        assert file.read(5) == b"later"


def test_seeking_and_appending(path):
    for piece in (noise(5000), noise(5000), b"end"):
        with sdsc.open(path, "ab") as file:
            file.write(piece)
    with sdsc.open(path) as file:
        assert file.seek(-3, io.SEEK_END) == 10_000 and file.read() == b"end"
        assert file.seek(4999) == 4999 and file.read(2) == noise(5000)[-1:] + noise(5000)[:1]


@pytest.mark.parametrize(("file_mode", "data"), [("wb", b"kept"), ("wt", "kept")])
def test_a_block_that_raises_leaves_the_stream_incomplete(path, file_mode, data):
    with pytest.raises(KeyError), sdsc.open(path, file_mode, "serial") as file:
        file.write(data)
        raise KeyError
    with pytest.raises(sdsc.TruncatedError) as caught:
        sdsc.decode(path.read_bytes())
    assert caught.value.partial == b"kept"


def test_reading_goes_on_behind_a_gap_but_never_past_a_truncation():
    data, frames = sample(sdsc.Config(), 3)
    with sdsc.open(io.BytesIO(frames[0] + frames[2])) as file:
        assert file.read1() == data[:985]
        with pytest.raises(sdsc.DataLossError, match="985 bytes at offset 985"):
            file.read1()
        assert file.read1() == data[1970:]
        for _ in range(2):
            with pytest.raises(sdsc.TruncatedError):
                file.read()


def test_a_pipe_gets_flushed_data_at_once_and_parity_soon_after(no_leaks):
    source, sink = os.pipe()
    encoder = sdsc.Encoder("serial")
    frame_size = len(encoder.write(b"message") + encoder.flush())  # if we read late, the parity is there too
    with open(source, "rb") as _, open(sink, "wb") as pipe, sdsc.open(pipe, "wb", "serial") as file:
        file.write(b"message")
        file.flush()
        assert data_in(sdsc.Decoder().feed(descriptors.read(source, 0, frame_size))) == b"message"
        assert data_in(sdsc.Decoder().feed(descriptors.read(source, 5))) == b"message"  # from parity alone


@pytest.mark.parametrize("config", [None, "serial", sdsc.Config("compact", escape="crlf")])
def test_each_write_sends_at_once_what_an_encoder_would(config):
    wire, expected, encoder, random = io.BytesIO(), bytearray(), sdsc.Encoder(config), Random(0)
    sizes = [0, 1, 1, 40, 40, encoder.config.payload_size - 1, encoder.config.payload_size]
    with sdsc.open(wire, "wb", config) as file:
        for size in [*random.choices(sizes, k=400), 70_000, 1]:
            data, position = random.randbytes(size), file.tell()
            assert file.write(random.choice([bytes, bytearray])(data)) == file.tell() - position == size
            expected += encoder.write(data)
            if random.random() < 0.1:
                file.flush()
                expected += encoder.flush()
            assert wire.getvalue() == expected
    assert wire.getvalue() == expected + encoder.finish()


def test_the_writes_of_threads_neither_mix_nor_get_lost(request):
    request.addfinalizer(partial(sys.setswitchinterval, sys.getswitchinterval()))
    sys.setswitchinterval(1e-6)
    wire, lines = (
        io.BytesIO(),
        [[b"%d %d " % (thread, i) * (1 + i % 30) + b"\n" for i in range(9000)] for thread in range(4)],
    )
    with sdsc.open(wire, "wb") as file, ThreadPoolExecutor(4) as pool:
        list(pool.map(file.writelines, lines))
    written = sdsc.decode(wire.getvalue()).splitlines(keepends=True)
    assert len(written) == sum(map(len, lines))
    for thread, own in enumerate(lines):
        assert [line for line in written if line.startswith(b"%d " % thread)] == own


def test_a_full_disk_raises_and_leaks_nothing(no_leaks):
    with pytest.raises(OSError, match="No space"), sdsc.open("/dev/full", "wb") as file:
        file.write(noise(100_000))
    assert file.closed
    with pytest.raises(OSError, match="No space"), sdsc.open("/dev/full", "wb") as file:
        file.write(b"fails only in close")
    assert file.closed


def test_bad_arguments_harm_no_file(path):
    path.write_bytes(b"precious")
    for arguments, options in [
        (("w+",), {}),
        (("wbt",), {}),
        (("wb",), {"encoding": "utf-8"}),
        (("wt",), {"encoding": "no-such"}),
        (("wb", "no-such-preset"), {}),
        (("xb",), {}),
    ]:
        with pytest.raises((ValueError, LookupError, FileExistsError)):
            sdsc.open(path, *arguments, **options)
    assert path.read_bytes() == b"precious"
    with pytest.raises(TypeError, match="binary file"):
        sdsc.open(io.StringIO())


def test_positions_count_a_gap_that_has_raised():
    data, frames = sample(sdsc.Config(), 30)
    with sdsc.open(io.BytesIO(b"".join(frames[:1] + frames[2:]))) as file:
        assert file.read1() == data[:985]
        with pytest.raises(sdsc.DataLossError):
            file.read1()
        assert file.read(10) == data[1970:1980]
        for target in (2000, 20_000, 1970, 5, 9000):  # within the buffer, forward, and back across the gap
            assert file.seek(target) == target and file.read(4) == data[target : target + 4]
            assert file.tell() == target + 4
        for _ in range(2):
            with pytest.raises(sdsc.DataLossError):
                file.seek(1000)


OPENINGS = [
    "f = sdsc.open(path, 'wb', config); f.write(b'kept')",
    "f = sdsc.open(path, 'wt', config); f.write('kept')",
    "f = io.TextIOWrapper(sdsc.open(path, 'wb', config)); f.write('kept')",
    "f = [sdsc.open(path, 'ab', config)]; f.append(f); f[0].write(b'kept')",
    "f = [sdsc.open(path, 'wt', config)]; f.append(f); f[0].write('kept')",
]
# Nothing can be saved of these, and they must end without a word.
HOPELESS = """
closed = io.BytesIO()
orphans = [sdsc.open(closed, mode) for mode in ("rb", "rt", "wb", "wt")]
orphans[3].write("lost")
closed.close()
half_built = [type(each).__new__(type(each)) for each in orphans]
"""


@pytest.mark.parametrize("config", [None, "radio"])
def test_files_that_are_left_for_the_interpreter_to_close_are_complete(tmp_path, config):
    lines = [f"path = '{i}'; {opening}; kept_{i} = f" for i, opening in enumerate(OPENINGS)]
    code = "\n".join([f"import io, sdsc_stream as sdsc; config = {config!r}", *lines, HOPELESS])
    done = subprocess.run([sys.executable, "-X", "dev", "-c", code], cwd=tmp_path, capture_output=True, timeout=60)
    assert not done.stderr
    assert [sdsc.decode(path.read_bytes()) for path in tmp_path.iterdir()] == [b"kept"] * len(OPENINGS)


def test_a_text_file_is_complete_even_if_the_interpreter_finalises_its_lower_layers_first(path):
    file = sdsc.open(path, "wt")
    file.write("kept")
    for layer in (file.buffer._file, file.buffer, file):  # the objects of a reference cycle go in any order
        layer.__del__()
    assert file.closed and sdsc.decode(path.read_bytes()) == b"kept"


@pytest.mark.parametrize("kind", [OSError, RuntimeError])  # a signal handler may raise anything
def test_a_stream_gets_no_end_after_a_write_has_failed(kind):
    class FailsOnce(io.BytesIO):
        failures = 1

        def write(self, data):
            if self.failures:
                self.failures -= 1
                raise kind("no room")
            return super().write(data)

    file = FailsOnce()
    writer = sdsc.open(file, "wb")
    with pytest.raises(kind, match="no room"):
        writer.write(noise(3 << 20))
    writer.close()
    with pytest.raises(sdsc.TruncatedError):
        sdsc.decode(file.getvalue())


def test_data_that_waits_for_parity_comes_before_a_read_error():
    class Unplugged(Trickle):
        def readinto(self, buffer):
            if not self.data:
                raise OSError("unplugged")
            return super().readinto(buffer)

    data, frames = sample(sdsc.Config(parity=1), 2)
    with sdsc.open(Unplugged(frames[1]), "rb", sdsc.Config(on_loss="skip")) as file:
        assert file.read1() == data[977:]
        with pytest.raises(OSError, match="unplugged"):
            file.read1()


def test_a_reader_gives_its_raw_stream_as_a_buffered_reader_does():
    reader = sdsc.open(io.BytesIO(sdsc.encode(b"hello")))
    assert reader.raw.read(2) == b"he"
    raw = reader.detach()
    reader.close()
    assert raw.read() == b"llo"
