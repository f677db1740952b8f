"""Cuts a stream of bytes in frames.

The output depends only on the data, the configuration and where the flushes fall, never on how the
data was split between writes. The one exception is the random number of a live stream.
"""

import os
from typing import TYPE_CHECKING

from .. import kernels
from ..config import Config, ConfigLike, one_way
from ..line.escaping import Escaper
from ..wire import GUARDED, LIVE, OFFSET_MASK, PARITY, PLAIN, SPARE_SIZE, join_address
from .appends import Tie, stream_number
from .bus import node_stream_number
from .parity import parity_payloads

if TYPE_CHECKING:
    from typing_extensions import Buffer

_FINISHED = "the stream is finished"
_LONG_WRITE = 1 << 16  # more than a frame's 16-bit length can say, so such a write completes a frame


def byte_view(data: "Buffer") -> memoryview:
    """The bytes of any bytes-like object, copied only if they do not lie in one piece."""
    view = memoryview(data)
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def _chosen_number(config: Config, live: bool) -> int | None:
    if config.node is not None:
        return node_stream_number(config.node)
    if live or config.bus:
        return LIVE | int.from_bytes(os.urandom(2), "big")
    return None


class Encoder:
    """Encodes one stream. Each method returns the bytes to put on the wire.

    Set `live` on a link whose sender may restart. The stream then gets a random number, by which the
    reader tells it from the one before. Otherwise the number comes from the first frame's data.
    A stream on a bus is always live. `tie` is for appending to a file, which `open` does.
    """

    def __init__(self, config: ConfigLike = None, *, live: bool = False, tie: Tie | None = None) -> None:
        self.config = one_way(config)
        self._mode = self.config.frame_mode
        self._capacity = self.config.payload_size
        self._kind = GUARDED if self.config.parity else PLAIN
        self.stream_number = _chosen_number(self.config, live)  # None until the first frame gives it
        self.tie = tie  # it may be changed until the first write
        self._owes_tie = True  # frames have gone out since the last copy of the tie, or no copy has
        self._escaper = Escaper(self.config.escape) if self.config.escape else None
        self._offset = 0
        self._pending = b""  # less than a frame
        self._owes_fill = False
        self._finished = False
        # The open parity group: its data, its number of frames, and the longest payload among them.
        self._group: list[bytes] = []
        self._group_frames = 0
        self._width = 0

    @property
    def unprotected(self) -> bool:
        """Whether frames have gone out that no parity covers yet. See `protect`."""
        return self._group_frames > 0

    @property
    def unprotected_size(self) -> int:
        """How many bytes of data those frames hold."""
        return sum(map(len, self._group))

    @property
    def is_empty(self) -> bool:
        """Whether no data has been written."""
        return not (self._offset or self._pending)

    @property
    def offset(self) -> int:
        """How much data has gone out in frames."""
        return self._offset

    def skip_to(self, offset: int) -> None:
        """Go on where a copy of this encoder has got to, as after a fork. What was still to be sent is that copy's."""
        self._offset, self._pending = offset, b""
        if self._escaper:
            self._escaper.flush()
        self._group, self._group_frames, self._width = [], 0, 0

    def write(self, data: "Buffer") -> bytes:
        """Take data, and return the full frames that it completes."""
        if self._finished:
            raise ValueError(_FINISHED)
        if type(data) is bytes and len(data) >= _LONG_WRITE and self._is_under_way():
            return self._escaped(self._long_write(data))
        joined = self._pending + (data if type(data) is bytes else byte_view(data))  # copies only if it must
        rest = len(joined) % self._capacity
        self._pending = joined[len(joined) - rest :]
        return self._escaped(self._frames(joined, self._capacity)) if len(joined) > rest else b""

    def flush(self) -> bytes:
        """Send all that was written, in a short frame if need be. This does not close the parity group."""
        return self._before_pause(self._short_frame())

    def protect(self) -> bytes:
        """Flush, and send parity for the frames that have none yet. Call it when the link goes quiet."""
        return self._before_pause(self._short_frame() + (self._close_group() if self.unprotected else b""))

    def finish(self) -> bytes:
        """Send the rest, and the end frame."""
        wire = self._short_frame()
        if self.config.parity:
            wire += self._close_group(last=True)
        wire += self._repeat_tie()
        wire += self._pack(self._kind, self._offset, b"", 0, 0)
        self._finished = True
        return self._before_pause(wire)

    def aside(self, kind: int, offset: int, payload: bytes) -> bytes:
        """One frame that is no part of the stream's order, for retransmission. It may follow `finish`."""
        return self._before_pause(self._pack(kind, offset, payload, len(payload), 0))

    def _is_under_way(self) -> bool:
        """Whether the first frame has gone out, so that no tie has to open the stream, and its number is known."""
        return self._offset > 0 and self.stream_number is not None

    def _long_write(self, data: bytes) -> bytes:
        """Frame what is pending and then the data, without copying the data to join the two."""
        head = self._pending
        rest = (len(head) + len(data)) % self._capacity
        self._pending = data[len(data) - rest :]
        return self._data_frames(data, self._capacity, head)

    def _escaped(self, frames: bytes) -> bytes:
        return self._escaper.write(frames) if self._escaper else frames

    def _before_pause(self, frames: bytes) -> bytes:
        """The wire for these frames, with all that a reader needs to finish them."""
        if self._owes_fill:
            self._owes_fill = False
            frames += self._mode.fill
        return self._escaper.write(frames) + self._escaper.flush() if self._escaper else frames

    def _short_frame(self) -> bytes:
        if self._finished:
            raise ValueError(_FINISHED)
        data, self._pending = self._pending, b""
        return self._frames(data, len(data)) if data else b""

    def _frames(self, data: bytes, length: int) -> bytes:
        """Frame each whole `length` bytes, and close every group that fills up."""
        if self.tie is None or self._offset:
            return self._data_frames(data, length)
        # An append's first frame has its tie on both sides, so that no single burst takes both and spares it.
        first = data[:length]
        wire = self._repeat_tie(first) + self._data_frames(first, length) + self._repeat_tie()
        return wire + self._data_frames(data[length:], length) if len(data) >= 2 * length else wire

    def _repeat_tie(self, first_payload: bytes = b"") -> bytes:
        if not (self.tie and self._owes_tie):
            return b""
        self._owes_tie = False
        if self.stream_number is None:
            self.stream_number = stream_number(first_payload, is_append=True)
        payload = self.tie.pack()
        return self._pack(PARITY, OFFSET_MASK, payload, len(payload), 0)

    def _data_frames(self, data: bytes, length: int, head: bytes = b"") -> bytes:
        """Frame each whole `length` bytes of `head + data`. The head is shorter than that."""
        size = (len(head) + len(data)) // length * length
        self._owes_tie = True
        if self._kind == PLAIN:
            self._offset += size
            return self._pack(PLAIN, self._offset - size, data, length, length, head)
        wire, at, end, group = [], 0, size - len(head), self.config.group
        while at < end:
            until = min(at + (group - self._group_frames) * length - len(head), end)
            part, head, at = head + data[at:until], b"", until
            wire.append(self._pack(GUARDED, self._offset, part, length, length))
            self._owes_tie = True
            self._offset += len(part)
            self._group.append(part)
            self._group_frames += len(part) // length
            if length > self._width:
                self._width = length
            if self._group_frames == group:
                wire.append(self._close_group())
        return kernels.active.join(wire)

    def _close_group(self, last: bool = False) -> bytes:
        data, width = b"".join(self._group), self._width
        self._group, self._group_frames, self._width = [], 0, 0
        payloads = parity_payloads(data, width, self.config.parity, last)
        start = self._offset - len(data)
        # A reader that has to rebuild an append's first frames needs a tie, wherever the damage ended.
        is_first = start == 0
        wire = self._repeat_tie() if is_first else b""
        wire += self._pack(PARITY, start, payloads, width + SPARE_SIZE, width)
        self._owes_tie = True
        return wire + self._repeat_tie() if is_first else wire

    def _pack(self, kind: int, offset: int, data: bytes, length: int, width: int, head: bytes = b"") -> bytes:
        """`width` is the data that each frame carries or guards. A full frame's makes them of the block size."""
        if self.stream_number is None:
            self.stream_number = stream_number(data[:length], is_append=False)
        self._owes_fill = True
        block_size = self.config.block_size if width == self._capacity else None
        return self._mode.pack_joined(join_address(kind, self.stream_number, offset), head, data, length, block_size)
