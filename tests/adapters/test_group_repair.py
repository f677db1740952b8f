"""Repair across a group is on in every adapter, with no configuration."""

import io
import socket

import pytest

import sdsc_stream as sdsc
from sdsc_stream import aio

from ..framing.failed_frames import failing_stream, small

pytestmark = pytest.mark.usefixtures("no_leaks")
FIRST_GROUP = 10 * 256  # bytes of wire


def test_a_file(mode):
    data, wire = failing_stream(small(mode), 16)
    with sdsc.open(io.BytesIO(wire), "rb") as file:
        assert file.read() == data == sdsc.decode(wire)
        assert file.stats.repaired_in_groups >= 16


async def test_an_asyncio_stream_that_stays_open(mode):
    data, wire = failing_stream(small(mode), 16)
    raw, other = socket.socketpair()
    reader, writer = await aio.open_connection(sock=other)
    with raw:
        raw.sendall(wire[:FIRST_GROUP])
        first = await reader.readexactly(6 * small(mode).payload_size)
        raw.sendall(wire[FIRST_GROUP:])
        assert first + await reader.read() == data and reader.stats.repaired_in_groups >= 16
        writer.close()
        await writer.wait_closed()
