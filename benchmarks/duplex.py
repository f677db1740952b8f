"""rsync with and without `retransmit`, ZMODEM and Kermit, on the same simulated line. It needs rsync."""

import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from .copies import ENVIRONMENT, SDSC, Copy, arrived_in, folder_for_copy, peers
from .line import Conditions
from .report import judged, publish, require

_SIZE = 500_000
_LIMIT = 40  # seconds on the line
_OUTAGE = 2
_TARGETS = {1e-4: 0.76, 1e-3: 0.755, 3e-3: 0.69}
_MOST_COST, _MOST_SECONDS_LOST = 0.03, 4


def _rsync(conditions: Conditions, *options: str) -> Copy:
    with folder_for_copy(_SIZE) as folder:
        report = folder.parent / "seconds"
        line = [sys.executable, "-m", "benchmarks.line", f"--rate={conditions.error_rate}"]
        line += [f"--outage={conditions.outage}", f"--limit={_LIMIT}", f"--report={report}"]
        settings = ["--config", "serial", *options, "--"]
        shell, remote = [*SDSC, "connect", *settings, *line], [*SDSC, "serve", *settings, "rsync"]
        command = ["rsync", "-e", shlex.join(shell), "--rsync-path", shlex.join(remote), "../file", "host:file"]
        subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True)
        arrived, seconds = arrived_in(folder), float(report.read_text()) if report.exists() else 0
    share = arrived / seconds / conditions.speed if seconds else 0
    return Copy(_SIZE, arrived, share, seconds, is_cut_off=seconds >= _LIMIT)


def _copies(conditions: Conditions) -> list[Copy]:
    """Our own runs need the processor on a noisy line, so they go one after the other."""
    with ThreadPoolExecutor() as pool:
        theirs = pool.submit(peers, conditions, _SIZE, _LIMIT)
        return [_rsync(conditions, "--retransmit"), _rsync(conditions), *theirs.result()]


def main() -> None:
    require(shutil.which("rsync") is not None, "this needs rsync")
    clean = _copies(Conditions())
    is_cheap = clean[0].share >= (1 - _MOST_COST) * clean[1].share
    rows: list[tuple[object, ...]] = [("none", *clean, judged(f"within {_MOST_COST:.0%} of that without", is_cheap))]
    for rate, target in _TARGETS.items():
        runs = _copies(Conditions(error_rate=rate))
        rows.append((f"{rate:.0e}".replace("-0", "-"), *runs, judged(f"{target:.1%}", runs[0].share >= target)))
    runs = _copies(Conditions(outage=_OUTAGE))
    lost = [run.seconds - before.seconds for run, before in zip(runs, clean, strict=True)]
    cells = [f"loses {seconds:.1f} s" if run.is_whole else run for run, seconds in zip(runs, lost, strict=True)]
    is_met = runs[0].is_whole and lost[0] <= _MOST_SECONDS_LOST
    rows.append((f"the line is dead for {_OUTAGE} s", *cells, judged(f"loses at most {_MOST_SECONDS_LOST} s", is_met)))
    header = ["deletions, insertions and substitutions, each", "rsync with `retransmit`", "without", "ZMODEM", "Kermit"]
    publish("performance.md", "duplex", [*header, "target"], rows)


if __name__ == "__main__":
    main()
