"""The thresholds and conditions of the receiving side, each seen from where it makes a difference."""

import io

import pytest

import sdsc_stream as sdsc
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.wire import PARITY, PLAIN, Descriptor, join_address

from ..support import appended, data_in, events_of, flushed, gaps_in, noise, sample

BUS = sdsc.Config(bus=True)


def node_with_a_hole(node):
    """The frames of a node that has lost its second message, and has not yet sent parity."""
    frames = split_frames(flushed([b"one", b"two", b"three"], sdsc.Config(parity=1, bus=True, node=node)))
    return frames[0] + frames[2]


def test_the_last_two_frames_again_are_a_repeat_even_if_they_are_most_of_the_stream():
    data, frames = sample(sdsc.Config(block_size=64), 3)
    assert sdsc.decode(b"".join(frames + frames[1:3])) == data


def test_damage_that_hides_the_smallest_stream_is_reported():
    first = b"".join(split_frames(sdsc.encode(b"first", sdsc.Config(parity=1)))[:-1])  # its end frame is lost
    hidden, last = sdsc.encode(b"x"), sdsc.encode(b"last")
    assert gaps_in(events_of(first + bytes(41 + len(hidden)) + last)) == [sdsc.Gap(5, None)]
    assert sdsc.decode(first + bytes(41) + last) == b"firstlast"


def test_a_torn_frame_is_known_behind_a_byte_of_fill():
    torn = sdsc.encode(noise(100))[:50]
    assert gaps_in(events_of(sdsc.encode(b"first") + b"\0" + torn)) == [sdsc.Gap(5, None)]


def test_another_streams_header_shows_a_loss_before_a_stream_that_is_rebuilt():
    data, frames = sample(sdsc.Config(block_size=256, parity=2), 3)
    torn = sdsc.encode(noise(200, seed=1))[:100]
    events = events_of(b"".join([sdsc.encode(b"first"), torn, *frames[1:]]))
    assert (data_in(events), gaps_in(events)) == (b"first" + data, [sdsc.Gap(5, None)])


def test_a_chain_is_remembered_across_three_other_streams():
    wire, sizes = appended([b"a", b"b"])
    others = b"".join(sdsc.encode(b"%d" % i) for i in range(3))
    assert sdsc.decode(wire[: sizes[0]] + others + wire[sizes[0] :]) == b"a012b"


def test_damage_before_an_append_whose_tie_lags_behind_is_reported():
    start = sdsc.encode(b"start")
    one, two = (appended([record], None, start)[0][len(start) :] for record in (b"one", b"two"))
    assert gaps_in(events_of(start + one + bytes(200) + two)) == [sdsc.Gap(8, None)]


def test_a_tie_that_comes_after_data_still_reports_what_was_lost_before():
    wire, sizes = appended([b"first", b"second", noise(1000)], sdsc.Config(block_size=256))
    rest = split_frames(wire[sizes[1] :])[3:]  # without the first frame, and the ties on both its sides
    gaps = gaps_in(events_of(wire[: sizes[0]] + b"".join(rest)))
    assert [gap.cause for gap in gaps] == [sdsc.Cause.DAMAGE, sdsc.Cause.UNREADABLE]


def test_unreadable_wire_as_long_as_a_frame_behind_an_append_is_a_break():
    wire, _ = appended([b"a", b"b"])
    assert sdsc.decode(appended([b"c"], None, wire + bytes(15))[0]) == b"abc"
    assert gaps_in(events_of(appended([b"c"], None, wire + bytes(16))[0])) == [sdsc.Gap(2, None)]


def test_on_a_busy_bus_a_hole_does_not_wait_for_ever():
    decoder, other = sdsc.Decoder(BUS), sdsc.Encoder(sdsc.Config(bus=True, node=2))
    assert data_in(decoder.feed(node_with_a_hole(1))) == b"one"
    for frames, data in ((4000, b""), (200, b"three")):
        events = decoder.feed(b"".join(other.write(b"x") + other.flush() for _ in range(frames)))
        assert data_in(event for event in events if event.sender == 1) == data


def test_when_a_bus_ends_all_held_data_comes_before_the_first_truncation():
    decoder = sdsc.Decoder(BUS)
    events = decoder.feed(node_with_a_hole(1) + node_with_a_hole(2)) + decoder.finish()
    assert [(gap.sender, gap.length) for gap in gaps_in(events)] == [(1, 3), (2, 3), (1, None), (2, None)]


def test_a_seek_into_a_gap_raises_even_if_the_gap_is_known():
    data, frames = sample(sdsc.Config(block_size=64), 6)
    file = sdsc.open(io.BytesIO(b"".join(frames[:2] + frames[3:])))
    with pytest.raises(sdsc.DataLossError) as caught:
        file.read()
    assert file.read() == data[caught.value.offset + caught.value.length :]
    file.seek(0)
    with pytest.raises(sdsc.DataLossError):
        file.seek(caught.value.offset + 1)


@pytest.mark.parametrize(("number", "is_another"), [(0x1234 ^ 0x0101, False), (0x1234 >> 1, False), (0xCAFE, True)])
def test_a_failed_bit_mode_frame_may_have_a_damaged_number(number, is_another):
    mode = sdsc.Config("bit").frame_mode
    torn, late = (
        mode.pack(join_address(PLAIN, *place), b"x" * 200, 200, None) for place in ((number, 0), (0x1234, 200))
    )
    gaps = gaps_in(events_of(torn[:150] + late))
    assert gaps[:-1] == [sdsc.Gap(0, None)] * is_another + [sdsc.Gap(0, 200)]


def test_failed_bit_mode_frames_that_just_fill_a_streams_lost_start_are_its_own():
    pack = sdsc.Config("bit").frame_mode.pack
    garbled, late = (
        pack(join_address(PLAIN, *place), b"x" * 27, 27, None) for place in ((0xCAFE, 0), (0x1234, 13 * 27))
    )
    assert gaps_in(events_of(garbled[:40] + noise(13 * 64 - 40) + late))[:-1] == [sdsc.Gap(0, 13 * 27)]


@pytest.mark.parametrize("width", [0, 1])
def test_a_parity_frame_that_claims_too_much_data_is_passed_over(width):
    payload = Descriptor(False, 1, 0, 1 << 24, 0).pack() + bytes(width)
    frame = sdsc.Config().frame_mode.pack(join_address(PARITY, 1, 0), payload, len(payload), None)
    assert not data_in(events_of(b"junk before it" + frame))


def test_a_frame_of_another_length_does_not_stand_in_for_a_missing_one():
    """The fuzzer found these forged frames. One lies, damaged, where the group lacks a longer parity frame."""
    wire = bytes.fromhex(
        "f0432dc6fa95d48000100000000e00042d41000001d9e312f86a1ae7afb286488adc2d9532cc728ca93bf8d9df938900000aaa8a795e"
        "f3504ee54a13132baa782196e37152b640040800000007010120803f08bc21873734914be94aea80c92e2a692acb60641482d3ab9b8a"
        "ce7113450e93e6bc7ab981b23e196231955940782196e3535aaa400008000000070101b7678000027b492837a59014706aa4abb328e9"
        "2f3d502ec4749b227024db0fda0405d5be14ea08bdbfc2077565555800782196e3755aaa400008000200070001ba80800006852f19f0"
        "30eb763eb50ce61ab82cb63d1e423041a19659c7453f3807fd527a704ac098159336f2899d554000"
    )
    assert gaps_in(events_of(wire, None, sdsc.Decoder(BUS)))
