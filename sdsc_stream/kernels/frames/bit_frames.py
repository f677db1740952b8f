"""Bit-mode frames. Twin: bit_frames.c.

A frame is a tag, which gives its size, and then one word of the binary code. The word's message holds the
fields and the whitened payload. These kernels read intact frames only, and stop at the first damaged one.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ...wire import BIT_TAGS, FIELDS_SIZE, TAG_BITS, TAG_SIZE, bits_at, check_in, length_in
from ..binary.binary import row_messages
from ..binary.steering import Plan
from ..common.bits import as_array, row_moments, unpack
from ..common.sums import syndrome
from ..common.whitening import whiten_rows
from .frames import CHUNK_BYTES, Frame, Run, checked, collect_run, rows_per_chunk, sealed_chunks


def pack_bit_frames(batches: list[tuple[int, bytes, int, int, int, int, Plan]]) -> bytes:
    """The frames of all batches, in order. In place of a block size, each has a size class and that class's plan."""
    parts = []
    # A search costs milliseconds however few its words are, so neighbouring batches of one size share theirs.
    for (size_class, plan), alike in groupby(batches, key=lambda batch: batch[5:]):
        tag, size = as_array(BIT_TAGS[size_class].to_bytes(TAG_SIZE, "big")), plan.k // 8
        sealed = b"".join(
            np.hstack([as_array(b"".join(fields)).reshape(-1, FIELDS_SIZE), bodies]).tobytes()
            for batch in alike
            for fields, bodies in sealed_chunks(*batch[:5], size - FIELDS_SIZE)
        )
        messages, per_chunk = as_array(sealed).reshape(-1, size), rows_per_chunk(size)
        for first in range(0, len(messages), per_chunk):
            words, _ = plan.encode(np.unpackbits(messages[first : first + per_chunk], axis=1))
            parts.append(np.hstack([np.tile(tag, (len(words), 1)), words]).tobytes())
    return b"".join(parts)


def _intact_frames(wire: bytes, start: int, stop: int, tag: int, n: int, indexes: bytes) -> Iterator[Frame]:
    stride, chunk = TAG_BITS + n, 4  # chunks grow, so that little is wasted on a run that ends soon
    while True:
        starts = range(start, stop - stride + 1, stride)[:chunk]
        count = next((i for i, at in enumerate(starts) if bits_at(wire, at, TAG_BITS) != tag), len(starts))
        if not count:
            return
        words = unpack(wire, start, start + count * stride).reshape(count, stride)[:, TAG_BITS:]
        outside = np.any(syndrome(row_moments(np.packbits(words, axis=1)), n), axis=0)
        if outside[0]:
            return
        messages = row_messages(words, indexes)
        all_fields = [message[:FIELDS_SIZE].tobytes() for message in messages]
        bodies = whiten_rows(messages[:, FIELDS_SIZE:], [check_in(fields) for fields in all_fields])
        for fields, body, damaged in zip(all_fields, bodies, outside, strict=True):
            start += stride
            frame = checked(fields, body[: length_in(fields)].tobytes(), start)
            if damaged or not frame:
                return
            yield frame
        chunk = min(4 * chunk, 8 * CHUNK_BYTES // stride)


def unpack_bit_frames(
    wire: bytes, start: int, stop: int, only_one: bool, size_class: int, n: int, indexes: bytes
) -> Run | None:
    """The run of intact frames of one size that starts at `start` and ends by `stop`."""
    return collect_run(_intact_frames(wire, start, stop, BIT_TAGS[size_class], n, indexes), only_one)
