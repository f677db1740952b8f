"""The device's retransmission against the host's, and against itself, with a made-up clock."""

import math
import re
from dataclasses import replace
from itertools import pairwise
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream.connection.arq.control import Control, Flag
from sdsc_stream.wire import CONTROL, RESENT, split_address

from ..retransmission.conftest import seed_draws  # noqa: F401
from ..retransmission.world import Air, Line, Party, Radio, World
from ..support import IS_LONG_RUN, noise
from . import link_party
from .link_party import Device, State
from .tools import DEVICE, need

pytestmark = pytest.mark.usefixtures("seed_draws")

COMPACT = sdsc.Config("compact", 128, retransmit=True, link_timeout=30)
BYTE = sdsc.Config("byte", 256, retransmit=True, link_timeout=30)
ONE_FRAME = (0, 111)  # windows
SPEED = 11_520
SEEDS = range(500 if IS_LONG_RUN else 12)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    need("cc")
    return link_party.load(link_party.build(tmp_path_factory.mktemp("link")))


def cable(rate=0, seed=0, **more):
    return Line(**{"speed": SPEED, "delay": 0.004, "packet": 32, "rate": rate, "seed": seed, **more})


def at_once(data):
    return [(0, data)] if data else []


@pytest.fixture
def pair(library):
    """A world with a host and a device, and the two of them."""

    def pair(up=b"", down=b"", config=COMPACT, windows=(1024, 1024), rate=0, host_config=None, **habits):
        host = Party(host_config or config, cable(rate, 1), at_once(up))
        device = Device(library, config, cable(rate, 2), at_once(down), windows, **habits)
        return World(host, device), host, device

    return pair


def frames_of(device, config=COMPACT):
    """The time, the address and the payload of each frame that it has sent."""
    runs = [(at, config.frame_mode.read_intact(frame, 0, 8 * len(frame))) for at, frame in device.frames]
    return [(at, split_address(run.address), bytes(run.data)) for at, run in runs]


def controls_of(device):
    return [(at, Control.parse(payload)) for at, (kind, _, _), payload in frames_of(device) if kind == CONTROL]


def polls_of(device):
    return [at for at, control in controls_of(device) if Flag.POLL in control.flags]


# ---- Seeded schedules ----


def random_line(random, speed, delay, rate, duration):
    starts = [random.uniform(0, duration) for _ in range(random.choice([0, 0, 1, 3]))]
    outages = [(start, start + random.choice([0.01, 0.5, 2, 20])) for start in starts]
    line = Line(speed, delay, rate, outages=outages, packet=random.choice([64, 256]), seed=random.getrandbits(32))
    line.lose, line.repeat, line.late = (random.choice([0, 0, 0, 0.02, 0.2]) for _ in range(3))
    return line


class Schedule:
    """Draws the settings of a link, and then any number of ends for it."""

    FRAMES = (("byte", 64), ("byte", 256), ("byte", 1024), ("compact", 46), ("compact", 58), ("compact", 128))

    def __init__(self, library, seed):
        self.library, self.random = library, (random := Random(seed))
        mode, block_size = random.choice(self.FRAMES)
        self.config = sdsc.Config(mode, block_size, random.choice([0, 0, 2]), 4, retransmit=True, link_timeout=600)
        self.speed, self.delay = random.choice([960, SPEED, 1e6]), random.choice([0, 0.001, 0.02, 0.3])
        self.rate = random.choice([0, 0, 1e-4, 1e-3, 2e-3])
        self.duration = 3000 / self.speed + 4 * self.delay + 0.2

    def line(self):
        return random_line(self.random, self.speed, self.delay, self.rate, self.duration)

    def messages(self, start=0):
        random = self.random
        times = sorted(start + random.uniform(0, self.duration) for _ in range(random.choice([0, 1, 1, 4])))
        return [(at, random.randbytes(random.choice([1, 30, self.config.payload_size, 2500]))) for at in times]

    def host(self, start=0):
        return Party(self.config, self.line(), self.messages(start), start=start)

    def device(self, start=0, **habits):
        random, bites = self.random, Random(self.random.random())
        windows = random.choice([0, 0, 8, 128, 1024, 4096]), random.choice([29, 111, 1000, 5000])
        habits["retry"] = random.choice([0.5, 1, 3]) * (2 * self.delay + 300 / self.speed + 0.02)
        habits["clock_offset"] = random.choice([0, 2**32 - random.randrange(3000)])
        if random.random() < 0.3:
            habits["appetite"] = lambda now, size: bites.choice([0, 7, size, size, size])
        habits.setdefault("seed", random.getrandbits(32))
        return Device(self.library, self.config, self.line(), self.messages(start), windows, start=start, **habits)


