"""Input that is made to be slow to decode. Each function gives about so many bytes of it."""

from collections.abc import Callable, Iterable
from itertools import count
from random import Random

import sdsc_stream as sdsc
from sdsc_stream.wire import (
    BIT_TAGS,
    BYTE_TAGS,
    COMPACT_TAGS,
    GUARDED,
    LIVE,
    PARITY,
    PLAIN,
    TAG_SIZE,
    Descriptor,
    join_address,
)

Forgery = Callable[[int], bytes]


def _filled(size: int, pieces: Iterable[bytes]) -> bytes:
    wire = bytearray()
    for piece in pieces:
        wire += piece
        if len(wire) >= size:
            break
    return bytes(wire)


def _tags(tag: int, between: int) -> Forgery:
    random = Random(0)
    return lambda size: _filled(size, (tag.to_bytes(TAG_SIZE, "big") + random.randbytes(between) for _ in count()))


def _frame(mode: str, kind: int, stream: int, offset: int, payload: bytes) -> bytes:
    return sdsc.Config(mode).frame_mode.pack(join_address(kind, stream, offset), payload, len(payload), None)


def _new_streams(size: int) -> bytes:
    return _filled(size, (_frame("compact", PLAIN, LIVE | number % LIVE, 1, b"x") for number in count()))


def _holes(size: int) -> bytes:
    return _filled(size, (_frame("compact", GUARDED, 1, offset, b"x") for offset in count(1, 2)))


def _headers_without_bodies(size: int) -> bytes:
    return _filled(size, (_frame("byte", GUARDED, 1, offset, bytes(1000))[:39] for offset in count(0, 1000)))


def _hopeless_groups(size: int) -> bytes:
    """Good parity frames, each of which says that a whole group is missing."""
    payload = Descriptor(False, 1, 0, 64 * 8, 0).pack() + bytes(8)
    return _filled(size, (_frame("byte", PARITY, 1, offset, payload) + b"junk" for offset in count(0, 64 * 8)))


def _ruined_bodies(mode: str) -> Forgery:
    def forge(size: int) -> bytes:
        random = Random(0)
        wire = bytearray(sdsc.encode(random.randbytes(size // 3), sdsc.Config(mode, 96, 8, 8)))
        for start in range(0, len(wire) - 96, 96):
            wire[start + 50 : start + 96] = random.randbytes(46)
        return bytes(wire)

    return forge


FORGERIES: dict[str, Forgery] = {
    "byte-mode tags": _tags(BYTE_TAGS[3], 0),
    "byte-mode tags before junk": _tags(BYTE_TAGS[3], 44),
    "short bit-mode tags": _tags(BIT_TAGS[0], 0),
    "long bit-mode tags": _tags(BIT_TAGS[-1], 400),
    "compact tags": _tags(COMPACT_TAGS[-1], 2),
    "headers without bodies": _headers_without_bodies,
    "a new stream in every frame": _new_streams,
    "a hole before every frame": _holes,
    "parity for missing groups": _hopeless_groups,
    "byte-mode groups past repair": _ruined_bodies("byte"),
    "bit-mode groups past repair": _ruined_bodies("bit"),
}
