"""`sign`, `repair` and `patch`: the repair of a drifted copy."""

import os

from . import options
from .display import Progress, counted, say
from .options import Arguments, Commands, UsageError


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "sign", _sign, "write the per-block labels of a file")
    parser.add_argument("file", metavar="FILE")
    options.add_output(parser, "SIG", required=True)
    parser.add_argument("--block-size", type=options.count, metavar="N", help="64 to 65536 (2048)")

    parser = options.add_command(commands, "repair", _repair, "rebuild a signed file from a drifted copy")
    parser.add_argument("file", metavar="COPY")
    parser.add_argument("signature", metavar="SIG")
    options.add_output(parser, required=True)
    parser.add_argument("--need", metavar="NEED", help="if blocks are missing, list them here")
    parser.add_argument("--patch", metavar="PATCH", help="take missing blocks from here")

    parser = options.add_command(commands, "patch", _patch, "write the blocks that a repair still needs")
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("need", metavar="NEED")
    options.add_output(parser, "PATCH", required=True)


def _progress(label: str, args: Arguments) -> Progress:
    if "-" in (args.output, getattr(args, "need", None)):
        raise UsageError("this command writes files, not standard output")
    return Progress(label, os.path.getsize(args.file), args.quiet)


def _sign(args: Arguments) -> int:
    from ..filesync import DEFAULT_BLOCK_SIZE, sign

    block_size = DEFAULT_BLOCK_SIZE if args.block_size is None else args.block_size
    with _progress("signing", args) as progress:
        sign(args.file, args.output, block_size, force=args.force, progress=progress)
    return 0


def _repair(args: Arguments) -> int:
    from ..filesync import repair

    if args.need and os.path.realpath(args.need) == os.path.realpath(args.output):
        raise UsageError("NEED and OUT must be different files")
    with _progress("repairing", args) as progress:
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
        say(f"{counted(outcome.blocks, 'block')}: {outcome.mended} mended, {outcome.patched} patched; the hash matches")
    return 0


def _patch(args: Arguments) -> int:
    from ..filesync import patch

    with _progress("reading", args) as progress:
        blocks = patch(args.file, args.need, args.output, force=args.force, progress=progress)
    if not args.quiet:
        say(f"wrote {counted(blocks, 'block')}")
    return 0
