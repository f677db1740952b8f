"""`make fuzz`: coverage-guided fuzzing of the decoder and the C kernels, under ASan and UBSan.

It builds a copy of the package with clang's instrumentation, and runs fuzz_targets.py on it with atheris.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

from .report import ROOT, publish, require

_WORK = ROOT / "build" / "fuzz"
_SECONDS = int(os.environ.get("FUZZ_SECONDS", "300"))
_TARGETS = {
    "decoder": "the decoder, on raw input and on edited and forged streams",
    "kernels": "each C kernel, on both paths",
}


def _build() -> None:
    package = _WORK / "sdsc_stream"
    shutil.copytree(ROOT / "sdsc_stream", package, ignore=shutil.ignore_patterns("*.so"), dirs_exist_ok=True)
    flags = ["-std=gnu11", "-O1", "-g", "-ffp-contract=off", "-shared", "-fPIC", "-DPy_LIMITED_API=0x030A0000"]
    sanitizers = ["-fsanitize=address,undefined,fuzzer-no-link", "-fsanitize-trap=undefined"]
    sources = sorted(map(str, (package / "kernels" / "c").glob("*.c")))
    output = ["-I", sysconfig.get_path("include"), "-o", str(package / "kernels" / "_native.abi3.so")]
    subprocess.run(["clang", *flags, *sanitizers, *sources, *output], check=True)


def _start(target: str) -> "subprocess.Popen[bytes]":
    atheris = find_spec("atheris")
    assert atheris and atheris.origin
    env = {
        **os.environ,
        "LD_PRELOAD": str(Path(atheris.origin).parent.parent / "asan_with_fuzzer.so"),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONMALLOC": "malloc",  # so that ASan knows where each bytes object ends
        "PYTHONPATH": str(_WORK),
    }
    (_WORK / target).mkdir(exist_ok=True)
    limits = [f"-max_total_time={_SECONDS}", "-max_len=3000", "-len_control=0", "-timeout=20", "-print_final_stats=1"]
    command = [sys.executable, str(Path(__file__).with_name("fuzz_targets.py")), target, target, *limits]
    with open(_WORK / f"{target}.log", "wb") as log:
        return subprocess.Popen(command, cwd=_WORK, env=env, stdout=log, stderr=log)


def main() -> None:
    require(bool(shutil.which("clang")), "fuzzing needs clang")
    if not find_spec("atheris"):
        subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "atheris"], check=True)
    _build()
    statuses = [process.wait() for process in [_start(target) for target in _TARGETS]]
    rows = []
    for (target, what), status in zip(_TARGETS.items(), statuses, strict=True):
        require(status == 0, f"the {target} target found a fault: see {_WORK / target}.log")
        log = (_WORK / f"{target}.log").read_text(errors="replace")
        inputs, edges = (int(re.findall(pattern, log)[-1]) for pattern in (r"executed_units: (\d+)", r"cov: (\d+)"))
        rows.append((what, f"{inputs:,} inputs in {_SECONDS} s", f"{edges:,}", "no fault"))
    publish("guarantees.md", "fuzz", ["target", "run", "edges covered", "result"], rows)


if __name__ == "__main__":
    main()
