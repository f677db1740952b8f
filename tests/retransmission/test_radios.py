"""Retransmission on radios: collisions, turns, overruns, sleep and long delays, on a simulated clock."""

import math
from dataclasses import replace
from itertools import combinations
from random import Random

import pytest

import sdsc_stream as sdsc
from sdsc_stream.connection.arq.overrun import RateFinder, Timing
from sdsc_stream.connection.shaper import Shaper
from sdsc_stream.lab.splitter import split_frames

from ..support import every, noise
from .world import Air, Line, Party, Radio, World

pytestmark = pytest.mark.usefixtures("seed_draws")
DUPLEX, LORA = sdsc.Config.preset("duplex"), sdsc.Config.preset("lora")
TURNS = replace(DUPLEX, half_duplex=True)
DATA = noise(60_000)
SLOW_AIR = {"speed": 2400, "uart": 9600, "buffer": 400, "packet": 24, "delay": 0.005}
PACKETS = {"speed": 960, "packet": 200, "keying": 0.04, "delay": 0}  # its packets take a sixth of the line


def pair(config, lines, first=(), second=(), **options):
    return World(Party(config, lines[0], first, **options), Party(config, lines[1], second, **options))


def radios(**options):
    return [Radio(seed=seed, **options) for seed in (1, 2)]


def share_of_line(world, size):
    world.run().assert_exact()
    return size / world.parties[1].eof_at / world.parties[0].line.speed


class Logged(Line):
    def carry(self, wire, now):
        self.__dict__.setdefault("log", []).append((now, len(wire)))
        return super().carry(wire, now)


# Overruns


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"drops_whole": True},
        {"delay": 0.2},
        {"uart": 3100},
        {"uart": 1e9},
        {"buffer": 256},
        {"packet": 200},
        {"speed": 240, "uart": 960},
        {"speed": 11_520, "uart": 46_080},
        {"rate": 1e-3},
    ],
    ids=str,
)
def test_the_sender_finds_the_rate_of_the_air(changes):
    world = pair(DUPLEX, radios(**SLOW_AIR | changes), [(0, DATA[:40_000])])
    assert share_of_line(world, 40_000) > 0.7 and 0 < world.parties[0].line.overflowed < 5000


def test_an_overrun_that_spares_the_polls_is_found_too():
    class SparesPolls(Radio):
        def advance(self, now):
            is_poll_next = self._in_uart and len(self._in_uart[0][1]) < 60
            self.buffer = 1e9 if is_poll_next else 400
            return super().advance(now)

        def carry(self, wire, now):
            for frame in split_frames(wire) if len(wire) > 64 else [wire]:
                self.PIECE = len(frame) if len(frame) < 60 else 64
                super().carry(frame, now)
            return ()

    world = pair(DUPLEX, [SparesPolls(**SLOW_AIR), Radio(**SLOW_AIR)], [(0, DATA)])
    assert share_of_line(world, len(DATA)) > 0.6


@pytest.mark.parametrize("trouble", [{"rate": 3e-3}, {"lose": 0.05}, {"outages": [(1, 2), (4, 5), (8, 9)]}], ids=str)
def test_noise_and_outages_do_not_slow_the_sender(trouble):
    for lines in ([Line(2400, **trouble), Line(2400)], [Radio(**SLOW_AIR | trouble), Radio(**SLOW_AIR)]):
        world = pair(DUPLEX, lines, [(0, DATA)]).run(10)
        before = lines[0].sent - getattr(lines[0], "overflowed", 0)
        world.run(25)
        assert lines[0].sent - getattr(lines[0], "overflowed", 0) - before > 0.8 * 15 * 2400


def measure(finder, speed, is_blurred):
    """One of the two answers is held up."""
    finder.note_lone_burst(speed, is_blurred)
    finder.note_lone_burst(speed / 40, is_blurred)


def losses_until_overrun(finder):
    return next(count for count in range(1, 99) if finder.note_loaded_poll(is_lost=True))


