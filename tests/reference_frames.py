"""Byte-mode frames, compact frames and parity, written from docs/format.md with none of the package's code."""

import zlib
from functools import cache, reduce
from operator import xor

from .reference import label

DATA, GUARDED, PARITY = range(3)
SIZE_CLASSES = [  # the tag, the longest body, the label's size, and the widths of its sums
    ("b59ce286", 64, 12, (10, 16, 22, 3, 8, 14, 20)),
    ("d9a38bf1", 255, 14, (10, 17, 25, 3, 10, 18, 26)),
    ("c7e89ab2", 1023, 16, (10, 19, 29, 3, 12, 22, 32)),
    ("ad84f6cb", 65535, 23, (10, 25, 41, 3, 18, 34, 50)),
]


def packed(*fields):
    """Each field is a number and its width in bits."""
    number = reduce(lambda total, field: total << field[1] | field[0] % (1 << field[1]), fields, 0)
    return number.to_bytes(sum(width for _, width in fields) // 8, "big")


def whitened(data, seed):
    sequence = b""
    while len(sequence) < len(data):
        seed = (seed + 0x9E3779B9) % 2**32
        x = (seed ^ seed >> 16) * 0x85EBCA6B % 2**32
        sequence += (x ^ x >> 13).to_bytes(4, "little")
    return bytes(map(xor, data, sequence))


@cache
def times(a, b):
    return a * (b & 1) ^ times(a << 1 ^ 0x11D * (a >> 7), b >> 1) if b else 0


@cache
def inverse(a):
    return next(b for b in range(256) if times(a, b) == 1)


def with_check_bytes(word, count):
    generator = [1]
    for power in range(count):
        generator = [a ^ times(b, 1 << power) for a, b in zip([*generator, 0], [0, *generator], strict=True)]
    rest = [*word, *[0] * count]
    for at in range(len(word)):
        rest[at : at + count + 1] = [a ^ times(rest[at], b) for a, b in zip(rest[at:], generator, strict=False)]
    return word + bytes(rest[-count:])


def byte_frame(kind, stream, offset, payload, block_size=None):
    """`block_size` is given for a full frame."""
    padding = bytes(8 if block_size and kind == GUARDED else 0)
    fitting = [each for each in SIZE_CLASSES if (block_size - 23 - each[2] if block_size else len(payload)) <= each[1]]
    tag, _, label_size, widths = fitting[0]
    fields = packed((kind, 3), (stream, 17), (offset, 36), (len(payload), 16))
    check = zlib.crc32(fields + payload)
    body = whitened(payload, check) + padding
    sums = zip(label(body, 256) if body else [0] * 7, widths, strict=True)
    header = fields + packed((check, 32), (bool(padding), 1), *sums, (0, 8 * label_size - 1 - sum(widths)))
    return bytes.fromhex(tag) + whitened(with_check_bytes(header, 6), 0) + body


def compact_frame(kind, stream, offset, payload, block_size=None):
    address = packed((kind, 3), (stream, 17), (offset, 20))
    check = zlib.crc32(bytes([len(payload)]) + address + payload)
    tag = bytes(each ^ len(payload) for each in bytes.fromhex("c592a85e"))
    return tag + with_check_bytes(address + packed((check, 32)) + whitened(payload, check), 4)


def factor(shard, row):
    return inverse((255 - shard) ^ row)


def parity_payload(data, width, count, number, last):
    shard = bytearray(width)
    for at, byte in enumerate(data):
        shard[at % width] ^= times(byte, factor(number, at // width))
    return packed((last, 1), (count - 1, 3), (number, 3), (len(data), 25), (zlib.crc32(data), 32)) + shard


def stream_frames(frame, payloads, config, fixes_width=False):
    """The frames of a stream that is not live. `frame` makes one, in the configuration's mode."""
    kind, full = GUARDED if config.parity else DATA, config.payload_size
    planned, group, offset = [], [], 0

    def close_group(last):
        data, width = b"".join(group), full if fixes_width else max(map(len, group), default=0)
        for number in range(config.parity):
            planned.append(
                (PARITY, offset - len(data), parity_payload(data, width, config.parity, number, last), width)
            )
        group.clear()

    for payload in payloads:
        planned.append((kind, offset, payload, len(payload)))
        group.append(payload)
        offset += len(payload)
        if len(group) == config.group:
            close_group(last=False)
    close_group(last=True)
    planned.append((kind, offset, b"", 0))
    stream = zlib.crc32(planned[0][2]) % 2**16
    return [
        frame(kind, stream, offset, payload, config.block_size if width == full else None)
        for kind, offset, payload, width in planned
    ]
