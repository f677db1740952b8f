"""`aio` beside plain asyncio, over loopback TCP, with both ends in one event loop."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from random import Random
from typing import Any

from sdsc_stream import aio

from .report import best_times, require
from .throughput import Row

_WRITE = Random(0).randbytes(1 << 16)
_WRITES = 2000
_MESSAGE = _WRITE[:64]
_ROUND_TRIPS = 5000

End = Callable[[Any, Any], Awaitable[None]]


async def _send_bulk(reader: Any, writer: Any) -> None:
    for _ in range(_WRITES):
        writer.write(_WRITE)
        await writer.drain()
    require(await reader.readexactly(2) == b"ok", "the bulk transfer was not confirmed")


async def _take_bulk(reader: Any, writer: Any) -> None:
    expected, done = _WRITE * 2, 0
    while done < _WRITES * len(_WRITE):
        data = await reader.read(len(_WRITE))
        require(bool(data) and expected.startswith(data, done % len(_WRITE)), "the bulk transfer went wrong")
        done += len(data)
    writer.write(b"ok")
    await writer.drain()


async def _ask(reader: Any, writer: Any) -> None:
    for _ in range(_ROUND_TRIPS):
        writer.write(_MESSAGE)
        await writer.drain()
        require(await reader.readexactly(len(_MESSAGE)) == _MESSAGE, "an echo went wrong")


async def _answer(reader: Any, writer: Any) -> None:
    for _ in range(_ROUND_TRIPS):
        writer.write(await reader.readexactly(len(_MESSAGE)))
        await writer.drain()


async def _converse(library: Any, client: End, server: End) -> None:
    accepted: asyncio.Queue[tuple[Any, Any]] = asyncio.Queue()
    async with await library.start_server(lambda *pair: accepted.put_nowait(pair), "127.0.0.1", 0) as listener:
        near = await library.open_connection(*listener.sockets[0].getsockname())
        far = await accepted.get()
        await asyncio.gather(client(*near), server(*far))
        for _, writer in (near, far):
            writer.close()
            await writer.wait_closed()


def _run(library: Any, client: End, server: End) -> None:
    asyncio.run(_converse(library, client, server))


def rows() -> Iterator[Row]:
    for work, ends, amount, unit, target in (
        ("asyncio throughput, 64 KiB writes", (_send_bulk, _take_bulk), _WRITES * len(_WRITE) / 1e6, "MB/s", 0.6),
        ("asyncio round trips, 64 bytes", (_ask, _answer), _ROUND_TRIPS, "a second", 0.5),
    ):
        ours, plain = best_times([partial(_run, library, *ends) for library in (aio, asyncio)], rounds=7)
        yield Row(work, "plain asyncio", amount / ours, amount / plain, unit, target)
