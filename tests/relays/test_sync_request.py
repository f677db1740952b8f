"""The request that opens a served sync, as a far end reads it."""

import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdsc_stream import SyncError
from sdsc_stream.drivers.carriers.sockets import socket_carrier
from sdsc_stream.filesync.sync.messages import varint
from sdsc_stream.filesync.sync.transport.blocking import run_blocking
from sdsc_stream.relays.sync.far_end import Service
from sdsc_stream.relays.sync.line import Line
from sdsc_stream.relays.sync.request import NEAR_GREETING, Flag, Request


def test_the_example_of_the_format():
    assert Request(b"a", Flag.DELETE, 4).pack() == bytes.fromhex("22 61")
    assert Request.parse(b"\x7d") == Request(b"", Flag.PULL | Flag.CHECKSUM | Flag.DRY_RUN | Flag.ITEMIZE, 16)


@given(st.binary(max_size=20))
def test_any_message_is_a_request_or_refused(message):
    try:
        assert Request.parse(message).pack() == message
    except SyncError:
        assert not message or message[0] >= 0x80 or 0 in message[1:]


@pytest.mark.parametrize(
    ("wire", "complaint"),
    [
        (b"ls\n", "not how 'sdsc sync' begins"),
        (b"\xf6" + varint(4098), "above the limit of 4,097"),
        (b"\xf6\x01\x80", "later release"),
        (b"\xf6\x03\x01a\x00", "zero byte"),
        (b"\xf6\x01\x00", "read-only"),
        (b"\xf6\x03\x01..", "served folder"),
    ],
)
def test_a_bad_request_is_refused_without_a_wait_for_more(wire, complaint, tmp_path):
    near, far = socket.socketpair()
    with near:
        near.sendall(wire)
        with pytest.raises(SyncError, match=complaint), Line(socket_carrier(far), None, NEAR_GREETING) as line:
            run_blocking(Service(str(tmp_path), is_read_only=True).answer(line.stream))
        answer = near.recv(1000)
    assert answer.startswith(b"\xf7\x00") and complaint.encode() in answer
