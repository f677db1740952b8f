"""`salvage`: good frames of several copies, in any order."""

import io
import os
from dataclasses import replace
from itertools import pairwise
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream.filesync import BadRange, salvage
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.wire import GUARDED as GUARDED_KIND
from sdsc_stream.wire import OFFSET_BITS, PLAIN

from ...cli.in_process import call
from ...support import appended, data_in, events_of, every, flushed, gaps_in, noise
from .support import BYTE, DATA, GOLDEN, GUARDED, KINDS, RECORDS, battered, files, golden, overwritten

BARE = sdsc.Config(block_size=256)  # with no parity
LENGTH = BARE.payload_size


@pytest.fixture
def salvaged(tmp_path):
    def run(*copies, config=None, read=True, **options):
        paths = [tmp_path / f"copy{index}" for index in range(len(copies))]
        for path, wire in zip(paths, copies, strict=True):
            path.write_bytes(wire)
        result = salvage(paths, tmp_path / "out", config, force=True, **options)
        return result, (tmp_path / "out").read_bytes() if read else tmp_path / "out"

    return run


def assert_whole(outcome, data):
    result, written = outcome
    assert (result.complete, result.bad_ranges, len(result.streams)) == (True, (), 1)
    assert written == data


def assert_honest(outcome, data):
    """Every byte is right, or is a zero in a bad range, up to where the offsets are no longer certain."""
    result, written = outcome
    expected = data
    for offset, length in result.bad_ranges:
        if length is None:
            expected, written = expected[:offset], written[:offset]
            break
        expected = overwritten(expected, offset, length)
    assert written == (expected if len(result.streams) == 1 else expected[: len(written)])


def shuffled(parts, seed=0):
    return b"".join(Random(seed).sample(parts, len(parts)))


def sectors(wire, size):
    return [wire[at : at + size] for at in range(0, len(wire), size)]


def without(wire, *lost):
    return b"".join(frame for index, frame in enumerate(split_frames(wire)) if index not in lost)


@pytest.mark.parametrize("name", [name for name in GOLDEN if name not in ("bus", "overwritten")])
def test_a_golden_file_comes_out_as_it_decodes(salvaged, name):
    config = sdsc.Config(escape="xonxoff, telnet, 0x7e" if name == "escaped" else ())
    assert_whole(salvaged(golden(name)), sdsc.decode(golden(name), config))


@pytest.mark.parametrize(("mode", "name"), KINDS)
def test_appended_and_joined_files_come_out_as_they_decode(salvaged, mode, name):
    wire, data = files(mode)[name]
    assert_whole(salvaged(wire), data)
    assert_whole(salvaged(wire, wire + bytes(512)), data)


@pytest.mark.parametrize("mode", GUARDED)
def test_a_rotated_log_is_whole_with_the_frame_that_the_wrap_cuts(salvaged, mode):
    config = replace(GUARDED[mode], parity=0)
    for wire, data in (sdsc.encode(DATA, config), DATA), (appended(RECORDS, config)[0], b"".join(RECORDS)):
        ring = wire + b"\xff" * 300
        for at in [1, 2, 3, 254, 255, 256, *every(40, range(300, len(ring), 23))]:
            assert_whole(salvaged(ring[at:] + ring[:at]), data)


@pytest.mark.parametrize(("mode", "name"), [kind for kind in KINDS if kind[1] in ("stream", "flushed")])
def test_frames_may_come_in_any_order_and_parity_fills_their_holes(salvaged, mode, name):
    wire, data = files(mode)[name]
    frames = split_frames(without(wire, 0, 2, 7))
    assert_whole(salvaged(shuffled(frames + frames[3:6])), data)


def test_shuffled_appends_are_ordered_by_their_ties(salvaged):
    records = [noise(size, size) for size in (10, 900, 30, 1, 500)]
    wire, sizes = appended(records, BYTE)
    assert_whole(salvaged(shuffled(split_frames(wire))), b"".join(records))
    result, written = salvaged(wire[sizes[2] :] + wire[: sizes[1]])
    assert (result.bad_ranges, written) == ((BadRange(910, 30),), overwritten(b"".join(records), 910, 30))


