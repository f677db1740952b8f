"""The C library on the host, against the Python package."""

import os
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream.wire import CONTROL

from .. import support
from ..golden import write as golden
from ..modes.test_compact import pairs_at_the_last_boundary
from ..support import IS_LONG_RUN, noise, split_frames
from .tools import (
    FINISH,
    FLUSH,
    IDLE,
    LIVE,
    MODES,
    PROTECT,
    STATS,
    call,
    damaged,
    data_in,
    decoder,
    encoder,
    feed,
    frames_in,
    others_in,
    queue,
    write,
)

# Blocks of 100 and 293 take a larger size class than their bodies need.
CONFIGS = [
    *(sdsc.Config("byte", size) for size in (64, 99, 100, 292, 293, 512, 1062)),
    *(sdsc.Config("compact", size) for size in (32, 58, 128)),
    *(sdsc.Config("byte", size, parity, 5) for size, parity in ((64, 1), (100, 8), (1062, 2))),
    sdsc.Config("compact", 32, 8, 64),
    sdsc.Config("compact", 128, 2, 3),
]
each_config = pytest.mark.parametrize("config", CONFIGS, ids=lambda c: f"{c.mode}-{c.block_size}-{c.parity}")
each_mode = pytest.mark.parametrize("mode", MODES)


def host_encoder(config, stream=LIVE | 0x1234):
    host = sdsc.Encoder(config)
    host.stream_number = stream
    return host


def frames_of(messages, config, stream=LIVE | 0x1234):
    host = host_encoder(config, stream)
    return split_frames(b"".join(host.write(each) + host.flush() for each in messages) + host.finish())


def messages_for(config, count=300 if IS_LONG_RUN else 12):
    random = Random(config.block_size)
    sizes = [1, 2, 64, 65, *(random.randint(1, 2 * config.payload_size) for _ in range(count))]
    return [random.choice([random.randbytes(size), bytes(size)]) for size in sizes]


@each_config
def test_it_writes_the_packages_bytes(device, config):
    data = noise(70 * config.payload_size if config.group == 64 else 7 * config.payload_size + 9)
    assert frames_in(device(encoder(config), write(data, 37), FINISH)) == frames_of([data], config)
    for size in (0, 1, 21):
        assert frames_in(device(encoder(config), write(data[:size]), FINISH)) == frames_of([data[:size]], config)


@each_config
def test_the_package_reads_it_through_damage(device, config):
    messages, random = messages_for(config), Random(1)
    script = [write(each) + random.choice([FLUSH, PROTECT, b""]) for each in messages]
    frames = frames_in(device(encoder(config), *script, FINISH))
    assert max(map(len, frames)) == config.block_size
    assert sdsc.decode(b"".join(damaged(each, random) for each in frames)) == b"".join(messages)


@each_config
def test_it_reads_the_package_through_damage(device, config):
    messages, random = messages_for(config), Random(2)
    data, frames = b"".join(messages), frames_of(messages, config)
    wire = b"".join(random.randbytes(random.choice([0, 0, 1, 50])) + damaged(each, random) for each in frames)
    for feeding in (feed(wire), queue(wire), feed(wire, 29, between=IDLE)):
        records = device(decoder(config.block_size), feeding, IDLE)
        assert (data_in(records), others_in(records)) == (data, [("E", len(data), 0)])


@each_config
def test_a_clean_frame_comes_with_its_last_byte_and_unrepaired(device, config):
    frames = frames_of(messages_for(config, 4), config)
    records = device(decoder(config.block_size), *(feed(each, 1) + STATS for each in frames))
    assert [each[1:3] for each in records if each.letter == "S"][::3] == [(i + 1, 0) for i in range(len(frames))]


@each_mode
def test_a_damaged_frame_needs_only_the_idle_call(device, mode):
    config, random = sdsc.Config(mode, 128), Random(3)
    frames = frames_of([b"%d" % i for i in range(300)], config)
    torn = frames_of([noise(80)], config)[0][:45]  # it promises more bytes than the next frame brings
    script = [feed(random.choice([b"", torn, random.randbytes(40)]) + damaged(each, random)) for each in frames]
    records = device(decoder(128), *(each + IDLE + STATS for each in script))
    assert "".join(each.letter for each in records) == "DSSS" * 300 + "ESSS"


