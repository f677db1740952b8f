"""docs/format.md is enough to write an encoder from, and its examples are what the code gives."""

import re
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream.codes.parity_positions import parity_indexes
from sdsc_stream.connection.arq.control import Control, Flag
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.line.escaping import NAMED_VALUES, Escaper
from sdsc_stream.wire import CONTROL, join_address

from . import reference_frames as page
from .framing.failed_frames import failing, outcome
from .reference import label
from .support import ROOT, appended, flushed, noise

PAGE = (ROOT / "docs" / "format.md").read_text("utf-8")


def bit_frame(kind, stream, offset, payload, block_size):
    """The page leaves the search for parity bits open, so this one is the package's."""
    return sdsc.Config("bit").frame_mode.pack(join_address(kind, stream, offset), payload, len(payload), block_size)


FRAME = {"byte": page.byte_frame, "compact": page.compact_frame, "bit": bit_frame}


def example(heading, number=0):
    """A block of text under that heading."""
    return re.findall(r"```text\n(.*?)```", PAGE.split(f"\n### {heading}\n")[1], re.S)[number]


def rows(heading, number=0):
    """A block's lines by their names, which two spaces or more set apart."""
    return dict(re.split(r" {2,}", line, maxsplit=1) for line in example(heading, number).splitlines())


def numbers(text):
    return tuple(map(int, text.split()))


@pytest.mark.parametrize("parity", [0, 2])
@pytest.mark.parametrize(
    ("mode", "block_size"),
    [*(("byte", size) for size in (64, 99, 100, 101, 292, 293, 1062, 1063)), ("compact", 32), ("compact", 128)],
)
def test_an_encoder_written_from_the_page_gives_the_same_wire(mode, block_size, parity):
    config = sdsc.Config(mode, block_size, parity, 2)
    full = config.payload_size
    for sizes in ([], [full, full], [full, 1, full - 1], [3, 5]):
        payloads = [noise(size, seed) for seed, size in enumerate(sizes)]
        assert b"".join(page.stream_frames(FRAME[mode], payloads, config)) == flushed(payloads, config)


@pytest.mark.parametrize("mode", FRAME)
@pytest.mark.parametrize("lost", [(), (0, 1), (1, 4), (3, 6), (7, 9), (12, 13), (14,)])
def test_frames_are_rebuilt_if_the_width_is_fixed(mode, lost):
    config = sdsc.Config(mode, 128, 2, 4)
    payloads = [noise(size, size) for size in (5, 30, 1, 17, config.payload_size, 2, 40, 9)]
    frames = page.stream_frames(FRAME[mode], payloads, config, fixes_width=True)
    assert {len(frames[at]) for at in (4, 5, 10, 11, 12, 13)} == {128}  # the last group is empty
    events, stats = outcome(b"".join(frame for at, frame in enumerate(frames) if at not in lost))
    assert events == [sdsc.Data(0, b"".join(payloads)), sdsc.End()]
    assert bool(stats.rebuilt) == any(at < 10 for at in lost)


@pytest.mark.parametrize("mode", ["byte", "bit"])
def test_short_frames_are_repaired_across_a_group_if_the_width_is_fixed(mode):
    config, random = sdsc.Config(mode, 256, 4, 12), Random(0)
    payloads = [random.randbytes(size) for size in (150, 190, 120, 170, 200, 140, 180, 160, 130, 185)]
    assert sum(map(len, payloads)) > config.parity * config.payload_size  # too much to rebuild
    frames = page.stream_frames(FRAME[mode], payloads, config, fixes_width=True)
    failed = [failing(frame, mode, random).tobytes() for frame in frames[: len(payloads)]]
    events, stats = outcome(b"".join(failed + frames[len(payloads) :]))
    assert events == [sdsc.Data(0, b"".join(payloads)), sdsc.End()]
    assert stats.repaired_in_groups >= len(payloads) - config.parity


def test_the_examples_of_frames():
    streams = [(b"hello", "byte"), (b"hi", "bit"), (b"hi", "compact")]
    for number, (data, mode) in enumerate(streams):
        assert bytes.fromhex(example("Frames", number)) == sdsc.encode(data, sdsc.Config(mode))
    listed = re.search(r"the parity positions are (.*)\.", PAGE)[1].split(", ")
    ends = [[int(end) for end in each.split("–")] for each in listed]  # noqa: RUF001
    indexes = [position - 1 for each in ends for position in range(each[0], each[-1] + 1)]
    assert indexes == sorted(memoryview(parity_indexes(288)).cast("H"))


