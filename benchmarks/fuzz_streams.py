"""The fuzzer's targets above the kernels. Each turns the fuzzer's bytes into a structured input, and checks a promise.

Inputs are tiny, so that a million take minutes: a few short frames reach the same code as many long ones.
"""

import asyncio
import socket
import struct
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from random import Random
from typing import Any

import sdsc_stream as sdsc
from sdsc_stream import aio, filesync
from sdsc_stream.connection.arq.connection import ArqConnection
from sdsc_stream.connection.arq.control import Control, Flag
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.modes import Run
from sdsc_stream.relays.local_socket import LocalSocket
from sdsc_stream.relays.multiplex import Multiplexer
from sdsc_stream.wire import CONTROL, Descriptor, join_address, split_address

from .fuzz_choices import Choices, edited
from .fuzz_sidecar import fuzz_sidecar
from .fuzz_sync import fuzz_sync

_DATA = Random(0).randbytes(700)
_CONFIGS = [
    sdsc.Config(mode, size, parity, 3, escape=escape)
    for mode, size in (("byte", 64), ("bit", 64), ("compact", 32))
    for parity, escape in ((0, ()), (0, (17, 19, 126)), (1, ()), (2, ()))
]
_STREAMS = [(config, sdsc.encode(_DATA[: 3 * config.payload_size - 2], config)) for config in _CONFIGS]


def _decoded(wire: bytes, config: sdsc.Config, choose: Choices) -> list[sdsc.Data]:
    """Decode in two pieces, and check that each sender's events tile its output."""
    decoder, cut = sdsc.Decoder(config), choose.below(len(wire) + 1)
    events = decoder.feed(wire[:cut]) + choose.one_of([list, list, decoder.idle, decoder.give_up])()
    offsets: dict[int | None, int] = {}
    for event in (events := events + decoder.feed(wire[cut:]) + decoder.finish()):
        if not isinstance(event, sdsc.End):
            assert event.offset == offsets.get(event.sender, 0)
            size = len(event.data) if isinstance(event, sdsc.Data) else event.length or 0
            offsets[event.sender] = event.offset + size
    return [event for event in events if isinstance(event, sdsc.Data)]


def _damaged_stream(choose: Choices) -> None:
    """Whatever is delivered is a part of the data."""
    config, wire = choose.one_of(_STREAMS)
    for piece in _decoded(edited(wire, choose, 12 if config.parity == 2 else 4), config, choose):
        assert _DATA.startswith(piece.data, piece.offset) or piece.data in _DATA  # repeats may read as a restart


def _forged_frames(choose: Choices) -> None:
    """Frames that pass their CRC, with any address and payload, and then perhaps some damage."""
    config, frames = choose.one_of(_CONFIGS[::4]), []
    for _ in range(choose.below(7)):
        kind, payload = choose.one_of([0, 1, 1, 2, 2, 2, 3, 4, 7]), choose.take(choose.below(9))
        if kind == 2 and choose.below(4):
            numbers = choose.below(3) + 1, choose.below(3), choose.below(30), choose.below(2)
            payload = Descriptor(bool(choose.below(2)), *numbers).pack() + payload
        address = join_address(kind, choose.one_of([1, 1, 2, 0x10001]), choose.below(32) - 1)
        frames.append(config.frame_mode.pack(address, payload, len(payload), None))
    _decoded(edited(b"".join(frames), choose, 3), _on_bus() if choose.below(4) == 1 else config, choose)


@cache
def _on_bus() -> sdsc.Config:
    return sdsc.Config(bus=True)


def _raw(choose: Choices) -> None:
    _decoded(choose.take(choose.below(200)), choose.one_of(_CONFIGS[:2]), choose)


_DUPLEX = sdsc.Config("compact", 40, 1, 2, retransmit=True, link_timeout=2)


def _with_forged_status(wire: bytes, choose: Choices) -> bytes:
    mode = _DUPLEX.frame_mode
    frame = choose.one_of(split_frames(wire))
    run = mode.read(frame, 0, 8 * len(frame))
    if not (isinstance(run, Run) and split_address(run.address)[0] == CONTROL and (status := Control.parse(run.data))):
        return wire
    ranges = tuple((choose.below(99), choose.below(99)) for _ in range(choose.below(3)))
    changes: dict[str, Any] = {"flags": Flag(choose.below(64)), "ranges": ranges, "received": choose.below(120)}
    changes |= {"room": choose.below(3) << 10, "echo": choose.below(65536), "session": choose.below(3)}
    payload = replace(status, **{(name := choose.one_of(list(changes))): changes[name]}).pack(40)
    return mode.pack(run.address, payload, len(payload), None) + wire


