"""The benchmarks' line does what docs/performance.md says of it. These tests tell it the time."""

import os

import pytest

from benchmarks.line import HALF_DUPLEX_RADIO, OVERRUN_RADIO, SLOW_KEYING_RADIO, Line, cable


def write(way, size, now):
    source, sink = os.pipe()
    os.write(sink, bytes(size))
    way.take(source, now)
    os.close(source)
    os.close(sink)


@pytest.mark.parametrize(("conditions", "key_ups"), [(cable(9600), 0), (HALF_DUPLEX_RADIO, 1), (SLOW_KEYING_RADIO, 5)])
def test_a_transmission_takes_its_bytes_and_its_key_ups(conditions, key_ups):
    way = Line(conditions).forth
    write(way, 960, now=0)
    way.transmit(9)
    assert way.trace[-1].end == pytest.approx(1 + 0.04 * key_ups)


@pytest.mark.parametrize("conditions", [cable(9600), HALF_DUPLEX_RADIO])
def test_only_packets_that_overlap_on_a_half_duplex_line_are_lost(conditions):
    line = Line(conditions)
    write(line.forth, 600, now=0)
    write(line.back, 10, now=0.3)
    line.forth.transmit(9)
    lost = [index for index, packet in enumerate(line.forth.trace) if line.is_lost(packet, line.back)]
    assert lost == ([1] if conditions.is_half_duplex else [])
    assert line.is_lost(line.back.trace[0], line.forth) == conditions.is_half_duplex


def test_a_uart_at_full_speed_overruns_the_radio():
    way, now = Line(OVERRUN_RADIO).forth, 0.0
    while (now := now + 0.002) < 2:
        way.transmit(now)
        if way.room(now):
            write(way, 99, now)
    assert way.written == pytest.approx(2 * 9600, abs=100)
    assert way.written - way.overflowed == pytest.approx(2 * 2400 + 400, abs=64)
