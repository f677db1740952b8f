"""rsync with and without `retransmit`, and ZMODEM, on the same simulated line. It needs rsync and lrzsz."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import NamedTuple

from .line import SPEED
from .report import ROOT, publish, require

_DATA = Random(0).randbytes(500_000)
_SDSC = [sys.executable, "-m", "sdsc_stream"]
_ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}
_LIMIT = 40  # seconds on the line; a run that meets the lowest target takes 17
_OUTAGE = 2
_TARGETS = {1e-4: 0.7, 1e-3: 0.6, 3e-3: 0.3}
_MOST_COST, _MOST_SECONDS_LOST = 0.03, 4


class Run(NamedTuple):
    arrived: int
    seconds: float

    @property
    def is_whole(self) -> bool:
        return self.arrived == len(_DATA)

    @property
    def share(self) -> float:
        return self.arrived / self.seconds / SPEED if self.arrived else 0

    def __str__(self) -> str:
        if not self.arrived and self.seconds < _LIMIT:
            return "fails"
        return f"{self.share:.1%}" + ("" if self.is_whole else ", unfinished")


def _rsync(options: list[str], line: list[str], folder: Path) -> None:
    shell, remote = [*_SDSC, "connect", *options, "--", *line], [*_SDSC, "serve", *options, "--", "rsync"]
    command = ["rsync", "-e", shlex.join(shell), "--rsync-path", shlex.join(remote), "../file", "host:file"]
    subprocess.run(command, cwd=folder, env=_ENVIRONMENT, capture_output=True)


def _zmodem(line: list[str], folder: Path) -> None:
    near, far = socket.socketpair()
    with near, far:
        sender = subprocess.Popen(
            ["sz", "-q", "-w", "8192", "../file"],
            cwd=folder,
            stdin=near.fileno(),
            stdout=near.fileno(),
            stderr=subprocess.DEVNULL,
        )
        subprocess.run(
            [*line, "host", "rz", "-q"],
            cwd=folder,
            env=_ENVIRONMENT,
            stdin=far.fileno(),
            stdout=far.fileno(),
            stderr=subprocess.DEVNULL,
        )
    sender.kill()
    sender.wait()


def _run(conditions: list[str], copy_file: Callable[[list[str], Path], None]) -> Run:
    with TemporaryDirectory() as name:
        (Path(name) / "file").write_bytes(_DATA)
        folder, report = Path(name) / "copy", Path(name) / "seconds"
        folder.mkdir()
        line = [sys.executable, "-m", "benchmarks.line", *conditions, f"--limit={_LIMIT}", f"--report={report}"]
        copy_file(line, folder)
        copy = (folder / "file").read_bytes() if (folder / "file").exists() else b""
        require(_DATA.startswith(copy), "a copy is wrong")
        return Run(len(copy), float(report.read_text()) if report.exists() else 0)


def _runs(*conditions: str) -> list[Run]:
    """ZMODEM mostly waits, so it runs beside the others, which take turns."""
    run = partial(_run, list(conditions))
    with ThreadPoolExecutor() as pool:
        zmodem = pool.submit(run, _zmodem)
        return [run(partial(_rsync, ["--config", "serial", *key])) for key in (["--retransmit"], [])] + [
            zmodem.result()
        ]


def _target(text: str, is_met: bool) -> str:
    return text if is_met else f"{text}, **missed**"


def main() -> None:
    require(all(map(shutil.which, ["rsync", "sz", "rz"])), "this needs rsync, and sz and rz from lrzsz")
    clean = _runs()
    is_cheap = clean[0].share >= (1 - _MOST_COST) * clean[1].share
    rows: list[tuple[object, ...]] = [("none", *clean, _target(f"within {_MOST_COST:.0%} of that without", is_cheap))]
    for rate, target in _TARGETS.items():
        runs = _runs(f"--rate={rate}")
        rows.append((f"{rate:.0e}".replace("-0", "-"), *runs, _target(f"{target:.0%}", runs[0].share >= target)))
    runs = _runs(f"--outage={_OUTAGE}")
    lost = [run.seconds - before.seconds for run, before in zip(runs, clean, strict=True)]
    cells = [f"loses {seconds:.1f} s" if run.is_whole else run for run, seconds in zip(runs, lost, strict=True)]
    is_met = runs[0].is_whole and lost[0] <= _MOST_SECONDS_LOST
    rows.append((f"the line is dead for {_OUTAGE} s", *cells, _target(f"loses at most {_MOST_SECONDS_LOST} s", is_met)))
    header = ["deletions, insertions and substitutions, each", "rsync with `retransmit`", "without", "ZMODEM", "target"]
    publish("performance.md", "duplex", header, rows)


if __name__ == "__main__":
    main()
