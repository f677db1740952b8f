"""Wires, damage and commands for the tests."""

import io
import os
import subprocess
import sys
from pathlib import Path
from random import Random

from bitarray import bitarray

import sdsc_stream as sdsc
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.wire import LIVE, split_address

ROOT = Path(__file__).parent.parent
SDSC = [sys.executable, "-m", "sdsc_stream"]
SYMBOL_BITS = {"byte": 8, "bit": 1}


IS_LONG_RUN = os.environ.get("HYPOTHESIS_PROFILE") == "long"


def every(step, cases):
    """Every so many of the cases, and all of them in `make test-long`."""
    return cases if IS_LONG_RUN else cases[::step]


def appended(records, config=None, start=b""):
    """A file that got each record in an append of its own, and the size that it had after each."""
    file, sizes = io.BytesIO(start), []
    for record in records:
        with sdsc.open(file, "ab", config) as out:
            out.write(record)
        sizes.append(file.tell())
    return file.getvalue(), sizes


def noise(size, seed=0):
    return Random(seed).randbytes(size)


def to_bits(data):
    bits = bitarray(endian="big")
    bits.frombytes(data)
    return bits


def sample(config, frames, seed=0):
    """Data that fills so many frames, and the frames of its stream."""
    data = noise(round(frames * config.payload_size), seed)
    return data, split_frames(sdsc.encode(data, config))


def flushed(messages, config, live=False):
    encoder = sdsc.Encoder(config, live=live)
    return b"".join(encoder.write(message) + encoder.flush() for message in messages) + encoder.finish()


def edited(frame, symbol, indel=None, flip=None, value=0xFF):
    """A frame's bits after ("delete" or "insert", position), and then a substitution at `flip`."""
    bits, pattern = to_bits(frame), to_bits(bytes([value]))[-symbol:]
    if indel:
        kind, at = indel
        bits[at * symbol : (at + (kind == "delete")) * symbol] = pattern if kind == "insert" else bitarray()
    if flip is not None:
        at = flip % (len(bits) // symbol) * symbol
        bits[at : at + symbol] ^= pattern | to_bits(b"\1")[-symbol:]
    return bits


def with_edits(frame, symbol, edits, random):
    """A frame's bits after each (position, "delete", "insert" or "change"), with random values."""
    bits = to_bits(frame)
    for position, kind in sorted(edits, reverse=True):
        at = min(position * symbol, len(bits) - symbol)
        value = to_bits(bytes([random.randrange(kind == "change", 1 << symbol)]))[-symbol:]
        if kind == "change":
            bits[at : at + symbol] ^= value
        elif kind == "insert":
            bits[at:at] = value
        else:
            del bits[at : at + symbol]
    return bits


def events_of(wire, chunk=None, decoder=None):
    """Decode in chunks of this size. Data events that follow each other are joined."""
    decoder, chunk = decoder or sdsc.Decoder(), chunk or len(wire) or 1
    events = [event for at in range(0, len(wire), chunk) for event in decoder.feed(wire[at : at + chunk])]
    return joined(events + decoder.finish())


def joined(events):
    result = []
    for event in events:
        if isinstance(event, sdsc.Data) and result and isinstance(result[-1], sdsc.Data):
            assert event.offset == result[-1].offset + len(result[-1].data)
            event = sdsc.Data(result[-1].offset, result.pop().data + event.data)
        result.append(event)
    return result


def data_in(events):
    return b"".join(event.data for event in events if isinstance(event, sdsc.Data))


def gaps_in(events):
    return [event for event in events if isinstance(event, sdsc.Gap)]


def assert_honest(events, data):
    """The events tile the data: every byte is right or reported lost, and so is a missing end."""
    at = 0
    for event in events[:-1]:
        assert event.offset == at
        if isinstance(event, sdsc.Data):
            assert data.startswith(event.data, at)
        at += len(event.data) if isinstance(event, sdsc.Data) else event.length
    assert events[-1] == sdsc.Gap(at, None) or (events[-1] == sdsc.End() and at == len(data))


def run(*args, input=b"", env=None, **options):
    """Run the command, and check that it showed no traceback."""
    options.setdefault("stdout", subprocess.PIPE)
    done = subprocess.run(
        [*SDSC, *map(str, args)], input=input, stderr=subprocess.PIPE, env={**os.environ, **(env or {})}, **options
    )
    done.stderr = done.stderr.decode()
    assert "Traceback" not in done.stderr and "Exception ignored" not in done.stderr, done.stderr
    return done


def is_live(wire):
    """Whether a wire's first frame has a random stream number."""
    sightings = []
    sdsc.Decoder(observer=sightings.append).feed(wire)
    return bool(split_address(sightings[0].run.address)[1] & LIVE)


def outcome(step):
    """What a call returns, or the kind of error that it raises, for comparing a stand-in with the real thing."""
    try:
        return step()
    except Exception as error:
        return type(error)
