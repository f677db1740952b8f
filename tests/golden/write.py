"""How the golden files were made. They are frozen: run this only to add a file, and never to replace one.

python -m tests.golden.write
"""

import hashlib
import os
import tempfile
from pathlib import Path

import sdsc_stream as sdsc
from sdsc_stream import filesync
from sdsc_stream.connection.arq.control import Control, Flag
from sdsc_stream.filesync.report import no_progress
from sdsc_stream.filesync.sidecar.grid import Grid
from sdsc_stream.filesync.sidecar.layout import Layout, plan
from sdsc_stream.filesync.sidecar.records import Header
from sdsc_stream.filesync.sidecar.writing import write_sidecar
from sdsc_stream.filesync.source import Source
from sdsc_stream.wire import CONTROL

from ..support import appended
from .sync_session import transcript

FOLDER = Path(__file__).parent
DATA = b"".join(hashlib.sha256(b"%d" % i).digest() for i in range(100))
COPY = DATA[:100] + DATA[101:2000]

# A configuration, and the offsets in DATA at which the stream is flushed.
STREAMS = {
    "byte": (sdsc.Config("byte"), []),
    "byte-short": (sdsc.Config("byte", 4096), [1, 65, 320, 1343]),
    "byte-parity": (sdsc.Config("byte", 256, 3, 5), [10, 700]),
    "bit": (sdsc.Config("bit"), []),
    "bit-short": (sdsc.Config("bit", 8192), [1, 28, 80, 170, 300, 500, 800, 1250, 1950]),
    "bit-parity": (sdsc.Config("bit", 256, 3, 5), [10, 700]),
    "compact": (sdsc.Config("compact", 128), [1, 9, 41]),
    "compact-parity": (sdsc.Config("compact", 58, 3, 5), [10, 700]),
    **{f"bit-{size}": (sdsc.Config("bit", size), []) for size in (2048, 3072, 4096, 6144, 8192)},
}


APPENDS = {"appended": sdsc.Config(block_size=256), "appended-parity": sdsc.Config("bit", 256, 2, 4)}
ESCAPED = sdsc.Config(block_size=256, escape="xonxoff, telnet, 0x7e")
RECORDS = [DATA[:100], DATA[100:110], b"", DATA[110:]]

STORED, STORED_TIME = hashlib.shake_128(b"stored").digest(150_000), 1_700_000_000_123_456_789
# How much of STORED is protected, and a layout in place of the default one. A default with several groups is large.
SIDECARS = {
    "default.sdsc-parity": (150_000, None),
    "empty.sdsc-parity": (0, None),
    "groups.sdsc-parity": (20_001, Layout(Grid(20_001, 256, 5, 3), Grid(316, 64, 2, 2), Grid(1106, 100, 3, 1), 1)),
}


def sidecar(name):
    size, layout = SIDECARS[name]
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "file")
        file.write_bytes(STORED[:size])
        os.utime(file, ns=(STORED_TIME, STORED_TIME))
        with Source(file) as source:
            write_sidecar(source, Header.of("file", source.status, layout or plan(size, 0.08)), False, no_progress)
        return Path(scratch, "file.sdsc-parity").read_bytes()


def bus_wire():
    """Nodes 1 and 200 take turns."""
    encoders = [sdsc.Encoder(sdsc.Config(parity=1, bus=True, node=node)) for node in (1, 200)]
    turns = [each.write(record) + each.flush() for record in RECORDS for each in encoders]
    return b"".join(turns + [each.finish() for each in encoders])


def overwritten():
    """A short stream on top of one whose parity can rebuild all that it has lost by that."""
    encoder = sdsc.Encoder(sdsc.Config(block_size=256), overwrites=True)
    encoder.stream_number = 0x1BEEF
    new = encoder.write(DATA[:100]) + encoder.finish()
    return new + encoded("byte-parity")[len(new) :]


def half_duplex_turn():
    """Session abcdef answers poll 300 of session 123456, sends a frame without parity and one with it, and polls."""
    encoder = sdsc.Encoder(sdsc.Config(block_size=256, parity=2))
    encoder.stream_number = 0x1BEEF

    def control(flags, poll):
        return encoder.aside(
            CONTROL, 0, Control(flags | Flag.BUSY, 0xABCDEF, 0x123456, poll, 300, 0, 2 << 20).pack(128)
        )

    wire = control(Flag.ANSWER | Flag.CONTINUES, 7)
    for parity, data in enumerate([DATA[:219], DATA[219:430]]):
        encoder.reshape(parity, 256)
        wire += encoder.write(data) + encoder.protect()
    return wire + control(Flag.POLL, 8)


def content(name):
    """The streams that pin the largest frames carry one full frame."""
    return (DATA * 3)[: STREAMS[name][0].payload_size] if name[-1].isdigit() else DATA


def encoded(name):
    (config, flushes), data = STREAMS[name], content(name)
    encoder, wire = sdsc.Encoder(config), b""
    for start, stop in zip([0, *flushes], [*flushes, len(data)], strict=True):
        wire += encoder.write(data[start:stop]) + (encoder.flush() if stop < len(data) else encoder.finish())
    return wire


if __name__ == "__main__":
    for name in STREAMS:
        if not (path := FOLDER / f"{name}.sdsc").exists():
            path.write_bytes(encoded(name))
    others = {
        "bus": bus_wire(),
        "half-duplex-turn": half_duplex_turn(),
        "overwritten": overwritten(),
        "escaped": sdsc.encode(DATA, ESCAPED),
        **{name: appended(RECORDS, config)[0] for name, config in APPENDS.items()},
    }
    for name, wire in others.items():
        if not (path := FOLDER / f"{name}.sdsc").exists():
            path.write_bytes(wire)
    for name in SIDECARS:
        if not (path := FOLDER / name).exists():
            path.write_bytes(sidecar(name))
    if not (path := FOLDER / "sync-1.txt").exists():
        with tempfile.TemporaryDirectory() as scratch:
            path.write_text(transcript(Path(scratch)))
    if not (FOLDER / "file.sig").exists():
        with tempfile.TemporaryDirectory() as scratch:
            file, copy = Path(scratch, "file"), Path(scratch, "copy")
            file.write_bytes(DATA)
            copy.write_bytes(COPY)
            filesync.sign(file, FOLDER / "file.sig", 512)
            filesync.repair(copy, FOLDER / "file.sig", Path(scratch, "out"), need=FOLDER / "file.need")
            filesync.patch(file, FOLDER / "file.need", FOLDER / "file.patch")