@pytest.mark.parametrize("last_size", [0, 1])
def test_the_shortest_frames_need_no_further_input_behind_a_damaged_one(device, last_size):
    cases = list(pairs_at_the_last_boundary(last_size))
    records = device(*(decoder(128) + feed(wire) + IDLE for wire, _ in cases))
    assert data_in(records) == b"".join(data for _, data in cases)
    assert others_in(records) == [("E", 2, 0)] * (0 if last_size else len(cases))


@pytest.mark.parametrize(
    ("mode", "parity", "length", "values", "insertions"),
    [
        ("compact", 0, 0, 255, 256 if IS_LONG_RUN else 0),
        ("compact", 0, 1, *((255, 256) if IS_LONG_RUN else (4, 4))),
        ("compact", 0, 15, *((255, 4) if IS_LONG_RUN else (3, 2))),
        ("byte", 0, 0, *((255, 4) if IS_LONG_RUN else (1, 1))),
        ("byte", 0, 1, *((255, 4) if IS_LONG_RUN else (3, 1))),
        ("byte", 1, 21, *((32, 4) if IS_LONG_RUN else (1, 1))),
        *([("compact", 0, 111, 4, 4), ("byte", 0, 65, 4, 4), ("byte", 0, 256, 1, 1)] if IS_LONG_RUN else []),
    ],
)
def test_every_pair_of_places(programs, mode, parity, length, values, insertions):
    env = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
    tried = call(programs / "patterns", MODES[mode], parity, length, values, insertions, env=env).stdout
    assert int(tried) > (length + 16) ** 2 * values * (1 + insertions)


def test_the_largest_sums_do_not_overflow(device):
    """Many full frames, with the edits far apart and as large as they can be."""
    config, random = sdsc.Config("byte", 1062), Random(4)
    data, wire = noise(40 * 1023), b""
    for frame in map(bytearray, frames_of([data], config)[:-1]):
        first, second = random.sample([range(39, 70), range(1030, 1061)], 2)
        wrong = max(second, key=lambda at, frame=frame: abs(frame[at] - 128))
        frame[wrong] = 0 if frame[wrong] > 128 else 255
        del frame[max(first, key=frame.__getitem__)]
        wire += frame
    assert data_in(device(decoder(1062), feed(wire), IDLE)) == data


@pytest.mark.parametrize("name", ["byte", "byte-parity", "compact", "compact-parity", "appended"])
def test_it_reads_the_golden_files(device, name):
    records = device(decoder(1024), feed((golden.FOLDER / f"{name}.sdsc").read_bytes()))
    assert data_in(records) == golden.DATA
    assert {each[0] for each in others_in(records)} == {"E"}


@pytest.mark.parametrize("name", ["byte", "byte-parity", "compact", "compact-parity"])
def test_it_writes_the_golden_files(device, name):
    (config, flushes), host = golden.STREAMS[name], sdsc.Encoder(golden.STREAMS[name][0])
    parts = [golden.DATA[start:stop] for start, stop in zip([0, *flushes], [*flushes, None], strict=True)]
    host.write(parts[0]), host.flush()
    records = device(encoder(config, host.stream_number), FLUSH.join(map(write, parts)), FINISH)
    assert b"".join(frames_in(records)) == (golden.FOLDER / f"{name}.sdsc").read_bytes()


@pytest.mark.parametrize("name", ["bit", "escaped"])
def test_what_it_cannot_read_gives_no_wrong_data(device, name):
    records = device(decoder(1024), feed((golden.FOLDER / f"{name}.sdsc").read_bytes()), IDLE)
    assert all(golden.DATA.startswith(each.data, each.offset) for each in records)
    assert len(data_in(records)) < len(golden.DATA)


@each_mode
@pytest.mark.parametrize("sizes", [[9] * 6, [30, 50, 7, 60, 41, 33], [70] * 6], ids=["a row", "uneven", "even"])
def test_the_package_rebuilds_its_groups(device, mode, sizes):
    """The shards have the full width, or that of all the data, where the package's have that of the longest frame."""
    messages = [noise(size, i) for i, size in enumerate(sizes)]
    frames = frames_in(device(encoder(sdsc.Config(mode, 128, 3, 6)), *(write(m) + FLUSH for m in messages), FINISH))
    assert sdsc.decode(b"".join(frames[:1] + frames[3:5] + frames[6:])) == b"".join(messages)


