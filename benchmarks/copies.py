"""Copies a file between the terminals of a simulated line: with `sdsc serve` at both ends, with ZMODEM, or with Kermit.

Our peers have many settings, and no one choice suits every line. So each runs with several at once, on lines of their
own, and its best run counts.
"""

import math
import os
import shutil
import subprocess
import sys
import termios
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar

from .line import Conditions, Line, between_terminals
from .report import ROOT, require

SDSC = [sys.executable, "-m", "sdsc_stream"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
_START_UP = 60  # seconds within which both ends must have spoken
_HEAD_START = 1  # seconds between the two programs, as with a person. The second has not heard the first's greeting.
_PATIENCE = 2  # seconds that a program gets to write out what it has

Result = TypeVar("Result")


class Tool(NamedTuple):
    """Both commands run in one folder, and copy ../file into it."""

    setting: str
    sender: list[str]
    receiver: list[str]
    sender_starts_first: bool = False


class Copy(NamedTuple):
    size: int
    arrived: int  # none, if a byte is wrong
    share: float  # of the line's rate
    seconds: float
    is_cut_off: bool
    setting: str = ""

    @property
    def is_whole(self) -> bool:
        return self.arrived == self.size

    def __str__(self) -> str:
        if not (self.arrived or self.is_cut_off):
            return "fails"
        setting = f" ({self.setting})" if self.setting else ""
        return f"{self.share:.1%}" + ("" if self.is_whole else ", unfinished") + setting


def side_by_side(jobs: Iterable[Callable[[], Result]]) -> list[Result]:
    """For jobs that mostly wait for a line."""
    jobs = list(jobs)
    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(lambda job: job(), jobs))


@contextmanager
def running(command: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(command, env=ENVIRONMENT, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_PATIENCE)
            process.kill()


@contextmanager
def folder_for_copy(size: int) -> Iterator[Path]:
    """An empty folder, beside a file of random data."""
    with TemporaryDirectory() as name:
        Path(name, "file").write_bytes(Random(0).randbytes(size))
        Path(name, "copy").mkdir()
        yield Path(name, "copy")


def arrived_in(folder: Path, is_ours: bool = True) -> int:
    copied = (folder / "file").read_bytes() if (folder / "file").exists() else b""
    is_right = (folder.parent / "file").read_bytes().startswith(copied)
    require(is_right or not is_ours, "a copy is wrong")
    return len(copied) if is_right else 0


def _is_over(sender: "subprocess.Popen[bytes]", receiver: "subprocess.Popen[bytes]", file: Path, size: int) -> bool:
    """A pseudo-terminal may drop the last words of `sz`. It is not the fault of `rz` that it then waits for them."""
    is_whole = file.exists() and file.stat().st_size == size
    return receiver.poll() is not None or (is_whole and sender.poll() is not None)


def copy(
    tool: Tool, conditions: Conditions, size: int, limit: float, is_beaten: Callable[[], bool] = lambda: False
) -> tuple[Copy, Line]:
    """The run is cut off after `limit` seconds on the line."""
    with folder_for_copy(size) as folder:
        with between_terminals(conditions) as (line, near, far), ExitStack() as stack:
            ends = [(far, tool.receiver), (near, tool.sender)]
            processes: dict[int, subprocess.Popen[bytes]] = {}
            for end, command in reversed(ends) if tool.sender_starts_first else ends:
                time.sleep(_HEAD_START if processes else 0)
                termios.tcflush(end, termios.TCIFLUSH)
                streams = {"stdin": end, "stdout": end, "stderr": subprocess.DEVNULL}
                processes[end] = stack.enter_context(running(command, cwd=folder, **streams))
            began, is_cut_off = time.monotonic(), False
            while not (is_cut_off or _is_over(processes[near], processes[far], folder / "file", size)):
                time.sleep(0.05)
                now = time.monotonic()
                is_cut_off = line.elapsed(now) > limit or now - began > limit + _START_UP or is_beaten()
            seconds = line.elapsed(time.monotonic()) if is_cut_off else line.duration
        arrived = arrived_in(folder, is_ours=tool.sender[: len(SDSC)] == SDSC)
    share = arrived / seconds / conditions.speed if seconds else 0
    return Copy(size, arrived, share, seconds, is_cut_off, tool.setting), line


def best_copy(tools: Iterable[Tool], conditions: Conditions, size: int, limit: float) -> Copy:
    has_winner = threading.Event()

    def run(tool: Tool) -> Copy:
        result, _ = copy(tool, conditions, size, limit, has_winner.is_set)
        if result.is_whole:
            has_winner.set()
        return result

    results = side_by_side(partial(run, tool) for tool in tools)
    return max(results, key=lambda result: (result.is_whole, result.share))


def sdsc(*options: str) -> Tool:
    serve = [*SDSC, "serve", *options, "--"]
    return Tool("", [*serve, "cat", "../file"], [*serve, "dd", "of=file", "bs=64k", "status=none"])


def _zmodem(options: str) -> Tool:
    return Tool(
        f"`{options}`" if options else "streaming", ["sz", "-q", *options.split(), "../file"], ["rz", "-q"], True
    )


def _kermit(speed: float, window: int, packet: int, is_streaming: bool = False) -> Tool:
    """C-Kermit, with the fewest bytes quoted and a 16-bit CRC. It shortens its packets by itself after errors."""
    switch = "on" if is_streaming else "off"
    settings = [
        *("delay 0", "file type binary", "file incomplete keep", "flow none", "prefixing minimal", "block-check 3"),
        *("retry 999", "attributes off", f"reliable {switch}", f"streaming {switch}", f"window {window}"),
        *(f"send packet-length {packet}", f"receive packet-length {packet}", "file output unbuffered 1"),
    ]
    # It does better with a timeout that just covers the window than with its own estimate. It takes whole seconds.
    timeout = min(math.ceil(1.2 * window * packet / speed + 0.3), 90)
    settings += [f"send timeout {timeout} fixed", f"receive timeout {timeout}"]
    commands = "".join(f"set {setting}, " for setting in settings)
    # It talks to its controlling terminal, which a new session gets by opening one.
    kermit = ["sh", "-c", 'exec "$@" <> "$(tty)"', "sh", "kermit", "-Y", "-H", "-q", "-C"]
    sender, receiver = ([*kermit, f"{commands}{job}, exit"] for job in ("send ../file", "receive"))
    return Tool("streaming" if is_streaming else f"{window} x {packet}", sender, receiver)


def peers(conditions: Conditions, size: int, limit: float) -> list[Copy]:
    """The best copy by ZMODEM, and by Kermit."""
    require(all(map(shutil.which, ["sz", "rz", "kermit"])), "this needs Debian's lrzsz and ckermit")
    zmodems = [_zmodem(options) for options in ("", "-w 8192", "-w 2048 -L 128")]
    shapes = (30, 4000), (30, 250), (30, 90), (4, 90), (1, 4000), (1, 380), (1, 150)  # the window, and the packet
    kermits = [_kermit(conditions.speed, *shape) for shape in shapes]
    if not (conditions.error_rate or conditions.outage or conditions.uart_speed):  # streaming cannot resend
        kermits.append(_kermit(conditions.speed, 30, 4000, is_streaming=True))
    return side_by_side(partial(best_copy, tools, conditions, size, limit) for tools in (zmodems, kermits))
