"""What the built-in modes share: tags that survive damage, and frames that may end a symbol early or late."""

from .. import kernels
from .mode import Mode


class CorrectingMode(Mode):
    def find(self, wire: bytes, start: int, stop: int) -> list[int]:
        return [at for at, _ in kernels.active.find_tags(wire, start, stop, self.symbol_bits)]

    def _likely_ends(self, wire: bytes, end: int, stop: int) -> list[int]:
        """Where a frame that should end at `end` may really end, by `stop`: first where the next tag is."""
        early, late = end - self.symbol_bits, end + self.symbol_bits
        if stop < late:
            return [at for at in (end, early) if at <= stop]
        tags = kernels.active.find_tags(wire, early, late + 1, self.symbol_bits)
        if not tags or tags[0][0] == end:
            return [end, early, late]
        return [early, end, late] if tags[0][0] == early else [late, end, early]

    def _next_chance(self, ends: list[int], stop: int) -> int | None:
        """The first position beyond `stop` at which something that should end at one of `ends` may end."""
        chances = [max(end - self.symbol_bits, stop + 1) for end in ends if stop < end + self.symbol_bits]
        return min(chances, default=None)
