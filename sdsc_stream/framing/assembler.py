"""Hands each frame to its stream, and follows the sender from one stream to the next.

Only one stream is open at a time. Parity never mixes two, since each has its own `Stream`.
"""

from ..kernels.layout import GUARDED, PARITY, advanced, join_address, split_address
from ..modes import Run
from .events import Cause, Report
from .strays import Strays
from .stream import Stream

_KNOWN_STREAMS = 3  # the open one, and the last two, whose frames may still turn up


class Assembler:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._known: dict[int, Stream] = {}
        self._open: Stream | None = None
        self._strays: Strays | None = None
        self._last_kind: int | None = None
        self._expected: int | None = None  # the address that simply continues the open stream

    @property
    def is_holding(self) -> bool:
        return self._open is not None and self._open.is_holding

    @property
    def expects_parity(self) -> bool:
        return self._last_kind == GUARDED and self._open is not None and not self._open.ended

    def accept(self, run: Run) -> None:
        if run.address == self._expected and self._open and self._open.append(run.data, run.frames):
            self._expected = advanced(run.address, len(run.data))
            return
        self._expected = None
        kind, number, wrapped = split_address(run.address)
        previous_kind, self._last_kind = self._last_kind, kind
        if kind > PARITY:
            if previous_kind != kind:
                self._close(Cause.RESTART)
                self._report.gap(None, Cause.LATER_FORMAT)
            return
        stream = self._known.get(number) or self._begin(number, 0)
        is_open = stream is self._open and not stream.ended
        offset = stream.locate(wrapped)
        if kind == PARITY:
            if self._strays and self._strays.stream is stream:
                self._strays.runs.append(run)
            if is_open:
                stream.add_parity(offset, run.data)
            return
        if (not is_open or offset < stream.next) and self._follows_strays(stream, run, offset, is_open):
            return
        if is_open and (offset >= stream.next or offset + len(run.data) > stream.next):
            self._strays = None
            stream.add_data(offset, run.data, run.frames, kind == GUARDED)
            self._expected = join_address(kind, number, stream.next)

    def give_up(self) -> None:
        self._expected = None
        if self._open:
            self._open.give_up()

    def finish(self, torn: bool) -> None:
        """`torn` says that the wire ends in a frame that could not be read."""
        if self._last_kind is None:
            self._report.gap(None, Cause.TRUNCATED if torn else Cause.NOT_A_STREAM)
        else:  # after parity, a torn frame is the ended stream's own end frame
            self._close(Cause.TRUNCATED, another_began=torn and self._last_kind < PARITY)

    def _close(self, cause: Cause, another_began: bool = False) -> None:
        if self._open and not self._open.ended:
            self._open.break_off(cause)
        elif another_began or (self._strays and self._strays.look_like_a_start):
            self._report.gap(None, cause)
        self._open = self._strays = None

    def _begin(self, number: int, start: int) -> Stream:
        self._close(Cause.RESTART)
        self._known.pop(number, None)
        self._open = self._known[number] = Stream(number, self._report, start)
        if len(self._known) > _KNOWN_STREAMS:
            del self._known[next(iter(self._known))]
        return self._open

    def _follows_strays(self, stream: Stream, run: Run, offset: int, is_open: bool) -> bool:
        """Add a stray frame to the others. If they prove to be a stream, switch to it."""
        strays = self._strays
        if strays is None or strays.stream is not stream or offset < strays.next:
            strays = Strays(stream, offset)
        strays.add(run, offset)
        self._strays = strays if run.data else None
        start = strays.start_of_stream(is_open)
        if start is None:
            return False
        self._strays = None
        self._begin(stream.number, start)
        for stray in strays.runs:
            self.accept(stray)
        return True
