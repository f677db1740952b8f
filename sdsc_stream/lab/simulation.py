"""Measures what the real codec delivers through a seeded channel.

Random data is encoded, damaged and decoded. Every piece that comes out is compared with what was sent at its
offset, so wrong data is counted apart from lost data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from ..config import Config
from ..framing.decoder import Decoder
from ..framing.encoder import Encoder
from ..framing.events import Data
from ..framing.oneshot import encode
from ..wire import OFFSET_BITS
from .channel import Link, RandomChannel
from .traffic import traffic_of

_STREAM_SIZE = 4 << 20  # a longer run is several streams, so memory stays flat
_Z = 1.96  # for 95%


@dataclass(frozen=True)
class Outcome:
    sent: int
    delivered: int  # bytes that came out right, and in their place
    wrong: int
    wire: int
    trials: int  # frames, or groups where there is parity: the units that are lost independently

    @property
    def share(self) -> float:
        return self.delivered / self.sent

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval for the share. It is too wide where a failed group still delivers most frames."""
        spread = _Z * _Z / self.trials
        centre = self.share + spread / 2
        margin = (spread * self.share * (1 - self.share) + spread * spread / 4) ** 0.5
        return max((centre - margin) / (1 + spread), 0.0), min((centre + margin) / (1 + spread), 1.0)


def count_delivered(data: bytes, received: bytes, escape: tuple[int, ...] = ()) -> tuple[int, int]:
    """Decode what a link made of the data's stream. Count the bytes that come out right, and those that do not."""
    decoder = Decoder(Config(escape=escape))
    right = wrong = 0
    for event in decoder.feed(received) + decoder.finish():
        if isinstance(event, Data):
            if data.startswith(event.data, event.offset):
                right += len(event.data)
            else:
                wrong += len(event.data)
    return right, wrong


def _as_messages(data: bytes, config: Config, size: int) -> bytes:
    encoder = Encoder(config)
    messages = (data[at : at + size] for at in range(0, len(data), size))
    return b"".join(encoder.write(message) + encoder.flush() for message in messages) + encoder.finish()


def simulate(
    config: Config,
    link: Link,
    size: int,
    seed: int = 0,
    progress: Callable[[int], None] = lambda _: None,
    message_size: int | None = None,
) -> Outcome:
    """Send `size` random bytes over the link, with a flush after each message if their size is given.

    `progress` hears how many more are done.
    """
    random = Random(seed)
    delivered = wrong = wire_size = 0
    unit = traffic_of(config, message_size).payload * (config.group if config.parity else 1)  # the data in one trial
    step = max(_STREAM_SIZE // unit, 1) * unit  # the data in one stream
    if config.frame_mode.offset_bits < OFFSET_BITS:
        longest_gap = (1 << config.frame_mode.offset_bits) // 2  # a longer one would put later data at other offsets
        step = min(step, longest_gap // unit * unit)
    for done in range(0, size, step):
        data = random.randbytes(min(step, size - done))
        wire = _as_messages(data, config, message_size) if message_size else encode(data, config)
        received = RandomChannel(link, random.getrandbits(64)).transmit(wire)
        right, other = count_delivered(data, received, config.escape)
        delivered += right
        wrong += other
        wire_size += len(wire)
        progress(len(data))
    # A burst destroys neighbouring units together, so there are fewer independent trials.
    together = 1 + (link.burst_length // link.symbols_per_byte / unit if link.burst_rate else 0)
    return Outcome(size, delivered, wrong, wire_size, max(int(size / unit / together), 1))
