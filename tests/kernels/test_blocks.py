"""The kernels for a file's blocks do what their definitions say, on every code path."""

import zlib
from itertools import product
from random import Random

import numpy as np
import pytest

from sdsc_stream import kernels
from sdsc_stream.filesync.signature import block_entries, entry_size
from sdsc_stream.kernels import twins
from sdsc_stream.kernels.blocks.rolling import crc_filter, leaving_table
from sdsc_stream.kernels.common.sums import label_moduli

from .. import reference
from ..file_data import KINDS, SIZE, file_data, with_byte_edits
from ..support import IS_LONG_RUN, noise

in_c = pytest.mark.parametrize("code_path", ["avx2", "portable"], indirect=True)


def numbers(*values):
    return np.array(values, np.int64).tobytes()


def entry_of(block):
    return block_entries(block, max(len(block), 64))


def repaired(received, block):
    match = kernels.active.match_block(received, 0, 1, len(block), entry_of(block), 0)
    return match and kernels.active.gather_blocks(received, numbers(0), numbers(match[2]), len(block), len(block))


@pytest.mark.parametrize(("block_size", "size"), [(64, 0), (64, 1), (64, 200), (4096, 9000), (65536, 65537)])
def test_entries_match_their_definition(code_path, block_size, size):
    data, expected = noise(size), b""
    for block in (data[at : at + block_size] for at in range(0, size, block_size)):
        number = 0
        for total, modulus in zip(reference.label(block, 256), label_moduli(len(block), 256), strict=True):
            number = number * modulus + total
        expected += number.to_bytes(entry_size(block_size) - 4, "big") + zlib.crc32(block).to_bytes(4, "big")
    assert block_entries(data, block_size) == expected


def test_an_intact_block_needs_its_crc_and_any_label_that_is_left(code_path):
    data, size = noise(640), entry_size(64)
    entries = block_entries(data, 64)

    def count(entries, first=0, stop=10, data=data):
        return kernels.active.count_intact(data, 64 * first, 64, entries, size, first, stop)

    assert (count(entries), count(entries, 2, 7), count(entries, data=data[:-1])) == (10, 5, 9)
    for at in range(3 * size, 4 * size):
        assert count(entries[:at] + bytes([entries[at] ^ 1]) + entries[at + 1 :]) == 3
    without_label = b"\xff" * (size - 4) + entries[size - 4 :]
    assert (count(without_label), count(without_label, data=b"?" + data[1:])) == (10, 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 10, 64, 256, 4096, 65536])
