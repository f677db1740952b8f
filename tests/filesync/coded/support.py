"""Coded files of every kind, and damage for them."""

from functools import cache
from random import Random

import sdsc_stream as sdsc
from sdsc_stream.lab.splitter import split_frames

from ...golden.write import FOLDER
from ...support import appended, flushed, noise

GUARDED = {
    "byte": sdsc.Config("byte", 256, 2, 4),
    "bit": sdsc.Config("bit", 256, 2, 4),
    "compact": sdsc.Config("compact", 128, 2, 4),
}
BYTE = GUARDED["byte"]
GOLDEN = sorted(path.stem for path in FOLDER.glob("*.sdsc") if path.stem != "half-duplex-turn")
DATA = noise(2500)
RECORDS = [DATA[:10], DATA[:10], DATA[:10], DATA[10:1500], b"", DATA[1500:]]


@cache
def files(mode):
    """By name, a file with parity and its data."""
    config = GUARDED[mode]
    return {
        "stream": (sdsc.encode(DATA, config), DATA),
        "whole groups": (sdsc.encode(whole := DATA[: 8 * config.payload_size], config), whole),
        "flushed": (flushed([DATA[:300], DATA[300:307], DATA[307:]], config), DATA),
        "appended": (appended(RECORDS, config)[0], b"".join(RECORDS)),
        "joined": (b"".join(sdsc.encode(part, config) for part in (DATA, DATA, DATA[7:900])), 2 * DATA + DATA[7:900]),
    }


KINDS = [(mode, name) for mode in GUARDED for name in ("stream", "whole groups", "flushed", "appended", "joined")]


def golden(name):
    return (FOLDER / f"{name}.sdsc").read_bytes()


def spans(wire):
    """Where each frame starts, and its size. In bit mode there may be fill between them."""
    at = 0
    for frame in split_frames(wire):
        at = wire.index(frame, at)
        yield at, len(frame)
        at += len(frame)


def overwritten(wire, start, size, seed=None):
    """With zeros, or with noise if there is a seed."""
    size = len(wire[start : start + size])
    return wire[:start] + (bytes(size) if seed is None else noise(size, seed + 1000)) + wire[start + size :]


def battered(wire, seed):
    random = Random(seed)
    for _ in range(random.randint(1, 3)):
        start, size = random.randrange(len(wire)), random.choice([1, 30, 300, 1200])
        cut = wire[:start] + wire[start + size :]
        wire = random.choice([overwritten(wire, start, size), overwritten(wire, start, size, seed), cut or wire])
    return wire
