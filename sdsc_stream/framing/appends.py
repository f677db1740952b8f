"""Ties an appended stream to what its file already holds, so that no append can vanish unnoticed.

The streams of a file form a *chain*, named by the number of its first stream. Each append carries a `Tie`,
which says how many bytes of data the chain held before it. A reader that has counted fewer knows exactly how
many are gone. A tie travels as a parity frame that is too short to be one, which every reader that does not
know ties passes over.

An append repeats its tie, and its stream number marks its first frame as an append's. So damage that ends in
the middle of an append cannot make the rest of it pass for a stream that stands alone.

A wire that begins exactly where an append does is read from there, with no gap for what the file held before. That is
how a program goes on with a log where it last stopped. A wire that begins anywhere else has lost its start.

A stream that is written over older data ends with an *overwrite mark*: a tie to itself. Parity could rebuild the older
stream's first frames, which would then read as a whole stream behind the new one. The mark says not to trust it.
"""

import zlib
from dataclasses import dataclass

from ..codes.erasure import MAX_SHARDS
from ..modes import Run
from ..wire import LIVE, PARITY, STREAM_BITS, split_address
from .parity import Group

TIE_SIZE = 7
_POSITION_BITS = 8 * TIE_SIZE - 1 - STREAM_BITS
_POSITIONS = 1 << _POSITION_BITS
_APPEND_MARK = 0xA99E  # any number but 0 would do
_KNOWN_CHAINS = 256  # every stream could start one, and a writer may append long after it read the file's end


def stream_number(first_payload: bytes, is_append: bool) -> int:
    """The number of a stream that is not live."""
    number = zlib.crc32(first_payload) % LIVE
    return number ^ _APPEND_MARK if is_append else number


def is_append(number: int, first_payload: bytes) -> bool:
    """Whether a stream's number marks it as an append, which must have had a tie."""
    return number == stream_number(first_payload, is_append=True)


@dataclass(frozen=True)
class Tie:
    chain: int
    position: int
    after_break: bool = False  # the file did not end with a complete stream; a new chain starts here

    def pack(self) -> bytes:
        head = self.after_break << STREAM_BITS | self.chain
        return (head << _POSITION_BITS | self.position % _POSITIONS).to_bytes(TIE_SIZE, "big")

    @classmethod
    def parse(cls, payload: bytes) -> "Tie":
        head, position = divmod(int.from_bytes(payload, "big"), _POSITIONS)
        after_break, chain = divmod(head, 1 << STREAM_BITS)
        return cls(chain, position, bool(after_break))


def overwrite_mark(number: int) -> Tie:
    """To a reader that does not know the mark, it says only what is true of any stream: that a chain starts there."""
    return Tie(number, 0)


def is_overwrite_mark(tie: Tie | None, number: int) -> bool:
    """A number that is not live can name its own chain by chance, if its stream is appended to an empty one."""
    return bool(number & LIVE) and tie == overwrite_mark(number)


def follows_first_tie(run: Run) -> bool:
    """Whether an append sends these frames right behind its first tie, and not behind a later copy."""
    kind, _, offset = split_address(run.address)
    if kind != PARITY:
        return offset == 0
    group = Group.parse(offset, run.data)
    return group is None or group.end == 0  # the next tie, with the first frame lost; or an empty append's parity


class Opening:
    """The first frames of a stream that began with no tie.

    If its number shows that it is an append, its first tie was lost. The frames are then kept until the next copy of
    the tie, so that a gap before them can be reported first.
    """

    def __init__(self, number: int) -> None:
        self.number = number
        self.runs: list[Run] = []
        self.is_append = False
        self._group: Group | None = None

    def keeps(self, run: Run) -> bool:
        """Take a frame if the stream is an append, or if it delivers nothing yet and may still prove to be one."""
        kind, _, offset = split_address(run.address)
        if offset or len(self.runs) > MAX_SHARDS or not run.data:
            return False
        may_prove_one = False
        if kind != PARITY:
            self.is_append = not self.runs and run.frames == 1 and is_append(self.number, run.data)
            if not self.is_append:
                return False
        elif not self.is_append and (group := Group.parse(0, run.data)) and group.size:
            shards_to_come = group.count - 1 - max(group.shards)
            self._group = group.with_shards_of(self._group)
            if rebuilt := group.rebuild([]):
                self.is_append = is_append(self.number, rebuilt[0][1][: group.width])
            else:
                may_prove_one = shards_to_come > 0 and group.size <= group.width * (len(group.shards) + shards_to_come)
        if self.is_append or may_prove_one:
            self.runs.append(run)
        return self.is_append or may_prove_one


class Chains:
    """Where in a reader's output the last few chains began."""

    def __init__(self) -> None:
        self._origins: dict[int, int] = {}

    def note(self, tie: Tie, offset: int) -> None:
        """The stream with this tie starts at this offset of the output."""
        self._origins.pop(tie.chain, None)
        self._origins[tie.chain] = offset - tie.position
        if len(self._origins) > _KNOWN_CHAINS:
            del self._origins[next(iter(self._origins))]

    def missing(self, tie: Tie, offset: int) -> int | None:
        """How many bytes are lost before a stream that would start at this offset. None if its chain is unknown.

        The number is negative if two writers appended at once, and so tied themselves to the same place.
        """
        if tie.after_break or tie.chain not in self._origins:
            return None
        counted, half = offset - self._origins[tie.chain], _POSITIONS // 2
        return (tie.position - counted + half) % _POSITIONS - half