@pytest.mark.parametrize("other", ["host", "device"])
def test_every_run_ends_and_is_exact(library, seed_draws, other):  # noqa: F811
    for seed in SEEDS:
        print(seed)  # shown if it fails
        seed_draws(seed)
        schedule = Schedule(library, seed)
        starts = [schedule.random.choice([0, 0, 0, 3]) for _ in range(2)]
        World(getattr(schedule, other)(starts[0]), schedule.device(starts[1])).run().assert_exact()


def assert_unspliced(sessions, streams):
    """What each session has read is the start of one stream, and the whole of it if its end has come."""
    for got, has_ended in sessions:
        assert got in streams if has_ended else any(stream.startswith(got) for stream in streams)


@pytest.mark.parametrize("who", ["host", "device"])
def test_a_reset_at_any_moment_splices_nothing_and_the_next_transfer_works(library, seed_draws, who):  # noqa: F811
    """The device's seed is a count of boots. On a line that never repeats a packet, it does not even change."""
    for seed in SEEDS:
        print(seed)
        seed_draws(seed)
        schedule, written = Schedule(library, seed), []

        def next_messages(written=written, random=schedule.random):
            written.append(random.randbytes(700))
            return at_once(written[-1])

        hosts, device, cut_short = [schedule.host()], schedule.device(seed=0, next_messages=next_messages), []
        written.append(device.data)
        world = World(hosts[0], device).run(until := schedule.random.uniform(0, 2) ** 2 * schedule.duration / 2)
        world.now = until
        if who == "device":
            cut_short.append((bytes(device.got), device.ends))
            device.seed += bool(hosts[0].line.repeat)
            device.boot(next_messages())
            while hosts[0].done_at is None:
                assert world.run(world.now + 1).now < 1500
            assert hosts[0].error or hosts[0].got in written
        world.parties[0] = Party(schedule.config, hosts[0].line, at_once(noise(1500, seed)), start=world.now)
        hosts.append(world.parties[0])
        while hosts[-1].done_at is None:
            assert world.run(world.now + 1).now < 3000
            if hosts[-1].error:  # it has met a session that the frames of its forerunner then ended
                assert len(hosts) < 4 and (hosts[0].line.repeat or hosts[0].line.late or who == "device")
                world.parties[0] = Party(schedule.config, hosts[0].line, at_once(hosts[1].data), start=world.now)
                hosts.append(world.parties[0])
        sessions = [*cut_short, *((got, ends) for _, got, ends, _ in device.sessions), (device.got, device.ends)]
        assert_unspliced(sessions, [host.data for host in hosts])
        assert_unspliced([(host.got, host.eof_at is not None and not host.error) for host in hosts], written)
        assert hosts[-1].got in written and any(hosts[-1].data.startswith(got) and got for got, _ in sessions)


# ---- Resets, one by one ----


def test_a_device_that_resets_with_the_same_seed_and_clock_is_noticed(pair):
    """Its new stream overtakes what the host has of the old one."""
    world, host, device = pair(down=noise(300), closes=False)
    host.closes = False
    world.run(5)
    world.now, device.clock_offset = 5, -5000
    device.boot(at_once(noise(900, seed=1)))
    world.run(6)
    assert "restarted" in str(host.error) and host.got == noise(300)


def test_frames_left_in_a_ports_queue_are_not_taken_for_a_new_upload(pair):
    world, _, old = pair(up=noise(3000), windows=(4096, 0), closes=False)
    stale, feed = [], old.feed
    old.feed = lambda packet, now: (stale.append(packet), feed(packet, now))
    world.run(1)
    assert old.got == noise(3000)
    world, host, _ = pair(up=noise(2000, seed=1), windows=(4096, 0), seed=old.seed + 1)
    host.start = 1
    world.inject(1, b"".join(stale) + sdsc.encode(bytes(999)))  # the last is too large
    world.run().assert_exact()


def test_late_frames_of_an_earlier_host_do_no_harm(pair):
    """It had heard this session of the device, and its data lies where the new host's has yet to go."""
    world, _, device = pair(up=noise(5000), windows=(4096, 0))
    world.run(0.1)
    _, last = controls_of(device)[-1]
    earlier = sdsc.Encoder(replace(COMPACT, retransmit=False), live=True)
    ack = Control(Flag.ANSWER, last.peer_session ^ 1, last.session, 0, 1, 0, 1024)
    world.inject(1, earlier.aside(CONTROL, 0, ack.pack(29)) + earlier.write(bytes(5000)), at=0.1)
    world.run().assert_exact()


