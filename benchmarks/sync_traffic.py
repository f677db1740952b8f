"""The traffic of `sdsc sync` and of `sign` and `patch` beside rsync's, and what it means on slow links."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

from sdsc_stream import filesync

from .pairs import Pair, on_disk, pairs, python_versions
from .report import judged, machine, publish, require
from .sync_runs import Link, Run, rsync, rsync_version, run, sdsc

_BLOCK_SIZES = (64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192, 16384, 32768, 65536)
_PATIENCE = 2  # Traffic is not a smooth function of the block size, so one worse result does not end a search.
_OWN_CHOICE = 0  # as a block size, it lets rsync choose one for each file
_BEST_LEVEL = "--compress-level=22"
_MOST_AT_BEST_LEVEL = 32 << 20  # bytes. It takes about a second for each MB.

# The first whose words are in a pair's name holds.
_TARGETS = {
    "no copy": 1.02,
    "unrelated": 1.02,
    "unchanged": 1.02,
    ".py`": 0.5,
    "a tar": 0.5,
    "library": 0.5,
    "a log": 0.8,
    "of text": 0.3,
    "of counters": 0.1,
    " 100 single": 0.03,
    " 2000 single": 0.1,
}

_SERIAL, _DELAYED, _BOTH = Link(rate=960), Link(round_trip=0.6), Link(rate=960, round_trip=0.6)
_SLOW_PAIRS = (".py`", "a log", "SQLite", " 100 single", "a tar of modules", "the library's sources")
_LONGEST_SERIAL_RUN = 120  # seconds
_SPACING = 1.5  # seconds between the starts of runs, so that few of them want a processor at once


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


def _signature_traffic(folder: Path, block_size: int) -> int:
    file, copy, out = folder / "new", folder / "old", folder / "out"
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


def _rsync_traffic(folder: Path, block_size: int, *options: str) -> int:
    return run(folder, rsync(*options, f"--block-size={block_size}")).traffic


def _best_rsync(folder: Path, first_block_size: int) -> tuple[int, int]:
    """Its least traffic, and the block size that gives it."""
    measure = partial(_rsync_traffic, folder)
    by_default = measure(_OWN_CHOICE), _OWN_CHOICE
    if not (folder / "old").exists():
        return by_default
    return min(by_default, _least_traffic(measure, first_block_size))


def _size(path: Path) -> int:
    return sum(each.stat().st_size for each in (path, *path.rglob("*")) if each.is_file())


def _ratio(ours: float, theirs: float) -> str:
    return f"{ours / theirs:.{2 if ours > theirs / 10 else 3}f}"


def traffic_row(pair: Pair) -> tuple[str, ...]:
    with on_disk(pair) as folder:
        size = _size(folder / "new")
        ours, split = (run(folder, tool).traffic for tool in (sdsc(), sdsc("--split=8")))
        theirs, block_size = _best_rsync(folder, pair.first_block_size)
        strongest = signed = ""
        if size <= _MOST_AT_BEST_LEVEL:
            strongest = _ratio(_rsync_traffic(folder, block_size, _BEST_LEVEL), theirs)
        if isinstance(pair.copy, bytes):
            signed = _ratio(_least_traffic(partial(_signature_traffic, folder), pair.first_block_size)[0], theirs)
    target = next((ratio for words, ratio in _TARGETS.items() if words in pair.name), None)
    return (
        pair.name,
        f"{size:,}",
        f"{theirs:,}",
        str(block_size or "its own"),
        f"{ours:,}",
        f"**{_ratio(ours, theirs)}**",
        _ratio(split, theirs),
        signed,
        strongest,
        judged(str(target), ours <= target * theirs) if target else "",
    )


def traffic() -> None:
    header = ["pair", "size", "`rsync -z` sends", "its block", "`sdsc sync` sends", "ratio"]
    header += ["with `--split 8`", "`sign` and `patch`", "rsync at level 22", "target"]
    method = f"Measured with rsync {rsync_version()}, on the files of Python {python_versions()}."
    publish("performance.md", "sync-traffic", header, map(traffic_row, pairs()), method)


def _start_runs(
    folder: Path, block_size: int, link: Link, pool: ThreadPoolExecutor, spacing: float
) -> list[Future[Run]]:
    futures = []
    for tool in sdsc(), sdsc("--split=8"), rsync(f"--block-size={block_size}"):
        futures.append(pool.submit(run, folder, tool, link))
        time.sleep(spacing)
    return futures


def _cell(futures: list[Future[Run]], form: str) -> str:
    return " / ".join(form.format(each.result()) for each in futures)


def slow_links() -> None:
    """Runs at 9600 baud mostly sleep, so they all overlap. The others share the processors, two at a time."""
    with ExitStack() as folders, ThreadPoolExecutor(100) as sleepers, ThreadPoolExecutor(2) as workers:
        jobs = {}
        for pair in pairs():
            if pair.copy is not None and any(words in pair.name for words in _SLOW_PAIRS):
                folder = folders.enter_context(on_disk(pair))
                jobs[pair.name] = folder, *_best_rsync(folder, pair.first_block_size)
        serial = {
            (name, link): _start_runs(folder, block_size, link, sleepers, _SPACING)
            for name, (folder, theirs, block_size) in jobs.items()
            for link in (_SERIAL, _BOTH)
            if theirs / link.rate <= _LONGEST_SERIAL_RUN
        }
        delayed = {name: _start_runs(folder, size, _DELAYED, workers, 0) for name, (folder, _, size) in jobs.items()}
    rows = [
        (
            name,
            *(_cell(runs, form) for form in ("{.round_trips}", "{.cpu:.1f}", "{.seconds:.1f}")),
            *(_cell(serial.get((name, link), []), "{.seconds:.1f}") for link in (_SERIAL, _BOTH)),
        )
        for name, runs in delayed.items()
    ]
    header = ["pair", "round trips", "seconds of CPU", "seconds with 600 ms", "at 9600 baud", "with both"]
    publish("performance.md", "sync-links", header, rows, f"Measured on {machine()}, with rsync {rsync_version()}.")
