"""Hopeless and forged groups cost work that is linear in the wire, and memory that does not grow with it."""

import tracemalloc
from collections import Counter
from itertools import count, cycle

import pytest

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.framing.group_repair import tracker
from sdsc_stream.framing.group_repair.budget import Budget
from sdsc_stream.lab.channel import Link, RandomChannel
from sdsc_stream.wire import GUARDED, PARITY, Descriptor, join_address

from ..support import data_in, events_of, noise, sample
from .failed_frames import all_failing, beheaded, failing_stream, outcome, small

pytestmark = pytest.mark.skipif(sdsc.backend() == "numpy", reason="the same policy runs there, but far more slowly")

# As docs/guarantees.md states the budget. A wire that pauses at the end of each group can spend it twice.
SEARCHES_PER_BYTE, FIRST_CREDIT, COPIES_PER_SEARCH = 6, 64 * 1024, 64


def hopeless(mode, block_size, parity, group):
    """Every header is whole, and every body is noise."""
    config = sdsc.Config(mode, block_size, parity, group)
    frames = sample(config, 2 * group)[1][: 2 * (group + parity)]
    return lambda: (frame[:56] + noise(len(frame) - 56, seed) for seed, frame in enumerate(cycle(frames)))


def forged(kind, number, offset, payload, kept):
    return sdsc.Config().frame_mode.pack(join_address(kind, number, offset), payload, len(payload), None)[:kept]


def forged_parity(width, kept, numbers=1):
    """Parity frames, cut short, that each claim to close a group of 64 frames."""
    payload = Descriptor(False, 8, 7, 64 * width, 0).pack() + bytes(width)
    return lambda: (forged(PARITY, index % numbers, 64 * width * index, payload, kept) for index in count())


def bodiless_groups(width):
    """Groups of 64 + 8 frames, of which only the headers and the descriptors have come."""
    data = [forged(GUARDED, 1, width * row, bytes(width), 60) for row in range(64)]
    payloads = [Descriptor(False, 8, number, 64 * width, 0).pack() + bytes(width) for number in range(8)]
    return lambda: cycle(data + [forged(PARITY, 1, 0, payload, 60) for payload in payloads])


HOSTILE = {
    "hopeless groups": (lambda: hopeless("byte", 256, 4, 16), 150_000),
    "hopeless groups in bit mode": (lambda: hopeless("bit", 256, 4, 16), 60_000),
    "hopeless tiny groups": (lambda: hopeless("byte", 64, 8, 1), 40_000),
    "hopeless groups of 64 KiB frames": (lambda: hopeless("byte", 65536, 2, 4), 1_000_000),
    "headers with no bodies": (lambda: bodiless_groups(1000), 40_000),
    "headers of 64 KiB frames with no bodies": (lambda: bodiless_groups(65000), 90_000),
    "parity with no data": (lambda: forged_parity(200, None), 60_000),
    "parity headers": (lambda: forged_parity(200, 60), 10_000),
    "parity headers that claim 4 MB": (lambda: forged_parity(65000, 60), 80_000),
    "parity headers of many senders": (lambda: forged_parity(200, 60, numbers=1000), 10_000),
}


def hostile(name):
    make, size = HOSTILE[name]
    wire, frames = bytearray(), make()()
    while len(wire) < size:
        wire += next(frames)
    return bytes(wire)


@pytest.fixture
def work(monkeypatch):
    """Counts the bytes of groups that are searched, and the bytes that are copied to set repairs up."""
    counts, search, repair = Counter(), kernels.active.correct_columns, tracker.GroupRepair

    def counting_search(wire, known, *rest):
        counts["searched"] += len(known)
        return search(wire, known, *rest)

    def counting_repair(layout, mode, rows, wire, origin):
        counts["copied"] += layout.descriptor.size + len(wire)
        return repair(layout, mode, rows, wire, origin)

    monkeypatch.setattr(kernels.active, "correct_columns", counting_search)
    monkeypatch.setattr(tracker, "GroupRepair", counting_repair)
    return counts


@pytest.mark.parametrize("bus", [False, True], ids=["one sender", "bus"])
@pytest.mark.parametrize("name", HOSTILE)
def test_work_is_within_the_budget_and_the_next_stream_is_read(name, bus, work):
    wire = hostile(name) + sdsc.encode(b"still here", sdsc.Config(bus=True, node=200))
    decoder = sdsc.Decoder(sdsc.Config(bus=bus))
    events = [event for at in range(0, len(wire), 20_000) for event in decoder.feed(wire[at : at + 20_000])]
    assert b"still here" in data_in(events + decoder.finish())
    claimed = len(wire) + 65536  # the last frame may claim to reach so far
    assert work["searched"] + work["copied"] / COPIES_PER_SEARCH <= SEARCHES_PER_BYTE * claimed + FIRST_CREDIT
    assert work["searched"] or "hopeless" not in name


@pytest.mark.parametrize("name", ["hopeless groups", "headers with no bodies"])
def test_memory_does_not_grow(name):
    wire, decoder, held = hostile(name), sdsc.Decoder(), []
    tracemalloc.start()
    try:
        for _ in range(18):  # so much unreadable wire is kept in any case
            decoder.feed(bytes(8000))
        for at in range(0, len(wire), len(wire) // 16):
            decoder.feed(wire[at : at + len(wire) // 16])
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] - max(held[: len(held) // 2]) < 20_000


def test_no_more_wire_is_kept_than_the_largest_group_takes():
    decoder, piece = sdsc.Decoder(), bytes(1 << 20)
    decoder.feed(failing_stream(small("byte"), 6)[1][:1000])  # this group never ends
    tracemalloc.start()
    try:
        for _ in range(16):
            decoder.feed(piece)
        assert tracemalloc.get_traced_memory()[0] < 9 << 20
    finally:
        tracemalloc.stop()


def test_credit_cannot_be_saved_up_for_ever():
    budget = Budget(max_wire_bytes=100_000)
    budget.earn(1 << 40)
    assert not budget.pay_for_search(SEARCHES_PER_BYTE * 100_000) and budget.pay_for_search(5 * 100_000)


def test_a_clean_stream_is_never_searched(mode, work):
    events_of(sdsc.encode(noise(50_000), small(mode)), 100)
    assert not work


@pytest.mark.parametrize("chunk", [None, 5000])
def test_frames_of_64_kib_are_repaired(chunk):
    config = sdsc.Config("byte", 65536, 3, 6)
    data = noise(8 * config.payload_size)
    events, stats = outcome(RandomChannel(Link("byte", 1e-4, 1e-4, 1e-4)).transmit(sdsc.encode(data, config)), chunk)
    assert events == [sdsc.Data(0, data), sdsc.End()] and stats.repaired_in_groups >= 8


def test_how_much_wire_is_kept_before_the_first_header_does_not_depend_on_the_split():
    data, frames = sample(sdsc.Config("byte", 65536, 4, 6), 6)
    frames = all_failing(frames, "byte")
    frames[:3] = [beheaded(frame, seed) for seed, frame in enumerate(frames[:3])]
    expected = outcome(b"".join(frames))
    assert data_in(expected[0]) == data and outcome(b"".join(frames), 5000) == expected
