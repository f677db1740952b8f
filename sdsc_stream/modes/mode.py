"""The interface of a mode.

Positions on a wire count bits, high bit first. A frame starts with a tag of four bytes, and carries
a payload and an *address* of 56 bits, which says where in which stream the payload belongs.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from .. import kernels
from ..wire import FIELDS_SIZE, OFFSET_BITS, TAG_SIZE, Batch, address_in, advanced, check_in, fields_of, length_in

__all__ = ["FIELDS_SIZE", "Mode", "Run", "seal", "sealed_length", "unseal"]

END_SIZE = 8  # of each number in a run's `ends`


@dataclass(slots=True)
class Run:
    """A frame that passed its check, or several whose payloads follow each other in one stream."""

    address: int
    data: bytes
    frames: int
    end: int
    sent: bytes | None = None  # the frame as it was sent, if it had to be repaired
    start: int = 0  # the scanner sets this, and makes both it and `end` count from the start of the whole wire
    # A built-in mode counts its own repairs: the frames, and their insertions, deletions and substitutions.
    repairs: tuple[int, int, int, int] | None = None
    next_has_failed: bool = False  # the frame at `end` has been tried too, and cannot be repaired
    has_short_offset: bool = False  # the frame lacks the offset's high bits, so the scanner has inferred them
    defers_rebuild: bool = False  # more frames of its group were repaired and come next, so rebuild none yet
    ends: bytes = b""  # of the payloads in `data`, as native 64-bit numbers; only built-in modes give them

    @classmethod
    def of_kernel(
        cls,
        address: int,
        data: bytes,
        frames: int,
        end: int,
        ends: bytes,
        sent: bytes | None = None,
        repairs: tuple[int, int, int, int] | None = None,
        next_has_failed: bool = False,
    ) -> "Run":
        """From the tuple that an unpacking or a repairing kernel returns."""
        return cls(address, data, frames, end, sent, 0, repairs, next_has_failed, False, False, ends)

    @property
    def data_frames(self) -> int:
        """`frames` without the parity frames that lay between the payloads, and were passed over."""
        return len(self.ends) // END_SIZE or self.frames

    @property
    def has_parity(self) -> bool:
        return self.frames > self.data_frames


class Mode(ABC):
    """A frame format. One instance serves every stream, so it keeps no state."""

    name: str
    tags: tuple[int, ...]  # its frames start with one of these, which no other mode may use
    symbol_bits = 8  # the unit in which its link makes errors: 8 or 1
    fill = b""  # sent after the last frame before a pause
    default_block_size = 1024
    offset_bits = OFFSET_BITS  # a frame carries only so many of an offset's low bits
    pads_to_block_size = True  # a full data frame is as long as the parity frames of its group
    is_inverted = False  # it reads a wire on which every bit is flipped

    @abstractmethod
    def capacity(self, block_size: int) -> int:
        """The payload bytes in a frame of `block_size` bytes. Raise ConfigError if there is no such frame."""

    def pack(self, address: int, data: bytes, length: int, block_size: int | None) -> bytes:
        """Frame each whole `length` bytes of data, and ignore any rest. A length of 0 makes one empty frame."""
        starts = range(0, len(data) - length + 1, length) if length else [0]
        return b"".join(self.pack_frame(advanced(address, at), data[at : at + length], block_size) for at in starts)

    def pack_batches(self, batches: list[Batch]) -> bytes:
        """`pack` for each batch in turn. The built-in modes do it in one step, with no copy of the data."""
        return b"".join(
            self.pack(address, data[start : start + count * length], length, block_size)
            for address, data, start, count, length, block_size in batches
        )

    def pack_frame(self, address: int, payload: bytes, block_size: int | None) -> bytes:
        """One frame: of at most `block_size` bytes, or else as small as can be. Override this or `pack`."""
        raise NotImplementedError

    def find(self, wire: bytes, start: int, stop: int) -> list[int]:
        """The positions in [start, stop) at which a frame may start. The default looks for intact tags."""
        found = []
        for tag in self.tags:
            at = max(start + 7, 0) // 8 - 1
            while (at := wire.find(tag.to_bytes(TAG_SIZE, "big"), at + 1, (stop + 7) // 8 + TAG_SIZE - 1)) >= 0:
                found.append(8 * at)
        return found

    @abstractmethod
    def read(self, wire: bytes, start: int, stop: int) -> Run | int | None:
        """Read the frame at `start`, from the wire before `stop`. Never raise, whatever the wire holds.

        Return a position beyond `stop` to be asked again when the wire reaches it, or None if no frame
        starts here. `start` is a multiple of `symbol_bits`, and is negative only if `find` said so.
        """

    def looks_like_frame(self, wire: bytes, start: int, stop: int) -> bool:
        """Whether a failed frame seems to start here, so that a repair of its parity group is worthwhile. Optional."""
        return False

    def claimed_address(self, opening: bytes) -> int | None:
        """The address in a frame's first 64 bytes or fewer, which no CRC has verified. Optional."""
        return None


def seal(address: int, payload: bytes) -> bytes:
    """The address, the length and a CRC-32, in FIELDS_SIZE bytes, and then the whitened payload."""
    fields = fields_of(address, payload)
    return fields + kernels.active.whiten(payload, check_in(fields))


def sealed_length(fields: bytes) -> int:
    """The size of what `seal` made, from its first FIELDS_SIZE bytes."""
    return FIELDS_SIZE + length_in(fields)


def unseal(sealed: bytes) -> tuple[int, bytes] | None:
    """The address and the payload, if the check holds."""
    address, payload = address_in(sealed), kernels.active.whiten(sealed[FIELDS_SIZE:], check_in(sealed))
    return (address, payload) if sealed.startswith(fields_of(address, payload)) else None
