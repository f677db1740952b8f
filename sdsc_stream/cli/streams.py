"""A command's input and output: a file, or a standard stream for "-"."""

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..adapters import descriptors
from ..adapters.appending import is_appending, tie_to_descriptor
from ..atomic import atomic_output, check_is_no_input
from ..framing.appends import Tie
from .display import Progress
from .options import Arguments, UsageError


class Source:
    """Gives data as soon as it arrives, and shows the progress."""

    def __init__(self, descriptor: int, progress: Progress) -> None:
        self.descriptor, self._progress = descriptor, progress

    def fetch(self, timeout: float | None) -> bytes | None:
        data = descriptors.read(self.descriptor, timeout)
        self._progress(len(data or b""))
        return data

    def __iter__(self) -> Iterator[bytes]:
        while data := self.fetch(None):
            yield data


@contextmanager
def open_source(path: str, label: str, quiet: bool) -> Iterator[Source]:
    with ExitStack() as stack:
        descriptor = 0 if path == "-" else stack.enter_context(open(path, "rb", buffering=0)).fileno()
        status = os.fstat(descriptor)
        total = status.st_size if stat.S_ISREG(status.st_mode) else None
        yield Source(descriptor, stack.enter_context(Progress(label, total, quiet)))


class Sink:
    def __init__(self, descriptor: int, name: str) -> None:
        self._descriptor, self._name = descriptor, name
        mode = os.fstat(descriptor).st_mode
        self.is_link = stat.S_ISSOCK(mode) or os.isatty(descriptor)

    def tie(self) -> Tie | None:
        """What a new stream must be tied to, as after the shell's >>."""
        return tie_to_descriptor(self._descriptor) if is_appending(self._descriptor) else None

    def write(self, data: bytes | memoryview) -> int:
        try:
            return descriptors.write_all(self._descriptor, data)
        except OSError as error:
            error.filename = self._name
            raise


def _config_file(args: Arguments) -> list[str]:
    """The configuration file, if one is given. It is an input too, so the output must not replace it."""
    path = getattr(args, "config", None)
    if path and os.path.exists(path):
        return [path]
    return []


def _output_is_the_users_terminal() -> bool:
    """A serial port is a terminal too. The user's own is the one that also shows standard error."""
    return os.isatty(1) and os.isatty(2) and os.path.sameopenfile(1, 2)


@contextmanager
def open_sink(args: Arguments, source: Source, coded: bool) -> Iterator[Sink]:
    """A file appears only if the block succeeds."""
    if args.output != "-":
        with atomic_output(args.output, args.force, [source.descriptor, *_config_file(args)]) as file:
            yield Sink(file.fileno(), args.output)
        return
    check_is_no_input(os.fstat(1), "standard output", [source.descriptor])
    if coded and not args.force and _output_is_the_users_terminal():
        raise UsageError("refusing to write coded bytes to this terminal; use -o FILE, a pipe, or --force")
    yield Sink(1, "standard output")
