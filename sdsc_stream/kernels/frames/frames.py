"""What the modes share: the fields, the check, parity, and runs of intact frames. Twin: frames.c.

A frame's *fields* are its address, its length and a check over those and the payload. A *run* is several
intact frames that follow each other, handed over as one piece so that a clean wire costs few calls.
"""

import zlib
from array import array
from collections.abc import Iterable, Iterator
from itertools import accumulate

import numpy as np

from ...wire import GUARDED, KIND_SHIFT, PARITY, SPARE_SIZE, Descriptor, address_in, advanced, check_in, fields_of
from ..common.bits import Array, as_array
from ..common.erasure import gf_combine
from ..common.whitening import whiten_rows

Frame = tuple[int, bytes, int]  # the address, the payload, and where the frame ends
# The first address, the payloads, how many frames, where they end, and where each payload ends, in 64 native bits.
Run = tuple[int, bytes, int, int, bytes]

_MAX_DATA_ROWS = 64
_TO_PARITY = (PARITY - GUARDED) << KIND_SHIFT  # from the address of a group's first frame to that of its parity
CHUNK_BYTES = 1 << 19  # enough to spread the cost of each numpy call, and small enough for the cache


def rows_per_chunk(size: int) -> int:
    return max(1, CHUNK_BYTES // max(size, 256))


def sealed_chunks(
    address: int, data: bytes, start: int, count: int, length: int, room: int
) -> Iterator[tuple[list[bytes], Array]]:
    """The fields and the whitened bodies of a batch's payloads, a chunk at a time. Bodies are padded to `room`."""
    per_chunk = rows_per_chunk(room)
    for first in range(0, count, per_chunk):
        starts = [start + number * length for number in range(first, min(first + per_chunk, count))]
        fields = [fields_of(advanced(address, at - start), data[at : at + length]) for at in starts]
        bodies = np.zeros((len(starts), room), np.uint8)
        bodies[:, :length] = as_array(data)[starts[0] : starts[-1] + length].reshape(len(starts), length)
        yield fields, whiten_rows(bodies, [check_in(each) for each in fields])


def parity_payloads(data: bytes, start: int, size: int, width: int, count: int, last: bool, factors: bytes) -> bytes:
    """The payloads of the `count` parity frames of a group, end to end. Each is a descriptor and a shard.

    The group is `size` bytes of data from `start` on, in rows of `width`. `factors` has 64 for each shard, one a row.
    `last` says that the stream ends with this group.
    """
    group = data[start : start + size]
    check, payloads = zlib.crc32(group), []
    for number in range(count):
        payloads.append(Descriptor(last, count, number, size, check).pack())
        payloads.append(gf_combine(factors[number * _MAX_DATA_ROWS :], group, width, 1) if width else b"")
    return b"".join(payloads)


def checked(fields: bytes, payload: bytes, end: int) -> Frame | None:
    address = address_in(fields)
    return (address, payload, end) if fields.startswith(fields_of(address, payload)) else None


def _confirms(parity_payload: bytes, group: list[bytes], number: int) -> bool:
    """Whether a parity frame has this number, describes exactly this data, and lets the stream go on behind it."""
    if len(parity_payload) < SPARE_SIZE:
        return False
    claim, data = Descriptor.parse(parity_payload), b"".join(group)
    return not claim.last and (claim.number, claim.size, claim.check) == (number, len(data), zlib.crc32(data))


def collect_run(frames: Iterable[Frame], only_one: bool) -> Run | None:
    """Join frames that follow each other in one stream, or take only the first.

    Parity frames between them are passed over if their group is the data since the run's start or its last parity
    frames, and that data passes the group's check. It fails where two streams with one number are spliced. They must
    also come in order, so that a run hides no damage. Any other parity frame, and any frame without a payload, is a run
    of its own.
    """
    first = size = count = end = group_start = 0
    payloads: list[bytes] = []
    group: list[bytes] = []
    for seen, (address, payload, frame_end) in enumerate(frames, 1):
        if not payloads:
            first = address
        elif first >> KIND_SHIFT == GUARDED and address == advanced(first, group_start) + _TO_PARITY:
            if not _confirms(payload, group, seen - count - 1):
                break
            continue
        elif address != advanced(first, size) or not payload:
            break
        if seen > count + 1:  # parity frames came before this one
            group_start, group = size, []
        payloads.append(payload)
        group.append(payload)
        size, count, end = size + len(payload), seen, frame_end
        if address >> KIND_SHIFT > GUARDED or not payload or only_one:
            break
    ends = array("q", accumulate(map(len, payloads))).tobytes()
    return (first, b"".join(payloads), count, end, ends) if payloads else None
