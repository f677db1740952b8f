"""Reads byte-mode frames in frame lock, from a wire that comes in pieces. Twin: arriving.c.

Links deliver small reads, and most end inside a frame that is sound. There is then nothing to search for, unless the
frame was torn and another begins inside it.
"""

import re

from ...wire import BIT_TAGS, BYTE_TAGS, COMPACT_TAGS, HEADER_SIZES, MAX_SLIP, TAG_BITS, TAG_SIZE
from ..frames.byte_frames import read_byte_header, unpack_byte_frames
from ..frames.frames import Run
from ..headers.header_code import is_intact, masked
from .tags import find_tags

_LOOK_BACK = TAG_SIZE + max(HEADER_SIZES) + MAX_SLIP  # a header that was cut off by the last read may be whole now
_TOO_LITTLE = 12  # bytes; no frame of any mode is complete with fewer, even if its tag began early
_COMPACT_LIKE = [COMPACT_TAGS[0] ^ 0x01010101 * length for length in range(256)]
_OTHER_TAG = re.compile(b"|".join(re.escape(tag.to_bytes(TAG_SIZE, "big")) for tag in [*BIT_TAGS, *_COMPACT_LIKE]))


def read_arriving(wire: bytes, start: int, reach: int, fresh: int) -> tuple[Run | None, bool]:
    """The intact frames within `reach` bits of `start`, and whether the wire behind them only has to be waited for.

    That is so if it is too short for any frame, or ends inside one whose tag and header are intact so far. But not:

    - if that frame lacks only MAX_SLIP bytes, since it may have lost them, and can be repaired now;
    - if the last `fresh` bits show another frame inside it: a byte-mode header that can be read, or what may be an
      intact tag of another mode.
    """
    run = unpack_byte_frames(wire, start, min(start + reach, 8 * len(wire)), only_one=False)
    at = (run[3] if run else start) // 8
    return run, len(wire) - at < _TOO_LITTLE or _is_frame_arriving(wire, at, len(wire) - fresh // 8)


def _is_frame_arriving(wire: bytes, at: int, seen: int) -> bool:
    """Here positions count bytes."""
    tag = int.from_bytes(wire[at : at + TAG_SIZE], "big")
    if tag not in BYTE_TAGS:
        return False
    size_class = BYTE_TAGS.index(tag)
    body = at + TAG_SIZE + HEADER_SIZES[size_class]
    if len(wire) >= body - MAX_SLIP:
        if len(wire) < body or not is_intact(masked(wire[at + TAG_SIZE : body])):
            return False
        readings = read_byte_header(wire, 8 * at + TAG_BITS, 8 * len(wire), size_class)
        if not readings or len(wire) >= body + readings[0][2] - MAX_SLIP:
            return False
    first = max(seen - _LOOK_BACK, at + 1)
    return not _OTHER_TAG.search(wire, first) and not any(
        _opens_frame(wire, start // 8, its_class) for start, its_class in find_tags(wire, 8 * first, 8 * len(wire), 8)
    )


def _opens_frame(wire: bytes, at: int, size_class: int) -> bool:
    """Data often comes within two edits of a tag by chance. A real frame then has no edit left for its header."""
    header, size = at + TAG_SIZE, HEADER_SIZES[size_class]
    present = sum(byte in wire[at - 1 : header] for byte in BYTE_TAGS[size_class].to_bytes(TAG_SIZE, "big"))
    if present >= TAG_SIZE - 1:
        return bool(read_byte_header(wire, 8 * header, 8 * len(wire), size_class))
    return header + size <= len(wire) and is_intact(masked(wire[header : header + size]))
