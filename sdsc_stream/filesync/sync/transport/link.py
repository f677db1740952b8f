"""What a session needs of its byte stream."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from ....connection.interface import Connection

STALL = 0.1  # seconds that a write waits for room, before the session looks whether the peer has given up

Result = TypeVar("Result")


class Link(ABC):
    connection: Connection | None = None  # if the link is coded
    timeout: float | None = None  # how long the link may stand still, if the program has set a limit

    @abstractmethod
    async def read(self, size: int, timeout: float | None) -> bytes | None:
        """Up to `size` bytes, b"" at the end, or None after the timeout. What lies behind them stays in the link."""

    @abstractmethod
    async def write(self, data: memoryview) -> int:
        """Send the start of the data, and say how much that was: nothing, if the link had no room for STALL."""

    async def compute(self, work: Callable[[], Result]) -> Result:
        """Call the party, which may take seconds. Calls run one at a time, even if an earlier one was cancelled."""
        return work()
