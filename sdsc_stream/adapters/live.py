"""What silence means on a live link. The core has no clock, so every adapter takes its timing from here."""

import time
from collections.abc import Callable

from ..framing.receiver import Receiver

# A sender that has been quiet this long sends parity for its last frames. Steady traffic never waits.
PARITY_DELAY = 0.5
# After this much silence, a reader repairs a group whose last parity frame is damaged too.
IDLE_DELAY = 0.1
# A reader stops waiting for parity after this much silence, and reports the hole.
PARITY_PATIENCE = 5.0
# Serial lines cannot half-close, so an end frame and this much silence read as the end of the file.
END_PATIENCE = 0.25

READ_SIZE = 1 << 18


class LiveReceiver(Receiver):
    """A receiver for a link that can go quiet without closing."""

    at_rest = False  # a stream ended, and nothing has followed
    silent_at: float | None = None  # when to call `hear(None)`, by time.monotonic
    hung_up = False  # our own side closed the link, so its end is not the peer's truncation
    any_failure_ends = True  # after a complete stream, whatever breaks the link is just its end
    _failure: OSError | None = None
    _is_briefly_silent = False  # `silent_at` marks the first, short silence

    def hear(self, wire: bytes | None) -> None:
        """Take what the link gave: bytes, b"" at its end, or None for silence until `silent_at`."""
        self.at_rest = wire is None and self.complete
        was_brief, self._is_briefly_silent = self._is_briefly_silent, False
        if wire:
            self._queue(self.decoder.feed(wire))
        elif wire is None and was_brief:
            self._queue(self.decoder.idle())
        elif wire is None or self.hung_up:
            self.give_up()
            self.finished = wire is not None
        else:
            self.finish()
        if self.complete:
            self.silent_at = time.monotonic() + END_PATIENCE
        elif self.decoder.is_holding:
            self._is_briefly_silent = bool(wire)
            self.silent_at = time.monotonic() + (IDLE_DELAY if wire else PARITY_PATIENCE)
        else:
            self.silent_at = None

    def hear_failure(self, error: OSError) -> None:
        """The link broke. That is no loss if the stream had ended; else it is raised after the last data."""
        self.give_up()
        # A connection may well be reset after its stream. A device that fails is always an error.
        if self.hung_up or (self.complete and (isinstance(error, ConnectionError) or self.any_failure_ends)):
            self.hear(b"")
        else:
            self._failure = error

    def discard(self) -> None:
        """Drop all that has arrived: data that is ready, data that waits for parity, and the gaps between."""
        self.give_up()
        self._ready.clear()
        self._taken = 0
        if self._fatal:
            self._ready.append(self._fatal)

    def needs_wire(self) -> bool:
        """Whether to listen to the link before `read`."""
        if self._ready or self.finished:
            return False
        if self._failure:
            raise self._failure
        return True


class BlockingReceiver(LiveReceiver):
    """The same, for threads. `fetch(seconds)` gives what `hear` takes, waiting at most that long, if not None."""

    any_failure_ends = False

    def receive(self, fetch: Callable[[float | None], bytes | None], size: int, timeout: float | None) -> bytes | None:
        """Up to `size` bytes; b"" at the end; None if nothing was decoded within the timeout."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while self.needs_wire():
            silent_at = self.silent_at
            until = min((at for at in (deadline, silent_at) if at is not None), default=None)
            try:
                wire = fetch(None if until is None else max(until - time.monotonic(), 0))
            except (BlockingIOError, TimeoutError):
                raise
            except OSError as error:
                self.hear_failure(error)
                continue
            now = time.monotonic()
            if wire is not None or (silent_at is not None and now >= silent_at):
                self.hear(wire)
                if self.at_rest:
                    break
            if deadline is not None and now >= deadline and self.needs_wire():
                return None
        return self.read(size)
