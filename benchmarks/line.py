"""A simulated line, in real time: a cable or a pair of radios, between any two pairs of descriptors.

In each direction, what an end writes goes into a buffer. The line takes it from there in packets, carries them at its
speed, and delivers each after a delay, with random errors. `Conditions` has the rest.

`between_terminals` joins two pseudo-terminals. As a command it stands in for ssh, and runs the far end by a shell:
`python -m benchmarks.line [options] HOST COMMAND ...`.
"""

import argparse
import math
import os
import select
import subprocess
import threading
import time
import tty
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from sdsc_stream.lab.channel import Link, RandomChannel

_OUTAGE_AT = 2.0  # seconds
_UART_PIECE = 32  # bytes that a UART is taken to move at once
_UART_SLACK = 0.005  # seconds that a UART may catch up, since the simulator wakes a little late
_LONGEST_SLEEP = 0.05


@dataclass(frozen=True)
class Conditions:
    speed: float = 100_000  # bytes a second
    delay: float = 0.02
    packet: int = 512  # the most bytes that are carried, and delivered, together
    buffer: int = 4096  # a writer has to wait while this is full
    error_rate: float = 0  # of deletions, insertions and substitutions, each
    outage: float = 0  # seconds for which the line is dead
    uart_speed: float | None = None  # a UART with no flow control fills the buffer, and what does not fit is lost
    is_half_duplex: bool = False  # packets that overlap in time are both lost
    key_up: float = 0  # seconds on the air before the data, unless a packet follows the last without a break
    keys_up_for_each_packet: bool = False


def cable(baud: int) -> Conditions:
    """A byte takes ten bits."""
    return Conditions(speed=baud / 10, delay=0, packet=_UART_PIECE)


HALF_DUPLEX_RADIO = replace(cable(9600), packet=200, is_half_duplex=True, key_up=0.04)
SLOW_KEYING_RADIO = replace(HALF_DUPLEX_RADIO, keys_up_for_each_packet=True)
OVERRUN_RADIO = replace(cable(24000), buffer=400, uart_speed=9600)


class Packet(NamedTuple):
    start: float
    end: float
    data: bytes


class Direction:
    """One way along the line. Times are those of `time.monotonic`, and a late call does not change them."""

    def __init__(self, conditions: Conditions, seed: int) -> None:
        self._conditions, rate = conditions, conditions.error_rate
        self._channel = RandomChannel(Link("byte", rate, rate, rate), seed)
        self._buffer, self._arrived = bytearray(), bytearray()
        self._flying: deque[Packet] = deque()
        self._free_at = self._uart_free_at = -math.inf
        self._has_source_ended = False
        self.trace: list[Packet] = []  # all that has been on the line
        self.written = self.overflowed = 0  # bytes

    @property
    def is_over(self) -> bool:
        return self._has_source_ended and not (self._buffer or self._flying or self._arrived)

    @property
    def has_arrivals(self) -> bool:
        return bool(self._arrived)

    def room(self, now: float) -> int:
        if self._has_source_ended or now < self._uart_free_at:
            return 0
        return _UART_PIECE if self._conditions.uart_speed else self._conditions.buffer - len(self._buffer)

    def next_event(self, now: float) -> float:
        arrival = self._flying[0].end + self._conditions.delay if self._flying else math.inf
        next_packet = self._free_at if self._buffer else math.inf
        return min(arrival, next_packet, self._uart_free_at if self._uart_free_at > now else math.inf)

    def take(self, source: int, now: float) -> None:
        try:
            data = os.read(source, self.room(now))
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self._has_source_ended = not data
        if uart_speed := self._conditions.uart_speed:
            self._uart_free_at = max(self._uart_free_at, now - _UART_SLACK) + len(data) / uart_speed
        kept = data[: self._conditions.buffer - len(self._buffer)]
        self._buffer += kept
        self.written += len(data)
        self.overflowed += len(data) - len(kept)
        if kept and self._free_at <= now:
            self._start_packet(now, must_key_up=True)

    def transmit(self, now: float) -> None:
        while self._buffer and self._free_at <= now:
            self._start_packet(self._free_at, self._conditions.keys_up_for_each_packet)

    def _start_packet(self, start: float, must_key_up: bool) -> None:
        data = bytes(self._buffer[: self._conditions.packet])
        del self._buffer[: len(data)]
        self._free_at = start + must_key_up * self._conditions.key_up + len(data) / self._conditions.speed
        self.trace.append(Packet(start, self._free_at, data))
        self._flying.append(self.trace[-1])

    def overlaps(self, other: Packet) -> bool:
        for packet in reversed(self.trace):
            if packet.start < other.end:
                return packet.end > other.start
        return False

    def deliver(self, sink: int, now: float, is_lost: Callable[[Packet], bool]) -> None:
        while self._flying and self._flying[0].end + self._conditions.delay <= now:
            if not is_lost(packet := self._flying.popleft()):
                self._arrived += self._channel.feed(packet.data)
        try:
            if self._arrived:
                del self._arrived[: os.write(sink, self._arrived)]
        except BlockingIOError:
            pass
        except OSError:  # nobody reads any more
            self._arrived.clear()


