"""Repair of a block that took up to two edits. Twin: repair.c.

The search for the edits is dear, so its result is kept as one number, from which the block is rebuilt by copying.
The number has a field for each edit, with the first edit in the lowest bits, and is 0 for an intact block.
A field holds an index in the block, the edit's kind, and the block's byte at that index.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..qary.qary import qary_correct
from ..qary.qary_search import block_limits, qary_words
from .entries import Q, fits_entry, label_in
from .entry_layout import has_label

_EDIT_BITS, _INDEX_SHIFT, _KIND_SHIFT = 27, 10, 8
_SUBSTITUTED, _DELETED, _INSERTED = 1, 2, 3
# For each kind of edit, how many bytes it covers in the block, and how many in what was received.
_WIDTHS = {_SUBSTITUTED: (1, 1), _DELETED: (1, 0), _INSERTED: (0, 1)}
_GUARANTEED_SLIPS, _SEARCHED_SLIPS = (0, -1, 1), (0, -2, 2)  # the received length less the block's


def match_block(
    data: bytes, edge: int, direction: int, length: int, entry: bytes, drift: int
) -> tuple[int, int, int] | None:
    """Find a block that starts (direction 1) or ends (-1) within `drift` of `edge`: its start, its end and its edits.

    The block is first looked for intact at every such place, and then within two edits. Nearer places go first, and of
    two the lower. At each, an indel and a substitution go before the other pairs of edits. The first fit is taken.
    """
    edges = sorted(range(edge - drift, edge + drift + 1), key=lambda each: abs(each - edge))

    def spans(at: int, slips: tuple[int, ...]) -> Iterator[tuple[int, int]]:
        for slip in slips:
            start = at if direction > 0 else at - length - slip
            if 0 <= start <= start + length + slip <= len(data):
                yield start, start + length + slip

    for at in edges:
        for start, end in spans(at, (0,)):
            if fits_entry(data[start:end], entry):
                return start, end, 0
    if not has_label(entry):
        return None
    label = label_in(entry, length)
    for at, slips in product(edges, (_GUARANTEED_SLIPS, _SEARCHED_SLIPS)):
        for start, end in spans(at, slips):
            received = data[start:end]
            if slips is _GUARANTEED_SLIPS:
                words = filter(None, [qary_correct(received, length, Q, label)])
            else:
                words = filter(None, qary_words(received, length, label, block_limits(length)))
            for word in words:
                if fits_entry(word, entry) and (edits := _edits_between(word, received, 0, 0, 2)) is not None:
                    return start, end, edits
    return None


def _edits_between(block: bytes, received: bytes, i: int, j: int, most: int) -> int | None:
    """At most so many edits that turn block[i:] into received[j:]. Each is put as late as it can be."""
    common = min(len(block) - i, len(received) - j)
    differs = np.frombuffer(block[i : i + common], np.uint8) != np.frombuffer(received[j : j + common], np.uint8)
    same = int(differs.argmax()) if differs.any() else common
    i, j = i + same, j + same
    if i == len(block) and j == len(received):
        return 0
    for kind, (own, other) in _WIDTHS.items():
        if most and i + own <= len(block) and j + other <= len(received):
            rest = _edits_between(block, received, i + own, j + other, most - 1)
            if rest is not None:
                return rest << _EDIT_BITS | i << _INDEX_SHIFT | kind << _KIND_SHIFT | (block[i] if own else 0)
    return None


def gather_blocks(data: bytes, starts: bytes, edits: bytes, block_size: int, size: int) -> bytes:
    """`size` bytes of consecutive blocks, each taken from its start in the data, with its edits undone.

    `starts` and `edits` hold a native 64-bit number for each block. A negative start gives zeros.
    """
    blocks = []
    places = zip(np.frombuffer(starts, np.int64).tolist(), np.frombuffer(edits, np.int64).tolist(), strict=True)
    for at, (start, packed) in zip(range(0, size, block_size), places, strict=True):
        length = min(block_size, size - at)
        blocks.append(bytes(length) if start < 0 else _undo_edits(data, start, length, packed))
    return b"".join(blocks)


def _undo_edits(data: bytes, start: int, length: int, edits: int) -> bytes:
    block = b""
    while edits:
        edits, edit = divmod(edits, 1 << _EDIT_BITS)
        own, other = _WIDTHS[edit >> _KIND_SHIFT & 3]
        end = start + (edit >> _INDEX_SHIFT) - len(block)
        block += data[start:end] + bytes([edit & 0xFF] * own)
        start = end + other
    block += data[start : start + length - len(block)]
    if len(block) != length:
        raise ValueError("expected each block to lie within the data")
    return block