def test_the_order_of_joined_streams_in_a_full_ring_is_not_guessed(salvaged):
    first, second = sdsc.encode(DATA, BARE), sdsc.encode(DATA[::-1], BARE)
    assert_whole(salvaged(first[700:] + second + bytes(99) + first[:700]), DATA + DATA[::-1])
    result, _ = salvaged(first[700:] + second + first[:700])
    assert (result.complete, len(result.streams)) == (False, 2)


@pytest.mark.parametrize("mode", GUARDED)
def test_parity_works_across_copies(salvaged, mode):
    """Of the first group, one copy has two data frames, and each of two others has one parity frame."""
    wire, data = files(mode)["stream"]
    copies = without(wire, 0, 1, 4, 5), without(wire, 0, 1, 2, 3, 5), without(wire, 0, 1, 2, 3, 4)
    assert_whole(salvaged(*copies), data)
    result, written = salvaged(*copies[:2])
    hole = 2 * GUARDED[mode].payload_size
    assert (result.complete, result.bad_ranges, written) == (False, (BadRange(0, hole),), overwritten(data, 0, hole))


def test_an_unknown_end_is_reported(salvaged):
    result, written = salvaged(sdsc.encode(DATA, BARE)[:1000])
    assert (result.bad_ranges, written) == ((BadRange(3 * LENGTH, None),), DATA[: 3 * LENGTH])


def test_a_hole_at_the_end_is_written_too(salvaged):
    result, written = salvaged(without(sdsc.encode(DATA[: 3 * LENGTH], BARE), 2))
    assert (result.bad_ranges, written) == ((BadRange(2 * LENGTH, LENGTH),), DATA[: 2 * LENGTH] + bytes(LENGTH))


def test_a_stream_that_may_be_lost_between_others_is_reported_unless_a_copy_has_it(salvaged):
    first, second, third = (sdsc.encode(DATA[at : at + 500], BARE) for at in (0, 500, 1000))
    damaged = first + overwritten(second, 10, len(second), seed=1) + third
    assert salvaged(damaged)[0].bad_ranges == (BadRange(500, None),)
    assert salvaged(first + second[:20])[0].bad_ranges == (BadRange(500, None),)
    assert_whole(salvaged(damaged, first[300:] + second + third[:300]), DATA[:1500])


@pytest.mark.parametrize(("mode", "name"), [kind for kind in KINDS if kind[1] != "joined"])
def test_damaged_copies_never_give_wrong_data_or_less_than_a_decoder(salvaged, mode, name):
    wire, data = files(mode)[name]
    for seed in every(80, range(240)):
        copies = battered(wire, seed), battered(wire, seed + 1000)
        result, written = outcome = salvaged(*copies)
        decoded = [events_of(copy) for copy in copies]
        if any(data_in(events) == written and not gaps_in(events) for events in decoded):
            continue  # which covers a last append that has left no trace
        assert_honest(outcome, data)
        assert sum(each.good_bytes for each in result.streams) >= max(len(data_in(events)) for events in decoded)


def test_escaping_may_be_given_or_guessed(salvaged):
    config = replace(BARE, escape="0x7e, 0x00")
    wire = sdsc.encode(data := noise(9000), config)
    assert_whole(salvaged(wire[3000:] + wire[:3000]), data)
    assert_whole(salvaged(sdsc.encode(data[:300], config), config=config), data[:300])


# Several streams


def test_another_file_is_listed_and_can_be_picked(salvaged):
    copies = without(sdsc.encode(DATA, BARE), 1), sdsc.encode(other := noise(4000, 1), BARE)
    result, written = salvaged(*copies)
    assert written == overwritten(DATA, LENGTH, LENGTH)
    assert [(each.size, each.good_bytes) for each in result.streams] == [(2500, 2500 - LENGTH), (4000, 4000)]
    result, written = salvaged(*copies, stream=2)
    assert (result.complete, written) == (True, other)
    with pytest.raises(sdsc.ConfigError, match="stream must be from 1 to 2"):
        salvaged(*copies, stream=3)


