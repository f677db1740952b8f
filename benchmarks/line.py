"""A stand-in for ssh over a slow, noisy line: `python -m benchmarks.line [options] HOST COMMAND ...`.

It runs the command here, by a shell. Each direction has a speed, a delay and random errors, and a short queue in
front, as a serial port has. The clock starts once both ends have spoken, so that their start-up is not counted.
"""

import argparse
import os
import queue
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sdsc_stream.drivers import descriptors
from sdsc_stream.lab.channel import Link, RandomChannel

SPEED = 100_000  # bytes a second
DELAY = 0.02
OUTAGE_AT = 2.0
_PACKET = 512
_QUEUE = 4096  # bytes that the line takes ahead of time


class Line:
    def __init__(self, rate: float, outage: float) -> None:
        self._rate, self._outage = rate, outage
        self._first_words: list[float] = []
        self._last_arrival = 0.0

    def elapsed(self, now: float) -> float:
        return now - max(self._first_words) if len(self._first_words) == 2 else 0

    @property
    def duration(self) -> float:
        return self.elapsed(self._last_arrival)

    def carry(self, source: int, sink: int, seed: int, close: Callable[[], None]) -> None:
        flying: queue.SimpleQueue[tuple[float, bytes] | None] = queue.SimpleQueue()
        threading.Thread(target=self._take, args=(source, seed, flying.put), daemon=True).start()
        with suppress(OSError):
            while packet := flying.get():
                time.sleep(max(packet[0] - time.monotonic(), 0))
                descriptors.write_all(sink, packet[1])
                self._last_arrival = time.monotonic()
        close()

    def _take(self, source: int, seed: int, put: Callable[[tuple[float, bytes] | None], None]) -> None:
        channel, free_at = RandomChannel(Link("byte", self._rate, self._rate, self._rate), seed), 0.0
        with suppress(OSError):
            while data := descriptors.read(source, size=_PACKET):
                if not free_at:
                    self._first_words.append(time.monotonic())
                free_at = max(free_at, time.monotonic()) + len(data) / SPEED
                if not OUTAGE_AT <= self.elapsed(free_at) < OUTAGE_AT + self._outage:
                    put((free_at + DELAY, channel.feed(data)))
                time.sleep(max(free_at - _QUEUE / SPEED - time.monotonic(), 0))
        put(None)


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("--rate", type=float, default=0, help="of deletions, insertions and substitutions, each")
    parser.add_argument("--outage", type=float, default=0, help="for how many seconds the line is dead")
    parser.add_argument("--limit", type=float, required=True, help="after so many seconds, cut the line for good")
    parser.add_argument("--report", type=Path, required=True, help="a file for the seconds that the line was in use")
    parser.add_argument("host")
    parser.add_argument("command", nargs=argparse.REMAINDER)
    args = parser.parse_args()
    line = Line(args.rate, args.outage)
    child = subprocess.Popen(
        "exec " + " ".join(args.command), shell=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    assert child.stdin and child.stdout
    forth = threading.Thread(target=line.carry, args=(0, child.stdin.fileno(), 1, child.stdin.close), daemon=True)
    back = threading.Thread(target=line.carry, args=(child.stdout.fileno(), 1, 2, lambda: None), daemon=True)
    forth.start()
    back.start()
    while back.is_alive() and line.elapsed(time.monotonic()) < args.limit:
        back.join(0.05)
    args.report.write_text(str(args.limit if back.is_alive() else line.duration))
    if back.is_alive():
        child.terminate()  # so that it writes out what it has
    return child.wait()


if __name__ == "__main__":
    os._exit(main())  # threads may still be blocked on the pipes
