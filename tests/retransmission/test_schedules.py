"""Seeded schedules of damage, outages, delay, reordering, collisions, overruns and sleep. Each must end, exact."""

from random import Random

import pytest

import sdsc_stream as sdsc

from ..support import IS_LONG_RUN
from .world import Air, Line, Party, Radio, World

BATCHES, RADIO_BATCHES = (100, 30) if IS_LONG_RUN else (2, 1)
PER_BATCH = 100
FRAMES = [("byte", 64), ("byte", 256), ("byte", 512), ("byte", 1024), ("bit", 128), ("compact", 58)]


def schedule(seed):
    random = Random(seed)
    mode, block_size = random.choice(FRAMES)
    parity, group = random.choice([(0, 16), (1, 4), (2, 16), (4, 6)])
    escape = random.choice(["none"] * 5 + ["xonxoff"])
    config = sdsc.Config(mode, block_size, parity, group, escape=escape, retransmit=True, link_timeout=3000)
    speed, delay = random.choice([120, 960, 11_520, 1e5, 1e8]), random.choice([0, 0.001, 0.02, 0.3, 2])
    rate = random.choice([0, 0, 1e-4, 1e-3, 2e-3]) / (8 if mode == "bit" else 1)
    duration = 3000 / speed + 4 * delay + 0.2

    def party():
        starts = [random.uniform(0, duration) for _ in range(random.choice([0, 0, 1, 3]))]
        outages = [(start, start + random.choice([0.01, 0.5, 2, 20])) for start in starts]
        line = Line(
            speed,
            delay,
            rate,
            "bit" if mode == "bit" and not config.escape else "byte",
            outages,
            seed=random.getrandbits(32),
        )
        line.packet = random.choice([64, 256, 4096])
        line.lose, line.repeat, line.late = (random.choice([0, 0, 0, 0.02, 0.2]) for _ in range(3))
        times = sorted(random.uniform(0, duration) for _ in range(random.choice([0, 1, 1, 4])))
        messages = [(at, random.randbytes(random.choice([1, 30, config.payload_size, 2500]))) for at in times]
        return Party(config, line, messages, start=random.choice([0, 0, 0, 3]))

    return World(party(), party())


def radio_schedule(seed):
    random = Random(seed)
    mode, block_size = random.choice(FRAMES)
    speed, delay = random.choice([120, 960, 11_520]), random.choice([0, 0.001, 0.02, 0.3])
    air, sleeps_after, wakes_in = (
        random.choice([None, Air(), Air()]),
        random.choice([0.2, 2]),
        random.choice([0, 0, 9, 60]),
    )
    config = sdsc.Config(
        mode,
        block_size,
        *random.choice([(0, 16), (1, 4), (2, 16)]),
        retransmit=True,
        link_timeout=3000,
        half_duplex=random.random() < (0.75 if air else 0.2),  # it must do no harm, and nor must its lack
        line_rate=random.choice([None, None, None, speed * 0.8, speed * 3]),
        preamble=wakes_in + 8 if wakes_in else random.choice([0, 0, 16]),
        keepalive=random.choice([None, None, 30]),
    )
    rate = random.choice([0, 0, 1e-4, 1e-3]) / (8 if mode == "bit" else 1)
    duration = 6000 / speed + 4 * delay + 0.2

    def party():
        radio = Radio(speed, delay, rate, "bit" if mode == "bit" else "byte", seed=random.getrandbits(32), air=air)
        radio.outages = [(at := random.uniform(0, duration), at + random.choice([0, 0, 0.5, 20]))]
        radio.packet, radio.keying = random.choice([(32, 0), (58, 0.02), (200, 0.04)])
        radio.uart, radio.buffer = speed * random.choice([1.5, 4, 1000]), random.choice([256, 400, 400, 1e9])
        radio.lose, radio.drops_whole = random.choice([0, 0, 0.02, 0.1]), random.random() < 0.3
        radio.sleeps_after, radio.wakes_in = sleeps_after, wakes_in
        times = sorted(random.choice([0, random.uniform(0, duration)]) for _ in range(random.choice([0, 1, 1, 4])))
        messages = [(at, random.randbytes(random.choice([1, 30, config.payload_size, 5000]))) for at in times]
        return Party(config, radio, messages, start=random.choice([0, 0, 0, 3]))

    return World(party(), party())


@pytest.mark.parametrize(
    ("make_world", "batch"),
    [(schedule, batch) for batch in range(BATCHES)] + [(radio_schedule, batch) for batch in range(RADIO_BATCHES)],
)
def test_every_run_ends_and_is_exact(make_world, batch, seed_draws):
    for seed in range(batch * PER_BATCH, (batch + 1) * PER_BATCH):
        print(seed)  # shown if it fails
        seed_draws(seed)
        make_world(seed).run().assert_exact()
