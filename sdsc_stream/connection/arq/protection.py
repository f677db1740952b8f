"""Chooses the parity and the size of new frames, from the share of them that are lost.

A parity frame costs as much wire as a resent one, and with any parity each data frame holds a little less. So a group
gets at most as many as it can expect to lose beyond that cost: none on a clean line, and never more than is configured.

One is often enough, since the group repair mends several damaged frames with it. A group gets more only if a large
share of its frames is damaged, or if losses outlast the repair, as those of whole packets do.

When nearly every frame is damaged, the group repair starts to fail too. Frames then shrink, as far as half the block.
"""

from contextlib import suppress

from ...config import Config
from ...errors import ConfigError
from ...wire import SPARE_SIZE

_MEMORY = 64  # frames; older ones fade out
# A guess at the share counts as so many frames. That at the start is weak: the first answer opens the whole window.
_GUESS, _GUESS_AT_THE_START = 32, 1
# Shares of damaged frames, as measured with `duplex`. Above these, a second parity frame pays, and shorter frames do.
_TOO_MUCH_FOR_ONE, _SHRINK_ABOVE = 0.4, 0.76
_GROW_BELOW, _AFTER_RESIZING = 0.48, 0.62
_QUARTERS_OF_A_BLOCK = (3, 2)
_SMALLEST_SHRUNK = 128  # bytes; a shorter frame is mostly header


class LossShare:
    """The share of the recent frames that were lost."""

    def __init__(self, guess: float = 0, frames: float = _GUESS) -> None:
        self._frames, self._lost = frames, guess * frames

    @property
    def share(self) -> float:
        return self._lost / self._frames

    def note(self, frames: float, lost: float) -> None:
        kept = min(_MEMORY / (self._frames + frames), 1)
        self._frames, self._lost = (self._frames + frames) * kept, (self._lost + lost) * kept


def _block_sizes(config: Config) -> list[int]:
    """The configured one, and then the smaller ones that its mode has."""
    sizes = [config.block_size]
    for size in (config.block_size * quarters // 4 for quarters in _QUARTERS_OF_A_BLOCK):
        with suppress(ConfigError):
            if size >= _SMALLEST_SHRUNK and config.frame_mode.capacity(size) > SPARE_SIZE:
                sizes.append(size)
    return sizes


class Protection:
    def __init__(self, config: Config) -> None:
        self._before_repair, self._after_repair = LossShare(frames=_GUESS_AT_THE_START), LossShare()
        self._config, self._sizes, self._step = config, _block_sizes(config), 0

    @property
    def block_size(self) -> int:
        return self._sizes[self._step]

    @property
    def parity(self) -> int:
        config, loss = self._config, self._before_repair.share
        affordable = round(config.group * max(loss - SPARE_SIZE / self.block_size, 0))
        is_one_enough = loss < _TOO_MUCH_FOR_ONE and config.group * self._after_repair.share < 1
        return min(affordable, 1 if is_one_enough else affordable, config.parity)

    def note_before_repair(self, frames: float, lost: float) -> None:
        self._before_repair.note(frames, lost)
        loss = self._before_repair.share
        step = self._step + (1 if loss > _SHRINK_ABOVE else -1 if loss < _GROW_BELOW else 0)
        if step != self._step and step in range(len(self._sizes)):
            self._step, self._before_repair = step, LossShare(_AFTER_RESIZING)

    def forget_losses(self) -> None:
        self._before_repair, self._after_repair, self._step = LossShare(), LossShare(), 0

    def note_after_repair(self, frames: float, lost: float) -> None:
        self._after_repair.note(frames, lost)
