"""Simulated links whose errors follow a pattern: two in each frame, whole packets, doubled bytes, or clusters.

As in `channel`, the damage depends on the seed alone, never on how the wire is split between calls. An *edit* is
the deletion, the insertion or the substitution of one symbol.
"""

from abc import abstractmethod

from bitarray import bitarray

from ..codes.binary import unpack_bits
from ..errors import ConfigError
from .channel import EDITS, Channel, Link, RandomChannel, WorstCaseChannel


def _check_rates(*rates: float) -> None:
    if not (all(rate >= 0 for rate in rates) and sum(rates) <= 1):
        raise ConfigError(f"the rates must not be negative, or add up to more than 1: {', '.join(map(str, rates))}")


class TwoEditChannel(WorstCaseChannel):
    """Gives every frame two edits of any kinds, anywhere in it. Now and then the second undoes the first."""

    def _damage_frame(self, bits: bitarray, symbol: int) -> None:
        for _ in range(2):
            self._edit(self._random.choice(EDITS), bits, symbol)


class DoublingChannel(RandomChannel):
    """Delivers each byte twice with this probability. `counts` has these as insertions."""

    def __init__(self, rate: float, seed: int = 0) -> None:
        super().__init__(Link(insert=rate), seed)

    def _error(self, kind: str, symbol: bitarray) -> tuple[bitarray, int]:
        return symbol, 0


class _PieceChannel(Channel):
    """Cuts the wire in pieces of one size, and damages each when it is complete. The last may be shorter."""

    def __init__(self, size: int, seed: int) -> None:
        if size < 1:
            raise ConfigError(f"the size must be at least 1 byte, not {size}")
        super().__init__(seed)
        self._size, self._rest = size, b""

    def finish(self) -> bytes:
        if self._rest:
            self._damage_piece(unpack_bits(self._rest))
        return super().finish()

    def _damage(self, data: bytes) -> None:
        wire = self._rest + data
        whole = len(wire) - len(wire) % self._size
        for at in range(0, whole, self._size):
            self._damage_piece(unpack_bits(wire[at : at + self._size]))
        self._rest = wire[whole:]

    @abstractmethod
    def _damage_piece(self, piece: bitarray) -> None:
        """Append what becomes of the piece to `_out`."""


class PacketChannel(_PieceChannel):
    """Carries packets of `size` bytes. At these rates, one is lost, comes twice, or changes places with the next."""

    def __init__(self, size: int = 64, lose: float = 0, repeat: float = 0, swap: float = 0, seed: int = 0) -> None:
        _check_rates(lose, repeat, swap)
        super().__init__(size, seed)
        self._lose, self._repeat, self._swap = lose, repeat, swap
        self._held = unpack_bits(b"")  # a packet that waits for the next one to overtake it

    def finish(self) -> bytes:
        return super().finish() + self._held.tobytes()

    def _damage_piece(self, piece: bitarray) -> None:
        draw = self._random.random()
        if self._held:
            self._out += piece + self._held
            self._held.clear()
            self.counts["swapped"] += 1
        elif draw < self._lose:
            self.counts["lost"] += 1
        elif draw < self._lose + self._repeat:
            self._out += piece + piece
            self.counts["repeated"] += 1
        elif draw < self._lose + self._repeat + self._swap:
            self._held = piece
        else:
            self._out += piece


class ClusterChannel(_PieceChannel):
    """Cuts the wire in spans of `span` bytes. A share `rate` of them get `edits` byte edits each, of any kinds."""

    def __init__(self, rate: float, edits: int = 4, span: int = 16, seed: int = 0) -> None:
        _check_rates(rate)
        if not 1 <= edits <= span:
            raise ConfigError(f"a cluster in {span} bytes must have from 1 to {span} edits, not {edits}")
        super().__init__(span, seed)
        self._rate, self._edits = rate, edits

    def _damage_piece(self, piece: bitarray) -> None:
        if self._random.random() < self._rate:
            self.counts["clusters"] += 1
            for _ in range(min(self._edits, len(piece) // 8)):
                self._edit(self._random.choice(EDITS), piece, 8)
        self._out += piece
