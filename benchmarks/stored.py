"""`protect`, `verify` and `repair` beside par2, by the real commands and the wall clock.

`make bench PARTS="par2-damage par2-speed large-files"` runs the three parts. With `STORED_SCALE=0.2` the files and
their damage are a fifth of the size, and the docs stay as they are.
"""

import hashlib
import io
import os
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from random import Random
from typing import NamedTuple

from .footprint import PEAK
from .report import SDSC, judged, machine, publish, require, show
from .stored_damage import DAMAGES, MB, SCALE, SECTOR, Damage, bad_sectors, hole, nothing

_PATIENCE = 15  # seconds for one command of the comparison
_ROUNDS = 3
_TIME = 1_600_000_000  # of every file, since rot does not change it
_PAR2_BLOCK_SIZES = (16384, 8192, 4096)
_PAR2_DEFAULT_BLOCKS = 2000
_PAR2_PACKET_OVERHEAD = 68
# An installed program has its bytecode cached.
_ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

Parity = dict[str, bytes]  # by the files' names


class Tool(NamedTuple):
    """Each command runs in a folder that holds `file`."""

    name: str
    create: list[str]
    verify: list[str]
    repair: list[str]
    repairable: int  # the status of `verify` for damage that it can repair
    has_one_file: bool = False


_OURS = Tool("sdsc", [SDSC, "protect", "file"], [SDSC, "verify", "file"], [SDSC, "repair", "file"], 3)


def _par2(name: str, options: Sequence[str] = (), has_one_file: bool = False) -> Tool:
    """This runs the package's binary itself, so par2 does not pay for the Python script that starts it."""
    program = str(files("par2") / "binaries" / "par2")
    create = [program, "create", "-qq", *options, *["-n1"] * has_one_file, "file.par2", "file"]
    return Tool(name, create, [program, "verify", "-qq", "PAR2"], [program, "repair", "-qq", "PAR2"], 1, has_one_file)


def _run(command: list[str], folder: Path) -> tuple[int | None, float]:
    """The status, or None if it took too long, and the seconds."""
    command = [min(folder.glob("*.par2")).name if word == "PAR2" else word for word in command]
    started = time.perf_counter()
    try:
        status = subprocess.run(
            command, cwd=folder, env=_ENVIRONMENT, capture_output=True, timeout=_PATIENCE
        ).returncode
    except subprocess.TimeoutExpired:
        status = None
    return status, time.perf_counter() - started


def _lay_out(folder: Path, data: bytes, parity: Parity) -> None:
    """Leave just these files in the folder, cached and on the disk, so that no command waits for their write-back."""
    for path in folder.iterdir():
        path.unlink()
    for name, content in {"file": data, **parity}.items():
        with open(folder / name, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    os.utime(folder / "file", (_TIME, _TIME))


def _create(tool: Tool, folder: Path, data: bytes) -> tuple[Parity, float]:
    _lay_out(folder, data, {})
    status, seconds = _run(tool.create, folder)
    require(status == 0, f"{tool.name} could not protect the file")
    # par2's volume repeats all that its index holds, so it can spend the index's bytes on parity instead.
    left_out = ("file", "file.par2") if tool.has_one_file else ("file",)
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir()) if path.name not in left_out}, seconds


def _size(parity: Parity) -> int:
    return sum(map(len, parity.values()))


