"""Passes messages between a party and its peer, until the sync is done or one of them gives up."""

from functools import partial

from ..party import Party
from ..result import SyncResult
from .framing import MessageStream


async def converse(party: Party, stream: MessageStream) -> SyncResult:
    """Whatever happens, the party is closed. The link is left open."""
    try:
        try:
            await _take_turns(party, stream)
        finally:
            await stream.link.compute(party.close)  # first, since it saves what has arrived
    except BaseException as error:
        await stream.refuse(error)
        raise
    return party.result


async def _take_turns(party: Party, stream: MessageStream) -> None:
    compute = stream.link.compute
    while True:
        # Each message leaves at once. The party may work for long before it shows that its turn is over, and the
        # peer should be working on the answer meanwhile.
        message = None if stream.is_refused else await compute(party.next_message)
        if message is not None:
            await stream.send(message)
        elif party.is_done and not stream.is_refused:
            return
        else:
            await compute(partial(party.receive, await stream.receive()))
