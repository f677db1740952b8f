"""A stand-in for ssh, for the `-e` of sdsc and of rsync: sync_shell.py REPORT RATE DELAY HOST COMMAND...

It runs the command on this machine, and relays its input and output at RATE bytes a second (0 for no limit), DELAY
seconds late in each direction. At the end it writes what it has counted to the file REPORT, as JSON. It needs Linux.
"""

import json
import os
import resource
import subprocess
import sys
import time
from contextlib import suppress
from queue import Queue
from threading import Thread

_READ_SIZE = 1 << 18
_READS_IN_FLIGHT = 1024
_TICK = 0.02  # seconds of a slow line's bytes that are delivered together


class Direction:
    """A *turn* is one more than the latest that its speaker had heard. So data that overlaps in flight adds none."""

    def __init__(self, rate: float, delay: float) -> None:
        self._rate, self._delay = rate, delay
        self._in_flight: Queue[tuple[float, int, bytes]] = Queue(_READS_IN_FLIGHT)  # when it is due, its turn, the data
        self.size = self.last_turn = 0

    def take(self, source: int, reverse: "Direction") -> None:
        free_at = 0.0
        with suppress(ConnectionError):
            while data := os.read(source, max(1, round(self._rate * _TICK)) if self._rate else _READ_SIZE):
                self.size += len(data)
                free_at = max(free_at, time.monotonic()) + (len(data) / self._rate if self._rate else 0)
                self._in_flight.put((free_at + self._delay, reverse.last_turn + 1, data))
        self._in_flight.put((max(free_at, time.monotonic()) + self._delay, 0, b""))

    def deliver(self, sink: int) -> None:
        with suppress(ConnectionError), open(sink, "wb") as file:
            while True:
                due, turn, data = self._in_flight.get()
                if (wait := due - time.monotonic()) > 0:
                    time.sleep(wait)
                if not data:
                    return
                self.last_turn = turn
                file.write(data)
                file.flush()


def _peak_memory(process: int) -> int:
    with open(f"/proc/{process}/status") as status:
        return next(int(line.split()[1]) << 10 for line in status if line.startswith("VmHWM"))


def main(report: str, rate: str, delay: str, _host: str, *command: str) -> int:
    (far_input, to_far), (from_far, far_output) = os.pipe(), os.pipe()
    far_end = subprocess.Popen(" ".join(command), shell=True, stdin=far_input, stdout=far_output)
    os.close(far_input)
    os.close(far_output)
    os.set_blocking(0, True)
    os.set_blocking(1, True)
    out, back = Direction(float(rate), float(delay)), Direction(float(rate), float(delay))
    Thread(target=out.take, args=(0, back), daemon=True).start()
    Thread(target=out.deliver, args=(to_far,), daemon=True).start()
    Thread(target=back.take, args=(from_far, out), daemon=True).start()
    back.deliver(os.dup(1))  # Ours stays open, so the near end is still there to be measured.
    status, own = far_end.wait(), resource.getrusage(resource.RUSAGE_SELF)
    counts = {
        "traffic": out.size + back.size,
        "round_trips": max(out.last_turn, back.last_turn) // 2,
        "near_memory": _peak_memory(os.getppid()),
        "far_memory": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss << 10,
        "own_cpu": own.ru_utime + own.ru_stime,
    }
    with open(report, "w") as file:
        json.dump(counts, file)
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
