"""On any input, work grows linearly and memory does not grow. Work is counted here, never timed."""

import gc
import sys
from collections import Counter
from itertools import chain, count
from types import FunctionType, ModuleType

import pytest

import sdsc_stream as sdsc
from sdsc_stream import kernels
from sdsc_stream.wire import BIT_TAGS, BYTE_TAGS, GUARDED, PARITY, join_address

from ..support import data_in, events_of, noise

ON_NUMPY = sdsc.backend() == "numpy"  # the same policy runs there, but far more slowly


def frames_of(kind, offsets, payload):
    pack = sdsc.Config().frame_mode.pack
    return (pack(join_address(kind, 1, offset), payload, len(payload), None) for offset in offsets)


def repeated(piece):
    return lambda size: (piece * (size // len(piece) + 1))[:size]


def generated(make_frames):
    return lambda size: b"".join(frame for frame, _ in zip(make_frames(), range(size // 45), strict=False))


SHARD = b"\0\0\0\x40" + bytes(6)
HOSTILE = {
    "noise": noise,
    "zeros": bytes,
    "byte tags": repeated(BYTE_TAGS[3].to_bytes(4, "big")),
    "long bit tags": repeated(BIT_TAGS[-1].to_bytes(4, "big")),
    "short bit tags": repeated(BIT_TAGS[0].to_bytes(4, "big")),
    "sparse bit tags": repeated(BIT_TAGS[-1].to_bytes(4, "big") + noise(400)),
    "headers with no bodies": repeated(sdsc.encode(noise(70000), sdsc.Config(block_size=65536))[:46]),
    "one frame for ever": repeated(sdsc.Encoder(sdsc.Config(block_size=64)).write(noise(29))),
    "holes for ever": generated(lambda: frames_of(GUARDED, count(1, 20), bytes(10))),
    "falling offsets": generated(lambda: frames_of(GUARDED, count(10**7, -20), bytes(10))),
    "parity for ever": generated(lambda: frames_of(PARITY, count(), SHARD)),
    "parity behind a repeat": generated(
        lambda: chain(frames_of(GUARDED, [0, 10, 10], bytes(10)), frames_of(PARITY, count(), SHARD))
    ),
}
DENSE = ("byte tags", "long bit tags", "short bit tags")  # a candidate in every four bytes, so these are slow


def searched(bits, available, longest):
    """The bytes of a body or word that a repair works on: none while it is incomplete, or put off."""
    return bits // 8 if bits <= min(available, longest) else 0


def searched_in_byte_mode(wire, start, stop, origin, longest, only_one, size_class):
    readings = kernels.active.read_byte_header(wire, start + 32, stop, size_class)
    return sum(searched(8 * size, stop + 16 - body, longest) for _, body, size, _ in readings)


@pytest.fixture
def work(monkeypatch):
    """Counts the calls of each kernel, and the bytes that the repair kernels are asked to work on."""
    counts = Counter()

    def spy(name, size):
        real = getattr(kernels.active, name)

        def counting(*arguments):
            counts[name] += 1
            counts["bytes"] += size(*arguments)
            return real(*arguments)

        monkeypatch.setattr(kernels.active, name, counting)

    spy("repair_byte_frames", searched_in_byte_mode)
    spy(
        "repair_bit_frames",
        lambda _, start, stop, origin, longest, one, size_class, n, __: searched(n, stop - start, longest),
    )
    spy("find_tags", lambda _, start, stop, symbol: (stop - start) // 8)
    spy("unpack_byte_frames", lambda *_: 0)
    spy("unpack_bit_frames", lambda *_: 0)
    spy("read_arriving", lambda *_: 0)
    return counts


@pytest.mark.parametrize("name", HOSTILE)
def test_work_per_byte_is_bounded_and_the_next_stream_is_read(name, work):
    wire = HOSTILE[name](20_000 if ON_NUMPY or name in DENSE else 100_000)  # longer than the frames that it claims
    assert data_in(events_of(wire + sdsc.encode(b"still here"))).endswith(b"still here")
    assert work["bytes"] <= 80 * len(wire)


def size_of(root):
    """The bytes of all the objects that belong to this one."""
    sizes, found = {}, [root]
    while found:
        if id(each := found.pop()) not in sizes and not isinstance(each, type | ModuleType | FunctionType):
            sizes[id(each)] = sys.getsizeof(each)
            found += gc.get_referents(each)
    return sum(sizes.values())


@pytest.mark.skipif(ON_NUMPY, reason="this takes minutes on numpy")
@pytest.mark.parametrize("name", HOSTILE)
def test_memory_does_not_grow(name):
    wire, decoder, held = HOSTILE[name](32_000 if name in DENSE else 96_000), sdsc.Decoder(), []
    decoder.feed(bytes(160_000))  # so much unreadable wire is kept in any case
    for at in range(0, len(wire), len(wire) // 8):
        decoder.feed(wire[at : at + len(wire) // 8])
        held.append(size_of(decoder))
    assert held[-1] - max(held[:4]) < len(wire) / 5


def test_unreadable_wire_is_forgotten_once_no_repair_can_want_it():
    decoder = sdsc.Decoder()
    decoder.feed(bytes(100_000))
    assert size_of(decoder) > 100_000
    decoder.feed(sdsc.encode(b"a frame"))
    assert size_of(decoder) < 50_000


@pytest.mark.parametrize("parity", [0, 2])
def test_a_run_of_clean_frames_is_one_call(mode, parity, work):
    config = sdsc.Config(mode, parity=parity)
    wire = sdsc.Encoder(config).write(noise(488 * config.payload_size))
    assert len(sdsc.Decoder().feed(wire)) == 1
    assert work["read_arriving"] == 1 and work[f"unpack_{mode}_frames"] == (mode == "bit")


def test_runs_grow_long_again_after_damage(mode, work):
    wire = sdsc.encode(noise(8 << 20), sdsc.Config(mode, parity=2))
    events_of(wire[:100] + wire[101:])
    assert work[f"unpack_{mode}_frames"] + work["read_arriving"] < 40
