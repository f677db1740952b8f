"""The receive window, and the selective acknowledgement that it gives."""

import tracemalloc
from dataclasses import replace
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream.connection.arq.control import Control, Flag
from sdsc_stream.connection.arq.receive_window import WINDOW, ReceiveWindow
from sdsc_stream.framing.reassembly import MAX_RANGES
from sdsc_stream.modes import Run
from sdsc_stream.wire import PLAIN, join_address

from ..support import noise, sample

DATA = noise(20_000)
MODE = sdsc.Config().frame_mode


def window_with(spans, window=None):
    window = window or ReceiveWindow(sdsc.Stats())
    for start, end in spans:
        window.accept(Run(join_address(PLAIN, 1, start), DATA[start:end], 1, 0), MODE)
    return window


def acknowledgement(window, most):
    """What the peer reads, if the control frame has room for so many bytes."""
    return Control.parse(Control(Flag(0), 1, 2, 0, 0, window.received, window.room, window.ranges()).pack(most))


def test_pieces_in_any_order_and_with_any_overlap():
    random = Random(0)
    for _ in range(50):
        window, present = ReceiveWindow(sdsc.Stats()), set()
        while len(present) < 200:
            start, arrivals = random.randrange(-20, 200), window.arrivals
            piece = range(max(start, 0), min(max(start, 0) + random.randrange(1, 30), 200))
            window_with([(piece.start, piece.stop)], window)
            assert (window.arrivals > arrivals) == (not present.issuperset(piece))
            present.update(piece)
            holes = acknowledgement(window, 1000).missing(window.next, 200)
            assert [offset for hole in holes for offset in hole] == sorted(set(range(200)) - present)
        assert window.read(-1) == DATA[:200] and not window.has_holes


def test_a_list_that_is_cut_short_asks_for_nothing_that_has_arrived():
    window = window_with((start, start + 10) for start in range(10, 400, 20))
    holes = [range(start, start + 10) for start in range(0, 400, 20)]
    whole, cut_short = acknowledgement(window, 1000), acknowledgement(window, 29)
    assert Flag.MORE not in whole.flags and whole.missing(0, 500) == [*holes, range(400, 500)]
    assert Flag.MORE in cut_short.flags and cut_short.missing(0, 500) == holes[:6]


def test_the_end_counts_as_a_byte_and_nothing_follows_it():
    window = window_with([(0, 10), (20, 30), (25, 25), (30, 30), (28, 50)])
    assert window.ranges() == ((10, 10), (0, 1)) and not window.has_ended
    assert window_with([(10, 20)], window).received == 31 and window.read(-1) == DATA[:30]


def test_nothing_is_taken_beyond_the_window():
    window = ReceiveWindow(sdsc.Stats())
    window.accept(Run(join_address(PLAIN, 1, 0), bytes(WINDOW + 5), 1, 0), MODE)
    assert (window.unread, window.room) == (WINDOW, 0)


def test_the_number_of_ranges_is_bounded_and_the_first_hole_can_still_be_filled():
    window = window_with((start, start + 1) for start in range(2, 2 * MAX_RANGES + 99, 2))
    assert len(window.ranges()) == MAX_RANGES
    assert window_with([(0, 1), (1, 2)], window).read(-1) == DATA[:3]


@pytest.mark.parametrize("defers_rebuild", [False, True])
def test_a_resent_frame_lets_parity_rebuild_the_rest(defers_rebuild):
    data, frames = sample(sdsc.Config(parity=1, group=6), 6)
    runs, stats = [MODE.read(frame, 0, 8 * len(frame)) for frame in frames], sdsc.Stats()
    window = ReceiveWindow(stats)
    for number in (0, 2, 3, 5, 6):
        window.accept(runs[number], MODE)
    assert window.has_holes and not stats.rebuilt
    window.accept(replace(runs[4], defers_rebuild=defers_rebuild), MODE)
    window.accept(runs[1], MODE)
    assert window.read(-1) == data and stats.rebuilt == (0 if defers_rebuild else 1)


@pytest.mark.parametrize("first", [0, 2], ids=["in order", "behind a hole"])
def test_short_frames_that_are_not_read_cost_only_their_bytes(first):
    tracemalloc.start()
    try:
        window = window_with((offset, offset + 2) for offset in range(first, len(DATA), 2))
        used, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert used < 4 * len(DATA)
    assert window_with([(0, 2)], window).read(5) + window.read(-1) == DATA
