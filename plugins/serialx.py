"""Coded serial ports for asyncio, on serialx."""

from typing import Any

from sdsc_stream import aio
from sdsc_stream.adapters.serial_port import open_port
from sdsc_stream.config import ConfigLike, resolve


async def open_serial_connection(
    url: str, baudrate: int = 115200, config: ConfigLike = None, **options: Any
) -> tuple[aio.StreamReader, aio.StreamWriter]:
    """Open a port, as `serialx.open_serial_connection` does, and put the codec on it."""
    config = resolve(config)
    return aio.wrap(*await open_port(url, baudrate, **options), config)
