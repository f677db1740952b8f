"""`sync`: brings a file or a tree up to date, here, through a remote shell, or over a serial port."""

import argparse
import os
import signal
import sys
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from ..config import KEYS, Config
from ..errors import printable
from . import options, signals
from .display import Progress, counted, describe, say
from .options import Arguments, Commands, UsageError
from .places import Place, parse_place, split_command
from .terminals import is_cooked, raw_if_port

if TYPE_CHECKING:
    from ..filesync.sync.result import Change, SyncResult
    from ..relays.sync.far_end import Service
    from ..relays.sync.near_end import Outcome
    from ..relays.sync.remote_shell import RemoteShell
    from ..relays.sync.request import Request

_HELP = """Bring a file or a tree up to date, sending little more than what has changed. SRC or DEST may be
[USER@]HOST:PATH, or :PATH with --link. A slash at the end of SRC means what is in the folder, and not the folder
itself. Files, folders, symbolic links, permissions and times are copied. With a configuration, the codec runs beneath.

  sdsc sync --delete project/ far-host:backup
  sdsc sync -e 'ssh -p 2222' --config duplex far-host:logs .
  sdsc sync --link /dev/ttyS0 --serve /srv/data   # over serial, the far end
  sdsc sync --link /dev/ttyUSB0 firmware :        # over serial, the near end"""

_USAGE = "sdsc sync [options] SRC DEST\n       sdsc sync --serve FOLDER [--read-only] [--link PORT] [options]"
_SERIAL_PRESET = "duplex"
_DEFAULT_BAUD = 115200
_NEAR_END_OPTIONS = ("delete", "dry_run", "checksum", "split", "rsh", "sdsc_path")


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "sync", _sync, _HELP)
    parser.usage = _USAGE
    parser.set_defaults(takes_files=True)
    parser.add_argument("files", nargs="*", metavar="SRC DEST", help="what to copy, and where to")
    parser.add_argument("-v", "--verbose", action="store_true", help="list each change on standard output")
    parser.add_argument("-n", "--dry-run", action="store_true", help="list what would change, and change nothing")
    parser.add_argument("-c", "--checksum", action="store_true", help="compare files of the same size and time too")
    parser.add_argument("--delete", action="store_true", help="delete what SRC lacks from the folders that are copied")
    parser.add_argument(
        "--split",
        type=int,
        choices=(2, 4, 8, 16),
        metavar="N",
        help="cut blocks in 2 (the default), 4, 8 or 16: fewer round trips for more bytes, if the delay is long",
    )

    group = parser.add_argument_group("reaching the far end")
    group.add_argument("-e", "--rsh", metavar="COMMAND", help="the remote shell (default: ssh)")
    group.add_argument("--sdsc-path", metavar="PROGRAM", help="how the remote shell starts sdsc (default: sdsc)")
    group.add_argument("--link", metavar="PORT", help="a serial device or pyserial URL; the default --config is duplex")
    group.add_argument("--baud", type=options.baud, help=f"the speed of that port (default: {_DEFAULT_BAUD})")

    group = parser.add_argument_group("being the far end")
    group.add_argument(
        "--serve", metavar="FOLDER", help="serve only this folder, on --link or else on standard input and output"
    )
    group.add_argument("--read-only", action="store_true", help="with --serve, refuse to receive")
    group.add_argument("--far-end", action="store_true", help=argparse.SUPPRESS)  # what the remote shell runs
    options.add_config(parser)


def _sync(args: Arguments) -> int:
    if not signals.HAS_POSIX_SIGNALS:
        raise UsageError("sync needs POSIX pipes and folders, which this system lacks; try 'sdsc sign'")
    options.keep_cores_from_numpy()
    if args.baud and args.link is None:
        raise UsageError("--baud is the speed of a serial port, and --link is missing")
    if args.serve is not None or (args.far_end and args.link is None):
        return _serve(args)
    if args.read_only:
        raise UsageError("--read-only is for 'sdsc sync --serve FOLDER'")
    if len(args.files) != 2:
        raise UsageError("give one SRC and one DEST, as in: sdsc sync project/ far-host:backup")
    source, destination = map(parse_place, args.files)
    with Progress("syncing", None, args.quiet) as progress:
        outcome = _run_near_end(args, source, destination, progress)
    _report(outcome.result, args)
    if not args.quiet:
        trips = counted(outcome.result.round_trips, "round trip")
        traffic = f"sent {outcome.sent:,} and received {outcome.received:,} bytes in {trips}"
        say(f"{_counts(outcome.result, args.dry_run)}; {traffic}")
    return 1 if outcome.result.problems else 0


def _config(args: Arguments) -> Config | None:
    """None if there is to be no codec."""
    if args.link is not None:
        # Only a link that retransmits tells one session from the next, and waits for an end that starts late.
        return replace(options.config_from(args, _SERIAL_PRESET), retransmit=True)
    is_given = any(getattr(args, key) is not None for key in ("config", *KEYS))
    return options.config_from(args) if is_given else None


# The near end


def _far_place(args: Arguments, source: Place, destination: Place) -> Place | None:
    remote = [place for place in (source, destination) if place.host is not None]
    if len(remote) > 1:
        raise UsageError("SRC and DEST cannot both be remote; write ./a:b for a local name with a colon")
    far = remote[0] if remote else None
    if args.link is None:
        if far and not far.host:
            raise UsageError(f"name a host before :{far.path}, or a serial port with --link")
    elif args.rsh or args.sdsc_path:
        raise UsageError("-e and --sdsc-path are for a remote shell, which --link does not use")
    elif not far or far.host or far.user:
        raise UsageError("with --link, write the far side as :PATH, as in: sdsc sync --link /dev/ttyUSB0 logs :backup")
    return far


