"""How often the walk through a group's columns fails to mend a damaged frame.

Each column has one *check* for every parity frame, less one for every erased frame. The walk fails in four ways:

1. A column holds more wrong bytes than half its checks. They stay, and too many stay for the frame's own code.
2. A slip falls among so many other edits that the checks cannot show it, and the walk loses track of the group.
3. Bursts cover the same columns of several frames. Each takes a check there, and one must be left to confirm them.
4. Something else goes wrong, such as a wrong guess at the group's layout.

The first follows from the code. The others depend on searches, so their constants are fitted to simulations of the
real decoder, and rounded towards more loss. benchmarks/prediction.py repeats the comparison.
"""

from dataclasses import dataclass

from .chances import any_of, at_least, exactly
from .frame_odds import TOO_MANY_EDITS, FrameOdds

# Fitted: the edits in so many columns around a slip crowd it. A slip of one bit is harder to place than one of a byte.
_CROWDING_COLUMNS = {"byte": 1.0, "bit": 1.5}
# Fitted: with two checks, the chance for each row that it draws the walk away from a slip with one edit beside it.
_DECOY_PER_ROW = 1.2e-3
# Fitted: a burst keeps the walk unsure for so many columns beyond its own.
_BURST_MARGIN = 8.0
# Fitted: the chance of the fourth way with one check, and the factor by which each further check lowers it.
_MISHAP, _MISHAP_FACTOR = 0.05, 0.1


@dataclass(frozen=True)
class Walk:
    """The damaged frames of a group, which are the *rows* that the walk has to read."""

    mode: str
    frame: FrameOdds
    width: int  # columns
    damaged: float  # the chance that a frame is a row, whether by scattered errors or by a burst
    bursts: float  # expected inside a frame's body
    burst_bytes: float

    def failure(self, checks: int, rows: float) -> float:
        """The chance that one of so many rows stays lost."""
        if checks < 1 or self.mode == "compact":  # whose groups are never walked
            return 1.0
        mishap = _MISHAP * _MISHAP_FACTOR ** (checks - 1)
        return any_of(self._by_edits(checks, rows), self._by_bursts(checks, rows), mishap)

    @property
    def _row_edits(self) -> float:
        """The edits expected in a row. They are more than in any frame, since they are what has made most rows fail."""
        edits, by_burst = self.frame.edits, at_least(1, self.bursts)
        return edits * any_of(at_least(TOO_MANY_EDITS - 1, edits), by_burst) / self.damaged

    def _by_edits(self, checks: int, rows: float) -> float:
        return any_of(self._by_wrong_bytes(checks, rows), self._by_lost_track(checks, rows))

    def _by_wrong_bytes(self, checks: int, rows: float) -> float:
        """Rows that close in one walk are known in the next, which then mends more. Count on two walks."""
        stuck = self._stuck_share(checks, rows - 1)
        return self._stuck_share(checks, (rows - 1) * stuck)

    def _stuck_share(self, checks: int, other_rows: float) -> float:
        slip_share = self.frame.slip_share
        # A slip spoils a byte too, but at a known place, which takes half as many checks.
        wrong_in_column = other_rows * self._row_edits * (1 - slip_share / 2) / self.width
        stays = (1 - slip_share) * at_least(checks // 2, wrong_in_column)  # the chance for each edit
        stuck = at_least(TOO_MANY_EDITS, self.frame.edits * stays) / self.damaged
        if self.mode == "bit":  # where a frame's own code cannot finish a row that has slipped
            stuck = any_of(stuck, at_least(1, self._row_edits * slip_share) * at_least(1, self._row_edits * stays))
        return min(stuck, 1)

    def _by_lost_track(self, checks: int, rows: float) -> float:
        slips = rows * self._row_edits * self.frame.slip_share
        crowd = _CROWDING_COLUMNS[self.mode] * rows * self._row_edits / self.width
        # Fitted: one check finds a slip only if it is alone. More checks bear one edit beside it for every two.
        lost = at_least(1 if checks == 1 else (checks + 3) // 2, crowd)
        if checks == 2:  # two wrong bytes may then pass for one in a third row, and the more rows, the more often
            lost += at_least(1, crowd) * rows * _DECOY_PER_ROW
        return at_least(1, slips * lost)

    def _by_bursts(self, checks: int, rows: float) -> float:
        if not self.bursts:
            return 0.0
        bursts = rows * self.bursts / self.damaged
        reach = min((2 * self.burst_bytes + _BURST_MARGIN) / self.width, 1)  # the chance that two bursts overlap
        overlapping = bursts * (rows - 1) / rows * reach  # with a given one
        # Scattered errors find fewer checks too, but only in the columns that the bursts touch.
        with_edits = sum(
            exactly(others, overlapping) * self._by_edits(checks - 1 - others, rows) for others in range(checks - 1)
        )
        return any_of(at_least(1, bursts) * at_least(checks - 1, overlapping), at_least(1, bursts * reach) * with_edits)