@pytest.mark.parametrize("config", [BARE, BYTE], ids=["bare", "parity"])
@pytest.mark.parametrize("shared", [0, 300], ids=["another number", "the same number"])
def test_an_old_log_under_a_new_one_is_kept_apart(salvaged, config, shared):
    old, new = (sdsc.encode(DATA[:shared] + rows, config) for rows in (b"OLD," * 3000, b"NEW," * 500))
    result, written = salvaged(new + old[len(new) :])
    assert written == DATA[:shared] + b"NEW," * 500
    assert (result.complete, len(result.streams)) == (False, 2)


def test_an_old_log_whose_start_parity_rebuilds_is_kept_apart(salvaged):
    card = io.BytesIO(sdsc.encode(DATA, BYTE))
    with sdsc.open(card, "wb", BARE) as log:
        log.write(b"new")
    result, written = salvaged(card.getvalue())
    assert (written, [each.good_bytes for each in result.streams]) == (b"new", [3, len(DATA)])


@pytest.mark.parametrize("cut", [14 * 256, 14 * 256 + 100])
def test_a_group_in_which_one_log_gives_way_to_another_is_not_trusted(salvaged, cut):
    old, new = (sdsc.encode(DATA[:300] + rows * 2000, BYTE) for rows in (b"OLD,", b"NEW,"))
    result, written = salvaged(new[:cut] + old[cut:])
    assert written == (DATA[:300] + b"NEW," * 2000)[: 8 * BYTE.payload_size]
    assert result.bad_ranges == (BadRange(len(written), None),)
    assert [each.is_mixed for each in result.streams] == [False, False, True]


def test_frames_that_differ_at_one_offset_are_not_mixed(salvaged):
    other = DATA[:1000] + noise(1500, 1)
    first, second = sdsc.encode(DATA, BARE), sdsc.encode(other, BARE)
    copies = overwritten(first, 8 * 256, 256), second, first[4 * 256 :]
    assert [salvaged(*copies, stream=index)[1] for index in (1, 2)] == [DATA, other]


def test_a_groups_check_keeps_apart_streams_that_do_not_overlap(salvaged):
    first, second = (split_frames(sdsc.encode(data, BYTE)) for data in (DATA, DATA[:300] + noise(2200, 1)))
    result, written = salvaged(b"".join(first[:8]), b"".join(second[8:]))
    assert (written, len(result.streams)) == (DATA[: 6 * BYTE.payload_size], 2)


def test_two_logs_with_the_same_first_record_are_not_mixed(salvaged):
    first, second = (appended([b"header", row, row + b"2"], BYTE)[0] for row in (b"first log", b"the second log"))
    result, written = salvaged(first, second)
    assert (result.complete, written) == (False, b"headerfirst logfirst log2")


def test_each_node_of_a_bus_is_a_stream(salvaged):
    result, written = salvaged(golden("bus"), stream=2)
    assert [each.number >> 8 for each in result.streams] == [1, 200]
    assert (result.complete, len(written)) == (True, 3200)


# Offsets


@pytest.mark.parametrize("parity", [0, 2])
def test_compact_offsets_are_restored_in_any_order(salvaged, parity):
    config = sdsc.Config("compact", parity=parity, group=64)
    wire = sdsc.encode(data := noise(2_300_000), config)
    assert_whole(salvaged(wire[1_600_001:] + wire[:1_600_001]), data)
    parts = sectors(wire, 128 * 512) if not parity else sectors(wire, 8 * (64 * 120 + 256))
    assert_whole(salvaged(shuffled(parts)), data)
    result, _ = outcome = salvaged(shuffled(parts[:5] + parts[6:25] + parts[26:]))
    assert_honest(outcome, data)
    assert (len(result.streams), len(result.bad_ranges)) == (1, 2)


