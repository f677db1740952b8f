"""`salvage`: the data of damaged copies of a coded file."""

import os
from typing import TYPE_CHECKING

from . import options
from .display import Progress, counted, say
from .options import Arguments, Commands, UsageError
from .terminals import raw_if_names_port

if TYPE_CHECKING:
    from ..filesync import FoundStream

_MOST_STREAMS = 20  # that are listed

_HELP = """Recover data from damaged copies of a coded file. Every good frame is put at its offset, whatever its order,
as from a circular log. Parity works across the copies. What is still missing is listed, and written as zeros. Frames of
different streams are not mixed: the likeliest stream is written, and all are listed. The status is 1 if data is
missing, or if there are several streams and none was picked.

  sdsc salvage tape1.sdsc tape2.sdsc -o photos.tar
  sdsc salvage flash.img --stream 2 -o older.log"""


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "salvage", _salvage, _HELP)
    parser.add_argument("copies", nargs="+", metavar="CODED", help="a copy: a file, or a disk that holds one")
    options.add_output(parser, required=True)
    parser.add_argument(
        "--stream", type=options.count, metavar="N", help="of the streams that are listed, write this one"
    )
    parser.add_argument("--config", metavar="FILE", help="a YAML file or a preset, of which only escape and bus matter")
    options.add_keys(parser, "escape", "bus")


def _salvage(args: Arguments) -> int:
    from ..filesync import salvage

    if "-" in (args.output, *args.copies):
        raise UsageError("this command works on files, not on standard input or output")
    config = options.config_from(args)
    if os.path.exists(args.config or "") and os.path.realpath(args.config) == os.path.realpath(args.output):
        raise UsageError("the output must not be the configuration file")
    size = sum(map(os.path.getsize, args.copies))
    with raw_if_names_port(args.output), Progress("salvaging", size, args.quiet) as progress:
        on_stage = progress.stages(args.output, size)
        result = salvage(args.copies, args.output, config, stream=args.stream, force=args.force, progress=on_stage)
    for bad in result.bad_ranges:
        if bad.length is None:
            say(f"an unknown number of bytes may be lost at offset {bad.offset}")
        else:
            say(f"lost {bad.length} bytes at offset {bad.offset}")
    if len(result.streams) > 1 and args.stream is None:
        say(f"found {len(result.streams)} streams, and wrote the first; pick one with --stream N")
        for index, found in enumerate(result.streams[:_MOST_STREAMS], 1):
            say(f"  {index}: {_described(found)}")
        if len(result.streams) > _MOST_STREAMS:
            say(f"  and {len(result.streams) - _MOST_STREAMS} more")
    elif result.written.is_mixed or not args.quiet:
        say(f"wrote {_described(result.written)}")
    return 0 if result.complete else 1


def _described(found: "FoundStream") -> str:
    size = counted(found.size, "byte")
    amount = size if found.good_bytes == found.size else f"{found.good_bytes} of {size}"
    warning = "; it fails its check, and is a mix of two streams" if found.is_mixed else ""
    return f"{amount} of stream {found.number:04x}, from {', '.join(found.copies)}{warning}"
