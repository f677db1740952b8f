"""Two endpoints on a simulated line, with a simulated clock."""

import heapq
from dataclasses import dataclass, field
from itertools import count
from random import Random

import sdsc_stream as sdsc
from sdsc_stream.connection.arq.connection import ArqConnection
from sdsc_stream.lab.channel import Link, RandomChannel


@dataclass
class Line:
    """One direction. It takes any amount at once, as a port with a deep queue does."""

    speed: float = 100_000  # bytes a second
    delay: float = 0.02
    rate: float = 0  # of each kind of edit
    unit: str = "byte"
    outages: list = field(default_factory=list)  # pairs of times
    packet: int = 256
    lose: float = 0  # the chances for each packet
    repeat: float = 0
    late: float = 0
    seed: int = 0

    def __post_init__(self):
        self.random, self.free_at, self.sent = Random(self.seed), 0.0, 0
        self.channel = RandomChannel(Link(self.unit, self.rate, self.rate, self.rate), self.seed)

    def carry(self, wire, now):
        """The packets that arrive, each with its time."""
        self.sent += len(wire)
        for at in range(0, len(wire), self.packet):
            packet = wire[at : at + self.packet]
            self.free_at = max(self.free_at, now) + len(packet) / self.speed
            if self.random.random() < self.lose or any(a <= self.free_at < b for a, b in self.outages):
                continue
            packet = self.channel.feed(packet) if self.rate else packet
            if self.random.random() < self.repeat:
                yield self.free_at + self.delay + self.random.expovariate(1), packet
            yield self.free_at + self.delay + (self.random.random() < self.late) * self.random.uniform(0, 0.5), packet


class Party:
    """A program that writes its messages, each at its time, ends its stream, reads the peer's, and closes."""

    def __init__(self, config, line, messages=(), reads_from=0.0, closes=True, start=0.0):
        self.end, self.line, self.messages = ArqConnection(config, start), line, list(messages)
        self.reads_from, self.closes, self.start = reads_from, closes, start
        self._listens_until = None
        self.data = b"".join(message for _, message in self.messages)
        self.got, self.error, self.done_at, self.eof_at = bytearray(), None, None, None

    def step(self, now):
        """Do all that can be done now, and return the wire to send."""
        end = self.end
        try:
            while self.messages and self.messages[0][0] <= now and (end.room or end.write_error):
                at, message = self.messages.pop(0)
                taken = message[: end.room]
                end.write(taken)
                if taken != message:
                    self.messages.insert(0, (at, message[len(taken) :]))
                else:
                    end.flush()
            if not self.messages and self.closes:
                end.finish()
            while now >= self.reads_from and (data := end.read()):
                self.got += data
            if now >= self.reads_from and data == b"" and self.eof_at is None:
                self.eof_at = now
        except sdsc.LinkError as error:
            self.error, self.messages = error, []
        at_eof = self.eof_at is not None
        if at_eof and not self.messages and self.closes:
            end.close()
        if self._listens_until is not None and now >= self._listens_until:
            end.hear_silence(now)
        wire = end.outgoing(now)
        if end.is_done and self.done_at is None:
            self.done_at = now
            self.error = self.error or (end.write_error if end.unacknowledged or not at_eof else None)
        return wire

    def wakes_at(self, now):
        self._listens_until = self.end.listen_until
        times = [self.end.deadline, self._listens_until]
        times += [*(at for at in [self.reads_from, *(m[0] for m in self.messages[:1])] if at > now)]
        return min((at for at in times if at is not None), default=None)


class World:
    def __init__(self, *parties):
        self.parties, self.now, self.last_sent_at = list(parties), 0.0, 0.0
        self._flying, self._order = [], count()

    def inject(self, to, wire, at=None):
        heapq.heappush(self._flying, (self.now if at is None else at, next(self._order), to, wire))

    def run(self, until=1e9):
        """Until nothing is left to happen, or until that time."""
        for _ in range(2_000_000):
            for index, party in enumerate(self.parties):
                while self.now >= party.start and (wire := party.step(self.now)):
                    self.last_sent_at = self.now
                    for at, packet in party.line.carry(wire, self.now):
                        self.inject(1 - index, packet, at)
            times = [party.wakes_at(self.now) if self.now >= party.start else party.start for party in self.parties]
            times = [at for at in (*times, self._flying[0][0] if self._flying else None) if at is not None]
            if not times:
                return self
            if min(times) > until:
                self.now = until
                return self
            self.now = max(self.now, min(times))
            while self._flying and self._flying[0][0] <= self.now:
                _, _, to, packet = heapq.heappop(self._flying)
                if self.now >= self.parties[to].start:
                    self.parties[to].end.feed(packet, self.now)
        raise AssertionError("the run does not end")

    def assert_exact(self):
        first, second = self.parties
        assert (first.error, second.error) == (None, None)
        assert first.got == second.data and second.got == first.data
        assert first.done_at is not None and second.done_at is not None
