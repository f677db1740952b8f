"""`encode` and `decode`, of one input."""

import argparse
import os
from collections.abc import Callable
from dataclasses import replace

from ..atomic import is_written_directly
from ..config import Config, one_way
from ..drivers.blocking.sender import one_way_sender
from ..errors import DataLossError, NotAStreamError
from ..framing.encoder import Encoder
from ..framing.events import Cause, Gap
from ..framing.receiver import Receiver
from ..line.packing import WRITABLE, to_packing
from . import options
from .display import say, summary
from .options import Arguments, Commands, UsageError
from .streams import failure_outranks_closed_output, open_sink, open_source
from .terminals import is_cooked

_STALL = 0.1  # seconds; an input that pauses this long is flushed
_FIND_CAUSE = "'sdsc inspect' on the same input may name the cause"
_SALVAGE = "to salvage the rest, decode with --on-loss skip, or with --on-loss zero to keep later bytes in place"

_ENCODE_HELP = """Encode a file or a pipe, so that it survives damage. The data is cut into frames. Each frame survives
one lost or added symbol and one changed symbol. With --parity, frames that are damaged worse than that can be rebuilt
too.

  sdsc encode notes.txt -o notes.sdsc
  sdsc encode --config archive photos.tar -o photos.tar.sdsc"""

_DECODE_HELP = """Decode a stream, and repair the damage in it. The stream says how it was encoded, so the mode, block
size and parity need not be given. Data that is past repair is reported, and the exit status is then 1.

  sdsc decode notes.sdsc -o notes.txt
  sdsc decode --on-loss skip damaged.sdsc -o salvaged.txt"""


def add_commands(commands: Commands) -> None:
    encoding = options.add_command(commands, "encode", _configured(encode), _ENCODE_HELP)
    decoding = options.add_command(commands, "decode", _configured(decode), _DECODE_HELP)
    for parser in (encoding, decoding):
        options.add_input(parser)
        add_options(parser)
    add_live(encoding)
    decoding.add_argument("--brief", action="store_true", help="show the summary only if there was damage")
    decoding.add_argument("-t", "--test", action="store_true", help="only check that the data can be recovered")


def add_options(parser: argparse.ArgumentParser) -> None:
    """What `encode`, `decode` and the form with no command share."""
    options.add_output(parser)
    parser.add_argument(
        "-c", "--stdout", dest="output", action="store_const", const="-", help="write to standard output"
    )
    parser.add_argument("-k", "--keep", action="store_true", help="keep the input, as sdsc always does")
    options.add_packing(parser)
    options.add_config(parser)


def add_live(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--live",
        action="store_true",
        help="give the stream a random number, so that it cannot be confused with an earlier one; use it if the "
        "output goes through a pipe to storage that holds older data",
    )


def _configured(run: Callable[[Arguments, Config], int]) -> Callable[[Arguments], int]:
    return lambda args: run(args, one_way(options.config_from(args)))


def encode(args: Arguments, config: Config) -> int:
    if args.bits not in WRITABLE:
        raise UsageError(f"only a receiver has soft bits; encode can write --bits {', '.join(WRITABLE)}")
    with open_source(args.input, "encoding", args.quiet) as source, open_sink(args, source, wire=config) as sink:

        def send(wire: memoryview) -> int:
            sink.write(wire if args.bits == "msb" else to_packing(bytes(wire), args.bits))
            return len(wire)

        tie = sink.tie(config.escape) if args.bits == "msb" else None  # a file's end is read only in that packing
        if sink.is_file:
            config = replace(config, line_rate=None, preamble=0)
        overwrites = not sink.is_link and (args.live or sink.overwrites())
        encoder = Encoder(config, live=sink.is_link, tie=tie, overwrites=overwrites)
        sender = one_way_sender(encoder, send, is_live=True)
        try:
            sender.copy_from(source.fetch, _STALL)
            sender.finish()
        finally:
            sender.stop()
    return 0


def decode(args: Arguments, config: Config) -> int:
    if args.input == "-" and not args.force and is_cooked(0):
        raise UsageError("refusing to read coded bytes from this terminal; give a FILE, use a pipe, or --force")
    if args.test:
        args.output = os.devnull

    def report(gap: Gap) -> None:
        if gap.cause is Cause.NOT_A_STREAM:
            raise gap.as_error()
        say(str(gap))

    receiver = Receiver(config, report)
    stats = receiver.decoder.stats
    try:
        with (
            failure_outranks_closed_output(lambda: receiver.has_lost_data),
            open_source(args.input, "decoding", args.quiet, wire=config) as source,
            open_sink(args, source) as sink,
        ):
            for data in source.decoded(receiver, args.bits):
                sink.write(data)
    except NotAStreamError as error:
        raise NotAStreamError(f"{error}; {_FIND_CAUSE}") from None
    except DataLossError as error:
        say(str(error))
        if args.output != "-" and not is_written_directly(args.output):
            say(f"{args.output} was not written")
        if config.on_loss == "raise" and (error.offset or error.length):
            say(_SALVAGE)
        say(_FIND_CAUSE)
        return 1
    was_damaged = stats.repaired or stats.rebuilt or receiver.has_lost_data
    wants_summary = was_damaged or not args.brief
    if wants_summary and not args.quiet:
        say(summary(stats))
    if receiver.has_lost_data and not args.quiet:
        say(_FIND_CAUSE)
    return 1 if receiver.has_lost_data else 0
