"""Any two edits, anywhere in every frame at once, with no parity."""

from itertools import combinations_with_replacement, product
from random import Random
from types import SimpleNamespace

import pytest
from bitarray import bitarray

import sdsc_stream as sdsc
from sdsc_stream.framing.due_tags import find_due_tags
from sdsc_stream.framing.scanner import Scanner
from sdsc_stream.kernels.scanning.alignment import count_edits
from sdsc_stream.lab.splitter import split_frames

from ..support import IS_LONG_RUN, SYMBOL_BITS, data_in, events_of, flushed, noise, sample, to_bits, with_edits

KINDS = ("delete", "insert", "change")


def frames_of(mode, size, count):
    messages = [noise(size, seed) for seed in range(count)]
    return b"".join(messages), split_frames(flushed(messages, sdsc.Config(mode)))


def every_pair(symbols):
    return list(product(combinations_with_replacement(range(symbols), 2), product(KINDS, KINDS)))


def random_edits(random, frame, symbol, count):
    return [(random.randrange(len(frame) * 8 // symbol), random.choice(KINDS)) for _ in range(count)]


def damaged(frames, symbol, count, seed=0):
    random, bits = Random(seed), bitarray()
    for frame in frames:
        bits += with_edits(frame, symbol, random_edits(random, frame, symbol, count), random)
    return bits


@pytest.mark.parametrize(("mode", "size"), [("byte", 1), ("byte", 3), ("byte", 40), ("bit", 3)])
def test_every_pair_of_edits_in_a_small_frame(backend, mode, size):
    symbol, random = SYMBOL_BITS[mode], Random(size)
    pairs = every_pair(len(frames_of(mode, size, 1)[1][0]) * 8 // symbol)
    most = (200 if IS_LONG_RUN else 16) if backend == "numpy" else 30_000 if IS_LONG_RUN else 3000
    pairs = random.sample(pairs, min(len(pairs), most))
    data, frames = frames_of(mode, size, len(pairs))
    bits = bitarray()
    for frame, (places, kinds) in zip(frames, pairs, strict=False):
        bits += with_edits(frame, symbol, zip(places, kinds, strict=True), random)
    assert events_of(bits + to_bits(frames[-1])) == [sdsc.Data(0, data), sdsc.End()]


@pytest.mark.parametrize("size", [0, 30])
def test_a_lone_frame_is_read_with_no_further_input(backend, mode, size):
    symbol, random = SYMBOL_BITS[mode], Random(size)
    frame = split_frames(sdsc.encode(noise(size), sdsc.Config(mode)))[0]
    symbols = len(frame) * 8 // symbol
    places = [0, 1, 32 // symbol - 1, 32 // symbol, symbols // 2, symbols - 2, symbols - 1]
    cases = list(product(combinations_with_replacement(places, 2), product(KINDS, KINDS)))
    for pair, kinds in cases[:: 11 if backend == "numpy" else 1]:
        decoder = sdsc.Decoder()
        events = decoder.feed(with_edits(frame, symbol, zip(pair, kinds, strict=True), random))
        assert decoder.stats.frames == 1 and data_in(events) == noise(size), (pair, kinds)


@pytest.mark.parametrize("block_size", [1024, 8192])
def test_two_random_edits_in_every_frame(backend, mode, block_size):
    data, frames = sample(sdsc.Config(mode, block_size), 4 if backend == "numpy" else 1000)
    assert events_of(damaged(frames, SYMBOL_BITS[mode], 2)) == [sdsc.Data(0, data), sdsc.End()]


@pytest.mark.parametrize("kinds", [("change",) * 3, ("delete", "change", "change"), ("change", "insert", "change")])
def test_a_header_survives_three_edits(backend, kinds):
    random = Random(0)
    data, frames = sample(sdsc.Config(block_size=128), 4 if backend == "numpy" else 300)
    edits = [zip(random.sample(range(4, 34), 3), kinds, strict=True) for _ in frames]
    wire = sum((with_edits(frame, 8, each, random) for frame, each in zip(frames, edits, strict=True)), bitarray())
    assert data_in(events_of(wire)) == data


@pytest.mark.parametrize("count", [2, 3])
def test_the_split_of_the_wire_changes_nothing(mode, count):
    _, frames = sample(sdsc.Config(mode, 128), 20 if sdsc.backend() == "numpy" else 300 if IS_LONG_RUN else 90)
    wire = damaged(frames, SYMBOL_BITS[mode], count).tobytes()
    assert events_of(wire) == events_of(wire, 1) == events_of(wire, 97)


def test_edits_are_counted_the_same_with_and_without_an_observer(backend, mode):
    symbol, random = SYMBOL_BITS[mode], Random(0)
    _, frames = sample(sdsc.Config(mode, 256, parity=1, group=4), 8)
    wire = bitarray()
    for frame, kind in zip(frames, [*KINDS, *KINDS, *KINDS, None, None, None], strict=True):
        wire += with_edits(frame, symbol, [(480 // symbol, kind), (1600 // symbol, kind)] if kind else [], random)
    seen = []
    for decoder in (sdsc.Decoder(), sdsc.Decoder(observer=seen.append)):
        decoder.feed(wire)
        assert decoder.stats == sdsc.Stats(frames=12, repaired=9, insertions=6, deletions=6, substitutions=6)
    assert [each.edits for each in seen[:9]] == [(0, 2, 0), (2, 0, 0), (0, 0, 2)] * 3


def test_a_clean_stream_fed_byte_by_byte_counts_no_repairs(backend, mode):
    data, frames = sample(sdsc.Config(mode, 64), 4)
    decoder = sdsc.Decoder()
    assert data_in(events_of(b"".join(frames), 1, decoder)) == data
    assert decoder.stats == sdsc.Stats(frames=5)


@pytest.mark.parametrize("chunk", [7, 1000, 10**6])
def test_failed_frames_come_in_order_and_their_wire_is_kept(mode, chunk):
    _, frames = sample(sdsc.Config(mode), 12)
    ruined = [2, 3, 4, 5, 9]
    wire = b"".join(frame[:500] + bytes(9) + frame[509:] if i in ruined else frame for i, frame in enumerate(frames))
    scanner, failed = Scanner(sdsc.Stats(), lambda *_: None), []
    scanner.tracker = SimpleNamespace(
        keep_from=8 * 2048, takes_whole=lambda *_: True, take_run=lambda *_: None, take_failed=failed.append
    )
    for at in range(0, len(wire), chunk):
        scanner.feed(wire[at : at + chunk], 8 * len(wire[at : at + chunk]))
    assert [each.start for each in failed if each.start % 8192 == 0] == [8192 * i for i in ruined]
    assert scanner.buffer.between(8 * 2048, 10**7, scanner.mode) == wire[2048:]


@pytest.mark.parametrize("count", [2, 3])
def test_due_tags_are_exactly_those_within_two_edits(mode, count):
    symbol, random, tags = SYMBOL_BITS[mode], Random(count), sdsc.Config(mode).frame_mode.tags
    edge, fill, slack = 96, 8, 4 * symbol
    for drift in [-6, -5, -4, 0, 4, 5] * (4 if symbol == 8 else 1):
        tag = random.choice(tags).to_bytes(4, "big")
        bits = with_edits(tag, symbol, random_edits(random, tag, symbol, count), random)
        wire = (to_bits(random.randbytes(16))[: edge + drift * symbol] + bits + to_bits(random.randbytes(12))).tobytes()
        costs = {
            (start, size_class): min(
                sum(count_edits(each.to_bytes(4, "big"), 32, wire, start + slip * symbol, start + 32, symbol))
                for slip in range(-2, 3)
            )
            for start in range(edge - slack, edge + fill + slack + 1, symbol)
            for size_class, each in enumerate(tags)
            if each == int.from_bytes(tag, "big") or symbol == 8
        }
        found = {
            (start, size_class) for start, its_mode, size_class in find_due_tags(wire, edge) if its_mode.name == mode
        }
        assert found & set(costs) == {place for place, cost in costs.items() if cost <= 2 and 0 not in costs.values()}
