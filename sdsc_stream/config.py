"""The settings. A key is one field of `Config`: YAML files, flags and URLs all take their keys from there."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, NamedTuple, TypeVar

from .codes.erasure import MAX_ROWS, MAX_SHARDS
from .config_values import (
    POINT_FOR_THOUSANDS,
    number_in,
    or_none,
    parse_byte_values,
    parse_choice,
    parse_rate,
    parse_seconds,
    parse_size,
    parse_switch,
    shown,
    size_in,
)
from .errors import ConfigError
from .modes import Mode
from .modes.registry import all_modes, find_mode
from .wire import SPARE_SIZE

LOSS_POLICIES = ("raise", "skip", "zero")
_LONGEST_PREAMBLE = 1 << 16  # bytes; over 5 s at 115200 baud
_ALWAYS_WRITTEN = ("mode", "block_size", "parity", "group", "on_loss")  # the keys that every release knows

_T = TypeVar("_T")


class Key(NamedTuple):
    parse: Callable[[str, object], object]  # a reader from config_values
    metavar: str | None  # what the flag's help calls the value; None if the flag is a switch
    help: str
    takes_list: bool


def _key(default: _T, parse: Callable[[str, object], object], metavar: str | None, help: str) -> _T:
    return field(default=default, metadata={"key": Key(parse, metavar, help, takes_list=isinstance(default, tuple))})


def _mode(value: object) -> Mode:
    return find_mode(str(value).strip().lower()) or all_modes()[parse_choice("mode", value, all_modes())]


def _written(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(f"0x{each:02x}" for each in value)
    text = str(value).lower()
    return text + "0" if POINT_FOR_THOUSANDS.fullmatch(text) else text  # 125.125 could be read as 125125


def _parsed(key: str, value: object) -> object:
    """The value that `Config` keeps, from what was written for this key. A parsed value parses to itself."""
    if isinstance(value, list) and not KEYS[key].takes_list:
        raise ConfigError(f"{key!r} needs one plain value, not a list")
    return KEYS[key].parse(key, value)


class _NotGiven(int):
    """The default block size, which a mode may replace by its own."""


@dataclass(frozen=True)
class Config:
    """How to encode, and what to do about a loss. A decoder needs only `on_loss`, `bus` and `escape`.

    A value may be written as in a YAML file, such as block_size="4 KiB" or escape="xonxoff".
    """

    mode: str = _key(
        "byte", lambda _, name: _mode(name).name, "MODE", "byte (the default), bit, compact, or a plugin's mode"
    )
    block_size: int = _key(
        _NotGiven(Mode.default_block_size),
        parse_size,  # the mode checks its range
        "BYTES",
        "bytes on the wire per full frame (default: 1024, or 128 in compact mode)",
    )
    parity: int = _key(
        0,
        number_in(range(MAX_SHARDS + 1)),
        "N",
        "parity frames per group, 0 to 8; each can rebuild one lost frame (default: 0)",
    )
    group: int = _key(16, number_in(range(1, MAX_ROWS + 1)), "N", "data frames per group, 1 to 64 (default: 16)")
    on_loss: str = _key(
        "raise",
        partial(parse_choice, choices=LOSS_POLICIES),
        "POLICY",
        "what to do where data is lost: raise stops (the default), skip leaves it out, zero puts zeros there",
    )
    bus: bool = _key(False, parse_switch, None, "several senders share the line, and may hear themselves")
    node: int | None = _key(None, or_none(number_in(range(256))), "N", "this sender's fixed number on a bus, 0 to 255")
    escape: tuple[int, ...] = _key(
        (),
        parse_byte_values,
        "VALUES",
        "byte values to keep off the wire, the same at both ends: xonxoff, crlf, telnet, or numbers",
    )
    retransmit: bool = _key(
        False,
        parse_switch,
        None,
        "on a link that runs both ways, ask again for what is past repair; set it at both ends",
    )
    link_timeout: float = _key(
        60.0,
        parse_seconds,
        "TIME",
        "with --retransmit, how long the link may stay dead, as in 30 or 2min (default: 60 s)",
    )
    half_duplex: bool = _key(
        False, parse_switch, None, "with --retransmit, the two ends take turns on the line; set it at both ends"
    )
    line_rate: float | None = _key(
        None,
        or_none(parse_rate),
        "RATE",
        "on a live link, send no faster than this: bytes a second, or as in 9600baud or 2.4kbit/s",
    )
    preamble: int = _key(
        0,
        size_in(range(_LONGEST_PREAMBLE + 1)),
        "BYTES",
        "on a live link, filler before the first frame after a silence, for a receiver that must wake up",
    )
    keepalive: float | None = _key(
        None,
        or_none(parse_seconds),
        "TIME",
        "with --retransmit, poll after so long a silence, so that a dead idle link is noticed",
    )

    def __post_init__(self) -> None:
        if isinstance(self.block_size, _NotGiven):
            object.__setattr__(self, "block_size", self.frame_mode.default_block_size)
        for key in KEYS:
            object.__setattr__(self, key, _parsed(key, getattr(self, key)))
        if self.payload_size < 1:
            raise ConfigError(f"block_size {self.block_size} leaves no room for data in mode {self.mode!r}")
        if self.node is not None and not self.bus:
            raise ConfigError("node numbers the senders of a bus, so it needs bus: true (--bus)")
        if self.retransmit and self.bus:
            raise ConfigError("retransmit cannot work on a bus: it needs one peer, and both ends speak unasked")

    @property
    def frame_mode(self) -> Mode:
        return _mode(self.mode)

    @property
    def payload_size(self) -> int:
        """Bytes of data per full frame."""
        return self.frame_mode.capacity(self.block_size) - (SPARE_SIZE if self.parity else 0)

    @property
    def overhead(self) -> float:
        """Extra bytes on the wire per byte of data, in a long stream of full frames."""
        # With parity, a data frame holds less than a parity frame. Unless the mode pads it, it is also shorter.
        shorter_by = SPARE_SIZE if self.parity and not self.frame_mode.pads_to_block_size else 0
        wire_per_data_frame = self.block_size * (self.group + self.parity) / self.group - shorter_by
        growth_by_escaping = 1 + len(self.escape) / 256
        return wire_per_data_frame / self.payload_size * growth_by_escaping - 1

    @classmethod
    def from_mapping(cls, settings: Mapping[str, object]) -> "Config":
        """Take keys and values as people write them, such as {"Block-Size": "4 KiB"}."""
        known: dict[str, Any] = {parse_choice("key", key, KEYS): value for key, value in settings.items()}
        if len(known) < len(settings):
            raise ConfigError(f"a key is repeated among {', '.join(map(shown, settings))}")
        return cls(**known)

    @classmethod
    def from_yaml(cls, path: str | os.PathLike[str], **overrides: object) -> "Config":
        """Read a flat YAML file, or the preset of this name if there is no such file.

        Overrides win over the file's keys, and those win over the `preset` that the file may name.
        """
        settings, places = _read_file(path)
        for written_key, value in overrides.items():
            key = parse_choice("key", written_key, KEYS)
            settings[key] = _parsed(key, value)
            places.pop(key, None)
        try:
            return cls.from_mapping(settings)
        except ConfigError as error:
            # Every value is valid by itself, so two of them clash. Such a message starts with the key to blame.
            if place := places.get(str(error).split()[0]):
                raise ConfigError(f"{place}: {error}") from None
            raise

    @classmethod
    def preset(cls, name: str) -> "Config":
        """One of the installed presets: "serial", "radio", "modem", "archive", "duplex", "messages" or "lora"."""
        return cls.from_yaml(_preset_file(name))

    def to_yaml(self) -> str:
        """The settings as a file's text. Optional features are left out unless they are in use."""
        keys = [key for key in KEYS if key in _ALWAYS_WRITTEN or getattr(self, key) != getattr(_DEFAULT, key)]
        return "".join(f"{key}: {_written(getattr(self, key))}\n" for key in keys)


