"""Chooses how many parity frames each group gets, from the share of new frames that are lost.

A parity frame costs as much wire as a resent one, and with any parity each data frame holds a little less. So a group
gets as many as it can expect to lose beyond that cost: none on a clean line, and never more than is configured.
"""

from ...config import Config
from ...wire import SPARE_SIZE

_MEMORY = 64  # frames; older ones fade out
_CLEAN_START = 8  # a link is taken to have passed so many, so that one early loss does not count for too much


class Protection:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._frames, self._lost = float(_CLEAN_START), 0.0

    @property
    def parity(self) -> int:
        config = self._config
        share_saved = max(self._lost / self._frames - SPARE_SIZE / config.block_size, 0)
        return min(round(config.group * share_saved), config.parity)

    def note(self, frames: float, lost: float) -> None:
        """Of so many more frames, so many were lost."""
        kept = min(_MEMORY / (self._frames + frames), 1)
        self._frames, self._lost = (self._frames + frames) * kept, (self._lost + lost) * kept

    def forget_losses(self) -> None:
        self._lost = 0
