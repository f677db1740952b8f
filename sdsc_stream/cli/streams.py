"""A command's input and output: a file, a device, or a standard stream for "-".

A serial port is raw while it is in use. A coded file is read past the sectors that its disk cannot read.
"""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from ..adapters.files.appending import is_appending, tie_to_descriptor
from ..adapters.files.bad_sectors import SectorReader
from ..adapters.files.overwriting import overwrites
from ..atomic import atomic_output, check_is_no_input, named_descriptor
from ..config import Config
from ..drivers import descriptors
from ..drivers.terminal import open_without_control
from ..errors import Error
from ..framing.appends import Tie
from ..framing.receiver import Receiver
from ..line.packing import repacked
from .display import Progress, say
from .options import Arguments, UsageError
from .terminals import is_stderr_terminal, is_users_terminal, raw_if_port


class Source:
    """Gives data as soon as it arrives, and shows the progress."""

    def __init__(self, descriptor: int, progress: Progress, coded: bool) -> None:
        self.descriptor, self._progress = descriptor, progress
        self._reader = descriptors.TimedReader(descriptor)
        mode = os.fstat(descriptor).st_mode
        skips_bad_sectors = coded and (stat.S_ISREG(mode) or stat.S_ISBLK(mode))
        self._sectors = SectorReader(self._read, partial(os.lseek, descriptor) if skips_bad_sectors else None, say)

    def _counted(self, data: bytes | None) -> bytes | None:
        self._progress(len(data or b""))
        return data

    def _read(self, size: int) -> bytes | None:
        return self._counted(descriptors.read(self.descriptor, size=size))

    def fetch(self, timeout: float | None) -> bytes | None:
        """Whatever arrives first; b"" at the end; None after the timeout."""
        return self._counted(self._reader.read(timeout))

    def decoded(self, receiver: Receiver, packing: str) -> Iterator[bytes]:
        wire = repacked(self, packing)
        while data := self._sectors.pull(receiver, fetch=lambda: next(wire, b"")):
            yield data

    def __iter__(self) -> Iterator[bytes]:
        while data := self._sectors.fetch():
            yield data


@contextmanager
def open_source(path: str, label: str, quiet: bool, wire: Config | None = None) -> Iterator[Source]:
    """If the input goes to a decoder, `wire` has its settings."""
    with ExitStack() as stack:
        descriptor = 0
        if path != "-":
            descriptor = stack.enter_context(open(path, "rb", buffering=0, opener=open_without_control)).fileno()
        stack.enter_context(raw_if_port(descriptor, wire))
        if path == "-" and os.isatty(0) and not quiet:  # or a forgotten file name would look like a hang
            say(f"reading standard input, which is {'this terminal' if is_users_terminal(0) else 'a terminal device'}")
        status = os.fstat(descriptor)
        total = status.st_size if stat.S_ISREG(status.st_mode) else None
        yield Source(descriptor, stack.enter_context(Progress(label, total, quiet)), coded=wire is not None)


class Sink:
    def __init__(self, descriptor: int, name: str) -> None:
        self._descriptor, self._name = descriptor, name
        mode = os.fstat(descriptor).st_mode
        self.is_link = stat.S_ISSOCK(mode) or os.isatty(descriptor)
        self.is_file = not (self.is_link or stat.S_ISFIFO(mode))

    def tie(self, escape: tuple[int, ...]) -> Tie | None:
        """What a new stream must be tied to, as after the shell's >>."""
        return tie_to_descriptor(self._descriptor, escape=escape) if is_appending(self._descriptor) else None

    def overwrites(self) -> bool:
        """Whether older data lies where the output will go, as on a block device or after the shell's 1<>."""
        with open(self._descriptor, "wb", buffering=0, closefd=False) as file:
            return overwrites(file)

    def write(self, data: bytes | memoryview) -> int:
        try:
            return descriptors.write_all(self._descriptor, data)
        except OSError as error:
            error.filename = self._name
            raise


@contextmanager
def open_sink(args: Arguments, source: Source, wire: Config | None = None) -> Iterator[Sink]:
    """A file appears only if the block succeeds. If the output is coded, `wire` has its settings."""
    with ExitStack() as stack:
        if args.output == "-" or named_descriptor(args.output) == 1:
            descriptor, name = 1, "standard output"
            check_is_no_input(os.fstat(1), name, [source.descriptor])
            if wire and not args.force and is_stderr_terminal(1):
                raise UsageError("refusing to write coded bytes to this terminal; use -o FILE, a pipe, or --force")
        else:
            config_file = getattr(args, "config", None) or ""  # an input too, unless it names a preset
            inputs = [source.descriptor, config_file] if os.path.exists(config_file) else [source.descriptor]
            descriptor, name = stack.enter_context(atomic_output(args.output, args.force, inputs)).fileno(), args.output
        stack.enter_context(raw_if_port(descriptor, wire))
        yield Sink(descriptor, name)


@contextmanager
def failure_outranks_closed_output(has_failed: Callable[[], object]) -> Iterator[None]:
    """A command dies of SIGPIPE when its output's reader leaves, which tar and most scripts take for success.

    That must not hide a loss, least of all when the loss is why the reader left: tar stops at a hole's zeros.
    """
    try:
        yield
    except BrokenPipeError:
        if not has_failed():
            raise
        raise Error("data is lost, and the output's reader has left before the end") from None
