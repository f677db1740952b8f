"""Chooses how many parity frames each group gets, from the share of new frames that are lost.

A parity frame costs as much wire as a resent one, and with any parity each data frame holds a little less. So a group
gets at most as many as it can expect to lose beyond that cost: none on a clean line, and never more than is configured.

One is often enough, since the group repair mends several damaged frames with it. A group gets more only if a large
share of its frames is damaged, or if losses outlast the repair, as those of whole packets do.
"""

from ...config import Config
from ...wire import SPARE_SIZE

_MEMORY = 64  # frames; older ones fade out
_CLEAN_START = 16  # a link is taken to have passed so many, so that one early loss does not count for too much
_TOO_MUCH_FOR_ONE = 0.4  # the share of damaged frames above which a second parity frame pays, as measured with `duplex`


class LossShare:
    """The share of the recent frames that were lost."""

    def __init__(self) -> None:
        self._frames, self._lost = float(_CLEAN_START), 0.0

    @property
    def share(self) -> float:
        return self._lost / self._frames

    def note(self, frames: float, lost: float) -> None:
        kept = min(_MEMORY / (self._frames + frames), 1)
        self._frames, self._lost = (self._frames + frames) * kept, (self._lost + lost) * kept


class Protection:
    def __init__(self, config: Config) -> None:
        self.before_repair, self.after_repair = LossShare(), LossShare()
        self._config = config

    @property
    def parity(self) -> int:
        config, loss = self._config, self.before_repair.share
        affordable = round(config.group * max(loss - SPARE_SIZE / config.block_size, 0))
        is_one_enough = loss < _TOO_MUCH_FOR_ONE and config.group * self.after_repair.share < 1
        return min(affordable, 1 if is_one_enough else affordable, config.parity)
