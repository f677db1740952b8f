"""`make fuzz`: coverage-guided fuzzing of the decoder, the other readers and the C kernels, with atheris.

The kernels run under ASan and UBSan. Those would slow the interpreter several times over, so the other targets run
without them. The inputs that they keep are replayed with them, and once more to measure the lines covered.
Then fuzz_mutants.py runs many mutants of those inputs, at full speed.
`FUZZ_SCALE=0.01` makes a short run, and `PARTS=sidecar` runs one target. Either leaves the docs as they are.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from .report import ROOT, publish, require, show

_WORK = ROOT / "build" / "fuzz"
_SCALE = float(os.environ.get("FUZZ_SCALE", "1"))
_SANITIZERS = ["-fsanitize=address,undefined,fuzzer-no-link", "-fsanitize-trap=undefined"]
_MUTANTS = ["-m", "benchmarks.fuzz_mutants"]


class _Target(NamedTuple):
    name: str
    what: str
    inputs: int
    longest: int  # bytes of an input
    measured: str = ""  # the files whose lines count, within the package
    mutants: int = 0


_TARGETS = [
    _Target(
        "decoder",
        "the decoder: damaged streams of all modes, groups, escapes, forged frames and acknowledgements",
        20_000,
        96,
        "framing/*",
        1_000_000,
    ),
    _Target("kernels", "each C kernel, on both paths", 50_000, 1000),
    _Target(
        "readers",
        "SIG, NEED and PATCH files, and tunnel messages",
        5000,
        64,
        "filesync/container.py,filesync/exchange.py,relays/multiplex.py",
        50_000,
    ),
    _Target(
        "sidecar", "sidecars with forged headers and records, and damaged files", 5000, 96, "filesync/sidecar/*", 50_000
    ),
    _Target(
        "sync",
        "sync: forged messages between two ends, damaged streams and requests",
        5000,
        64,
        "filesync/sync/*",
        30_000,
    ),
]


def _build(name: str, extra_flags: list[str]) -> None:
    for folder in ("sdsc_stream", "benchmarks"):
        shutil.copytree(ROOT / folder, _WORK / name / folder, ignore=shutil.ignore_patterns("*.so"), dirs_exist_ok=True)
    kernels = _WORK / name / "sdsc_stream" / "kernels"
    flags = ["-std=gnu11", "-O2", "-g", "-ffp-contract=off", "-shared", "-fPIC", "-DPy_LIMITED_API=0x030A0000"]
    output = ["-I", sysconfig.get_path("include"), "-o", str(kernels / "_native.abi3.so")]
    subprocess.run(["clang", *flags, *extra_flags, *sorted(map(str, kernels.rglob("*.c"))), *output], check=True)


def _fuzz(target: _Target, build: str, runs: int) -> str:
    """Return libFuzzer's log. With no runs, it only replays the inputs that were kept."""
    env = {**os.environ, "PYTHONPATH": str(_WORK / build)}
    if build == "sanitized":
        atheris = find_spec("atheris")
        assert atheris and atheris.origin
        env["LD_PRELOAD"] = str(Path(atheris.origin).parent.parent / "asan_with_fuzzer.so")
        env |= {"ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}  # so that ASan knows where each object ends
        # The replay is for the C code's sake, and tracing Python as well would make it crawl.
        env["FUZZ_UNTRACED"] = "1"
    corpus, log = _WORK / target.name, _WORK / f"{target.name}-{build}.log"
    corpus.mkdir(exist_ok=True)
    limits = [f"-runs={runs}", f"-max_len={target.longest}", "-len_control=0", "-timeout=30", "-print_final_stats=1"]
    command = [sys.executable, "-m", "benchmarks.fuzz_targets", target.name, str(corpus), *limits]
    with open(log, "wb") as file:
        status = subprocess.run(command, cwd=_WORK / build, env=env, stdout=file, stderr=file).returncode
    require(status == 0, f"the {target.name} target found a fault: see {log}")
    return log.read_text(errors="replace")


def _lines_covered(target: _Target) -> str:
    folder, tool = _WORK / "plain", [sys.executable, "-m", "coverage"]
    env = {**os.environ, "PYTHONPATH": str(folder), "COVERAGE_FILE": f".coverage-{target.name}"}
    include = ",".join(f"sdsc_stream/{each}" for each in target.measured.split(","))
    replay = ["run", f"--include={include}", *_MUTANTS, target.name, str(_WORK / target.name), "0"]
    subprocess.run([*tool, *replay], cwd=folder, env=env, check=True)
    report = subprocess.run([*tool, "json", "-q", "-o", "-"], cwd=folder, env=env, check=True, capture_output=True)
    return f"{json.loads(report.stdout)['totals']['percent_covered']:.0f}% of `{target.measured}`"


def _row(target: _Target) -> tuple[str, ...]:
    log = _fuzz(target, "plain" if target.measured else "sanitized", round(target.inputs * _SCALE))
    inputs, edges = (int(re.findall(pattern, log)[-1]) for pattern in (r"executed_units: (\d+)", r"cov: (\d+)"))
    if not target.measured:
        return target.what, f"{inputs:,}", "", f"{edges:,}", "", "no fault"
    _fuzz(target, "sanitized", 0)
    mutants, folder = round(target.mutants * _SCALE), _WORK / "plain"
    command = [sys.executable, *_MUTANTS, target.name, str(_WORK / target.name), str(mutants)]
    status = subprocess.run(command, cwd=folder, env={**os.environ, "PYTHONPATH": str(folder)}).returncode
    require(status == 0, f"a mutant found a fault in the {target.name} target")
    return target.what, f"{inputs:,}", f"{mutants:,}", f"{edges:,}", _lines_covered(target), "no fault"


def main(names: list[str]) -> None:
    targets = [target for target in _TARGETS if target.name in names or not names]
    require(len(targets) >= len(names), f"the targets are {', '.join(target.name for target in _TARGETS)}")
    require(bool(shutil.which("clang")), "fuzzing needs clang")
    if not (find_spec("atheris") and find_spec("coverage")):
        subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "atheris", "coverage"], check=True)
    _build("plain", [])
    _build("sanitized", _SANITIZERS)
    with ThreadPoolExecutor(2) as pool:
        table = (
            ["target", "guided inputs", "mutants", "edges covered", "lines covered", "result"],
            list(pool.map(_row, targets)),
        )
    if _SCALE < 1 or names:
        show(*table)
    else:
        publish("guarantees.md", "fuzz", *table)


if __name__ == "__main__":
    main(sys.argv[1:])
