"""The settings, and what people may write for them."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from .codes.erasure import MAX_ROWS, MAX_SHARDS
from .errors import ConfigError
from .line.escaping import MAX_VALUES, NAMED_VALUES
from .modes import Mode
from .modes.registry import all_modes, find_mode
from .wire import SPARE_SIZE

LOSS_POLICIES = ("raise", "skip", "zero")
_RANGES = {"parity": range(MAX_SHARDS + 1), "group": range(1, MAX_ROWS + 1), "node": range(256)}
_SWITCH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_TIME_UNITS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600}
_SIZE_UNITS = {None: 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30}
_NONE = ("none", "null", "~", "")
_LONGEST_SHOWN = 40  # characters of a bad value that a message repeats
_LEAST_LIKENESS = 0.4  # by difflib's measure, for a choice to be offered as the nearest
_ALWAYS_WRITTEN = ("mode", "block_size", "parity", "group", "on_loss")  # the keys that every release knows

# Digits, perhaps in groups of three; then perhaps a fraction; then perhaps a unit such as k, KiB or bytes.
_NUMBER = re.compile(
    r"(?P<whole>[+-]?\d{1,18}|[+-]?\d{1,3}(?:[,_ ']\d{3}){1,5})(?:\.(?P<fraction>\d{1,9}))?"
    r" ?(?:(?P<prefix>[kmg])(?:i?b)?|b|bytes?)?"
)


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 4] + "..."


def _choose(what: str, value: object, choices: Iterable[str]) -> str:
    """Match a word whatever its case, or refuse it and name the nearest choice."""
    word, known = str(value).strip().lower(), list(choices)
    for spelling in (word, re.sub(r"[- ]", "_", word)):
        if spelling in known:
            return spelling
    from difflib import get_close_matches  # slow to import

    nearest = get_close_matches(word[:_LONGEST_SHOWN], known, n=1, cutoff=_LEAST_LIKENESS)
    hint = f": did you mean {nearest[0]!r}?" if nearest else ""
    raise ConfigError(f"unknown {what} {_shown(value)}{hint} (choose from {', '.join(known)})")


def parse_count(key: str, value: object) -> int:
    """Read a whole number such as 4096, "4,096", "0x1000" or "4 KiB". K, KB and KiB all mean 1024."""
    text = str(value).strip().lower()
    if re.fullmatch(r"0x[0-9a-f]{1,16}", text):
        return int(text, 16)
    if match := _NUMBER.fullmatch(text):
        fraction = match["fraction"] or ""
        digits = int(re.sub(r"[,_ ']", "", match["whole"]) + fraction)  # without the point, so that nothing rounds
        count, remainder = divmod(digits * _SIZE_UNITS[match["prefix"]], int(10 ** len(fraction)))
        if not remainder:
            return count
    raise ConfigError(f"{key} must be a whole number, not {_shown(value)}")


def _mode(value: object) -> Mode:
    return find_mode(str(value).strip().lower()) or all_modes()[_choose("mode", value, all_modes())]


def _byte_values(word: str) -> Iterable[int]:
    """A name, a number, or a range such as 0-31."""
    is_negative = word.startswith("-")  # a number, which is refused below, and not a range
    if not (word[0].isdigit() or is_negative):
        return NAMED_VALUES[_choose("value of escape", re.sub(r"[-/_]", "", word), NAMED_VALUES)]
    first, _, last = (word, "", "") if is_negative else word.partition("-")
    ends = [parse_count("escape", end) for end in (first, last or first)]
    for end in ends:
        ConfigError.check_range("escape", end, range(256))
    return range(min(ends), max(ends) + 1)


def _escape_values(value: object) -> tuple[int, ...]:
    """Several may be given as a list, or in one text, with commas, spaces or plus signs between them."""
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    words = [word for item in items for word in re.split(r"[\s,+]+", str(item).lower()) if word not in _NONE]
    values = sorted({each for word in words for each in _byte_values(word)})
    if len(values) > MAX_VALUES:
        raise ConfigError(f"escape can keep at most {MAX_VALUES} byte values off the wire, not {len(values)}")
    return tuple(values)


def _seconds(key: str, value: object) -> float:
    """A time such as 30, "2.5 s" or "5 min"."""
    match = re.fullmatch(r"(\d{1,9}\.?\d{0,9}|\.\d{1,9}) ?(ms|s|min|h)?", str(value).strip().lower())
    if not match or not float(match[1]):
        raise ConfigError(f"{key} must be a time above zero, such as 30 or '5 min', not {_shown(value)}")
    return float(match[1]) * _TIME_UNITS[match[2] or "s"]


def _written(value: object) -> str:
    return ", ".join(f"0x{each:02x}" for each in value) if isinstance(value, tuple) else str(value).lower()


def _parsed(key: str, value: object) -> object:
    """The value that `Config` keeps, from what was written for this key. A parsed value parses to itself."""
    if key == "mode":
        return _mode(value).name
    if key == "on_loss":
        return _choose(key, value, LOSS_POLICIES)
    if key == "escape":
        return _escape_values(value)
    if key == "link_timeout":
        return _seconds(key, value)
    if key in ("bus", "retransmit"):
        return _SWITCH[_choose(f"value of {key}", value, _SWITCH)]
    if key == "node" and str(value).strip().lower() in _NONE:
        return None
    count = parse_count(key, value)
    if key in _RANGES:  # the mode judges the block size
        ConfigError.check_range(key, count, _RANGES[key])
    return count


class _NotGiven(int):
    """The default block size, which a mode may replace by its own."""


@dataclass(frozen=True)
class Config:
    """How to encode, and what to do about a loss. A decoder needs only `on_loss`, `bus` and `escape`.

    mode: "byte" repairs whole bytes, "bit" single bits, and "compact" is for short messages; plugins add more.
    block_size: bytes on the wire per full frame.
    parity: parity frames per group; a group survives the loss of that many frames.
    group: data frames per group.
    on_loss: for data past repair, "raise", "skip", or "zero" to fill the gap.
    bus: several senders share the line, and may hear themselves.
    node: this sender's fixed number on a bus, in place of a random one.
    escape: byte values to keep off the wire: "xonxoff", "crlf", "telnet", numbers, or several. It becomes a tuple.
    retransmit: on a link that runs both ways, ask again for what is past repair.
    link_timeout: with retransmit, for how many seconds the link may stay dead.
    """

    mode: str = "byte"
    block_size: int = _NotGiven(Mode.default_block_size)
    parity: int = 0
    group: int = 16
    on_loss: str = "raise"
    bus: bool = False
    node: int | None = None
    escape: tuple[int, ...] = ()
    retransmit: bool = False
    link_timeout: float = 60.0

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
        known: dict[str, Any] = {_choose("key", key, KEYS): value for key, value in settings.items()}
        if len(known) < len(settings):
            raise ConfigError(f"a key is repeated among {', '.join(map(_shown, settings))}")
        return cls(**known)

    @classmethod
    def from_yaml(cls, path: str | os.PathLike[str], **overrides: object) -> "Config":
        """Read a flat YAML file, or the preset of this name if there is no such file. Overrides win."""
        from .config_file import read_settings  # PyYAML is slow to import

        settings: dict[str, object] = {}
        lines: dict[str, int] = {}
        for line, written_key, value in read_settings(path):
            try:
                key = _choose("key", written_key, KEYS)
                if key in lines:
                    raise ConfigError(f"{key} is repeated; keep either this line or line {lines[key]}")
                settings[key], lines[key] = _parsed(key, value), line
            except ConfigError as error:
                raise ConfigError(f"{path}, line {line}: {error}") from None
        settings |= {key: _parsed(_choose("key", key, KEYS), value) for key, value in overrides.items()}
        try:
            return cls.from_mapping(settings)
        except ConfigError as error:
            # Every value is sound by itself, so two of them clash. Such a message starts with the key to blame.
            misfit = str(error).split()[0]
            if misfit in overrides or misfit not in lines:
                raise
            raise ConfigError(f"{path}, line {lines[misfit]}: {error}") from None

    @classmethod
    def preset(cls, name: str) -> "Config":
        """One of the installed presets: "serial", "radio", "modem", "archive", "duplex" or "messages"."""
        from .config_file import presets

        return cls.from_yaml(presets()[_choose("preset", name, presets())])

    def to_yaml(self) -> str:
        """The settings as a file's text. Optional features are left out unless they are in use."""
        keys = [key for key in KEYS if key in _ALWAYS_WRITTEN or getattr(self, key) != getattr(_DEFAULT, key)]
        return "".join(f"{key}: {_written(getattr(self, key))}\n" for key in keys)


KEYS = tuple(field.name for field in fields(Config))
_DEFAULT = Config()

ConfigLike = Config | str | os.PathLike[str] | None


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
