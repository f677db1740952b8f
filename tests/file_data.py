"""Data as files hold it. Unlike a frame's body it is not whitened, so it has long runs and repeats."""

import sqlite3
import sys
from contextlib import closing
from functools import cache
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import bitarray._bitarray
import numpy as np

SIZE = 1 << 18


def _sparse(spacing):
    random, data = Random(0), bytearray(SIZE)
    for at in random.sample(range(SIZE), SIZE // spacing):
        data[at] = random.choice([1, 255, random.randrange(256)])
    return bytes(data)


def _runs():
    random = Random(0)
    return b"".join(random.randbytes(1) * random.randrange(1, 400) for _ in range(1000))


def _database():
    with TemporaryDirectory() as folder, closing(sqlite3.connect(Path(folder, "db"))) as database:
        database.execute("create table t(id integer primary key, name, score)")
        database.executemany("insert into t values(?, ?, ?)", [(i, f"name {i * i}", i % 50) for i in range(12_000)])
        database.execute("delete from t where id % 1000 < 600")
        database.commit()
        return Path(folder, "db").read_bytes()


KINDS = {
    "random": lambda: Random(0).randbytes(SIZE),
    "text": lambda: b"".join(Path(sys.modules[name].__file__).read_bytes() for name in ("typing", "pathlib", "random")),
    "zeros": lambda: bytes(SIZE),
    "ones": lambda: b"\xff" * SIZE,
    "sparse": lambda: _sparse(30),
    "very sparse": lambda: _sparse(1000),
    "constant runs": _runs,
    "rising": lambda: bytes(range(256)),
    "falling": lambda: bytes(range(255, -1, -1)),
    "falling steps": lambda: bytes(255 - i // 5 for i in range(5 * 256)),
    "period 2": lambda: b"ab",
    "period 7": lambda: Random(0).randbytes(7),
    "counters": lambda: np.arange(SIZE // 4, dtype="<u4").tobytes(),
    "SQLite": _database,
    "executable": lambda: Path(bitarray._bitarray.__file__).read_bytes(),
}


@cache
def file_data(kind):
    data = KINDS[kind]()
    return (data * (SIZE // len(data) + 1))[:SIZE]


def with_byte_edits(block, count, random):
    """Edits are often at an end or near each other, and new bytes are often like their neighbours."""
    block, at = bytearray(block), random.randrange(len(block))
    for _ in range(count):
        anywhere, near = random.randrange(len(block) + 1), random.randrange(4)
        at = random.choice([anywhere, anywhere, near, len(block) - near, at + near, at + random.randrange(-99, 99)])
        kind = random.choice(["delete", "insert", "change"]) if block else "insert"
        at = min(max(at, 0), len(block) - (kind != "insert"))
        like = block[at - 1] if block else 0
        value = random.choice([random.randrange(256), 0, 255, like, like + 1, like - 1]) % 256
        block[at : at + (kind != "insert")] = b"" if kind == "delete" else bytes([value])
    return bytes(block)