def _request(args: Arguments, far_path: str, is_pull: bool) -> "Request":
    from ..relays.sync.request import Flag, Request

    wishes = {
        Flag.PULL: is_pull,
        Flag.DELETE: args.delete,
        Flag.CHECKSUM: args.checksum,
        Flag.DRY_RUN: args.dry_run,
        Flag.ITEMIZE: args.verbose and not is_pull,  # a receiver knows what it deletes
    }
    return Request(os.fsencode(far_path), Flag(sum(flag for flag in wishes if wishes[flag])), args.split or 2)


def _start_far_end(args: Arguments, far: Place | None, config: Config | None) -> "RemoteShell":
    """A local run has a second process too, since threads would take turns at the interpreter."""
    from ..relays.sync.remote_shell import RemoteShell, config_flags

    if far:
        shell = split_command("ssh" if args.rsh is None else args.rsh)
        login = ["-l", far.user] if far.user else []
        program = (args.sdsc_path or "sdsc").split(" ")  # ssh joins the words again; a stand-in may run them as such
        command = [*shell, *login, str(far.host), *program]
    else:  # with our own search path, since Python would put the current folder first, which holds the user's files
        script = f"import sys; sys.path[:] = {sys.path!a}; from sdsc_stream.cli import main; sys.exit(main())"
        command = [sys.executable, "-c", script]
    return RemoteShell([*command, "sync", "--far-end", *(config_flags(config) if config else [])])


def _list_change(progress: Progress, change: "Change", path: str) -> None:
    progress.wipe()
    if sys.stdout:
        encoding = sys.stdout.encoding or "utf-8"
        name = printable(path).encode(encoding, "backslashreplace").decode(encoding)  # as standard error does itself
        try:
            print(change.value, name, flush=True)
        except BrokenPipeError:  # a party would take it for a failure of the sync
            raise signals.Terminated(signal.SIGPIPE) from None


def _check_source_survives(source: str, destination: str) -> None:
    name = os.path.basename(source)
    pruned = os.path.realpath(destination if name == os.pardir else os.path.join(destination, name))
    if Path(pruned) in Path(os.path.realpath(source)).parents:
        raise UsageError(f"{source} lies inside {destination}, so --delete would delete it")


def _run_near_end(args: Arguments, source: Place, destination: Place, progress: Progress) -> "Outcome":
    far = _far_place(args, source, destination)
    is_push = far is destination
    near_path, far_path = (source.path, destination.path) if is_push else (destination.path, source.path)
    lists_changes = args.verbose or (args.dry_run and not args.quiet)
    on_change = partial(_list_change, progress) if lists_changes else None
    config = _config(args)
    if not far:
        if args.delete:
            _check_source_survives(source.path, destination.path)
        if far_path.startswith("~"):  # our shell has left it as it is, and so must the far end
            far_path = os.path.join(os.curdir, far_path)
    # The far end starts first, so that it logs in while we import.
    with _start_far_end(args, far, config) if args.link is None else nullcontext() as shell:
        from ..relays.sync import near_end

        request = _request(args, far_path, is_pull=not is_push)
        party = request.near_party(near_path, progress=progress.reach, on_change=on_change)
        if shell:
            return (near_end.sync_through_shell if far else near_end.sync_locally)(party, request, shell, config)
        assert config  # a serial port always has one
        return near_end.sync_over_port(party, request, args.link, args.baud or _DEFAULT_BAUD, config)


def _report(result: "SyncResult", args: Arguments) -> None:
    for path in () if args.quiet else result.skipped:
        say(f"{path}: skipped, since it is no file, folder or symbolic link")
    for path, reason in result.problems:
        say(f"{path}: {reason}")


def _counts(result: "SyncResult", is_dry_run: bool) -> str:
    verb = "would be " if is_dry_run else ""
    counts = [f"{result.updated} of {counted(result.listed, 'file')} {verb}updated ({result.updated_size:,} bytes)"]
    if result.deleted:
        counts.append(f"{result.deleted} {verb}deleted")
    if result.problems:
        counts.append(counted(len(result.problems), "problem"))
    return ", ".join(counts)


# The far end


def _serve(args: Arguments) -> int:
    if args.files or any(getattr(args, name) for name in _NEAR_END_OPTIONS):
        raise UsageError("--serve takes one FOLDER; the near end chooses the paths, and options such as --delete")
    if args.serve is not None:
        os.scandir(args.serve).close()  # a wrong folder should fail now, and not at the first request
    from ..relays.sync import far_end

    service, config = far_end.Service(args.serve, args.read_only), _config(args)
    if config and args.link is not None:
        _serve_port(args, service, config)
    if is_cooked(0):
        raise UsageError("--serve talks to another sdsc, not to a terminal; name a serial port with --link")
    with raw_if_port(0, config), raw_if_port(1, config):
        return 0 if far_end.serve_standard_streams(service, config) else 1


def _serve_port(args: Arguments, service: "Service", config: Config) -> NoReturn:
    from ..relays.sync.far_end import serve_port
    from ..relays.sync.request import Flag

    def announce() -> None:
        if not args.quiet:
            say(f"serving {args.serve} on {args.link}")

    def log_session(request: "Request", result: "SyncResult") -> None:
        _report(result, args)
        if not args.quiet:
            done = f"{'sent' if request.is_pull else 'received'} :{os.fsdecode(request.path)}"
            say(f"{done}: {_counts(result, Flag.DRY_RUN in request.flags)}")

    serve_port(
        service,
        args.link,
        args.baud or _DEFAULT_BAUD,
        config,
        on_ready=announce,
        on_session=log_session,
        on_failure=lambda error: say(f"a session failed: {describe(error)}"),
    )
