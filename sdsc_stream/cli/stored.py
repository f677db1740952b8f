"""The arguments of `protect`, `verify` and `repair`. The work is in scrub.py, which is slow to import."""

import argparse
from contextlib import suppress

from . import options, signatures
from .options import Arguments, Commands, UsageError

_PROTECT_HELP = """Write parity beside a file, by which it can be repaired. The file stays as it is, and the parity
goes to the sidecar FILE.sdsc-parity. With -r, files that have a sidecar are skipped. Verify a file before you
use --force on it, or its damage is protected as well.

  sdsc protect disk.img
  sdsc protect -r photos --overhead 15%"""

_VERIFY_HELP = """Check files against their sidecars. A coded stream needs none, since it has checks of its own. Nothing
is written. The status is 0 if all is intact, 3 if there is damage that 'sdsc repair' can mend, and 1 if a file is
past repair or cannot be checked.

  sdsc verify disk.img
  sdsc verify -rq photos  # says nothing if all is well"""

_REPAIR_HELP = """Mend files where they are, or rebuild a signed file from a drifted copy. A file is mended from its
sidecar or, if it is a coded stream, from its own parity. The status is 0 only if every file is whole in the end.
With -o, the files are COPY and SIG, and the copy is only read. If some of its blocks are past repair, no output is
written: list them with --need, fetch them with 'sdsc patch', and repair again with --patch.

  sdsc repair disk.img
  sdsc repair -r photos
  sdsc repair copy.img disk.sig -o disk.img --need disk.need
  sdsc repair copy.img disk.sig -o disk.img --patch disk.patch"""


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "protect", _protect, _PROTECT_HELP)
    _add_files(parser)
    parser.add_argument(
        "--overhead",
        type=_share,
        default=0.08,
        metavar="SHARE",
        help="the most that a sidecar takes, as a share of its file's size (default: 8%%)",
    )
    parser.add_argument("-f", "--force", action="store_true", help="replace an existing sidecar")

    _add_files(options.add_command(commands, "verify", _verify, _VERIFY_HELP))

    parser = options.add_command(commands, "repair", _repair, _REPAIR_HELP)
    parser.usage = (
        "sdsc repair [-q] [-r] [--partial] FILE ...\n"
        "       sdsc repair [-q] [-f] COPY SIG -o OUT [--need NEED] [--patch PATCH]"
    )
    _add_files(parser)
    parser.add_argument(
        "--partial", action="store_true", help="if a file is past repair, mend the rest of it, and keep the old one too"
    )
    signatures.add_repair_options(parser)


def _add_files(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(takes_files=True)
    parser.add_argument("files", nargs="*", metavar="FILE", help="a file, or its sidecar; with -r, also a folder")
    parser.add_argument("-r", "--recursive", action="store_true", help="take all files in folders, at any depth")


def _share(text: str) -> float:
    with suppress(argparse.ArgumentTypeError):
        if share := options.rate(text):
            return share
    raise argparse.ArgumentTypeError(f"expected a share above 0 and up to 100%, such as 8% or 0.08, not {text!r}")


def _prepare(args: Arguments) -> None:
    if not args.files:
        raise UsageError("name at least one file, or with -r a folder")
    if "-" in args.files:
        raise UsageError("this command works on files, not on standard input")
    options.keep_cores_from_numpy()


def _protect(args: Arguments) -> int:
    _prepare(args)
    from .scrub import Protecting

    return Protecting(args).run()


def _verify(args: Arguments) -> int:
    _prepare(args)
    from .scrub import Verifying

    return Verifying(args).run()


def _repair(args: Arguments) -> int:
    if args.output is not None:
        if len(args.files) != 2 or args.recursive or args.partial:
            raise UsageError("-o is for 'sdsc repair COPY SIG -o OUT'; without it, files are mended where they are")
        args.file, args.signature = args.files
        return signatures.repair_copy(args)
    _prepare(args)
    signatures.refuse_copy_without_output(args)
    from .scrub import Repairing

    return Repairing(args).run()
