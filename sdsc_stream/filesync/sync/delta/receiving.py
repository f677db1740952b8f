"""The receiver's side of a batch: it leads the rounds, and then writes each file from its matches and the holes."""

import hashlib
from collections.abc import Sequence
from typing import Any

from ....errors import SyncError
from ..conversation import Conversation
from ..messages import Reader, zstd
from .bits import BitReader
from .files import DIGEST_SIZE, Target
from .finder import Finder
from .frames import MAX_CONTEXT, MAX_WINDOW_LOG, PIECE_SIZE, frames, pieces
from .hashes import CHECK_BITS, check
from .matches import Matches
from .rounds import Rounds, Span, by_file, request
from .strategy import Strategy


def receive_batch(targets: Sequence[Target], attempt: int, split: int) -> Conversation[None]:
    files = [Matches(target.size, target.copy) for target in targets]
    holes = yield from _lead_rounds(files, attempt, split)
    yield from _write(targets, files, holes)


def _lead_rounds(files: Sequence[Matches], attempt: int, split: int) -> Conversation[list[list[Span]]]:
    rounds, strategy = Rounds(file.size for file in files), Strategy(files, split)
    verdicts: list[bool] = []
    while True:
        size, plans = strategy.next_round()
        if plans:
            rounds.start(size, plans)
        yield request(verdicts, size, plans)
        if rounds.is_over:
            return rounds.holes
        verdicts = yield from _judge_answer(rounds, files, strategy, attempt)


def _judge_answer(
    rounds: Rounds, files: Sequence[Matches], strategy: Strategy, attempt: int
) -> Conversation[list[bool]]:
    """Returns whether each probe was found, and then whether each check has passed."""
    finders = {file: Finder(files[file], probes) for file, probes in by_file(rounds.probes)}
    own_checks = [check(group, files, attempt) for group in rounds.checks]
    answer, found = BitReader((yield None)), []
    for file, finder in finders.items():
        hits = finder.find([answer.take(probe.bits) for probe in finder.probes])
        strategy.learn(file, finder.probes, hits)
        found += hits
    passed = [answer.take(CHECK_BITS) == own for own in own_checks]
    answer.finish()
    for file, false in by_file(rounds.settle(found, passed)):
        files[file].remove((each.start, each.end) for each in false)
    return found + passed


def _write(targets: Sequence[Target], files: Sequence[Matches], holes: list[list[Span]]) -> Conversation[None]:
    first = Reader((yield None))
    reach = first.number(MAX_CONTEXT, "a context")
    compressed, digest, at = first.rest(), hashlib.sha256(), 0
    for frame in frames(holes, [file.size for file in files], reach):
        unpacker = _Unpacker(frame.dictionary(files), compressed)
        for file, start, end in frame.holes:
            target = targets[file]
            for piece in pieces(at, start):
                data = files[file].read(*piece)
                digest.update(data)
                target.write(data)
            if start == target.size:
                strong_hash = b""
                while len(strong_hash) < DIGEST_SIZE:
                    strong_hash += yield from unpacker.read(DIGEST_SIZE - len(strong_hash))
                target.finish(digest.digest().startswith(strong_hash))
                digest, at = hashlib.sha256(), 0
                continue
            at = start
            while at < end:
                data = yield from unpacker.read(end - at)
                digest.update(data)
                target.write(data)
                at += len(data)
        yield from unpacker.finish()
        compressed = b""


class _Unpacker:
    """Decompresses one frame as its messages arrive, and never more than it is asked for."""

    def __init__(self, dictionary: Any, compressed: bytes) -> None:
        options: dict[int, int] = {zstd.DecompressionParameter.window_log_max: MAX_WINDOW_LOG}
        self._decompressor, self._compressed = zstd.ZstdDecompressor(dictionary, options), compressed

    def read(self, most: int) -> Conversation[bytes]:
        if data := (yield from self._next(min(most, PIECE_SIZE))):
            return data
        raise SyncError("the peer's data is shorter than the files that it offered")

    def finish(self) -> Conversation[None]:
        if (yield from self._next(1)) or self._decompressor.unused_data:
            raise SyncError("the peer's data is longer than the files that it offered")

    def _next(self, most: int) -> Conversation[bytes]:
        """Empty only at the end of the frame."""
        data = b""
        while not data and not self._decompressor.eof:
            compressed, self._compressed = self._compressed, b""
            if self._decompressor.needs_input and not compressed:
                compressed = yield None
            try:
                data = self._decompressor.decompress(compressed, most)
            except zstd.ZstdError as error:
                raise SyncError(f"the peer's data cannot be decompressed: {error}") from None
        return data
