"""Opens a serial port for asyncio, with settings under which coded bytes pass unchanged. Needs serialx."""

import asyncio
from typing import Any

from ..errors import ConfigError, MissingDependencyError

try:
    import serialx
except ImportError as error:
    raise MissingDependencyError("serialx", "serialx") from error


async def open_port(url: str, baudrate: int, **options: Any) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    if options.get("xonxoff"):
        raise ConfigError("xonxoff swallows bytes of the coded stream; use rtscts or no flow control")
    try:
        return await serialx.open_serial_connection(url=url, baudrate=baudrate, **options)
    except (serialx.SerialException, ValueError) as error:
        raise OSError(f"{url}: {error}") from error
