"""Keeps chosen byte values off the wire, for links that swallow or rewrite them.

Each such value travels as a *marker* and a *code*. A marker with no code behind it is just itself, so a marker
in the frames needs a code of its own only where it would be misread. That is why a value costs 1/256 and no more.

The rule also keeps errors small. A pair that loses either of its bytes leaves one byte, which is one substitution.
docs/format.md has the exact rules, and docs/guarantees.md what an error on the line can become.
"""

import re
from collections.abc import Collection

NAMED_VALUES = {"xonxoff": (0x11, 0x13), "crlf": (0x0A, 0x0D), "telnet": (0x0D, 0xFF)}
MAX_VALUES = 127  # the others must suffice for the marker, its own code, and a code for each value
_USUAL_MARKER = 0x7D


def _unescaped_values(values: Collection[int]) -> list[int]:
    """In the order in which they become the marker and the codes."""
    return [value for value in (*range(_USUAL_MARKER, 256), *range(_USUAL_MARKER)) if value not in values]


def marker_for(values: Collection[int]) -> int:
    return _unescaped_values(values)[0]


class _Alphabet:
    """The marker and the codes for a set of values, which both ends work out alike."""

    def __init__(self, values: Collection[int]) -> None:
        marker, *codes = _unescaped_values(values)[: len(values) + 2]
        self._values = bytes(values)
        self._marker, self._codes = bytes([marker]), bytes(codes)
        self._escaped_marker = bytes([marker, codes[0]])  # the first code is the marker's own
        self._pairs = {
            bytes([value]): bytes([marker, code]) for value, code in zip(sorted(values), codes[1:], strict=True)
        }
        self._held = b""  # a last marker, whose meaning hangs on the byte after it

    def _hold_last_marker(self, more: bytes) -> bytes:
        wire = self._held + more
        self._held = self._marker if wire.endswith(self._marker) else b""
        return wire[:-1] if self._held else wire


class Escaper(_Alphabet):
    def __init__(self, values: Collection[int]) -> None:
        super().__init__(values)
        self._marker_before_code = re.compile(b"%s(?=[%s])" % (re.escape(self._marker), re.escape(self._codes)))

    def write(self, frames: bytes) -> bytes:
        wire = self._marker_before_code.sub(lambda _: self._escaped_marker, self._hold_last_marker(frames))
        for value, pair in self._pairs.items():
            wire = wire.replace(value, pair)
        return wire

    def flush(self) -> bytes:
        """A marker before a pause gets its code, so that the reader need not wait for the next byte."""
        was_held, self._held = self._held, b""
        return self._escaped_marker if was_held else b""


class Unescaper(_Alphabet):
    def feed(self, wire: bytes) -> bytes:
        """The frames in this wire. No sender writes an escaped value, so any here are the link's, and are dropped."""
        frames = self._hold_last_marker(wire.translate(None, self._values))
        for value, pair in self._pairs.items():
            frames = frames.replace(pair, value)
        return frames.replace(self._escaped_marker, self._marker)  # last, so that it cannot open another pair

    def finish(self) -> bytes:
        rest, self._held = self._held, b""
        return rest
