"""`python -m benchmarks.drift`: the repair of a drifted copy beside rsync.

Each row is a pair: a file, and a copy of it that is out of date or damaged. Both tools turn the copy into the file,
each at its best block size, and we count the bytes that they send in both directions.

The source files come from the two newest Pythons that are installed, or from the last two listed in PYTHONS.
Every other pair is generated from a seed.
"""

import io
import re
import sqlite3
import subprocess
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path
from random import Random
from typing import NamedTuple

from sdsc_stream import filesync

from .packages import installed_pythons
from .report import SDSC, publish, require

_BLOCK_SIZES = (64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192, 16384, 32768, 65536)
_PATIENCE = 2  # Traffic is not a smooth function of the block size, so one worse result does not end a search.

_RANDOM_SIZE = 16 << 20
_SOURCE_FILES = ("argparse.py", "typing.py", "asyncio/base_events.py")
_LOG_LINES = 50_000
_TABLE_ROWS = 20_000
_UPDATES = 200


class Pair(NamedTuple):
    name: str
    file: bytes
    copy: bytes
    first_block_size: int = 1024  # where the search for the best one starts


def _standard_library(python: str) -> tuple[str, Path]:
    """An interpreter's version, and the folder of its standard library."""
    script = "import platform, sysconfig; print(platform.python_version()); print(sysconfig.get_path('stdlib'))"
    version, folder = subprocess.check_output([python, "-c", script], text=True).splitlines()
    return version, Path(folder)


