"""Hands each frame to its stream, and follows the sender from one stream to the next.

Only one stream is open at a time. Parity never mixes two, since each has its own `Stream`.
"""

from ..modes import Run
from ..wire import GUARDED, PARITY, advanced, join_address, split_address
from .events import Cause, Report
from .parity import Group
from .scanner import Skipped
from .strays import Strays
from .stream import Stream

_KNOWN_STREAMS = 3  # the open one, and the last two, whose frames may still turn up


class Assembler:
    def __init__(self, report: Report) -> None:
        self.is_holding = False  # kept, not derived, since live readers ask after every read
        self._report = report
        self._known: dict[int, Stream] = {}
        self._open: Stream | None = None
        self._strays: Strays | None = None
        self._last_kind: int | None = None
        self._expected: int | None = None  # the address that simply continues the open stream
        self._unread_start = False  # since the last stream ended, a frame began that could not be read

    @property
    def expects_parity(self) -> bool:
        return self._last_kind == GUARDED and self._open is not None and not self._open.ended

    def accept(self, run: Run, skipped: Skipped = Skipped.NOTHING) -> None:
        """Take frames. `skipped` is what lay on the wire before them."""
        if run.address == self._expected and self._open and self._open.append(run.data, run.frames):
            self._expected = advanced(run.address, len(run.data))
            return
        self._expected = None
        self._route(run, skipped)
        self.is_holding = self._open is not None and self._open.is_holding

    def _route(self, run: Run, skipped: Skipped) -> None:
        self._unread_start |= skipped is Skipped.FRAME and self._is_over
        kind, number, wrapped = split_address(run.address)
        previous_kind, self._last_kind = self._last_kind, kind
        if kind > PARITY:
            if previous_kind != kind:
                self._close(Cause.RESTART)
                self._report.gap(None, Cause.LATER_FORMAT)
            return
        stream = self._known.get(number) or self._begin(number, 0, has_first_frame=kind != PARITY and not wrapped)
        if kind == PARITY:
            self._accept_parity(stream, run, stream.locate(wrapped))
        else:
            self._accept_data(stream, run, stream.locate(wrapped), kind, skipped)

    def give_up(self) -> None:
        self._expected, self.is_holding = None, False
        if self._open:
            self._open.give_up()

    def finish(self, skipped: Skipped) -> None:
        if self._last_kind is None:
            self._report.gap(None, Cause.TRUNCATED if skipped is Skipped.FRAME else Cause.NOT_A_STREAM)
        else:
            self._unread_start |= skipped is Skipped.FRAME and self._is_over
            self._close(Cause.TRUNCATED)

    def _is_open(self, stream: Stream) -> bool:
        return stream is self._open and not stream.ended

    @property
    def _is_over(self) -> bool:
        """Whether the last stream has nothing more to send: parity can end it before its end frame comes."""
        return self._open is not None and self._open.ended and self._open.has_end_frame

    def _accept_data(self, stream: Stream, run: Run, offset: int, kind: int, skipped: Skipped) -> None:
        strays, is_open = self._strays_of(stream), self._is_open(stream)
        if not run.data and offset == stream.next and stream.ended and not stream.has_end_frame:
            stream.has_end_frame = True
            return
        if not is_open or offset < stream.next or (strays and strays.claim(offset)):
            if strays is None or offset < strays.next:
                self._drop_strays(Cause.RESTART)
                strays = self._strays = Strays(stream, offset, skipped)
            strays.add_data(run, offset, skipped)
            if self._follows(strays) or not is_open or offset + len(run.data) <= stream.frontier:
                return
        self._strays = None
        stream.add_data(offset, run.data, run.frames, kind == GUARDED)
        self._expected = join_address(kind, stream.number, stream.next)

    def _accept_parity(self, stream: Stream, run: Run, offset: int) -> None:
        if (group := Group.parse(offset, run.data)) is None:
            return
        if strays := self._strays_of(stream):
            strays.add_parity(run, group.last)
            if self._follows(strays):
                return
        if self._is_open(stream) and not stream.add_parity(group):
            self._begin(stream.number, stream.next, has_first_frame=False).add_parity(group)

    def _strays_of(self, stream: Stream) -> Strays | None:
        return self._strays if self._strays and self._strays.stream is stream else None

    def _follows(self, strays: Strays) -> bool:
        """If the strays have proved to be a stream, switch to it."""
        start = strays.start_of_stream(self._is_open(strays.stream))
        if start is None:
            return False
        self._strays = None
        self._unread_start &= strays.skipped_before is Skipped.FRAME  # or else that frame was one of theirs
        self._begin(strays.stream.number, start, has_first_frame=strays.first_offset == 0)
        for run in strays.runs:
            self.accept(run)
        return True

    def _drop_strays(self, cause: Cause) -> None:
        if self._strays and self._strays.are_doubtful and not (self._open and self._is_open(self._open)):
            self._report.gap(None, cause)
            self._unread_start = False
        self._strays = None

    def _close(self, cause: Cause) -> None:
        self._drop_strays(cause)
        if self._open and not self._open.ended:
            self._open.break_off(cause)
        elif self._unread_start:
            self._report.gap(None, cause)
        self._open, self._unread_start, self.is_holding = None, False, False

    def _begin(self, number: int, start: int, has_first_frame: bool) -> Stream:
        self._unread_start &= has_first_frame  # or else that frame was this stream's, and will show as its hole
        self._close(Cause.RESTART)
        self._known.pop(number, None)
        self._open = self._known[number] = Stream(number, self._report, start)
        if len(self._known) > _KNOWN_STREAMS:
            del self._known[next(iter(self._known))]
        return self._open
