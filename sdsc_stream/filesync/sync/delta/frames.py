"""How the bytes of the holes are packed into zstd frames.

Each file is followed by its strong hash, as if that were one more hole. New text resembles the text around it, so a
frame's dictionary is the *context* of its holes: the matched bytes near them, which both ends have.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..messages import zstd
from .files import DIGEST_SIZE, Readable
from .rounds import Span

MAX_CONTEXT = 1 << 20  # on each side of a hole
MAX_WINDOW_LOG = 23
_FULL_DICTIONARY = 4 << 20  # a frame ends with the hole whose context brings it to this
_SHORTEST_DICTIONARY = 8  # zstd takes no less
PIECE_SIZE = 1 << 18  # files are read and written in pieces that fit the processor's cache


class Range(NamedTuple):
    file: int
    start: int
    end: int


class Frame(NamedTuple):
    holes: list[Range]
    context: list[Range]

    def dictionary(self, files: Sequence[Readable]) -> Any:
        content = b"".join(files[file].read(start, end - start) for file, start, end in self.context)
        return zstd.ZstdDict(content, is_raw=True).as_prefix if len(content) >= _SHORTEST_DICTIONARY else None


def total(ranges: Sequence[Range]) -> int:
    return sum(end - start for _, start, end in ranges)


def pieces(start: int, end: int) -> Iterator[tuple[int, int]]:
    """The offset and the size of each."""
    return ((at, min(PIECE_SIZE, end - at)) for at in range(start, end, PIECE_SIZE))


def frames(holes: Sequence[Sequence[Span]], sizes: Sequence[int], reach: int) -> Iterator[Frame]:
    """`reach` is how far the context goes on each side of a hole."""
    frame, filled = Frame([], []), 0
    for file, (spans, size) in enumerate(zip(holes, sizes, strict=True)):
        taken = 0  # up to here, the file is in a hole or in a dictionary
        for number, (start, end) in enumerate(spans):
            if filled >= _FULL_DICTIONARY:
                yield frame
                frame, filled = Frame([], []), 0
            before = max(taken, start - reach)
            taken = min(end + reach, spans[number + 1][0] if number + 1 < len(spans) else size)
            frame.holes.append(Range(file, start, end))
            frame.context.extend(Range(file, *span) for span in ((before, start), (end, taken)) if span[0] < span[1])
            filled += start - before + taken - end
        frame.holes.append(Range(file, size, size + DIGEST_SIZE))
    yield frame
