"""Chooses how many parity frames each group gets, from the share of new frames that are lost.

A parity frame costs as much wire as a resent one. So a group gets about as many as it can expect to lose: none on a
clean line, and never more than the configuration allows.
"""

_MEMORY = 64  # frames; older ones fade out
_CLEAN_START = 8  # a link is taken to have passed so many, so that one early loss does not count for too much


class Protection:
    def __init__(self, most: int, group: int) -> None:
        self._most, self._group = most, group
        self._frames, self._lost = float(_CLEAN_START), 0.0

    @property
    def parity(self) -> int:
        return min(round(self._group * self._lost / self._frames), self._most)

    def note(self, frames: float, lost: float) -> None:
        """Of so many more frames, so many were lost."""
        kept = min(_MEMORY / (self._frames + frames), 1)
        self._frames, self._lost = (self._frames + frames) * kept, (self._lost + lost) * kept

    def forget_losses(self) -> None:
        self._lost = 0
