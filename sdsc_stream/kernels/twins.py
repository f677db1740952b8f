"""The kernels in numpy. They need no compiler, and define what the C files beside them must do.

All inputs are `bytes`. Bits are packed high bit first, and positions on a wire count bits.
"""

# Every name that is imported here is a kernel, for others to use.
# mypy: implicit-reexport
# ruff: noqa: F401

from zlib import crc32

from .binary.binary import binary_correct, binary_message
from .binary.steering import Plan as compile_plan
from .binary.steering import binary_encode
from .blocks.entries import block_entries, count_intact
from .blocks.repair import gather_blocks, match_block
from .blocks.rolling import find_crcs
from .columns.correction import correct_columns
from .common.erasure import gf_combine
from .common.whitening import whiten
from .frames.bit_frames import pack_bit_frames, unpack_bit_frames
from .frames.byte_frames import pack_byte_frames, read_byte_header, unpack_byte_frames
from .frames.compact import find_compact_tags, pack_compact_frames, unpack_compact_frames
from .frames.frames import parity_payloads
from .qary.qary import qary_correct, qary_label
from .scanning.alignment import align_frame
from .scanning.arriving import read_arriving
from .scanning.frame_repair import repair_bit_frames, repair_byte_frames, repair_compact_frames
from .scanning.tags import find_tags


def join(parts: list[bytes]) -> bytes:
    """Concatenate. In C, a large result gets huge pages, which keeps the time per byte flat."""
    return b"".join(parts)