def test_a_label_repairs_any_two_edits_of_unwhitened_data(kind, n):
    random = Random(n)
    rounds = 5000 if IS_LONG_RUN else 100
    for _ in range(rounds // 20 if n > 4096 or kernels.backend() == "numpy" else rounds):
        at = random.randrange(SIZE - n)
        block = file_data(kind)[at : at + n]
        assert repaired(with_byte_edits(block, 2, random), block) == block


LONG_RUNS = {
    "constant": bytes([9] * 16 + [200] + [9] * 17),
    "rising": bytes([99, *range(10, 110, 3), 50]),
    "falling": bytes([5, *(200 - i // 2 * 3 for i in range(34)), 255]),
}


@pytest.mark.parametrize("code_path", ["portable"], indirect=True)
@pytest.mark.parametrize("block", LONG_RUNS.values(), ids=list(LONG_RUNS))
def test_every_pair_of_indels_in_a_long_run_is_repaired(code_path, block):
    """The search leaves out most places of such a run."""

    def indels(word):
        for at in range(len(word) + 1):
            yield word[:at] + word[at + 1 :]
            for value in {0, 255, word[at - 1], max(word[at - 1] - 1, 0)}:
                yield word[:at] + bytes([value]) + word[at:]

    for received in {twice for once in set(indels(block)) for twice in indels(once)}:
        assert repaired(received, block) == block


@in_c
@pytest.mark.parametrize("kind", KINDS)
def test_the_twins_match_blocks_alike(code_path, kind):
    random = Random(kernels.backend())
    for _ in range(200 if IS_LONG_RUN else 12):
        n, at, direction = random.choice([2, 30, 100]), random.randrange(SIZE - 100), random.choice([1, -1])
        block = file_data(kind)[at : at + n]
        data = b"<<" + with_byte_edits(block, random.choice([0, 1, 2, 2, 2, 3]), random) + b">>"
        edge = (2 if direction > 0 else len(data) - 2) + random.choice([0, 0, 0, -3, 1])
        arguments = data, edge, direction, n, entry_of(block), random.choice([0, 0, 1])
        match = kernels.active.match_block(*arguments)
        assert match == twins.match_block(*arguments)
        if match:
            arguments = data, numbers(-1, match[0]), numbers(0, match[2]), n, 2 * n
            assert kernels.active.gather_blocks(*arguments) == twins.gather_blocks(*arguments) == bytes(n) + block


@pytest.mark.parametrize(("window", "extra"), [*product([1, 64], [-1, 0, 1, 3, 4, 5, 1500]), (4096, 700)])
@pytest.mark.parametrize("bits", [10, 19, 32])
def test_the_rolling_search_finds_just_the_windows_that_have_a_key(code_path, window, extra, bits):
    data = (noise(300) + bytes(200) + b"abc" * 100 + noise(5000))[: window + extra]
    crcs = [zlib.crc32(data[at : at + window]) % 2**bits for at in range(extra + 1)]
    # Many equal keys put the others far from where their values suggest.
    for others in [], [0] * 500, [0xFFFFFFFF] * 500, np.frombuffer(noise(80_000), np.uint32).tolist():
        keys = np.array(sorted(key % 2**bits for key in crcs[::3] + crcs[-1:] + others), np.uint32)
        known = set(keys.tolist())
        for bloom in crc_filter(keys), b"\xff" * 64:
            hits = kernels.active.find_crcs(data, window, leaving_table(window), bloom, keys.tobytes(), bits)
            expected = [at << 32 | crc for at, crc in enumerate(crcs) if crc in known]
            assert np.frombuffer(hits, np.uint64).tolist() == expected


@in_c
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("block_entries", (b"a", 0, 20)),
        ("block_entries", (b"a", 65537, 20)),
        ("block_entries", (b"a", 64, 3)),
        ("count_intact", (b"a", 2, 1, bytes(20), 20, 0, 1)),
        ("count_intact", (b"a", 0, 1, bytes(20), 20, 0, 2)),
        ("count_intact", (b"a", 0, 1, bytes(20), 20, -1, 1)),
        ("match_block", (b"a", 0, 1, 65537, bytes(20), 0)),
        ("match_block", (b"a", 0, 1, 1, bytes(33), 0)),
        ("gather_blocks", (bytes(64), numbers(0), numbers(0), 64, 65)),
        ("gather_blocks", (bytes(64), numbers(1), numbers(0), 64, 64)),
        ("gather_blocks", (bytes(99), numbers(0), numbers(64 << 10 | 1 << 8), 64, 64)),
        ("find_crcs", (b"a", 0, bytes(1024), bytes(4), bytes(4), 32)),
        ("find_crcs", (b"a", 1, bytes(1020), bytes(4), bytes(4), 32)),
        ("find_crcs", (b"a", 1, bytes(1024), b"", bytes(4), 32)),
        ("find_crcs", (b"a", 1, bytes(1024), bytes(4), bytes(4), 9)),
        ("find_crcs", (b"a", 1, bytes(1024), bytes(4), bytes(4), 33)),
    ],
)
def test_bad_lengths_are_refused(code_path, name, arguments):
    with pytest.raises(ValueError, match="expected"):
        getattr(kernels.active, name)(*arguments)
