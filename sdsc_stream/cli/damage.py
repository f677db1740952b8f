"""`damage`: a simulated link."""

from typing import TYPE_CHECKING

from ..config import Config
from ..errors import NotAStreamError
from . import options
from .display import counted, edit_counts, say
from .options import Arguments, Commands, UsageError
from .streams import open_sink, open_source

if TYPE_CHECKING:
    from ..lab.channel import Channel

_DAMAGE_HELP = """Pass data through a simulated link. With no rate, every frame of an encoded stream gets as much damage
as it is sure to survive. With a rate, errors fall at random, and the input may be any data.

  sdsc damage notes.sdsc -o damaged.sdsc
  sdsc damage --rate 1e-4 --seed 7 notes.sdsc -o damaged.sdsc"""


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "damage", _damage, _DAMAGE_HELP)
    options.add_input(parser)
    options.add_output(parser)
    options.add_seed(parser)
    parser.add_argument(
        "--worst-case",
        action="store_true",
        help="an insertion or a deletion, and a substitution, in every frame (the default if no rate is given)",
    )
    link = options.add_link(parser)
    link.add_argument(
        "--burst-kind",
        choices=["delete", "insert", "overwrite"],
        help="what a burst does (default: chosen at random each time)",
    )
    link.add_argument(
        "--burst-at",
        type=options.count,
        action="append",
        default=[],
        metavar="SYMBOL",
        help="start a burst at this symbol of the input; may be repeated",
    )


def _channels(args: Arguments) -> list["Channel"]:
    from ..lab.channel import RandomChannel, WorstCaseChannel

    options.check_bursts(args, placed=bool(args.burst_at))
    if args.burst_kind and not args.burst:
        raise UsageError("--burst-kind needs --burst LENGTH")
    channels: list[Channel] = []
    if args.worst_case or not options.describes_link(args):
        channels.append(WorstCaseChannel(args.seed, args.unit))
    if options.describes_link(args):
        channels.append(RandomChannel(options.link_from(args), args.seed, tuple(args.burst_at)))
    return channels


def _damage(args: Arguments) -> int:
    channels = _channels(args)
    with open_source(args.input, "damaging", args.quiet) as source, open_sink(args, source, wire=Config()) as sink:
        for data in source:
            for channel in channels:
                data = channel.feed(data)
            sink.write(data)
        rest = b""  # what each channel still holds must pass through the later ones
        for channel in channels:
            rest = channel.transmit(rest)
        sink.write(rest)
        found_no_frame = not options.describes_link(args) and not channels[0].counts
        if found_no_frame:
            raise NotAStreamError("the input is not an sdsc stream; to damage other data, give a --rate")
    if not args.quiet:
        counts = sum((channel.counts for channel in channels[1:]), channels[0].counts)
        edits = edit_counts(counts["insertions"], counts["deletions"], counts["substitutions"])
        say(f"made {edits}, {counted(counts['bursts'], 'burst')}")
    return 0
