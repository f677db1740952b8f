"""`python -m benchmarks.delivery [SIZE]`: the share of the data that arrives over each kind of link.

One wrong byte ends the run. With a SIZE in bytes, the tables are only printed, and the docs stay as they are.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from random import Random

import sdsc_stream as sdsc
from sdsc_stream.lab.channel import Channel, Link, RandomChannel
from sdsc_stream.lab.patterns import ClusterChannel, DoublingChannel, PacketChannel, TwoEditChannel
from sdsc_stream.lab.simulation import Outcome, count_delivered

from . import modem, peers
from .report import judged, publish, require, show

_SIZE = 16 << 20
_MODEM_SIZE = 1 << 20
_MODEM_TARGETS = {2: 0.99, 1.5: 0.99, 1: None}  # by the ratio of signal to noise, in dB
_CONFIGS = {
    "byte mode, 1024, no parity": sdsc.Config("byte", 1024),
    "bit mode, 1024, no parity": sdsc.Config("bit", 1024),
    "1024, 3 per 16": sdsc.Config("byte", 1024, 3, 16),
    **{f"`{name}`": sdsc.Config.preset(name) for name in ("archive", "serial", "radio", "modem")},
}


@dataclass(frozen=True)
class Case:
    config: str
    link: str
    channel: Callable[[], Channel]
    target: float | None = None


def _random(unit: str, indels: float, substitutions: float) -> Callable[[], Channel]:
    return partial(RandomChannel, Link(unit, indels, indels, substitutions))


def _each(config: str, rate: str, target: float | None = None) -> Case:
    return Case(config, f"{rate} each", _random("byte", float(rate), float(rate)), target)


def _patterns(rate: float) -> list[Case]:
    return [
        Case("`serial`", f"clusters: 4 edits in {rate:.0%} of 16-byte spans", partial(ClusterChannel, rate)),
        Case("`serial`", f"{rate / 5:.1%} of bytes doubled", partial(DoublingChannel, rate / 5)),
        Case("`serial`", f"{rate:.0%} of 64-byte packets repeated", partial(PacketChannel, repeat=rate)),
        Case("`serial`", f"{rate:.0%} of 64-byte packets swapped with the next", partial(PacketChannel, swap=rate)),
    ]


_CASES = [
    Case("byte mode, 1024, no parity", "any two edits in every frame", TwoEditChannel, 0.999),
    _each("byte mode, 1024, no parity", "3e-4"),
    Case("bit mode, 1024, no parity", "any two edits in every frame", TwoEditChannel, 0.999),
    Case("bit mode, 1024, no parity", "bits: 4e-5 each", _random("bit", 4e-5, 4e-5)),
    _each("`archive`", "3e-4", 0.999),
    _each("`archive`", "6e-4"),
    _each("`serial`", "1e-3", 0.995),
    _each("`serial`", "2e-3"),
    _each("1024, 3 per 16", "2e-3", 0.995),
    _each("1024, 3 per 16", "4e-3"),
    Case("`modem`", "substitutions at 1.5e-2", _random("byte", 0, 1.5e-2), 0.995),
    Case("`modem`", "substitutions at 3e-2", _random("byte", 0, 3e-2)),
    Case("`serial`", "1% of 64-byte packets lost", partial(PacketChannel, lose=0.01), 0.995),
    Case("`serial`", "2% of 64-byte packets lost", partial(PacketChannel, lose=0.02)),
    Case("`radio`", "bits: flips 1e-3, deletions and insertions 1e-4 each", _random("bit", 1e-4, 1e-3), 0.995),
    Case("`radio`", "bits: flips 2e-3, deletions and insertions 2e-4 each", _random("bit", 2e-4, 2e-3)),
    *_patterns(0.01),
    *_patterns(0.02),
]


def measure(config: sdsc.Config, transmit: Callable[[bytes], bytes], size: int) -> Outcome:
    """Send one stream of random data. No byte may come out wrong."""
    data = Random(0).randbytes(size)
    wire = sdsc.encode(data, config)
    delivered, wrong = count_delivered(data, transmit(wire))
    require(not wrong, f"{config} delivered {wrong} wrong bytes")
    unit = config.payload_size * (config.group if config.parity else 1)
    return Outcome(size, delivered, wrong, len(wire), max(size // unit, 1))


def _percent(outcome: Outcome) -> str:
    """Rounded down, so that 100% means every byte."""
    return f"{10_000 * outcome.delivered // outcome.sent / 100:.2f}%"


def _row(size: int, case: Case) -> list[str]:
    outcome = measure(_CONFIGS[case.config], case.channel().transmit, size)
    target = judged(f"{case.target:.1%}", outcome.share >= case.target) if case.target else ""
    return [case.config, case.link, _percent(outcome), target]


def _modem_row(size: int, snr: float) -> list[str]:
    transmit, least = partial(modem.transmit, snr=snr), _MODEM_TARGETS[snr]
    ours, theirs = measure(_CONFIGS["`modem`"], transmit, size), peers.behind_sync_word(44, transmit, size)
    target = ""
    if least:
        target = judged(f"{least:.0%}, and above the peer", ours.share >= least and ours.share > theirs.share)
    cells = [f"{_percent(outcome)} (+{outcome.wire / outcome.sent - 1:.1%})" for outcome in (ours, theirs)]
    return [f"{snr} dB", *cells, target]


def main(size: int | None = None) -> None:
    with ProcessPoolExecutor() as pool:
        modem_rows = pool.map(partial(_modem_row, min(size or _SIZE, _MODEM_SIZE)), _MODEM_TARGETS)
        rows = pool.map(partial(_row, size or _SIZE), _CASES)
        tables = {
            "delivery": (["configuration", "link", "delivered", "target"], list(rows)),
            "modem": (["signal to noise", "`modem`", "RS(255,211) behind a sync word", "target"], list(modem_rows)),
        }
    for name, table in tables.items():
        if size:
            show(*table)
        else:
            publish("performance.md", name, *table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", metavar="SIZE", nargs="?", type=int)
    chosen = parser.parse_args().size
    if chosen is not None and chosen < 1:
        parser.error("SIZE must be at least 1")
    main(chosen)
