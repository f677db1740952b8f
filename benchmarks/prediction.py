"""`python -m benchmarks.prediction`: what `sdsc plan` predicts, beside what the real decoder does.

Loss rises so steeply with the error rate that a ratio of losses says little. So we compare *knees*: the rates at which
a configuration loses 1% of the data. The measured knee is the first rate that loses more, in steps up from the
predicted one's half.
"""

from dataclasses import replace

from sdsc_stream import Config
from sdsc_stream.lab.channel import Link
from sdsc_stream.lab.prediction import predict
from sdsc_stream.lab.simulation import simulate

from .report import publish, require

_KNEE_LOSS = 0.01
_STEP = 2**0.25
_FRAMES, _MAX_SIZE = 2000, 2 << 20  # sent at each rate
_SHAPES = [
    (64, 0, 16),
    (4096, 0, 16),
    (512, 1, 16),
    (512, 2, 16),
    (8192, 3, 16),
    (256, 4, 16),
    (4096, 4, 64),
    (1024, 8, 44),
]
_BURST_BYTES = 64


def scaled(link: Link, factor: float) -> Link:
    """The link with all of its rates multiplied."""
    rates = link.delete, link.insert, link.substitute, link.burst_rate
    delete, insert, substitute, burst_rate = (rate * factor for rate in rates)
    return replace(link, delete=delete, insert=insert, substitute=substitute, burst_rate=burst_rate)


def link_with_loss(config: Config, link: Link, loss: float) -> Link:
    """The link with its rates scaled down until this loss is predicted."""
    low, high = 1e-12, 1.0  # bisect the factor, on a logarithmic scale
    while high > low * 1.001:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if predict(config, scaled(link, middle)).loss < loss else (low, middle)
    return scaled(link, low)


def knee_ratio(config: Config, link: Link) -> float:
    """The measured knee, divided by the predicted one."""
    predicted, ratio = link_with_loss(config, link, _KNEE_LOSS), 0.5
    while True:
        outcome = simulate(config, scaled(predicted, ratio), min(_FRAMES * config.payload_size, _MAX_SIZE))
        require(not outcome.wrong, f"wrong data from {config}")
        if 1 - outcome.share > _KNEE_LOSS:
            return ratio
        ratio *= _STEP


def _links(unit: str) -> list[Link]:
    burst = _BURST_BYTES * Link(unit).symbols_per_byte
    return [Link(unit, 1, 1, 1), Link(unit, substitute=1), Link(unit, burst_rate=1, burst_length=burst)]


def main() -> None:
    kinds = ("all edits", "substitutions", "bursts")
    header = ["block_size, parity per group", *(f"{unit}: {kind}" for unit in ("byte", "bit") for kind in kinds)]
    rows = []
    for block_size, parity, group in _SHAPES:
        links = _links("byte") + _links("bit")
        ratios = [knee_ratio(Config(link.unit, block_size, parity, group), link) for link in links]
        name = f"{block_size}, {parity} per {group}" if parity else f"{block_size}, none"
        rows.append([name, *(f"{ratio:.1f}" for ratio in ratios)])
    publish("performance.md", "prediction", header, rows)


if __name__ == "__main__":
    main()
