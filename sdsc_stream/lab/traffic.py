"""The frames that a configuration puts on the wire: for a long stream, or for messages of one size.

Each message is flushed, so it ends in a short frame, and one that is longer than a payload starts with full frames.
Messages are taken to follow each other closely enough to fill their parity groups.
"""

from dataclasses import dataclass
from functools import lru_cache

from ..config import Config
from ..errors import ConfigError
from ..modes import Mode
from ..wire import SPARE_SIZE


@dataclass(frozen=True)
class Traffic:
    """The sizes are those of the longest frames, which carry most of the data and fail most often."""

    payload: int  # of a data frame
    data_frame: int
    delay: int  # bytes of wire in a whole group, or in a frame if there is no parity
    overhead: float  # extra bytes on the wire per byte of data


@lru_cache(maxsize=1024)
def _short_frame(mode: Mode, payload: int) -> int:
    return len(mode.pack(0, bytes(payload), payload, None))


def _delay(config: Config, data_frame: int, parity_frame: int) -> int:
    return config.group * data_frame + config.parity * parity_frame if config.parity else data_frame


def traffic_of(config: Config, message_size: int | None = None) -> Traffic:
    mode, capacity = config.frame_mode, config.payload_size
    full_frame = config.block_size - (SPARE_SIZE if config.parity and not mode.pads_to_block_size else 0)
    if message_size is None:
        return Traffic(capacity, full_frame, _delay(config, full_frame, config.block_size), config.overhead)
    if message_size < 1:
        raise ConfigError(f"the size of a message must be positive, not {message_size}")

    full_frames, rest = divmod(message_size, capacity)
    last_frame = _short_frame(mode, rest) if rest else 0
    if full_frames:
        payload, data_frame, parity_frame = capacity, full_frame, config.block_size
    else:
        payload, data_frame = rest, last_frame
        parity_frame = _short_frame(mode, rest + SPARE_SIZE) if config.parity else last_frame
    parity_frames = (full_frames + bool(rest)) * config.parity / config.group
    wire = full_frames * full_frame + last_frame + len(mode.fill) + parity_frames * parity_frame
    overhead = wire * (1 + len(config.escape) / 256) / message_size - 1
    return Traffic(payload, data_frame, _delay(config, data_frame, parity_frame), overhead)