def _acknowledgements(choose: Choices) -> None:
    """Whatever is lost, repeated or forged, the reader gets only the data's start."""
    ends, now, got, earlier = [ArqConnection(_DUPLEX, 0), ArqConnection(_DUPLEX, 0)], 0.0, b"", [b"", b""]
    ends[0].write(data := _DATA[: choose.below(60)])
    ends[0].close()
    for turn in range(choose.below(10)):
        side, fate = turn % 2, choose.below(8)
        wire = ends[side].outgoing(now := now + choose.one_of([0.01, 0.01, 0.6, 3]))
        if fate == 1 and wire:
            wire = _with_forged_status(wire, choose)
        earlier[side], wire = wire, {2: b"", 3: earlier[side] + wire}.get(fate, wire)
        ends[1 - side].feed(edited(wire, choose, 2) if fate == 4 else wire, now)
        with suppress(sdsc.LinkError):
            while piece := ends[1].read():
                got += piece
            assert got == data or piece is None
    assert data.startswith(got)


def fuzz_decoder(raw: bytes) -> None:
    choose = Choices(raw)
    choose.one_of([_damaged_stream] * 3 + [_forged_frames] * 3 + [_raw, _acknowledgements])(choose)


_ENVELOPE = 52  # bytes of a repair file before its body


@cache
def _repair_files() -> tuple[tempfile.TemporaryDirectory[str], Path]:
    keeper = tempfile.TemporaryDirectory()
    folder = Path(keeper.name)
    (folder / "file").write_bytes(_DATA)
    (folder / "copy").write_bytes(_DATA[:100] + _DATA[101:400])
    filesync.sign(folder / "file", folder / "sig", 128)
    filesync.repair(folder / "copy", folder / "sig", folder / "out", need=folder / "need")
    filesync.patch(folder / "file", folder / "need", folder / "patch")
    return keeper, folder


def _repair_file(choose: Choices) -> None:
    """A file with any head and body, and a right CRC, is refused cleanly or gives the right result."""
    folder, kind = _repair_files()[1], choose.one_of(["sig", "need", "patch"])
    good, forged, output = (folder / kind).read_bytes(), folder / "forged", folder / "output"
    head, body = bytearray(good[:_ENVELOPE]), edited(zlib.decompress(good[_ENVELOPE:-4], -15), choose, 2)
    for _ in range(choose.below(3)):
        head[choose.below(21)] = choose.below(256)
    content = bytes(head) + edited(zlib.compress(body)[2:-4], choose, choose.below(4) == 1)
    forged.write_bytes(edited(content + zlib.crc32(content).to_bytes(4, "big"), choose, choose.below(8) == 1))
    output.unlink(missing_ok=True)
    with suppress(sdsc.FormatError):
        if kind == "need":
            filesync.patch(folder / "file", forged, output)
            return
        signature, patch = (forged, None) if kind == "sig" else (folder / "sig", forged)
        filesync.repair(folder / "copy", signature, output, patch=patch)
    assert not output.exists() or output.read_bytes() == _DATA


@cache
def _loop() -> asyncio.AbstractEventLoop:
    return asyncio.new_event_loop()


async def _serve_messages(messages: bytes) -> None:
    link, far_end = socket.socketpair()
    sockets = [link, far_end]

    async def dial() -> LocalSocket:
        sockets.extend(socket.socketpair())
        sockets[-1].setblocking(False)
        return LocalSocket(sockets[-1])

    far_end.sendall(sdsc.encode(messages))
    far_end.shutdown(socket.SHUT_WR)
    reader, writer = await aio.open_connection(sock=link)
    await Multiplexer(reader, writer, sdsc.Config(), dial).run()
    for service in sockets[2::2]:
        service.close()
    await Multiplexer.wait_for_connections(5)
    await asyncio.sleep(0)
    assert len(asyncio.all_tasks()) <= 2, "a connection outlived its link"
    far_end.close()


def _tunnel_messages(choose: Choices) -> None:
    """Any messages leave the far end of a tunnel running, until its link closes."""
    messages = b""
    for _ in range(choose.below(8)):
        data = choose.take(choose.below(6))
        size = choose.one_of([len(data), len(data), 0, 65535])
        messages += struct.pack(">BIH", choose.below(7), choose.below(3), size) + data * choose.below(2)
    _loop().run_until_complete(asyncio.wait_for(_serve_messages(messages), 10))


def fuzz_readers(raw: bytes) -> None:
    choose = Choices(raw)
    choose.one_of([_repair_file, _tunnel_messages])(choose)


TARGETS: dict[str, Callable[[bytes], None]] = {
    "decoder": fuzz_decoder,
    "readers": fuzz_readers,
    "sidecar": fuzz_sidecar,
    "sync": fuzz_sync,
}
