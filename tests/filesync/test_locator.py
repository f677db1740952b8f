"""Every block that is intact or within two edits is found, and the work stays in proportion to the size."""

import tracemalloc
import zlib
from random import Random

import numpy as np
import pytest

from sdsc_stream import kernels
from sdsc_stream.filesync.container import Original
from sdsc_stream.filesync.locator import Locator
from sdsc_stream.filesync.signature import Signature, block_entries, entry_size

from ..file_data import KINDS, file_data, with_byte_edits
from ..support import IS_LONG_RUN, noise

N = 256
DATA = noise(100 * N + 77)


class Copy:
    """A `Source` in memory, which notes its reads."""

    def __init__(self, data):
        self.data, self.size, self.reads = data, len(data), []

    def read(self, offset, size):
        assert offset >= 0 and size >= 0
        self.reads.append((offset, size))
        return self.data[offset : offset + size]


def split(data, size=N):
    return [data[at : at + size] for at in range(0, len(data), size)]


def signature_of(data, block_size=N, lost_labels=()):
    entries = np.frombuffer(block_entries(data, block_size), np.uint8).reshape(-1, entry_size(block_size)).copy()
    entries[list(lost_labels), :-4] = 0xFF
    return Signature(Original(len(data), block_size, b""), entries.tobytes())


def located(original, copy, block_size=N, lost_labels=()):
    """Also checks that each block that was found reads right, and that progress adds up."""
    copy, steps = copy if isinstance(copy, Copy) else Copy(copy), []
    locator = Locator(copy, signature_of(original, block_size, lost_labels), steps.append)
    locator.run()
    assert sum(steps) == copy.size
    blocks = zip(split(original, block_size), locator.missing, strict=True)
    expected = b"".join(bytes(len(block)) if is_missing else block for block, is_missing in blocks)
    assert locator.read(0, len(locator.missing)) == expected
    assert locator.read(1, 3) == expected[block_size : 4 * block_size]
    return locator


def missing(*arguments, **options):
    return np.flatnonzero(located(*arguments, **options).missing).tolist()


def all_edited(data, seed=0):
    random = Random(seed)
    return [with_byte_edits(block, 2, random) for block in split(data)]


def replaced(blocks, replacements):
    return b"".join(replacements.get(index, block) for index, block in enumerate(blocks))


def flipped(block):
    return block[:99] + bytes([block[99] ^ 1]) + block[100:]


def with_same_crc(block):
    """The CRC's polynomial can be added to a block without changing its CRC."""
    other = (int.from_bytes(block, "little") ^ 0x1DB710641).to_bytes(N, "little")
    assert zlib.crc32(other) == zlib.crc32(block)
    return other


def calls_of(kernel, monkeypatch):
    """A list that gets the arguments and the result of each call."""
    calls, real = [], getattr(kernels.active, kernel)

    def noted(*arguments):
        calls.append((arguments, real(*arguments)))
        return calls[-1][1]

    monkeypatch.setattr(kernels.active, kernel, noted)
    return calls


@pytest.mark.parametrize("seed", range(10))
def test_two_edits_in_every_block(seed):
    assert missing(DATA, b"".join(all_edited(DATA, seed))) == []


