"""Turns a wire into events. Damage never raises; only misuse does."""

from collections.abc import Callable

from bitarray import bitarray

from ..buffers import Buffer
from ..config import ConfigLike, one_way
from ..line.escaping import Unescaper
from ..line.filler import filler_for
from .assembler import Assembler
from .bit_input import BitInput
from .bus import Bus
from .encoder import Encoder
from .events import Event, Report, Sighting, Stats
from .scanner import Scanner

_FINISHED = "the decoder is finished"


class Decoder:
    """Decodes any mode and block size, from any point of a wire. Each method returns the new events.

    `observer` is told of every frame or run of frames that is read, and of its repairs. A frame that its parity
    group repairs is reported after the frames behind it: see `settled_bits`.
    """

    def __init__(self, config: ConfigLike = None, *, observer: Callable[[Sighting], None] | None = None) -> None:
        self.config = one_way(config)
        self.stats = Stats()
        self._events: list[Event] = []  # that have not been returned yet
        report = Report(self.stats, self._events)
        self._assembler = Bus(report) if self.config.bus else Assembler(report)
        self._scanner = Scanner(
            self.stats,
            self._assembler.accept,
            observer,
            self.config.bus,
            filler_for(self.config.escape),
            self._assembler.takes_whole,
        )
        self._tracker = self._scanner.tracker
        self._unescaper = Unescaper(self.config.escape) if self.config.escape else None
        self._input = BitInput()
        self._finished = False

    @property
    def received_bytes(self) -> int:
        return self._scanner.buffer.received_bits // 8

    @property
    def settled_bits(self) -> int:
        """How much of the wire is past repair. No frame that lies within it is still to be reported."""
        return self._tracker.settled_until

    @property
    def is_holding(self) -> bool:
        """Whether data is waiting for parity, or for a sign that it is a repeat. See `idle` and `give_up`."""
        return self._assembler.is_holding or (
            self._tracker.has_damage and self._tracker.has_seen_parity(self._scanner.undecided_frames())
        )

    @property
    def expects_parity(self) -> bool:
        """Whether the sender still owes parity for its last frame, and so will speak again unasked."""
        return self._assembler.expects_parity

    def ignore_echo(self, encoder: Encoder) -> None:
        """On a bus, pass over the frames of this encoder, which is the node's own. Elsewhere, do nothing."""
        if isinstance(self._assembler, Bus):
            self._assembler.ignore_echo(encoder.stream_number)

    def feed(self, wire: Buffer | bitarray) -> list[Event]:
        """Take more of the wire: bytes, or any number of bits as a bitarray or a numpy array, hard or soft."""
        if self._finished:
            raise ValueError(_FINISHED)
        if type(wire) is bytes:
            bits = 8 * len(wire)
        else:
            wire, bits = self._input.packed(wire, is_first=not self._scanner.buffer.received_bits)
        if self._unescaper:
            if bits % 8:
                raise ValueError("escape works on whole bytes, so the bits must come in multiples of 8")
            wire = self._unescaper.feed(wire)
            bits = 8 * len(wire)
        self._scanner.feed(wire, bits)
        return self._take_events() if self._events else []

    def idle(self) -> list[Event]:
        """Say that a live link is quiet. A damaged group then need not wait for the next frame to show its end."""
        self._scanner.idle()
        return self._take_events()

    def give_up(self) -> list[Event]:
        """Stop waiting for parity, and release what is held. Call it when a live link stays silent."""
        self._scanner.give_up()
        self._assembler.give_up()
        return self._take_events()

    def finish(self) -> list[Event]:
        """Say that the wire is over. A stream with no end frame gives a Gap of unknown length."""
        if self._finished:
            raise ValueError(_FINISHED)
        self._finished = True
        if self._unescaper and (rest := self._unescaper.finish()):
            self._scanner.feed(rest, 8 * len(rest))
        self._assembler.finish(self._scanner.finish())
        return self._take_events()

    def _take_events(self) -> list[Event]:
        events = self._events.copy()
        self._events.clear()
        return events
