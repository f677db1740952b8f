"""Makes and checks the entries of a signature, which entry_layout.py describes. Twin: entries.c."""

from zlib import crc32

from ..common.sums import label_moduli
from ..qary.qary import Label, qary_label
from .entry_layout import CHECK_SIZE, has_label

Q = 256


def _entry(block: bytes, entry_size: int) -> bytes:
    number = 0
    for total, modulus in zip(qary_label(block, Q), label_moduli(len(block), Q), strict=True):
        number = number * modulus + total
    return (number << 8 * CHECK_SIZE | crc32(block)).to_bytes(entry_size, "big")


def label_in(entry: bytes, length: int) -> Label:
    number, sums = int.from_bytes(entry[:-CHECK_SIZE], "big"), []
    for modulus in reversed(label_moduli(length, Q)):
        number, total = divmod(number, modulus)
        sums.append(total)
    return tuple(reversed(sums))


def fits_entry(block: bytes, entry: bytes) -> bool:
    """Whether the block has the entry's CRC, and its label unless that was lost."""
    has_crc = entry.endswith(crc32(block).to_bytes(CHECK_SIZE, "big"))
    return has_crc and (not has_label(entry) or entry == _entry(block, len(entry)))


def block_entries(data: bytes, block_size: int, entry_size: int) -> bytes:
    """The entries of consecutive blocks, of which the last may be short."""
    return b"".join(_entry(data[at : at + block_size], entry_size) for at in range(0, len(data), block_size))


def count_intact(data: bytes, at: int, length: int, entries: bytes, entry_size: int, first: int, stop: int) -> int:
    """How many blocks of this length, in a row from `at`, fit the entries from number `first` up to `stop`."""
    most = min(stop - first, (len(data) - at) // length)
    for count in range(most):
        start, entry = at + count * length, (first + count) * entry_size
        if not fits_entry(data[start : start + length], entries[entry : entry + entry_size]):
            return count
    return most
