"""Reads values as people write them, in a YAML file, a flag, a URL or a call.

Each reader takes a key, for its messages, and a value. It gives what the value means, or raises ConfigError: a value
that could mean two things is refused. What a reader gives, it also takes.
"""

import re
from collections.abc import Callable, Iterable

from .errors import ConfigError
from .line.escaping import MAX_VALUES, NAMED_VALUES

_SWITCH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_NONE = ("none", "null", "")
_SIZE_UNITS = {None: 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30}
_TIME_UNITS = {
    **dict.fromkeys(["ms", "msec", "msecs", "millisecond", "milliseconds"], 0.001),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], 86400),
}
_RATE_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30}
_UNITS_PER_BYTE = {
    **dict.fromkeys(["b", "byte", "bytes"], 1),
    **dict.fromkeys(["bit", "bits", "bps"], 8),
    **dict.fromkeys(["baud", "bd"], 10),  # with a start bit and a stop bit, as in 8N1
}
_LONGEST_TIME = 1e13  # seconds
_SLOWEST_RATE, _FASTEST_RATE = 1e-3, 1e12  # bytes a second
_LONGEST_SHOWN = 40  # characters of a bad value that a message repeats
_LEAST_LIKENESS = 0.7  # by difflib's measure. A typing error scores more, and "error" for "zero" less.
_NEGATION = re.compile(r"no|un|dis|do_?n.?t|never|without|half")

# Digits, perhaps in groups of three; then perhaps a fraction; then perhaps a unit. A URL has + for a space.
_NUMBER = re.compile(
    r"(?P<whole>[+-]?\d{1,18}|[+-]?\d{1,3}(?:[,_ ']\d{3}){1,5})(?:\.(?P<fraction>\d{1,9}))?"
    r"[ +]*(?P<unit>(?P<prefix>[kmg])(?:i?b|i?bytes?)?|b|bytes?)?"
)
_HEXADECIMAL = re.compile(r"0x[0-9a-f]{1,16}")
_TIME = re.compile(r"((?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)[ +]*([a-z]+)[ +]*")
_RATE = re.compile(
    r"""
    (?P<number> [1-9]\d{0,2} (?:[,_ ']\d{3}){1,4} | (?: \d+ (?:\.\d*)? | \.\d+ ) (?: e[+-]?\d+ )? ) [ +]*
    (?: (?P<prefix> (?:[kmg]i?)? ) [ +]* (?P<unit> baud | bd | bps | bits? | bytes? | b ) )?
    (?: [ +]* (?:/|per) [ +]* s (?:ec (?:ond)? )? )?
    """,
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
POINT_FOR_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")  # as in 9.600, which is 9600 in much of Europe


def shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 4] + "..."


