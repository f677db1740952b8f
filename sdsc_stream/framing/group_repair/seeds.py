"""Finds a frame's whitening seed from some of its bytes, as they are on the wire and as parity has rebuilt them.

The two differ by the whitening sequence. Its mixer can be undone, so any aligned four bytes of it give the seed,
and the next four confirm it: a false seed passes once in 2^32 trials. Four such bytes are a *word* here.
kernels/common/whitening.py makes the sequence, and has the same constants.
"""

from collections.abc import Callable, Iterable, Sequence

from ... import kernels
from ...modes.rows import UNKNOWN_SEED

_MASK = 0xFFFFFFFF
_STEP = 0x9E3779B9
_UNDO_FACTOR = pow(0x85EBCA6B, -1, 1 << 32)
_SAMPLES = 24  # places in a frame that are tried
_FLIPS = 3  # bits that errors are allowed to have changed among a few known bytes, or in a seed


def _seed_of(sequence: bytes, word: int) -> int:
    """The seed whose sequence has this value in the word with this index: the mixer's steps, undone in reverse."""
    x = int.from_bytes(sequence[4 * word : 4 * word + 4], "little")
    x = (x ^ x >> 13 ^ x >> 26) * _UNDO_FACTOR & _MASK
    return ((x ^ x >> 16) - (word + 1) * _STEP) & _MASK


def find_seed(plain: bytes, body_at: Callable[[int], bytes], drifts: Iterable[int]) -> tuple[int, int] | None:
    """The seed, and the drift at which it showed. `body_at(drift)` gives as many bytes of the wire as `plain` has."""
    words = len(plain) // 4 - 1
    samples = range(0, words, max(words // _SAMPLES, 1))
    known = int.from_bytes(plain, "big")
    for drift in drifts:
        sequence = (int.from_bytes(body_at(drift), "big") ^ known).to_bytes(len(plain), "big")
        for word in samples:
            if (seed := _seed_of(sequence, word)) == _seed_of(sequence, word + 1):
                return seed, drift
    return None


def checked_seed(seed: int, at: int, plain: bytes, body_at: Callable[[int], bytes], drifts: Sequence[int]) -> int:
    """A doubtful seed, or a better one, given a few bytes that the body is known to hold from `at` on."""
    end, sequences = at + len(plain), []
    has_seed = seed != UNKNOWN_SEED

    def flips(sequence: int, candidate: int) -> int:
        expected = kernels.active.whiten(bytes(end), candidate)[at:]
        return (sequence ^ int.from_bytes(expected, "big")).bit_count()

    for drift in drifts:
        sequences.append(int.from_bytes(body_at(drift)[at:end], "big") ^ int.from_bytes(plain, "big"))
        if has_seed and flips(sequences[-1], seed) <= _FLIPS:
            return seed
    word = (at + 3) // 4  # the first that lies wholly in the known bytes
    for sequence in sequences:
        candidate = _seed_of(sequence.to_bytes(end, "big"), word)
        # The word that gave the candidate cannot confirm it. Other bytes can, or its likeness to the doubtful seed.
        is_confirmed = len(plain) >= 8 and flips(sequence, candidate) <= _FLIPS
        if is_confirmed or (has_seed and (candidate ^ seed).bit_count() <= _FLIPS):
            return candidate
    return seed
