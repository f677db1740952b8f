"""What the core of retransmission promises, one rule at a time, on a simulated clock."""

import itertools
from dataclasses import replace
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream.connection.arq.connection import SEND_BUFFER, ArqConnection
from sdsc_stream.connection.arq.control import Control, Flag
from sdsc_stream.connection.arq.receive_window import WINDOW
from sdsc_stream.lab.splitter import split_frames
from sdsc_stream.modes import Run
from sdsc_stream.modes.registry import BUILT_IN
from sdsc_stream.wire import CONTROL, GUARDED, PARITY, PLAIN, RESENT, Descriptor, join_address, split_address

from ..support import events_of, every, flushed, gaps_in, noise
from .world import Line, Party, World

pytestmark = pytest.mark.usefixtures("seed_draws")
DUPLEX = sdsc.Config.preset("duplex")
BARE = sdsc.Config(block_size=512, retransmit=True)
DATA = noise(100_000)


def transfer(config=DUPLEX, data=DATA, line=Line, closes=True, **options):
    return World(
        Party(config, line(**options), [(0, data)], closes=closes), Party(config, Line(**options), closes=closes)
    )


def frame_in(wire):
    run = next(run for mode in BUILT_IN.values() if isinstance(run := mode.read(wire, 0, 8 * len(wire)), Run))
    return *split_address(run.address), run.data


class Picky(Line):
    """Drops the frames for which `drops(kind, offset, payload)` is true, and keeps all that it is given."""

    def drops(self, kind, offset, payload):
        return False

    def carry(self, wire, now):
        for frame in split_frames(wire):
            self.__dict__.setdefault("seen", []).append(frame)
            kind, _, offset, payload = frame_in(frame)
            if not self.drops(kind, offset, payload):
                yield from super().carry(frame, now)


def dropping(*frames):
    """A line that loses the first sending of these data frames."""
    numbers = itertools.count()
    return type("Dropping", (Picky,), {"drops": lambda _, kind, *__: kind <= GUARDED and next(numbers) in frames})


def parity_of_groups(line):
    """How many parity frames each group had, and 0 for each frame that had none."""
    frames = [(kind, payload) for kind, _, _, payload in map(frame_in, line.seen) if kind in (PLAIN, PARITY)]
    claims = [Descriptor.parse(payload) if kind == PARITY else None for kind, payload in frames]
    return [claim.count if claim else 0 for claim in claims if not (claim and claim.number)]


def test_only_what_is_missing_is_resent():
    world = transfer(BARE, line=dropping(3, 4, 90)).run()
    world.assert_exact()
    stats = world.parties[0].end.stats
    assert (stats.resent, stats.resent_bytes) == (3, 3 * BARE.payload_size)


def test_parity_for_an_open_group_comes_before_any_resend():
    writer = Party(DUPLEX, dropping(1, 3, 5, 11)(), [(0, DATA[:4700]), (5, DATA[:2000])], closes=False)
    reader = Party(DUPLEX, Line(), closes=False)
    world = World(writer, reader).run(4)  # these losses turn parity on
    resent, rebuilt = writer.end.stats.resent, reader.end.stats.rebuilt
    world.run()
    assert reader.got == writer.data and (writer.end.stats.resent, reader.end.stats.rebuilt) == (resent, rebuilt + 1)


def test_a_clean_line_gets_no_parity_and_nor_does_one_outage():
    for outages in ([], [(0.5, 0.7)]):
        writer = transfer(data=DATA * 2, line=Picky, outages=outages).run().parties[0]
        assert set(parity_of_groups(writer.line)) == {0}


def test_parity_follows_the_losses_up_to_what_is_configured_and_back():
    lossy = [*range(100, 400, 14), *range(400, 600, 3)]
    world = transfer(data=DATA * 6, line=dropping(*lossy), speed=11_520).run()
    world.assert_exact()
    counts = [count for count, _ in itertools.groupby(parity_of_groups(world.parties[0].line))]
    assert counts[:2] == [0, 1] and max(counts) == DUPLEX.parity and counts[-2:] == [1, 0]


