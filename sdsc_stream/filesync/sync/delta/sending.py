"""The sender's side of a batch: it answers each request, and then sends the holes."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ...signature import block_entries
from ..conversation import Conversation
from ..messages import varint, zstd
from .bits import Field, pack
from .files import DIGEST_SIZE, MAX_BATCH, Original
from .frames import MAX_CONTEXT, MAX_WINDOW_LOG, Frame, Range, frames, pieces, total
from .hashes import CHECK_BITS, check, short_hash
from .rounds import Rounds, Span, Step

# A cut link loses the message that was on its way. So messages start short, and grow with what has been sent.
_SHORTEST_MESSAGE, _LONGEST_MESSAGE, _SHARE_AT_RISK = 1 << 12, 1 << 18, 16


class _Effort(NamedTuple):
    most_bytes: float  # in a batch's holes
    level: int
    most_context: int  # reading a dictionary takes about as long as compressing it


# The first two efforts take up to about ten seconds for a batch. More data gets a level that keeps up with a disk.
_EFFORTS = _Effort(8 << 20, 19, 12 << 20), _Effort(32 << 20, 9, 16 << 20), _Effort(float("inf"), 4, 32 << 20)
_LEAST_EFFORT = _EFFORTS[-1]._replace(most_context=0)
_SAMPLES, _SAMPLE_SIZE, _INCOMPRESSIBLE = 64, 4096, 0.99
_LITTLE_WORK = 1 << 20  # a batch of at most so many bytes gets the best level, even if it seems incompressible


def send_batch(
    originals: Sequence[Original], attempt: int, advance: Callable[[int], None] = lambda count: None
) -> Conversation[None]:
    """`advance` is told of the files' bytes as they are dealt with."""
    sizes = [original.size for original in originals]
    rounds = Rounds(sizes)
    while True:
        rounds.read_request((yield None))
        if rounds.is_over:
            break
        yield pack(_answers(rounds, originals, attempt))
    effort = _effort(rounds.holes, originals)
    reach = MAX_CONTEXT if effort.most_context else 0
    while reach and sum(total(frame.context) for frame in frames(rounds.holes, sizes, reach)) > effort.most_context:
        reach //= 4
    message, sent, reader = varint(reach), 0, _HashingReader(originals, advance)
    for frame in frames(rounds.holes, sizes, reach):
        for packed in _packed(frame, reader, _compressor(frame, originals, effort.level)):
            message += packed
            while len(message) > (size := min(_SHORTEST_MESSAGE + sent // _SHARE_AT_RISK, _LONGEST_MESSAGE)):
                yield message[:size]
                message, sent = message[size:], sent + size
        yield message
        message = b""


def _packed(frame: Frame, reader: "_HashingReader", compressor: zstd.ZstdCompressor) -> Iterator[bytes]:
    for hole in frame.holes:
        yield from map(compressor.compress, reader.read(hole))
    yield compressor.flush()


def _answers(rounds: Rounds, originals: Sequence[Original], attempt: int) -> Iterator[Field]:
    for file, start, end, bits, step in rounds.probes:
        block = originals[file].read(start, end - start)
        if step is Step.LABEL:
            yield int.from_bytes(block_entries(block, len(block)), "big"), bits
        else:
            yield short_hash(block, bits), bits
    for group in rounds.checks:
        yield check(group, originals, attempt), CHECK_BITS


def _effort(holes: Sequence[Sequence[Span]], originals: Sequence[Original]) -> _Effort:
    ranges = [Range(file, *span) for file, spans in enumerate(holes) for span in spans]
    if sum(original.size for original in originals) > _LITTLE_WORK and _is_incompressible(ranges, originals):
        return _LEAST_EFFORT
    efforts = _EFFORTS[1:] if len(originals) == MAX_BATCH else _EFFORTS  # many more batches may follow a full one
    return next(effort for effort in efforts if total(ranges) <= effort.most_bytes)


def _is_incompressible(ranges: Sequence[Range], originals: Sequence[Original]) -> bool:
    step, samples, skip = total(ranges) // _SAMPLES + 1, [], 0
    for file, start, end in ranges:
        for at in range(start + skip, end, step):
            samples.append(originals[file].read(at, min(_SAMPLE_SIZE, step, end - at)))
        skip = (start + skip - end) % step
    sample = b"".join(samples)
    return len(zstd.compress(sample, 1)) >= _INCOMPRESSIBLE * len(sample)


def _compressor(frame: Frame, originals: Sequence[Original], level: int) -> zstd.ZstdCompressor:
    options: dict[int, int] = {
        zstd.CompressionParameter.compression_level: level,
        zstd.CompressionParameter.window_log: MAX_WINDOW_LOG,
        zstd.CompressionParameter.content_size_flag: False,
    }
    compressor = zstd.ZstdCompressor(options=options, zstd_dict=frame.dictionary(originals))
    compressor.set_pledged_input_size(total(frame.holes))  # so that a small frame gets small tables
    return compressor


class _HashingReader:
    """Reads the holes in order, and hashes all of each file on the way."""

    def __init__(self, originals: Sequence[Original], advance: Callable[[int], None]) -> None:
        self._originals, self._advance = originals, advance
        self._digest, self._at = hashlib.sha256(), 0

    def read(self, hole: Range) -> Iterator[bytes]:
        original = self._originals[hole.file]
        for piece in pieces(self._at, hole.start):
            self._digest.update(data := original.read(*piece))
            self._advance(len(data))
        if hole.start == original.size:
            # What was read of a file that has changed may be a mixture of two versions, so it must not be accepted.
            yield self._digest.digest()[:DIGEST_SIZE] if original.is_as_offered() else bytes(DIGEST_SIZE)
            self._digest, self._at = hashlib.sha256(), 0
            return
        for piece in pieces(hole.start, hole.end):
            data = original.read(*piece)
            self._digest.update(data)
            yield data
            self._advance(len(data))
        self._at = hole.end
