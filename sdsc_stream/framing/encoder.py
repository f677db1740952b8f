"""Cuts a stream of bytes in frames.

The output depends only on the data, the configuration and where the flushes fall, never on how the
data was split between writes. The one exception is the random number of a live stream.

Each call first queues batches of frames, which point into the data without copying it. The mode then packs them all
at once, straight into the bytes that the call returns.
"""

import os

from .. import kernels
from ..buffers import Buffer, byte_view
from ..codes.erasure import FACTORS
from ..config import Config, ConfigLike, one_way
from ..line.escaping import Escaper
from ..wire import GUARDED, LIVE, OFFSET_MASK, PARITY, PLAIN, SPARE_SIZE, Batch, join_address
from .appends import Tie, overwrite_mark, stream_number
from .bus import node_stream_number

_FINISHED = "the stream is finished"
_LONG_WRITE = 1 << 16  # too long to copy for nothing, and longer than any payload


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
    A stream on a bus is always live.

    `tie` and `overwrites` are for files, and `open` sets them: the first for an append, the second if older data
    lies where the stream will. That data may be a stream that starts alike, so this one is then live too.
    """

    def __init__(
        self, config: ConfigLike = None, *, live: bool = False, tie: Tie | None = None, overwrites: bool = False
    ) -> None:
        self.config = one_way(config)
        self._mode = self.config.frame_mode
        self.block_size, self._capacity = self.config.block_size, self.config.payload_size
        self._parity, self._kind = self.config.parity, GUARDED if self.config.parity else PLAIN
        self.stream_number = _chosen_number(self.config, live or overwrites)  # None until the first frame gives it
        self.tie = tie
        self._owes_mark = overwrites and not (tie or self.config.bus)  # a reader of a bus ignores ties
        self._owes_tie = True  # the tie is still to be sent, or frames have followed its last copy
        self._escaper = Escaper(self.config.escape) if self.config.escape else None
        self._offset = 0
        self._pending = b""  # less than a frame
        self._queue: list[Batch] = []  # empty between calls
        self._owes_fill = False
        self._finished = False
        # The open parity group: its data, its number of frames, and the longest payload among them.
        self._group: list[bytes] = []
        self._group_frames = 0
        self._width = 0
        self.protected_until = 0  # the offset at which parity was last sent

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

    @property
    def capacity(self) -> int:
        """The data in a full frame."""
        return self._capacity

    def reshape(self, parity: int, block_size: int) -> None:
        """After a flush, change these two settings. With no parity, the open group gets none either.

        This is for retransmission, whose receiver never waits for parity.
        """
        self._parity, self._kind = parity, GUARDED if parity else PLAIN
        self.block_size, self._capacity = block_size, self._mode.capacity(block_size) - (SPARE_SIZE if parity else 0)
        if not parity:
            self._group, self._group_frames, self._width = [], 0, 0

    def skip_to(self, offset: int) -> None:
        """Continue at the offset that a forked copy of this encoder has reached. Drop unsent data, which it sends."""
        self._offset, self._pending, self._queue = offset, b"", []
        if self._escaper:
            self._escaper.flush()
        self._group, self._group_frames, self._width = [], 0, 0

    def write(self, data: Buffer, *, flush: bool = False) -> bytes:
        """Take data, and return the full frames that it completes. `flush` adds what `flush()` would, with no copy."""
        if self._finished:
            raise ValueError(_FINISHED)
        start = 0
        if type(data) is not bytes or len(data) < _LONG_WRITE:
            data = self._pending + (data if type(data) is bytes else byte_view(data))
            if len(data) < self._capacity:
                self._pending = data
                return self.flush() if flush else b""
        elif self._pending:  # copy only as much as completes the pending frame
            start = self._capacity - len(self._pending)
            self._queue_data(self._pending + data[:start], 0, 1, self._capacity)
        count = (len(data) - start) // self._capacity
        self._pending = data[start + count * self._capacity :]
        self._queue_data(data, start, count, self._capacity)
        return self.flush() if flush else self._pack_queue(before_pause=False)

    def flush(self) -> bytes:
        """Send all that was written, in a short frame if need be. This does not close the parity group."""
        self._queue_pending()
        return self._pack_queue(before_pause=True)

    def protect(self) -> bytes:
        """Flush, and send parity for the frames that have none yet. Call it when the link goes quiet."""
        self._queue_pending()
        if self.unprotected:
            self._close_group(last=False)
        return self._pack_queue(before_pause=True)

    def finish(self) -> bytes:
        """Send the rest, and the end frame."""
        self._queue_pending()
        if self._parity:
            self._close_group(last=True)
        self._queue_tie()
        if self._owes_mark and self.stream_number is not None:
            self._queue_frame(PARITY, OFFSET_MASK, overwrite_mark(self.stream_number).pack())
        self._queue_frame(self._kind, self._offset, b"")
        self._finished = True
        return self._pack_queue(before_pause=True)

    def pause(self) -> bytes:
        """What a reader needs to finish the frames so far, such as a last byte that escaping holds back."""
        return self._pack_queue(before_pause=True)

    def aside(self, kind: int, offset: int, payload: bytes) -> bytes:
        """One frame that is no part of the stream's order, for retransmission. It may follow `finish`."""
        self._queue_frame(kind, offset, payload)
        return self._pack_queue(before_pause=True)

    def _pack_queue(self, before_pause: bool) -> bytes:
        """The wire for the queued frames. Before a pause, add all that a reader needs to finish every frame."""
        batches, self._queue = self._queue, []
        wire = self._mode.pack_batches(batches) if batches else b""
        if before_pause and (batches or self._owes_fill):
            wire += self._mode.fill
        self._owes_fill = not before_pause
        if self._escaper:
            return self._escaper.write(wire) + (self._escaper.flush() if before_pause else b"")
        return wire

    def _queue_pending(self) -> None:
        if self._finished:
            raise ValueError(_FINISHED)
        if data := self._pending:
            self._pending = b""
            self._queue_data(data, 0, 1, len(data))

    def _queue_data(self, data: bytes, start: int, count: int, length: int) -> None:
        """Queue `count` data frames of one length, and the ties and parity frames that belong among them."""
        if self._offset == 0 and self.tie and self._owes_tie:
            # An append's first frame has a tie on each side, so that a burst which spares the frame spares a tie too.
            self._queue_tie(first_payload=data[start : start + length])
            self._queue_data(data, start, 1, length)
            self._queue_tie()
            start, count = start + length, count - 1
        while count:
            taken = count if self._kind == PLAIN else min(count, self.config.group - self._group_frames)
            size = taken * length
            self._queue_batch(self._kind, self._offset, data, start, taken, length, length)
            self._offset += size
            self._owes_tie = True
            if self._kind == GUARDED:
                self._add_to_group(data, start, taken, length)
            start, count = start + size, count - taken

    def _add_to_group(self, data: bytes, start: int, count: int, length: int) -> None:
        if count == self.config.group:  # a whole group need not be copied and kept
            self._queue_parity(data, start, count * length, length, last=False)
            return
        self._group.append(data[start : start + count * length])
        self._group_frames += count
        if length > self._width:
            self._width = length
        if self._group_frames == self.config.group:
            self._close_group(last=False)

    def _close_group(self, last: bool) -> None:
        data, width = b"".join(self._group), self._width
        self._group, self._group_frames, self._width = [], 0, 0
        self._queue_parity(data, 0, len(data), width, last)

    def _queue_parity(self, data: bytes, start: int, size: int, width: int, last: bool) -> None:
        """Queue the parity frames of the group that ends at the present offset, and lies at `start` in the data."""
        count, offset = self._parity, self._offset - size
        self.protected_until = self._offset
        payloads = kernels.active.parity_payloads(data, start, size, width, count, last, FACTORS)
        # A reader that has to rebuild an append's first frames needs a tie, wherever the damage ended.
        if offset == 0:
            self._queue_tie()
        self._queue_batch(PARITY, offset, payloads, 0, count, width + SPARE_SIZE, width)
        self._owes_tie = True
        if offset == 0:
            self._queue_tie()

    def _queue_tie(self, first_payload: bytes = b"") -> None:
        if self.tie and self._owes_tie:
            self._owes_tie = False
            if self.stream_number is None:
                self.stream_number = stream_number(first_payload, is_append=True)
            self._queue_frame(PARITY, OFFSET_MASK, self.tie.pack())

    def _queue_frame(self, kind: int, offset: int, payload: bytes) -> None:
        """Queue one frame, as small as can be."""
        self._queue_batch(kind, offset, payload, 0, 1, len(payload), 0)

    def _queue_batch(
        self, kind: int, offset: int, data: bytes, start: int, count: int, length: int, width: int
    ) -> None:
        """`width` is the size of the data that each frame carries or guards. Full frames get the block size."""
        if self.stream_number is None:
            self.stream_number = stream_number(data[start : start + length], is_append=False)
        block_size = self.block_size if width == self._capacity else None
        self._queue.append((join_address(kind, self.stream_number, offset), data, start, count, length, block_size))
