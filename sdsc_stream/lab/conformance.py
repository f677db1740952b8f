"""What every mode must do. Each check takes the name of an installed mode, and raises AssertionError.

A mode need not repair anything. It must never deliver wrong data, and must lose only what damage touched.
"""

from itertools import accumulate
from random import Random

from ..config import Config
from ..framing.decoder import Decoder
from ..framing.encoder import Encoder
from ..framing.events import Data, Event, Gap
from ..framing.oneshot import decode, encode
from .splitter import split_frames

_SHORTEST_FRAME = 17  # bytes, as compact mode's end frame has


def _require(condition: bool, complaint: str) -> None:
    if not condition:  # not `assert`, which python -O would remove
        raise AssertionError(complaint)


def _sample(config: Config, frames: int) -> bytes:
    return Random(0).randbytes(frames * config.payload_size)


def _delivered(wire: bytes, data: bytes) -> int:
    """How many bytes the wire gives. They must be right, and a gap must report the others."""
    decoder = Decoder()
    events: list[Event] = decoder.feed(wire) + decoder.finish()
    pieces = [event for event in events if isinstance(event, Data)]
    _require(all(data.startswith(piece.data, piece.offset) for piece in pieces), "wrong data was delivered")
    total = sum(len(piece.data) for piece in pieces)
    _require(total == len(data) or any(isinstance(event, Gap) for event in events), "a loss was not reported")
    return total


def round_trips(mode: str, block_size: int = 256) -> None:
    config = Config(mode, block_size)
    for data in (_sample(config, 3), bytes(3 * config.payload_size)):
        for size in (0, 1, config.payload_size - 1, config.payload_size, config.payload_size + 1, len(data)):
            _require(decode(encode(data[:size], config)) == data[:size], f"{size} bytes did not come back")


def keeps_to_the_block_size(mode: str, block_size: int = 256) -> None:
    for config in (Config(mode, block_size), Config(mode, block_size, parity=2)):
        sizes = [len(frame) for frame in split_frames(encode(_sample(config, 3), config))]
        _require(min(sizes) >= _SHORTEST_FRAME and max(sizes) == block_size, f"frames had {sizes} bytes")


def delivers_a_flush_byte_by_byte(mode: str, block_size: int = 256) -> None:
    encoder, decoder = Encoder(Config(mode, block_size)), Decoder()
    for message in (b"a", bytes(block_size), b"the last"):
        events = [event for byte in encoder.write(message) + encoder.flush() for event in decoder.feed(bytes([byte]))]
        received = b"".join(event.data for event in events if isinstance(event, Data))
        _require(received == message, "a flushed message did not arrive")
    _require(not decoder.stats.repaired, "a clean stream counted repairs")


def loses_only_the_damaged_frame(mode: str, block_size: int = 256) -> None:
    config = Config(mode, block_size)
    data = _sample(config, 3)
    wire = encode(data, config)
    start, end, *_ = accumulate(map(len, split_frames(wire)))  # of the second frame
    for at in range(start, end - 2):
        for damage in (b"", bytes(255 - byte for byte in wire[at : at + 3]), b"noise"):
            delivered = _delivered(wire[:at] + damage + wire[at + 3 :], data)
            _require(delivered >= 2 * config.payload_size, f"damage at {at} took more than its frame")


def rebuilds_from_parity(mode: str, block_size: int = 256) -> None:
    config = Config(mode, block_size, parity=2, group=4)
    data = _sample(config, 4)
    _require(_delivered(b"".join(split_frames(encode(data, config))[2:]), data) == len(data), "parity failed")


def hides_a_stream_in_its_payload(mode: str, block_size: int = 256) -> None:
    """With its start cut off, the outer frame is searched for tags. The frames inside it must not be found."""
    encoder = Encoder(Config(mode, block_size))
    inner = b"".join(encoder.write(b"inner") + encoder.flush() for _ in range(20))
    _delivered(encode(inner, encoder.config)[12:], inner)


CHECKS = [
    round_trips,
    keeps_to_the_block_size,
    delivers_a_flush_byte_by_byte,
    loses_only_the_damaged_frame,
    rebuilds_from_parity,
    hides_a_stream_in_its_payload,
]
