"""The plan by which the kernels choose a word's parity bits, so that all four sums of the binary code are zero.

The sums follow from the word's four *moments* about its centre (see kernels/common/sums.py). The
*residual* is what the parity bits must add to them. The search sets those in *stages* of eight, with 256 patterns each:

1. Shift the residual by multiples of the moduli: round it in a reduced basis of their lattice, then
   pick the best of 256 neighbours, as in any other stage.
2. In each stage, pick the pattern that leaves the residual nearest to the mean of the later stages,
   in the metric of their covariance.
3. The last four stages must hit exactly: try the 16 best patterns of the first, the promising ones of
   the second, and look the other two up in a table.
4. After a miss, try again with other patterns forced on the first two stages of parity bits. The nearest
   lattice point can be out of reach, so every second attempt takes the next nearest, every fourth the
   one after that, and so on.

That this ends soon is measured, not proved. Which codeword it picks is not part of the wire format.
"""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

from .. import kernels
from ..kernels.common.sums import binary_moduli, moments_at, shifted
from .geometry import Matrix, Vector, dot, dual_basis, reduced_basis, transform, whitener
from .parity_positions import packed_indexes, parity_indexes, parity_offsets

if TYPE_CHECKING:
    from ..kernels.binary.steering import Plan

# Grid points per standard deviation. The kernels clamp at 1023, and a stage spans some 30 deviations.
_RESOLUTION = 24


def _stage(steps: Sequence[Sequence[int]], mean: Vector, metric: Matrix) -> bytes:
    """Pack what each of eight bits adds, and the metric in which the stage measures the residual."""
    scaled = [round(x) for step in steps for x in transform(step, metric)]
    flat_steps, flat_metric = [x for step in steps for x in step], [x for row in metric for x in row]
    return struct.pack("=32q32q4d16d", *flat_steps, *scaled, *mean, *flat_metric)


def _wraps(n: int) -> list[list[int]]:
    """A basis of the changes to the moments that leave all four sums as they are."""
    d, a, b, c = binary_moduli(n)
    # Sums b and c of any word are both even or both odd.
    last = [(0, 0, b, c), (0, 0, 0, 2 * c)] if c % 2 else [(0, 0, b, 0), (0, 0, 0, c)]
    sums = [(d, 0, 0, 0), (0, a, 0, 0), *last]
    return [shifted([d, a, b - a, (c - 3 * b + 2 * a) // 2], -(n // 2)) for d, a, b, c in sums]


def _stages(n: int, offsets: list[int]) -> bytes:
    """Build the stages from the last to the first, since each aims at what the later ones can still add."""
    mean: Vector = [0.0] * 4
    metric: Matrix = [[0.0] * 4] * 4
    total, products, stages = [0] * 4, [[0] * 4] * 4, []
    for first in reversed(range(0, len(offsets), 8)):
        steps = [moments_at(offset) for offset in offsets[first : first + 8]]
        stages.append(_stage(steps, mean, metric))
        total = [total[i] + sum(step[i] for step in steps) for i in range(4)]
        products = [[products[i][j] + sum(s[i] * s[j] for s in steps) for j in range(4)] for i in range(4)]
        mean = [x / 2 for x in total]
        metric = whitener([[x / (4 * _RESOLUTION**2) for x in row] for row in products])

    wraps = reduced_basis(_wraps(n), metric)
    neighbours = wraps + [[2 * x for x in wrap] for wrap in wraps]
    stages.append(_stage(neighbours, mean, metric))
    # Rounding down, and one step further, puts the best lattice point among those 4 x 4 x 4 x 4 neighbours.
    corner = [x + sum(wrap[i] for wrap in wraps) for i, x in enumerate(mean)]
    duals = dual_basis([transform(wrap, metric) for wrap in wraps])
    stages.append(_stage(neighbours, corner, [[dot(row, dual) for dual in duals] for row in metric]))
    return b"".join(reversed(stages))


@lru_cache(maxsize=24)  # room for every frame size; a plan takes at most 0.3 MB
def _compiled(n: int, _implementation: object) -> "Plan":
    """The second argument is only a key for the cache: each backend has plans of its own."""
    offsets = parity_offsets(n)
    return kernels.active.compile_plan(n, parity_indexes(n), packed_indexes(offsets, n), _stages(n, offsets))


def search_plan(n: int) -> "Plan":
    return _compiled(n, kernels.active)
