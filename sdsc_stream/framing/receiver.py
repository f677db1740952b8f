"""Turns a wire into plain bytes, by the loss policy. Every reading adapter is a loop around this.

Data before a gap is always delivered first. Under "raise", the gap then raises once, and reading may go
on behind it. A stream that never ended raises on every further read, so it cannot pass for a whole one.
"""

import logging
from collections import deque
from collections.abc import Callable

from .. import kernels
from ..buffers import Buffer
from ..config import ConfigLike
from ..errors import DataLossError
from .decoder import Decoder
from .events import Cause, Data, End, Event, Gap

# Offsets can be forged, so "zero" writes at most this many zeros, plus one for each byte of the wire.
ZERO_ALLOWANCE = 64 << 20
_ZEROS_AT_ONCE = 1 << 20


def _log_gap(gap: Gap) -> None:
    logging.getLogger("sdsc_stream").warning("%s", gap)


class Receiver:
    """`on_gap` hears of each gap that does not raise. By default such gaps are logged as warnings."""

    def __init__(self, config: ConfigLike = None, on_gap: Callable[[Gap], None] | None = None) -> None:
        self.decoder = Decoder(config)
        self.finished = False  # the wire is over
        self.complete = False  # the last thing on the wire so far is the end of a stream
        self.has_lost_data = False  # a gap has been found, though `read` may not have come to it yet
        self.position = 0  # in the output. A gap that raises counts once it has raised; one that is skipped does not.
        self._on_gap = on_gap or _log_gap
        # What `read` has to give. A number means that many zeros. Others only look whether it is empty.
        self.ready: deque[bytes | memoryview | int | DataLossError] = deque()
        self._zeros = 0
        self._fatal: DataLossError | None = None

    def is_final(self, error: DataLossError) -> bool:
        """Whether `read` will raise this error for good, and not go on behind it."""
        return error is self._fatal

    def feed(self, wire: Buffer) -> None:
        self._queue(self.decoder.feed(wire))

    def idle(self) -> None:
        self._queue(self.decoder.idle())

    def give_up(self) -> None:
        self._queue(self.decoder.give_up())

    def finish(self) -> None:
        if not self.finished:
            self.finished = True
            self._queue(self.decoder.finish())

    def discard(self) -> None:
        """Drop all that has arrived: data that is ready, data that waits for parity, and the gaps between."""
        self.give_up()
        self.ready.clear()
        if self._fatal:
            self.ready.append(self._fatal)

    def read(self, size: int = -1) -> bytes:
        """Up to `size` of the bytes that are ready, stopping at a gap; b"" if none are. See the module's rules."""
        ready = self.ready
        if len(ready) == 1 and type(whole := ready[0]) is bytes and (size < 0 or size >= len(whole)):
            ready.clear()  # the usual case on a live link, where each round trip waits for this
            self.position += len(whole)
            return whole
        parts: list[bytes] = []
        while ready and size:
            item = ready[0]
            if isinstance(item, (int, DataLossError)):
                if parts:
                    break
                self._pass_gap(item)
                continue
            ready.popleft()
            if 0 < size < len(item):
                ready.appendleft(memoryview(item)[size:])
                item = item[:size]
            parts.append(item if type(item) is bytes else bytes(item))
            size -= len(item)
            self.position += len(item)
        return kernels.active.join(parts)

    def pull(self, fetch: Callable[[], bytes | None], size: int = -1) -> bytes | None:
        """As `read`, but first fetch wire until something is ready. b"" from `fetch` is the end; None is passed on."""
        while not (self.ready or self.finished):
            try:
                wire = fetch()
            except OSError as error:
                if isinstance(error, BlockingIOError | TimeoutError) or not self.decoder.is_holding:
                    raise
                self.give_up()  # data that waits for parity comes first, and the next fetch meets the error again
                continue
            if wire is None:
                return None
            if wire:
                self.feed(wire)
            else:
                self.finish()
        return self.read(size)

    def read_all(self) -> bytes:
        parts = []
        try:
            while part := self.read():
                parts.append(part)
        except DataLossError as error:
            error.partial = kernels.active.join(parts)
            raise
        return kernels.active.join(parts)

    def _pass_gap(self, gap: int | DataLossError) -> None:
        """A gap is the next thing to be read. Raise it, or put the first of its zeros before the rest."""
        if isinstance(gap, DataLossError):
            if gap is not self._fatal:
                self.ready.popleft()
                self.position += gap.length or 0
            raise gap.with_traceback(None)
        self.ready[0] = bytes(min(gap, _ZEROS_AT_ONCE))
        if gap > _ZEROS_AT_ONCE:
            self.ready.insert(1, gap - _ZEROS_AT_ONCE)

    def _queue(self, events: list[Event]) -> None:
        for event in events:
            self.complete = type(event) is End and event.sender is None  # on a bus, others may still speak
            if self._fatal:
                return
            if type(event) is Data:
                self.ready.append(event.data)
            elif type(event) is Gap:
                self._queue_gap(event)

    def _queue_gap(self, gap: Gap) -> None:
        self.has_lost_data = True
        policy = self.decoder.config.on_loss
        if policy == "raise" or gap.cause is Cause.RETRANSMIT:
            error = gap.as_error()
            self.ready.append(error)
            self._fatal = error if gap.cause in (Cause.TRUNCATED, Cause.NOT_A_STREAM, Cause.RETRANSMIT) else None
            return
        if policy == "zero" and gap.length:
            self._zeros += gap.length
            if self._zeros > ZERO_ALLOWANCE + self.decoder.received_bytes:
                limit = f"{ZERO_ALLOWANCE >> 20} MiB more than the input's size"
                message = f"{gap}, but on_loss 'zero' fills at most {limit}; use on_loss 'skip'"
                self._fatal = DataLossError(message, gap.offset, gap.length)
                self.ready.append(self._fatal)
                return
            self.ready.append(gap.length)
        self._on_gap(gap)