@pytest.mark.parametrize(("passed", "delivered_at", "losses"), [(0, 0, 2), (8, 2400, 5), (8, 100_000, 16)])
def test_how_many_polls_must_be_lost_for_pacing_to_start(passed, delivered_at, losses):
    finder = RateFinder()
    for _ in range(passed):
        finder.note_loaded_poll(is_lost=False)
        finder.note_delivery(delivered_at, share_arrived=1)
    assert losses_until_overrun(finder) == losses


@pytest.mark.parametrize(("speed", "is_blurred", "losses"), [(2400, True, 8), (50_000, False, 16)])
def test_a_measurement_that_is_hard_to_trust_needs_more_losses(speed, is_blurred, losses):
    finder = RateFinder()
    first = losses_until_overrun(finder)
    measure(finder, speed, is_blurred)
    assert (first, finder.rate, losses_until_overrun(finder)) == (2, math.inf, losses)
    measure(finder, speed, is_blurred)
    assert finder.rate == 0.9 * speed


def test_pacing_stops_if_it_does_not_cure_the_losses():
    finder = RateFinder()
    losses_until_overrun(finder)
    measure(finder, 2400, is_blurred=False)
    for _ in range(3):
        assert finder.rate < math.inf
        finder.note_loaded_poll(is_lost=True), finder.note_loaded_poll(is_lost=False)
        finder.follow(Timing(1500, 2400, 0.05), 0.05)
    assert (finder.rate, losses_until_overrun(finder)) == (math.inf, 8)


