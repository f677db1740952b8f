"""The ways in which stored.py damages a file and its parity. Each is the same for every tool, and in every run."""

import os
from collections.abc import Callable
from random import Random
from typing import NamedTuple

from .pairs import with_scattered_edits

MB, SECTOR = 1_000_000, 4096
SCALE = float(os.environ.get("STORED_SCALE", "1"))  # of files, and of their damage

Harm = Callable[[bytes], bytes]


def _unharmed(data: bytes) -> bytes:
    return data


class Damage(NamedTuple):
    name: str
    to_file: Harm
    to_parity: Harm = _unharmed  # keeps the length, since par2's parity is several files laid end to end


def _scaled(amount: float) -> int:
    return max(round(amount * SCALE), 1)


def hole(size: float, filler: Callable[[int], bytes] = bytes) -> Harm:
    def harm(data: bytes) -> bytes:
        start, length = len(data) // 3, _scaled(size)
        return data[:start] + filler(length) + data[start + length :]

    return harm


def nothing(_: int) -> bytes:
    return b""


def _noise(length: int) -> bytes:
    return Random(length).randbytes(length)


def _cut_end(size: float) -> Harm:
    return lambda data: data[: -_scaled(size)]


def bad_sectors(count: int, stride: int | None = None) -> Harm:
    """Overwritten with noise, since zeros would leave the padding of a tar as it was. `stride` counts sectors."""

    def harm(data: bytes) -> bytes:
        random, damaged, sectors = Random(count), bytearray(data), range(0, len(data) - SECTOR, SECTOR)
        number = _scaled(count)
        for start in sectors[::stride][:number] if stride else random.sample(sectors, number):
            damaged[start : start + SECTOR] = random.randbytes(SECTOR)
        return bytes(damaged)

    return harm


def _edits(count: int) -> Harm:
    return lambda data: with_scattered_edits(data, _scaled(count))


def _wrong_bytes(count: int) -> Harm:
    def harm(data: bytes) -> bytes:
        random, damaged = Random(count), bytearray(data)
        for at in random.sample(range(len(data)), _scaled(count)):
            damaged[at] ^= random.randrange(1, 256)
        return bytes(damaged)

    return harm


def _mix(data: bytes) -> bytes:
    return _edits(1000)(bad_sectors(80)(hole(1 * MB)(data)))


def _zeroed(start: float, stop: float) -> Harm:
    """From one share of the length to another."""

    def harm(data: bytes) -> bytes:
        first, last = round(start * len(data)), round(stop * len(data))
        return data[:first] + bytes(last - first) + data[last:]

    return harm


DAMAGES = [
    Damage("a hole of 3.5 MB, zeroed", hole(3.5 * MB)),
    Damage("a hole of 3.5 MB, overwritten", hole(3.5 * MB, _noise)),
    Damage("a hole of 3.5 MB, cut out", hole(3.5 * MB, nothing)),
    Damage("the last 3 MB missing", _cut_end(3 * MB)),
    Damage("350 bad sectors, scattered", bad_sectors(350)),
    Damage("350 bad sectors, every 32nd", bad_sectors(350, 32)),
    Damage("1,000 wrong bytes", _wrong_bytes(1000)),
    Damage("4,000 deleted, inserted and wrong bytes", _edits(4000)),
    Damage("a mix: a hole of 1 MB, 80 bad sectors, 1,000 edits", _mix),
    Damage("the mix, and the first 5% of the parity zeroed", _mix, _zeroed(0, 0.05)),
    Damage("the mix, and 5% in the parity's middle zeroed", _mix, _zeroed(0.5, 0.55)),
    Damage("a hole of 4.2 MB, overwritten", hole(4.2 * MB, _noise)),
    Damage("a hole of 4.6 MB, overwritten", hole(4.6 * MB, _noise)),
    Damage("600 bad sectors, scattered", bad_sectors(600)),
    Damage("900 bad sectors, scattered", bad_sectors(900)),
    Damage("a hole of 100 kB, and the first 60% of the parity zeroed", hole(0.1 * MB, _noise), _zeroed(0, 0.6)),
    Damage("a hole of 100 kB, and the first 85% of the parity zeroed", hole(0.1 * MB, _noise), _zeroed(0, 0.85)),
]
