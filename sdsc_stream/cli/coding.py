"""`encode`, `decode`, and the filter form of both."""

from ..adapters.descriptors import encode_all
from ..adapters.sender import Sender
from ..errors import DataLossError, NotAStreamError
from ..framing.encoder import Encoder
from ..framing.events import Cause, Gap
from ..framing.receiver import Receiver
from . import options
from .display import say, summary
from .options import Arguments, Commands
from .streams import open_sink, open_source

_STALL = 0.1  # an input that pauses this long is flushed
_SALVAGE = "to salvage the rest, decode with --on-loss skip, or with --on-loss zero to keep later bytes in place"


def add_commands(commands: Commands) -> None:
    for name, run, job in (
        ("encode", _encode, "protect a file or a pipe"),
        ("decode", _decode, "repair and restore it"),
    ):
        parser = options.add_command(commands, name, run, job)
        options.add_input(parser)
        options.add_output(parser)
        options.add_config(parser)
        if run is _decode:
            parser.add_argument("--brief", action="store_true", help="show the summary only if there was damage")


def filter_command(words: list[str]) -> list[str]:
    """Turn `sdsc [-d] OPTIONS` into a command. tar puts its -d last."""
    others = ["-" + word[2:] if word[:2] == "-d" else word for word in words if word not in ("-d", "--decode")]
    return ["encode", *words] if others == words else ["decode", "--brief", *others]


def _encode(args: Arguments) -> int:
    config = options.config_from(args)
    with open_source(args.input, "encoding", args.quiet) as source, open_sink(args, source, coded=True) as sink:
        encode_all(source.fetch, Sender(Encoder(config, live=sink.is_link), sink.write, timed=True), _STALL)
    return 0


def _decode(args: Arguments) -> int:
    gaps = 0

    def report(gap: Gap) -> None:
        nonlocal gaps
        if gap.cause is Cause.NOT_A_STREAM:
            raise gap.as_error()
        gaps += 1
        say(str(gap))

    receiver = Receiver(options.config_from(args), report)
    stats = receiver.decoder.stats
    try:
        with open_source(args.input, "decoding", args.quiet) as source, open_sink(args, source, coded=False) as sink:
            while data := receiver.pull(lambda: source.fetch(None)):
                sink.write(data)
    except NotAStreamError:
        raise
    except DataLossError as error:
        say(str(error))
        if args.output != "-":
            say(f"{args.output} was not written")
        if receiver.decoder.config.on_loss == "raise" and (error.offset or error.length):
            say(_SALVAGE)
        return 1
    if not args.quiet and (not args.brief or stats.repaired or stats.rebuilt or gaps):
        say(summary(stats))
    return 1 if gaps else 0
