"""`WorstCaseChannel` for a hundred million frames: the same damage, dealt out to equal frames with numpy."""

import numpy as np
from numpy.typing import NDArray

_NEAR_AN_END = 0.25  # of the places; that is where the tag, the header and the neighbours are
_MEAN_DISTANCE = 8  # symbols from that end


def _places(random: np.random.Generator, frames: int, size: int) -> NDArray[np.int64]:
    """One place in each frame, as an index of all their symbols."""
    distances = np.minimum(random.exponential(_MEAN_DISTANCE, frames).astype(np.int64), size - 1)
    near = np.where(random.random(frames) < 0.5, distances, size - 1 - distances)
    inside = np.where(random.random(frames) < _NEAR_AN_END, near, random.integers(size, size=frames))
    return inside + size * np.arange(frames)


def damaged(frames: bytes, frame_size: int, symbol_bits: int, seed: int) -> NDArray[np.uint8]:
    """The symbols of these frames, after a substitution and an insertion or a deletion in each."""
    random, count, values = np.random.default_rng(seed), len(frames) // frame_size, 1 << symbol_bits
    symbols = np.frombuffer(frames, np.uint8)
    symbols = np.unpackbits(symbols) if symbol_bits == 1 else symbols.copy()
    size = len(symbols) // count
    symbols[_places(random, count, size)] ^= random.integers(1, values, count, np.uint8)
    indels, is_deletion = _places(random, count, size), random.random(count) < 0.5
    symbols = np.delete(symbols, indels[is_deletion])
    # An insertion goes before or behind its place, and the deletions before it have moved that.
    insertions = (indels - np.cumsum(is_deletion) + random.integers(2, size=count))[~is_deletion]
    return np.insert(symbols, insertions, random.integers(values, size=len(insertions), dtype=np.uint8))
