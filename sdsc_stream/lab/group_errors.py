"""The probability that the beam search over a parity group's columns fails to repair a damaged frame.

Each column is a Reed-Solomon word, with one check symbol for every parity frame, less one for every erased frame.
The search fails in four ways:

1. A column holds more wrong bytes than half its checks, and what it leaves is too much for the frame's own code.
2. An indel falls among so many other edits that the checks cannot locate it, and the search loses alignment.
3. Bursts cover the same columns of several frames. Each uses a check there, and one must be left to verify them.
4. Something else goes wrong, such as a wrong hypothesis about the group's layout.

The first follows from the code. The others depend on heuristics, so their constants are fitted to simulations of the
real decoder, and rounded towards more loss. benchmarks/prediction.py repeats the comparison.
"""

from dataclasses import dataclass

from .frame_errors import TOO_MANY_EDITS, FrameErrors
from .probability import any_of, poisson, poisson_tail

# Fitted: edits within so many columns of a slip make it hard to locate. A slip of a bit is harder than one of a byte.
_CROWDING_COLUMNS = {"byte": 1.0, "bit": 1.5}
# Fitted: with two checks, the probability for each row that it is wrongly blamed for a slip with an edit beside it.
_MISCORRECTION_PER_ROW = 1.2e-3
# Fitted: a burst keeps the search uncertain for so many columns beyond its own.
_BURST_MARGIN = 8.0
# Fitted: the probability of the fourth way with one check, and the factor by which each further check lowers it.
_OTHER_FAILURE, _OTHER_FAILURE_FACTOR = 0.05, 0.1


@dataclass(frozen=True)
class DamagedGroup:
    """The damaged frames of a group, which are the *rows* that the beam search has to repair."""

    mode: str
    frame: FrameErrors
    width: int  # columns
    damaged: float  # the probability that a frame is a row, whether by scattered errors or by a burst
    bursts: float  # expected inside a frame's body
    burst_bytes: float

    def failure(self, checks: int, rows: float) -> float:
        """The probability that one of so many rows stays lost."""
        if checks < 1 or self.mode == "compact":  # whose groups only rebuild whole frames
            return 1.0
        other = _OTHER_FAILURE * _OTHER_FAILURE_FACTOR ** (checks - 1)
        return any_of(self._by_edits(checks, rows), self._by_bursts(checks, rows), other)

    @property
    def _row_edits(self) -> float:
        """The edits expected in a row. They are above the mean, since a frame is a row only because it failed."""
        edits, by_burst = self.frame.edits, poisson_tail(1, self.bursts)
        return edits * any_of(poisson_tail(TOO_MANY_EDITS - 1, edits), by_burst) / self.damaged

    def _by_edits(self, checks: int, rows: float) -> float:
        return any_of(self._by_wrong_bytes(checks, rows), self._by_lost_alignment(checks, rows))

    def _by_wrong_bytes(self, checks: int, rows: float) -> float:
        """Rows that one pass repairs are known in the next, which then repairs more. Assume two passes."""
        failed = self._failed_share(checks, rows - 1)
        return self._failed_share(checks, (rows - 1) * failed)

    def _failed_share(self, checks: int, other_rows: float) -> float:
        slip_share = self.frame.slip_share
        # A slip spoils a byte too, but at a known place, which takes half as many checks.
        wrong_in_column = other_rows * self._row_edits * (1 - slip_share / 2) / self.width
        uncorrected = (1 - slip_share) * poisson_tail(checks // 2, wrong_in_column)  # the probability for each edit
        failed = poisson_tail(TOO_MANY_EDITS, self.frame.edits * uncorrected) / self.damaged
        if self.mode == "bit":  # where a frame's own code cannot finish a row that has slipped
            failed = any_of(
                failed, poisson_tail(1, self._row_edits * slip_share) * poisson_tail(1, self._row_edits * uncorrected)
            )
        return min(failed, 1)

    def _by_lost_alignment(self, checks: int, rows: float) -> float:
        slips = rows * self._row_edits * self.frame.slip_share
        crowd = _CROWDING_COLUMNS[self.mode] * rows * self._row_edits / self.width
        # Fitted: one check finds a slip only if it is alone. Every two more tolerate one edit beside it.
        lost = poisson_tail(1 if checks == 1 else (checks + 3) // 2, crowd)
        if checks == 2:  # two wrong bytes may then pass for one in a third row, and the more rows, the more often
            lost += poisson_tail(1, crowd) * rows * _MISCORRECTION_PER_ROW
        return poisson_tail(1, slips * lost)

    def _by_bursts(self, checks: int, rows: float) -> float:
        if not self.bursts:
            return 0.0
        bursts = rows * self.bursts / self.damaged
        reach = min((2 * self.burst_bytes + _BURST_MARGIN) / self.width, 1)  # the probability that two bursts overlap
        overlapping = bursts * (rows - 1) / rows * reach  # with a given one
        # Scattered errors find fewer checks too, but only in the columns that the bursts touch.
        with_edits = sum(
            poisson(others, overlapping) * self._by_edits(checks - 1 - others, rows) for others in range(checks - 1)
        )
        return any_of(
            poisson_tail(1, bursts) * poisson_tail(checks - 1, overlapping),
            poisson_tail(1, bursts * reach) * with_edits,
        )
