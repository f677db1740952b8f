"""Whether a read has merely ended inside a byte-mode frame. Twin: arriving.c.

Links deliver small reads, and most end inside a frame that is sound. There is then nothing to search for, unless the
frame was torn and another begins inside it.
"""

import re

from ...wire import BIT_TAGS, BYTE_TAGS, COMPACT_TAGS, HEADER_SIZES, TAG_BITS, TAG_SIZE
from ..frames.byte_frames import read_byte_header, unpack_byte_frames
from ..headers.header_code import is_intact, masked
from .tags import find_tags

_LOOK_BACK = TAG_SIZE + max(HEADER_SIZES) + 2  # a header that was cut off by the last read may be whole now
_SLACK = 2  # with only so many bytes missing, deletions may have taken them
_TOO_LITTLE = 16  # bytes; no frame of any mode is shorter, even after a deletion
_COMPACT_LIKE = [COMPACT_TAGS[0] ^ 0x01010101 * length for length in range(256)]
_OTHER_TAG = re.compile(b"|".join(re.escape(tag.to_bytes(TAG_SIZE, "big")) for tag in [*BIT_TAGS, *_COMPACT_LIKE]))


def read_arriving(wire: bytes, start: int, seen: int) -> tuple[int, bytes, int, int, bool]:
    """The run of intact frames at `start`, which may have none, and whether a search behind it is needless."""
    address, payloads, frames, end = unpack_byte_frames(wire, start, 8 * len(wire)) or (0, b"", 0, start)
    return address, payloads, frames, end, len(wire) - end // 8 < _TOO_LITTLE or is_frame_arriving(wire, end, seen)


def is_frame_arriving(wire: bytes, start: int, seen: int) -> bool:
    """Whether the wire ends well inside a frame at bit `start`, whose tag and header are intact so far.

    It is false too if the wire after `seen` shows another frame: a byte-mode header that can be read, or what may be
    an intact tag of another mode.
    """
    at, tag = start // 8, int.from_bytes(wire[start // 8 :][:TAG_SIZE], "big")
    if tag not in BYTE_TAGS:
        return False
    size_class = BYTE_TAGS.index(tag)
    body = at + TAG_SIZE + HEADER_SIZES[size_class]
    if len(wire) >= body - _SLACK:
        if len(wire) < body or not is_intact(masked(wire[at + TAG_SIZE : body])):
            return False
        readings = read_byte_header(wire, start + TAG_BITS, 8 * len(wire), size_class)
        if not readings or len(wire) >= body + readings[0][2] - _SLACK:
            return False
    first = max(seen // 8 - _LOOK_BACK, at + 1)
    return not _OTHER_TAG.search(wire, first) and not any(
        read_byte_header(wire, place + TAG_BITS, 8 * len(wire), its_class)
        for place, its_class in find_tags(wire, 8 * first, 8 * len(wire), 8)
    )
