"""Makes the shards of a grid, and rebuilds missing blocks from them.

The work is done in *batches* of neighbouring groups. In each row, a batch's blocks are neighbours too, and are all
multiplied by the same factors. So a batch is read in long runs, needs the same memory however large the file is,
and can run beside other batches.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ... import kernels
from ...codes import erasure
from ...sectors import ReadAt
from .grid import Grid, divide_up

Flags = NDArray[np.bool_]
ReadBlocks = Callable[[int, int], bytes]  # from a first block and a count; short or empty at the end of the data
ReadShards = Callable[[int], Iterator[tuple[int, bytes]]]  # from a group, its good shards with their numbers

_BATCH_SHARD_BYTES = 8 << 20  # the most that a batch's shards take. More would make for longer reads.
_MIN_BATCHES = 4  # so that threads can share even a small file
_STEP_BYTES = 4 << 20  # of rows, read and multiplied at a time


def blocks_in(read: ReadAt, block_size: int) -> ReadBlocks:
    return lambda first, count: read(first * block_size, count * block_size)


def batches(grid: Grid) -> list[range]:
    if not grid.shards:
        return []
    most_groups = max(_BATCH_SHARD_BYTES // (grid.shards * grid.block_size), 1)
    step = min(most_groups, divide_up(grid.groups, _MIN_BATCHES))
    return [range(first, min(first + step, grid.groups)) for first in range(0, grid.groups, step)]


def shards_of(grid: Grid, read: ReadBlocks, batch: range, count: int) -> NDArray[np.uint8]:
    """The first `count` shards of these groups, by number and by group."""
    width = len(batch) * grid.block_size
    shards = np.zeros(count * width, np.uint8)
    step = max(_STEP_BYTES // width, 1)
    for first in range(0, grid.rows, step):
        rows = range(first, min(first + step, grid.rows))
        runs = [run for row in rows for run in grid.blocks_of(row, batch)]
        data = kernels.active.join([_padded(grid, read, run) for run in runs])
        sums = kernels.active.gf_combine(erasure.factors(range(count), rows), data, width, count)
        shards ^= np.frombuffer(sums, np.uint8)
    return shards.reshape(count, len(batch), grid.block_size)


def _padded(grid: Grid, read: ReadBlocks, run: range) -> bytes:
    count = min(run.stop, grid.blocks) - run.start
    return (read(run.start, count) if count > 0 else b"").ljust(len(run) * grid.block_size, b"\0")


def groups_of(grid: Grid, blocks: NDArray[np.intp]) -> NDArray[np.intp]:
    rows, columns = np.divmod(blocks, grid.groups)
    groups: NDArray[np.intp] = (columns + np.array(grid.rotations, np.intp)[rows]) % grid.groups
    return groups


def past_repair(grid: Grid, missing: Flags, shard_counts: Sequence[int]) -> Flags:
    """The missing blocks whose group lacks more blocks than it has good shards."""
    blocks = np.flatnonzero(missing)
    groups = groups_of(grid, blocks)
    is_overdrawn = np.bincount(groups, minlength=grid.groups) > np.array(shard_counts)
    lost = np.zeros_like(missing)
    lost[blocks] = is_overdrawn[groups]
    return lost


def losses(grid: Grid, missing: Flags) -> list[dict[int, list[int]]]:
    """For each batch that has any, the missing blocks of each group."""
    blocks = np.flatnonzero(missing)
    by_group: dict[int, list[int]] = {}
    for block, group in zip(blocks.tolist(), groups_of(grid, blocks).tolist(), strict=True):
        by_group.setdefault(group, []).append(block)
    by_batch = ({group: by_group[group] for group in batch if group in by_group} for batch in batches(grid))
    return [each for each in by_batch if each]


def rebuild(
    grid: Grid, read: ReadBlocks, read_shards: ReadShards, lost: Mapping[int, list[int]]
) -> Iterator[tuple[int, bytes]]:
    """One batch of `losses`, as indexes and blocks. `read` must give zeros for them, and the shards suffice."""
    stored = {group: dict(islice(read_shards(group), len(blocks))) for group, blocks in lost.items()}
    batch = range(min(lost), max(lost) + 1)
    known = shards_of(grid, read, batch, 1 + max(max(shards) for shards in stored.values()))
    for group, blocks in lost.items():
        rests = {
            number: bytes(np.frombuffer(shard, np.uint8) ^ known[number, group - batch.start])
            for number, shard in stored[group].items()
        }
        rows = [index // grid.groups for index in blocks]
        for index, block in zip(blocks, erasure.solve(rests, rows), strict=True):
            yield index, block[: grid.size - index * grid.block_size]
