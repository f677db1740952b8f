"""`sign`, `patch`, and `repair` with -o: the repair of a drifted copy, over a link with no way back."""

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager

from . import options
from .display import Progress, counted, say
from .options import Arguments, Commands, UsageError
from .terminals import raw_if_names_port

_SIGN_HELP = """Write a signature, by which a drifted copy can be repaired. The signature holds a few checksums for each
block of the file. Run this where the original is, and take the signature to 'sdsc repair' where the copy is.
This is for links with no way back. Where there is one, use 'sdsc sync'.

  sdsc sign disk.img -o disk.sig"""

_PATCH_HELP = """Write the blocks that a repair still needs. Run this where the original is, and take the output to
'sdsc repair --patch'.

  sdsc patch disk.img disk.need -o disk.patch"""


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "sign", _sign, _SIGN_HELP)
    parser.add_argument("file", metavar="FILE", help="the original file")
    options.add_output(parser, "SIG", required=True)
    parser.add_argument(
        "--block-size", type=options.count, metavar="N", help="bytes per block, 64 to 65536 (default: 2048)"
    )

    parser = options.add_command(commands, "patch", _patch, _PATCH_HELP)
    parser.add_argument("file", metavar="FILE", help="the original file")
    parser.add_argument("need", metavar="NEED", help="the list of missing blocks, from 'sdsc repair --need'")
    options.add_output(parser, "PATCH", required=True)


def add_repair_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("with COPY, which differs from the original, and SIG, from 'sdsc sign'")
    group.add_argument("-o", "--output", metavar="OUT", help="the file to write")
    options.add_force(group)
    group.add_argument("--need", metavar="NEED", help="if blocks are missing, list them here")
    group.add_argument("--patch", metavar="PATCH", help="take missing blocks from here")
    # Scripts may abbreviate --patch, and --partial must not make that ambiguous.
    group.add_argument("--p", "--pa", dest="patch", help=argparse.SUPPRESS)


def refuse_copy_without_output(args: Arguments) -> None:
    """Whoever forgot -o expects the copy to be only read, so it must not be mended in place."""
    from ..filesync.container import is_signature

    if args.need or args.patch or args.force:
        raise UsageError("--need, --patch and --force are for 'sdsc repair COPY SIG -o OUT', and -o is missing")
    if len(args.files) == 2 and is_signature(args.files[1]):
        raise UsageError(f"{args.files[1]} is a signature, so name the file to write: sdsc repair COPY SIG -o OUT")


@contextmanager
def _working(label: str, args: Arguments) -> Iterator[Progress]:
    if "-" in (args.output, getattr(args, "need", None)):
        raise UsageError("this command writes files, not standard output")
    with raw_if_names_port(args.output), Progress(label, os.path.getsize(args.file), args.quiet) as progress:
        yield progress


def _sign(args: Arguments) -> int:
    from ..filesync import DEFAULT_BLOCK_SIZE, sign

    block_size = DEFAULT_BLOCK_SIZE if args.block_size is None else args.block_size
    with _working("signing", args) as progress:
        sign(args.file, args.output, block_size, force=args.force, progress=progress)
    return 0


def repair_copy(args: Arguments) -> int:
    from ..filesync import repair

    if args.need and os.path.realpath(args.need) == os.path.realpath(args.output):
        raise UsageError("NEED and OUT must be different files")
    with _working("repairing", args) as progress:
        outcome = repair(
            args.file,
            args.signature,
            args.output,
            need=args.need,
            patch=args.patch,
            force=args.force,
            progress=progress,
        )
    if not outcome.complete:
        say(f"{outcome.missing} of {counted(outcome.blocks, 'block')} missing, so {args.output} was not written")
        first = f"{args.need} lists them" if args.need else "list them with --need NEED"
        say(f"{first}; make a PATCH with 'sdsc patch FILE NEED -o PATCH', and repair again with --patch PATCH")
        return 1
    if not args.quiet:
        counts = f"{outcome.mended} repaired, {outcome.patched} patched"
        say(f"{counted(outcome.blocks, 'block')}: {counts}; the hash matches")
    return 0


def _patch(args: Arguments) -> int:
    from ..filesync import patch

    with _working("reading", args) as progress:
        blocks = patch(args.file, args.need, args.output, force=args.force, progress=progress)
    if not args.quiet:
        say(f"wrote {counted(blocks, 'block')}")
    return 0