def test_the_package_repairs_across_its_groups(device):
    """Ten failed frames are far more than three parity frames could rebuild."""
    random = Random(0)
    messages = [random.randbytes(random.randint(20, 60)) for _ in range(16)]
    records = device(encoder(sdsc.Config("byte", 128, 3, 16)), *(write(m) + FLUSH for m in messages), FINISH)
    frames, host = list(map(bytearray, frames_in(records))), sdsc.Decoder()
    for i in random.sample(range(16), 10):
        for at in random.sample(range(len(messages[i])), 3):
            frames[i][-1 - at] ^= random.randrange(1, 256)
    assert support.data_in(support.events_of(b"".join(frames), decoder=host)) == b"".join(messages)
    assert host.stats.repaired_in_groups


@each_mode
@pytest.mark.parametrize("parity", [0, 2])
def test_losses_are_exact(device, mode, parity):
    config, random = sdsc.Config(mode, 100, parity, 4), Random(5)
    data = noise(300 * config.payload_size)
    frames = frames_of([data], config)
    for i in random.sample(range(len(frames) - 1), 200):
        for _ in range(random.randint(2, 5)):
            frames[i] = damaged(frames[i], random)
    records, at = device(decoder(100), feed(b"".join(frames)), IDLE, STATS), 0
    for letter, offset, length, piece in records[:-3]:
        assert letter in "DGE" and offset == at and data.startswith(piece, at)
        at += length
    assert records[-4][:2] == ("E", len(data))
    assert records[-2].length == len(data) - len(data_in(records)) > 0


@each_mode
def test_repeats_restarts_and_joined_streams(device, mode):
    config, letters = sdsc.Config(mode, 64), [b"a", b"bb", b"ccc"]
    one, two = frames_of(letters, config), frames_of(letters, config, LIVE | 7)
    file, other = frames_of(letters, config, 7), frames_of([b"x", b"yy"], config)

    def story(*frames):
        records = device(decoder(64), feed(b"".join(frames)))
        return " ".join(each.data.decode() or f"{each.letter}{each.offset + each.length}" for each in records)

    assert story(*one[:2], *one, *one) == "a bb ccc E6"
    assert story(one[0], one[2], one[1], one[3]) == "a G3 ccc E6"
    assert story(*one[:2], *two) == "a bb R3 a bb ccc E6"
    assert story(*one, *two[1:]) == "a bb ccc E6 G1 bb ccc E6"
    assert story(*one[:2], *other) == "a bb R3 x yy E3"  # the same number, and other data
    assert story(*other, *one[2:]) == "x yy E3 G3 ccc E6"
    assert story(*one[:3], other[2]) == "a bb ccc R6"
    assert story(*file, *file) == "a bb ccc E6 a bb ccc E6"
    assert story(file[0], *file[:2], *file) == "a bb R3 a bb ccc E6"
    with_parity = frames_of(letters, sdsc.Config(mode, 64, 1, 8))
    assert story(with_parity[0], with_parity[3]) == "a G6 E6"


@pytest.mark.parametrize(("mode", "wrap"), [("compact", 1 << 20), ("byte", 1 << 32), ("byte", 1 << 36)])
def test_offsets_wrap(device, mode, wrap):
    config, data, start = sdsc.Config(mode, 64, 1, 4), noise(200), wrap - 50
    host = host_encoder(config)
    host.skip_to(start)
    wire = host.write(data) + host.finish()
    assert b"".join(frames_in(device(encoder(config), b"O" + start.to_bytes(5, "big"), write(data), FINISH))) == wire
    records = device(decoder(64), feed(wire))
    end = (start + 200) % (1 << 32)
    assert (data_in(records), others_in(records)) == (data, [("G", 0, start % (1 << 32)), ("E", end, 0)])


def test_a_gap_too_long_for_compact_mode_is_a_restart(device):
    host = host_encoder(sdsc.Config("compact"))
    wire = host.write(b"before") + host.flush()
    host.skip_to(600_000)
    records = device(decoder(128), feed(wire + host.write(b"after") + host.flush()))
    assert (data_in(records), others_in(records)) == (b"beforeafter", [("R", 6, 0), ("G", 0, 600_000)])


