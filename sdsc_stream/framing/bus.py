"""Several senders on one line. Each has an assembler of its own, and so its own order, parity and gaps.

A sender is known by its stream's number. That number is either random, or holds a fixed node number and a
*session*, which changes when the node restarts.
"""

import os
from itertools import count

from ..modes import Run
from ..wire import LIVE, split_address
from .assembler import Assembler
from .events import Cause, Report
from .unreadable import NOTHING, Unreadable

MAX_SENDERS = 256  # beyond this, the one that has been silent longest is forgotten
# A busy bus is never silent, so other senders' frames measure how long a hole has waited for parity.
_PATIENCE_FRAMES = 4096
_SESSION_BITS = 8

# Counting on from a random start, the sessions of one process never collide.
_sessions = count(os.urandom(1)[0])


def node_stream_number(node: int) -> int:
    return node << _SESSION_BITS | next(_sessions) % (1 << _SESSION_BITS)


def sender_of(number: int) -> int:
    """A node's fixed number, or else the whole random number, which is 65536 or more."""
    return number if number & LIVE else number >> _SESSION_BITS


class Bus:
    """Has the methods of an `Assembler`, and passes each frame on to the assembler of its sender."""

    expects_parity = False  # a reader of a bus cannot wait for one sender

    def __init__(self, report: Report) -> None:
        self._own_stream: int | None = None
        self._report = report
        self._senders: dict[int, Assembler] = {}  # the one heard last comes last
        self._holding: dict[int, int] = {}  # for each sender that holds data, the frame count when it was last heard
        self._frames = 0

    @property
    def is_holding(self) -> bool:
        return bool(self._holding)

    def ignore_echo(self, stream_number: int | None) -> None:
        """Drop the frames of this stream, which the node itself sends."""
        self._own_stream = stream_number

    def takes_whole(self, run: Run) -> bool:
        """As an assembler's. Besides, the patience with a sender that holds data must not run out within the run."""
        sender = sender_of(split_address(run.address)[1])
        if any(self._frames + run.frames - heard_at > _PATIENCE_FRAMES for heard_at in self._holding.values()):
            return False
        return sender in self._senders and self._senders[sender].takes_whole(run)

    def accept(self, run: Run, skipped: Unreadable = NOTHING) -> None:
        """Unreadable wire could be any sender's, so it tells nothing about this one."""
        self._frames += run.frames
        number = split_address(run.address)[1]
        if number != self._own_stream:
            self._accept_from(sender_of(number), run)
        for sender, heard_at in list(self._holding.items()):
            if self._frames - heard_at > _PATIENCE_FRAMES:
                self._senders[sender].give_up()
                del self._holding[sender]

    def give_up(self) -> None:
        for sender in self._holding:
            self._senders[sender].give_up()
        self._holding.clear()

    def finish(self, skipped: Unreadable) -> None:
        self.give_up()  # all the data comes first, since a reader stops at the first truncation
        for assembler in self._senders.values():
            assembler.finish(NOTHING)
        if not self._frames:
            self._report.gap(None, Cause.TRUNCATED if skipped.is_torn_frame else Cause.NOT_A_STREAM)

    def _accept_from(self, sender: int, run: Run) -> None:
        assembler = self._senders.pop(sender, None) or Assembler(self._report.for_sender(sender), follows_ties=False)
        self._senders[sender] = assembler
        assembler.accept(run)
        if assembler.is_holding:
            self._holding[sender] = self._frames
        else:
            self._holding.pop(sender, None)
        if len(self._senders) > MAX_SENDERS:
            oldest = next(iter(self._senders))
            self._holding.pop(oldest, None)
            self._senders.pop(oldest).finish(NOTHING, Cause.RESTART)
