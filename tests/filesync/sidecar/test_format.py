"""docs/format.md is enough to write a sidecar from, and a reader refuses what it forbids."""

import hashlib
import os
import struct
import tracemalloc
import zlib
from functools import reduce
from math import prod
from operator import xor

import pytest

from sdsc_stream import FormatError, filesync
from sdsc_stream.filesync import Condition
from sdsc_stream.filesync.sidecar import reading
from sdsc_stream.filesync.source import Source
from sdsc_stream.kernels.common.gf256 import divide, products

from ...golden.write import FOLDER, SIDECARS, STORED, STORED_TIME, sidecar
from ...reference import label
from ...support import noise
from .files import THEN, Protected, cut_out, with_edits, zeroed

FIELDS = struct.Struct(">7sBQqII" + 3 * "IIB")
NAMES = ["magic", "version", "size", "time", "name", "copies", "block", "groups", "shards"]
NAMES += [f"{table}_{field}" for table in ("crc", "label") for field in ("page", "groups", "shards")]


def crc(data):
    return zlib.crc32(data).to_bytes(4, "big")


def sha256(data):
    return hashlib.sha256(data).digest()


def fields_of(parity):
    return dict(zip(NAMES, FIELDS.unpack_from(parity), strict=True))


def header(fields, data):
    start = FIELDS.pack(*fields.values()) + sha256(b"".join(map(sha256, pieces(data, 1 << 20))))
    return start + crc(start)


def record(fields, kind, index, payload):
    start = crc(FIELDS.pack(*fields.values())) + struct.pack(">BI", kind, index) + payload
    return start + crc(start)


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def shards(data, size, groups, count):
    members = [[] for _ in range(groups)]
    for index, block in enumerate(pieces(data, size)):
        row = index // groups
        rotation = int.from_bytes(sha256(bytes([row]))[:8], "big")
        members[(index + rotation) % groups].append((row, block.ljust(size, b"\0")))

    def shard(number, group):
        terms = (block.translate(products(divide(1, (255 - number) ^ row))) for row, block in group)
        return reduce(xor, (int.from_bytes(term, "big") for term in terms), 0).to_bytes(size, "big")

    return [shard(number, group) for number in range(count) for group in members]


def moduli(n):
    return 513, 512 * n + 1, 512 * n * n + 1, 5, 3 * n + 1, 3 * n**2 + 1, 3 * n**3 + 1


