"""Messages and progress, on standard error."""

import logging
import os
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..errors import printable
from ..framing.events import Stats

_PROGRESS_DELAY, _PROGRESS_INTERVAL = 0.5, 0.1  # seconds before progress first shows, and between its updates
_NAME_WIDTH = 24  # of a file's name in the line of progress, which cannot be wiped if it wraps

_progress_width = 0  # of the line of progress that is on the screen
_subject = ""  # the file that messages are about, and a colon


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _show(text: str) -> None:
    """Spaces wipe the line of progress, since Windows's console may not know escape sequences."""
    global _progress_width
    wipe = f"\r{' ' * _progress_width}\r" if _progress_width else ""
    _progress_width = 0 if text.endswith("\n") else len(text)
    if sys.stderr:
        with suppress(OSError):
            print(wipe + text, end="", file=sys.stderr, flush=True)


def shell_word(path: str) -> str:
    """A file's name as it must be typed, for a command that the user may paste into a shell."""
    path = os.path.join(os.curdir, path) if path.startswith("-") else path
    if path.isprintable():
        return shlex.quote(path)
    return "$'" + os.fsencode(path).decode("latin-1").encode("unicode_escape").decode().replace("'", r"\'") + "'"


def say(message: str) -> None:
    _show(f"sdsc: {printable(_subject + message)}\n")


@contextmanager
def about(path: str | None) -> Iterator[None]:
    """Start each message in the block with this file's name."""
    global _subject
    _subject = f"{path}: " if path else ""
    try:
        yield
    finally:
        _subject = ""


def describe(error: Exception) -> str:
    if not isinstance(error, OSError):
        return str(error)
    cause = error.strerror or str(error)
    advice = "; use --force to replace it" if isinstance(error, FileExistsError) else ""
    return f"{error.filename}: {cause}{advice}" if error.filename else cause


def describe_for(path: str, error: Exception) -> str:
    """For an error that concerns one of several files, whether or not it names that file."""
    message = describe(error)
    names_a_file = getattr(error, "filename", None) or message.startswith((f"{path}:", f"{path}.", f"{path} "))
    return message if names_a_file else f"{path}: {message}"


class LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def edit_counts(insertions: int, deletions: int, substitutions: int) -> str:
    counts = {"insertion": insertions, "deletion": deletions, "substitution": substitutions}
    return ", ".join(counted(count, noun) for noun, count in counts.items())


def summary(stats: Stats) -> str:
    edits = f" ({edit_counts(stats.insertions, stats.deletions, stats.substitutions)})" if stats.repaired else ""
    lost = f", {counted(stats.lost_bytes, 'byte')} lost" if stats.lost_bytes else ""
    unreadable = f", {counted(stats.unreadable_bytes, 'byte')} of wire unreadable" if stats.unreadable_bytes else ""
    frames = counted(stats.frames, "frame")
    in_groups = f", {stats.repaired_in_groups} of them with the help of parity" if stats.repaired_in_groups else ""
    return f"{frames} read, {stats.repaired} repaired{edits}{in_groups}, {stats.rebuilt} rebuilt{lost}{unreadable}"


class Progress:
    """Call it with each number of bytes done. It shows on a terminal only, once the work has proved long."""

    def __init__(self, label: str, total: int | None, quiet: bool) -> None:
        self._start(label, total)
        self._due = self._started + _PROGRESS_DELAY if _on_terminal() and not quiet else float("inf")
        self._shown = False

    def _start(self, label: str, total: int | None) -> None:
        self._label, self._total, self._done = label, total, 0
        self._started = time.monotonic()

    def stages(self, path: str, size: int | None) -> Callable[[str, int], None]:
        """Go on to a file whose work comes in stages. Call the result with the stage, and the bytes done in it."""
        name = printable(path)
        name = name if len(name) <= _NAME_WIDTH else "..." + name[3 - _NAME_WIDTH :]

        def advance(stage: str, count: int) -> None:
            if (label := f"{name}: {stage}") != self._label:
                self._start(label, size)
            self(count)

        self._start(name, size)
        return advance

    def __call__(self, count: int) -> None:
        self._done += count
        if (now := time.monotonic()) >= self._due:
            self._due, self._shown = now + _PROGRESS_INTERVAL, True
            share = f" ({min(self._done / self._total, 1):.0%})" if self._total else ""
            speed = self._done / 1e6 / max(now - self._started, _PROGRESS_INTERVAL)
            _show(f"{self._label}: {self._done / 1e6:,.1f} MB{share}, {speed:,.1f} MB/s")

    def reach(self, done: int, total: int) -> None:
        """For work that counts by itself, and finds out its total as it goes."""
        self._total = total
        self(done - self._done)

    def wipe(self) -> None:
        if self._shown:
            _show("")

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *details: object) -> None:
        self.wipe()
