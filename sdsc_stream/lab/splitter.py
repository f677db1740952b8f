"""Cuts an undamaged wire in its frames, so that a channel can damage each frame separately.

It looks for exact tags only, and asks the tag's mode where the frame ends. Bytes that belong to no frame are
passed on as parts with no mode. A frame that is not complete yet waits for the next call.
"""

from ..modes import Mode, Run
from ..modes.registry import all_modes
from ..wire import TAG_SIZE

Part = tuple[Mode | None, bytes]  # a frame and its mode, or bytes between frames


class Splitter:
    def __init__(self) -> None:
        self._rest = b""
        self._modes = {tag.to_bytes(TAG_SIZE, "big"): mode for mode in all_modes().values() for tag in mode.tags}

    def feed(self, data: bytes) -> list[Part]:
        wire = self._rest + data
        at = 0
        loose = 0  # where the bytes start that are in no part yet
        parts: list[Part] = []
        while at < len(wire):
            head = wire[at : at + TAG_SIZE]
            if len(head) < TAG_SIZE and any(tag.startswith(head) for tag in self._modes):
                break
            mode = self._modes.get(head)
            end = _frame_end(mode, wire, at) if mode else None
            if end is None:
                at += 1
            elif end > len(wire):
                break
            else:
                parts += [(None, wire[loose:at]), (mode, wire[at:end])]
                at = loose = end
        self._rest = wire[at:]
        parts.append((None, wire[loose:at]))
        return [(mode, content) for mode, content in parts if content]

    def finish(self) -> list[Part]:
        return [(None, self._rest)] if self._rest else []


def _frame_end(mode: Mode, wire: bytes, at: int) -> int | None:
    """Show the mode only as much as it asks for, so that it reads one frame and not a run."""
    stop = at + TAG_SIZE
    while stop <= len(wire):
        result = mode.read(wire, 8 * at, 8 * stop)
        if result is None:
            return None
        if isinstance(result, Run):
            return at + len(result.sent) if result.sent else result.end // 8
        stop = (result + 7) // 8
    return stop


def split_frames(wire: bytes) -> list[bytes]:
    """The frames of a whole wire, without what lies between them."""
    return [data for mode, data in Splitter().feed(wire) if mode]
