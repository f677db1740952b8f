"""A block's entry in a signature: its q-ary label as one big-endian number, then its CRC-32.

The label's sums are the digits of that number, each in the base of its own modulus. The product of the moduli is odd,
so no label has only 0xFF bytes. That value marks a label that was lost.
"""

CHECK_SIZE = 4
LOST = b"\xff"


def has_label(entry: bytes) -> bool:
    return bool(entry[:-CHECK_SIZE].strip(LOST))
