"""Simulated links. The damage depends on the seed alone, never on how the wire is split between calls.

`WorstCaseChannel` finds the frames of a stream, and gives each as much damage as it is sure to survive.
`RandomChannel` knows nothing of frames. It draws where the next error of each kind falls, and copies the
input up to the earliest of them. A *burst* deletes, inserts or overwrites many symbols in a row.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from random import Random

from bitarray import bitarray

from ..codes.binary import unpack_bits
from ..errors import ConfigError
from .splitter import Part, Splitter

UNITS = {"byte": 8, "bit": 1}  # bits per symbol
BURST_KINDS = ("delete", "insert", "overwrite")
EDITS = ("deletions", "insertions", "substitutions")
MAX_BURST = 1 << 24
_MAX_BURST_SHARE = 1  # symbols of burst per symbol of input, which bounds what inserted bursts can add
_NEGLIGIBLE_RATE = 1e-300  # below this, the distance to the next error could overflow a float
_SHARE_ANYWHERE = 0.75  # of the worst case's edits; the others fall near an end of their frame
_MEAN_DISTANCE_FROM_END = 8  # of those others, in symbols


@dataclass(frozen=True)
class Link:
    """How a link errs. Rates are per symbol, and the symbol is the `unit`: a "byte" or a "bit"."""

    unit: str = "byte"
    delete: float = 0.0
    insert: float = 0.0
    substitute: float = 0.0
    burst_rate: float = 0.0
    burst_length: int = 0
    burst_kind: str | None = None  # one of BURST_KINDS, or None for a random one each time

    def __post_init__(self) -> None:
        if self.unit not in UNITS or self.burst_kind not in (*BURST_KINDS, None):
            raise ConfigError(f"the unit must be byte or bit, and a burst one of {', '.join(BURST_KINDS)}")
        for name in ("delete", "insert", "substitute", "burst_rate"):
            if not 0 <= getattr(self, name) <= 1:
                raise ConfigError(
                    f"the {name.removesuffix('_rate')} rate must be from 0 to 1, not {getattr(self, name)}"
                )
        shortest_burst = 1 if self.burst_rate > 0 else 0
        if not shortest_burst <= self.burst_length <= MAX_BURST:
            raise ConfigError(f"a burst's length must be from 1 to {MAX_BURST}, not {self.burst_length}")

    @property
    def symbols_per_byte(self) -> int:
        return 8 // UNITS[self.unit]


class Channel(ABC):
    """Takes bytes and gives bytes, as a real transport does: bits that do not fill a byte wait for more."""

    def __init__(self, seed: int) -> None:
        self.counts: Counter[str] = Counter()  # of insertions, deletions, substitutions and bursts
        self._random = Random(seed)
        self._out = unpack_bits(b"")

    def feed(self, data: bytes) -> bytes:
        self._damage(data)
        whole = len(self._out) // 8 * 8
        ready, self._out = self._out[:whole], self._out[whole:]
        return ready.tobytes()

    def finish(self) -> bytes:
        return self._out.tobytes()

    def transmit(self, wire: bytes) -> bytes:
        return self.feed(wire) + self.finish()

    @abstractmethod
    def _damage(self, data: bytes) -> None:
        """Append what becomes of the data to `_out`."""

    def _noise(self, bits: int) -> bitarray:
        return unpack_bits(self._random.randbytes((bits + 7) // 8))[:bits]

    def _changed(self, symbol: bitarray) -> bitarray:
        while (other := self._noise(len(symbol))) == symbol:
            pass
        return other

    def _edit(self, kind: str, bits: bitarray, symbol: int) -> None:
        """Make one of the EDITS in place, to a symbol of this many bits."""
        count = len(bits) // symbol
        at = self._place(count + 1 if kind == "insertions" else count) * symbol
        if kind == "deletions":
            del bits[at : at + symbol]
        elif kind == "insertions":
            bits[at:at] = self._noise(symbol)
        else:
            bits[at : at + symbol] = self._changed(bits[at : at + symbol])
        self.counts[kind] += 1

    def _place(self, count: int) -> int:
        return self._random.randrange(count)


class WorstCaseChannel(Channel):
    """Gives every frame an insertion or a deletion, and a substitution, in the unit of its mode or `unit`."""

    def __init__(self, seed: int = 0, unit: str | None = None) -> None:
        super().__init__(seed)
        self._splitter, self._unit = Splitter(), unit

    def finish(self) -> bytes:
        self._damage_parts(self._splitter.finish())
        return super().finish()

    def _damage(self, data: bytes) -> None:
        self._damage_parts(self._splitter.feed(data))

    def _damage_parts(self, parts: list[Part]) -> None:
        for mode, data in parts:
            bits = unpack_bits(data)
            if mode:
                self._damage_frame(bits, UNITS[self._unit] if self._unit else mode.symbol_bits)
            self._out += bits

    def _damage_frame(self, bits: bitarray, symbol: int) -> None:
        self._edit("deletions" if self._random.random() < 0.5 else "insertions", bits, symbol)
        self._edit("substitutions", bits, symbol)

    def _place(self, count: int) -> int:
        """Anywhere, but one time in four near an end, where the tag, the header and the neighbours are."""
        if self._random.random() < _SHARE_ANYWHERE:
            return self._random.randrange(count)
        near = min(int(self._random.expovariate(1 / _MEAN_DISTANCE_FROM_END)), count - 1)
        return near if self._random.random() < 0.5 else count - 1 - near


class RandomChannel(Channel):
    """Errs at a link's rates, independently at each symbol. `bursts_at` adds bursts at these symbols."""

    def __init__(self, link: Link, seed: int = 0, bursts_at: tuple[int, ...] = ()) -> None:
        if link.burst_rate * link.burst_length > _MAX_BURST_SHARE:
            raise ConfigError(f"the bursts' rate times their length must be at most {_MAX_BURST_SHARE}")
        super().__init__(seed)
        self._link, self._symbol = link, UNITS[link.unit]
        self._rates = {
            "bursts": link.burst_rate,
            "insertions": link.insert,
            "deletions": link.delete,
            "substitutions": link.substitute,
        }
        self._placed = sorted(bursts_at, reverse=True)
        self._next = {kind: self._after(kind, -1) for kind in self._rates}  # in symbols of the input
        self._seen = 0  # symbols of input so far
        self._done = 0  # the input before this symbol has been passed on or destroyed

    def _after(self, kind: str, position: float) -> float:
        """The symbol at which the next error of this kind falls, after `position`."""
        rate = self._rates[kind]
        if rate <= _NEGLIGIBLE_RATE:
            drawn = math.inf
        elif rate < 1:
            clean_symbols = math.log(1 - self._random.random()) // math.log1p(-rate)  # a geometric distribution
            drawn = position + 1 + clean_symbols
        else:
            drawn = position + 1
        if kind == "bursts" and self._placed and self._placed[-1] <= drawn:
            return self._placed.pop()
        return drawn

    def _damage(self, data: bytes) -> None:
        bits, symbol, first = unpack_bits(data), self._symbol, self._seen
        self._seen += len(bits) // symbol
        while True:
            kind = min(self._next, key=self._next.__getitem__)
            at = int(min(self._next[kind], self._seen))
            if at > self._done:
                self._out += bits[(self._done - first) * symbol : (at - first) * symbol]
                self._done = at
            if at == self._seen:
                return
            self._next[kind] = self._after(kind, at)
            if at == self._done:  # or else an earlier error has already taken this symbol
                self.counts[kind] += 1
                added, removed = self._error(kind, bits[(at - first) * symbol : (at - first + 1) * symbol])
                self._out += added
                self._done += removed

    def _error(self, kind: str, symbol: bitarray) -> tuple[bitarray, int]:
        """What an error puts on the wire, and how many symbols it takes off."""
        if kind == "substitutions":
            return self._changed(symbol), 1
        if kind == "bursts":
            length = self._link.burst_length
            effect = self._link.burst_kind or self._random.choice(BURST_KINDS)
        else:
            length = 1
            effect = "insert" if kind == "insertions" else "delete"
        added_bits = 0 if effect == "delete" else length * self._symbol
        removed_symbols = 0 if effect == "insert" else length
        return self._noise(added_bits), removed_symbols
