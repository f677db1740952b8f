"""No way of reading a file drops a good byte before a gap, and a file's errors are those that gzip's users catch."""

import errno
import gzip
import io
import pickle
from random import Random

import fsspec
import pytest
import sdsc_stream.plugins.fsspec

import sdsc_stream as sdsc
from sdsc_stream.lab.splitter import split_frames

from ..support import noise
from .test_files_as_gzip import Disk

PAYLOAD = sdsc.Config().payload_size
TEXT = "".join(f"{i} " + "\u20ac\U0001f600" * (i % 7 if i % 500 else 2000) + "\n" for i in range(1, 2500))


def without_frame(data, index):
    frames = split_frames(sdsc.encode(data))
    return b"".join(frames[:index] + frames[index + 1 :])


def through_fsspec(wire, mode, **options):
    assert sdsc_stream.plugins.fsspec
    fsspec.filesystem("memory").pipe("gap.sdsc", wire)
    return fsspec.open("memory://gap.sdsc", mode, compression="infer", **options)


def through_open(wire, mode, **options):
    return sdsc.open(io.BytesIO(wire), mode, **options)


def into(read):
    buffer = bytearray(5000)
    return bytes(buffer[: read(buffer)])


CALLS = {
    "read": lambda file: [file.read()],
    "read(n)": lambda file: [file.read(7001)],
    "readline": lambda file: [file.readline()],
    "readline(n)": lambda file: [file.readline(50)],
    "readlines": lambda file: file.readlines(),
    "readlines(n)": lambda file: file.readlines(3000),
    "next": lambda file: [next(file)],
    "a line, then all": lambda file: [file.read() if file.tell() else file.readline()],
}
BINARY_CALLS = CALLS | {
    "read1": lambda file: [file.read1(900)],
    "readinto": lambda file: [into(file.readinto)],
    "readinto1": lambda file: [into(file.readinto1)],
    "peek": lambda file: [file.read(len(file.peek()))],
    "raw": lambda file: [file.raw.read()],
}


def read_to_gap(file, call):
    parts = []
    with pytest.raises(sdsc.DataLossError) as caught:
        while any(more := call(file)):
            parts += more
    return parts, caught.value


@pytest.mark.parametrize("opener", [through_open, through_fsspec])
@pytest.mark.parametrize("call", BINARY_CALLS)
def test_every_good_byte_is_returned_or_in_partial(opener, call):
    data = TEXT.encode()
    with opener(without_frame(data, 80), "rb") as file:
        parts, loss = read_to_gap(file, BINARY_CALLS[call])
        assert (loss.offset, loss.length) == (80 * PAYLOAD, PAYLOAD)
        assert b"".join(parts) + loss.partial == data[: loss.offset]
        assert (file.tell(), file.read()) == (81 * PAYLOAD, data[81 * PAYLOAD :])


@pytest.mark.parametrize(
    ("opener", "encoding"), [(through_open, "utf-8"), (through_open, "utf-16-be"), (through_fsspec, "utf-8")]
)
@pytest.mark.parametrize("call", CALLS)
def test_so_is_all_good_text_even_if_the_gap_tears_a_character(opener, encoding, call):
    data = TEXT[:9000].encode(encoding)
    for index in range(15, 19):
        with opener(without_frame(data, index), "rt", encoding=encoding) as file:
            parts, loss = read_to_gap(file, CALLS[call])
            assert "".join(parts).encode(encoding) + loss.partial == data[: index * PAYLOAD]


def test_text_goes_on_behind_a_gap_and_partial_has_one_byte_order_mark():
    text = "a line\n" * 500
    with through_open(without_frame(text.encode("utf-8-sig"), 1), "rt", encoding="utf-8-sig") as file:
        _, loss = read_to_gap(file, CALLS["readlines"])
        assert loss.partial == text.encode("utf-8-sig")[:PAYLOAD]
        assert file.read() == text[2 * PAYLOAD - 3 :]


@pytest.mark.parametrize(
    ("mode", "options"), [("rb", {}), ("rt", {"encoding": "utf-8"}), ("rt", {"encoding": "utf-16"})]
)
def test_an_intact_file_reads_and_seeks_as_gzips_does(mode, options):
    data, random = TEXT.encode(options.get("encoding", "utf-8")), Random(1)
    compressed, marks = io.BytesIO(gzip.compress(data, 1)), [(0, 0)]
    with through_open(sdsc.encode(data), mode, **options) as ours, gzip.open(compressed, mode, **options) as theirs:
        for _ in range(200):
            name, size = random.choice(["read", "readline"]), random.choice([0, 1, 30, 9000])
            assert getattr(ours, name)(size) == getattr(theirs, name)(size)
            marks.append((ours.tell(), theirs.tell()))
            if random.random() < 0.2:
                for file, mark in zip((ours, theirs), random.choice(marks[-9:]), strict=True):
                    file.seek(mark)
        for file in (ours, theirs):
            file.seek(0)
        assert ours.readlines(8) == theirs.readlines(8) and list(ours) == list(theirs)


