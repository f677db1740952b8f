"""Cuts a stream of bytes in frames.

The output depends only on the data, the configuration and where the flushes fall, never on how the
data was split between writes. The one exception is the random number of a live stream.
"""

import os
import zlib
from typing import TYPE_CHECKING

from ..config import ConfigLike, resolve
from ..kernels.layout import GUARDED, LIVE, PARITY, PLAIN, join_address
from .parity import parity_payloads

if TYPE_CHECKING:
    from typing_extensions import Buffer


def byte_view(data: "Buffer") -> memoryview:
    """The bytes of any bytes-like object, copied only if they do not lie in one piece."""
    view = memoryview(data)
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


class Encoder:
    """Encodes one stream. Each method returns the bytes to put on the wire.

    Set `live` on a link whose sender may restart. The stream then gets a random number, by which the
    reader tells it from the one before. Otherwise the number comes from the first frame's data.
    """

    def __init__(self, config: ConfigLike = None, *, live: bool = False) -> None:
        self.config = resolve(config)
        self._mode = self.config.frame_mode
        self._capacity = self.config.payload_size
        self._kind = GUARDED if self.config.parity else PLAIN
        self._stream = LIVE | int.from_bytes(os.urandom(2), "big") if live else None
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

    def write(self, data: "Buffer") -> bytes:
        """Take data, and return the full frames that it completes."""
        self._check_open()
        view = byte_view(data)
        usable = len(view) - (len(self._pending) + len(view)) % self._capacity
        if usable <= 0:
            self._pending += view
            return b""
        whole, self._pending = b"".join((self._pending, view[:usable])), bytes(view[usable:])
        return self._frames(whole, self._capacity)

    def flush(self) -> bytes:
        """Send all that was written, in a short frame if need be. This does not close the parity group."""
        self._check_open()
        return self._short_frame() + self._fill()

    def protect(self) -> bytes:
        """Flush, and send parity for the frames that have none yet. Call it when the link goes quiet."""
        self._check_open()
        return b"".join([self._short_frame(), *(self._close_group() if self.unprotected else []), self._fill()])

    def finish(self) -> bytes:
        """Send the rest, and the end frame."""
        self._check_open()
        self._finished = True
        rest = [self._short_frame(), *(self._close_group(last=True) if self.config.parity else [])]
        return b"".join([*rest, self._pack(self._kind, self._offset, b"", 0), self._fill()])

    def _check_open(self) -> None:
        if self._finished:
            raise ValueError("the stream is finished")

    def _fill(self) -> bytes:
        owed, self._owes_fill = self._owes_fill, False
        return self._mode.fill if owed else b""

    def _short_frame(self) -> bytes:
        data, self._pending = self._pending, b""
        return self._frames(data, len(data)) if data else b""

    def _frames(self, data: bytes, length: int) -> bytes:
        """Frame each `length` bytes, and close every group that fills up."""
        if not self.config.parity:
            self._offset += len(data)
            return self._pack(PLAIN, self._offset - len(data), data, length)
        wire, at, group = [], 0, self.config.group
        while part := data[at : at + (group - self._group_frames) * length]:
            wire.append(self._pack(GUARDED, self._offset, part, length))
            at += len(part)
            self._offset += len(part)
            self._group.append(part)
            self._group_frames += len(part) // length
            if length > self._width:
                self._width = length
            if self._group_frames == group:
                wire += self._close_group()
        return b"".join(wire)

    def _close_group(self, last: bool = False) -> list[bytes]:
        data, width = b"".join(self._group), self._width
        self._group, self._group_frames, self._width = [], 0, 0
        start, payloads = self._offset - len(data), parity_payloads(data, width, self.config.parity, last)
        return [self._pack(PARITY, start, payload, len(payload), width) for payload in payloads]

    def _pack(self, kind: int, offset: int, data: bytes, length: int, width: int | None = None) -> bytes:
        """Frames are of the block size if the data that they carry, or guard, is `width` of a full frame."""
        if self._stream is None:
            self._stream = zlib.crc32(data[:length]) % LIVE
        self._owes_fill = True
        block_size = self.config.block_size if (length if width is None else width) == self._capacity else None
        return self._mode.pack(join_address(kind, self._stream, offset), data, length, block_size)
