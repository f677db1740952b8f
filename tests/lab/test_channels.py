from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream.lab.channel import EDITS
from sdsc_stream.lab.patterns import ClusterChannel, DoublingChannel, PacketChannel, TwoEditChannel
from sdsc_stream.lab.splitter import split_frames

WIRE = sdsc.encode(Random(0).randbytes(9000), sdsc.Config(block_size=128))


@pytest.mark.parametrize(
    "make",
    [
        TwoEditChannel,
        lambda seed: DoublingChannel(0.01, seed),
        lambda seed: PacketChannel(64, 0.1, 0.1, 0.1, seed),
        lambda seed: ClusterChannel(0.1, seed=seed),
    ],
)
def test_the_damage_depends_on_the_seed_alone(make):
    whole = make(1).transmit(WIRE)
    assert whole not in (WIRE, make(2).transmit(WIRE))
    for step in (1, 77):
        channel = make(1)
        fed = b"".join(channel.feed(WIRE[at : at + step]) for at in range(0, len(WIRE), step))
        assert fed + channel.finish() == whole


def test_every_frame_gets_two_edits():
    channel = TwoEditChannel()
    grown = len(channel.transmit(WIRE)) - len(WIRE)
    assert set(channel.counts) == set(EDITS)
    assert channel.counts.total() == 2 * len(split_frames(WIRE))
    assert grown == channel.counts["insertions"] - channel.counts["deletions"]


def test_packets_and_doubled_bytes():
    assert PacketChannel(2, lose=1).transmit(b"abcde") == b""
    assert PacketChannel(2, repeat=1).transmit(b"abcde") == b"ababcdcdee"
    assert PacketChannel(2, swap=1).transmit(b"abcde") == b"cdabe"
    assert DoublingChannel(1).transmit(b"abc") == b"aabbcc"


def test_a_cluster_stays_in_its_span():
    channel = ClusterChannel(0.1, edits=4, span=16)
    changed = sum(channel.feed(span) != span for span in [bytes(range(16))] * 500)
    assert 30 < changed == channel.counts["clusters"] < 70
    assert sum(channel.counts[kind] for kind in EDITS) == 4 * changed


@pytest.mark.parametrize(
    "make", [lambda: PacketChannel(0), lambda: PacketChannel(8, 0.6, 0.6), lambda: ClusterChannel(0.1, 17, 16)]
)
def test_impossible_links_are_refused(make):
    with pytest.raises(sdsc.ConfigError):
        make()
