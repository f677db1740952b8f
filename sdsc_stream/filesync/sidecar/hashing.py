"""A file's hash in a sidecar: the SHA-256 of its pieces' SHA-256s. Unlike a plain one, it can use every core."""

import hashlib
from collections.abc import Callable

from ...sectors import ReadAt
from .threads import in_parallel

PIECE_SIZE = 1 << 20  # a multiple of every block size


class WrongResult(Exception):
    """What was put together fails its checks, although each of its parts had passed."""


def hash_and_extracts(
    read: ReadAt, size: int, progress: Callable[[int], None], extract: Callable[[bytes], bytes]
) -> tuple[bytes, bytearray]:
    """The hash, and from the same reading what `extract` makes of each piece."""
    digest, extracts = hashlib.sha256(), bytearray()

    def work(offset: int) -> tuple[int, bytes, bytes]:
        piece = read(offset, PIECE_SIZE)
        return len(piece), hashlib.sha256(piece).digest(), extract(piece)

    def take(result: tuple[int, bytes, bytes]) -> None:
        length, piece_digest, extracted = result
        digest.update(piece_digest)
        extracts.extend(extracted)
        progress(length)

    in_parallel(work, range(0, size, PIECE_SIZE), take)
    return digest.digest(), extracts


def hash_of(read: ReadAt, size: int, progress: Callable[[int], None]) -> bytes:
    return hash_and_extracts(read, size, progress, lambda _: b"")[0]
