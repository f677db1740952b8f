"""A stored file is read at any offset, and past the sectors that its disk cannot read."""

import errno
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdsc_stream.filesync.source import Source
from sdsc_stream.sectors import FILLER, SECTOR, SectorMap

from ..support import noise

DATA = noise(300_001)


class Disk:
    """A read that touches a bad range fails. If `is_short`, it first gives what lies before that, as Linux does."""

    def __init__(self, data, bad, is_short=False, code=errno.EIO):
        self.data, self.bad, self.is_short, self.code = data, bad, is_short, code
        self.failures = 0

    def read_at(self, offset, size):
        first_bad = min((each.start for each in self.bad if each.stop > offset), default=len(self.data))
        if first_bad >= min(offset + size, len(self.data)) or (self.is_short and first_bad > offset):
            return self.data[offset : min(offset + size, first_bad)]
        self.failures += 1
        raise OSError(self.code, os.strerror(self.code))

    def filled(self):
        data = bytearray(self.data)
        for each in self.bad:
            data[each.start : each.stop] = FILLER * len(each)
        return data


@contextmanager
def opened(disk, folder, monkeypatch, strict=False):
    (folder / "file").write_bytes(disk.data)
    monkeypatch.setattr(os, "pread", lambda _, size, offset: disk.read_at(offset, size))
    with Source(folder / "file", strict=strict) as source:
        yield source


@given(
    st.lists(st.integers(0, len(DATA) // SECTOR), unique=True, max_size=8),
    st.lists(st.tuples(st.integers(0, len(DATA) + 9), st.integers(0, len(DATA))), max_size=4),
    st.booleans(),
)
def test_exactly_the_bad_sectors_become_filler(edges, reads, is_short):
    offsets = [*sorted(edge * SECTOR for edge in edges), len(DATA)]
    bad = [range(*pair) for pair in zip(offsets[::2], offsets[1::2], strict=False)]
    disk = Disk(DATA, [each for each in bad if len(each) < len(DATA) // 20], is_short)
    sectors = SectorMap(disk.read_at, len(DATA))
    for offset, size in (*reads, (0, len(DATA))):
        assert sectors.read(offset, size) == disk.filled()[offset : offset + size]
    assert sectors.unreadable == disk.bad


def test_threads_read_past_a_hole_of_megabytes_and_try_no_sector_twice(tmp_path, monkeypatch):
    disk = Disk(DATA * 27, [range(512), range(4096, 5 << 20), range(8_099_840, 27 * len(DATA))])
    with opened(disk, tmp_path, monkeypatch) as source, ThreadPoolExecutor(3) as pool:
        pieces = pool.map(lambda offset: source.read(offset, 100_000), range(0, source.size, 100_000))
        assert b"".join(pieces) == disk.filled()
        assert source.unreadable == disk.bad
        disk.failures = 0
        assert source.read(0, source.size) == disk.filled() and disk.failures == 0


@pytest.mark.parametrize("offset", [0, 1_000_000])
def test_a_dead_device_is_soon_given_up(offset, tmp_path, monkeypatch):
    disk = Disk(DATA * 10, [range(10 * len(DATA))])
    with opened(disk, tmp_path, monkeypatch) as source, pytest.raises(OSError) as caught:
        source.read(offset, 1 << 20)
    assert (caught.value.errno, caught.value.filename) == (errno.EIO, source.name)
    assert disk.failures < 300


@pytest.mark.parametrize(("code", "strict"), [(errno.EIO, True), (errno.ESTALE, False)])
def test_a_strict_source_and_other_errors_raise(code, strict, tmp_path, monkeypatch):
    with opened(Disk(DATA, [range(1024, 1536)], True, code), tmp_path, monkeypatch, strict) as source:
        assert source.read(1536, len(DATA)) == DATA[1536:]
        with pytest.raises(OSError) as caught:
            source.read(0, 2000)
    assert caught.value.errno == code


@pytest.mark.parametrize("strict", [False, True])
def test_without_pread_and_in_a_file_that_shrank(strict, tmp_path, monkeypatch):
    monkeypatch.delattr(os, "pread")
    (tmp_path / "file").write_bytes(DATA)
    with Source(tmp_path / "file", strict=strict) as source:
        assert source.read(5, 1 << 60) == DATA[5:] and not source.has_changed()
        os.truncate(source.name, 100)
        assert source.read(5, 1000) == DATA[5:100] and source.has_changed()


@pytest.mark.skipif(not hasattr(os, "O_NOATIME"), reason="only Linux can")
def test_the_access_time_stays(tmp_path):
    (tmp_path / "file").write_bytes(DATA)
    os.utime(tmp_path / "file", (1000, 2000))
    with Source(tmp_path / "file") as source:
        source.read(0, source.size)
    assert (tmp_path / "file").stat().st_atime == 1000


def test_pipes_and_folders_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path / "pipe", tmp_path, os.devnull):
        with pytest.raises(OSError) as caught:
            Source(path)
        assert caught.value.filename == os.fspath(path)
