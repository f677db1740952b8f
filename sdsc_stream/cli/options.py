"""The options that several commands share.

A configuration flag that is not given stays None, so that the value from the file, or else the default,
applies. Values are handed to `Config` as text, and it checks flags and files by the same rules.
"""

import argparse
import os
import re
import textwrap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

from ..config import KEYS, Config
from ..config_values import POINT_FOR_THOUSANDS, parse_seconds, parse_size
from ..errors import ConfigError
from ..line.packing import PACKINGS

if TYPE_CHECKING:
    from ..lab.channel import Link

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Arguments = argparse.Namespace

_HELP_WIDTH = 78


class UsageError(Exception):
    """The arguments do not fit together."""


def keep_cores_from_numpy() -> None:
    """Importing numpy starts threads for linear algebra. We use none, but they spin on the cores that we need."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def add_command(
    commands: Commands, name: str, run: Callable[[Arguments], int], help: str, quiet: bool = True
) -> argparse.ArgumentParser:
    """Add a command, with the option --quiet unless `quiet` is false.

    `help` is a paragraph, an empty line, and examples. Its first sentence also stands in the list of commands.
    """
    description, examples = help.split("\n\n")
    parser = commands.add_parser(
        name,
        help=description[0].lower() + description[1:].partition(".")[0],
        description=textwrap.fill(description, _HELP_WIDTH, break_on_hyphens=False),
        epilog=f"examples:\n{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,  # keeps each example on its own line
    )
    parser.set_defaults(run=run)
    if quiet:
        parser.add_argument("-q", "--quiet", action="store_true", help="show no progress and no summary")
    return parser


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", nargs="?", default="-", metavar="IN", help="the file to read (default: standard input)"
    )


def add_output(parser: argparse.ArgumentParser, metavar: str = "OUT", required: bool = False) -> None:
    help = "the file to write" if required else "the file to write (default: standard output)"
    parser.add_argument("-o", "--output", default="-", required=required, metavar=metavar, help=help)
    add_force(parser)


def add_force(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("-f", "--force", action="store_true", help="replace an existing file")


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the same seed gives the same damage (default: 0)"
    )


def add_config(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("configuration (flags win over the file)")
    presets = "serial, radio, modem, archive, duplex, messages or lora"
    group.add_argument("--config", metavar="FILE", help=f"a YAML file, or a preset: {presets}")
    add_keys(group, *KEYS)


def add_keys(parser: argparse._ActionsContainer, *names: str) -> None:
    """Add the flag of each of these keys of `Config`."""
    for name in names:
        key, flag = KEYS[name], "--" + name.replace("_", "-")
        if key.metavar is None:
            parser.add_argument(flag, action="store_true", default=None, help=key.help)
        else:
            action = "append" if key.takes_list else "store"
            parser.add_argument(flag, action=action, metavar=key.metavar, help=key.help)


def add_packing(parser: argparse.ArgumentParser) -> None:
    ways = "; ".join(f"{name}: {description}" for name, description in PACKINGS.items())
    parser.add_argument("--bits", choices=PACKINGS, default="msb", help=f"how the wire's bits are stored ({ways})")


def config_from(args: Arguments, preset: str | None = None) -> Config:
    """`preset` stands in for --config, if that is not given."""
    flags = {key: value for key in KEYS if (value := getattr(args, key, None)) is not None}
    if getattr(args, "config", None) is None:
        return replace(Config.preset(preset), **flags) if preset else Config.from_mapping(flags)
    return Config.from_yaml(args.config, **flags)


def count(text: str) -> int:
    """An argument type: a whole number that is not negative, such as 4096 or 4KiB."""
    with suppress(ConfigError):
        if (number := parse_size("this", text)) >= 0:
            return number
    raise argparse.ArgumentTypeError(f"expected a whole number such as 4096 or 4KiB, not {text!r}")


def rate(text: str) -> float:
    """An argument type: a share, such as 1e-4, 1/10000 or 0.01%."""
    numerator, slash, denominator = re.sub("%$", "/100", text.strip()).partition("/")
    with suppress(ValueError, ZeroDivisionError):
        value = float(numerator) / float(denominator if slash else 1)
        if 0 <= value <= 1 and not POINT_FOR_THOUSANDS.fullmatch(denominator):
            return value
    raise argparse.ArgumentTypeError(f"expected a rate from 0 to 1, such as 1e-4 or 1/10000, not {text!r}")


def baud(text: str) -> int:
    """An argument type: a speed such as 115200, 115.2k, 115k2 or 1M. Here k is 1000."""
    number = re.sub(r"([km])(\d+)$", r".\2\1", text.strip().lower()).replace("k", "e3").replace("m", "e6")
    with suppress(ValueError, OverflowError):
        if (speed := round(float(number))) > 0 and not POINT_FOR_THOUSANDS.fullmatch(number):
            return speed
    raise argparse.ArgumentTypeError(f"expected a speed such as 115200, not {text!r}")


def seconds(text: str) -> float:
    """An argument type: a time such as 0.5, 500ms or '2 minutes'."""
    try:
        return parse_seconds("this", text)
    except ConfigError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_unit_and_bursts(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("the link's errors (rates are per symbol, which is a byte or a bit)")
    group.add_argument("--unit", choices=["byte", "bit"], help="whether the link damages whole bytes or single bits")
    group.add_argument(
        "--burst",
        type=count,
        default=0,
        metavar="LENGTH",
        help="the length of a burst, which is a stretch of damaged symbols",
    )
    group.add_argument("--burst-rate", type=rate, metavar="P", help="the chance that a burst starts at a symbol")
    return group


def check_bursts(args: Arguments, placed: bool = False) -> None:
    """`placed` says that some bursts are put at given places, and so need no rate."""
    has_length = bool(args.burst)
    has_places = placed or args.burst_rate is not None
    if has_length != has_places:
        raise UsageError("--burst LENGTH goes together with --burst-rate, as in --burst 64 --burst-rate 1e-6")


def add_link(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = add_unit_and_bursts(parser)
    group.add_argument(
        "--rate", type=rate, metavar="P", help="the default for each of --delete, --insert and --substitute"
    )
    group.add_argument("--delete", type=rate, metavar="P", help="the chance that a symbol is lost")
    group.add_argument("--insert", type=rate, metavar="P", help="the chance that an extra symbol is added")
    group.add_argument("--substitute", type=rate, metavar="P", help="the chance that a symbol is changed")
    return group


def describes_link(args: Arguments) -> bool:
    """Whether any option says which errors the link makes."""
    rates = (args.rate, args.delete, args.insert, args.substitute, args.burst_rate)
    return bool(args.burst) or any(each is not None for each in rates)


def link_from(args: Arguments) -> "Link":
    from ..lab.channel import Link

    own_rates = (args.delete, args.insert, args.substitute)
    delete, insert, substitute = ((args.rate or 0.0) if own is None else own for own in own_rates)
    burst_kind = getattr(args, "burst_kind", None)
    return Link(args.unit or "byte", delete, insert, substitute, args.burst_rate or 0.0, args.burst, burst_kind)
