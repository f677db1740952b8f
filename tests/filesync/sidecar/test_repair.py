"""Damage to a protected file and its sidecar."""

import errno
import os
import subprocess
import sys
import zlib
from random import Random

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sdsc_stream import FormatError, filesync
from sdsc_stream.filesync import BadRange, Condition, Report
from sdsc_stream.filesync.sidecar import damage, writing
from sdsc_stream.filesync.sidecar.layout import plan
from sdsc_stream.filesync.sidecar.reading import Sidecar
from sdsc_stream.filesync.sidecar.tables import signature_in
from sdsc_stream.filesync.signature import block_entries
from sdsc_stream.filesync.source import Source
from sdsc_stream.sectors import FILLER

from ...support import IS_LONG_RUN, noise
from .files import THEN, Protected, cut_out, overwritten, with_bad_sectors, with_edits, zeroed

# The quick tests take an eighth of the 64 MB that the docs speak of, with an eighth of the damage.
SCALE = 1 if IS_LONG_RUN else 8
SIZE, HOLE, SECTORS, EDITS = (each // SCALE for each in (64_000_000, 3_500_000, 350, 4000))


@pytest.fixture(scope="module")
def large_once(tmp_path_factory):
    return Protected(tmp_path_factory.mktemp("large") / "file", noise(SIZE))


@pytest.fixture
def large(large_once):
    large_once.rot(large_once.data, large_once.parity)
    return large_once


@pytest.fixture
def small(tmp_path):
    return Protected(tmp_path / "file", noise(300_000))


def mix(data):
    sectors = Random(4).sample(range(SIZE // 4096), SECTORS // 4)
    return with_edits(cut_out(with_bad_sectors(data, sectors), SIZE // 3, HOLE // 4), EDITS // 4)


DAMAGE = {
    "zeroed": lambda data: zeroed(data, 1_234_567, HOLE),
    "overwritten from the start": lambda data: overwritten(data, 0, HOLE),
    "cut out": lambda data: cut_out(data, 2_345_678, HOLE),
    "start cut off": lambda data: data[HOLE:],
    "end cut off": lambda data: data[:-HOLE],
    "scattered sectors": lambda data: with_bad_sectors(data, Random(1).sample(range(SIZE // 4096), SECTORS)),
    "every other sector": lambda data: with_bad_sectors(data, range(7, 7 + 2 * SECTORS, 2)),
    "small sectors at a stride": lambda data: with_bad_sectors(data, range(0, 256 * SECTORS, 256), 512),
    "edits": lambda data: with_edits(data, EDITS),
    "mix": mix,
    "halves swapped": lambda data: data[SIZE // 2 :] + data[: SIZE // 2],
    "junk added": lambda data: data + b"junk",
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_repaired_exactly(large, kind):
    large.check_is_repaired(DAMAGE[kind](large.data))
    assert not large.others() and large.path.stat().st_mtime_ns == THEN


SIDECAR_DAMAGE = {
    "start zeroed": lambda parity: zeroed(parity, 0, len(parity) // 10),
    "start cut off": lambda parity: parity[len(parity) // 10 :],
    "middle cut out": lambda parity: cut_out(parity, len(parity) // 2, len(parity) // 10),
    "end cut off": lambda parity: parity[: -len(parity) // 10],
    "edits": lambda parity: with_edits(parity, len(parity) // 50_000),
    "sectors": lambda parity: with_bad_sectors(parity, range(0, len(parity) // 4096, 25)),
}


@pytest.mark.parametrize("kind", SIDECAR_DAMAGE)
def test_so_is_a_mix_with_the_sidecar_damaged_too(large, kind):
    large.check_is_repaired(mix(large.data), SIDECAR_DAMAGE[kind](large.parity))


@pytest.mark.parametrize("start", [0, 0.2, 0.4])
def test_what_is_left_of_a_sidecar_still_helps_when_most_of_it_is_gone(large, start):
    parity = overwritten(large.parity, int(len(large.parity) * start), len(large.parity) * 6 // 10)
    large.check_is_repaired(with_edits(zeroed(large.data, 5000, HOLE // 8), 3), parity)


@pytest.mark.parametrize("start", [0, 0.4, 0.85])
def test_no_label_is_lost_with_15_percent_of_the_sidecar(large, start):
    large.sidecar.write_bytes(zeroed(large.parity, int(len(large.parity) * start), len(large.parity) * 15 // 100))
    with Source(large.sidecar) as source:
        assert signature_in(Sidecar(source)).entries == block_entries(large.data, 4096)


def test_too_little_of_a_sidecar_tells_only_whether_the_file_is_intact(large):
    large.check_is_repaired(large.data, large.parity[:200])
    large.rot(with_edits(large.data, 1), large.parity[:200])
    report = filesync.repair_in_place(large.path, partial=True)
    assert report.bad_ranges == (BadRange(0, SIZE),) and "too little of the sidecar" in report.findings[0]


def test_every_backend_writes_and_uses_the_same_sidecar(code_path, small):
    small.check_is_repaired(with_edits(zeroed(small.data, 9000, 5000), 5), zeroed(small.parity, 0, 2000))


def test_an_intact_file_is_left_alone_whatever_its_time(small):
    os.utime(small.path)
    before = small.path.stat(), small.sidecar.stat()
    assert filesync.verify(small.path) == filesync.repair_in_place(small.path) == Report(Condition.INTACT)
    assert [(each.st_ino, each.st_mtime_ns) for each in (small.path.stat(), small.sidecar.stat())] == [
        (each.st_ino, each.st_mtime_ns) for each in before
    ]


def test_an_intact_file_is_verified_without_numpy(small):
    script = "import sys, sdsc_stream.cli as cli; sys.exit(cli.main(['verify', sys.argv[1]]) or 'numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script, small.path], check=False).returncode == 0


def test_any_damage_to_the_sidecar_alone_is_reported_and_mended(tmp_path):
    file = Protected(tmp_path / "file", noise(3000))
    for at in range(len(file.parity)):
        file.sidecar.write_bytes(file.parity[:at] + bytes([file.parity[at] ^ 1]) + file.parity[at + 1 :])
        assert filesync.verify(file.path).condition is Condition.REPAIRABLE
    for parity in file.parity + b"\0", file.parity[1:], file.parity[:-1]:
        file.check_is_repaired(file.data, parity)


@pytest.mark.parametrize("size", [0, 1, 2, 63, 64, 65, 500, 4095, 4096, 4097, 6400, 20_000, 100_000])
def test_small_files(tmp_path, size):
    file = Protected(tmp_path / "file", noise(size))
    assert len(file.parity) <= max(0.08 * size, 512) and filesync.verify(file.path).condition is Condition.INTACT
    file.check_is_repaired(with_edits(file.data, min(size, 2)) if size else b"x")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(20_000, 200_000), st.sampled_from([0.2, 0.5, 1]), st.floats(0, 1), st.sampled_from([zeroed, cut_out])
)
def test_the_longest_hole_that_a_layout_claims_is_repaired(tmp_path_factory, size, overhead, place, damaged):
    file = Protected(tmp_path_factory.mktemp("hole") / "file", noise(size), overhead)
    length = plan(size, overhead).data.longest_hole
    assert length > 0
    file.check_is_repaired(damaged(file.data, int((size - length) * place), length))


def test_damage_that_keeps_a_blocks_crc_is_found(small):
    damaged = bytearray(small.data)
    for i, byte in enumerate((0x1DB710641).to_bytes(5, "little")):  # the CRC's own polynomial
        damaged[5000 + i] ^= byte
    assert zlib.crc32(damaged) == zlib.crc32(small.data)
    small.check_is_repaired(bytes(damaged))


class TestPastRepair:
    @pytest.fixture
    def ruined(self, large):
        """A hole that some groups bear, and a wrong byte elsewhere."""
        grid = plan(SIZE, 0.08).data
        hole = grid.longest_hole + 3 * grid.groups * grid.block_size // 2
        large.rot(overwritten(overwritten(large.data, 100_000, hole), SIZE - 10, 1))
        yield large
        for name in large.others():
            large.path.with_name(name).unlink()

    def test_nothing_is_touched(self, ruined):
        damaged = ruined.path.read_bytes()
        report = filesync.repair_in_place(ruined.path)
        assert report.condition is Condition.PAST_REPAIR and report == filesync.verify(ruined.path)
        assert ruined.path.read_bytes() == damaged and ruined.sidecar.read_bytes() == ruined.parity
        assert not ruined.others()

    def test_on_request_all_but_the_bad_ranges_is_mended(self, ruined):
        damaged = ruined.path.read_bytes()
        report = filesync.repair_in_place(ruined.path, partial=True)
        expected = bytearray(ruined.data)
        for offset, length in report.bad_ranges:
            assert damaged[offset : offset + length] != ruined.data[offset : offset + length]
            expected[offset : offset + length] = damaged[offset : offset + length]
        assert report.condition is Condition.PAST_REPAIR and len(report.bad_ranges) > 1
        assert ruined.path.read_bytes() == expected != damaged
        assert ruined.others() == {"file.damaged": damaged} and report.kept == f"{ruined.path}.damaged"

        again = filesync.repair_in_place(ruined.path, partial=True)
        assert again.bad_ranges == report.bad_ranges and not again.kept and len(ruined.others()) == 1

    def test_a_file_that_is_gone(self, small):
        small.path.unlink()
        for report in filesync.verify(small.path), filesync.repair_in_place(small.path, partial=True):
            assert report.condition is Condition.PAST_REPAIR and report.bad_ranges == (BadRange(0, 300_000),)


class TestEdited:
    def test_the_edit_is_kept_beside_the_mended_file(self, small):
        edited = small.data[:1000] + b"a new line\n" + small.data[1000:]
        small.path.write_bytes(edited)
        assert filesync.verify(small.path).maybe_edited
        report = filesync.repair_in_place(small.path)
        assert report.condition is Condition.REPAIRED and report.kept == f"{small.path}.edited"
        assert small.others() == {"file.edited": edited}
        assert small.path.read_bytes() == small.data and small.path.stat().st_mtime_ns == THEN

    @pytest.mark.parametrize(
        ("time", "is_edited"),
        [
            (1_700_000_000_000_000_000, False),  # as tar rounds it
            (1_700_000_002_000_000_000, False),  # FAT
            (1_700_000_000_123_456_700, False),  # NTFS
            (THEN + 4_000_000, True),
            (THEN - 4_000_000, True),
            (1_700_000_003_000_000_000, True),
        ],
    )
    def test_a_time_that_was_only_rounded_is_no_sign_of_an_edit(self, small, time, is_edited):
        small.rot(small.data[1:])
        os.utime(small.path, ns=(time, time))
        assert filesync.verify(small.path).maybe_edited == is_edited


class TestAnotherFile:
    @pytest.mark.parametrize("size", [0, 50, 300_000])
    def test_its_sidecar_is_refused(self, tmp_path, size):
        file, other = Protected(tmp_path / "file", noise(size + 20)), Protected(tmp_path / "other", noise(size, 1))
        file.rot(file.data, other.parity)
        with pytest.raises(FormatError, match=r"file.sdsc-parity: this sidecar is for another file"):
            filesync.repair_in_place(file.path, partial=True)
        assert file.path.read_bytes() == file.data

    def test_one_of_the_same_name_is_past_repair(self, small):
        small.rot(noise(300_000, 1))
        report = filesync.repair_in_place(small.path)
        assert report.condition is Condition.PAST_REPAIR and "may be for another file" in report.findings[-1]

    def test_a_tiny_one_of_the_same_name_and_time_is_kept(self, tmp_path):
        file = Protected(tmp_path / "file", noise(50))
        file.check_is_repaired(noise(50, 1))
        assert file.others() == {"file.damaged": noise(50, 1)}

    def test_a_file_may_be_renamed_with_its_sidecar(self, small):
        small.path = small.path.rename(small.path.with_name("new"))
        small.sidecar = small.sidecar.rename(f"{small.path}{filesync.SIDECAR_SUFFIX}")
        small.check_is_repaired(with_edits(zeroed(small.data, 0, 9000), 9), small.parity[1:])


class TestNeverWorse:
    def test_a_wrong_result_does_not_replace_the_file(self, small, monkeypatch):
        small.rot(damaged := with_edits(small.data, 1))
        write = damage.write_sparse
        monkeypatch.setattr(damage, "write_sparse", lambda file, data: write(file, data[::-1]))
        report = filesync.repair_in_place(small.path)
        assert report.condition is Condition.PAST_REPAIR and "fails its checks" in report.findings[-1]
        assert small.path.read_bytes() == damaged and not small.others()

    @pytest.mark.parametrize("writes", range(3))
    def test_a_full_disk_leaves_the_file_for_a_second_run(self, small, monkeypatch, writes):
        small.rot(damaged := zeroed(small.data, 9000, 5000))
        write, calls = damage.write_sparse, iter(range(writes))

        def write_until_full(file, data):
            if next(calls, None) is None:
                raise OSError(errno.ENOSPC, "full")
            write(file, data)

        with monkeypatch.context() as patch, pytest.raises(OSError, match="full"):
            patch.setattr(damage, "write_sparse", write_until_full)
            filesync.repair_in_place(small.path)
        assert small.path.read_bytes() == damaged and not small.others()
        small.check_is_repaired(damaged)

    def test_a_sidecar_is_replaced_only_by_force(self, small):
        small.rot(small.data[1:])
        with pytest.raises(FileExistsError):
            filesync.protect(small.path)
        assert small.sidecar.read_bytes() == small.parity
        assert filesync.protect(small.path, force=True) == small.sidecar.stat().st_size
        assert filesync.verify(small.path).condition is Condition.INTACT

    def test_a_file_that_changes_meanwhile_gets_no_sidecar(self, small):
        with pytest.raises(OSError, match="changed while it was read"):
            filesync.protect(small.path, force=True, progress=lambda *_: os.utime(small.path))
        assert small.sidecar.read_bytes() == small.parity and not small.others()

    def test_rot_is_not_written_into_a_renewed_sidecar(self, small, monkeypatch):
        small.rot(small.data, small.parity[1:])
        sign = writing.hash_and_extracts
        monkeypatch.setattr(writing, "hash_and_extracts", lambda *arguments: (bytes(32), sign(*arguments)[1]))
        with pytest.raises(OSError, match="changed while it was read"):
            filesync.repair_in_place(small.path)
        assert small.sidecar.read_bytes() == small.parity[1:]


def test_permissions_and_holes_are_kept(tmp_path):
    path = tmp_path / "image"
    with path.open("wb") as file:
        for offset in 1 << 20, 5 << 20:
            file.seek(offset)
            file.write(noise(50_000, offset))
        file.truncate(8 << 20)
    data = path.read_bytes()
    filesync.protect(path)
    with path.open("r+b") as file:
        file.seek(1 << 20)
        file.write(noise(9000))
    path.chmod(0o440)
    before = path.stat()
    assert filesync.repair_in_place(path).condition is Condition.REPAIRED and path.read_bytes() == data
    assert path.stat().st_mode == before.st_mode and path.stat().st_blocks <= before.st_blocks


@pytest.mark.parametrize("data", [noise(300_000), FILLER * 300_000], ids=["noise", "the very filler"])
def test_sectors_that_cannot_be_read_are_rebuilt(tmp_path, monkeypatch, data):
    small = Protected(tmp_path / "file", data)
    bad = {small.path.stat().st_ino: range(8192, 12288), small.sidecar.stat().st_ino: range(512)}
    keeps_inodes_taken, pread = [small.path.open("rb"), small.sidecar.open("rb")], os.pread

    def failing(descriptor, size, offset):
        sectors = bad.get(os.fstat(descriptor).st_ino, range(0))
        if offset < sectors.stop and sectors.start < offset + size:
            raise OSError(errno.EIO, "Input/output error")
        return pread(descriptor, size, offset)

    monkeypatch.setattr(os, "pread", failing)
    with keeps_inodes_taken[0], keeps_inodes_taken[1]:
        assert "4096 bytes cannot be read" in filesync.verify(small.path).findings
        with pytest.raises(OSError, match="Input/output error"):
            filesync.protect(small.path, force=True)
        small.check_is_repaired(small.data)
        assert filesync.verify(small.path).condition is Condition.INTACT


def test_progress_covers_the_file_in_each_stage(small):
    done = {}

    def progress(stage, count):
        done[stage] = done.get(stage, 0) + count

    filesync.protect(small.path, force=True, progress=progress)
    small.rot(overwritten(small.data, 100, 10))
    filesync.repair_in_place(small.path, progress=progress)
    assert list(done) == [
        *("signing", "adding parity"),
        *("checking", "finding blocks", "copying", "rebuilding", "checking the result"),
    ]
    assert all(count == pytest.approx(len(small.data), rel=0.1) for count in done.values())
