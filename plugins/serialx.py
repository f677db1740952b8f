"""Coded serial ports for asyncio, on serialx. Options that are not ours go to serialx."""

import asyncio
from collections.abc import Callable
from typing import Any

from sdsc_stream import aio
from sdsc_stream.adapters.aio.reader import LINE_LIMIT
from sdsc_stream.config import ConfigLike, resolve
from sdsc_stream.drivers.aio.serial_port import connect_port


async def open_serial_connection(
    url: str, baudrate: int = 115200, config: ConfigLike = None, *, limit: int = LINE_LIMIT, **options: Any
) -> tuple[aio.StreamReader, aio.StreamWriter]:
    """Open a port, as `serialx.open_serial_connection` does, and put the codec on it."""
    config = resolve(config)
    reader = aio.StreamReader(None, config, limit)
    await connect_port(reader.protocol.link.driver, url, baudrate, config, **options)
    return reader, aio.StreamWriter(None, config, reader)


async def create_serial_connection(
    loop: asyncio.AbstractEventLoop,
    protocol_factory: Callable[[], aio.AnyProtocol],
    url: str,
    baudrate: int = 115200,
    config: ConfigLike = None,
    **options: Any,
) -> tuple[aio.Transport, aio.AnyProtocol]:
    """As `serialx.create_serial_connection`, with the codec under the protocol. `loop` must be the running one."""
    if loop is not asyncio.get_running_loop():
        raise ValueError("loop must be the running event loop")
    config = resolve(config)
    protocol = protocol_factory()
    transport = aio.Transport(protocol, config)
    await connect_port(transport.driver, url, baudrate, config, **options)
    return transport, protocol
