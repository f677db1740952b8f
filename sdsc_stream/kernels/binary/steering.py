"""The systematic encoder's search for parity bits that steer a word's sums to zero. Twin: steering.c.

The *residual* of a word is what its parity bits must add to its four moments. They are set in *stages* of eight bits.
Each of a stage's 256 *patterns* makes a *move*: it takes something from the residual. Stage 0 sets no bits. It picks
the *wraps*, multiples of the moduli, by which the residual may be off. The stages up to the last four each take the
pattern that leaves the later ones the easiest task. Those four, the *exact* stages, must leave nothing. If they
cannot, the word is tried again from another start. codes/search_plan.py works out the stages.

Every choice is made on whole numbers, or on floats that are added in one fixed order, so that the twins pick the same
codeword.
"""

from functools import cache

import numpy as np

from ..common.bits import Array, row_moments, unpack
from ..common.sums import shifted
from .binary import message_stretches

_PATTERN_COUNT = 256
_PATTERNS = (np.arange(_PATTERN_COUNT)[:, None] >> np.arange(8)) & 1  # row i holds the bits of i, the lowest first
_COORDINATE_LIMIT = 1023  # so that a squared distance stays below 2**24

_EXACT_STAGES = 4  # two are searched, and the last two are looked up in a table
_EXACT_TRIES = 16  # the nearest patterns of the first exact stage that are tried
_TRY_BATCHES = [1, 4]  # where those tries are cut in batches: most words need only the first
_PROMISING_DISTANCE = 72**2  # of the patterns that are probed: three standard deviations, at 24 grid points each

_MAX_ATTEMPTS = 65536
_RETRY_STAGES = 3  # a retry starts differently in the wraps, and in the first two stages of parity bits
_RETRY_SCATTER = 40503  # 2**16 over the golden ratio, so that successive retries force unlike patterns

_SLOT_BITS = 18  # the first bits of a key, which give its slot in the table of the last two stages
_SLOT_SHIFT = np.uint64(64 - _SLOT_BITS)
_KEY_FACTORS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0xD6E8FEB86659FD93], np.uint64)

# One stage, as `_stage` in codes/search_plan.py packs it.
_SPEC = np.dtype(
    [
        ("steps", "i8", (8, 4)),  # what each bit adds to the moments
        ("scaled", "i8", (8, 4)),  # the same, on the stage's grid
        ("mean", "f8", 4),  # of what the later stages add
        ("metric", "f8", (4, 4)),  # takes moments to the grid, on which the later stages spread alike every way
    ]
)


def _keys(moments: Array) -> Array:
    """A hash that is linear, so that the key of a difference is the difference of the keys."""
    keys: Array = moments.view(np.uint64) @ _KEY_FACTORS
    return keys


class _Stage:
    """The moves of one stage's patterns, and how near each comes to a residual."""

    def __init__(self, spec: np.void) -> None:
        self.mean, self.metric = spec["mean"], spec["metric"]
        self.steps = spec["steps"]
        self.moves = _PATTERNS @ self.steps
        # For a target t and a pattern's point y, |t - y|^2 is the product of (t, 1, |t|^2) and (-2y, |y|^2, 1).
        # So one product of matrices gives all distances. Its sums stay below 2**24, so float32 is exact.
        points = np.clip(_PATTERNS @ spec["scaled"], -_COORDINATE_LIMIT, _COORDINATE_LIMIT)
        squares = (points**2).sum(axis=1)
        self._point_terms = np.vstack([-2 * points.T, squares, np.ones(_PATTERN_COUNT)]).astype(np.float32)

    def project(self, residuals: Array) -> Array:
        """(residuals - mean) @ metric. It is added up by hand, because `@` may round in another order than C."""
        centred = np.ascontiguousarray((residuals - self.mean).T)
        terms = centred[:, None] * self.metric[:, :, None]
        total: Array = terms[0] + terms[1] + terms[2] + terms[3]
        return total.T

    def distances(self, residuals: Array) -> Array:
        """The squared distance on the grid from each residual, a row, to each pattern, a column."""
        target_terms = np.ones((len(residuals), 6), np.float32)
        targets = target_terms[:, :4]  # a view
        targets[:] = np.trunc(self.project(residuals).clip(-_COORDINATE_LIMIT, _COORDINATE_LIMIT))
        target_terms[:, 5] = np.einsum("ij,ij->i", targets, targets)
        distances: Array = target_terms @ self._point_terms
        return distances

    def nearest(self, residuals: Array, count: int) -> Array:
        """So many patterns for each residual, the nearest first."""
        # The pattern rides in the low byte of its distance, so ties break the same way everywhere.
        ranks = self.distances(residuals).astype(np.uint32) << 8 | np.arange(_PATTERN_COUNT, dtype=np.uint32)
        patterns: Array = np.sort(np.partition(ranks, count)[:, :count]) & 255
        return patterns


@cache
def _last_patterns(keys: bytes) -> tuple[Array, Array]:
    """By a key's slot: a pair of patterns of the last two stages, a byte each, and the whole key of their moves.

    `keys` has those of both stages' moves. They are alike for every n, so one table serves all plans.
    """
    pair_keys = np.add.outer(*np.frombuffer(keys, np.uint64).reshape(2, _PATTERN_COUNT)).ravel()
    pairs = np.zeros(1 << _SLOT_BITS, np.uint16)
    pairs[pair_keys >> _SLOT_SHIFT] = np.arange(len(pair_keys))
    return pairs, pair_keys[pairs]