def _par2_within(budget: int, block_size: int | None, folder: Path, data: bytes) -> tuple[Tool, Parity]:
    """par2 with the most recovery blocks whose files fit the budget. Its own -r leaves its checksums out of account."""
    name = f"par2, {block_size >> 10} KiB" if block_size else "par2, default blocks"
    cost = (block_size or len(data) // _PAR2_DEFAULT_BLOCKS) + _PAR2_PACKET_OVERHEAD
    best, fitting, too_many = None, 0, budget // cost + 1
    count = too_many - 1
    while fitting < count < too_many:
        tool = _par2(name, [f"-c{count}", *[f"-s{block_size}"] * bool(block_size)], has_one_file=bool(block_size))
        parity = _create(tool, folder, data)[0]
        if _size(parity) <= budget:
            best, fitting = (tool, parity), count
        else:
            too_many = count
        count = min(max(count + (budget - _size(parity)) // cost, fitting + 1), too_many - 1)
    require(best is not None, f"{name} does not fit {budget} bytes")
    assert best
    return best


def _harmed(parity: Parity, damage: Damage) -> Parity:
    joined = io.BytesIO(damage.to_parity(b"".join(parity.values())))
    return {name: joined.read(len(content)) for name, content in parity.items()}


def _repair(tool: Tool, folder: Path, data: bytes) -> tuple[int | None, float]:
    status, seconds = _run(tool.repair, folder)
    require(status != 0 or (folder / "file").read_bytes() == data, f"{tool.name} gave wrong data as repaired")
    return status, seconds


def _report(name: str, header: Sequence[str], rows: Iterable[Sequence[object]], has_par2: bool = True) -> None:
    peer = f", beside par2cmdline-turbo {version('par2cmdline-turbo')}" if has_par2 else ""
    method = f"Measured on {machine()}, with {os.cpu_count()} cores{peer}."
    (show if SCALE < 1 else partial(publish, "performance.md", name))(header, rows, method)


def _random_bytes(size: int) -> bytes:
    random = Random(0)
    return b"".join(random.randbytes(min(size - done, MB)) for done in range(0, size, MB))


def _tar_of_library(size: int) -> bytes:
    """The start of a tar of this Python's standard library: sources, bytecode and binaries."""
    archive, library = io.BytesIO(), Path(sysconfig.get_path("stdlib"))
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for path in sorted(library.rglob("*")):
            if archive.tell() < size and path.is_file() and "site-packages" not in path.parts:
                tar.add(path, path.relative_to(library).as_posix())
    require(archive.tell() >= size, "this Python's standard library is too small for the tar")
    return archive.getvalue()[:size]


def _damage_table(name: str, data: bytes, folder: Path, block_sizes: tuple[int, ...]) -> None:
    sidecar = _create(_OURS, folder, data)[0]
    tools = [
        (_OURS, sidecar),
        *(_par2_within(_size(sidecar), each, folder, data) for each in (None, *block_sizes)),
    ]
    rows = [["(the parity's size)", *(f"{_size(parity) / len(data):.2%}" for _, parity in tools)]]
    for each in DAMAGES:
        damaged, row = each.to_file(data), [each.name]
        for tool, parity in tools:
            _lay_out(folder, damaged, _harmed(parity, each))
            status, seconds = _repair(tool, folder, data)
            row.append(f"over {_PATIENCE} s" if status is None else "fails" if status else f"{seconds:.2f} s")
        rows.append(row)
    _report(name, ["damage", *(tool.name for tool, _ in tools)], rows)


def damage() -> None:
    size = round(64 * MB * SCALE)
    with tempfile.TemporaryDirectory() as folder:
        _damage_table("par2-random", _random_bytes(size), Path(folder), _PAR2_BLOCK_SIZES)
        _damage_table("par2-tar", _tar_of_library(size), Path(folder), (8192,))  # its best size, since each run is slow


def _speed_row(work: str, tools: Sequence[Tool], measure: Callable[[Tool], float]) -> list[str]:
    """The tools take turns, so that a slow spell of the machine hits them all."""
    rounds = [[measure(tool) for tool in tools] for _ in range(_ROUNDS)]
    ours, *theirs = map(min, zip(*rounds, strict=True))
    cells = (cell for seconds in theirs for cell in (f"{seconds:.2f} s", f"{seconds / ours:.2f}"))
    return [work, f"{ours:.2f} s", *cells, judged("1", ours <= theirs[0])]


def _speed_rows(data: bytes, folder: Path) -> Iterator[list[str]]:
    defaults = _par2("par2's defaults")
    parities = {tool.name: _create(tool, folder, data)[0] for tool in (_OURS, defaults)}
    equal, parity = _par2_within(_size(parities[_OURS.name]), None, folder, data)
    parities[equal.name] = parity
    tools = [_OURS, defaults, equal]

    def verify(content: bytes, tool: Tool) -> float:
        _lay_out(folder, content, parities[tool.name])
        status, seconds = _run(tool.verify, folder)
        require(status == (0 if content is data else tool.repairable), f"{tool.name}: verify's status is {status}")
        return seconds

    def repair(content: bytes, tool: Tool) -> float:
        _lay_out(folder, content, parities[tool.name])
        status, seconds = _repair(tool, folder, data)
        require(status == 0, f"{tool.name}: repair's status is {status}")
        return seconds

    yield _speed_row("create", tools, lambda tool: _create(tool, folder, data)[1])
    yield _speed_row("verify, intact", tools, partial(verify, data))
    for what, harm in (
        ("1 bad sector", bad_sectors(1)),
        ("80 bad sectors", bad_sectors(80)),
        ("a hole of 3.5 MB, zeroed", hole(3.5 * MB)),
        ("a hole of 3.5 MB, cut out", hole(3.5 * MB, nothing)),
    ):
        damaged = harm(data)
        yield _speed_row(f"verify, {what}", tools, partial(verify, damaged))
        yield _speed_row(f"repair, {what}", tools, partial(repair, damaged))


def speed() -> None:
    header = ["work", "sdsc", "par2's defaults", "ratio", "par2 at our size", "ratio", "target"]
    with tempfile.TemporaryDirectory() as folder:
        _report("par2-speed", header, _speed_rows(_random_bytes(round((256 << 20) * SCALE)), Path(folder)))


def _cold_run(command: list[str], folder: Path, expected: int = 0) -> tuple[float, float]:
    """Seconds and peak megabytes. Both sizes start from the disk, since only the small one would fit the cache."""
    for path in folder.iterdir():
        with open(path, "rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", PEAK, *command], cwd=folder, env=_ENVIRONMENT, capture_output=True)
    require(done.returncode == expected, f"{command[1]}'s status is {done.returncode}: {done.stderr.decode()}")
    return time.perf_counter() - started, int(done.stderr.split()[-1]) * 1024 / MB


def _sha256(path: Path) -> bytes:
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while data := file.read(MB):
            digest.update(data)
    return digest.digest()


def _damage_in_place(path: Path, size: int) -> None:
    """A hole of 1%, and for each 10 MB a bad sector and a wrong byte."""
    random = Random(1)
    with open(path, "r+b") as file:
        file.seek(size // 3)
        file.write(bytes(size // 100))
        for length in (SECTOR, 1) * (size // (10 * MB)):
            file.seek(random.randrange(size // length) * length)
            file.write(random.randbytes(length))
    os.utime(path, (_TIME, _TIME))


def _large_file_costs(size: int) -> dict[str, tuple[float, float]]:
    with tempfile.TemporaryDirectory() as name:
        folder, path, random = Path(name), Path(name, "file"), Random(0)
        with open(path, "wb") as file:
            file.writelines(random.randbytes(MB) for _ in range(size // MB))
        os.utime(path, (_TIME, _TIME))
        original = _sha256(path)
        costs = {"protect": _cold_run(_OURS.create, folder), "verify, intact": _cold_run(_OURS.verify, folder)}
        _damage_in_place(path, size)
        costs["verify, damaged"] = _cold_run(_OURS.verify, folder, _OURS.repairable)
        costs["repair"] = _cold_run(_OURS.repair, folder)
        require(_sha256(path) == original, "a repair went wrong")
    return costs


def large_files() -> None:
    size = round(1000 * SCALE) * MB
    small, large = _large_file_costs(size), _large_file_costs(10 * size)
    rows = []
    for work, (seconds, peak) in large.items():
        ratio = seconds / small[work][0]
        costs = (f"{each[work][0]:.1f} s, {each[work][1]:.0f} MB" for each in (small, large))
        rows.append([work, *costs, f"{ratio:.1f}", judged("256 MB, and about 10", peak < 256 and ratio < 11)])
    header = ["work", f"{size / 1e9:g} GB", f"{size / 1e8:g} GB", "ratio of times", "target"]
    _report("large-files", header, rows, has_par2=False)
