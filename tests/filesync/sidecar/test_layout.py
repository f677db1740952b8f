"""What the sizes alone promise, with no file."""

import re
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdsc_stream import ConfigError
from sdsc_stream.filesync.sidecar.grid import Grid
from sdsc_stream.filesync.sidecar.layout import MAX_FILE_SIZE, plan
from sdsc_stream.filesync.sidecar.parity import batches, groups_of, past_repair

from ...support import IS_LONG_RUN, ROOT

PAGE = (ROOT / "docs" / "sidecars.md").read_text("utf-8")
SIZES = st.integers(0, 40).flatmap(lambda bits: st.integers(0, 1 << bits))


def is_borne(grid, blocks):
    missing = np.zeros(grid.blocks, bool)
    missing[blocks] = True
    return not past_repair(grid, missing, [grid.shards] * grid.groups).any()


@given(SIZES, st.floats(0.01, 1))
def test_a_sidecar_keeps_to_its_share_and_to_the_formats_limits(size, overhead):
    layout = plan(size, overhead)
    assert layout.is_valid and layout.size <= max(size * overhead, 512)


@given(st.integers(10**6, MAX_FILE_SIZE), st.floats(0.08, 1))
def test_most_of_a_large_sidecar_is_parity(size, overhead):
    grid = plan(size, overhead).data
    assert grid.shards * grid.groups * grid.block_size > 0.75 * overhead * size


def test_the_manuals_table():
    rows = re.findall(r"\| (\d+) ([MG])B \| (\d+)% \| (\d+) KiB \| (\d+) . (\d+) \| ([\d.]+) ([kM])B", PAGE)
    unit = {"k": 10**3, "M": 10**6, "G": 10**9}
    assert len(rows) == 5
    for size, size_unit, percent, block, groups, shards, hole, hole_unit in rows:
        grid = plan(int(size) * unit[size_unit], int(percent) / 100).data
        assert (grid.block_size, grid.groups, grid.shards) == (int(block) << 10, int(groups), int(shards))
        assert 1 <= grid.longest_hole / (float(hole) * unit[hole_unit]) < 1.02


def test_one_percent_still_bears_a_hole():
    assert plan(64 * 10**6, 0.01).data.longest_hole > 200_000


def test_the_blocks_of_a_large_file_grow_so_that_their_number_does_not():
    assert [plan(size, 0.08).data.block_size for size in (10**7, 4 << 30, 10**10, 1 << 36)] == [
        4096,
        4096,
        16384,
        65536,
    ]


@pytest.mark.parametrize(
    ("size", "overhead", "message"),
    [
        *((1000, each, "above 0 and at most 100%") for each in (0, -1, 1.01, 8, float("nan"), float("inf"))),
        (MAX_FILE_SIZE + 1, 0.08, "at most 1 TiB"),
        (10**9, 1e-4, "needs 0.07%"),
    ],
)
def test_what_cannot_be_done_is_refused(size, overhead, message):
    with pytest.raises(ConfigError, match=message):
        plan(size, overhead)


@given(st.integers(1, 3000), st.integers(12, 40), st.data())
def test_batches_read_each_block_once_and_under_its_group(blocks, groups, data):
    grid, read = Grid(blocks * 64, 64, min(groups, blocks), 1), []
    for batch in batches(grid):
        for row in range(grid.rows):
            indexes = [index for run in grid.blocks_of(row, batch) for index in run]
            assert groups_of(grid, np.array(indexes)).tolist() == list(batch)
            read += indexes
    assert sorted(read) == list(range(grid.rows * grid.groups))


@pytest.mark.parametrize("size", [64 * 10**6, 64 << 20])
class TestAt8PercentOf64MB:
    def test_a_hole_of_4_mb_is_borne_anywhere(self, size):
        grid = plan(size, 0.08).data
        touched = grid.longest_hole // grid.block_size + 1
        assert grid.longest_hole >= 4 * 10**6
        starts = range(0, grid.blocks - touched + 1, 1 if IS_LONG_RUN else 29)
        assert all(is_borne(grid, slice(start, start + touched)) for start in starts)

    def test_350_sectors_are_borne_at_every_stride(self, size):
        grid = plan(size, 0.08).data
        for stride in range(512, size // 349, 512):
            offsets = np.arange(350) * stride
            assert is_borne(grid, offsets // grid.block_size), stride

    def test_350_scattered_sectors_are_nearly_always_borne(self, size):
        grid, random = plan(size, 0.08).data, Random(0)
        assert sum(not is_borne(grid, random.sample(range(grid.blocks), 350)) for _ in range(1000)) <= 3