def test_compact_frames_whose_place_is_unknown_are_not_guessed(salvaged):
    random, data = Random(0), noise(1_500_000)
    cuts = [0, *sorted(random.sample(range(1, len(data)), 3000)), len(data)]
    wire = flushed([data[start:end] for start, end in pairwise(cuts)], sdsc.Config("compact"))
    third = len(wire) // 3
    outcome = salvaged(wire[2 * third + 500 :] + wire[third + 500 : 2 * third] + wire[:third])
    assert_honest(outcome, data)
    assert len(outcome[0].streams) == 3


def test_a_ring_may_hold_the_wrap_of_a_long_streams_offsets(salvaged):
    encoder, start = sdsc.Encoder(BYTE, live=True), (1 << OFFSET_BITS) - 1000
    encoder.skip_to(start)
    wire = without(encoder.write(DATA) + encoder.finish(), 6)
    result, path = salvaged(wire[2000:] + wire[:2000], read=False)
    assert result.bad_ranges == (BadRange(0, start),)
    with path.open("rb") as file:
        file.seek(start)
        assert file.read() == DATA
    assert getattr(path.stat(), "st_blocks", 0) < 1000


@pytest.mark.parametrize("payload", [b"", b"forged"])
@pytest.mark.parametrize("config", [BARE, BYTE], ids=["bare", "parity"])
def test_a_forged_huge_offset_does_not_stretch_the_output(salvaged, config, payload):
    encoder = sdsc.Encoder(config)
    wire = encoder.write(DATA) + encoder.finish()
    forged = encoder.aside(GUARDED_KIND if config.parity else PLAIN, 1 << 34, payload)
    result, written = salvaged(wire[:512] + forged + wire[512:])
    assert (written, result.bad_ranges, len(result.streams)) == (DATA, (), 2)


# The command


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wire = sdsc.encode(DATA, BARE)
    for name, content in {
        "a": without(wire, 1),
        "b": without(wire, 2),
        "other": sdsc.encode(b"x"),
        "text": b"t",
    }.items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


def test_the_status_says_whether_holes_remain(folder):
    done = call("salvage", "a", "-o", "out", "-q")
    assert (done.returncode, done.stderr) == (1, f"sdsc: lost {LENGTH} bytes at offset {LENGTH}\n")
    assert (folder / "out").read_bytes() == overwritten(DATA, LENGTH, LENGTH)
    done = call("salvage", "a", "text", "b", "-fo", "out")
    assert (done.returncode, (folder / "out").read_bytes()) == (0, DATA)
    assert "wrote 2500 bytes of stream" in done.stderr and "from a, b" in done.stderr


def test_the_command_lists_streams_until_one_is_picked(folder):
    done = call("salvage", "a", "b", "other", "-o", "out")
    assert done.returncode == 1 and "--stream N" in done.stderr and "2: 1 byte of stream" in done.stderr
    assert call("salvage", "a", "other", "-fo", "out", "--stream", 2).returncode == 0
    assert (folder / "out").read_bytes() == b"x"


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("a -o text", 1, "use --force"),
        ("a b -fo b", 1, "must not be an input"),
        ("text -o out", 1, "no frame can be read in text"),
        ("a gone -o out", 1, "gone: No such file"),
        ("a -o out --stream 0", 2, "stream must be from 1 to 1"),
        ("- -o out", 2, "works on files"),
    ],
)
def test_a_refusal_changes_nothing(folder, words, status, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = call("salvage", *words.split())
    assert done.returncode == status and message in done.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.skipif(not os.path.exists("/dev/stdout"), reason="needs /dev/stdout")
def test_an_output_that_cannot_be_sparse_gets_zeros_but_not_without_end(folder):
    assert call("salvage", "a", "-o", "/dev/stdout").stdout == overwritten(DATA, LENGTH, LENGTH)
    (folder / "far").write_bytes(sdsc.Encoder().aside(PLAIN, 1 << 34, b"far"))
    done = call("salvage", "far", "-o", "/dev/stdout")
    assert (done.returncode, done.stdout) == (1, b"") and "only a sparse file" in done.stderr
