"""What the tests of `aio` against asyncio's own objects share."""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

from sdsc_stream import aio

from ..links import tcp_pair


def on_loop(name):
    return lambda *arguments, **options: getattr(asyncio.get_running_loop(), name)(*arguments, **options)


async def open_wrapped(**options):
    return aio.wrap(*await asyncio.open_connection(**options))


PLAIN = SimpleNamespace(
    open_connection=asyncio.open_connection,
    **{name: on_loop(name) for name in ("create_connection", "create_server", "start_tls")},
)
WRAPPED = SimpleNamespace(open_connection=open_wrapped)


@asynccontextmanager
async def streams(library):
    ends = [await library.open_connection(sock=sock) for sock in tcp_pair()]
    try:
        yield *ends[0], *ends[1]
    finally:
        for _, writer in ends:
            if not writer.is_closing():
                writer.transport.abort()


async def outcome(awaitable):
    try:
        return await awaitable
    except Exception as error:
        return type(error), getattr(error, "partial", None), getattr(error, "expected", None)


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)
