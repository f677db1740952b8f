"""`verify` and `repair_in_place` on coded streams that have no sidecar."""

import errno
import io
import os
import tarfile
from dataclasses import replace

import pytest

import sdsc_stream as sdsc
from sdsc_stream.filesync import BadRange, Condition, coded, repair_in_place, verify
from sdsc_stream.filesync.coded import in_place, wire_file
from sdsc_stream.filesync.source import Source
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.wire import inverted

from ...support import appended, data_in, events_of, every, gaps_in, noise, to_bits
from .support import BYTE, DATA, GOLDEN, GUARDED, KINDS, RECORDS, battered, files, golden, overwritten, spans


@pytest.fixture
def stored(tmp_path):
    def store(wire):
        for old in tmp_path.iterdir():
            old.unlink()
        (path := tmp_path / "file.sdsc").write_bytes(wire)
        return path

    return store


def assert_restored(path, wire):
    damaged = path.read_bytes()
    assert verify(path).condition is Condition.REPAIRABLE
    assert path.read_bytes() == damaged
    report = repair_in_place(path)
    assert (report.condition, report.kept) == (Condition.REPAIRED, None)
    assert path.read_bytes() == wire
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("name", GOLDEN)
def test_a_golden_file_is_intact_and_gets_its_bytes_back(stored, name):
    wire = golden(name)
    if name == "overwritten":  # the old stream behind it is a loss, for the decoder too
        assert verify(stored(wire)).condition is (
            Condition.PAST_REPAIR if gaps_in(events_of(wire)) else Condition.INTACT
        )
        return
    path = stored(wire)
    assert verify(path) == repair_in_place(path) == sdsc.filesync.Report(Condition.INTACT)
    for at in every(3, (len(wire) // 2, 1, len(wire) - 9)):
        path = stored(wire[:at] + bytes([wire[at] ^ 0x40]) + wire[at + 1 :])
        assert verify(path).condition is Condition.REPAIRABLE
        assert (repair_in_place(path).condition, path.read_bytes()) == (Condition.REPAIRED, wire)


@pytest.mark.parametrize(("mode", "name"), KINDS)
def test_any_frame_that_is_lost_is_made_anew_as_it_was(stored, mode, name):
    """Parity frames, ties and end frames too, which a decoder does not miss."""
    wire, _ = files(mode)[name]
    assert verify(stored(wire)).condition is Condition.INTACT
    for start, size in every(11, list(spans(wire))[::-1]):
        for damaged in overwritten(wire, start, size, seed=start), wire[:start] + wire[start + size :]:
            if name == "joined" and gaps_in(events_of(damaged)):  # without ties, a whole stream may be lost there
                assert verify(stored(damaged)).condition is Condition.PAST_REPAIR
            else:
                assert_restored(stored(damaged), wire)


@pytest.mark.parametrize("mode", GUARDED)
@pytest.mark.parametrize("group", [0, 1, 2])
def test_a_group_that_has_lost_all_its_parity_gets_it_back(stored, mode, group):
    wire = sdsc.encode(DATA[: 11 * GUARDED[mode].payload_size], GUARDED[mode])
    starts, first = [start for start, _ in spans(wire)], (4, 10, 15)[group]
    assert_restored(stored(wire[: starts[first]] + wire[starts[first + 2] :]), wire)


@pytest.mark.parametrize("mode", GUARDED)
def test_no_damage_hides_among_many_whole_groups(stored, mode):
    wire = sdsc.encode(noise(40 * GUARDED[mode].payload_size + 5), GUARDED[mode])
    frames = split_frames(wire)
    fill = GUARDED[mode].frame_mode.fill
    first, second = frames[34:36]  # the parity of a group in the middle
    for parity in ([first], [second], [first, first], [second, first], [first, second, second], []):
        path = stored(b"".join(frames[:34] + parity + frames[36:]) + fill)
        assert verify(path).condition is Condition.REPAIRABLE
        assert repair_in_place(path).condition is Condition.REPAIRED and path.read_bytes() == wire


def test_a_large_file_is_restored_across_its_chunks(stored, monkeypatch):
    monkeypatch.setattr(wire_file, "CHUNK_SIZE", 5000)
    wire = sdsc.encode(noise(60_000), BYTE)
    assert verify(stored(wire)).condition is Condition.INTACT
    assert_restored(stored(overwritten(overwritten(wire, 4900, 200), 49_990, 30, seed=1)), wire)


def test_compact_offsets_may_wrap(stored):
    wire = sdsc.encode(noise(1_200_000), replace(GUARDED["compact"], group=64))
    assert_restored(stored(overwritten(wire, len(wire) - 50_000, 100)), wire)


def test_more_failed_frames_than_parity_are_restored_by_their_group(stored):
    wire = bytearray(original := sdsc.encode(DATA, BYTE))
    for frame in range(4):
        for at in range(60, 240, 40):
            wire[256 * frame + at + 7 * frame] ^= 0x55
    assert_restored(stored(wire), original)


def test_slipped_and_inverted_bits_are_put_right(stored):
    wire, _ = files("bit")["flushed"]
    bits = to_bits(wire)
    del bits[3001]
    assert_restored(stored(bits.tobytes()), wire)
    assert_restored(stored(inverted(wire)), wire)


def test_repeated_frames_are_dropped_but_the_old_file_is_kept(stored):
    frames = split_frames(wire := sdsc.encode(DATA, sdsc.Config(block_size=256)))
    report = repair_in_place(path := stored(b"".join(frames[:5] + frames[3:])))
    assert report.findings == ("repeated frames: 2",) and report.kept
    assert path.read_bytes() == wire


@pytest.mark.parametrize("escape", ["xonxoff", "crlf, telnet", "0x7e", "0, 1, 2"])
def test_escaping_is_recognised_and_kept(stored, escape):
    wire = sdsc.encode(noise(9000), replace(BYTE, escape=escape))
    assert verify(stored(wire)).condition is Condition.INTACT
    assert_restored(stored(overwritten(wire, 3000, 100, seed=1)), wire)


def test_a_file_that_is_too_short_to_show_its_escaping_is_not_lost(stored):
    config, outcomes = sdsc.Config(escape="1, 2, 3, 4"), set()
    for seed in every(8, range(96)):
        report = repair_in_place(stored(sdsc.encode(noise(20, seed), config)))
        assert report.kept or report.condition is not Condition.REPAIRED
        outcomes.add(report.condition)
    assert Condition.REPAIRED in outcomes


def test_an_escaped_value_in_the_file_is_damage(stored):
    wire = sdsc.encode(noise(9000), replace(BYTE, escape="xonxoff"))
    assert_restored(stored(wire[:500] + b"\x11" + wire[500:]), wire)


def test_an_escaped_marker_at_the_end_of_an_append_comes_back(stored):
    config = replace(BYTE, escape="xonxoff")
    records = next(
        each
        for seed in range(5000)
        if (w := appended(each := [noise(9, seed), DATA], config))[0][: w[1][0]].endswith(b"\x7d\x7e")
    )
    wire, _ = appended(records, config)
    assert_restored(stored(overwritten(wire, 2000, 50)), wire)


@pytest.mark.parametrize("seed", every(4, range(20)))
def test_a_plain_stream_is_not_taken_for_an_escaped_one(stored, seed):
    wire = sdsc.encode(noise(200 * seed + 300, seed), BYTE)
    assert_restored(stored(overwritten(wire, 100, 100, seed)), wire)


def test_zero_padding_is_no_damage_and_is_kept(stored):
    wire = sdsc.encode(DATA, BYTE) + bytes(700) + sdsc.encode(DATA[:50], BYTE) + bytes(10_000)
    assert verify(stored(wire)).condition is Condition.INTACT
    assert_restored(stored(overwritten(wire, 300, 100)), wire)
    assert_restored(stored(overwritten(wire, len(wire) - 10_020, 20, seed=1)), wire)


def test_a_destroyed_start_is_still_recognised(stored):
    wire = sdsc.encode(data := noise(900_000), "archive")
    assert_restored(stored(overwritten(wire, 0, 9000, seed=1)), wire)
    lost = 100 * sdsc.Config.preset("archive").payload_size
    report = verify(stored(overwritten(wire, 0, 104 * 4096, seed=1)))
    assert report.bad_ranges == (BadRange(0, lost),) and lost < len(data)


def test_a_stream_of_which_only_the_first_tag_is_left_is_past_repair(stored):
    path = stored(torn := sdsc.encode(DATA)[:500])
    assert repair_in_place(path, partial=True).bad_ranges == (BadRange(0, None),)
    assert path.read_bytes() == torn


@pytest.mark.parametrize("content", [b"", b"text\n" * 1000, bytes(5000), noise(5000)], ids=len)
def test_a_plain_file_is_refused(stored, content):
    with pytest.raises(sdsc.FormatError, match="no coded stream"):
        repair_in_place(stored(content), partial=True)


def test_only_samples_of_a_large_plain_file_are_read(stored, monkeypatch):
    os.truncate(path := stored(b""), 1 << 33)
    sizes, read = [], Source.read
    monkeypatch.setattr(Source, "read", lambda self, offset, size: sizes.append(size) or read(self, offset, size))
    with pytest.raises(sdsc.FormatError):
        verify(path)
    assert sum(sizes) < 2 << 20


@pytest.mark.parametrize("damage_at", [0, 1000])
def test_a_tar_file_that_holds_a_stream_is_never_rewritten(stored, damage_at):
    member, archive = overwritten(sdsc.encode(DATA, BYTE), damage_at, 100), io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        info = tarfile.TarInfo("a.sdsc")
        info.size = len(member)
        tar.addfile(info, io.BytesIO(member))
    path = stored(archive.getvalue())
    if gaps_in(events_of(path.read_bytes())):  # the header could as well be a stream that was destroyed
        assert repair_in_place(path, partial=True).condition is Condition.PAST_REPAIR
    else:
        with pytest.raises(sdsc.FormatError, match="holds one behind 512 other bytes"):
            repair_in_place(path, partial=True)
    assert path.read_bytes() == archive.getvalue()


@pytest.mark.parametrize("layout", ["{0}a note", "note{0}", "{0}a longer note between streams{0}"])
def test_bytes_that_may_be_no_damage_are_dropped_only_if_the_old_file_is_kept(stored, layout):
    wire = sdsc.encode(DATA, BYTE)
    content = wire.join(part.encode() for part in layout.split("{0}"))
    report = repair_in_place(path := stored(content))
    assert path.read_bytes() == wire * layout.count("{0}")
    assert report.kept == f"{path}.damaged" and (path.parent / "file.sdsc.damaged").read_bytes() == content


def test_a_destroyed_last_append_is_a_loss(stored):
    wire, sizes = appended(RECORDS, BYTE)
    path = stored(overwritten(overwritten(wire, sizes[-2], len(wire), seed=1), 50, 100))
    for report in (verify(path), repair_in_place(path, partial=True), verify(path)):
        assert report.bad_ranges == (BadRange(len(b"".join(RECORDS[:-1])), None),)


def test_a_link_that_retransmits_is_refused(stored):
    with pytest.raises(sdsc.FormatError, match="retransmits"):
        verify(stored(golden("half-duplex-turn")))


def test_a_partial_repair_mends_the_rest_and_keeps_the_loss(stored):
    wire = sdsc.encode(noise(9000), BYTE)
    broken = overwritten(wire, 6 * 256, 3 * 256)[:-1000]
    damaged = overwritten(broken, 20 * 256, 100)
    loss = (BadRange(4 * 211, 3 * 211), BadRange(40 * 211, None))
    path = stored(damaged)
    assert (repair_in_place(path).bad_ranges, path.read_bytes()) == (loss, damaged)
    report = repair_in_place(path, partial=True)
    assert (report.condition, report.bad_ranges) == (Condition.PAST_REPAIR, loss)
    assert path.read_bytes() == broken and (path.parent / "file.sdsc.damaged").read_bytes() == damaged
    assert repair_in_place(path, partial=True).kept is None  # nothing is left to mend


@pytest.mark.parametrize(("mode", "name"), KINDS)
def test_no_repair_changes_what_a_file_decodes_to(stored, mode, name):
    wire, _ = files(mode)[name]
    for seed in every(80, range(240)):
        before = events_of(damaged := battered(wire, seed))
        try:
            report = repair_in_place(path := stored(damaged), partial=True)
        except sdsc.FormatError:
            assert path.read_bytes() == damaged
            continue
        after = events_of(path.read_bytes())
        assert (data_in(after), gaps_in(after)) == (data_in(before), gaps_in(before)), seed
        assert verify(path).bad_ranges == report.bad_ranges, seed
        if gaps_in(before):
            assert report.bad_ranges == tuple((gap.offset, gap.length) for gap in gaps_in(before)), seed
        elif not report.bad_ranges:
            assert verify(path).condition is Condition.INTACT, seed


def test_a_new_file_that_decodes_to_other_data_does_not_replace_the_old(stored, monkeypatch):
    other = sdsc.encode(DATA[::-1], BYTE)
    monkeypatch.setattr(in_place._Writer, "finish", lambda self: self._file.write(other))
    path = stored(damaged := overwritten(sdsc.encode(DATA, BYTE), 300, 100))
    report = repair_in_place(path)
    assert report.condition is Condition.PAST_REPAIR and "left alone" in report.findings[-1]
    assert path.read_bytes() == damaged and os.listdir(path.parent) == [path.name]


@pytest.mark.skipif(not hasattr(os, "pread"), reason="the sectors fail in os.pread")
def test_unreadable_sectors_are_restored(stored, monkeypatch):
    path, pread = stored(wire := sdsc.encode(noise(100_000), "archive")), os.pread
    inode = path.stat().st_ino

    def failing(descriptor, size, offset):
        if os.fstat(descriptor).st_ino == inode and offset < 12_288 and offset + size > 8192:
            raise OSError(errno.EIO, "Input/output error")
        return pread(descriptor, size, offset)

    monkeypatch.setattr(os, "pread", failing)
    assert "bytes in unreadable sectors: 4096" in verify(path).findings
    assert repair_in_place(path).condition is Condition.REPAIRED
    assert path.read_bytes() == wire and path.stat().st_ino != inode


def test_a_repair_keeps_permissions_and_times_and_shows_its_progress(stored):
    path = stored(overwritten(wire := sdsc.encode(DATA, BYTE), 300, 100))
    path.chmod(0o640)
    os.utime(path, (1000, 2000))
    calls = []
    coded.repair(path, False, lambda *call: calls.append(call))
    assert (path.stat().st_mode & 0o777, path.stat().st_mtime) == (0o640, 2000)
    assert calls == [(stage, len(wire)) for stage in ("checking", "repairing", "confirming")]


@pytest.mark.parametrize("config", [None, "messages", "radio", "archive"])
@pytest.mark.parametrize("length", [200, 3000])
def test_a_twin_stream_that_passes_for_repeats_is_not_dropped(stored, config, length):
    data = noise(20000)
    wire = sdsc.encode(data, config)
    damaged = overwritten(2 * wire, len(wire) - length // 2, length, seed=1)
    report = repair_in_place(path := stored(damaged))
    if report.condition is Condition.REPAIRED:  # by parity
        assert sdsc.decode(path.read_bytes()) == 2 * data
    else:
        assert report.bad_ranges and path.read_bytes() == damaged
        repair_in_place(path, partial=True)
        assert verify(path).condition is Condition.PAST_REPAIR
