"""Parses the arguments, runs one command, and turns every expected failure into a message and a status."""

import argparse
import logging
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

from ..errors import ConfigError, Error, MissingDependencyError
from ..kernels import backend
from ..version import FORMAT_VERSION, VERSION
from . import bounds, coding, damage, demo, inspect, links, plan, simulate, sync
from .display import LogHandler, say
from .options import UsageError

_DESCRIPTION = """\
A codec for links that lose, add and corrupt bytes or bits.
With no command, sdsc encodes standard input, and sdsc -d decodes it, so 'tar -I sdsc' works."""
_EPILOG = """\
'sdsc COMMAND --help' explains a command, with examples. To see the codec at work, try 'sdsc demo'.
Exit status: 0 for intact or fully repaired data, 1 for lost data or an I/O failure, 2 for wrong usage."""


class _Terminated(KeyboardInterrupt):
    """Unwinds as Ctrl-C does, so that temporary files go. asyncio would swallow any other exception."""


def _terminate(number: int, _frame: object) -> None:
    raise _Terminated(number)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "sdsc", description=_DESCRIPTION, epilog=_EPILOG, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--version", action="store_true", help="show the version, and which kernels run")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in (coding, damage, inspect, demo, links, sync, plan, simulate, bounds):
        module.add_commands(commands)
    return parser


def _is_filter_form(words: list[str]) -> bool:
    """Whether no command is named, as when tar runs `sdsc` or `sdsc -d`."""
    if not words:
        return True
    return words[0].startswith("-") and words[0] not in ("-h", "--help", "--version")


def _run(words: list[str]) -> int:
    parser = _parser()
    if not words and sys.stdin and sys.stdin.isatty():
        parser.print_help(sys.stderr)
        return 2
    if _is_filter_form(words):
        words = coding.filter_command(words)
    args = parser.parse_args(words)
    if args.version:
        print(f"sdsc {VERSION} (format {FORMAT_VERSION}, {backend()} kernels)")
        return 0
    backend()  # refuses a bad SDSC_BACKEND before the command starts
    status: int = args.run(args)
    if sys.stdout:
        sys.stdout.flush()
    return status


def _describe(error: OSError) -> str:
    cause = error.strerror or str(error)
    advice = "; use --force to replace it" if isinstance(error, FileExistsError) else ""
    return f"{error.filename}: {cause}{advice}" if error.filename else cause


def main(argv: Sequence[str] | None = None) -> int:
    logger, handler = logging.getLogger("sdsc_stream"), LogHandler()
    logger.addHandler(handler)
    with suppress(ValueError):  # not on the main thread
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is signal.SIG_DFL:  # nohup ignores one on purpose
                signal.signal(number, _terminate)
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except (ConfigError, MissingDependencyError, UsageError) as error:
        say(str(error))
        return 2
    except Error as error:
        say(str(error))
        return 1
    except OSError as error:
        say(_describe(error))
        with suppress(OSError, AttributeError):
            if isinstance(error, BrokenPipeError) or not error.filename:
                sys.stdout.close()  # or Python would fail again as it flushes on exit
        return 1
    except _Terminated as terminated:
        return 128 + int(terminated.args[0])
    except KeyboardInterrupt:
        say("interrupted")
        return 128 + signal.SIGINT
    finally:
        logger.removeHandler(handler)
