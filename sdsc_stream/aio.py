"""asyncio streams and transports that encode and repair. These functions stand in for asyncio's own.

The codec is a layer, as asyncio's TLS is: a protocol to the transport below it, and a transport to the protocol
above. The option `ssl` goes to the event loop, and so puts TLS below the codec. `start_tls` puts it on top.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from .adapters.aio.reader import LINE_LIMIT, StreamReader
from .adapters.aio.tls import start_tls
from .adapters.aio.transport import Transport
from .adapters.aio.writer import Callback, StreamWriter, accept
from .config import ConfigLike, resolve

__all__ = [
    "StreamReader",
    "StreamWriter",
    "Transport",
    "create_connection",
    "create_server",
    "open_connection",
    "start_server",
    "start_tls",
    "wrap",
    "wrap_protocol",
]

AnyProtocol = TypeVar("AnyProtocol", bound=asyncio.BaseProtocol)


def wrap(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, config: ConfigLike = None, *, limit: int = LINE_LIMIT
) -> tuple[StreamReader, StreamWriter]:
    """Put the codec on any pair of streams. `limit` bounds a line, as in asyncio."""
    config = resolve(config)
    decoding = StreamReader(reader, config, limit)
    return decoding, StreamWriter(writer, config, decoding)


def wrap_protocol(protocol: asyncio.BaseProtocol, config: ConfigLike = None) -> asyncio.Protocol:
    """Put the codec under a protocol. Give the result to any two-way transport, such as a Unix socket's."""
    return Transport(protocol, resolve(config)).driver


async def open_connection(
    host: str | None = None,
    port: int | None = None,
    config: ConfigLike = None,
    *,
    limit: int = LINE_LIMIT,
    **options: Any,
) -> tuple[StreamReader, StreamWriter]:
    """Connect over TCP. Other options go to the event loop's `create_connection`."""
    config = resolve(config)
    reader = StreamReader(None, config, limit)
    await _connect(lambda: reader.protocol.link.driver, host, port, options)
    return reader, StreamWriter(None, config, reader)


async def start_server(
    callback: Callback,
    host: str | None = None,
    port: int | None = None,
    config: ConfigLike = None,
    *,
    limit: int = LINE_LIMIT,
    **options: Any,
) -> asyncio.Server:
    """Serve over TCP. Other options go to the event loop's `create_server`.

    A callback that raises loses its connection, and its stream gets no end frame.
    """
    config = resolve(config)
    return await _listen(lambda: accept(callback, config, limit), host, port, options)


async def create_connection(
    protocol_factory: Callable[[], AnyProtocol],
    host: str | None = None,
    port: int | None = None,
    config: ConfigLike = None,
    **options: Any,
) -> tuple[Transport, AnyProtocol]:
    """As the event loop's `create_connection`. A gap that raises goes to the protocol's `connection_lost`."""
    config = resolve(config)
    made: list[tuple[Transport, AnyProtocol]] = []

    def make_driver() -> asyncio.Protocol:
        protocol = protocol_factory()
        made.append((Transport(protocol, config), protocol))
        return made[0][0].driver

    await _connect(make_driver, host, port, options)
    return made[0]


async def create_server(
    protocol_factory: Callable[[], asyncio.BaseProtocol],
    host: str | None = None,
    port: int | None = None,
    config: ConfigLike = None,
    **options: Any,
) -> asyncio.Server:
    """As the event loop's `create_server`. A gap that raises goes to the protocol's `connection_lost`."""
    config = resolve(config)
    return await _listen(lambda: wrap_protocol(protocol_factory(), config), host, port, options)


async def _connect(factory: Callable[[], asyncio.Protocol], host: str | None, port: int | None, options: Any) -> None:
    connect: Callable[..., Awaitable[object]] = asyncio.get_running_loop().create_connection
    await connect(factory, host, port, **options)


async def _listen(
    factory: Callable[[], asyncio.Protocol], host: str | None, port: int | None, options: Any
) -> asyncio.Server:
    create: Callable[..., Awaitable[asyncio.Server]] = asyncio.get_running_loop().create_server
    return await create(factory, host, port, **options)
