"""Turns the fuzzer's bytes into choices, and choices into damage."""

from typing import Any

from sdsc_stream.wire import inverted


class Choices:
    """The fuzzer's bytes, as a series of choices. When they run out, every choice is the first."""

    def __init__(self, raw: bytes) -> None:
        self._raw, self._at = raw, 0

    def take(self, size: int) -> bytes:
        self._at += size
        return self._raw[self._at - size : self._at]

    def below(self, limit: int) -> int:
        return int.from_bytes(self.take(1 if limit <= 256 else 2), "little") % limit

    def one_of(self, options: Any) -> Any:
        return options[self.below(len(options))]


def edited(wire: bytes, choose: Choices, most: int) -> bytes:
    """After edits of bytes, flips and slips of bits, bursts, and stretches that are repeated or inverted."""
    for _ in range(choose.below(most + 1)):
        at, kind, size = choose.below(len(wire) + 1), choose.below(8), choose.one_of([1, 1, 1, 2, 9, 40, 64])
        head, tail = wire[:at], wire[at:]
        if kind <= 2:
            wire = head + choose.take(size if kind else 0) + tail[size if kind != 1 else 0 :]
        elif kind <= 4:
            wire = head + bytes(byte ^ 1 << at % 8 for byte in tail[:1]) + tail[1:]
        elif kind == 5:
            wire = head + (int.from_bytes(tail, "big") << choose.one_of([1, 7])).to_bytes(len(tail) + 1, "big")[1:]
        else:
            wire = head + (tail[:size] + tail if kind == 6 else inverted(tail))
    return wire
