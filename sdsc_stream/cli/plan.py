"""`plan`: from a link's errors to a configuration."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from ..config import Config
from ..errors import Error, NotAStreamError
from ..line.packing import repacked
from . import options
from .display import say
from .options import Arguments, Commands, UsageError
from .streams import open_source

if TYPE_CHECKING:
    from ..lab.channel import Link

_BITS_PER_BYTE = {"byte": 10, "bit": 8}  # a UART adds a start bit and a stop bit

_PLAN_HELP = """Print the configuration with the least overhead for a link. Describe the link by its error rates, or
give a stream that was captured from it. The output is a YAML file for --config.

  sdsc plan --rate 1e-5
  sdsc plan --capture received.sdsc --baud 115200 --max-delay 0.5
  sdsc plan --rate 1e-4 --message-size 12 --max-packet 58"""


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "plan", _plan, _PLAN_HELP)
    options.add_link(parser).add_argument("--capture", metavar="FILE", help="take the errors from a captured stream")
    options.add_keys(parser, "bus", "escape")
    options.add_packing(parser)
    parser.add_argument(
        "--max-loss",
        type=options.rate,
        default=1e-6,
        metavar="P",
        help="the share of the data that may be lost (default: 1e-6)",
    )
    parser.add_argument("--baud", type=options.baud, help="the link's speed, to give the delay in seconds")
    parser.add_argument(
        "--max-delay",
        type=options.seconds,
        metavar="TIME",
        help="the longest that data may wait for its frame or for parity; needs --baud",
    )
    parser.add_argument(
        "--message-size",
        type=options.count,
        metavar="BYTES",
        help="the data is flushed in messages of this size; compact mode is then considered",
    )
    parser.add_argument(
        "--max-packet",
        type=options.count,
        metavar="BYTES",
        help="no frame may be longer than this; compact mode is then considered",
    )


def _link(args: Arguments, given: Config) -> "Link":
    from ..inspection.survey import Survey
    from ..lab.estimate import estimate_link

    has_capture = args.capture is not None
    has_rates = options.describes_link(args)
    if has_capture == has_rates:  # both, or neither
        raise UsageError("describe the link either by its errors, as in --rate 1e-4, or by --capture FILE")
    if args.capture is None:
        options.check_bursts(args)
        return options.link_from(args)
    survey = Survey(given)
    with open_source(args.capture, "reading", args.quiet, wire=given) as source:
        survey.run(repacked(source, args.bits))
    causes = survey.causes()
    findings = [line for cause in causes for line in cause.lines()]
    for line in findings:
        say(line)
    if not survey.mode:
        raise NotAStreamError(f"{args.capture}: not an sdsc stream")
    if any(cause.is_misreading for cause in causes):
        raise Error(f"{args.capture}: as it was read, it does not show the link's errors")
    link = estimate_link(survey)
    if args.unit not in (None, link.unit):
        raise UsageError(f"a capture in {survey.mode} mode cannot show errors in {args.unit}s")
    if causes:
        for line in (*findings, "this plan takes that damage for random errors; after the cure, capture again"):
            print(f"# {line}")
    if survey.retransmits:
        print("# the capture is of a link with retransmit: add that key, and what is predicted lost is sent again")
    if survey.mode == "compact" and args.message_size is None and args.max_packet is None:
        print("# the capture is in compact mode, which is considered only with --message-size or --max-packet")
    return link


def _plan(args: Arguments) -> int:
    from ..lab.planner import plan

    if args.max_delay is not None and not args.baud:
        raise UsageError("--max-delay needs --baud")
    if 0 in (args.message_size, args.max_packet):
        raise UsageError("--message-size and --max-packet must be positive")
    given = options.config_from(args)
    link = _link(args, given)
    bursts = f", bursts of {link.burst_length} at {link.burst_rate:.2g}" if link.burst_rate else ""
    rates = f"delete {link.delete:.2g}, insert {link.insert:.2g}, substitute {link.substitute:.2g}"
    print(f"# link, per {link.unit}: {rates}{bursts}")
    speed = args.baud / _BITS_PER_BYTE[link.unit] if args.baud else 0  # bytes per second, or 0 if unknown
    max_delay = math.inf if args.max_delay is None else args.max_delay * speed
    best = plan(link, args.max_loss, max_delay, message_size=args.message_size, max_packet=args.max_packet)
    best = replace(best, config=replace(best.config, bus=given.bus, escape=given.escape))

    def duration(size: int) -> str:
        return f"{size / speed:.3g} s" if speed else f"{size} bytes of wire time"

    rebuild = f", or {duration(best.delay)} to rebuild a lost one" if best.config.parity else ""
    per_message = f", or {best.overhead * args.message_size:.1f} bytes for each message" if args.message_size else ""
    print(f"# predicted overhead: {best.overhead:.1%}{per_message}")
    print(f"# predicted loss: {best.loss:.2g} of the data")
    print(f"# predicted delay: {duration(best.frame_size)} for a frame{rebuild}")
    print(best.config.to_yaml(), end="")
    return 0