@pytest.mark.parametrize("kind", KINDS)
def test_only_blocks_with_three_scattered_edits_are_missing(kind):
    data, random = file_data(kind), Random(0)
    counts = np.random.default_rng(0).poisson(0.4, len(data) // 1024)
    copy = b"".join(with_byte_edits(*each, random) for each in zip(split(data, 1024), counts, strict=True))
    assert set(missing(data, copy, 1024)) <= set(np.flatnonzero(counts > 2))


def test_an_edited_block_between_two_that_have_lost_or_gained_bytes(backend):
    blocks = split(DATA)
    changes = {40: blocks[40][:9] + blocks[40][14:], 41: blocks[41][:-9] + blocks[41][-7:]}
    changes[42] = blocks[42][:9] + b"12345" + blocks[42][9:]
    locator = located(DATA, replaced(blocks, changes))
    assert np.flatnonzero(locator.missing).tolist() == [40, 42] and np.flatnonzero(locator.repaired).tolist() == [41]


@pytest.mark.parametrize(("sector", "stride"), [(32, 256 + 32), (32, 512), (256, 512), (256, 768), (256, 512 + 32)])
@pytest.mark.parametrize("edit", [bytes, flipped])
def test_bad_sectors_at_a_fixed_stride(sector, stride, edit):
    data = DATA[: 100 * N]
    copy, bad = bytearray(b"".join(map(edit, split(data)))), set()
    for at in range(0, len(data) - sector, stride):
        copy[at : at + sector] = noise(sector, at + 1)
        bad |= {at // N, (at + sector - 1) // N}
    assert missing(data, bytes(copy)) == sorted(bad)


@pytest.mark.parametrize("fill", [b"", bytes(N), noise(N, 1), noise(2 * N + 1, 1)], ids=len)
def test_edited_blocks_beside_a_hole(fill):
    assert missing(DATA, replaced(all_edited(DATA), dict.fromkeys(range(30, 60), fill))) == list(range(30, 60))


@pytest.mark.parametrize("hole", [20, 300])
def test_a_run_of_edited_blocks_between_two_holes(hole):
    data = noise((2 * hole + 60) * N)
    bad = [*range(10, 10 + hole), *range(50 + hole, 50 + 2 * hole)]
    assert missing(data, replaced(map(flipped, split(data)), dict.fromkeys(bad, bytes(N)))) == bad


def test_the_short_last_block_is_found_before_junk():
    blocks, junk = split(DATA), noise(1000, 1)
    assert missing(DATA, replaced(blocks, {100: blocks[100][2:]}) + junk) == []
    assert missing(DATA, replaced(blocks, {99: blocks[99][:100]}) + junk) == [99]


def test_blocks_that_have_changed_places_are_found():
    blocks = split(DATA)
    assert missing(DATA, replaced(blocks, {10: blocks[70], 70: blocks[10]})) == []
    Random(0).shuffle(blocks)
    assert missing(DATA, b"?".join(blocks)) == []


def test_blocks_are_found_by_their_crcs_alone(backend):
    blocks, lost = split(DATA), [index for index in range(101) if index != 80]
    changes = {5: blocks[5][1:], 7: flipped(blocks[7]), 80: flipped(blocks[80])}
    changes |= dict.fromkeys(range(30, 40), b"") | {41: bytes(N), 60: noise(999, 1)}
    assert missing(DATA, replaced(blocks, changes), lost_labels=lost) == [5, 7, *range(30, 40), 41, 60]


@pytest.mark.parametrize("lost_labels", [(), range(101)], ids=["labels", "no labels"])
def test_a_crc_that_fits_by_chance_is_not_believed(lost_labels):
    blocks = split(DATA)
    forged = with_same_crc(blocks[50])
    copy = replaced(blocks, {50: bytes(N), 20: noise(100, 1) + forged + noise(100, 2)})
    assert missing(DATA, copy, lost_labels=lost_labels) == [20, 50]


@pytest.mark.parametrize("lost_labels", [(), [0], [1], [0, 1]])
def test_a_block_is_not_taken_for_another_with_its_crc(lost_labels):
    assert missing(DATA[:N] + with_same_crc(DATA[:N]), DATA[:N] + noise(999, 1), lost_labels=lost_labels) == [1]


def test_a_short_run_in_the_wrong_place_hides_no_block():
    straddling = DATA[4 * N + 99 : 5 * N + 99]
    assert missing(DATA[: 7 * N] + noise(N, 1) + straddling, b"shift" + DATA[: 7 * N] + noise(999, 2)) == [7]


def test_neighbours_that_are_found_elsewhere_do_not_mislead_the_probes():
    blocks = split(DATA)
    changes = {index: flipped(blocks[index]) for index in (41, 42, 43)}
    changes |= {40: bytes(N), 44: bytes(N), 10: blocks[41], 80: blocks[43]}
    assert missing(DATA, replaced(blocks, changes)) == [10, 40, 44, 80]


def test_blocks_of_zeros_are_known_and_equal_blocks_are_shared():
    block = DATA[:N]
    assert missing(bytes(3 * N) + block + bytes(N + 5), b"") == [3]
    assert missing(bytes(3 * N), b"", lost_labels=[1]) == []
    assert missing(block * 9 + DATA[N : 2 * N] + block, flipped(block)) == [9]
    assert missing(block * 30, block * 10, lost_labels=range(30)) == []


@pytest.mark.parametrize("prefix", [b"", b"?" * 999], ids=["in place", "shifted"])
def test_a_block_is_read_from_its_own_place_if_it_is_also_elsewhere(prefix):
    blocks = split(DATA)
    # The shift leaves and comes back, so that the search meets the wrong place first.
    changes = {20: blocks[70], 21: blocks[71], 22: bytes(N + 5), 58: bytes(N - 5), 82: bytes(N + 5)}
    copy = Copy(prefix + replaced(blocks, changes))
    locator = located(DATA, copy)
    copy.reads.clear()
    locator.read(60, 20)
    assert copy.reads == [(len(prefix) + 60 * N, 20 * N)]


def test_many_repaired_blocks_take_one_read_and_no_search(monkeypatch):
    copy = Copy(b"".join(all_edited(DATA)))
    locator = located(DATA, copy)
    copy.reads.clear()
    monkeypatch.delattr(kernels.active, "match_block")
    assert locator.read(0, 101) == DATA and len(copy.reads) == 1


def test_what_remains_of_missing_blocks():
    blocks, junk = split(DATA), noise(2 * N, 1)
    locator = located(DATA, b"shift" + replaced(blocks, {40: junk, 41: b"", 60: b"stub", 61: b""})[: 88 * N + 13])
    assert locator.remains(40, 2) == junk and locator.remains(41, 1) == junk[N:]
    assert locator.remains(60, 2) == b"stub".ljust(2 * N, b"\0")
    assert locator.remains(90, 11) == blocks[90][:9].ljust(10 * N + 77, b"\0")
    assert located(DATA, DATA[N + 9 :]).remains(0, 2) == bytes(N + 9) + blocks[1][9:]


@pytest.mark.parametrize(
    ("copy", "is_related"),
    [
        (DATA, True),
        (b"".join(all_edited(DATA)), True),
        (noise(9999, 1) + DATA[50 * N : 51 * N] + noise(9999, 2), True),
        (noise(len(DATA), 1), False),
        (bytes(5000) + b"\xff" * 5000, False),
        (b"", False),
    ],
    ids=["same", "all edited", "one block", "other", "blank", "empty"],
)
def test_a_sample_tells_whether_a_copy_is_related(copy, is_related):
    original = DATA[: 100 * N] + bytes(9 * N) + b"\xff" * 9 * N + b"ab"
    assert Locator(Copy(copy), signature_of(original), print).is_related() == is_related


def test_the_sample_is_bounded():
    copy = Copy(noise(1 << 22, 1))
    assert not Locator(copy, signature_of(noise(1 << 22)), print).is_related()
    assert sum(size for _, size in copy.reads) < 1 << 19


def test_intact_stretches_are_followed_in_bulk():
    data = noise(1 << 22)
    copy = Copy(data[:1_000_000] + data[1_000_999:])
    located(data, copy)
    assert len(copy.reads) < 100


DAMAGE = {
    "every second block": lambda data: b"".join(piece[:N] + noise(N, 1) for piece in split(data, 2 * N)),
    "insertions": lambda data: noise(9, 1).join(split(data, 3 * N + 1)),
    "reversed pieces": lambda data: b"".join(reversed(split(data, 20 * N + 1))),
    "constant": lambda data: data[:1] * len(data),
}


@pytest.mark.parametrize("kind", ["random", "ones", "period 7", "very sparse"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_the_work_is_in_proportion_to_the_size(kind, damage):
    """All work starts with a read. The last blocks are gone, so that the search never ends early."""
    data = file_data(kind)[: 1 << (18 if IS_LONG_RUN or kernels.backend() != "numpy" else 14)]
    copy = Copy(DAMAGE[damage](data))
    located(data + noise(9 * N, 2), copy)
    assert len(copy.reads) < 12 * len(data) // N and sum(size for _, size in copy.reads) < 20 * len(data)


def test_periodic_data_stops_hitting_blocks_that_are_found(monkeypatch):
    calls = calls_of("find_crcs", monkeypatch)
    assert missing(b"abc" * 10 * N + DATA[:N], noise(999, 1) + b"abc" * 100_000) == [30]
    assert 0 < sum(len(hits) // 8 for _, hits in calls) < 5000


def test_drift_is_not_allowed_for_in_each_of_many_holes(monkeypatch):
    data, calls = noise(1000 * N), calls_of("match_block", monkeypatch)
    bad = [index for index in range(1000) if index % 5 > 1]
    assert missing(data, replaced(split(data), dict.fromkeys(bad, bytes(N)))) == bad
    assert 0 < sum(2 * arguments[-1] for arguments, _ in calls) < 1500


def test_memory_is_under_70_bytes_a_block():
    data = noise(1 << 23)
    signature, copy = signature_of(data, 64), Copy(data[:999] + data[9999:])
    tracemalloc.start()
    try:
        Locator(copy, signature, lambda _: None).run()
        assert tracemalloc.get_traced_memory()[1] < 70 * signature.original.blocks
    finally:
        tracemalloc.stop()