@pytest.mark.parametrize("short_by", [1, 8, 40, 41, 42, 1000, 24 * 1024, 32 * 1024, 32 * 1024 + 1])
@pytest.mark.parametrize("frames", [1, 2, 900])
def test_a_gap_of_just_under_a_period_is_not_silent(device, short_by, frames):
    host, after = host_encoder(sdsc.Config("compact", 58)), noise(41 * frames, 1)
    before = host.write(noise(41 * 1000))
    host.skip_to(host.offset + (1 << 20) - short_by)
    records = device(decoder(58), feed(before + host.write(after)), IDLE)[1000:]
    assert records[0].letter in "GR"
    assert after.endswith(data_in(records)) and len(data_in(records)) >= len(after) - short_by


@each_mode
def test_old_frames_are_reported_unless_they_prove_to_be_repeats(device, mode):
    config = sdsc.Config(mode, 64)
    old, new = (frames_of([bytes([letter])] * 30, config) for letter in b"ab")

    def alarms(*frames):
        records = device(decoder(64), feed(b"".join([*old[:20], *frames])), IDLE)
        return [each[:3] for each in records if each.letter != "D"]

    assert alarms(old[12]) == alarms(*old[1:13]) == alarms(old[3], old[20]) == []
    for frames in ([old[11]], [old[3], old[4], old[20]], [new[12]], [new[19], new[20]], new[1:21]):
        assert alarms(*frames) == [("G", 20, 0)]


@pytest.mark.parametrize(("mode", "sent", "held"), [("byte", 1024, 512), ("byte", 4096, 8000), ("compact", 59, 58)])
def test_a_frame_too_large_is_reported_once(device, mode, sent, held):
    config, random = sdsc.Config(mode, sent), Random(6)
    size = config.payload_size
    frames = frames_of([noise(3 * size), b"small"], config)
    if mode == "byte":
        frames[1] = damaged(frames[1][:30], random) + frames[1][30:]
    records = device(decoder(held), feed(b"".join(frames), 20, between=IDLE), STATS)
    assert others_in(records)[:5] == [*[("L", 0, sent)] * 3, ("G", 0, 3 * size), ("E", 3 * size + 5, 0)]
    assert (data_in(records), records[-2].offset) == (b"small", 3)


def test_other_senders_and_retransmit(device):
    bus, size = (golden.FOLDER / "bus.sdsc").read_bytes(), len(golden.DATA)
    first = sdsc.wire.split_address(sdsc.Config().frame_mode.claimed_address(bus))[1]
    for choice in (b"n\x01", b"n\xc8", b"x" + first.to_bytes(3, "big")):
        records = device(decoder(1024), choice, feed(bus))
        assert (data_in(records), others_in(records)) == (golden.DATA, [("E", size, 0)])
    assert device(decoder(1024), b"n\x02", feed(bus)) == []
    assert ("R", 100, 0) in others_in(device(decoder(1024), feed(bus)))
    assert device(decoder(64), feed(host_encoder(None).aside(CONTROL, 0, bytes(17)))) == [("U", 0, 0, b"")]


def test_bad_settings_are_refused_and_harmless(device):
    bad = [(0, 63, 0, 0), (0, 1063, 0, 0), (1, 31, 0, 0), (1, 129, 0, 0), (2, 64, 0, 0)]
    bad += [(0, 64, 9, 1), (0, 64, 1, 0), (0, 64, 1, 65)]
    scripts = [*map(encoder, bad), encoder((0, 64, 1, 1), lack=1), encoder((0, 64, 0, 0), stream=1 << 17)]
    records = device(*(each + write(b"data") + PROTECT + FINISH for each in scripts))
    assert [each.letter for each in records] == ["N", "N"] * len(scripts)
    assert [each.letter for each in device(encoder((1, 32, 1, 1)), FINISH, write(b"x"), PROTECT, FINISH)] == [*"FFN"]
    assert [each.letter for each in device(decoder(0, lack=1), feed(sdsc.encode(b"x")), IDLE)] == ["N"]


def test_a_full_queue_is_a_deletion(device):
    frame = frames_of([b"message"], sdsc.Config("compact"))[0]
    records = device(decoder(58), queue(frame[:7], 7), queue(frame[7:]), IDLE, STATS)  # the queue holds 6
    assert (data_in(records), others_in(records)) == (b"message", [("S", 1, 1), ("S", 0, 0), ("S", len(frame) - 1, 1)])
