"""asyncio streams that encode and repair. These functions stand in for asyncio's own."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from .adapters.async_link import LinkReader
from .adapters.async_reader import LINE_LIMIT, StreamReader
from .adapters.async_writer import StreamWriter
from .config import ConfigLike, resolve

__all__ = ["StreamReader", "StreamWriter", "open_connection", "start_server", "wrap"]


def wrap(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, config: ConfigLike = None, *, limit: int = LINE_LIMIT
) -> tuple[StreamReader, StreamWriter]:
    """Put the codec on any pair of streams. `limit` bounds a line, as in asyncio."""
    config = resolve(config)
    decoding = StreamReader(reader, config, limit)
    return decoding, StreamWriter(writer, config, decoding)


async def open_connection(
    host: str | None = None,
    port: int | None = None,
    config: ConfigLike = None,
    *,
    limit: int = LINE_LIMIT,
    **options: Any,
) -> tuple[StreamReader, StreamWriter]:
    """Connect over TCP. Other options go to the event loop's `create_connection`."""
    config, loop, reader = resolve(config), asyncio.get_running_loop(), LinkReader()
    connect: Callable[..., Any] = loop.create_connection
    transport, protocol = await connect(lambda: asyncio.StreamReaderProtocol(reader), host, port, **options)
    return wrap(reader, asyncio.StreamWriter(transport, protocol, reader, loop), config, limit=limit)


async def start_server(
    callback: Callable[[StreamReader, StreamWriter], Awaitable[None] | None],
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

    async def connected(raw_reader: asyncio.StreamReader, raw_writer: asyncio.StreamWriter) -> None:
        reader, writer = wrap(raw_reader, raw_writer, config, limit=limit)
        try:
            if isinstance(running := callback(reader, writer), Awaitable):
                await running
        except BaseException:
            if not writer.is_closing():
                writer.abort()
            raise

    create: Callable[..., Awaitable[asyncio.Server]] = asyncio.get_running_loop().create_server
    return await create(lambda: asyncio.StreamReaderProtocol(LinkReader(), connected), host, port, **options)