def label_bytes(block, block_size):
    number = 0
    for total, modulus in zip(label(block, 256), moduli(len(block)), strict=True):
        number = number * modulus + total
    return number.to_bytes(((prod(moduli(block_size)) - 1).bit_length() + 7) // 8, "big")


def payloads_by_the_page(fields, data):
    """For each kind of record in turn."""
    blocks = pieces(data, fields["block"])
    yield [header(fields, data)] * fields["copies"]
    tables = {"crc": map(crc, blocks), "label": (label_bytes(block, fields["block"]) for block in blocks)}
    for name, entries in tables.items():
        table, page = b"".join(entries), fields[f"{name}_page"]
        yield [each.ljust(page, b"\0") for each in pieces(table, page)]
        yield shards(table, page, fields[f"{name}_groups"], fields[f"{name}_shards"])
    yield shards(data, fields["block"], fields["groups"], fields["shards"])


def by_the_page(fields, data, payloads=None):
    records = [
        ((index + 1) / len(series), -kind, record(fields, kind, index, payload))
        for kind, series in enumerate(payloads or payloads_by_the_page(fields, data))
        for index, payload in enumerate(series)
    ]
    return header(fields, data) + b"".join(each for *_, each in sorted(records))


@pytest.mark.parametrize("name", SIDECARS)
class TestGolden:
    def test_a_writer_made_from_the_page_gives_the_same_bytes(self, name):
        golden, data = (FOLDER / name).read_bytes(), STORED[: SIDECARS[name][0]]
        fields = fields_of(golden) | {"size": len(data), "time": STORED_TIME, "name": zlib.crc32(b"file")}
        assert by_the_page(fields, data) == golden

    def test_this_release_still_writes_it(self, code_path, name):
        assert sidecar(name) == (FOLDER / name).read_bytes()

    def test_it_repairs_its_file_and_itself(self, code_path, name, tmp_path):
        file = Protected(tmp_path / "file", STORED[: SIDECARS[name][0]])
        file.parity = (FOLDER / name).read_bytes()
        damaged = with_edits(cut_out(file.data, 3000, len(file.data) // 100), 2) if file.data else b"?"
        file.check_is_repaired(damaged, zeroed(file.parity, 0, len(file.parity) // 8))


def test_the_hash_of_a_file_of_several_pieces(tmp_path):
    file = Protected(tmp_path / "file", noise(2_500_000))
    assert file.parity.startswith(header(fields_of(file.parity), file.data))


def test_the_golden_files_have_several_groups_in_each_grid():
    fields = fields_of((FOLDER / "groups.sdsc-parity").read_bytes())
    assert min(fields["groups"], fields["crc_groups"], fields["label_groups"]) > 1


@pytest.fixture
def file(tmp_path):
    return Protected(tmp_path / "file", noise(100_000))


def check_is_refused(file, parity, message):
    file.rot(file.data[1:], parity)
    for function in filesync.verify, filesync.repair_in_place:
        with pytest.raises(FormatError, match=f"file.sdsc-parity: {message}"):
            function(file.path)
    assert file.path.read_bytes() == file.data[1:] and not file.others()


@pytest.mark.parametrize("parity", [b"", b"SDSCPAR", noise(5000), b"SDSCPAR\1" * 100_000], ids=len)
def test_what_is_no_sidecar_is_refused(file, parity):
    check_is_refused(file, parity, "not an sdsc sidecar")


def test_a_huge_one_is_refused_after_a_sample(file, monkeypatch):
    file.sidecar.write_bytes(b"")
    os.truncate(file.sidecar, 1 << 36)
    sizes, read = [], Source.read
    monkeypatch.setattr(Source, "read", lambda self, offset, size: sizes.append(size) or read(self, offset, size))
    with pytest.raises(FormatError, match="not an sdsc sidecar"):
        filesync.verify(file.path)
    assert sum(sizes) <= 16 << 20


@pytest.mark.parametrize(
    "change",
    [
        *({name: 0} for name in NAMES if name.endswith(("block", "groups", "page"))),
        *({name: 2**32 - 1} for name in NAMES if name.endswith(("block", "groups", "page", "copies"))),
        *({name: 255} for name in NAMES if name.endswith("shards")),
        {"block": 1000},
        {"size": 2**64 - 1},
        {"size": 2**40, "groups": 2**24},
        {"crc_page": 1, "crc_groups": 4},
        {"groups": 40, "shards": 200},
    ],
    ids=str,
)
def test_a_header_beyond_the_limits_is_refused(file, change):
    check_is_refused(file, header(fields_of(file.parity) | change, file.data), "this sidecar is malformed")


def test_a_later_version_is_refused(file):
    check_is_refused(
        file, header(fields_of(file.parity) | {"version": 2}, file.data), "unknown sidecar format version 2"
    )


@pytest.mark.parametrize(("length", "count"), [(9, 10_000), (4, 300_000)])
def test_endless_false_records_are_refused(file, length, count):
    fields = fields_of(file.parity)
    check_is_refused(file, header(fields, file.data) + record(fields, 5, 0, b"")[:length] * count, ".* full of records")


@pytest.mark.parametrize("size", [1, 100, 1037, 5000])
def test_records_are_found_across_the_readers_pieces(file, monkeypatch, size):
    monkeypatch.setattr(reading, "_READ_SIZE", size)
    file.sidecar.write_bytes(noise(3000) + file.parity)
    assert "with 0 of" in filesync.verify(file.path).findings[-1]


def test_a_header_that_claims_the_largest_file_takes_little_memory(file):
    sizes = {"size": 1 << 40, "block": 65536, "groups": 130_000, "shards": 100, "copies": 1 << 25}
    tables = {"crc_page": 64, "crc_groups": 8000, "label_page": 64, "label_groups": 50_000}
    file.sidecar.write_bytes(header(fields_of(file.parity) | sizes | tables, file.data))
    tracemalloc.start()
    try:
        assert filesync.verify(file.path).condition is Condition.PAST_REPAIR
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("partial", [False, True])
def test_wrong_shards_with_good_crcs_give_no_wrong_file(file, partial):
    fields = fields_of(file.parity)
    *others, true_shards = payloads_by_the_page(fields, file.data)
    forged = by_the_page(fields, file.data, [*others, [shard[::-1] for shard in true_shards]])
    file.rot(damaged := zeroed(file.data, 10, 100), forged)
    assert filesync.repair_in_place(file.path, partial=partial).condition is Condition.PAST_REPAIR
    assert file.path.read_bytes() == damaged


def test_nor_does_a_partial_repair_which_has_no_hash_to_go_by(tmp_path):
    file = Protected(tmp_path / "file", STORED[: SIDECARS["groups.sdsc-parity"][0]])
    fields = fields_of((FOLDER / "groups.sdsc-parity").read_bytes())
    *others, true_shards = payloads_by_the_page(fields, file.data)
    forged = by_the_page(fields, file.data, [*others, [shard[::-1] for shard in true_shards]])
    file.rot(damaged := zeroed(file.data, 0, 16 * 256), forged)  # one group loses four blocks, and the others three
    assert len(filesync.verify(file.path).bad_ranges) > 1
    assert filesync.repair_in_place(file.path, partial=True).bad_ranges == ((0, len(file.data)),)
    assert file.path.read_bytes() == damaged


def test_the_remains_of_an_earlier_sidecar_are_passed_over(file):
    old = file.parity
    file.data = noise(100_000, 1)
    file.path.write_bytes(file.data)
    os.utime(file.path, ns=(THEN + 1, THEN + 1))
    filesync.protect(file.path, force=True)
    file.parity = file.sidecar.read_bytes()
    file.check_is_repaired(zeroed(file.data, 10, 100), file.parity[:2000] + old[2000:4000] + file.parity[4000:])