def test_a_host_that_restarts_fails_the_session_and_gets_the_next(pair):
    world, host, device = pair(up=noise(20_000), next_messages=list)
    world.run(0.5)
    world.parties[0] = Party(COMPACT, host.line, at_once(b"again"), start=0.5)
    world.run(2)
    (first, part, ends, _), second = device.sessions
    assert (first, ends) == (State.RESTARTED, 0) and part and noise(20_000).startswith(part)
    assert second[:3] == (State.CLOSED, b"again", 1) and world.parties[0].error is None


def test_two_devices_with_one_seed_connect(library):
    ends = [Device(library, COMPACT, cable(), at_once(noise(99, i)), seed=7, clock_offset=0) for i in range(2)]
    ends[1].clock_offset = 1
    World(*ends).run().assert_exact()


# ---- Speed, and long transfers ----


def share_of_the_line(pair, way, windows, rate, size=65536):
    world, _, device = pair(**{way: noise(size)}, windows=windows, rate=rate, retry=0.05)
    world.run().assert_exact()
    return size / SPEED / device.done_at


@pytest.mark.parametrize("way", ["up", "down"])
def test_the_examples_windows_carry_64_kib_through_noise_at_two_thirds_of_the_line(pair, way):
    source = (DEVICE / "examples" / "upload" / "upload.c").read_text()
    block_size, *windows = map(int, re.findall(r"(?:BLOCK_SIZE|_WINDOW) = (\d+)", source))
    assert block_size == COMPACT.block_size and "SDSC_COMPACT" in source
    assert share_of_the_line(pair, way, windows, 1e-3) > 2 / 3


def test_an_upload_needs_no_window_to_get_half_of_the_line(pair):
    assert share_of_the_line(pair, "up", ONE_FRAME, 1e-3) > 0.5


@pytest.mark.parametrize("way", ["up", "down"])
def test_more_buffer_gives_more_speed(pair, way):
    shares = [share_of_the_line(pair, way, each, 2e-3, 30_000) for each in (ONE_FRAME, (1024, 512), (4096, 4096))]
    assert all(more > 1.05 * less for less, more in pairwise(shares))


def test_compact_offsets_wrap_in_both_directions(library):
    line = {"speed": 1e6, "packet": 4096, "lose": 0.02, "late": 0.01}
    host = Party(COMPACT, cable(seed=1, **line), at_once(noise(1_100_000)))
    device = Device(library, COMPACT, cable(seed=2, **line), [(0, noise(6000, i)) for i in range(184)], (32768, 9000))
    World(host, device).run().assert_exact()


def test_byte_mode_counts_on_past_4_gib(library):
    """Some frames are resent across that boundary."""
    start, data = 2**32 - 3000, noise(6000)
    ends = [Device(library, BYTE, cable(lose=0.05), at_once(data), (4096, 4096), seed=seed) for seed in range(2)]
    for end in ends:
        library.skip_to(end.link, start)
    World(*ends).run().assert_exact()
    for _, (kind, _, offset), payload in frames_of(ends[0], BYTE):
        assert offset == 0 if kind == CONTROL else start <= offset and payload == data[offset - start :][: len(payload)]


def test_frames_that_the_line_never_passes_whole_are_resent_in_pieces(pair):
    config = replace(BYTE, block_size=1024)
    world, _, device = pair(down=noise(3000), config=config, windows=(0, 3000))
    carry = device.line.carry
    device.line.carry = lambda wire, now: carry(wire if len(wire) < 200 else b"", now)
    world.run().assert_exact()


# ---- Holding back ----


@pytest.mark.parametrize("window", [1024, 4096])
def test_a_reader_may_hold_the_host_back_for_longer_than_the_timeout(pair, window):
    world, host, device = pair(up=noise(10_000), windows=(window, 0), appetite=lambda now, size: size * (now > 40))
    world.run().assert_exact()
    assert host.end.stats.resent == 0
    _, first_with_room = next((at, control) for at, control in controls_of(device) if at > 40 and control.room)
    assert Flag.POLL in first_with_room.flags and device.done_at < 44, "it tells the host unasked"


@pytest.mark.parametrize("window", [0, 128])
def test_with_a_small_window_it_may_do_so_for_a_while(pair, window):
    world, _, _ = pair(up=noise(5000), windows=(window, 0), appetite=lambda now, size: size * (not 0.2 < now < 20))
    world.run().assert_exact()


