"""Parses the arguments, runs one command, and turns every expected failure into a message and a status."""

import argparse
import gc
import logging
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress

from ..config_values import nearest
from ..errors import ConfigError, Error, MissingDependencyError
from ..kernels import backend
from ..version import FORMAT_VERSION, VERSION
from . import (
    bounds,
    coding,
    damage,
    demo,
    gzip_form,
    inspect,
    links,
    plan,
    salvage,
    signals,
    signatures,
    simulate,
    stored,
    sync,
)
from .display import LogHandler, describe, say
from .options import Arguments, UsageError
from .words import first_operand, parse_with_files

_USAGE = "sdsc COMMAND [options] ...\n       sdsc [-d | -t] [-cfkqv] [-o OUT] [options of encode] [FILE ...]"
_DESCRIPTION = """\
A codec for links that lose, add and corrupt bytes or bits.
With no command, sdsc works like zstd: FILE becomes FILE.sdsc, and is kept.
With no FILE either, it reads standard input, so 'tar -I sdsc' works.

  -d  decode: FILE.sdsc becomes FILE     -t  decode, and write nothing
  -c  write to standard output           -f  replace an existing file
  -k  write a file beside the input      -v  show the decoder's summary

One form differs from zstd: options followed by a single FILE, as in
'sdsc -d notes.sdsc', write to standard output unless that is your terminal.
In a script, add -k for the file or -c for standard output."""
_EPILOG = """\
'sdsc COMMAND --help' explains a command, with examples. To see the codec at work, try 'sdsc demo'.
Exit status: 0 for intact or fully repaired data, 1 for lost data or an I/O failure, 2 for wrong usage.
'sdsc verify' gives 3 for damage that 'sdsc repair' can mend."""

CommandParsers = Mapping[str, argparse.ArgumentParser]


def _parsers() -> tuple[argparse.ArgumentParser, CommandParsers]:
    """The main parser, and each command's."""
    parser = argparse.ArgumentParser(
        "sdsc", _USAGE, _DESCRIPTION, _EPILOG, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-V", "--version", action="store_true", help="show the version, and which kernels run")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", prog="sdsc")
    for module in (coding, damage, inspect, demo, links, stored, salvage, sync, signatures, plan, simulate, bounds):
        module.add_commands(commands)
    return parser, commands.choices


def _parse(words: list[str], parser: argparse.ArgumentParser, commands: CommandParsers) -> Arguments:
    """Parse the words as a command, wherever that stands among the options, or else as the form with no command."""
    no_command = gzip_form.make_parser()
    index = first_operand(words, [*commands.values(), no_command])
    if index is not None and words[index] in commands:
        before, command, after = words[:index], words[index], words[index + 1 :]
        if {"-V", "--version"} & set(before):
            return parser.parse_args(["--version"])
        if not {"-d", "--decode"} & set(before):  # what follows -d is a file, whatever its name
            if commands[command].get_default("takes_files"):
                return parse_with_files(commands[command], [*before, *after])
            return parser.parse_args([command, *before, *after])
    is_mistyped_command = index == 0 and words[0].isalpha() and not os.path.lexists(words[0])
    if is_mistyped_command:
        meant = nearest(words[0], commands)
        hint = f"did you mean {meant!r}?" if meant else f"the commands are {', '.join(commands)}"
        raise UsageError(f"{words[0]}: no such command or file; {hint}")
    args = gzip_form.parse(no_command, words)
    return parser.parse_args(["--help"]) if args.help else args


def _run(words: list[str]) -> int:
    parser, commands = _parsers()
    if not words and sys.stdin and sys.stdin.isatty():
        parser.print_help(sys.stderr)
        return 2
    args = _parse(words, parser, commands)
    kernels = backend()  # refuses a bad SDSC_BACKEND before the command starts
    status = 0
    if getattr(args, "version", False):
        print(f"sdsc {VERSION} (format {FORMAT_VERSION}, {kernels} kernels)")
    else:
        status = args.run(args)
    if sys.stdout:
        sys.stdout.flush()
    return status


def _flush_or_drop_output() -> None:
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            sys.stdout.close()  # or Python would fail again as it flushes on exit


def _run_and_report(words: list[str]) -> int:
    try:
        return _run(words)
    except (ConfigError, MissingDependencyError, UsageError) as error:
        say(str(error))
        return 2
    except (Error, OSError) as error:
        _flush_or_drop_output()
        if isinstance(error, BrokenPipeError) and signals.HAS_POSIX_SIGNALS:
            raise signals.Terminated(signal.SIGPIPE) from None
        say(describe(error))
        return 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its status. A signal ends the process, unless a program passed its own `argv`."""
    logger, handler = logging.getLogger("sdsc_stream"), LogHandler()
    logger.addHandler(handler)
    signals.unwind_on_signals()
    try:
        return _run_and_report(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt as interruption:
        number = interruption.number if isinstance(interruption, signals.Terminated) else signal.SIGINT
        if argv is None:
            signals.die_of(number)
        return 128 + number
    finally:
        logger.removeHandler(handler)
        if argv is None:
            gc.freeze()  # or Python would search all modules for garbage as it exits, which is a tenth of a short run