class Line:
    """Its clock starts once both ends have spoken, so that their start-up is not counted."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        self.forth, self.back = Direction(conditions, seed=1), Direction(conditions, seed=2)

    def elapsed(self, now: float) -> float:
        if not (self.forth.trace and self.back.trace):
            return 0
        return now - max(self.forth.trace[0].start, self.back.trace[0].start)

    @property
    def duration(self) -> float:
        """Until the last byte arrived."""
        ends = [way.trace[-1].end for way in (self.forth, self.back) if way.trace]
        return self.elapsed(max(ends, default=0) + self.conditions.delay)

    def is_lost(self, packet: Packet, opposite: Direction) -> bool:
        is_dead = _OUTAGE_AT <= self.elapsed(packet.end) < _OUTAGE_AT + self.conditions.outage
        return is_dead or (self.conditions.is_half_duplex and opposite.overlaps(packet))

    def carry(self, forth: tuple[int, int], back: tuple[int, int], go_on: Callable[[], bool]) -> None:
        """Each direction has a descriptor to read from, and one to write to."""
        ways = [(self.forth, *forth), (self.back, *back)]
        for descriptor in (*forth, *back):
            os.set_blocking(descriptor, False)
        while go_on():
            now = time.monotonic()
            sources = [source for way, source, _ in ways if way.room(now)]
            sinks = [sink for way, _, sink in ways if way.has_arrivals]
            pause = min(self.forth.next_event(now) - now, self.back.next_event(now) - now, _LONGEST_SLEEP)
            readable, _, _ = select.select(sources, sinks, [], max(pause, 0))
            now = time.monotonic()
            for way, source, _ in ways:
                way.transmit(now)
                if source in readable:
                    way.take(source, now)
            self.forth.deliver(forth[1], now, lambda packet: self.is_lost(packet, self.back))
            self.back.deliver(back[1], now, lambda packet: self.is_lost(packet, self.forth))


@contextmanager
def between_terminals(conditions: Conditions) -> Iterator[tuple[Line, int, int]]:
    """A running line, and the descriptors of the terminals at its near and far ends."""
    line, is_done = Line(conditions), threading.Event()
    with ExitStack() as stack:
        (near_side, near), (far_side, far) = os.openpty(), os.openpty()
        for descriptor in (near_side, near, far_side, far):
            stack.callback(os.close, descriptor)
            tty.setraw(descriptor)
        ways = (near_side, far_side), (far_side, near_side)
        thread = threading.Thread(target=line.carry, args=(*ways, lambda: not is_done.is_set()))
        thread.start()
        stack.callback(thread.join)
        stack.callback(is_done.set)
        yield line, near, far


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("--rate", type=float, default=0, help="of deletions, insertions and substitutions, each")
    parser.add_argument("--outage", type=float, default=0, help="for how many seconds the line is dead")
    parser.add_argument("--limit", type=float, required=True, help="after so many seconds, cut the line for good")
    parser.add_argument("--report", type=Path, required=True, help="a file for the seconds that the line was in use")
    parser.add_argument("host")
    parser.add_argument("command", nargs=argparse.REMAINDER)
    args = parser.parse_args()
    line = Line(Conditions(error_rate=args.rate, outage=args.outage))
    child = subprocess.Popen(
        "exec " + " ".join(args.command), shell=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    assert child.stdin and child.stdout

    def go_on() -> bool:
        if line.forth.is_over and child.stdin:
            child.stdin.close()
        return not line.back.is_over and line.elapsed(time.monotonic()) < args.limit

    line.carry((0, child.stdin.fileno()), (child.stdout.fileno(), 1), go_on)
    args.report.write_text(str(line.duration if line.back.is_over else args.limit))
    if not line.back.is_over:
        child.terminate()  # so that it writes out what it has
    return child.wait()


if __name__ == "__main__":
    raise SystemExit(main())
