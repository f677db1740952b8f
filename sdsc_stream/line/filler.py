"""The byte that a preamble is made of.

A UART that wakes in the middle of a byte takes the next falling edge for a start bit. If each byte has only one such
edge, that is the true start bit, and the UART is in step from the next byte on. The lowest bit is sent first, so these
are the values whose zeros are all at the low end. The best is 0xFF: the line is low only for the start bit itself.
"""

from collections.abc import Collection
from itertools import chain

from .escaping import marker_for

FILLERS = bytes(0xFF << zeros & 0xFF for zeros in range(9))  # from 0xFF to 0x00


def filler_for(escape: Collection[int]) -> int:
    """The best value that the link can carry, and that does not open an escape."""
    unfit = {*escape, marker_for(escape)} if escape else ()
    return next(value for value in chain(FILLERS, reversed(range(256))) if value not in unfit)
