"""The systematic encoder's search, over many words at once. Twin: c/steering.c.

codes/search_plan.py describes the search. Every choice is made on whole numbers, or on floats that
are added in one fixed order, so that the twins pick the same codeword.
"""

from functools import cache

import numpy as np

from ..sums import shifted
from .binary import message_stretches
from .bits import Array, row_moments, unpack

_COORDINATE_LIMIT = 1023
_EXACT_STAGES = 4
_EXACT_TRIES = 16
_PROMISING_DISTANCE = 72**2  # three standard deviations
_MAX_ATTEMPTS = 65536
_RETRY_SCATTER = 40503  # 2**16 over the golden ratio, so that successive retries force unlike patterns
_SLOT_BITS = 18  # the first bits of a key, which give its slot in the table of the last two stages
_SLOT_SHIFT = np.uint64(64 - _SLOT_BITS)
_KEY_FACTORS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0xD6E8FEB86659FD93], np.uint64)
_PATTERNS = (np.arange(256)[:, None] >> np.arange(8)) & 1  # row i holds the bits of i, the lowest first
_SPEC = np.dtype([("steps", "i8", (8, 4)), ("scaled", "i8", (8, 4)), ("mean", "f8", 4), ("metric", "f8", (4, 4))])


def _keys(moments: Array) -> Array:
    """A hash that is linear, so that the key of a difference is the difference of the keys."""
    keys: Array = moments.view(np.uint64) @ _KEY_FACTORS
    return keys


class _Stage:
    def __init__(self, spec: np.void) -> None:
        self.mean, self.metric = spec["mean"], spec["metric"]
        self.moves = _PATTERNS @ spec["steps"]
        cloud = np.clip(_PATTERNS @ spec["scaled"], -_COORDINATE_LIMIT, _COORDINATE_LIMIT)
        # |y - t|^2 as one product with (y, 1, |y|^2). Sums stay below 2**24, so float32 is exact.
        self._distance = np.vstack([-2 * cloud.T, (cloud**2).sum(axis=1), np.ones(256)]).astype(np.float32)

    def project(self, residuals: Array) -> Array:
        centred = np.ascontiguousarray((residuals - self.mean).T)
        terms = centred[:, None] * self.metric[:, :, None]
        total: Array = terms[0] + terms[1] + terms[2] + terms[3]
        return total.T

    def distances(self, residuals: Array) -> Array:
        targets = np.ones((len(residuals), 6), np.float32)
        targets[:, :4] = np.trunc(self.project(residuals).clip(-_COORDINATE_LIMIT, _COORDINATE_LIMIT))
        targets[:, 5] = np.einsum("ij,ij->i", targets[:, :4], targets[:, :4])
        distances: Array = targets @ self._distance
        return distances


@cache
def _last_patterns(keys: bytes) -> tuple[Array, Array]:
    """By a key's first bits: the patterns of the last two stages, which are alike for every n, and their key."""
    both = np.add.outer(*np.frombuffer(keys, np.uint64).reshape(2, 256)).ravel()
    patterns = np.zeros(1 << _SLOT_BITS, np.uint16)
    patterns[both >> _SLOT_SHIFT] = np.arange(65536)
    return patterns, both[patterns]


class Plan:
    def __init__(self, n: int, indexes: bytes, spent: bytes, specs: bytes) -> None:
        self.n, self.indexes, self.k = n, indexes, n - len(indexes) // 2
        self._spent = np.frombuffer(spent, np.uint16)
        self._rounding, *self._stages = map(_Stage, np.frombuffer(specs, _SPEC))
        self._probe_keys, *last = (_keys(stage.moves) for stage in self._stages[-3:])
        self._last_patterns, self._last_keys = _last_patterns(np.stack(last).tobytes())

    def encode(self, messages: Array) -> tuple[Array, int]:
        """The packed codewords for rows of unpacked bits, and the most attempts that one took."""
        words = np.zeros((len(messages), self.n), np.uint8)
        for in_word, in_message in message_stretches(self.n, self.indexes):
            words[:, in_word] = messages[:, in_message]
        residuals = -np.stack(shifted(row_moments(np.packbits(words, axis=1)), -(self.n // 2)), axis=1)
        wraps = np.floor(self._rounding.project(residuals)).astype(np.int64)
        residuals -= wraps @ self._rounding.moves[[1, 2, 4, 8]]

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
        chosen = np.zeros((len(residuals), len(self._stages)), np.uint8)
        for s, stage in enumerate(self._stages[:-_EXACT_STAGES]):
            if retry and s == 0:
                # Pass over as many of the nearest points as retry + 1 has trailing zero bits.
                passed = ((retry + 1) & ~retry).bit_length() - 1
                chosen[:, s] = stage.distances(residuals).argsort(axis=1, kind="stable")[:, passed]
            elif retry and s <= 2:
                chosen[:, s] = ((retry * _RETRY_SCATTER) >> (8 * (s - 1))) & 255  # one byte for each stage
            else:
                chosen[:, s] = stage.distances(residuals).argmin(axis=1)
            residuals = residuals - stage.moves[chosen[:, s]]
        return chosen, self._hit_exactly(residuals, chosen[:, -_EXACT_STAGES:])

    def _hit_exactly(self, residuals: Array, chosen: Array) -> Array:
        stages = self._stages[-_EXACT_STAGES:]
        # The pattern rides in the low byte of its distance, so ties break the same way everywhere.
        ranks = stages[0].distances(residuals).astype(np.uint32) << 8 | np.arange(256, dtype=np.uint32)
        best = np.sort(np.partition(ranks, _EXACT_TRIES)[:, :_EXACT_TRIES]) & 255
        solved = np.zeros(len(residuals), bool)
        for tries in np.split(best, [1, 4], axis=1):  # most words need only the first
            rows = np.flatnonzero(~solved).repeat(tries.shape[1])
            first = tries[~solved].ravel()
            patterns = np.column_stack([first, self._look_up(residuals[rows] - stages[0].moves[first])])
            moved = sum(stage.moves[patterns[:, s]] for s, stage in enumerate(stages))
            hits = np.flatnonzero((residuals[rows] == moved).all(axis=1))
            hit_rows, earliest = np.unique(rows[hits], return_index=True)
            chosen[hit_rows], solved[hit_rows] = patterns[hits[earliest]], True
        return solved

    def _look_up(self, rests: Array) -> Array:
        """Patterns of the last three stages whose keys add up to that of each rest; zeros where there are none."""
        row, pattern = np.divmod(np.flatnonzero(self._stages[-3].distances(rests) < _PROMISING_DISTANCE), 256)
        wanted = _keys(rests)[row] - self._probe_keys[pattern]
        slots = (wanted >> _SLOT_SHIFT).view(np.int64)
        hits = np.flatnonzero(self._last_keys[slots] == wanted)
        rows, first_hits = np.unique(row[hits], return_index=True)
        both = self._last_patterns[slots[hits[first_hits]]]
        chosen = np.zeros((len(rests), 3), np.uint8)
        chosen[rows] = np.stack([pattern[hits[first_hits]], both >> 8, both & 255], axis=1)
        return chosen


def compile_plan(n: int, indexes: bytes, spent: bytes, specs: bytes) -> Plan:
    """Build the search's tables. `spent` has the parity `indexes` in the order of the packed stages, `specs`."""
    return Plan(n, indexes, spent, specs)


def binary_encode(plan: Plan, message: bytes) -> tuple[bytes, int]:
    """A codeword that carries the message, and how many attempts it took. Never a word outside the code."""
    words, attempts = plan.encode(unpack(message, 0, plan.k)[None])
    return words.tobytes(), attempts
