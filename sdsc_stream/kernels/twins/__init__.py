"""The kernels in numpy. They need no compiler, and define what their twins in ../c must do.

All inputs are `bytes`. Bits are packed high bit first, and positions on a wire count bits.
"""

from zlib import crc32

from .arriving import is_frame_arriving, read_arriving
from .binary import binary_correct, binary_message
from .bit_frames import pack_bit_frames, unpack_bit_frames
from .byte_frames import pack_byte_frames, read_byte_header, unpack_byte_frames
from .column_walk import walk_columns
from .compact import find_compact_tags, pack_compact_frames, unpack_compact_frames
from .due_tags import find_due_tags
from .edits import count_edits
from .erasure import gf_combine
from .mending import mend_bit_frames, mend_byte_frames, mend_compact_frames
from .qary import qary_correct, qary_label
from .steering import binary_encode, compile_plan
from .tags import find_tags
from .whitening import whiten

__all__ = [
    "binary_correct",
    "binary_encode",
    "binary_message",
    "compile_plan",
    "count_edits",
    "crc32",
    "find_compact_tags",
    "find_due_tags",
    "find_tags",
    "gf_combine",
    "is_frame_arriving",
    "join",
    "mend_bit_frames",
    "mend_byte_frames",
    "mend_compact_frames",
    "pack_bit_frames",
    "pack_byte_frames",
    "pack_compact_frames",
    "qary_correct",
    "qary_label",
    "read_arriving",
    "read_byte_header",
    "unpack_bit_frames",
    "unpack_byte_frames",
    "unpack_compact_frames",
    "walk_columns",
    "whiten",
]


def join(parts: list[bytes]) -> bytes:
    """Concatenate. In C, a large result gets huge pages, which keeps the time per byte flat."""
    return b"".join(parts)
