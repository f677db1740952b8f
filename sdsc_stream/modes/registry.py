"""The modes that are installed. Plugins load only when the built-in modes do not suffice.

A *mode* is one way to put data in a frame. A plugin adds one through the entry point group below. It is
refused if its name or one of its tags is already taken. A broken plugin raises an error only for someone
who asks for its mode by name, and one that fails while reading is logged and taken to have found nothing.
"""

import logging
from collections.abc import Iterable
from functools import cache

from ..errors import ConfigError
from .bit_mode import BitMode
from .byte_mode import ByteMode
from .compact_mode import CompactMode
from .correcting import CorrectingMode
from .mode import Mode, Run

ENTRY_POINT_GROUP = "sdsc_stream.modes"
BUILT_IN: dict[str, CorrectingMode] = {mode.name: mode for mode in (ByteMode(), BitMode(), CompactMode())}

_log = logging.getLogger("sdsc_stream")


def _is_in_range(result: Run | int | None, start: int, stop: int) -> bool:
    """A run must end within the wire that the mode was shown, and a request for more must point past it."""
    if isinstance(result, Run):
        return start < result.end <= stop
    return result is None or result > stop


class _Fenced(Mode):
    """Wraps a plugin's mode. It is tried on every stream, so its exceptions must not stop the other modes."""

    def __init__(self, inner: Mode) -> None:
        self._inner, self._reported = inner, False
        self.name, self.tags, self.symbol_bits, self.fill = (inner.name, inner.tags, inner.symbol_bits, inner.fill)
        self.default_block_size = inner.default_block_size
        self.offset_bits, self.pads_to_block_size = inner.offset_bits, inner.pads_to_block_size

    def capacity(self, block_size: int) -> int:
        return self._inner.capacity(block_size)

    def pack(self, address: int, data: bytes, length: int, block_size: int | None) -> bytes:
        return self._inner.pack(address, data, length, block_size)

    def find(self, wire: bytes, start: int, stop: int) -> list[int]:
        try:
            return [at for at in self._inner.find(wire, start, stop) if start <= at < stop]
        except Exception as error:
            self._report(error)
            return []

    def read(self, wire: bytes, start: int, stop: int) -> Run | int | None:
        try:
            result = self._inner.read(wire, start, stop)
            if not _is_in_range(result, start, stop):
                raise ValueError("read() gave a position out of range")
        except Exception as error:
            self._report(error)
            return None
        return result

    def _report(self, error: Exception) -> None:
        if not self._reported:
            _log.warning("mode %r failed while reading: %r", self.name, error)
        self._reported = True


def _checked(name: str, mode: object, others: Iterable[Mode]) -> Mode:
    if not isinstance(mode, Mode):
        raise TypeError("it is no sdsc_stream.modes.Mode")
    if mode.name != name or name != name.lower():
        raise ValueError("its name must be that of its entry point, in lower case")
    for other in others:
        if other.name == name or set(other.tags) & set(mode.tags):
            raise ValueError(f"its name or a tag already belongs to mode {other.name!r}")
    return _Fenced(mode)


@cache
def _installed() -> tuple[dict[str, Mode], dict[str, str]]:
    """The modes that work, and what is wrong with each of the others."""
    from importlib.metadata import entry_points  # slow to import

    modes: dict[str, Mode] = dict(BUILT_IN)
    faults = {}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            modes[entry.name] = _checked(entry.name, entry.load()(), modes.values())
        except Exception as error:
            faults[entry.name] = f"the plugin for mode {entry.name!r} is broken: {error}"
            _log.info("%s", faults[entry.name])
    return modes, faults


def all_modes() -> dict[str, Mode]:
    return _installed()[0]


def find_mode(name: str) -> Mode | None:
    """The mode of this name. Raises ConfigError if a plugin offers it, but is broken."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    modes, faults = _installed()
    if name in faults and name not in modes:
        raise ConfigError(faults[name])
    return modes.get(name)
