"""Messages on a byte stream: each has its length before it, as a varint.

No byte is read before it is known to belong to the session, so the link can be used for something else afterwards.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ....drivers import clock
from ....errors import DataLossError, LinkError, SyncError, TruncatedError
from ..messages import MAX_MESSAGE, Reader, counted, varint
from ..party import GIVING_UP
from ..reasons import encode_reason, fatal_reason
from .link import STALL, Link

_LONGEST_PREFIX = len(varint(MAX_MESSAGE))
_FAREWELL = 2.0  # seconds for which an end that has failed tries to tell its peer why
_DISCARD_SIZE = 1 << 18
_QUOTED_BYTES = 40  # of what came in place of a greeting
_LOSS_ADVICE = "set retransmit at both ends, as the preset duplex does"


class PeerLeftError(SyncError):
    """The link has closed, and the peer has not said why."""


class NotGreetedError(SyncError):
    """Something else is at the other end."""


def _peer_left() -> PeerLeftError:
    return PeerLeftError("the link closed before the sync was done")


@contextmanager
def _as_sync_errors() -> Iterator[None]:
    try:
        yield
    except LinkError:
        raise  # it names its cause already
    except (ConnectionError, TruncatedError) as error:
        raise _peer_left() from error
    except DataLossError as error:
        raise SyncError(f"{error}; {_LOSS_ADVICE}") from error


class MessageStream:
    """If a `greeting` is given, the peer's first byte must be that. Another program's text would pass for a length."""

    def __init__(self, link: Link, greeting: bytes = b"") -> None:
        self.link = link
        self.is_refused = False  # the peer is giving up, and may have stopped reading
        self.is_greeted, self._greeting = not greeting, greeting
        self._is_mid_message = False  # a part of a message may have been sent, so no other can follow
        self._early = b""  # the first byte of the peer's next message, if it came while we were sending
        connection = link.connection
        self._lost_before = connection.stats.lost_bytes if connection else 0
        # A gap shows only when data arrives behind it. If the end of a turn is lost, both ends would wait for ever.
        self._loss_timeout = connection.config.link_timeout if connection and not connection.is_acknowledged else None

    async def greet(self, greeting: bytes, *messages: bytes) -> None:
        """If the peer has left, the next read finds that out, after whatever the peer had to say."""
        with suppress(ConnectionError):
            await self._write_unwatched(greeting + b"".join(map(counted, messages)), None)

    async def send(self, message: bytes) -> None:
        """It stops short if the stream `is_refused`. The refusal's messages are then the next to be received."""
        whole = memoryview(counted(message))
        sent, deadline = 0, clock.deadline_after(self.link.timeout)
        # We look only while some is unsent. Once the peer has it all, its next bytes may not be the session's.
        while sent < len(whole) and not await self._look_for_refusal():
            self._is_mid_message = True  # an interrupted write does not say how far it got
            taken = await self._write(whole[sent:])
            sent += taken
            self._is_mid_message = 0 < sent < len(whole)
            if taken:
                deadline = clock.deadline_after(self.link.timeout)
            elif clock.has_passed(deadline):
                raise TimeoutError("timed out while sending to the peer")

    async def receive(self, limit: int = MAX_MESSAGE) -> bytes:
        prefix = await self._read_exactly(1)
        while prefix[-1] >= 0x80:
            if len(prefix) == _LONGEST_PREFIX:
                raise SyncError(f"the peer's message has a length of more than {_LONGEST_PREFIX} bytes before it")
            prefix += await self._read_exactly(1)
        message = await self._read_exactly(Reader(prefix).number(limit, "a length"))
        self.is_refused |= message == GIVING_UP
        return message

    async def refuse(self, error: BaseException) -> None:
        """Tell the peer why we give up, as far as the link allows. An interruption does not wait for a full link."""
        if self.is_refused or self._is_mid_message:
            return
        deadline = clock.now() + (_FAREWELL if isinstance(error, Exception) else 0)
        with suppress(OSError, DataLossError):
            await self._write_unwatched(counted(GIVING_UP) + counted(encode_reason(fatal_reason(error))), deadline)
            # To close a socket with unread data resets its connection, and that can cost the peer our last words.
            while not clock.has_passed(deadline) and await self.link.read(_DISCARD_SIZE, STALL):
                pass

    async def _write(self, data: memoryview) -> int:
        try:
            with _as_sync_errors():
                return await self.link.write(data)
        except (PeerLeftError, LinkError):
            if await self._look_for_refusal():  # it said why before it left
                return 0
            raise

    async def _write_unwatched(self, data: bytes, deadline: float | None) -> None:
        rest = memoryview(data)
        while (rest := rest[await self.link.write(rest) :]) and not clock.has_passed(deadline):
            pass

    async def _look_for_refusal(self) -> bool:
        self._early = self._early or await self._read(1, 0) or b""
        self.is_refused |= self._early == counted(GIVING_UP)
        return self.is_refused

    async def _read_exactly(self, size: int) -> bytes:
        pieces, missing = [], size
        timeout = clock.earlier(self.link.timeout, self._loss_timeout)
        while missing:
            piece, self._early = self._early or await self._read(missing, timeout), b""
            if piece is None and timeout == self.link.timeout:
                raise TimeoutError("timed out while waiting for the peer")
            if piece is None:
                silence = f"nothing has arrived for {timeout:g} s (the setting link_timeout)"
                raise SyncError(f"{silence}, so the link may have lost data; {_LOSS_ADVICE}")
            pieces.append(piece)
            missing -= len(piece)
        return b"".join(pieces)

    async def _read(self, size: int, timeout: float | None) -> bytes | None:
        if not self.is_greeted:
            if (start := await self._read_link(1, timeout)) is None:
                return None
            if start != self._greeting:
                with suppress(OSError, DataLossError):
                    start += await self.link.read(_QUOTED_BYTES, STALL) or b""
                raise NotGreetedError(f"the other end sent {ascii(start)[1:]}, which is not how 'sdsc sync' begins")
            self.is_greeted = True
        return await self._read_link(size, timeout)

    async def _read_link(self, size: int, timeout: float | None) -> bytes | None:
        with _as_sync_errors():
            data = await self.link.read(size, timeout)
        if self.link.connection and (lost := self.link.connection.stats.lost_bytes - self._lost_before):
            raise SyncError(f"lost {lost} bytes; {_LOSS_ADVICE}")  # `on_loss` may have hidden the gap
        if data == b"":
            raise _peer_left()
        return data
