"""The time and the memory of `sdsc sync` beside rsync's, on large files and on many files."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from random import Random

import numpy as np

from .report import judged, machine, publish, show
from .sync_runs import FAST, Link, Run, rsync, rsync_version, sdsc, timed_run

_MIB = 1 << 20
_PAGE = 4096
_REWRITTEN = 0.05  # of an image's pages
_IMAGE_SIZE = 256 * _MIB
_HUGE_SIZE = 10**10
_ROUNDS = 3
_ISLANDS, _ISLAND_SIZE = 1000, 16 * _PAGE  # the data in a sparse file
_FILES, _FILES_IN_FOLDER = 100_000, 100
_SCALED_SIZES = (64 * _MIB, 256 * _MIB, 1024 * _MIB)
_MOST_SLOWDOWN, _MOST_MEMORY, _MOST_GROWTH = 3, 256e6, 5

Pieces = Iterable[tuple[bytes, bytes]]  # of the file, and of its copy
Fill = Callable[[np.random.Generator, int], bytes]


def _noise(random: np.random.Generator, size: int) -> bytes:
    return random.bytes(size)


def _records(random: np.random.Generator, size: int) -> bytes:
    """Small numbers in wide fields, which compress to about a third."""
    return random.integers(1000, size=size // 4, dtype="<u4").tobytes()


def _rewritten(data: bytes, fill: Fill, random: np.random.Generator) -> bytes:
    pages = (data[at : at + _PAGE] for at in range(0, len(data), _PAGE))
    return b"".join(fill(random, _PAGE) if random.random() < _REWRITTEN else page for page in pages)


def _image(fill: Fill, size: int) -> Pieces:
    random = np.random.default_rng(0)
    for _ in range(size // _MIB):
        old = fill(random, _MIB)
        yield _rewritten(old, fill, random), old


def _repeated(pattern: bytes, size: int) -> Pieces:
    """The file has one more byte in each MiB, so what follows is out of step with the copy."""
    random, old = Random(0), pattern * (_MIB // len(pattern))
    for _ in range(size // _MIB):
        at = random.randrange(len(old))
        yield old[:at] + b"\xff" + old[at:], old


def _unrelated(size: int) -> Pieces:
    random = np.random.default_rng(0)
    return ((random.bytes(_MIB), random.bytes(_MIB)) for _ in range(size // _MIB))


@contextmanager
def _files(pieces: Pieces) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        with open(f"{name}/new", "wb") as new, open(f"{name}/old", "wb") as old:
            for new_piece, old_piece in pieces:
                new.write(new_piece)
                old.write(old_piece)
        os.utime(f"{name}/old", (0, 0))
        yield Path(name)


def _method() -> str:
    return f"Measured on {machine()}, with {os.cpu_count()} cores and rsync {rsync_version()}."


def _speed_row(work: str, folder: Path, link: Link | None) -> tuple[str, ...]:
    rounds = [[timed_run(folder, tool, link) for tool in (sdsc(), rsync())] for _ in range(_ROUNDS)]
    ours, theirs = map(min, zip(*rounds, strict=True))
    return (
        work,
        *(f"{each.seconds:.2f} s, {each.cpu:.2f} s of CPU" for each in (ours, theirs)),
        f"{ours.seconds / theirs.seconds:.1f}",
        f"{ours.traffic / theirs.traffic:.2f}" if link else "",
        judged(str(_MOST_SLOWDOWN), ours.seconds <= _MOST_SLOWDOWN * theirs.seconds),
    )


def speed() -> None:
    rows = []
    for kind, fill in ("random pages", _noise), ("compressible pages", _records):
        with _files(_image(fill, _IMAGE_SIZE)) as folder:
            rows += [_speed_row(f"{kind}, local", folder, None), _speed_row(f"{kind}, through `-e`", folder, FAST)]
    header = ["image", "sdsc", "rsync", "ratio of times", "ratio of traffic", "target"]
    publish("performance.md", "sync-speed", header, rows, _method())


_MEMORY_HEADER = ["work", "sdsc", "rsync", "ratio of times", "ratio of traffic", "target"]


def _time_and_memory(run: Run) -> str:
    return f"{run.seconds:.1f} s, {run.near_memory / 1e6:.0f} and {run.far_memory / 1e6:.0f} MB"


def _memory_row(work: str, folder: Path, *rsync_options: str) -> tuple[str, ...]:
    ours, theirs = timed_run(folder, sdsc()), timed_run(folder, rsync(*rsync_options))
    return (
        work,
        _time_and_memory(ours),
        _time_and_memory(theirs),
        f"{ours.seconds / theirs.seconds:.1f}",
        f"{ours.traffic / theirs.traffic:.2f}",
        judged("256 MB", max(ours.near_memory, ours.far_memory) < _MOST_MEMORY),
    )


def _sparse_row() -> tuple[str, ...]:
    random = np.random.default_rng(0)
    with _files([]) as folder:
        with open(folder / "new", "wb") as new, open(folder / "old", "wb") as old:
            for place in random.choice(_HUGE_SIZE // _ISLAND_SIZE, _ISLANDS, replace=False).tolist():
                island = _noise(random, _ISLAND_SIZE)
                os.pwrite(old.fileno(), island, place * _ISLAND_SIZE)
                os.pwrite(new.fileno(), _rewritten(island, _noise, random), place * _ISLAND_SIZE)
            new.truncate(_HUGE_SIZE)
            old.truncate(_HUGE_SIZE)
        os.utime(folder / "old", (0, 0))
        return _memory_row("a sparse file of 10 GB", folder, "--sparse")


def _tree_rows() -> Iterator[tuple[str, ...]]:
    random = Random(0)
    words = ["".join(random.choices("abcdefghijklmnopqrstuvwxyz", k=random.randint(2, 9))) for _ in range(2000)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = [folder / "new" / str(n // _FILES_IN_FOLDER) / f"{random.choice(words)}-{n}.txt" for n in range(_FILES)]
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(" ".join(random.choices(words, k=random.randint(100, 500))))
        yield _memory_row(f"{_FILES:,} files, no copy", folder)
        shutil.copytree(folder / "new", folder / "old")
        yield _memory_row(f"{_FILES:,} files, unchanged", folder)
        for path in paths:
            text = path.read_text()
            at = random.randrange(len(text))
            path.write_text(text[:at] + random.choice(words) + text[at:])
        yield _memory_row(f"{_FILES:,} files, a word added to each", folder)


def memory() -> None:
    publish("performance.md", "sync-memory", _MEMORY_HEADER, [_sparse_row(), *_tree_rows()], _method())


def dense_file() -> None:
    with _files(_image(_noise, _HUGE_SIZE)) as folder:
        show(_MEMORY_HEADER, [_memory_row("a dense image of 10 GB", folder)], _method())


def _scaling_row(kind: str, pieces: Callable[[int], Pieces]) -> tuple[str, ...]:
    runs = []
    for size in _SCALED_SIZES:
        with _files(pieces(size)) as folder:
            runs.append(timed_run(folder, sdsc()))
    growth = runs[-1].cpu / runs[-2].cpu
    return (
        kind,
        *(f"{each.cpu:.1f} s" for each in runs),
        f"{growth:.1f}",
        f"{runs[-1].traffic:,}",
        judged(str(_MOST_GROWTH), growth <= _MOST_GROWTH),
    )


def scaling() -> None:
    kinds: dict[str, Callable[[int], Pieces]] = {
        "zeros": partial(_repeated, b"\0"),
        "a period of 7 bytes": partial(_repeated, b"pattern"),
        "a period of 1000 bytes": partial(_repeated, Random(0).randbytes(1000)),
        "an unrelated copy": _unrelated,
    }
    sizes = [f"{size // _MIB} MiB" for size in _SCALED_SIZES]
    header = ["data", *sizes, "ratio of the last two", "bytes sent for the last", "target"]
    publish("performance.md", "sync-scaling", header, [_scaling_row(*each) for each in kinds.items()], _method())
