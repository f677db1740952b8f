"""Opens a serial port for asyncio, with settings under which coded bytes pass unchanged. Needs serialx."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...config import Config
from ...errors import ConfigError, MissingDependencyError
from ..terminal import XON_XOFF

try:
    import serialx
except ImportError as error:
    raise MissingDependencyError("serialx", "serialx") from error


@contextmanager
def _clear_errors(url: str) -> Iterator[None]:
    try:
        yield
    except (serialx.SerialException, ValueError) as error:
        raise OSError(f"{url}: {error}") from error


async def open_port(url: str, baudrate: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    """The port's own streams, with no flow control."""
    with _clear_errors(url):
        return await serialx.open_serial_connection(url=url, baudrate=baudrate)


async def connect_port(driver: asyncio.Protocol, url: str, baudrate: int, config: Config, **options: Any) -> None:
    """Open the port as the transport under `driver`, which codes by `config`."""
    if options.get("xonxoff") and not XON_XOFF.issubset(config.escape):
        raise ConfigError(
            "xonxoff swallows bytes of the coded stream; set escape to xonxoff at both ends, or use rtscts"
        )
    with _clear_errors(url):
        await serialx.create_serial_connection(asyncio.get_running_loop(), lambda: driver, url, baudrate, **options)
