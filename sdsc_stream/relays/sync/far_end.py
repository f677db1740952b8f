"""The end that is asked: it takes a request, and sends or receives what that names."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

from ...config import Config
from ...drivers.carriers.pipes import PipeCarrier
from ...errors import Error, SyncError
from ...filesync.sync.result import SyncResult
from ...filesync.sync.transport.blocking import run_blocking
from ...filesync.sync.transport.framing import MessageStream
from ...filesync.sync.transport.session import converse
from .line import Line
from .request import FAR_GREETING, MAX_REQUEST, NEAR_GREETING, Request


@dataclass(frozen=True)
class Service:
    folder: str | None  # None lets the peer name any path, as a user who has logged in may
    is_read_only: bool = False

    async def answer(self, stream: MessageStream) -> tuple[Request, SyncResult]:
        try:
            try:
                request = Request.parse(await stream.receive(MAX_REQUEST))
            finally:
                # Not sooner: with data to deliver, a link that retransmits would poll an idle line, and time out.
                await stream.greet(FAR_GREETING)
            if self.is_read_only and not request.is_pull:
                raise SyncError("the folder is served read-only")
            party = request.far_party(self.folder)
        except (Error, OSError) as error:
            await stream.refuse(error)
            raise
        return request, await converse(party, stream)


def serve_standard_streams(service: Service, config: Config | None) -> bool:
    """Serve one session, and say whether it was completed.

    Our standard error is the near end's too, and that reports a failure itself. So only one that keeps the two ends
    from talking at all is raised.
    """
    carrier = PipeCarrier(0, 1)
    carrier.stop_blocking()
    line = Line(carrier, config, NEAR_GREETING)
    try:
        with line:
            run_blocking(service.answer(line.stream))
    except (Error, OSError):
        if not line.stream.is_greeted:
            raise
        return False
    return True


def serve_port(
    service: Service,
    url: str,
    baud: int,
    config: Config,
    *,
    on_ready: Callable[[], None],
    on_session: Callable[[Request, SyncResult], None],
    on_failure: Callable[[Exception], None],
) -> NoReturn:
    """Serve session after session. A client that died is forgotten when the next one speaks, if not before."""
    from .port import KeptPort

    with KeptPort(url, baud) as port:
        on_ready()
        while True:
            try:
                with Line(port.lend(), config, NEAR_GREETING) as line:
                    on_session(*run_blocking(service.answer(line.stream)))
            except (Error, OSError) as error:
                on_failure(error)
            port.reopen_if_gone()
