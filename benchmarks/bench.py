"""`make bench`: every speed, memory and size target, measured beside its peer in one run."""

from . import delivery, drift, duplex, footprint, loopback, throughput
from .report import publish
from .throughput import Row


def _decimals(speed: float) -> int:
    return 2 if speed < 1 else 1 if speed < 10 else 0


def _target(row: Row) -> str:
    if row.target is None:
        return ""
    return f"{row.target}" if row.ours >= row.target * row.theirs else f"{row.target}, **missed**"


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


def main() -> None:
    speed()
    publish("performance.md", "footprint", ["what", "measured", "target"], list(footprint.rows()))
    delivery.main()
    drift.main()
    duplex.main()


if __name__ == "__main__":
    main()
