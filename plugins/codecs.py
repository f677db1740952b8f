"""The bytes-to-bytes codec "sdsc", and "sdsc_serial" and so on for the presets.

    import codecs, sdsc_stream.plugins.codecs
    codecs.decode(codecs.encode(b"data", "sdsc"), "sdsc")

The error handlers "strict", "ignore" and "replace" are the loss policies "raise", "skip" and "zero".
Nothing can answer a codec, so encoding with a preset that retransmits raises ConfigError.
"""

import codecs
from functools import partial
from typing import Any

from sdsc_stream import Config, ConfigError, Encoder, decode, encode
from sdsc_stream.framing.receiver import Receiver

_POLICIES = {"strict": "raise", "ignore": "skip", "replace": "zero"}


def _reading(errors: str) -> Config:
    if errors not in _POLICIES:
        raise ValueError(f"errors must be one of {', '.join(_POLICIES)}, not {errors!r}")
    return Config(on_loss=_POLICIES[errors])


class IncrementalEncoder(codecs.IncrementalEncoder):
    def __init__(self, errors: str = "strict", config: Config | None = None) -> None:
        super().__init__(errors)
        self._encoder = Encoder(config)

    def encode(self, input: Any, final: bool = False) -> bytes:
        wire = self._encoder.write(input or b"")  # iterencode ends with an empty str
        if final:
            wire += self._encoder.finish()
            self.reset()
        return wire

    def reset(self) -> None:
        self._encoder = Encoder(self._encoder.config)


class IncrementalDecoder(codecs.IncrementalDecoder):
    def __init__(self, errors: str = "strict") -> None:
        super().__init__(errors)
        self.reset()

    def decode(self, input: Any, final: bool = False) -> Any:
        receiver = self._receiver
        receiver.feed(input)
        if final:
            receiver.finish()
            self.reset()
        return receiver.read_all()

    def reset(self) -> None:
        self._receiver = Receiver(_reading(self.errors))


def _no_streams(*_: object, **__: object) -> Any:
    raise TypeError("codecs' stream classes cannot end or check an sdsc stream; use sdsc_stream.open")


def _search(name: str) -> codecs.CodecInfo | None:
    family, _, preset = name.partition("_")
    if family != "sdsc":
        return None
    try:
        config = Config.preset(preset) if preset else Config()
    except ConfigError:
        return None

    def encode_whole(data: Any, errors: str = "strict") -> tuple[bytes, int]:
        return encode(data, config), len(data)

    def decode_whole(wire: Any, errors: str = "strict") -> tuple[Any, int]:
        return decode(wire, _reading(errors)), len(wire)

    return codecs.CodecInfo(
        encode_whole,
        decode_whole,
        streamreader=_no_streams,
        streamwriter=_no_streams,
        incrementalencoder=partial(IncrementalEncoder, config=config),
        incrementaldecoder=IncrementalDecoder,
        name=name,
        _is_text_encoding=False,  # as for zlib_codec: str.encode then refuses it with a clear message
    )


codecs.register(_search)
