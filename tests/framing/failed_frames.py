"""Damage that is too much for a frame's own code, but that its group can repair."""

from random import Random

from bitarray import bitarray

import sdsc_stream as sdsc

from ..support import SYMBOL_BITS, joined, sample, with_edits

HEADER = 48  # bytes from a frame's start that cover its tag and its fields, in either mode
_LONGEST_TIE = 64
_EDITS = ("change", "delete", "change", "insert", "change")


def small(mode, parity=4, group=6, **options):
    return sdsc.Config(mode, 256, parity, group, **options)


def failing(frame, mode, random):
    """A frame's bits with five edits, spread over what follows its header. An end frame or a tie stays as it is."""
    symbol = SYMBOL_BITS[mode]
    first, last = 8 * HEADER // symbol, 8 * (len(frame) - 10) // symbol
    if len(frame) <= _LONGEST_TIE:
        return with_edits(frame, symbol, [], random)
    step = (last - first) // len(_EDITS)
    kinds = random.sample(_EDITS, len(_EDITS))
    edits = [(first + index * step + random.randrange(step * 7 // 8), kind) for index, kind in enumerate(kinds)]
    return with_edits(frame, symbol, edits, random)


def all_failing(frames, mode, seed=0):
    """Each frame as bytes. Its deletion and its insertion cancel, so it keeps its length."""
    random = Random(seed)
    return [failing(frame, mode, random).tobytes() for frame in frames]


def failing_stream(config, frames, seed=0):
    """Data that fills so many frames, and a wire on which all but the end frame fail."""
    data, sent = sample(config, frames, seed)
    return data, b"".join(all_failing(sent, config.mode, seed))


def beheaded(frame, seed=0):
    """With noise in place of its tag and its fields."""
    return Random(seed).randbytes(24) + frame[24:]


def outcome(wire: "bytes | bitarray", chunk=None, config=None):
    """The events and the stats of a wire that is fed in chunks of this size."""
    decoder, chunk = sdsc.Decoder(config), chunk or len(wire)
    events = [event for at in range(0, len(wire), chunk) for event in decoder.feed(wire[at : at + chunk])]
    return joined(events + decoder.finish()), decoder.stats
