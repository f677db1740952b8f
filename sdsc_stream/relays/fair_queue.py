"""Decides whose message goes next on a link that several connections share, by fair queueing.

Imagine that the line served all waiting connections at once, byte by byte. The *virtual time* counts the bytes that
each of them would have sent. Every message is stamped with the virtual time at which it would be complete, and the
earliest stamp goes first. So bulk copies get equal shares, and a short message from a quiet connection overtakes them
all. A connection that was quiet starts from the present virtual time, and so cannot save up for a burst.
"""

import asyncio
import heapq
from collections import deque
from collections.abc import Iterable
from itertools import count

from .outlet import Outlet


class Flow:
    """One connection's place in a `FairQueue`."""

    def __init__(self) -> None:
        self._messages: deque[bytes] = deque()
        self._is_empty = asyncio.Event()
        self.start = self.finish = 0.0  # the virtual times of the message that was stamped last

    def __bool__(self) -> bool:
        return bool(self._messages)

    def put(self, messages: Iterable[bytes]) -> None:
        self._messages.extend(messages)
        self._is_empty.clear()

    def stamp(self, not_before: float) -> float:
        """Stamp the first message, and return when it would be complete."""
        self.start = max(self.finish, not_before)
        self.finish = self.start + len(self._messages[0])
        return self.finish

    def take(self) -> bytes:
        if len(self._messages) == 1:
            self._is_empty.set()
        return self._messages.popleft()

    def discard(self) -> None:
        """Drop the messages that still wait. The flow is not used again."""
        self._messages.clear()
        self._is_empty.set()

    async def wait_until_empty(self) -> None:
        await self._is_empty.wait()


class FairQueue:
    def __init__(self, outlet: Outlet) -> None:
        self._outlet = outlet
        self._waiting: list[tuple[float, int, Flow]] = []  # a heap, by the stamp of each flow's first message
        self._arrivals = count()  # to break ties
        self._virtual_time = 0.0
        self._serving: asyncio.Task[None] | None = None  # only while the link is short of room

    async def send(self, flow: Flow, messages: Iterable[bytes]) -> None:
        """Return once the link has taken them all, or they are discarded. A flow has one such call at a time."""
        flow.put(messages)
        self._line_up(flow, self._virtual_time)
        if not self._serving:
            while self._waiting and self._outlet.has_room():
                self._send_next()
            if self._waiting:
                self._serving = asyncio.create_task(self._serve())
        await flow.wait_until_empty()

    async def _serve(self) -> None:
        while self._waiting:
            if not self._outlet.has_room():
                await self._outlet.wait_for_room()
            if not self._send_next():
                await asyncio.sleep(0)  # let its connection bring more, or a bulk copy would miss its turn
        self._serving = None

    def _line_up(self, flow: Flow, not_before: float) -> None:
        heapq.heappush(self._waiting, (flow.stamp(not_before), next(self._arrivals), flow))

    def _send_next(self) -> bool:
        """Say whether the flow whose turn it was has more."""
        sharers = len(self._waiting)
        _, _, flow = heapq.heappop(self._waiting)
        if flow:
            self._outlet.write(message := flow.take())
            # It must not lag behind the flows that are served, or a newcomer would have the line until it caught up.
            self._virtual_time = max(self._virtual_time + len(message) / sharers, flow.start)
        if flow:
            self._line_up(flow, flow.finish)
        return bool(flow)
