"""Tells the user's own terminal from a serial port, which is a terminal too.

A port is put in raw mode while we use it, whether we opened it or the shell did. The user's own terminal never
is, since Ctrl-C and the echo must go on working.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..config import Config
from ..drivers.terminal import XON_XOFF, open_without_control, raw_mode
from .display import say


def is_stderr_terminal(descriptor: int) -> bool:
    """Whether this is the terminal that standard error goes to."""
    return os.isatty(descriptor) and os.isatty(2) and os.path.sameopenfile(descriptor, 2)


def _is_controlling_terminal(descriptor: int) -> bool:
    """Whether this is the terminal whose Ctrl-C reaches us. It goes by several names, such as /dev/tty."""
    if hasattr(os, "tcgetpgrp"):
        with suppress(OSError), open("/dev/tty", "rb", buffering=0) as controlling:
            return os.tcgetpgrp(descriptor) == os.tcgetpgrp(controlling.fileno())
    return False


def is_users_terminal(descriptor: int) -> bool:
    """Whether this is the user's own terminal, and not a serial port or something else."""
    return os.isatty(descriptor) and (is_stderr_terminal(descriptor) or _is_controlling_terminal(descriptor))


def is_cooked(descriptor: int) -> bool:
    """Whether this is the user's terminal, in cooked mode. Someone who sends data over it runs `stty raw` first."""
    if not is_users_terminal(descriptor):
        return False
    try:
        import termios
    except ImportError:
        return True
    _, _, _, local_flags, *_ = termios.tcgetattr(descriptor)
    return bool(local_flags & termios.ICANON)


@contextmanager
def raw_if_port(descriptor: int, wire: Config | None = None) -> Iterator[None]:
    """Keep a port in raw mode for the block. If it carries coded bytes, `wire` has their settings.

    Coded bytes that escape XON and XOFF leave the port's flow control alone.
    """
    with ExitStack() as stack:
        if os.isatty(descriptor) and not is_users_terminal(descriptor):
            port = os.dup(descriptor)  # a relay closes its own descriptor before the block ends
            stack.callback(os.close, port)
            escapes_flow_control = wire is not None and XON_XOFF.issubset(wire.escape)
            stack.enter_context(raw_mode(port, keep_xonxoff=escapes_flow_control))
        elif wire and is_cooked(descriptor):
            say("warning: this terminal is in cooked mode, which destroys coded bytes; run 'stty raw -echo' first")
        yield


@contextmanager
def raw_if_names_port(path: str) -> Iterator[None]:
    """For an output that other code opens. The settings belong to the device, so a descriptor of our own will do."""
    with ExitStack() as stack:
        if hasattr(os, "O_NOCTTY") and Path(path).is_char_device():  # Windows lets a port be opened only once
            device = stack.enter_context(open(path, "wb", buffering=0, opener=open_without_control))
            stack.enter_context(raw_if_port(device.fileno()))
        yield
