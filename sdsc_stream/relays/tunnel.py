"""The two ends of a tunnel: one takes TCP connections, and the other joins them to a service."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ..aio import wrap
from ..config import Config
from .multiplex import Multiplexer, Streams, reset

Address = tuple[str, int]
Opener = Callable[[], Awaitable[Streams]]
Announce = Callable[[Address], None]

_log = logging.getLogger("sdsc_stream")


def _multiplexer(link: Streams, config: Config, dial: Opener | None) -> Multiplexer:
    return Multiplexer(*wrap(*link, replace(config, on_loss="raise")), config.payload_size, dial)


async def _listen(address: Address, callback: Callable[..., Awaitable[None]], announce: Announce) -> None:
    server = await asyncio.start_server(callback, *address)
    announce(server.sockets[0].getsockname()[:2])
    try:
        await asyncio.Future()
    finally:
        server.close()


async def run_entrance(listen: Address, link: Address | Opener, config: Config, announce: Announce) -> None:
    """Carry the connections made to `listen`. The link is opened again whenever it is needed and down."""
    open_link = link if callable(link) else partial(asyncio.open_connection, *link)
    current: tuple[Multiplexer, asyncio.Task[None]] | None = None
    opening = asyncio.Lock()

    async def run_quietly(multiplexer: Multiplexer) -> None:
        try:
            await multiplexer.run()
        except OSError as error:
            _log.warning("the link failed: %s", error)

    async def working_link() -> Multiplexer:
        nonlocal current
        async with opening:
            if current is None or current[1].done():
                multiplexer = _multiplexer(await open_link(), config, None)
                current = multiplexer, asyncio.create_task(run_quietly(multiplexer))
            return current[0]

    async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            (await working_link()).carry((reader, writer))
        except OSError as error:
            _log.warning("cannot open the link: %s", error)
            reset(writer)

    try:
        if callable(link):  # a wrong device should fail now; a TCP peer may well start later
            await working_link()
        await _listen(listen, connected, announce)
    finally:
        if current:
            current[1].cancel()
            await asyncio.wait([current[1]])


async def run_exit(link: Address | Opener, service: Address, config: Config, announce: Announce) -> None:
    """Join the connections that come over the link to the service. A TCP link is listened for."""
    dial = partial(asyncio.open_connection, *service)

    async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.CancelledError):
            await _multiplexer((reader, writer), config, dial).run()

    if not callable(link):
        return await _listen(link, connected, announce)
    multiplexer = _multiplexer(await link(), config, dial)
    announce(service)
    await multiplexer.run()
    raise ConnectionError("the link closed")
