"""The two ends of a tunnel: the near end takes TCP connections, and the far end joins them to a service.

A `link` is a TCP address, or else a function that opens a serial device.

Where lost data is sent again, both ends of a serial link outlast any failure. A device that disappears is reopened, and
the connections go on. A link that is dead for too long, or a peer that restarts, resets them, and a new link begins.
"""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ..aio import wrap
from ..config import Config
from ..drivers.aio.reopening import Opener as Opener
from ..drivers.aio.reopening import Streams, kept_open
from ..drivers.linger import CLOSE_PATIENCE
from ..errors import DataLossError, LinkError
from . import local_socket
from .local_socket import Address as Address
from .local_socket import LocalSocket
from .multiplex import Dial, Multiplexer

Announce = Callable[[Address], None]

_log = logging.getLogger("sdsc_stream")


def _multiplexer(link: Streams, config: Config, dial: Dial | None) -> Multiplexer:
    return Multiplexer(*wrap(*link, replace(config, on_loss="raise")), config, dial)


async def _dial_link(address: Address) -> Streams:
    return await asyncio.open_connection(*address)


async def _run_and_report(multiplexer: Multiplexer) -> None:
    try:
        await multiplexer.run()
    except (OSError, DataLossError) as error:
        _log.warning("the link failed: %s", error)


async def run_near_end(listen: Address, link: Address | Opener, config: Config, announce: Announce) -> None:
    """Carry the connections made to `listen`. The link is opened again whenever it is needed and down."""
    open_link, is_kept_up = kept_open(link, config) if callable(link) else (partial(_dial_link, link), False)
    current: tuple[Multiplexer, asyncio.Task[None]] | None = None
    opening = asyncio.Lock()

    async def working_link() -> tuple[Multiplexer, asyncio.Task[None]]:
        nonlocal current
        async with opening:
            if current is None or current[1].done():
                multiplexer = _multiplexer(await open_link(), config, None)
                current = multiplexer, asyncio.create_task(_run_and_report(multiplexer))
            return current

    async def keep_up() -> None:
        """So that the far end hears of a new link at once, and drops the connections of the old one."""
        while is_kept_up:
            _, running = await working_link()
            await asyncio.wait([running])

    async def connected(local: LocalSocket) -> None:
        try:
            multiplexer, _ = await working_link()
        except OSError as error:
            _log.warning("cannot open the link: %s", error)
            local.close(is_complete=False)
        else:
            multiplexer.carry(local)

    try:
        if callable(link):  # a wrong device should fail now; a TCP peer may well start later
            await working_link()
        await asyncio.gather(local_socket.listen(listen, connected, announce), keep_up())
    finally:
        is_kept_up = False
        if current:
            current[1].cancel()
            await asyncio.wait([current[1]])


async def run_far_end(link: Address | Opener, service: Address, config: Config, announce: Announce) -> None:
    """Join the connections that come over the link to the service. A TCP link is listened for."""
    dial = partial(local_socket.dial, service)
    if not callable(link):
        return await _serve_tcp_links(link, config, dial, announce)
    open_link, is_kept_up = kept_open(link, config)
    multiplexer = _multiplexer(await open_link(), config, dial)
    announce(service)
    while is_kept_up:  # for ever: a new link follows each that fails
        await _run_and_report(multiplexer)
        multiplexer = _multiplexer(await open_link(), config, dial)
    try:
        await multiplexer.run()
        raise ConnectionError("the link closed")
    except OSError:
        await multiplexer.wait_for_connections(CLOSE_PATIENCE)  # the process is about to end
        raise


async def _serve_tcp_links(address: Address, config: Config, dial: Dial, announce: Announce) -> None:
    async def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.CancelledError):  # a near end may leave as it likes
            try:
                await _multiplexer((reader, writer), config, dial).run()
            except (LinkError, DataLossError) as error:
                _log.warning("the link failed: %s", error)

    server = await asyncio.start_server(connected, *address)
    announce(server.sockets[0].getsockname()[:2])
    try:
        await asyncio.Future()
    finally:
        server.close()
