"""Reads a flat YAML file as people save it.

Only PyYAML's parser runs, so no tag builds an object, no alias expands, and nesting is refused at its
first level. Values stay text: YAML's own guesses about types do not apply.

Editors save text in many ways, so UTF-8, UTF-16 and UTF-32, any line ending, and curly quotes are all
accepted. A name that is no file, or an empty one, is looked up among the presets: in
`sdsc encode --config archive > archive`, the shell makes the empty file before we start.
"""

import json
import logging
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import yaml

from .config_values import nearest
from .errors import ConfigError

MAX_FILE_SIZE = 65536

Value = str | list[str]

# What word processors and old editors slip in: curly quotes, invisible marks, and an end-of-file byte.
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"", "\ufeff\u200b\x1a")
# Pasted along with an example. The line itself stays, so that messages count lines as the editor does.
_MARKDOWN_FENCE = re.compile(r"^ *```+ *\w* *$", re.MULTILINE)
_FLAT = "expected one 'key: value' per line, with a space after the colon"


class _LineError(Exception):
    """A line's index from 0, and what is wrong there."""


def presets() -> dict[str, Path]:
    """The file of each preset, by its name."""
    package = Path(__file__).parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"  # in a checkout
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def _read(path: str | os.PathLike[str]) -> bytes:
    name = os.fspath(path)
    is_file = os.path.exists(name) and not os.path.isdir(name)  # a pipe counts too
    is_empty = os.path.isfile(name) and os.path.getsize(name) == 0
    source = name if is_file and not is_empty else presets().get(name.lower(), name)
    try:
        with open(source, "rb") as file:
            raw = file.read(MAX_FILE_SIZE + 1)
    except FileNotFoundError:
        meant = nearest(name, presets())
        hint = f"did you mean {meant!r}?" if meant else f"the presets are {', '.join(presets())}"
        raise ConfigError(f"{name}: no such file or preset; {hint}") from None
    except OSError as error:
        raise ConfigError(f"{name}: {error.strerror}") from None
    if len(raw) > MAX_FILE_SIZE:
        raise ConfigError(f"{name}: too large for a configuration; the limit is {MAX_FILE_SIZE} bytes")
    return raw


def _decoded(raw: bytes) -> str:
    # YAML tells its encodings apart as JSON does: by a byte-order mark, or by the zeros in the first characters.
    # Keys and values are ASCII, so a legacy code page can garble comments only.
    text = raw.decode(json.detect_encoding(raw), errors="replace").translate(_TYPOGRAPHY)
    # Full-width letters and odd spaces become plain ones. Superscripts must not, or ten cubed would read as 103.
    text = "".join(char if unicodedata.category(char) == "No" else unicodedata.normalize("NFKC", char) for char in text)
    return _MARKDOWN_FENCE.sub("", re.sub(r"\r+\n?", "\n", text))


def _line(event: yaml.Event) -> int:
    return event.start_mark.line if event.start_mark else 0


def _scalar(event: yaml.Event, complaint: str) -> str:
    if not isinstance(event, yaml.ScalarEvent):
        raise _LineError(_line(event), complaint)
    if event.tag not in (None, "tag:yaml.org,2002:str", "tag:yaml.org,2002:int"):
        raise _LineError(_line(event), "YAML tags are not allowed; write the plain value")
    if event.style in ("|", ">") and not event.value:
        raise _LineError(_line(event), f"to YAML, {event.style} starts a block of text; write a plain value")
    is_null = event.value == "~" and not event.style
    return "" if is_null else event.value


def _value(key: str, events: Iterator[yaml.Event]) -> Value:
    event = next(events)
    complaint = f"{key[:40]!r} needs one plain value; nothing here is nested"
    if not isinstance(event, yaml.SequenceStartEvent):
        return _scalar(event, complaint)
    items = []
    while not isinstance(event := next(events), yaml.SequenceEndEvent):
        items.append(_scalar(event, complaint))
    return items


def _settings(text: str) -> Iterator[tuple[int, str, Value]]:
    for index, line in enumerate(text.split("\n")):
        if "\t" in line.partition("#")[0]:
            raise _LineError(index, "YAML does not allow a tab here; use spaces")
    events = iter(yaml.parse(text, Loader=yaml.SafeLoader))
    seen_mapping = False
    for event in events:
        if isinstance(event, yaml.MappingStartEvent):
            if seen_mapping:
                raise _LineError(_line(event), "a second YAML document starts here; keep only one")
            seen_mapping = True
            while not isinstance(start := next(events), yaml.MappingEndEvent):
                key = _scalar(start, _FLAT)
                yield _line(start) + 1, key, _value(key, events)
        elif isinstance(event, yaml.NodeEvent) and _scalar(event, _FLAT):
            raise _LineError(_line(event), _FLAT)


def _explain(error: yaml.MarkedYAMLError) -> tuple[int, str]:
    """The index of the line to blame, and PyYAML's complaint in plainer words."""
    problem, mark = error.problem or "", error.problem_mark
    cause = f"{problem}; {_FLAT}"
    if "quoted scalar" in (error.context or "") and "end of stream" in problem:
        cause, mark = "this quote is never closed", error.context_mark
    elif "expected ':'" in problem:
        mark = error.context_mark
    elif "mapping values are not allowed" in problem:
        cause = "unexpected colon; start every key in the same column, and put a space after the colon of each"
    return mark.line if mark else 0, cause


def read_settings(path: str | os.PathLike[str]) -> list[tuple[int, str, Value]]:
    """The line, the key and the value of each setting in a file or a preset."""
    text = _decoded(_read(path))
    try:
        settings = list(_settings(text))
        if not settings:  # as a failed `sdsc plan > link.yaml` leaves it
            logging.getLogger("sdsc_stream").warning("warning: %s sets nothing, so the defaults apply", path)
        return settings
    except _LineError as fault:
        index, cause = fault.args
    except yaml.MarkedYAMLError as error:
        index, cause = _explain(error)
    except (ValueError, OverflowError):  # PyYAML's scanner lets these out, with no line
        raise ConfigError(f"{path}: a number in an escape or a directive is out of range") from None
    except yaml.reader.ReaderError as error:
        index, cause = text.count("\n", 0, error.position), "a control character; is this a text file?"
    raise ConfigError(f"{path}, line {index + 1}: {cause}")
