"""The end that the user runs. It reaches the other through a command, or over a serial port."""

from dataclasses import replace
from typing import NamedTuple

from ...config import Config
from ...errors import LinkError, SyncError
from ...filesync.sync.party import PEER_GAVE_UP, Party
from ...filesync.sync.result import SyncResult
from ...filesync.sync.transport.blocking import run_blocking
from ...filesync.sync.transport.framing import MessageStream, NotGreetedError, PeerLeftError
from ...filesync.sync.transport.session import converse
from .line import Line
from .remote_shell import RemoteShell
from .request import FAR_GREETING, NEAR_GREETING, Request

_KEEPALIVES_PER_TIMEOUT = 4
_NOT_FOUND = 127  # a shell's status for a command that it cannot find


class Outcome(NamedTuple):
    result: SyncResult
    sent: int  # bytes on the wire, the request's and the codec's included
    received: int


async def _ask(stream: MessageStream, request: Request, party: Party) -> SyncResult:
    await stream.greet(NEAR_GREETING, request.pack())
    return await converse(party, stream)


def _run(line: Line, request: Request, party: Party) -> Outcome:
    with line:
        result = run_blocking(_ask(line.stream, request, party))
    return Outcome(result, *line.traffic)


def sync_through_shell(party: Party, request: Request, shell: RemoteShell, config: Config | None) -> Outcome:
    """The shell must start the far end, with the same `config`."""
    line = Line(shell.carrier(), config, FAR_GREETING)
    try:
        return _run(line, request, party)
    except NotGreetedError as error:
        raise SyncError(f"{error}; does the remote shell print a banner, or has only one end a --config?") from None
    except (PeerLeftError, LinkError) as error:
        status = shell.hang_up()  # a command that has failed by itself is the more telling cause
        if status is None or (status == 0 and isinstance(error, LinkError)):
            raise
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        if line.stream.is_greeted:
            when = f": {error}" if isinstance(error, LinkError) else " before the sync was done"
        else:
            hint = "; is sdsc installed there? --sdsc-path names it" if status == _NOT_FOUND else ""
            when = f" before the far end answered{hint}"
        raise SyncError(f"{shell.name} {how}{when}") from None


def sync_over_port(party: Party, request: Request, url: str, baud: int, config: Config) -> Outcome:
    from .port import KeptPort

    # A port has no end of file. Only polls can show that the far end has died while we wait for its answer.
    config = replace(config, keepalive=config.keepalive or config.link_timeout / _KEEPALIVES_PER_TIMEOUT)
    with KeptPort(url, baud) as port:
        return _run(Line(port.lend(), config, FAR_GREETING), request, party)


def sync_locally(party: Party, request: Request, child: RemoteShell, config: Config | None) -> Outcome:
    """The child is the sender. The user knows of no peer, so its errors read as ours, and its traffic counts."""
    try:
        result, sent, received = sync_through_shell(party, request, child, config)
    except SyncError as error:
        raise SyncError(str(error).removeprefix(PEER_GAVE_UP)) from None
    return Outcome(result, received, sent)
