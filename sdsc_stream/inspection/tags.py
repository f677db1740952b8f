"""Finds intact tags in a capture without decoding it, which works even where no frame can be read."""

from collections.abc import Iterable

import numpy as np

from ..wire import TAG_SIZE

WHOLE_TAG, SECOND_HALF = 0xFFFFFFFF, 0xFFFF  # masks


def find_tags(wire: bytes, tags: Iterable[int], mask: int = WHOLE_TAG) -> dict[int, int]:
    """Those of these tags that start at a byte, by their offset. Only the bits in the mask are compared."""
    wanted = {tag & mask: tag for tag in tags}
    # The four bytes at each offset, as one number.
    words = np.ndarray(max(len(wire) - TAG_SIZE + 1, 0), ">u4", wire, strides=(1,)) & np.uint32(mask)
    # Halves are few enough for numpy to look them up in a table, which is far faster than a search.
    likely = np.flatnonzero(np.isin(words & SECOND_HALF, [tag & SECOND_HALF for tag in wanted]))
    return {
        at: wanted[word] for at, word in zip(likely.tolist(), words[likely].tolist(), strict=True) if word in wanted
    }
