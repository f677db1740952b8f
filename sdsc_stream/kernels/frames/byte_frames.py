"""Byte-mode frames. Twin: byte_frames.c.

A frame is a tag, a header and a body. The body is the whitened payload, and in a padded frame some spare
zeros. The header holds the fields, one bit that says whether the frame is padded, and the label by which
the body can be repaired. A code of its own guards the header (see header_code.py).
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate

from ...wire import (
    BYTE_CLASS_LIMITS,
    BYTE_OVERHEADS,
    BYTE_TAGS,
    FIELDS_SIZE,
    HEADER_SIZES,
    LABEL_SIZES,
    LARGEST_BYTE_BLOCKS,
    SPARE_SIZE,
    TAG_SIZE,
    Batch,
    bits_at,
    check_in,
    length_in,
)
from ..common.sums import label_moduli
from ..common.whitening import whiten
from ..headers.header_code import header_readings, is_intact, masked, search_header, with_checks
from ..qary.qary import Label, row_labels
from .frames import Frame, Run, checked, collect_run, sealed_chunks

_TAGS = [tag.to_bytes(TAG_SIZE, "big") for tag in BYTE_TAGS]
# For each size class, how many bits each of the label's sums takes.
_WIDTHS = [[(modulus - 1).bit_length() for modulus in label_moduli(n, 256)] for n in BYTE_CLASS_LIMITS]


def pack_byte_frames(batches: list[Batch]) -> bytes:
    """The frames of all batches, in order.

    A frame takes the first size class that holds its block size or, without one, its payload. It is padded with the
    spare bytes if it would be shorter than its block size.
    """
    return b"".join([part for batch in batches for part in _parts(*batch)])


def _parts(address: int, data: bytes, start: int, count: int, length: int, block_size: int | None) -> list[bytes]:
    if block_size is None:
        size_class, padded = bisect_left(BYTE_CLASS_LIMITS, length), False
    else:
        size_class = bisect_left(LARGEST_BYTE_BLOCKS, block_size)
        padded = BYTE_OVERHEADS[size_class] + length < block_size
    widths, label_size = _WIDTHS[size_class], LABEL_SIZES[size_class]
    body_size = length + SPARE_SIZE if padded else length
    parts = []
    for all_fields, bodies in sealed_chunks(address, data, start, count, length, body_size):
        bodies[:, length:] = 0
        labels = row_labels(bodies, 256).tolist() if bodies.size else [[0] * len(widths)]
        for fields, body, label in zip(all_fields, bodies, labels, strict=True):
            packed = int(padded)
            for total, width in zip(label, widths, strict=True):
                packed = (packed << width) | total
            packed <<= 8 * label_size - 1 - sum(widths)
            parts += [
                _TAGS[size_class],
                masked(with_checks(fields + packed.to_bytes(label_size, "big"))),
                body.tobytes(),
            ]
    return parts


def _body_size(header: bytes) -> int:
    is_padded = header[FIELDS_SIZE] & 0x80  # the first bit after the fields
    return length_in(header) + (SPARE_SIZE if is_padded else 0)


def _intact_frames(wire: bytes, at: int, stop: int) -> Iterator[Frame]:
    while (tag := wire[at : at + TAG_SIZE]) in _TAGS:
        size_class = _TAGS.index(tag)
        body = at + TAG_SIZE + HEADER_SIZES[size_class]
        if body > stop:
            return
        header = masked(wire[at + TAG_SIZE : body])
        spare = body + length_in(header)  # where the payload ends
        at = body + _body_size(header)  # where the frame ends
        fits = at <= min(stop, body + BYTE_CLASS_LIMITS[size_class])
        if not fits or any(wire[spare:at]) or not is_intact(header):
            return
        if not (frame := checked(header, whiten(wire[body:spare], check_in(header)), 8 * at)):
            return
        yield frame


def unpack_byte_frames(wire: bytes, start: int, stop: int, only_one: bool) -> Run | None:
    """The run of intact frames that starts at `start` and ends by `stop`, as `collect_run` defines it."""
    return collect_run(_intact_frames(wire, start // 8, stop // 8), only_one)


def _deserves_search(wire: bytes, at: int, received: bytes, size_class: int) -> bool:
    """Search only behind an intact tag with no other tag close by, so that noise and forged tags stay cheap."""
    shortest = HEADER_SIZES[size_class] - 2
    has_intact_tag = wire.endswith(_TAGS[size_class], 0, at)
    return has_intact_tag and len(received) >= shortest and not any(tag in received[:shortest] for tag in _TAGS)


def read_byte_header(wire: bytes, start: int, stop: int, size_class: int) -> list[tuple[bytes, int, int, Label]]:
    """Each way to read a damaged header: the tag and header as sent, the body's start, its size, its label.

    The likeliest comes first.
    """
    size, widths = HEADER_SIZES[size_class], _WIDTHS[size_class]
    fields = list(zip(accumulate(widths, initial=8 * FIELDS_SIZE + 1), widths, strict=False))
    received = wire[start // 8 : min(stop // 8, start // 8 + size + 2)]
    readings = header_readings(received, size)
    if not readings and _deserves_search(wire, start // 8, received, size_class):
        readings = search_header(received, size)
    return [
        (
            _TAGS[size_class] + masked(header),
            start + 8 * used,
            _body_size(header),
            tuple(bits_at(header, at, width) for at, width in fields),
        )
        for header, used in readings
        if _body_size(header) <= BYTE_CLASS_LIMITS[size_class]
    ]
