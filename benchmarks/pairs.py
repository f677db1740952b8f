"""What the benchmarks of sync bring up to date: each pair is a file or a tree, and an old or damaged copy of it.

The real ones come from the two newest Pythons that are installed, or from the last two listed in PYTHONS.
Every other pair is generated from a seed.
"""

import io
import os
import shutil
import sqlite3
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path
from random import Random
from typing import NamedTuple

from .packages import installed_pythons

_RANDOM_SIZE = 16 << 20
_SOURCE_FILES = ("argparse.py", "typing.py", "asyncio/base_events.py")
_LOG_LINES = 50_000
_TABLE_ROWS = 20_000
_UPDATES = 200
_NEW_TIME, _OLD_TIME = 1_700_000_000_123_456_789, 1_600_000_000_987_654_321  # ns


class Tree(NamedTuple):
    folder: Path
    keeps: Callable[[Path], bool]  # is given each file's path within the folder


class Pair(NamedTuple):
    name: str
    file: bytes | Tree
    copy: bytes | Tree | None
    first_block_size: int = 1024  # where the search for the best one starts


def _write(content: bytes | Tree, path: Path, time: int) -> None:
    """The files of a tree keep their own times."""
    if isinstance(content, bytes):
        path.write_bytes(content)
        os.utime(path, ns=(time, time))
        return
    for file in content.folder.rglob("*"):
        if file.is_file() and content.keeps(name := file.relative_to(content.folder)):
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(file, path / name)
    for folder, _, _ in os.walk(path):
        shutil.copystat(content.folder / Path(folder).relative_to(path), folder)


@contextmanager
def on_disk(pair: Pair) -> Iterator[Path]:
    """A temporary folder with `new`, and with `old` if there is a copy."""
    with tempfile.TemporaryDirectory() as folder:
        _write(pair.file, Path(folder, "new"), _NEW_TIME)
        if pair.copy is not None:
            _write(pair.copy, Path(folder, "old"), _OLD_TIME)
        yield Path(folder)


def _standard_library(python: str) -> tuple[str, Path]:
    """An interpreter's version, and the folder of its standard library."""
    script = "import platform, sysconfig; print(platform.python_version()); print(sysconfig.get_path('stdlib'))"
    version, folder = subprocess.check_output([python, "-c", script], text=True).splitlines()
    return version, Path(folder)


@cache
def _newest_libraries() -> list[tuple[str, Path]]:
    return [_standard_library(python) for python in installed_pythons()[-2:]]


def python_versions() -> str:
    return " and ".join(version for version, _ in _newest_libraries())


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


def _stripped(library: Path) -> bytes:
    """Without its debugging information, as a distribution ships it."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["strip", "-o", f"{folder}/stripped", library], check=True)
        return Path(folder, "stripped").read_bytes()


def _shared_libraries(new: Path, old: Path) -> tuple[bytes, bytes] | None:
    found = [next(library.parent.glob(f"lib{library.name}.so"), None) for library in (new, old)]
    return (_stripped(found[0]), _stripped(found[1])) if found[0] and found[1] else None


def _is_not_added(path: Path) -> bool:
    return path.parts[0] != "site-packages"


def _is_source(path: Path) -> bool:
    return path.suffix == ".py" and path.parts[0] not in ("site-packages", "test")


def _python_pairs() -> Iterator[Pair]:
    libraries = _newest_libraries()
    if len(libraries) < 2:
        print("Skipping the pairs that need two versions of Python: fewer were found.")
        return
    old, new = (folder for _, folder in libraries)
    for name in _SOURCE_FILES:
        yield Pair(f"`{name}`", (new / name).read_bytes(), (old / name).read_bytes())
    yield Pair("a tar of modules", _tar_of_sources(new), _tar_of_sources(old))
    yield Pair("a tar of modules, no copy", _tar_of_sources(new), None)
    if binaries := _shared_libraries(new, old):
        yield Pair("`libpython`, stripped", *binaries)
    sources, whole = partial(Tree, keeps=_is_source), partial(Tree, keeps=_is_not_added)
    yield Pair("the library's sources", sources(new), sources(old), first_block_size=384)
    yield Pair("the library's sources, no copy", sources(new), None)
    yield Pair("the library's sources, unchanged", sources(new), sources(new))
    yield Pair("the whole library", whole(new), whole(old))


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


def pairs() -> Iterator[Pair]:
    yield from _python_pairs()
    yield _log_pair()
    yield from _sqlite_pairs()
    data = Random(0).randbytes(_RANDOM_SIZE)
    for edits in (100, 2000):
        yield Pair(f"random bytes, {edits} single-byte edits", data, with_scattered_edits(data, edits))
    yield Pair("random bytes, an unrelated copy", data, Random(1).randbytes(_RANDOM_SIZE), first_block_size=65536)
    yield Pair("random bytes, no copy", data, None)
