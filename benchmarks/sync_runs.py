"""One measured and checked run of `sdsc sync` or of rsync. It is given a folder with `new`, and perhaps with `old`."""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .report import SDSC, require

_SHELL = [sys.executable, "-I", "-S", str(Path(__file__).with_name("sync_shell.py"))]
_COPY, _REPORT = "copy", "report"


class Link(NamedTuple):
    rate: float = 0  # bytes a second in each direction, or 0 for no limit
    round_trip: float = 0  # seconds


FAST = Link()


class Run(NamedTuple):
    """A local run has only its times."""

    seconds: float
    cpu: float  # seconds, of both ends
    traffic: int = 0  # bytes, in both directions
    round_trips: int = 0
    near_memory: int = 0  # the sender's peak, in bytes
    far_memory: int = 0


def sdsc(*options: str) -> list[str]:
    return [SDSC, "sync", "--quiet", "--delete", *options]


def rsync(*options: str) -> list[str]:
    return ["rsync", "-rlptz", "--no-whole-file", "--delete", "--stats", "--no-h", *options]


def rsync_version() -> str:
    return subprocess.check_output(["rsync", "--version"], text=True).split()[2]


@contextmanager
def fresh_copy(folder: Path) -> Iterator[Path]:
    """A place to run in. Its `copy` starts as `old`, and must end as `new`."""
    with tempfile.TemporaryDirectory(dir=folder) as name:
        copy = Path(name, _COPY)
        if (folder / "old").exists():
            subprocess.run(["cp", "-a", "--reflink=never", folder / "old", copy], check=True)
        yield Path(name)
        comparison = ["diff", "-rq"] if copy.is_dir() else ["cmp"]
        require(subprocess.run([*comparison, folder / "new", copy]).returncode == 0, "a copy is wrong")


def run_in(place: Path, tool: Sequence[str], link: Link | None) -> Run:
    """Through the stand-in for ssh, or locally if there is no link."""
    source = "../new/" if (place.parent / "new").is_dir() else "../new"
    command = [*tool, source, _COPY]
    if link is not None:
        shell = shlex.join([*_SHELL, _REPORT, str(link.rate), str(link.round_trip / 2)])
        command = [*tool, "-e", shell, source, f"far:{_COPY}"]
    env = {**os.environ, "PATH": f"{Path(SDSC).parent}{os.pathsep}{os.environ['PATH']}"}
    started = time.perf_counter()
    with subprocess.Popen(command, cwd=place, env=env, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds, cpu = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    require(status == 0, f"{shlex.join(command)} failed")
    if link is None:
        return Run(seconds, cpu)
    counts = json.loads((place / _REPORT).read_text())
    # rsync's own figure leaves out its opening and its farewell. The smaller one counts, so that we are not flattered.
    if totals := re.findall(r"Total bytes \w+: (\d+)", output):
        counts["traffic"] = min(counts["traffic"], sum(map(int, totals)))
    return Run(seconds, cpu - counts.pop("own_cpu"), **counts)


def run(folder: Path, tool: Sequence[str], link: Link | None = FAST) -> Run:
    with fresh_copy(folder) as place:
        return run_in(place, tool, link)


def timed_run(folder: Path, tool: Sequence[str], link: Link | None = FAST) -> Run:
    """It does not pay for writing what came before it to the disk."""
    with fresh_copy(folder) as place:
        os.sync()
        return run_in(place, tool, link)
