"""`sdsc [-d] [FILE ...]`: the form with no command, for tar and for people with gzip's habits.

As with zstd, FILE becomes FILE.sdsc and back, the input is always kept, and a file that fails does not stop the
others. With no file, it is a filter.

One form differs, because version 1.0 took it and scripts may rely on it: options followed by a single file, as in
`sdsc -d notes.sdsc > notes`, write to standard output if that is redirected. -k asks for the file instead.
"""

import argparse
import os
import re
import stat
from contextlib import suppress

from ..config import Config, one_way
from ..errors import ConfigError, Error
from . import coding, options
from .display import about, describe, describe_for, say
from .options import Arguments, UsageError
from .streams import failure_outranks_closed_output
from .terminals import is_users_terminal
from .words import parse_with_files

SUFFIX = ".sdsc"

_UNSUPPORTED_FLAGS = {
    r"-[0-9]+|--fast|--best": "sdsc does not compress, so it has no levels; --parity N adds protection",
    r"-l|--list": "to see what a stream holds, use 'sdsc inspect FILE'",
    r"-r|--recursive": "to encode a folder, use 'tar -I sdsc -cf FOLDER.tar.sdsc FOLDER'",
    r"--rm": "sdsc never removes its input; use 'sdsc FILE && rm FILE'",
}


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("sdsc", usage="sdsc [options] [FILE ...]\n       sdsc COMMAND ...", add_help=False)
    parser.add_argument("files", nargs="*")
    for names in (("-h", "--help"), ("-V", "--version"), ("-q", "--quiet"), ("-v", "--verbose"), ("--brief",)):
        parser.add_argument(*names, action="store_true")
    parser.add_argument("-d", "--decode", "--decompress", "--uncompress", action="store_true")
    parser.add_argument("-t", "--test", action="store_true")
    coding.add_options(parser)
    coding.add_live(parser)
    parser.set_defaults(run=_run, output=None)
    return parser


def _refuse_if_unsupported(word: str) -> None:
    for pattern, advice in _UNSUPPORTED_FLAGS.items():
        if re.fullmatch(pattern, word):
            raise UsageError(f"{word}: {advice}")


def parse(parser: argparse.ArgumentParser, words: list[str]) -> Arguments:
    args = parse_with_files(parser, words, _refuse_if_unsupported)
    starts_with_option = bool(words) and words[0].startswith("-")
    args.as_in_version_1 = starts_with_option and len(args.files) == 1 and not args.keep
    return args


def _name_beside(path: str, decoding: bool) -> str | None:
    """The name of the file that `path` becomes, if there is one."""
    if not stat.S_ISREG(os.stat(path).st_mode):
        return None
    if not decoding:
        return path + SUFFIX
    stem, suffix = os.path.splitext(path)
    return stem if suffix.lower() == SUFFIX else None


def _output_beside(path: str, args: Arguments) -> str | None:
    """The file to write for this input, or None if the options or standard output say where the data goes."""
    if args.output is not None or args.test or path == "-":
        return None
    name = _name_beside(path, args.decode)
    if args.as_in_version_1 and not (name and is_users_terminal(1)):  # see the top of this file
        if name and not args.quiet:
            say(f"writing to standard output; say so with -c, or use -k to write {name}")
        return None
    if name is None:
        reason = f"the name does not end in {SUFFIX}" if os.path.isfile(path) else "not a regular file"
        raise Error(f"{path}: {reason}; name the output with -o FILE, or use -c for standard output")
    return name


def _copy_mode_and_times(source: os.stat_result, path: str) -> None:
    if os.path.isfile(path):
        with suppress(OSError):  # some file systems have neither
            os.utime(path, ns=(source.st_atime_ns, source.st_mtime_ns))
            permissions = source.st_mode & 0o777
            if os.stat(path).st_gid != source.st_gid:
                permissions &= ~stat.S_IRWXG  # they were meant for another group
            os.chmod(path, permissions)


def _code_one(path: str, args: Arguments, config: Config) -> int:
    beside = _output_beside(path, args)
    output = beside or ("-" if args.output is None else args.output)
    job = Arguments(**{**vars(args), "input": path, "output": output, "brief": not args.verbose})
    source = os.stat(path) if beside else None
    with about(None if path == "-" else path):
        status = coding.decode(job, config) if args.decode or args.test else coding.encode(job, config)
    if source and status == 0:
        _copy_mode_and_times(source, output)
    return status


def _code_or_report(path: str, args: Arguments, config: Config) -> int:
    try:
        return _code_one(path, args, config)
    except (ConfigError, BrokenPipeError):
        raise
    except (Error, OSError) as error:
        say(describe(error) if path == "-" else describe_for(path, error))
        return 1


def _run(args: Arguments) -> int:
    if len(args.files) > 1 and args.output not in (None, "-"):
        raise UsageError("-o names the output of one file; to join several, use -c and redirect it")
    config = one_way(options.config_from(args))  # once for all files, since it may come from a pipe
    status = 0
    with failure_outranks_closed_output(lambda: status):
        for path in args.files or ["-"]:
            status = max(status, _code_or_report(path, args, config))
    return status
