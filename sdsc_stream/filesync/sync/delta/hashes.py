"""What the sender says about a range of a file.

A *short hash* is cut from a CRC-32, so that the rolling search can look for it. It has only a few bits more than it
takes to tell the possible places apart, so it often fits by chance. A *check* then confirms several matches at once,
which is far cheaper than a long hash for each. Checks come from SHA-256, since a CRC cannot tell two records apart
that each end in their own CRC.
"""

import hashlib
from collections.abc import Iterable, Sequence

from .... import kernels
from .files import Readable
from .rounds import Probe

CRC_BITS = 32
CHECK_BITS = 20
HEAD_SIZE = 64


def widened(crc: int, head: bytes, bits: int) -> int:
    """Gigabytes have too many places for 32 bits. The bits above come from the block's head, which is quick to test."""
    return (kernels.active.crc32(head) << CRC_BITS | crc) & (1 << bits) - 1


def short_hash(block: bytes, bits: int) -> int:
    crc = kernels.active.crc32(block)
    return widened(crc, block[:HEAD_SIZE], bits) if bits > CRC_BITS else crc & (1 << bits) - 1


def check(group: Iterable[Probe], files: Sequence[Readable], attempt: int) -> int:
    """Each attempt has other checks, so a false match that has slipped through once is caught the next time."""
    digest = hashlib.sha256(bytes([attempt]))
    for file, start, end, _, _ in group:
        digest.update(files[file].read(start, end - start))
    return int.from_bytes(digest.digest()[:4], "big") >> 32 - CHECK_BITS
