"""Two endpoints on a simulated line, with a simulated clock."""

import heapq
import math
from collections import deque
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
    sleeps_after: float = math.inf  # seconds of silence. The receiver then loses `wakes_in` bytes.
    wakes_in: int = 0
    wakes_at = None  # when `advance` has something to do

    def __post_init__(self):
        self.random, self.free_at, self.sent = Random(self.seed), -math.inf, 0
        self._still_deaf_for = 0
        self.channel = RandomChannel(Link(self.unit, self.rate, self.rate, self.rate), self.seed)

    def carry(self, wire, now):
        """The packets that arrive, each with its time."""
        self.sent += len(wire)
        yield from self._transmit(wire, now)

    def advance(self, now):
        return ()

    def _chance_to_lose(self, packet):
        return self.lose

    def _transmit(self, wire, now):
        if now - self.free_at >= self.sleeps_after:
            self._still_deaf_for = self.wakes_in
        for at in range(0, len(wire), self.packet):
            packet = wire[at : at + self.packet]
            self.free_at = max(self.free_at, now) + len(packet) / self.speed
            packet, self._still_deaf_for = packet[self._still_deaf_for :], max(self._still_deaf_for - len(packet), 0)
            is_in_outage = any(start <= self.free_at < end for start, end in self.outages)
            if self.random.random() < self._chance_to_lose(packet) or is_in_outage:
                continue
            packet = self.channel.feed(packet) if self.rate else packet
            if self.random.random() < self.repeat:
                yield self.free_at + self.delay + self.random.expovariate(1), packet
            yield self.free_at + self.delay + (self.random.random() < self.late) * self.random.uniform(0, 0.5), packet


class Air:
    """What two half-duplex radios share. Packets that overlap in time are both lost.

    So is one that starts while the other radio is still deaf from sending.
    """

    def __init__(self, deaf_for=0):
        self.collisions, self._deaf_for = 0, deaf_for
        self._busy_until, self._packets, self._sender = -math.inf, [], None

    def share(self, sender, arrivals, start, end):
        """The same arrivals, as buffers that a collision empties."""
        arrivals = [(at, bytearray(packet)) for at, packet in arrivals]
        packets = [packet for _, packet in arrivals]
        if start < self._busy_until + (0 if sender is self._sender else self._deaf_for):
            self.collisions += 1
            for packet in packets + (self._packets if start < self._busy_until else []):
                packet.clear()
        self._busy_until, self._packets, self._sender = max(self._busy_until, end), packets, sender
        return arrivals


@dataclass
class Radio(Line):
    """A UART fills a buffer, and drops what does not fit. The buffer is sent in packets, at the `speed` of the air."""

    uart: float = math.inf  # bytes a second
    buffer: float = math.inf
    keying: float = 0  # seconds that each packet takes besides its bytes
    drops_whole: bool = False  # a piece from the UART is kept or dropped as one
    air: Air | None = None
    PIECE = 32

    def __post_init__(self):
        super().__post_init__()
        self.overflowed, self._uart_free_at, self._in_uart, self._held = 0, 0.0, deque(), bytearray()

    def carry(self, wire, now):
        self.sent += len(wire)
        for at in range(0, len(wire), self.PIECE):
            piece = wire[at : at + self.PIECE]
            self._uart_free_at = max(self._uart_free_at, now) + len(piece) / self.uart
            self._in_uart.append((self._uart_free_at, piece))
        return ()

    def _chance_to_lose(self, packet):
        """A fade hits a packet in proportion to its time on the air."""
        return self.lose * (self.keying + len(packet) / self.speed) / (self.keying + self.packet / self.speed)

    @property
    def _has_packet(self):
        """One that is full, or behind which the UART has gone quiet."""
        return len(self._held) >= min(self.packet, self.buffer) or bool(self._held and not self._in_uart)

    @property
    def wakes_at(self):
        times = [self.free_at] * self._has_packet + ([self._in_uart[0][0]] if self._in_uart else [])
        return min(times, default=None)

    def advance(self, now):
        while self._in_uart and self._in_uart[0][0] <= now:
            piece, room = self._in_uart.popleft()[1], self.buffer - len(self._held)
            kept = piece if len(piece) <= room else b"" if self.drops_whole else piece[: int(room)]
            self._held += kept
            self.overflowed += len(piece) - len(kept)
        if not self._has_packet or now < self.free_at:
            return ()
        packet, self._held = bytes(self._held[: self.packet]), self._held[self.packet :]
        arrivals = list(self._transmit(packet, now + self.keying))
        return self.air.share(self, arrivals, now, self.free_at) if self.air else arrivals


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
                for at, packet in party.line.advance(self.now):
                    self.inject(1 - index, packet, at)
            times = [party.wakes_at(self.now) if self.now >= party.start else party.start for party in self.parties]
            times += [party.line.wakes_at for party in self.parties]
            times = [at for at in (*times, self._flying[0][0] if self._flying else None) if at is not None]
            if not times:
                return self
            if min(times) > until:
                self.now = until
                return self
            self.now = max(self.now, min(times))
            while self._flying and self._flying[0][0] <= self.now:
                _, _, to, packet = heapq.heappop(self._flying)
                if packet and self.now >= self.parties[to].start:
                    self.parties[to].end.feed(bytes(packet), self.now)
        raise AssertionError("the run does not end")

    def assert_exact(self):
        first, second = self.parties
        assert (first.error, second.error) == (None, None)
        assert first.got == second.data and second.got == first.data
        assert first.done_at is not None and second.done_at is not None
