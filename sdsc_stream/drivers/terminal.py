"""Puts a terminal device, such as a serial port, in raw mode while coded bytes pass through it.

A terminal starts out in a mode for typing: it rewrites line ends, echoes, and takes some bytes for commands.
That destroys far more than any code repairs. Raw mode turns all of it off, and asks for 8 data bits. The line's
speed, parity, stop bits and hardware flow control are the user's business, and stay as they are.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..line.escaping import NAMED_VALUES

XON_XOFF = frozenset(NAMED_VALUES["xonxoff"])

# By device number: the settings that each of its users found. Whoever leaves restores the latest of them, so a
# device that is open twice stays raw until both have left, in whichever order.
_found: dict[int, list[list[Any]]] = {}


def open_without_control(path: str | bytes, flags: int) -> int:
    """An `opener` for `open`. Without it, a daemon that opens a terminal device would die when the line hangs up."""
    return os.open(path, flags | getattr(os, "O_NOCTTY", 0), 0o666)


def _made_raw(settings: list[Any], keep_xonxoff: bool) -> list[Any]:
    import termios

    inputs, outputs, control, local, input_speed, output_speed, characters = settings
    inputs &= ~(termios.IGNBRK | termios.BRKINT | termios.PARMRK | termios.ISTRIP)
    inputs &= ~(termios.INLCR | termios.IGNCR | termios.ICRNL | getattr(termios, "IUCLC", 0))
    if not keep_xonxoff:
        inputs &= ~(termios.IXON | termios.IXOFF | termios.IXANY)
    outputs &= ~termios.OPOST
    control = control & ~termios.CSIZE | termios.CS8
    local &= ~(termios.ECHO | termios.ECHONL | termios.ICANON | termios.ISIG | termios.IEXTEN)
    characters = list(characters)
    characters[termios.VMIN], characters[termios.VTIME] = 1, 0  # a read waits for one byte, and no longer
    return [inputs, outputs, control, local, input_speed, output_speed, characters]


def make_raw(descriptor: int, keep_xonxoff: bool = False) -> Callable[[], None]:
    """Enter raw mode, and return the function that leaves it. Call that once, before the descriptor is closed.

    Both do nothing if the descriptor is no terminal, or the system has no termios.
    Set `keep_xonxoff` if XON and XOFF are escaped, so that the line's flow control may stay as it is.
    """
    if not os.isatty(descriptor):
        return lambda: None
    try:
        import termios
    except ImportError:
        return lambda: None
    try:
        current = termios.tcgetattr(descriptor)
        termios.tcsetattr(descriptor, termios.TCSANOW, _made_raw(current, keep_xonxoff))
    except termios.error as error:
        raise OSError(error.args[0], f"cannot put the terminal in raw mode: {error.args[1]}") from None
    users = _found.setdefault(os.fstat(descriptor).st_rdev, [])
    users.append(current)

    def restore() -> None:
        # Output is rewritten as it is queued, not as it leaves. So there is no need to wait for a line that may
        # have stalled. A device that was unplugged has no settings left to restore.
        with suppress(termios.error):
            termios.tcsetattr(descriptor, termios.TCSANOW, users.pop())

    return restore


@contextmanager
def raw_mode(descriptor: int, keep_xonxoff: bool = False) -> Iterator[None]:
    """`make_raw` for the length of a block."""
    restore = make_raw(descriptor, keep_xonxoff)
    try:
        yield
    finally:
        restore()
