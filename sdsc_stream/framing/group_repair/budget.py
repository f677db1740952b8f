"""Keeps the work of repairing groups linear in the wire, whatever their frames claim.

Each byte of wire earns credit, up to a limit. Each beam search spends as much as its group is large. Setting a
group up is mostly copying, and far cheaper, but it is paid for too: a forged header of a few bytes can claim megabytes.
"""

from ...codes.erasure import MAX_ROWS

SEARCHES_PER_BYTE = 6  # on average, each byte of the wire may be searched so often
SEARCH_COST = 1024  # bytes that a search costs beyond the size of its group
FRAME_COST = 64  # bytes that it costs to set up a failed or missing frame
COPIES_PER_SEARCH = 64  # so many bytes can be copied for the cost of searching one
FIRST_CREDIT = 64 * SEARCH_COST  # so that the first group need not wait for the wire to earn its searches


class Budget:
    def __init__(self, max_wire_bytes: int) -> None:
        """No more credit is saved up than so many bytes of wire earn."""
        self._max_credit = SEARCHES_PER_BYTE * max_wire_bytes
        self._credit = FIRST_CREDIT
        self._earned_until = 0

    @property
    def is_low(self) -> bool:
        """Whether a full group could not even be set up. It is then not worth laying one out to learn its size."""
        return self._credit < MAX_ROWS * FRAME_COST

    def earn(self, position: int) -> None:
        """Take the credit of the wire up to this bit."""
        if position > self._earned_until:
            earned = SEARCHES_PER_BYTE * (position - self._earned_until) // 8
            self._credit, self._earned_until = min(self._credit + earned, self._max_credit), position

    def pay_for_search(self, size: int) -> bool:
        return self._pay(size + SEARCH_COST)

    def pay_for_setup(self, frames: int, copied: int) -> bool:
        return self._pay(frames * FRAME_COST + copied // COPIES_PER_SEARCH)

    def _pay(self, cost: int) -> bool:
        if self._credit < cost:
            return False
        self._credit -= cost
        return True