def test_a_device_sends_nothing_to_a_peer_that_has_no_room(library):
    reader = Device(library, COMPACT, cable(), [], (128, 0), appetite=lambda now, size: size * (now > 40), seed=2)
    writer = Device(library, COMPACT, cable(), [(1, noise(3000))])
    world = World(reader, writer).run(39)
    assert sum(len(payload) for _, (kind, _, _), payload in frames_of(writer) if kind != CONTROL) == 1024
    world.run().assert_exact()


def test_a_device_may_be_too_busy_to_run_the_link(pair):
    world, _, device = pair(up=noise(10_000), down=noise(10_000, seed=1))
    world.run(0.3)
    device.busy_until = 20
    world.run().assert_exact()


def test_time_without_waiting_does_not_count(pair):
    world, host, device = pair(closes=False)
    host.closes, host.messages, device.messages = False, [(0, b"first"), (2000, b"last")], [(1000, b"late")]
    world.run()
    assert (device.got, host.got, device.state, host.error) == (b"firstlast", b"late", State.IDLE, None)


@pytest.mark.parametrize("keepalive", [0.5, 3, 10])
def test_a_hosts_keepalive_keeps_an_idle_session_open(pair, keepalive):
    world, host, _ = pair(host_config=replace(COMPACT, keepalive=keepalive))
    host.messages, host.data = [(1, b"first"), (100, b"last")], b"firstlast"
    world.run(101).assert_exact()


# ---- Ending ----


def test_a_dead_line_is_given_up_after_the_timeout(pair):
    for way in ("up", "down"):
        world, host, device = pair(**{way: noise(50_000)})
        host.line.outages = device.line.outages = [(1, math.inf)]
        world.run()
        assert device.state == State.DEAD and 30.5 < device.done_at < 33


@pytest.mark.parametrize("who", [0, 1])
def test_an_abort_reaches_the_other_end(pair, who):
    world, host, device = pair(up=noise(50_000), down=noise(50_000))
    world.run(0.5)
    device.call("abort") if who else host.end.abort()
    world.run()
    assert device.state == State.ABORTED and device.done_at < 1 and not device.ends
    assert "aborted" in str(host.end.error)
    assert device.library.sdsc_link_write(device.link, b"x", 1) == 0


def test_a_host_that_closes_early_refuses_the_rest(pair):
    world, host, device = pair(down=noise(50_000), closes=False)
    world.run(0.5)
    host.end.close()
    world.run()
    assert device.state == State.REFUSED and device.call("unacknowledged") > 0 and device.done_at < 1


def test_a_device_that_closes_early_takes_no_more(pair):
    world, host, device = pair(up=noise(200_000), closes=False, windows=(4096, 4096))
    world.run(0.5)
    assert device.library.sdsc_link_write(device.link, bytes(4000), 4000) == 4000  # so that it stays for a while
    device.call("close")
    taken = len(device.got)
    world.run()
    assert (device.state, len(device.got), host.got) == (State.CLOSED, taken, bytes(4000))
    assert "closed the link before" in str(host.error) and controls_of(device)[-1][1].received == taken


def test_a_close_is_clean_though_the_hosts_last_frames_are_lost(pair):
    world, host, device = pair()
    host.messages, feed = [(1, b"all")], device.feed
    device.feed = lambda packet, now: device.ends or feed(packet, now)
    world.run()
    assert (device.got, device.state) == (b"all", State.CLOSED) and device.done_at > 30


@pytest.mark.parametrize(
    ("config", "host_config", "outcome"),
    [
        (BYTE, replace(BYTE, block_size=1024), State.TOO_LARGE),
        (replace(COMPACT, block_size=46), COMPACT, State.TOO_LARGE),
        (COMPACT, replace(BYTE, block_size=1024), State.TOO_LARGE),
        (BYTE, replace(BYTE, block_size=4096), State.TOO_LARGE),
    ],
)
def test_a_host_whose_frames_are_too_large_ends_in_an_error_at_both_ends(pair, config, host_config, outcome):
    world, host, device = pair(up=noise(20_000), config=config, host_config=host_config)
    world.run(100)
    assert device.state == outcome and "aborted" in str(host.error)


def test_a_host_without_retransmit_gets_no_data_through_and_is_told(library):
    device = Device(library, COMPACT, cable(), closes=False)
    wire = device.step(0)
    for data in (b"plain", b""):  # an empty stream has the number 0
        device.feed(sdsc.encode(data, sdsc.Config("compact", 128)), 0)
    wire += b"".join(device.step(now / 10) for now in range(400))
    assert (device.got, device.ends, device.state) == (b"", 0, State.DEAD)
    with pytest.raises(sdsc.Error, match="retransmit"):
        sdsc.decode(wire)


