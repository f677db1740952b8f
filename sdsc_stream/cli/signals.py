"""A signal ends a command in two steps: it cleans up, and then it dies of that same signal.

Exiting with 128 + n would not do. A shell stops a loop only if the command died of SIGINT, and tar forgives a
filter whose output it closed only if it died of SIGPIPE. Windows has no such death, so there the status must do.
"""

import signal
import sys
from contextlib import suppress

# Python turns SIGINT into KeyboardInterrupt by itself. No system has all of these.
_ENDING = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")

HAS_POSIX_SIGNALS = hasattr(signal, "SIGPIPE")


class Terminated(KeyboardInterrupt):
    """Unwinds as Ctrl-C does, so that temporary files go. asyncio would swallow any other exception."""

    def __init__(self, number: int) -> None:
        self.number = number


def _terminate(number: int, _frame: object) -> None:
    raise Terminated(number)


def unwind_on_signals() -> None:
    with suppress(ValueError):  # not on the main thread
        for number in (getattr(signal, name) for name in _ENDING if hasattr(signal, name)):
            if signal.getsignal(number) is signal.SIG_DFL:  # nohup ignores one on purpose
                signal.signal(number, _terminate)


def die_of(number: int) -> None:
    """This returns only where it cannot be done: on Windows, off the main thread, or if the signal is blocked."""
    if not HAS_POSIX_SIGNALS:
        return
    with suppress(ValueError):
        signal.signal(number, signal.SIG_DFL)  # first, so that a second Ctrl-C ends a flush that is stuck
        with suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()
        signal.raise_signal(number)
