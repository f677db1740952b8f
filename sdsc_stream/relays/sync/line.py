"""One session's use of a carrier, with or without the codec."""

from contextlib import suppress
from dataclasses import replace

from ...config import Config
from ...drivers.blocking.driver import BlockingDriver
from ...drivers.carriers.carrier import Carrier
from ...drivers.linger import CLOSE_PATIENCE
from ...errors import Error
from ...filesync.sync.transport.blocking import CodedLink, PlainLink
from ...filesync.sync.transport.framing import MessageStream


class Line:
    """A context manager, which closes the carrier. With no `config`, the messages go on the wire as they are."""

    def __init__(self, carrier: Carrier, config: Config | None, peers_greeting: bytes = b"") -> None:
        self._carrier = carrier
        self._end = BlockingDriver(replace(config, on_loss="raise"), carrier) if config else PlainLink(carrier)
        link = self._end if isinstance(self._end, PlainLink) else CodedLink(self._end)
        self.stream = MessageStream(link, peers_greeting)

    @property
    def traffic(self) -> tuple[int, int]:
        """The bytes that were sent and received on the wire, the codec's own included."""
        if isinstance(self._end, PlainLink):
            return self._end.sent, self._end.received
        return self._end.sender.sent, self._end.listener.received

    def __enter__(self) -> "Line":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(self._end, PlainLink):
            self._carrier.close()
        elif error is None or isinstance(error, Error | OSError):
            # The last message, or our reason for failing, must still arrive. The outcome stands even if it does not.
            with suppress(OSError):
                self._end.close(CLOSE_PATIENCE if error else None)
        else:
            self._end.abort()
