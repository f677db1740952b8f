"""The sending side of a tunnel's link, with its queues kept short.

What has been written can no longer be overtaken. So a keystroke waits for all that is queued below the tunnel, and
each of those queues is held to what it needs to keep the line busy:

- With `retransmit`, the connection takes only what its send window can send at once. That bounds all the others.
- The event loop's transport counts as full as soon as the system refuses a byte.
- A TCP socket holds few unsent bytes, where the system has TCP_NOTSENT_LOWAT.
- A serial driver's queue has no such setting, so we watch its length.

Without `retransmit`, a queue further on is out of our sight, as in a radio or behind a pseudo-terminal. Only
`line_rate` keeps that short.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress

from ..aio import StreamWriter
from ..drivers import clock

_TCP_UNSENT = 1 << 14  # bytes. With less, a fast link would wake us too often.
_LEAST_DRIVER_QUEUE = 256  # bytes
_DRIVER_POLL = 0.005  # seconds between looks at a driver's queue that is too long
_POLLS_COVERED = 4  # on a fast line the queue lasts for so many, so that it does not run dry when we look late


class Outlet:
    def __init__(self, writer: StreamWriter) -> None:
        self._writer = writer
        with suppress(NotImplementedError):  # some of serialx's transports have no limits
            writer.transport.set_write_buffer_limits(0)
        if (sock := writer.get_extra_info("socket")) and hasattr(socket, "TCP_NOTSENT_LOWAT"):
            with suppress(OSError):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _TCP_UNSENT)
        port = getattr(writer.transport, "serial", None)
        self._driver_queue = _DriverQueue(port.num_unwritten_bytes, writer.flush) if port else None

    def write(self, message: bytes) -> None:
        """This takes a message even when there is no room."""
        self._writer.write(message)
        self._writer.end_message()
        if self._driver_queue:
            self._driver_queue.note_written(len(message))

    def has_room(self) -> bool:
        return not (self._writer.is_paused or (self._driver_queue and self._driver_queue.is_full()))

    async def wait_for_room(self) -> None:
        """Or until the link has failed, which its reader reports."""
        with suppress(Exception):  # serial libraries have errors of their own
            while not (self.has_room() or self._writer.is_closing()):
                if self._writer.is_paused:
                    await self._writer.drain()
                else:
                    self._writer.write(b"")  # a sender that seems quiet would send parity behind every frame
                    await asyncio.sleep(_DRIVER_POLL)


class _DriverQueue:
    """What a serial driver has taken and not yet sent. Linux takes 4 KiB, which last four seconds at 9600 baud.

    Its limit follows the speed at which it empties, and not the baud rate, which many USB devices ignore.
    """

    def __init__(self, ask_length: Callable[[], int], flush: Callable[[], None]) -> None:
        self._ask_length, self._flush = ask_length, flush
        self._length = 0  # at the last look, with all that was written since
        self._limit = float(_LEAST_DRIVER_QUEUE)
        self._looked_at = clock.now()

    def note_written(self, size: int) -> None:
        self._length += size

    def is_full(self) -> bool:
        if self._length >= self._limit:
            self._look()
        return self._length >= self._limit

    def _look(self) -> None:
        self._flush()
        try:
            length = self._ask_length()
        except Exception:  # the device has gone, or cannot tell
            length = 0
        now = clock.now()
        speed = (self._length - length) / max(now - self._looked_at, _DRIVER_POLL)
        self._limit = max(speed * _DRIVER_POLL * _POLLS_COVERED, _LEAST_DRIVER_QUEUE)
        self._length, self._looked_at = length, now
