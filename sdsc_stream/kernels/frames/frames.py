"""What byte and bit mode share: the fields, the check, and runs of intact frames. Twin: frames.c.

A frame's *fields* are its address, its length and a check over those and the payload. A *run* is several
intact frames that follow each other, handed over as one piece so that a clean wire costs few calls.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ...wire import GUARDED, OFFSET_MASK, PARITY, address_in, advanced, check_in, fields_of, split_address
from ..common.bits import Array, as_array
from ..common.whitening import whiten_rows

Frame = tuple[int, bytes, int]  # the address, the payload, and where the frame ends
Run = tuple[int, bytes, int, int]  # the first address, the payloads, how many frames, and where they end

BATCH_BYTES = 1 << 19  # enough to spread the cost of each numpy call, and small enough for the cache


def sealed_batches(address: int, data: bytes, length: int, room: int) -> Iterator[tuple[list[bytes], Array]]:
    """Cut data in payloads, and give their fields and their whitened bodies, padded to `room` bytes."""
    starts = range(0, len(data) - length + 1, length) if length else range(1)
    count = max(1, BATCH_BYTES // max(room, 256))
    for first in range(0, len(starts), count):
        batch = starts[first : first + count]
        fields = [fields_of(advanced(address, at), data[at : at + length]) for at in batch]
        bodies = np.zeros((len(batch), room), np.uint8)
        bodies[:, :length] = as_array(data)[batch[0] : batch[-1] + length].reshape(len(batch), length)
        yield fields, whiten_rows(bodies, [check_in(each) for each in fields])


def checked(fields: bytes, payload: bytes, end: int) -> Frame | None:
    address = address_in(fields)
    return (address, payload, end) if fields.startswith(fields_of(address, payload)) else None


def _group_starts_in_run(parity_address: int, stream: int, first: int, size: int) -> bool:
    """Whether a parity frame of `stream` guards data from the run of `size` bytes at the address `first`."""
    run_kind, run_stream, _ = split_address(first)
    distance = (parity_address - first) & OFFSET_MASK
    return run_kind == GUARDED and run_stream == stream and distance < size


def collect_run(frames: Iterable[Frame]) -> Run | None:
    """Join frames that follow each other in one stream.

    Parity frames between them are passed over if their group starts within the run. Any other parity
    frame, and any frame without a payload, is a run of its own.
    """
    first = size = count = end = 0
    payloads: list[bytes] = []
    for seen, (address, payload, frame_end) in enumerate(frames, 1):
        kind, stream, _ = split_address(address)
        if not payloads:
            first = address
        elif kind == PARITY and _group_starts_in_run(address, stream, first, size):
            continue
        elif address != advanced(first, size) or not payload:
            break
        payloads.append(payload)
        size, count, end = size + len(payload), seen, frame_end
        if kind > GUARDED or not payload:
            break
    return (first, b"".join(payloads), count, end) if payloads else None
