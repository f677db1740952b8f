"""Finds out whether a stream is about to be written over older data.

A stream's number normally comes from its first frame, so two logs that start alike have the same one. If the newer
breaks off on top of the older, the older's frames would go on where it stops, and nothing would show the join.
Such a stream therefore gets a random number. Any other keeps the one that makes its bytes reproducible.
"""

import io
from contextlib import suppress
from typing import IO

from .appending import is_appending

# How file objects refuse what they cannot do. gzip's, for one, says that it can seek, but not from the end.
_REFUSALS = (AttributeError, NotImplementedError, OSError, TypeError, ValueError)


def overwrites(file: IO[bytes]) -> bool:
    """Whether the file goes on behind the place of its next write, as a block device or a preallocated file does."""
    with suppress(*_REFUSALS):
        if is_appending(file.fileno()):  # it writes at its end, wherever it stands
            return False
    try:
        position = file.tell()
        file.seek(0, io.SEEK_END)
        end = file.tell()
    except _REFUSALS:
        return False
    if end != position:
        file.seek(position)
    return end > position
