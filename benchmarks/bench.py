"""`make bench`: speed, memory and delivery, each measured beside its peer in one run.

`make bench PARTS=speed` runs and publishes only the parts that it names.
"""

import sys

from . import delivery, duplex, footprint, loopback, slow_lines, stored, sync_scale, sync_traffic, throughput, tunnels
from .report import judged, publish, require
from .throughput import Row


def _decimals(speed: float) -> int:
    return 2 if speed < 1 else 1 if speed < 10 else 0


def _target(row: Row) -> str:
    if row.target is None:
        return ""
    return judged(f"{row.target}", row.ours >= row.target * row.theirs)


def speed() -> None:
    rows = [*throughput.rows(), *loopback.rows()]
    publish(
        "performance.md",
        "speed",
        ["work", "sdsc", "peer", "the peer's", "ratio", "target"],
        [
            (
                row.work,
                f"{row.ours:,.{_decimals(row.ours)}f} {row.unit}",
                row.peer,
                f"{row.theirs:,.{_decimals(row.theirs)}f}",
                f"{row.ours / row.theirs:.{2 if row.ours > row.theirs / 20 else 3}f}",
                _target(row),
            )
            for row in rows
        ],
    )


def _footprint() -> None:
    publish("performance.md", "footprint", ["what", "measured", "target"], footprint.rows())


_PARTS = {
    "speed": speed,
    "footprint": _footprint,
    "delivery": delivery.main,
    "duplex": duplex.main,
    "wire": slow_lines.wire,
    "radios": slow_lines.radios,
    "echo": tunnels.echo,
    "ssh": tunnels.ssh,
    "par2-damage": stored.damage,
    "par2-speed": stored.speed,
    "large-files": stored.large_files,
    "sync-traffic": sync_traffic.traffic,
    "sync-links": sync_traffic.slow_links,
    "sync-speed": sync_scale.speed,
    "sync-memory": sync_scale.memory,
    "sync-scaling": sync_scale.scaling,
    "sync-dense": sync_scale.dense_file,
}
_ONLY_IF_NAMED = ("large-files", "sync-dense")  # they need 21 and 40 GB of disk


def main(names: list[str]) -> None:
    require(set(names) <= set(_PARTS), f"the parts are {', '.join(_PARTS)}")
    for name in names or [each for each in _PARTS if each not in _ONLY_IF_NAMED]:
        _PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
