"""The options that several commands share."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, TypeAlias

from ..config import KEYS, Config, parse_count
from ..errors import ConfigError

if TYPE_CHECKING:
    from ..lab.channel import Link

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Arguments = argparse.Namespace


class UsageError(Exception):
    """The arguments do not fit together."""


def add_command(
    commands: Commands, name: str, run: Callable[[Arguments], int], job: str, quiet: bool = True
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=job, description=job[0].upper() + job[1:] + ".")
    parser.set_defaults(run=run)
    if quiet:
        parser.add_argument("-q", "--quiet", action="store_true", help="show no progress and no summary")
    return parser


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", nargs="?", default="-", metavar="IN", help="default: standard input")


def add_output(parser: argparse.ArgumentParser, metavar: str = "OUT", required: bool = False) -> None:
    help = "the file to write" if required else "default: standard output"
    parser.add_argument("-o", "--output", default="-", required=required, metavar=metavar, help=help)
    add_force(parser)


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-f", "--force", action="store_true", help="replace an existing file")


def add_config(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("configuration (flags win over the file)")
    group.add_argument("--config", metavar="FILE", help="a YAML file, or a preset: serial, radio or archive")
    group.add_argument("--mode", help="byte (the default), bit, or a plugin's mode")
    group.add_argument("--block-size", metavar="BYTES", help="bytes on the wire per full frame (1024)")
    group.add_argument("--parity", metavar="N", help="parity frames per group, 0 to 8 (0)")
    group.add_argument("--group", metavar="N", help="data frames per group, 1 to 64 (16)")
    group.add_argument("--on-loss", metavar="POLICY", help="raise (the default), skip or zero")


def config_from(args: Arguments) -> Config:
    flags = {key: getattr(args, key) for key in KEYS if getattr(args, key) is not None}
    return Config.from_mapping(flags) if args.config is None else Config.from_yaml(args.config, **flags)


def count(text: str) -> int:
    """An argument type: a whole number that is not negative, such as 4096 or 4KiB."""
    try:
        if (number := parse_count("this", text)) >= 0:
            return number
    except ConfigError:
        pass
    raise argparse.ArgumentTypeError(f"expected a whole number such as 4096 or 4KiB, not {text!r}")


def rate(text: str) -> float:
    """An argument type: a share, such as 1e-4, 1/10000 or 0.01%."""
    numerator, _, denominator = text.replace("%", "/100").partition("/")
    try:
        if 0 <= (value := float(numerator) / float(denominator or 1)) <= 1:
            return value
    except (ValueError, ZeroDivisionError):
        pass
    raise argparse.ArgumentTypeError(f"expected a rate from 0 to 1, such as 1e-4 or 1/10000, not {text!r}")


def baud(text: str) -> int:
    """An argument type: a speed such as 115200, 115.2k or 1M. Here k is 1000."""
    with suppress(ValueError, OverflowError):
        if (speed := round(float(text.lower().replace("k", "e3").replace("m", "e6")))) > 0:
            return speed
    raise argparse.ArgumentTypeError(f"expected a speed such as 115200, not {text!r}")


def add_unit_and_bursts(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("the link's errors (rates are per symbol)")
    group.add_argument("--unit", choices=["byte", "bit"], help="the symbol in which the link errs")
    group.add_argument("--burst", type=count, default=0, metavar="LENGTH", help="symbols in a burst")
    group.add_argument("--burst-rate", type=rate, metavar="P", help="bursts per symbol")
    return group


def check_bursts(args: Arguments, placed: bool = False) -> None:
    """`placed` says that some bursts are put at given places, and so need no rate."""
    if bool(args.burst) != (placed or args.burst_rate is not None):
        raise UsageError("--burst LENGTH goes together with --burst-rate, as in --burst 64 --burst-rate 1e-6")


def add_link(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = add_unit_and_bursts(parser)
    group.add_argument("--rate", type=rate, metavar="P", help="the rate of each of the next three")
    for error in ("delete", "insert", "substitute"):
        group.add_argument(f"--{error}", type=rate, metavar="P")
    return group


def describes_link(args: Arguments) -> bool:
    return bool(args.burst) or any(
        getattr(args, name) is not None for name in ("rate", "delete", "insert", "substitute", "burst_rate")
    )


def link_from(args: Arguments) -> "Link":
    from ..lab.channel import Link

    given = (args.delete, args.insert, args.substitute)
    delete, insert, substitute = ((args.rate or 0.0) if each is None else each for each in given)
    return Link(args.unit or "byte", delete, insert, substitute, args.burst_rate or 0.0, args.burst)
