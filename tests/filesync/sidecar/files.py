"""A protected file, and what a disk does to it."""

import os
from pathlib import Path
from random import Random

from sdsc_stream import filesync
from sdsc_stream.filesync import Condition

THEN = 1_700_000_000_123_456_789  # the time of a file when it is protected


class Protected:
    def __init__(self, path, data, overhead=0.08):
        self.path, self.sidecar, self.data = path, Path(f"{path}{filesync.SIDECAR_SUFFIX}"), data
        self.rot(data)
        filesync.protect(path, overhead)
        self.parity = self.sidecar.read_bytes()

    def rot(self, data, parity=None):
        """Damage leaves the time as it is."""
        self.path.write_bytes(data)
        os.utime(self.path, ns=(THEN, THEN))
        if parity is not None:
            self.sidecar.write_bytes(parity)

    def others(self):
        return {
            each.name: each.read_bytes() for each in self.path.parent.iterdir() if each not in (self.path, self.sidecar)
        }

    def check_is_repaired(self, data, parity=None):
        self.rot(data, parity)
        assert filesync.verify(self.path).condition is Condition.REPAIRABLE
        assert filesync.repair_in_place(self.path).condition is Condition.REPAIRED
        is_exact = self.path.read_bytes() == self.data and self.sidecar.read_bytes() == self.parity
        assert is_exact  # a name spares pytest the comparing of megabytes


def overwritten(data, start, length, seed=1):
    return data[:start] + Random(seed).randbytes(length) + data[start + length :]


def zeroed(data, start, length):
    return data[:start] + bytes(length) + data[start + length :]


def cut_out(data, start, length):
    return data[:start] + data[start + length :]


def with_bad_sectors(data, numbers, size=4096):
    damaged, random = bytearray(data), Random(2)
    for number in numbers:
        damaged[number * size : (number + 1) * size] = random.randbytes(size)
    return bytes(damaged)


def with_edits(data, count, seed=3):
    """Deleted, inserted and wrong bytes."""
    random, parts, done = Random(seed), [], 0
    for at in sorted(random.sample(range(len(data)), count)):
        kept, wrong = data[at : at + 1], bytes([data[at] ^ random.randrange(1, 256)])
        parts += data[done:at], random.choice([b"", wrong + kept, wrong])
        done = at + 1
    return b"".join([*parts, data[done:]])
