"""The command that reaches the far end, such as ssh. Its standard input and output are the link."""

import subprocess
from collections.abc import Sequence
from contextlib import suppress

from ...config import KEYS, Config
from ...drivers import clock, descriptors
from ...drivers.carriers.pipes import PipeCarrier

_GRACE = 2.0  # seconds for the command to end by itself, and again after SIGTERM
_LOOK = 0.02  # seconds between looks at it: its output may outlast it, in a process that it has started


def config_flags(config: Config) -> list[str]:
    """The settings as flags, since the far end may lack the file. No word has anything that a shell would change."""
    flags = []
    for line in config.to_yaml().splitlines():
        key, _, values = line.partition(": ")
        flag = "--" + key.replace("_", "-")
        flags += [flag] if KEYS[key].metavar is None else [f"{flag}={value}" for value in values.split(", ")]
    return flags


class RemoteShell:
    """A context manager, which leaves no process behind. The command keeps our terminal, to ask for a password."""

    def __init__(self, command: Sequence[str]) -> None:
        self.name = command[0]
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        assert self._child.stdin and self._child.stdout
        self._input, self._output = self._child.stdin, self._child.stdout

    def carrier(self) -> PipeCarrier:
        carrier = PipeCarrier(self._output.fileno(), self._input.fileno())
        carrier.stop_blocking()
        return carrier

    def hang_up(self) -> int | None:
        """End the command's input. Return its status, negative for a signal, or None if it goes on running."""
        self._input.close()
        return self._wait_for_exit()

    def __enter__(self) -> "RemoteShell":
        return self

    def __exit__(self, *details: object) -> None:
        try:
            if self.hang_up() is None:
                self._child.terminate()
                self._wait_for_exit()
        finally:  # also after a second Ctrl-C
            self._child.kill()
            self._child.wait()
            self._output.close()

    def _wait_for_exit(self) -> int | None:
        """What the command still prints is dropped, since it could not end with its pipe full."""
        deadline = clock.now() + _GRACE
        while self._child.poll() is None and not clock.has_passed(deadline):
            if descriptors.read(self._output.fileno(), _LOOK) == b"":
                with suppress(subprocess.TimeoutExpired):
                    self._child.wait(clock.left_until(deadline))
        return self._child.poll()
