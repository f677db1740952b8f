"""What the built-in modes share: tags that survive damage, and frames that repair themselves."""

from abc import abstractmethod

from .. import kernels
from ..wire import NO_FRAME, TAG_BITS
from .mode import Mode, Run

ANY_LENGTH = 1 << 62  # as `longest`: no frame is too long to repair


class CorrectingMode(Mode):
    @abstractmethod
    def read_intact(self, wire: bytes, start: int, stop: int, only_one: bool = False) -> Run | None:
        """The run of frames at `start` that need no repair, or only the first of them."""

    @abstractmethod
    def repair(
        self, wire: bytes, start: int, stop: int, origin: int, longest: int, only_one: bool, size_class: int
    ) -> Run | int:
        """Repair a frame of this size class, whatever its tag. The kernel `repair_byte_frames` has the contract."""

    def pack(self, address: int, data: bytes, length: int, block_size: int | None) -> bytes:
        return self.pack_batches([(address, data, 0, len(data) // length if length else 1, length, block_size)])

    def find(self, wire: bytes, start: int, stop: int) -> list[int]:
        return [at for at, _ in kernels.active.find_tags(wire, start, stop, self.symbol_bits)]

    def read(self, wire: bytes, start: int, stop: int) -> Run | int | None:
        if run := self.read_intact(wire, start, stop):
            return run
        result = self.repair_by_tag(wire, start, stop, max(start, 0), ANY_LENGTH, True)
        return result if isinstance(result, Run) or result > NO_FRAME else None

    def repair_by_tag(self, wire: bytes, start: int, stop: int, origin: int, longest: int, only_one: bool) -> Run | int:
        """`repair` for each size class that the tag at `start` may name."""
        if stop < start + TAG_BITS:
            return start + TAG_BITS
        verdict = NO_FRAME
        for _, size_class in kernels.active.find_tags(wire, start, start + 1, self.symbol_bits):
            result = self.repair(wire, start, stop, origin, longest, only_one, size_class)
            if isinstance(result, Run):
                return result
            # The earliest position to try again comes first, then a failed frame, and then nothing.
            verdict = min(verdict, result, key=lambda each: (each <= NO_FRAME, each)) if verdict else result
        return verdict