# ---- When it speaks ----


def test_a_receiver_only_answers(pair):
    world, host, device = pair(up=noise(30_000), rate=1e-3, closes=False)
    host.closes = False
    world.run(3)
    assert all(Flag.ANSWER in control.flags for _, control in controls_of(device)[1:])
    world.run()
    assert device.got == noise(30_000) and device.state == State.IDLE and world.last_sent_at < 15


def test_on_a_clean_line_it_resends_nothing(pair):
    """The host's own polls are acknowledgements too, but they lack what is still on its way."""
    world, host, device = pair(up=noise(20_000), down=noise(20_000, seed=1))
    host.line.delay = device.line.delay = 0.02
    world.run().assert_exact()
    assert RESENT not in {kind for _, (kind, _, _), _ in frames_of(device)}


def test_an_answer_that_a_reply_follows_does_not_end_the_turn(pair):
    world, host, device = pair(closes=False)
    host.closes, host.messages, device.messages = False, [(1, b"request")], [(1.2, b"reply")]
    world.run(0.9)
    device.busy_until, device.frames = 1.5, []
    world.run(1.6)
    answer, poll = (control.flags for _, control in controls_of(device)[:2])
    assert (answer, poll) == (Flag.ANSWER | Flag.BUSY | Flag.CONTINUES, Flag.POLL | Flag.BUSY) and host.got == b"reply"


def test_retries_back_off_and_are_random(library):
    waits = []
    for seed in range(8):
        device = Device(library, COMPACT, cable(), at_once(b"hello"), seed=seed)
        World(Party(COMPACT, cable(), start=99), device).run(50)
        waits.append([later - earlier for earlier, later in pairwise(polls_of(device))])
        assert device.state == State.DEAD
        assert all(1 <= wait / min(0.1 * 2**i, 3.75) <= 2.3 for i, wait in enumerate(waits[-1]))
    assert len({round(each[3], 3) for each in waits}) > 4


@pytest.mark.parametrize(("up", "down"), [(20_000, 0), (0, 20_000), (10_000, 10_000)])
def test_it_takes_turns_on_a_half_duplex_line(library, up, down):
    """Both ends start together, so their first polls collide."""
    air = Air()
    radios = [Radio(960, 0, packet=200, keying=0.02, uart=SPEED, air=air, seed=seed) for seed in range(2)]
    host = Party(replace(COMPACT, half_duplex=True), radios[0], at_once(noise(up)))
    device = Device(library, COMPACT, radios[1], at_once(noise(down, seed=1)), (2048, 2048), retry=0.6)
    World(host, device).run().assert_exact()
    assert 1 <= air.collisions <= 4 and 20_000 / 960 / device.done_at > 0.6


def test_a_device_that_waits_for_the_turnaround_reaches_a_radio_that_is_slow_to_listen(library):
    air, config = Air(deaf_for=0.1), sdsc.Config("compact", 58, retransmit=True, half_duplex=True)
    radios = [Radio(960, 0, packet=58, keying=0.02, uart=SPEED, air=air, seed=seed) for seed in range(2)]
    device = Device(library, config, radios[1], at_once(noise(2000, seed=1)), retry=0.6, turnaround=0.1)
    World(Party(config, radios[0], at_once(noise(2000))), device).run(30).assert_exact()


def test_its_own_echo_does_no_harm(pair):
    world, _, device = pair(up=noise(3000), down=noise(3000, seed=1))
    carry = device.line.carry

    def carry_with_echo(wire, now):
        world.inject(1, wire)
        return carry(wire, now)

    device.line.carry = carry_with_echo
    world.run().assert_exact()


# ---- Settings ----


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("block_size", 45),
        ("block_size", 129),
        ("mode", 2),
        ("parity_and_group", 0x0101),
        ("receive_window", 1000),
        ("receive_window", 4),
        ("receive_window", 2048),
        ("send_window", 1025),
        ("send_window", 65535),
    ],
)
def test_bad_settings_and_short_buffers_leave_a_link_that_does_nothing(library, name, value):
    device = Device(library, COMPACT, cable(), at_once(b"hello"))
    setattr(device.settings, name, value)
    assert not library.sdsc_link_init(device.link, device.settings, 1)
    for action in ("reopen", "finish", "close", "abort"):
        device.call(action)
        device.feed(Party(COMPACT, cable()).step(0), 0)
        assert (device.step(0), device.state) == (b"", State.UNUSABLE)