@pytest.mark.parametrize("seed", every(2, range(10)))
def test_heavy_packet_loss_does_not_wear_a_found_rate_down(seed, seed_draws):
    seed_draws(seed)
    world = pair(DUPLEX, radios(**SLOW_AIR), [(0, DATA * 4)]).run(5)
    for party in world.parties:
        party.line.lose = 0.15
    rates = [world.run(at).parties[0].end._pacing.rate for at in range(6, 150)]
    assert sorted(rates)[len(rates) // 4] > 0.6 * 2400


@pytest.mark.parametrize(("speed", "spell"), [(11_520, 8), (300_000, 1)])
@pytest.mark.parametrize("seed", every(2, range(10)))
def test_a_spell_of_lost_packets_leaves_no_pacing_behind(speed, spell, seed, seed_draws):
    seed_draws(seed)
    lines = [Line(speed, 0.01, seed=seed + side) for side in (0, 100)]
    world = pair(DUPLEX, lines, [(0, noise(5 * spell * speed))]).run(0.04)
    lines[0].lose = lines[1].lose = 0.4
    world.run(spell)
    lines[0].lose = lines[1].lose = 0
    got = len(world.run(2 * spell).parties[1].got)
    assert len(world.run(2.5 * spell).parties[1].got) - got > 0.7 * speed * spell / 2


def test_pacing_ends_when_the_line_no_longer_needs_it():
    world = pair(DUPLEX, radios(**SLOW_AIR | {"packet": 200}), [(0, DATA * 5)]).run(10)
    world.parties[0].line.buffer = math.inf
    assert world.parties[0].end._pacing.rate < math.inf == world.run(110).parties[0].end._pacing.rate


@pytest.mark.parametrize("speed", [300, 1200, 1700, 7000])
def test_the_rate_follows_air_that_changes(speed):
    world = pair(DUPLEX, radios(**SLOW_AIR), [(0, DATA * 4)]).run(10)
    for party in world.parties:
        party.line.speed = speed
    settled = 10 + 45_000 / speed
    got = len(world.run(settled).parties[1].got)
    assert len(world.run(settled + 30_000 / speed).parties[1].got) - got > 0.75 * 30_000


def test_both_directions_may_overrun_at_once():
    world = pair(DUPLEX, radios(**SLOW_AIR), [(0, DATA)], [(0, DATA)])
    assert share_of_line(world, len(DATA)) > 0.5


@pytest.mark.parametrize("config", [DUPLEX, TURNS], ids=["full", "half"])
def test_line_rate_is_kept_to_and_used(config):
    line = Logged()
    world = pair(replace(config, line_rate=1000), [line, Line()], [(0, DATA[:15_000])]).run()
    world.assert_exact()
    sent, totals = 0, []
    for at, size in line.log:
        totals.append((at, sent))
        sent += size
    assert all(more - some <= 1000 * (later - at) + 64 for (at, some), (later, more) in combinations(totals, 2))
    assert 15 / world.parties[1].eof_at > 0.75


@pytest.mark.parametrize("size", [65, 66])
def test_the_last_bytes_of_a_frame_do_not_go_in_a_piece_of_their_own(size):
    shaper = Shaper(replace(DUPLEX, line_rate=1000))
    shaper.put(bytes(size), 0)
    assert len(shaper.take(0)) == size


# Collisions and turns


@pytest.mark.parametrize("config", [DUPLEX, TURNS], ids=["no setting", "half_duplex"])
@pytest.mark.parametrize("seed", every(4, range(40)))
def test_two_ends_that_start_together_get_through(config, seed, seed_draws):
    seed_draws(seed)
    air = Air()
    world = pair(config, radios(**PACKETS, air=air), [(0, DATA[:100])], [(0, DATA[100:200])], closes=False).run(20)
    assert air.collisions and [party.got for party in world.parties] == [DATA[100:200], DATA[:100]]


def connected_pair(config, first=(), second=(), **options):
    """Two half-duplex radios that have met, and are idle at 10 s. Only later collisions count."""
    air = Air()
    world = pair(config, radios(**PACKETS | options, air=air), first, second, closes=False)
    world.parties[1].start = 1
    world.run(9)
    air.collisions = 0
    return world, air


def time_of_arrival(world, party, size, step=0.05):
    while len(party.got) < size and not party.error:
        world.run(until := world.now + step)
        world.now = until
    return world.now


def test_turns_use_the_line_and_do_not_collide():
    world, air = connected_pair(TURNS, [(10, DATA)])
    assert len(DATA) / (time_of_arrival(world, world.parties[1], len(DATA)) - 10) > 0.72 * 960
    arrived_at = world.now
    assert world.run().last_sent_at < arrived_at + 1 and not air.collisions


def test_both_ends_get_their_turns():
    world, air = connected_pair(TURNS, [(10, DATA)], [(15, DATA)])
    first, second = world.run(100).parties
    assert min(len(first.got), len(second.got)) > 25_000 and not air.collisions


def test_turns_and_pacing_work_together():
    world, _ = connected_pair(LORA, [(10, DATA[:30_000])], speed=300, uart=960, buffer=400, packet=58, keying=0.03)
    assert 30_000 / (time_of_arrival(world, world.parties[1], 30_000, 1) - 10) > 0.48 * 300  # of 0.61 that fit


@pytest.mark.parametrize(("thinking", "most"), [(0.01, 0.5), (0.1, 0.52)])
def test_the_turn_passes_quickly_between_a_question_and_its_reply(thinking, most):
    world, air = connected_pair(TURNS, [(10, b"?")])
    client, server = world.parties
    for count in range(1, 11):
        server.messages.append((time_of_arrival(world, server, count, 0.005) + thinking, b"!"))
        client.messages.append((time_of_arrival(world, client, count, 0.005), b"?"))
    assert (world.now - 10) / 10 < most and not air.collisions


def test_a_collision_on_an_idle_line_costs_only_a_short_turn():
    world, air = connected_pair(TURNS, [(10, DATA[:5000]), (30, DATA[:5000])], [(15, DATA[:5000]), (30, DATA[:5000])])
    before = world.run(29).parties[0].line.sent
    assert [len(party.got) for party in world.run(60).parties] == [10_000, 10_000] and air.collisions
    assert world.parties[0].line.sent - before < 5000 * 1.15 + 1500


@pytest.mark.parametrize("deaf_for", [0.015, 0.05, 0.3])
def test_the_turnaround_of_the_radios_is_found(deaf_for):
    air = Air(deaf_for)
    messages = [(at, DATA[:1000]) for at in range(60, 100, 10)]
    world = pair(TURNS, radios(**PACKETS, air=air), [(0, b"hello"), *messages], closes=False).run(59)
    air.collisions = 0
    assert world.run().parties[1].got == world.parties[0].data and not air.collisions


def test_the_last_frames_do_not_share_a_packet():
    world, _ = connected_pair(TURNS, [(10, b"hello")])
    ours, peers = world.run(20).parties
    peers.end.close()
    ours.line.outages = [(20, 20.45)]
    ours.end.close()
    world.run()
    assert max(ours.done_at, peers.done_at) < 30


def test_an_abort_waits_for_its_turn():
    world, _ = connected_pair(TURNS, [(10, DATA)])
    world.run(20).parties[1].end.abort()
    assert "aborted" in str(world.run().parties[0].error) and world.now < 30


def test_noise_on_an_idle_line_is_not_taken_for_the_peers_turn():
    world, _ = connected_pair(TURNS, [(30, b"hello")], [(35, b"hi")])
    random = Random(0)
    for step in range(90, 400):
        for to in (0, 1):
            world.inject(to, random.randbytes(1), step / 10)
    assert world.run(31).parties[1].got == b"hello" and world.run(37).parties[0].got == b"hi"


def test_half_duplex_at_one_end_only_is_still_exact():
    lines = radios(**PACKETS, air=Air())
    World(Party(TURNS, lines[0], [(0, DATA[:9000])]), Party(DUPLEX, lines[1], [(0, b"hi")])).run().assert_exact()


def test_half_duplex_goes_on_when_a_quarter_of_the_packets_are_lost():
    lines = radios(speed=300, packet=58, keying=0.03, delay=0, lose=0.25, air=Air())
    assert share_of_line(pair(LORA, lines, [(0, DATA[:10_000])]), 10_000) > 0.17


# Sleep, silence and delay


@pytest.mark.parametrize(
    ("config", "speed", "sleeps_after"),
    [(DUPLEX, 960, 0.15), (replace(DUPLEX, line_rate=250), 960, 0.15), (TURNS, 1e6, 0.03)],
    ids=["full", "paced", "each turn"],
)
def test_a_preamble_wakes_a_receiver(config, speed, sleeps_after):
    def run(preamble):
        lines = [Line(speed, 0.001, sleeps_after=sleeps_after, wakes_in=40) for _ in range(2)]
        return pair(replace(config, preamble=preamble), lines, [(0, DATA[:9000]), (50, b"again")], [(70, b"bye")]).run()

    (world := run(40)).assert_exact()
    assert not any(party.end.stats.resent for party in world.parties) and world.parties[0].line.sent < 12_500
    assert run(0).parties[0].error


@pytest.mark.parametrize("config", [DUPLEX, TURNS], ids=["full", "half"])
def test_keepalive_notices_a_link_that_dies_while_idle(config):
    lines = [Line(outages=[(1000, 1e9)]) for _ in range(2)]
    world = pair(replace(config, keepalive=20, link_timeout=10), lines, [(0, b"hello")], closes=False).run(1000)
    assert not any(party.error for party in world.parties) and 45 * 52 < lines[0].sent < 110 * 52
    for party in world.run().parties:
        assert "dead for 10 s" in str(party.error) and 1010 <= party.done_at <= 1031


def test_keepalive_does_not_miss_a_peer_that_has_closed():
    world = pair(replace(DUPLEX, keepalive=5), [Line(), Line()], [(0, b"hello")], closes=False).run(1)
    world.parties[0].end.close()
    assert world.run(1000).now < 2 and world.parties[1].end.error is None


def test_polls_back_off_while_no_answer_can_have_come():
    config, lines = replace(DUPLEX, link_timeout=3600), [Line(delay=300), Line(delay=300)]
    world = pair(config, lines, [(0, DATA[:50])])
    assert world.run(15).parties[0].line.sent < 300 and world.run(290).parties[0].line.sent < 600
    world.run().assert_exact()


def test_polls_back_off_in_an_outage_of_a_link_with_a_long_delay():
    lines = [Line(delay=1, outages=[(20, 2000)]) for _ in range(2)]
    world = pair(replace(DUPLEX, link_timeout=3600), lines, [(30, DATA[:50])])
    before = world.run(20).parties[0].line.sent
    assert world.run(2000).parties[0].line.sent - before < 1000
    world.run().assert_exact()