def _text(value: object) -> str:
    return str(value).strip().lower()


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that the word misspells. A wrong hint is worse than none, so a tie or a negation gets none."""
    from difflib import SequenceMatcher  # slow to import

    word = word[:_LONGEST_SHOWN].lower()
    scores = {choice: SequenceMatcher(None, choice, word).ratio() for choice in choices}
    best, *tied = (choice for choice, score in scores.items() if score == max(scores.values()))
    is_negated = _NEGATION.match(word) and not _NEGATION.match(best)
    return None if tied or is_negated or scores[best] < _LEAST_LIKENESS else best


def parse_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """Match a word whatever its case, or refuse it and name the nearest choice."""
    word, known = _text(value), list(choices)
    for spelling in (word, re.sub(r"[- ]", "_", word)):
        if spelling in known:
            return spelling
    hint = f": did you mean {meant!r}?" if (meant := nearest(word, known)) else ""
    raise ConfigError(f"unknown {what} {shown(value)}{hint} (choose from {', '.join(known)})")


def parse_switch(key: str, value: object) -> bool:
    if _text(value) not in _SWITCH:
        raise ConfigError(f"{key} must be true or false (or yes or no, on or off, 1 or 0), not {shown(value)}")
    return _SWITCH[_text(value)]


def parse_size(key: str, value: object) -> int:
    """A whole number such as 4096, "4,096", "0x1000" or "4 KiB". K, KB and KiB all mean 1024."""
    text = _text(value)
    if _HEXADECIMAL.fullmatch(text):
        return int(text, 16)
    if (match := _NUMBER.fullmatch(text)) and (match["prefix"] or not POINT_FOR_THOUSANDS.match(text)):
        fraction = match["fraction"] or ""
        digits = int(re.sub(r"[,_ ']", "", match["whole"]) + fraction)  # without the point, so that nothing rounds
        count, remainder = divmod(digits * _SIZE_UNITS[match["prefix"]], int(10 ** len(fraction)))
        if not remainder:
            return count
    raise ConfigError(f"{key} must be a whole number, not {shown(value)}")


def number_in(allowed: range) -> Callable[[str, object], int]:
    """A reader for a number that is no size. It takes no unit, since "1b" is more likely hexadecimal than one byte."""

    def parse(key: str, value: object) -> int:
        if (match := _NUMBER.fullmatch(_text(value))) and match["unit"]:
            raise ConfigError(f"{key} takes no unit, and hexadecimal starts with 0x, so it cannot be {shown(value)}")
        return size_in(allowed)(key, value)

    return parse


def size_in(allowed: range) -> Callable[[str, object], int]:
    def parse(key: str, value: object) -> int:
        size = parse_size(key, value)
        ConfigError.check_range(key, size, allowed)
        return size

    return parse


def or_none(parse: Callable[[str, object], object]) -> Callable[[str, object], object]:
    return lambda key, value: None if _text(value) in (*_NONE, "~") else parse(key, value)


def parse_seconds(key: str, value: object) -> float:
    """A time such as 30, "2.5 s", "2 minutes" or "1m30s"."""
    text = _text(value)
    if re.fullmatch(r"[\d.e+-]+", text):
        text += "s"
    terms = _TIME.findall(text) if len(text) <= _LONGEST_SHOWN else []
    if terms and not _TIME.sub("", text) and all(unit in _TIME_UNITS for _, unit in terms):
        seconds = sum(float(number) * _TIME_UNITS[unit] for number, unit in terms)
        if 0 < seconds < _LONGEST_TIME:
            return seconds
    raise ConfigError(f"{key} must be a time above zero, such as 30, '500 ms' or '2 minutes', not {shown(value)}")


def parse_rate(key: str, value: object) -> float:
    """Bytes a second, from 960, "9600 baud", "7.68 kbit/s" or "1 KiB/s". As is usual for rates, k means 1000."""
    rate = value if isinstance(value, int | float) and not isinstance(value, bool) else _written_rate(key, value)
    if not _SLOWEST_RATE <= rate <= _FASTEST_RATE:
        limits = f"from {_SLOWEST_RATE} to {_FASTEST_RATE:g} bytes a second"
        raise ConfigError(f"{key} must be a rate {limits}, or none for no limit, not {shown(value)}")
    return float(rate)


def _written_rate(key: str, value: object) -> float:
    if not (match := _RATE.fullmatch(str(value).strip())):
        examples = "bytes a second, or with a unit as in '9600 baud', '2.4 kbit/s' or '1 kB/s'"
        raise ConfigError(f"{key} must be a rate above zero: {examples}, not {shown(value)}")
    number, prefix, unit = match["number"], (match["prefix"] or "").lower(), match["unit"] or "byte"
    if POINT_FOR_THOUSANDS.fullmatch(number):
        readings = f"{number.replace('.', '')}, or {number}0 if it is a fraction"
        raise ConfigError(f"{key} {shown(value)} could be read in two ways: write {readings}")
    if unit in ("b", "Bps"):  # people write kb/s and kBps for both
        raise ConfigError(f"{key} {shown(value)} could mean bits or bytes: write bit/s or B/s")
    return float(re.sub(r"[,_ ']", "", number)) * _RATE_PREFIXES[prefix] / _UNITS_PER_BYTE[unit.lower()]


def _byte_range(key: str, word: str) -> Iterable[int]:
    """A name, a number, or a range such as 0-31."""
    if word[0].isalpha() and not re.fullmatch(r"x?[0-9a-f]{2}h?", word):
        return NAMED_VALUES[parse_choice(f"value of {key}", re.sub(r"[-/_]", "", word), NAMED_VALUES)]
    number = r"0x[0-9a-f]{1,16}|0*\d|-?[1-9]\d{0,17}"  # 033 may be octal
    if not (match := re.fullmatch(rf"({number})(?:-({number}))?", word)):
        raise _not_bytes(key, word)
    ends = [number_in(range(256))(key, end) for end in match.groups() if end]
    return range(min(ends), max(ends) + 1)


def _not_bytes(key: str, text: str) -> ConfigError:
    return ConfigError(f"{key} takes {', '.join(NAMED_VALUES)}, or numbers such as 27, 0x1b or 0-31, not {shown(text)}")


def parse_byte_values(key: str, value: object) -> tuple[int, ...]:
    """Several may be given as a list, or in one text, with commas, spaces or plus signs between them."""
    values: set[int] = set()
    for item in map(str, value if isinstance(value, Iterable) and not isinstance(value, str) else [value]):
        words = re.findall(r"[^\s,+]+", item.lower())
        # Text such as "\r\n" or "+" is meant as those very bytes, and must not pass for mere separators.
        if (item and not words) or any(part.strip(" ").isspace() for part in item.split(",")):
            raise _not_bytes(key, item)
        values.update(each for word in words if word not in _NONE for each in _byte_range(key, word))
    if len(values) > MAX_VALUES:
        raise ConfigError(f"{key} can keep at most {MAX_VALUES} byte values off the wire, not {len(values)}")
    return tuple(sorted(values))