class Plan:
    """The search for words of n bits, of which k carry the message. Making one is the kernel `compile_plan`.

    `indexes` has the places of the parity bits as rising 16-bit numbers, and `spent` has the same in the order in
    which the stages set them. `specs` has the packed stages.
    """

    def __init__(self, n: int, indexes: bytes, spent: bytes, specs: bytes) -> None:
        self.n, self.indexes, self.k = n, indexes, n - len(indexes) // 2  # an index has two bytes
        self._spent = np.frombuffer(spent, np.uint16)
        # The first spec is no stage. It only serves to round a residual to whole wraps, of which stage 0 picks more.
        self._rounding, *self._stages = map(_Stage, np.frombuffer(specs, _SPEC))
        self._probe_keys, *last = (_keys(stage.moves) for stage in self._stages[-3:])
        self._last_patterns, self._last_keys = _last_patterns(np.stack(last).tobytes())

    def encode(self, messages: Array) -> tuple[Array, int]:
        """The packed codewords for rows of unpacked bits, and the most attempts that one took."""
        words = np.zeros((len(messages), self.n), np.uint8)
        for in_word, in_message in message_stretches(self.n, self.indexes):
            words[:, in_word] = messages[:, in_message]
        # Moments are taken about the word's centre.
        residuals = -np.stack(shifted(row_moments(np.packbits(words, axis=1)), -(self.n // 2)), axis=1)
        wraps = np.floor(self._rounding.project(residuals)).astype(np.int64)
        residuals -= wraps @ self._rounding.steps[:4]  # those are a basis of the wraps

        chosen = np.zeros((len(words), len(self._stages)), np.uint8)
        unsolved = np.arange(len(words))
        for retry in range(_MAX_ATTEMPTS):
            chosen[unsolved], solved = self._attempt(residuals[unsolved], retry)
            unsolved = unsolved[~solved]
            if not len(unsolved):
                words[:, self._spent] = np.unpackbits(chosen[:, 1:], axis=1, bitorder="little")
                return np.packbits(words, axis=1), retry + 1
        raise ArithmeticError("the search found no codeword")

    def _attempt(self, residuals: Array, retry: int) -> tuple[Array, Array]:
        """For each residual, a pattern of every stage, and whether together they leave nothing of it."""
        chosen = np.zeros((len(residuals), len(self._stages)), np.uint8)
        for s, stage in enumerate(self._stages[:-_EXACT_STAGES]):
            if retry and s < _RETRY_STAGES:
                chosen[:, s] = self._retry_patterns(s, residuals, retry)
            else:
                chosen[:, s] = stage.distances(residuals).argmin(axis=1)
            residuals = residuals - stage.moves[chosen[:, s]]
        chosen[:, -_EXACT_STAGES:], solved = self._hit_exactly(residuals)
        return chosen, solved

    def _retry_patterns(self, s: int, residuals: Array, retry: int) -> Array | int:
        if s > 0:
            return ((retry * _RETRY_SCATTER) >> (8 * (s - 1))) & 255  # one byte for each stage
        # Pass over as many of the nearest wraps as retry + 1 has trailing zero bits.
        passed = ((retry + 1) & ~retry).bit_length() - 1
        return self._stages[0].nearest(residuals, passed + 1)[:, passed]

    def _hit_exactly(self, residuals: Array) -> tuple[Array, Array]:
        """For each residual, patterns of the exact stages that leave nothing of it, and whether there are any."""
        stages = self._stages[-_EXACT_STAGES:]
        chosen, solved = np.zeros((len(residuals), _EXACT_STAGES), np.uint8), np.zeros(len(residuals), bool)
        for batch in np.split(stages[0].nearest(residuals, _EXACT_TRIES), _TRY_BATCHES, axis=1):
            # One entry for each try of each unsolved word: the word's row, and its pattern of the first stage.
            rows = np.flatnonzero(~solved).repeat(batch.shape[1])
            first = batch[~solved].ravel()
            patterns = np.column_stack([first, self._look_up(residuals[rows] - stages[0].moves[first])])
            # Keys are only hashes, so the moves themselves must confirm a hit. Each word takes its earliest.
            moved = sum(stage.moves[patterns[:, s]] for s, stage in enumerate(stages))
            hits = np.flatnonzero((residuals[rows] == moved).all(axis=1))
            hit_rows, earliest = np.unique(rows[hits], return_index=True)
            chosen[hit_rows], solved[hit_rows] = patterns[hits[earliest]], True
        return chosen, solved

    def _look_up(self, rests: Array) -> Array:
        """Patterns of the last three stages whose keys add up to that of each rest; zeros where there are none."""
        is_promising = self._stages[-3].distances(rests) < _PROMISING_DISTANCE
        rows, probes = np.divmod(np.flatnonzero(is_promising), _PATTERN_COUNT)  # one entry for each that is
        wanted = _keys(rests)[rows] - self._probe_keys[probes]  # of the last two stages
        slots = (wanted >> _SLOT_SHIFT).view(np.int64)
        hits = np.flatnonzero(self._last_keys[slots] == wanted)
        hit_rows, earliest = np.unique(rows[hits], return_index=True)
        taken = hits[earliest]
        pairs = self._last_patterns[slots[taken]]
        chosen = np.zeros((len(rests), 3), np.uint8)
        chosen[hit_rows] = np.stack([probes[taken], pairs >> 8, pairs & 255], axis=1)
        return chosen


def binary_encode(plan: Plan, message: bytes) -> tuple[bytes, int]:
    """A codeword that carries the message, and how many attempts it took. Never a word outside the code."""
    words, attempts = plan.encode(unpack(message, 0, plan.k)[None])
    return words.tobytes(), attempts
