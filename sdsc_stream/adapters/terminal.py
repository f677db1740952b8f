"""Puts a terminal device, such as a serial port, in raw mode while coded bytes pass through it.

A terminal starts out in a mode for typing: it rewrites line ends, echoes, and takes some bytes for commands.
That destroys far more than any code repairs. Raw mode turns all of it off, and asks for 8 data bits. The line's
speed, parity, stop bits and hardware flow control are the user's business, and stay as they are.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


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


@contextmanager
def raw_mode(descriptor: int, keep_xonxoff: bool = False) -> Iterator[None]:
    """Raw mode for the block, and the old settings afterwards. Leave the block before closing the descriptor.

    It does nothing if the descriptor is no terminal, or the system has no termios.
    Set `keep_xonxoff` if XON and XOFF are escaped, so that the line's flow control may stay as it is.
    """
    try:
        import termios
    except ImportError:
        has_termios = False
    else:
        has_termios = True
    if not (has_termios and os.isatty(descriptor)):
        yield
        return
    try:
        original = termios.tcgetattr(descriptor)
        termios.tcsetattr(descriptor, termios.TCSANOW, _made_raw(original, keep_xonxoff))
    except termios.error as error:
        raise OSError(error.args[0], f"cannot put the terminal in raw mode: {error.args[1]}") from None
    try:
        yield
    finally:
        # Output is rewritten as it is queued, not as it leaves. So there is no need to wait for a line that may
        # have stalled. A device that was unplugged has no settings left to restore.
        with suppress(termios.error):
            termios.tcsetattr(descriptor, termios.TCSANOW, original)
