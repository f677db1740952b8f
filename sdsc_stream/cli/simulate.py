"""`simulate`: the real codec through a seeded channel, over a sweep of error rates."""

import os
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from ..atomic import atomic_output, check_output
from . import options
from .display import Progress, say
from .options import Arguments, Commands, UsageError

if TYPE_CHECKING:
    from ..lab.simulation import Outcome

_ERRORS = ("delete", "insert", "substitute")
_SWEEP = [1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3]
_PLOT_FORMATS = ("png", "svg", "pdf")
_TABLE_ROW = "{rate:8.2g}  {delivered:9.3%}  {low:8.3%} to {high:9.3%}  {wrong_bytes:11}  {overhead:8.1%}"

_SIMULATE_HELP = """Measure a configuration over a sweep of error rates. At each rate, random data is encoded, damaged
and decoded. The table shows how much of it arrived.

  sdsc simulate --parity 2
  sdsc simulate --config serial --rates 1e-4 1e-3 --errors delete"""


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "simulate", _simulate, _SIMULATE_HELP)
    link = options.add_unit_and_bursts(parser)
    link.add_argument(
        "--rates",
        type=_rates,
        nargs="+",
        default=[_SWEEP],
        metavar="P",
        help="the rates to try, for each kind of error (default: 1e-5 to 3e-3)",
    )
    link.add_argument(
        "--errors", choices=_ERRORS, nargs="+", default=_ERRORS, help="the kinds of error to make (default: all three)"
    )
    parser.add_argument(
        "--size", type=options.count, default=4 << 20, metavar="BYTES", help="data to send at each rate (default: 4MiB)"
    )
    parser.add_argument(
        "--message-size", type=options.count, metavar="BYTES", help="flush after so many bytes (default: never)"
    )
    options.add_seed(parser)
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--plot", metavar="FILE", help="also draw a .png, .svg or .pdf (needs matplotlib)")
    options.add_force(parser)
    options.add_config(parser)


def _rates(text: str) -> list[float]:
    """Each word after --rates may itself list several rates, with commas between them."""
    return [options.rate(each) for each in text.split(",")]


def _row(rate: float, outcome: "Outcome") -> dict[str, float]:
    low, high = outcome.interval
    delivery = {"delivered": outcome.share, "low": low, "high": high}
    return {"rate": rate, **delivery, "wrong_bytes": outcome.wrong, "overhead": outcome.wire / outcome.sent - 1}


def _simulate(args: Arguments) -> int:
    import json

    from ..lab.channel import Link
    from ..lab.simulation import simulate

    config = options.config_from(args)
    rates = [rate for listed in args.rates for rate in listed]
    _, extension = os.path.splitext(args.plot or "")
    plot_format = extension.removeprefix(".").lower()
    options.check_bursts(args)
    if not args.size:
        raise UsageError("--size must be positive")
    if args.message_size == 0:
        raise UsageError("--message-size must be positive")
    if args.plot:
        if plot_format not in _PLOT_FORMATS:
            raise UsageError(f"--plot needs a name that ends in one of: {', '.join(_PLOT_FORMATS)}")
        if not any(rates):
            raise UsageError("--plot needs a rate above 0")
        from ..lab.plot import plot_delivery

        check_output(args.plot, args.force, ())
    if config.retransmit:
        config = replace(config, retransmit=False)
        if not args.quiet:
            say("this measures the first sending only; with retransmit, what is not delivered is sent again")
    unit = args.unit or ("bit" if config.frame_mode.symbol_bits == 1 else "byte")
    points = []
    with Progress("simulating", args.size * len(rates), args.quiet) as progress:
        for rate in rates:
            delete, insert, substitute = (rate if error in args.errors else 0.0 for error in _ERRORS)
            link = Link(unit, delete, insert, substitute, args.burst_rate or 0.0, args.burst)
            points.append((rate, simulate(config, link, args.size, args.seed, progress, args.message_size)))

    rows = [_row(*point) for point in points]
    if args.json:
        setting = {"config": asdict(config), "unit": unit, "errors": args.errors, "size": args.size, "seed": args.seed}
        setting["message_size"] = args.message_size
        print(json.dumps({**setting, "confidence": 0.95, "results": rows}, indent=1))
    else:
        print(f"{'rate':>8}  {'delivered':>9}  {'95% interval':^21}  wrong bytes  overhead")
        for row in rows:
            print(_TABLE_ROW.format(**row))
    if args.plot:
        name = f"{config.mode} mode, block {config.block_size}, parity {config.parity} per {config.group}"
        with atomic_output(args.plot, args.force, ()) as file:
            plot_delivery({f"{unit}s: {', '.join(args.errors)}": {name: points}}).savefig(file, format=plot_format)
    return 0
