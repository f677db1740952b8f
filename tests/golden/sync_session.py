"""The two trees of the golden transcript of sync, and its file: a line for each message, with its speaker."""

import hashlib
import os
import zlib

from sdsc_stream.filesync import Receiver, Sender

from ..filesync.sync.trees import converse, make

OLD_TIME, NEW_TIME = 1_600_000_000 * 10**9, 1_700_000_000_123_456_789


def _random(name, size):
    return hashlib.shake_128(name.encode()).digest(size)


def _lines(numbers):
    return b"".join(b"%d squared is %d\n" % (number, number**2) for number in numbers)


def _records(*names):
    """Each ends in its own CRC-32, so one passes for another until it is checked."""
    return b"".join((body := _random(name, 508)) + zlib.crc32(body).to_bytes(4, "little") for name in names)


_EDITED = _random("edited", 9000)
OLD = {
    "edited": _EDITED,
    "gone": b"deleted",
    "grown": _random("grown", 1024),
    "records": _records(*"abcde"),
    "revised": _lines(range(600)),
    "same": b"only its time is new",
    "unrelated": _random("old", 6000),
}
NEW = {
    "edited": _EDITED[:1000] + _EDITED[1001:5000] + b"!" + _EDITED[5001:],
    "folder": {"empty": b"", "link": "../same", "new": b"a new file"},
    "grown": _random("grown", 1400),
    "records": _records(*"abXd"),
    "revised": _lines([*range(400, 600), *range(150), 7777, *range(160, 400)]),
    "same": OLD["same"],
    "unrelated": _random("new", 4000),
}


def make_trees(folder):
    """Returns the two ends."""
    umask = os.umask(0o022)
    try:
        make(folder / "new", NEW, NEW_TIME)
        make(folder / "old", OLD, OLD_TIME)
    finally:
        os.umask(umask)
    return Sender(f"{folder}/new/"), Receiver(folder / "old", delete=True)


def transcript(folder):
    lines = []

    def record(speaker, message):
        lines.append(f"{type(speaker).__name__.lower():8} {message.hex()}\n")
        return message

    converse(*make_trees(folder), record)
    return "".join(lines)


def messages_of(text, speaker):
    return [bytes.fromhex(line.split()[1]) for line in text.splitlines() if line.startswith(speaker)]