def _tar_of_sources(library: Path) -> bytes:
    """The library's top-level modules. Dates and owners are left out, so that runs agree."""
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for path in sorted(library.glob("*.py")):
            content = path.read_bytes()
            member = tarfile.TarInfo(path.name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return archive.getvalue()


def _source_pairs() -> Iterator[Pair]:
    pythons = installed_pythons()
    if len(pythons) < 2:
        print("Skipping the source files and the tar: they need two versions of Python, and fewer were found.")
        return
    old_version, old = _standard_library(pythons[-2])
    new_version, new = _standard_library(pythons[-1])
    versions = f"Python {old_version} to {new_version}"
    for name in _SOURCE_FILES:
        yield Pair(f"`{name}`, {versions}", (new / name).read_bytes(), (old / name).read_bytes())
    yield Pair(f"a tar of the standard library, {versions}", _tar_of_sources(new), _tar_of_sources(old))


def _log_pair() -> Pair:
    """A web server's log. The copy lacks the last tenth of the lines."""
    random = Random(0)
    moment = datetime(2024, 1, 1)
    lines = []
    for _ in range(_LOG_LINES):
        moment += timedelta(milliseconds=random.randrange(2000))
        client = f"192.0.2.{random.randrange(256)}"
        path = f"/{random.choice(['items', 'users', 'orders', 'search'])}/{random.randrange(10_000)}"
        [status] = random.choices([200, 304, 404, 500], weights=[90, 6, 3, 1])
        lines.append(f"{moment.isoformat()} {client} GET {path} {status} {random.randrange(50_000)}\n".encode())
    return Pair("a log that grew by its last tenth", b"".join(lines), b"".join(lines[: _LOG_LINES * 9 // 10]))


def _sqlite_pairs() -> Iterator[Pair]:
    """A table of notes and counters, before and after some of its rows are updated."""
    random = Random(0)
    words = ["".join(random.choices("abcdefghijklmnopqrstuvwxyz", k=random.randint(2, 9))) for _ in range(2000)]

    def note() -> str:
        return " ".join(random.choices(words, k=random.randint(10, 40)))

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "notes.sqlite"

        def run(statement: str, arguments: list[tuple[object, ...]]) -> bytes:
            with closing(sqlite3.connect(path)) as database, database:
                database.execute("CREATE TABLE IF NOT EXISTS notes (id INTEGER PRIMARY KEY, views INTEGER, text TEXT)")
                database.executemany(statement, arguments)
            return path.read_bytes()

        def some_rows() -> list[int]:
            return random.sample(range(_TABLE_ROWS), _UPDATES)

        notes: list[tuple[object, ...]] = [(row, random.randrange(10_000), note()) for row in range(_TABLE_ROWS)]
        filled = run("INSERT INTO notes VALUES (?, ?, ?)", notes)
        rewritten = run("UPDATE notes SET text = ? WHERE id = ?", [(note(), row) for row in some_rows()])
        counted = run("UPDATE notes SET views = views + 1 WHERE id = ?", [(row,) for row in some_rows()])
    yield Pair(f"SQLite, {_UPDATES} updates of text", rewritten, filled)
    yield Pair(f"SQLite, {_UPDATES} updates of counters", counted, rewritten)


def with_scattered_edits(data: bytes, edits: int) -> bytes:
    """The data after single-byte deletions, insertions and substitutions, a third of each."""
    random, pieces, end = Random(edits), [], len(data)
    for i, at in enumerate(sorted(random.sample(range(len(data)), edits), reverse=True)):
        other = bytes([data[at] ^ random.randrange(1, 256)])
        deleted, inserted, substituted = b"", other + data[at : at + 1], other
        pieces += [data[at + 1 : end], (deleted, inserted, substituted)[i % 3]]
        end = at
    return data[:end] + b"".join(reversed(pieces))


def _pairs() -> Iterator[Pair]:
    yield from _source_pairs()
    yield _log_pair()
    yield from _sqlite_pairs()
    data = Random(0).randbytes(_RANDOM_SIZE)
    for edits in (100, 2000):
        yield Pair(f"random bytes, {edits} single-byte edits", data, with_scattered_edits(data, edits))
    yield Pair("random bytes, an unrelated copy", data, Random(1).randbytes(_RANDOM_SIZE), _BLOCK_SIZES[-1])


def _our_traffic(folder: Path, block_size: int) -> int:
    file, copy, out = folder / "file", folder / "copy", folder / "out"
    signature, need, patch = folder / "sig", folder / "need", folder / "patch"
    for path in (signature, need, patch, out):
        path.unlink(missing_ok=True)
    filesync.sign(file, signature, block_size)
    filesync.repair(copy, signature, out, need=need)
    if need.exists():
        filesync.patch(file, need, patch)
        filesync.repair(copy, signature, out, patch=patch)
    require(out.read_bytes() == file.read_bytes(), "a repair went wrong")
    return sum(path.stat().st_size for path in (signature, need, patch) if path.exists())


def _our_seconds(folder: Path, block_size: int) -> float:
    """The time that the commands `sign` and the first `repair` take."""
    sign = [SDSC, "sign", "file", "-o", "sig", "--block-size", str(block_size), "--force"]
    repair = [SDSC, "repair", "copy", "sig", "-o", "out", "--need", "need", "--force"]
    for name in ("out", "need"):
        (folder / name).unlink(missing_ok=True)
    started = time.perf_counter()
    subprocess.run(sign, cwd=folder, capture_output=True, check=True)
    subprocess.run(repair, cwd=folder, capture_output=True)  # Its status is 1 when it needs blocks.
    seconds = time.perf_counter() - started
    require((folder / "out").exists() or (folder / "need").exists(), "the timed repair wrote nothing")
    return seconds


def _rsync_traffic(folder: Path, block_size: int) -> int:
    (folder / "target").write_bytes((folder / "copy").read_bytes())
    options = ["-z", "--no-whole-file", "--ignore-times", "--stats", "--no-h", f"-B{block_size}"]
    report = subprocess.check_output(["rsync", *options, "file", "target"], cwd=folder, text=True)
    require((folder / "target").read_bytes() == (folder / "file").read_bytes(), "rsync went wrong")
    return sum(map(int, re.findall(r"Total bytes \w+: (\d+)", report)))


def _least_traffic(measure: Callable[[int], int], first: int) -> tuple[int, int]:
    """A tool's least traffic, and the block size that gives it.

    The search tries larger blocks for as long as they keep helping. If none did, it tries smaller ones.
    """
    traffic = cache(measure)
    best = first
    start = _BLOCK_SIZES.index(best)
    for sizes in (_BLOCK_SIZES[start + 1 :], reversed(_BLOCK_SIZES[:start])):
        failures = 0
        for size in sizes:
            if traffic(size) < traffic(best):
                best, failures = size, 0
            else:
                failures += 1
            if failures == _PATIENCE:
                break
        if best != first:
            break
    return traffic(best), best


def _row(pair: Pair) -> tuple[object, ...]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "file").write_bytes(pair.file)
        (folder / "copy").write_bytes(pair.copy)
        ours, our_block = _least_traffic(partial(_our_traffic, folder), pair.first_block_size)
        theirs, their_block = _least_traffic(partial(_rsync_traffic, folder), pair.first_block_size)
        seconds = _our_seconds(folder, our_block)
    return (
        pair.name,
        f"{len(pair.file):,}",
        f"{ours:,}",
        our_block,
        f"{theirs:,}",
        their_block,
        f"{ours / theirs:.2f}",
        f"{seconds:.2f} s",
    )


def main() -> None:
    header = ["pair", "file size", "sdsc sends", "block", "rsync -z sends", "its block", "ratio", "our time"]
    publish("performance.md", "drift", header, map(_row, _pairs()))


if __name__ == "__main__":
    main()