def test_the_example_of_a_parity_group():
    frames = split_frames(flushed([b"hi", b"the", b"re"], sdsc.Config("compact", parity=2)))
    assert [bytes.fromhex(each) for each in rows("A parity group", 1).values()] == frames
    shown = {name: bytes.fromhex(text) for name, text in rows("A parity group").items()}
    assert shown["row 0"] + shown["row 1"] + shown["row 2"] == b"hithere\0\0"
    for k in (0, 1):
        assert list(shown[f"factors {k}"]) == [page.factor(k, row) for row in range(3)]
        assert shown[f"descriptor {k}"] + shown[f"shard {k}"] == page.parity_payload(b"hithere", 3, 2, k, last=True)

    shown = {name: bytes.fromhex(text) for name, text in rows("A parity group", 2).items()}
    assert shown["known rows"] == page.parity_payload(b"hi\0\0\0re", 3, 2, 0, last=True)[8:]
    assert list(shown["difference"]) == [a ^ b for a, b in zip(shown["shard 0"], shown["known rows"], strict=True)]
    assert bytes(map(page.times, shown["difference"], shown["times"])) == shown["missing"] == b"het"
    assert sdsc.decode(b"".join(frames[:1] + frames[2:4] + frames[5:])) == b"hithere"


def test_the_example_of_a_repair_in_byte_mode():
    wire, shown = sdsc.encode(b"hello"), rows("A repair in byte mode")
    head, body, received = wire[:35], wire[35:40], bytes.fromhex(shown["received"])
    assert body == bytes.fromhex(shown["sent"]) and numbers(shown["label"]) == label(body, 256)
    events, stats = outcome(head + received + wire[40:])
    assert (events[0].data, stats.deletions, stats.substitutions) == (b"hello", 1, 1)

    p, moduli = 2, numbers(shown["moduli"])
    trial = received[: p - 1] + b"\0" + received[p - 1 :]
    assert trial == bytes.fromhex(shown["trial"]) and numbers(shown["its sums"]) == label(trial, 256)[:3]
    r0, r1, r2 = ((a - b) % m for a, b, m in zip(label(body, 256), label(trial, 256), moduli, strict=False))
    a = r1 - p * r0
    b = r2 - 2 * p * a - p * p * r0
    assert numbers(shown["R0, R1, R2"]) == (r0, r1, r2) and numbers(shown["T, A, B"]) == (r0, a, b)
    e, delta = numbers(shown["e, δ"])
    assert (e, delta) == (p + b / a, a * a / b)
    assert (body[p - 1], body[e - 1]) == (r0 - delta, trial[e - 1] + delta)


def test_the_example_of_a_repair_in_compact_mode():
    wire = sdsc.encode(b"hi", sdsc.Config("compact"))
    shown = {name: bytes.fromhex(text) for name, text in rows("A repair in compact mode").items()}
    assert shown["sent"] == wire[4:19] and sdsc.decode(wire[:4] + shown["received"] + wire[19:]) == b"hi"
    assert shown["trial"] == shown["received"][:5] + b"\0" + shown["received"][5:]
    sums = [0] * 4
    for byte in shown["trial"]:
        sums = [page.times(each, 1 << j) ^ byte for j, each in enumerate(sums)]
    x, y = shown["X, Y"]
    rest = [sums[j + 1] ^ page.times(sums[j], x) for j in range(3)]
    assert (list(shown["S0 to S3"]), list(shown["T0 to T2"])) == (sums, rest)
    assert (x, y) == (page.times(2, 0x1D), 1 << 4)  # the powers 9 and 4 of 2
    assert rest[1:] == [page.times(each, y) for each in rest[:2]]
    error, deleted = shown["error, deleted"]
    assert page.times(error, x ^ y) == rest[0] and deleted == sums[0] ^ error == shown["sent"][5]
    assert shown["trial"][10] ^ error == shown["sent"][10]


def test_the_example_of_a_tie():
    wire, sizes = appended([b"hi", b"there"], sdsc.Config("compact"))
    shown = {name: bytes.fromhex(text) for name, text in rows("A tie").items()}
    assert shown["payload"] == page.packed((0, 1), (0x2AAC, 17), (2, 38))
    tie, data, again, end = split_frames(wire[sizes[0] :])
    assert (tie, data, again, end) == (shown["tie"], shown["data"], shown["tie"], shown["end"])
    assert tie == page.compact_frame(page.PARITY, int.from_bytes(shown["stream"], "big"), -1, shown["payload"])


def test_the_example_of_a_control_frame():
    shown = {name: bytes.fromhex(text) for name, text in rows("A control frame").items()}
    status = Control(Flag.ANSWER, 0xABCDEF, 0x123456, 7, 300, 1000, 2 << 20, ((200, 50),))
    assert status.pack(128) == shown["payload"] and status.missing(1000, 1300) == [range(1000, 1200), range(1250, 1300)]
    assert shown["frame"] == sdsc.Config("compact").frame_mode.pack(
        join_address(CONTROL, 0x1BEEF, 0), shown["payload"], len(shown["payload"]), None
    )


def test_the_example_of_escaping():
    plain, escaped = re.search(r"the bytes `(.*)` are sent as `(.*)`", PAGE).groups()
    assert Escaper(NAMED_VALUES["xonxoff"]).write(bytes.fromhex(plain)) == bytes.fromhex(escaped)