@pytest.mark.parametrize("mode", ["byte", "bit"])
def test_frames_shrink_while_nearly_all_are_damaged_and_then_grow_back(mode):
    config, numbers, line = replace(DUPLEX, mode=mode), itertools.count(), Picky(11_520)
    line.drops = lambda kind, *_: kind <= GUARDED and (number := next(numbers)) < 150 and number % 8
    World(Party(config, line, [(0, DATA * 2)]), Party(config, Line(11_520))).run().assert_exact()
    frames = [frame for frame in line.seen if frame_in(frame)[0] <= GUARDED]
    sizes = [size for size, _ in itertools.groupby(len(frame) // 128 * 128 for frame in frames[:-2])]
    assert sizes == [512, 384, 256, 384, 512]


@pytest.mark.parametrize("frames", [("compact", 34, 0), ("compact", 40, 2), ("byte", 64, 2), ("byte", 512, 2)])
def test_no_frame_exceeds_the_block_size(frames):
    config = sdsc.Config(*frames, retransmit=True)
    lines = [dropping(*range(0, 200, 3))() for _ in range(2)]
    World(*(Party(config, line, [(0, DATA[: 20 * config.block_size])]) for line in lines)).run().assert_exact()
    assert max(map(len, lines[0].seen)) == config.block_size


@pytest.mark.parametrize(("speed", "delay"), [(120, 0), (120, 2), (11_520, 2), (1e9, 0)])
def test_data_that_is_queued_is_not_taken_for_lost(speed, delay):
    world = World(*(Party(DUPLEX, Line(speed, delay), [(0, DATA[:30_000])]) for _ in range(2))).run()
    world.assert_exact()
    assert not any(party.end.stats.resent for party in world.parties)
    assert world.parties[0].line.sent < 1.6 * 30_000


@pytest.mark.parametrize(("rate", "share"), [(0, 0.86), (1e-3, 0.79), (3e-3, 0.63)])
def test_the_share_of_the_line_that_is_data(rate, share):
    world = transfer(data=DATA * 2, rate=rate).run()
    world.assert_exact()
    assert 2 / world.parties[1].eof_at >= share


def test_an_outage_costs_little_more_than_itself():
    plain, cut = (transfer(outages=outages).run().parties[1].eof_at for outages in ([], [(0.5, 2.5)]))
    assert 2 < cut - plain < 3


def test_an_idle_link_falls_silent_and_stays_up():
    parties = [Party(DUPLEX, Line(), [(0, b"hello"), (1000, b"again")], closes=False) for _ in range(2)]
    world = World(*parties).run(999)
    assert world.last_sent_at < 1 and parties[0].got == b"hello"
    assert world.run().last_sent_at < 1001 and parties[1].got == b"helloagain" and not parties[0].error


@pytest.mark.parametrize("direction", [0, 1])
@pytest.mark.parametrize("config", [DUPLEX, BARE], ids=["parity", "none"])
def test_any_frames_of_a_short_exchange_may_be_lost(direction, config):
    for first in range(14):
        for count in (1, 3, 8):
            numbers = iter(range(10**6))
            lost = range(first, first + count)
            lossy = type("Lossy", (Picky,), {"drops": lambda *_, lost=lost, numbers=numbers: next(numbers) in lost})
            lines = [lossy(), Line()][:: 1 - 2 * direction]
            World(*(Party(config, line, [(0, b"last words")]) for line in lines)).run().assert_exact()


def test_a_stalled_reader_holds_the_writer_back():
    data, lines = noise(WINDOW + 200_000), [Line(1e7, packet=1 << 16) for _ in range(2)]
    writer, reader = Party(DUPLEX, lines[0], [(0, data)]), Party(DUPLEX, lines[1], reads_from=100)
    world = World(writer, reader).run(99)
    assert (
        WINDOW - 2048 < reader.end._receive_window.unread <= WINDOW and writer.end.unacknowledged <= SEND_BUFFER + 1024
    )
    world.run().assert_exact()
    assert reader.eof_at < 101 and not writer.end.stats.resent


@pytest.mark.parametrize("directions", [(0,), (1,), (0, 1)])
def test_a_dead_link_is_an_error_at_both_ends(directions):
    world = transfer(replace(DUPLEX, link_timeout=7))
    for index in directions:
        world.parties[index].line.outages = [(0.5, 1e9)]
    sender, receiver = world.run().parties
    assert "dead" in str(sender.error) and 7 < sender.done_at < 8 and sender.end.unacknowledged
    assert isinstance(receiver.error, sdsc.LinkError) and receiver.done_at < 16 and DATA.startswith(receiver.got)


def test_a_peer_that_never_answers():
    sender = transfer(outages=[(0, 1e9)]).run().parties[0]
    assert "with retransmit set?" in str(sender.error) and sender.line.sent < 2500


@pytest.mark.parametrize("restarted", [0, 1])
@pytest.mark.parametrize("at", [0.5, 30])
def test_a_peer_that_restarts(restarted, at):
    world = transfer(closes=False).run(at)
    world.now = at
    survivor, got = world.parties[1 - restarted], bytes(world.parties[1 - restarted].got)
    world.parties[restarted] = newcomer = Party(DUPLEX, Line(), [(at, b"other data")], start=at)
    world.run()
    assert "restarted" in str(survivor.error) and survivor.done_at < at + 1
    assert DATA.startswith(survivor.got) and survivor.got.startswith(got) and not newcomer.got and newcomer.error


def test_a_peer_without_retransmit_is_told_and_noticed():
    end = ArqConnection(DUPLEX, 0)
    hello = end.outgoing(0)
    for policy in ("raise", "skip"):
        with pytest.raises(sdsc.DataLossError, match="set retransmit"):
            sdsc.decode(hello, sdsc.Config(on_loss=policy))
    assert gaps_in(events_of(hello * 3))[0].cause is sdsc.Cause.RETRANSMIT
    end.feed(flushed([b"hello"], sdsc.Config(), live=True), 1)
    assert end.listen_until == 6
    end.hear_silence(6)
    with pytest.raises(sdsc.LinkError, match="does not retransmit"):
        end.read()


def test_a_peer_that_comes_back_without_retransmit_is_no_hang():
    world = transfer(data=b"hello", closes=False).run()
    reader = world.parties[1].end
    reader.feed(flushed([b"plain"], None, live=True), 100)
    reader.outgoing(100)
    reader.hear_silence(reader.listen_until)
    with pytest.raises(sdsc.LinkError):
        reader.read()


def test_close_fails_if_the_peer_has_left():
    writer, reader = Party(DUPLEX, Line(), [(5, DATA)]), Party(DUPLEX, Line())
    world = World(writer, reader).run(5.2)
    reader.end.close()
    world.run()
    assert "peer closed" in str(writer.error) and writer.end.unacknowledged and writer.done_at < 6


def test_an_abort_reaches_the_peer():
    world = transfer().run(0.5)
    world.parties[0].end.abort()
    assert "aborted" in str(world.run().parties[1].error) and world.now < 2


def test_frames_of_earlier_runs_and_repeats_do_no_harm():
    earlier = World(*(Party(DUPLEX, Picky(), [(0, noise(20_000, 1))]) for _ in range(2))).run()
    world, random = World(*(Party(DUPLEX, Picky(), [(0, DATA)]) for _ in range(2))), Random(0)
    for step in range(100):
        for to in (0, 1):
            stale = earlier.parties[random.randrange(2)].line.seen + getattr(world.parties[1 - to].line, "seen", [])
            world.inject(to, b"".join(random.sample(stale, 3)))
        world.run(step / 50)
    world.run().assert_exact()


def forged(line, **changes):
    """The last control frame on a line, with some fields changed."""
    _, stream, _, payload = next(each for each in map(frame_in, reversed(line.seen)) if each[0] == CONTROL)
    payload = replace(Control.parse(payload), **changes).pack(128)
    return DUPLEX.frame_mode.pack(join_address(CONTROL, stream, 0), payload, len(payload), None)


@pytest.mark.parametrize("seed", every(3, range(30)))
def test_forged_acknowledgements_cannot_corrupt_the_stream(seed):
    world, random = World(Party(DUPLEX, Line(rate=2e-3), [(0, DATA[:40_000])]), Party(DUPLEX, Picky())), Random(seed)
    sender, receiver = world.parties
    for step in range(1, 30):
        world.run(step / 40)
        ranges = tuple((random.randrange(3000), random.randrange(3000)) for _ in range(random.randrange(4)))
        changes = {
            "received": random.choice([0, 2**32 - 1, random.randrange(50_000)]),
            "room": random.choice([0, 10**7]),
        }
        changes |= {"ranges": ranges, "echo": sender.end._pacing.number, "flags": Flag(random.randrange(16))}
        world.inject(0, forged(receiver.line, **dict(random.sample(sorted(changes.items()), 2))))
    world.run()
    assert sender.data.startswith(receiver.got) and (receiver.got == sender.data or receiver.error)
    assert sender.line.sent < 1_000_000


def test_a_peer_that_denies_everything_cannot_make_us_send_without_limit():
    deaf = type("Deaf", (Picky,), {"drops": lambda _, kind, *__: kind != CONTROL})
    fast = {"speed": 1e9, "delay": 0}
    sender = World(Party(BARE, deaf(**fast), [(0, DATA[:2000])]), Party(BARE, Line(**fast))).run().parties[0]
    assert "dead for 60 s" in str(sender.error) and sender.end.stats.resent_bytes < 150 * 2000


def test_resending_goes_on_after_fruitless_rounds_and_in_frames_that_pass():
    line = Picky(11_520)
    world = World(Party(BARE, line, [(0, DATA * 5)]), Party(BARE, Line()))
    line.drops = lambda kind, _, payload: kind != CONTROL and (world.now < 3 or len(payload) > 100)
    assert len(world.run(5).parties[1].got) > 1000


def test_a_window_that_is_smaller_than_a_frame_gets_a_short_one():
    config = replace(BARE, block_size=4096)
    writer, reader = Party(config, Line(1e7, packet=1 << 16), [(0, noise(WINDOW + 9000))]), Party(config, Line())
    reader.reads_from = 100
    assert WINDOW - World(writer, reader).run(10).parties[1].end._receive_window.unread < 1024


def test_a_lost_keystroke_does_not_wait_for_the_peers_bulk_to_end():
    line = Picky(11_520)
    world = World(Party(BARE, line, [(1, b"k")], closes=False), Party(BARE, Line(11_520), [(0, DATA)], closes=False))
    line.drops = lambda kind, _, payload: 1 <= world.now < 1.1 and (kind != CONTROL or payload[0] & Flag.POLL)
    assert not world.run(1.1).parties[1].got and world.run(3).parties[1].got == b"k"


@pytest.mark.parametrize("start", [0, 1])
def test_two_ends_that_draw_the_same_stream_number_do_not_read_their_own_echo(start):
    class Echoing(Line):
        def carry(self, wire, now):
            world.inject([party.line for party in world.parties].index(self), wire)
            return super().carry(wire, now)

    ours, peers = (
        Party(BARE, Echoing(seed=1), [(0, b"ours")]),
        Party(BARE, Echoing(), [(0, b"the peer's")], start=start),
    )
    peers.end._encoder.stream_number = ours.end._encoder.stream_number
    (world := World(ours, peers)).run().assert_exact()


def test_a_peer_that_starts_late_does_not_widen_the_window():
    def queued(start):
        line = Line(960, 0.001)
        world = World(Party(DUPLEX, line, [(10, DATA)]), Party(DUPLEX, Line(960, 0.001), start=start))
        return max(world.run(at / 10).parties[0].line.free_at - world.now for at in range(101, 200))

    assert max(queued(0), queued(3)) < 2.6


def test_data_beyond_the_window_is_not_kept():
    world = World(Party(BARE, Picky(), closes=False), Party(BARE, Line(), closes=False)).run()
    stream, inbox = frame_in(world.parties[0].line.seen[0])[1], world.parties[1].end._receive_window
    for offset in [*range(2, 6000, 2), WINDOW, 2**35 - 9]:
        kind = RESENT if offset % 4 else PLAIN
        world.parties[1].end.feed(BARE.frame_mode.pack(join_address(kind, stream, offset), b"x", 1, None), 9)
    assert len(inbox.ranges()) == 2048 and not inbox.unread


@pytest.mark.parametrize("use", [sdsc.Encoder, sdsc.Decoder, lambda config: sdsc.encode(b"", config)])
def test_one_way_uses_are_refused(use):
    with pytest.raises(sdsc.ConfigError, match="runs both ways"):
        use("duplex")


def test_a_file_and_a_bus_are_refused(tmp_path):
    (path := tmp_path / "file").write_bytes(b"precious")
    for mode in ("wb", "ab", "rb"):
        with pytest.raises(sdsc.ConfigError, match="runs both ways"):
            sdsc.open(path, mode, "duplex")
    assert path.read_bytes() == b"precious"
    with pytest.raises(sdsc.ConfigError, match="cannot work on a bus"):
        replace(DUPLEX, bus=True)


def test_a_stale_status_does_not_make_the_reader_leave_before_its_answer_has_got_through():
    class Repeating(Line):
        """What is sent before the data comes again behind it."""

        def carry(self, wire, now):
            for at, packet in super().carry(wire, now):
                yield at, packet
                if now < 1:
                    yield 2, packet

    writer = Party(BARE, Repeating(), [(1, b"late")])
    World(writer, Party(BARE, Line(outages=[(1, 5)]))).run().assert_exact()


def test_a_stale_status_does_not_keep_a_reader_with_a_hole_waiting_for_ever():
    world = transfer(BARE, line=dropping(1), closes=False)
    sender, receiver = world.parties
    while not receiver.end._receive_window.has_holes:
        world.run(world.now + 0.002)
    sender.line.outages = receiver.line.outages = [(0, 1e9)]
    world.run(1)
    receiver.end.feed(forged(sender.line, flags=Flag(0)), 1)
    assert receiver.end._receive_window.has_holes and "dead" in str(world.run().parties[1].error)


def test_an_old_acknowledgement_does_not_say_that_a_busy_peer_is_idle():
    world = transfer(BARE, line=Picky, closes=False).run(0.3)
    sender, receiver = world.parties
    sender.line.outages = receiver.line.outages = [(0, 1e9)]
    world.run(1)
    old = forged(sender.line, flags=Flag(0), poll=(sender.end._pacing.number - 50) % 65536)
    receiver.end.feed(old, 1)
    assert not receiver.end._receive_window.has_holes and "dead" in str(world.run().parties[1].error)


def test_a_sender_whose_last_poll_is_lost_probes_though_the_peer_keeps_polling():
    sender, receiver = Party(BARE, Picky(), [(1, DATA)]), Party(BARE, Picky(), closes=False)
    world = World(sender, receiver).run(0.9)
    sender.line.drops = lambda kind, *_: kind == CONTROL
    world.run(2)
    assert 0 < len(receiver.got) == sender.end._send_window.acknowledged  # so only the polls fill its window
    sender.line.drops = lambda *_: False
    for step in range(200, 600):
        world.inject(0, forged(receiver.line), step / 100)
    assert world.run(6).parties[1].got == DATA


def test_an_acknowledgement_that_the_peers_end_has_overtaken_does_not_make_us_leave():
    ours, peers = Party(BARE, Line()), Party(BARE, Picky(), closes=False)
    world = World(ours, peers).run()
    overtaken = forged(peers.line)
    peers.line.drops = lambda kind, *_: kind == CONTROL
    peers.end.finish()
    world.inject(0, overtaken, world.now + 0.03)
    ours.line.outages = [(0, world.now + 1)]
    world.run(world.now + 1)
    assert ours.eof_at and not ours.done_at
