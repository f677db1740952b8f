"""One end of a sync, as an object that takes and gives messages. It has no link, thread or clock."""

from collections import deque
from typing import TypeVar

from ...errors import SyncError
from .conversation import Conversation
from .messages import MAX_MESSAGE, varint
from .reasons import decode_reason, encode_reason, fatal_reason
from .result import SyncResult

MAGIC = b"\xf5"  # no UTF-8 text has this byte, so a shell's banner cannot pass for a peer
VERSION = 1
GIVING_UP = b""  # the next message is the reason
PEER_GAVE_UP = "the peer gave up: "
_QUOTED_BYTES = 60

_Self = TypeVar("_Self", bound="Party")


def _after_greeting(message: bytes) -> bytes:
    if len(message) < 2 or message[:1] != MAGIC:
        quote = decode_reason(message[:_QUOTED_BYTES])
        raise SyncError(f"the peer is not sdsc sync, or something else writes to the link: '{quote}'")
    if message[1] != VERSION:
        raise SyncError(
            f"the ends speak versions {message[1]} and {VERSION} of the sync protocol: update the older one"
        )
    return message[2:]


def _size_on_link(message: bytes) -> int:
    return len(varint(len(message))) + len(message)


class Party:
    """Send what `next_message` gives until that is None. Then, unless `is_done`, pass the peer's next to `receive`.

    A fatal fault raises SyncError or OSError from either call. `next_message` then gives the messages that tell the
    peer why, and the peer's `receive` raises SyncError.
    """

    def __init__(self, conversation: Conversation[None], result: SyncResult, *, speaks_first: bool) -> None:
        self.result = result
        self.is_done = False
        self._conversation = conversation
        self._speaks_first = speaks_first
        self._outgoing: deque[bytes] = deque()
        self._is_waiting = False  # the conversation stands at `yield None`
        self._is_over = False
        self._is_peer_giving_up = False
        self._is_senders_turn = True

    def next_message(self) -> bytes | None:
        """The next message for the peer. None if this end waits for the peer, or has nothing more to say."""
        self._run()
        if not self._outgoing:
            return None
        message = self._outgoing.popleft()
        self.result.bytes_sent += _size_on_link(message)
        self._count_turn(is_from_sender=self._speaks_first)
        return message

    def receive(self, message: bytes) -> None:
        is_first = not self.result.bytes_received
        self.result.bytes_received += _size_on_link(message)
        self._count_turn(is_from_sender=not self._speaks_first)
        if self._is_peer_giving_up:
            self.close()
            raise SyncError(PEER_GAVE_UP + decode_reason(bytes(message)))
        if message == GIVING_UP:
            self._is_peer_giving_up = True
            return
        self._run()
        if self._is_over:
            raise SyncError("the peer sent a message after the end of the sync")
        try:
            if len(message) > MAX_MESSAGE:
                raise SyncError(f"the peer's message is longer than the limit of {MAX_MESSAGE:,} bytes")
            message = _after_greeting(bytes(message)) if is_first else bytes(message)
            if not self._is_waiting:
                raise SyncError("the peer sent a message out of turn")
        except SyncError as error:
            self._give_up(error)
            raise
        self._resume(message)

    def close(self) -> None:
        """Stop, at any time. What has arrived is kept for the next run."""
        self._is_over = True
        self._outgoing.clear()
        self._conversation.close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def _run(self) -> None:
        """Let the conversation work until it has a message to send, or needs one."""
        if not (self._outgoing or self._is_waiting or self._is_over):
            self._resume(None)

    def _resume(self, received: bytes | None) -> None:
        try:
            message = self._conversation.send(received)
        except StopIteration:
            self.is_done = self._is_over = True
            return
        except BaseException as error:
            self._give_up(error)
            raise
        self._is_waiting = message is None
        if message is not None:
            self._outgoing.append(message if self.result.bytes_sent else MAGIC + bytes([VERSION]) + message)

    def _give_up(self, error: BaseException) -> None:
        self.close()
        self._outgoing += GIVING_UP, encode_reason(fatal_reason(error))

    def _count_turn(self, is_from_sender: bool) -> None:
        """A round trip is counted when the receiver starts to answer, so that both ends count alike."""
        self.result.round_trips += self._is_senders_turn and not is_from_sender
        self._is_senders_turn = is_from_sender