def test_a_truncation_gives_its_partial_once():
    with through_open(sdsc.encode(noise(5000))[:2100], "rb") as file:
        assert [read_to_gap(file, CALLS["read"])[1].partial for _ in range(2)] == [noise(5000)[: 2 * PAYLOAD], b""]


@pytest.mark.parametrize("call", ["read", "read(n)", "readlines", "readinto", "raw"])
def test_a_timeout_in_the_middle_of_a_read_loses_nothing(call):
    class Stalls(io.BytesIO):
        def read1(self, size):
            if self.tell() == 3000 and not hasattr(self, "has_stalled"):
                self.has_stalled = True
                raise TimeoutError
            return super().read1(3000)

    with sdsc.open(Stalls(sdsc.encode(noise(9000)))) as file:
        assert file.read(10) == noise(9000)[:10]
        with pytest.raises(TimeoutError):
            BINARY_CALLS[call](file)
        assert (file.tell(), file.read()) == (10, noise(9000)[10:])


WIRE = sdsc.encode(noise(5000))


@pytest.mark.parametrize(
    ("file", "ours", "standard", "code"),
    [
        (io.BytesIO(WIRE[:3000]), sdsc.TruncatedError, EOFError, None),
        (io.BytesIO(WIRE[:2000] + WIRE[2100:]), sdsc.DataLossError, OSError, None),
        (io.BytesIO(WIRE[:3000] + sdsc.encode(b"after a crash")), sdsc.TruncatedError, OSError, None),
        (io.BytesIO(b"plain text" * 99), sdsc.NotAStreamError, OSError, None),
        (Disk(WIRE, 2048, 512), sdsc.DataLossError, OSError, errno.EIO),
    ],
)
def test_errors_are_also_gzips_and_survive_pickling(file, ours, standard, code):
    _, error = read_to_gap(sdsc.open(file), CALLS["read"])
    for each in (error, pickle.loads(pickle.dumps(error))):
        assert isinstance(each, ours) and [kind for kind in (EOFError, OSError) if isinstance(each, kind)] == [standard]
        assert (str(each), each.length, getattr(each, "errno", None)) == (str(error), error.length, code)
        assert each.partial == noise(5000)[: each.offset]


def test_a_loss_that_is_no_files_is_not_an_oserror():
    for wire in (WIRE[:3000], WIRE[:2000] + WIRE[2100:]):
        with pytest.raises(sdsc.DataLossError) as caught:
            sdsc.decode(wire)
        assert not isinstance(caught.value, OSError | EOFError)


@pytest.mark.parametrize(("mode", "data"), [("wb", b"kept"), ("wt", "kept")])
def test_only_its_own_block_leaves_an_fsspec_file_incomplete(mode, data):
    def opening(name):
        return fsspec.open(f"memory://{name}.sdsc", mode, compression="infer")

    first, second = opening("first"), opening("second")
    file, other = first.open(), second.__enter__()
    with pytest.raises(KeyError):
        try:
            raise KeyError
        except KeyError:
            with file:
                file.write(data)
            other.write(data)
            second.__exit__(None, None, None)
            with opening("failed") as failed:
                failed.write(data)
                raise  # the very exception that was there when the file was opened
    stored = fsspec.filesystem("memory").cat
    assert sdsc.decode(stored("first.sdsc")) == sdsc.decode(stored("second.sdsc")) == b"kept"
    with pytest.raises(sdsc.TruncatedError) as caught:
        sdsc.decode(stored("failed.sdsc"))
    assert caught.value.partial == b"kept"


@pytest.mark.parametrize("mode", ["rb", "wb"])
def test_an_assignment_reaches_the_underlying_file_or_raises(mode):
    underlying = io.BytesIO()
    underlying.blocksize = 1
    with sdsc.open(underlying, mode) as file:
        file.name, file.blocksize, file.note, file.mode = "new", 2, "mine", "other"
        assert (underlying.name, underlying.blocksize) == (file.name, file.blocksize) == ("new", 2)
        assert file.note == "mine" and file.readable() == (mode == "rb")
        with pytest.raises(AttributeError):
            file.closed = True
