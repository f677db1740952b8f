"""Encoding and decoding in one call."""

from .. import kernels
from ..buffers import Buffer
from ..config import ConfigLike
from .encoder import Encoder
from .receiver import Receiver


def encode(data: Buffer, config: ConfigLike = None) -> bytes:
    """Encode any bytes-like object as one complete stream. The same data always gives the same bytes."""
    encoder = Encoder(config)
    return kernels.active.join([encoder.write(data), encoder.finish()])


def decode(wire: Buffer, config: ConfigLike = None) -> bytes:
    """Decode and repair one or more streams. A loss raises DataLossError, unless `on_loss` says otherwise."""
    receiver = Receiver(config)
    receiver.feed(wire)
    receiver.finish()
    return receiver.read_all()
