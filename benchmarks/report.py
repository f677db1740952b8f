"""Timing, and the tables in docs/ that the measurements own."""

import platform
import re
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import sdsc_stream

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
SDSC = str(Path(sys.executable).with_name("sdsc"))


def require(condition: bool, complaint: str) -> None:
    if not condition:
        raise SystemExit(f"FAILED: {complaint}")


def judged(target: str, is_met: bool) -> str:
    """A cell for the column of targets."""
    return target if is_met else f"{target}, **missed**"


def best_times(jobs: Sequence[Callable[[], object]], rounds: int = 9) -> list[float]:
    """The shortest time of each job. They take turns, so that a slow spell of the machine hits them all."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            started = time.perf_counter()
            job()
            best[i] = min(best[i], time.perf_counter() - started)
    return best


def machine() -> str:
    cpu = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    processor = model[1] if model else platform.machine()
    return f"{processor}, CPython {platform.python_version()}, {sdsc_stream.backend()} kernels"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]], method: str) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join(lines) + "\n\n" + (method or f"Measured on {machine()}.") + "\n"


def show(header: Sequence[str], rows: Iterable[Sequence[object]], method: str = "") -> None:
    """Print a table. `method` is for figures that do not depend on this machine."""
    print(_table(header, rows, method))


def published(page: str, name: str) -> list[list[str]]:
    """The rows of the table that is between the page's markers now."""
    table = (DOCS / page).read_text().partition(f"<!-- {name} -->")[2].partition(f"<!-- /{name} -->")[0]
    return [line[2:-2].split(" | ") for line in table.splitlines() if line.startswith("| ")][2:]


def publish(page: str, name: str, header: Sequence[str], rows: Iterable[Sequence[object]], method: str = "") -> None:
    """Print a table, and put it between the page's markers of this name.

    A last column that is headed "target" is only printed: targets are for developers, and the manual gives facts.
    """
    rows = list(rows)
    show(header, rows, method)
    columns = len(header) - (header[-1] == "target")
    table = _table(header[:columns], [row[:columns] for row in rows], method)
    start, end = f"<!-- {name} -->\n", f"<!-- /{name} -->"
    before, _, rest = (DOCS / page).read_text().partition(start)
    require(end in rest, f"docs/{page} has no markers for {name}")
    (DOCS / page).write_text(before + start + table + rest[rest.index(end) :])
