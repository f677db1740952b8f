"""Memory, start-up time, and how time grows with size."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from random import Random

import sdsc_stream as sdsc
from sdsc_stream.codes import QaryCode
from sdsc_stream.lab.channel import WorstCaseChannel
from sdsc_stream.wire import BIT_FRAME_SIZES

from .report import SDSC, best_times, require

_MIB = Random(0).randbytes(1 << 20)
_SHAPES = {
    "random": _MIB,
    "zeros": bytes(1 << 20),
    "ramps": bytes(range(256)) * 4096,
    "sawtooth": b"\0\x7f\xfe" * 349526,
}
_FIRST_FRAME = """
import sys, time, sdsc_stream as sdsc
started = time.perf_counter()
config = sdsc.Config("bit", sys.argv[1])
assert sdsc.Decoder().feed(sdsc.Encoder(config).write(bytes(config.payload_size)))
print(time.perf_counter() - started)
"""
# A child starts with its parent's peak, so a small process has to launch the one that is measured.
PEAK = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:]).returncode
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
sys.exit(status)
"""


def _pipe_memory() -> str:
    size, measured = 2 << 30, [sys.executable, "-c", PEAK, SDSC]
    stages, source = [], None
    for command in (["head", "-c", str(size), "/dev/zero"], [*measured, "encode"], [*measured, "decode", "-q"]):
        stages.append(subprocess.Popen(command, stdin=source, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
        source = stages[-1].stdout
    assert source
    zeros = sum(chunk.count(0) for chunk in iter(partial(source.read, 1 << 20), b""))
    require(zeros == size, "the pipe lost data")
    require(all(stage.wait() == 0 for stage in stages), "a stage of the pipe failed")
    return " and ".join(f"{int(stage.communicate()[1]) * 1024 / 1e6:.0f} MB" for stage in stages[1:])


def _call_scaling() -> str:
    data = [_MIB * 16, _MIB * 160]
    wires = [sdsc.encode(each) for each in data]
    require([sdsc.decode(wire) for wire in wires] == data, "a large call went wrong")
    times = best_times([*(partial(sdsc.encode, each) for each in data), *(partial(sdsc.decode, w) for w in wires)], 3)
    return f"encode {times[1] / times[0] / 10:.2f}, decode {times[3] / times[2] / 10:.2f}"


def _repair_scaling(mode: str, sizes: tuple[int, int]) -> str:
    ratios = []
    for name, data in _SHAPES.items():
        wires = [WorstCaseChannel().transmit(sdsc.encode(data * 4, sdsc.Config(mode, size))) for size in sizes]
        require(all(sdsc.decode(wire) == data * 4 for wire in wires), "a repair went wrong")
        small, large = best_times([partial(sdsc.decode, wire) for wire in wires], 3)
        ratios.append(f"{name} {large / small:.2f}")
    return ", ".join(ratios)


def _bare_repair_scaling() -> str:
    """Frames are whitened, so patterns reach the repair kernel only here, and in file repair."""
    ratios = []
    for name, data in _SHAPES.items():
        jobs = []
        for n in (4096, 65536):
            code, word = QaryCode(n), data[:n]
            received = bytes([word[0] ^ 1]) + word[1 : n - 10] + word[n - 9 :]
            jobs.append(partial(code.decode, received, code.label(word)))
            require(jobs[-1]() == word, "a repair went wrong")
        small, large = best_times(jobs)
        ratios.append(f"{name} {large / small / 16:.2f}")
    return ", ".join(ratios)


def _start_up() -> str:
    with tempfile.TemporaryDirectory() as folder:
        tiny = Path(folder, "tiny")
        tiny.write_bytes(b"hello")
        commands = [[SDSC, "encode", str(tiny)], [sys.executable, "-c", "import numpy"]]
        env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
        ours, numpy = best_times([partial(subprocess.check_output, command, env=env) for command in commands])
    return f"{ours * 1e3:.0f} ms against {numpy * 1e3:.0f} ms"


def _first_frame() -> str:
    runs = [subprocess.check_output([sys.executable, "-c", _FIRST_FRAME, str(size)]) for size in BIT_FRAME_SIZES[1:]]
    return f"{max(map(float, runs)) * 1e3:.0f} ms at worst"


def rows() -> Iterator[tuple[str, str, str]]:
    yield "peak memory of each process, 2 GiB through `sdsc encode \\| sdsc decode`", _pipe_memory(), "under 80 MB"
    yield "time per byte in one call, 160 MiB over 16 MiB", _call_scaling(), "about 1"
    for mode, sizes in (("byte", (4096, 65536)), ("bit", (1024, 8192))):
        what = f"{mode} mode repair time per byte, blocks of {sizes[1]} over {sizes[0]}"
        yield what, _repair_scaling(mode, sizes), "at most about 1"
    yield "`QaryCode.decode` time per byte, n = 65536 over 4096", _bare_repair_scaling(), "about 1"
    yield "`sdsc encode` of a tiny file, against `import numpy`", _start_up(), "sooner"
    yield "the first bit-mode frame of a size, encoded and decoded", _first_frame(), "under 30 ms"