KEYS: dict[str, Key] = {each.name: each.metadata["key"] for each in fields(Config)}
_DEFAULT = Config()

ConfigLike = Config | str | os.PathLike[str] | None


def _preset_file(name: object) -> os.PathLike[str]:
    from .config_file import presets  # PyYAML is slow to import

    return presets()[parse_choice("preset", name, presets())]


def _read_file(path: str | os.PathLike[str]) -> tuple[dict[str, object], dict[str, str]]:
    """A file's settings on top of its preset's, and for each key where it was set."""
    from .config_file import read_settings

    settings: dict[str, object] = {}
    inherited: dict[str, object] = {}
    lines: dict[str, int] = {}
    for line, written_key, value in read_settings(path):
        try:
            key = parse_choice("key", written_key, [*KEYS, "preset"])
            if key in lines:
                raise ConfigError(f"{key} is repeated; keep either this line or line {lines[key]}")
            lines[key] = line
            if key == "preset":
                inherited, _ = _read_file(_preset_file(value))
            else:
                settings[key] = _parsed(key, value)
        except ConfigError as error:
            raise ConfigError(f"{path}, line {line}: {error}") from None
    places = dict.fromkeys(inherited, f"{path}, in the preset of line {lines.get('preset')}")
    return inherited | settings, places | {key: f"{path}, line {lines[key]}" for key in settings}


def resolve(config: ConfigLike) -> Config:
    """Wherever a configuration is taken, so is the name of a preset or the path of a YAML file."""
    if config is None:
        return _DEFAULT
    if isinstance(config, str | os.PathLike):
        return Config.from_yaml(config)
    if not isinstance(config, Config):
        raise TypeError(f"config must be a Config, a preset's name or a path, not {type(config).__name__}")
    return config


def one_way(config: ConfigLike) -> Config:
    """As `resolve`, for a use in which nothing comes back."""
    config = resolve(config)
    if config.retransmit:
        raise ConfigError(
            "retransmit needs a link that runs both ways, which a file, a pipe or a lone Encoder or Decoder is not; "
            "use a socket, a serial port or a relay, or use parity instead"
        )
    return config
