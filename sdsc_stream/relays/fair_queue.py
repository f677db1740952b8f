"""Decides whose message goes next on a link that several connections share, by fair queueing.

*Virtual time* counts the bytes that a busy connection has sent. A connection's message starts, in virtual time, where
its last one finished, and lasts for its length. The message that would finish first goes first, so bulk copies get
equal shares.

A connection that was quiet is a *newcomer*: it starts at the present virtual time, and so cannot save up for a burst.
The present is where the busy connections' messages start. So a newcomer's short message overtakes them all.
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
        self.start = self.finish = 0.0  # of the first message, in virtual time
        self.is_newcomer = True

    def __bool__(self) -> bool:
        return bool(self._messages)

    def put(self, messages: Iterable[bytes]) -> None:
        self._messages.extend(messages)
        self._is_empty.clear()

    def schedule(self, virtual_time: float) -> None:
        """Give the first message its times."""
        self.is_newcomer = self.finish <= virtual_time
        self.start = max(self.finish, virtual_time)
        self.finish = self.start + len(self._messages[0])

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
        self._waiting: list[tuple[float, int, Flow]] = []  # a heap, by `finish`
        self._arrivals = count()  # to break ties
        self._virtual_time = 0.0
        self._serving: asyncio.Task[None] | None = None  # only while the link is short of room

    async def send(self, flow: Flow, messages: Iterable[bytes]) -> None:
        """Return once the link has taken them all, or they are discarded. A flow has one such call at a time."""
        flow.put(messages)
        self._line_up(flow)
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

    def _line_up(self, flow: Flow) -> None:
        flow.schedule(self._virtual_time)
        heapq.heappush(self._waiting, (flow.finish, next(self._arrivals), flow))

    def _send_next(self) -> bool:
        """Say whether the flow whose turn it was has more."""
        sharers = len(self._waiting)
        _, _, flow = heapq.heappop(self._waiting)
        if flow:  # or else its messages were discarded
            self._outlet.write(message := flow.take())
            self._virtual_time = max(self._virtual_time, flow.start)
            if flow.is_newcomer:  # or a flood of them would hold time still, and starve the others
                self._virtual_time += len(message) / sharers
        if flow:
            self._line_up(flow)
        return bool(flow)
