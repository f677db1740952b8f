"""A clock that moves only when somebody waits, and an event loop on it. Timers then run with their shipped values."""

import asyncio
import selectors

from sdsc_stream.drivers import clock


class Clock:
    def __init__(self, monkeypatch):
        self.time = 0.0
        monkeypatch.setattr(clock, "now", self.now)
        monkeypatch.setattr(clock, "sleep", self.sleep)

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += seconds

    def run(self, coroutine):
        """On a loop that jumps to its next timer whenever no descriptor is ready."""
        sleep, complaints = self.sleep, []

        class Selector(selectors.DefaultSelector):
            def select(self, timeout=None):
                if not (ready := super().select(0)):
                    assert timeout is not None, "it would wait for ever"
                    sleep(timeout and timeout + 1e-9)  # or rounding could leave a timer just short of due
                return ready

        loop = asyncio.SelectorEventLoop(Selector())
        loop.time = self.now
        loop.set_exception_handler(lambda _, context: complaints.append(context))
        try:
            result = loop.run_until_complete(coroutine)
            assert not complaints
            return result
        finally:
            for task in (left := asyncio.all_tasks(loop)):
                task.cancel()
            loop.run_until_complete(asyncio.wait(left) if left else asyncio.sleep(0))
            loop.close()


class SlowTransport(asyncio.Transport):
    """One end of a line with a speed, in bytes a second. At 0 it is stalled. `lose` drops what it would deliver."""

    STEP = 0.05

    def __init__(self, protocol, speed, **extra):
        super().__init__(extra)
        self.speed, self.peer, self.wire, self.lose = speed, None, b"", False
        self.closed_at = self.aborted_at = None
        self._protocol, self._buffer, self._loop = protocol, bytearray(), asyncio.get_running_loop()
        self._timer, self._is_paused, self._is_lost = None, False, False
        protocol.connection_made(self)

    def write(self, data):
        self._buffer += data
        self._timer = self._timer or self._loop.call_later(self.STEP, self._move)
        if len(self._buffer) > 1 << 16 and not self._is_paused:
            self._is_paused = True
            self._protocol.pause_writing()

    def _move(self):
        piece = bytes(self._buffer[: int(self.speed * self.STEP)])
        del self._buffer[: len(piece)]
        self.wire += piece
        self._timer = self._loop.call_later(self.STEP, self._move) if self._buffer else None
        if piece and self.peer and not (self.lose or self.peer.is_closing()):
            self.peer._protocol.data_received(piece)
        if self._is_paused and len(self._buffer) < 1 << 14:
            self._is_paused = False
            self._protocol.resume_writing()
        self._end_if_empty()

    def _end_if_empty(self):
        if self.is_closing() and not (self._buffer or self._is_lost):
            self._is_lost = True
            self._loop.call_soon(self._protocol.connection_lost, None)

    def get_write_buffer_size(self):
        return len(self._buffer)

    def is_closing(self):
        return self.closed_at is not None or self.aborted_at is not None

    def close(self):
        self.closed_at = self._loop.time()
        self._end_if_empty()

    def abort(self):
        self.aborted_at = self._loop.time()
        self._buffer.clear()
        self._end_if_empty()

    def pause_reading(self):
        pass

    resume_reading = pause_reading
