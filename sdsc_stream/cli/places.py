"""SRC, DEST and -e of `sdsc sync`, read as rsync reads them."""

import os
import re
from typing import NamedTuple

from .options import UsageError

_REMOTE = re.compile(
    r"""
    (?: (?P<user> [^:/]* ) @ )?
    (?: \[ (?P<address> [^/\]]+ ) \] | (?P<host> [^:/]* ) )  # an IPv6 address is in brackets
    : (?P<path> .* )
    """,
    re.DOTALL | re.VERBOSE,
)
# Inside quotes, a doubled quote stands for itself. A backslash is an ordinary character.
_QUOTED = re.compile(r"""'(?:''|[^'])*'|"(?:""|[^"])*\"""")
_WORD = re.compile(rf"""(?:{_QUOTED.pattern}|[^\s'"])+""")


class Place(NamedTuple):
    path: str
    host: str | None = None  # None is this machine, and "" the far end of a serial link
    user: str | None = None


def parse_place(text: str) -> Place:
    """A colon makes it remote, unless a slash comes first."""
    if not text:
        raise UsageError("a path is empty; write . for the current folder")
    match = _REMOTE.fullmatch(text)
    if not match or os.path.splitdrive(text)[0]:
        return Place(text)
    host, user = match["address"] or match["host"], match["user"] or None
    if match["path"].startswith(":") or text.startswith("rsync://"):
        raise UsageError(f"{text}: sdsc does not talk to rsync's daemon; write HOST:PATH")
    if host.startswith("-") or (user or "").startswith("-"):
        raise UsageError(f"{text}: a host or a user cannot start with a dash, which ssh would take for an option")
    return Place(match["path"], host, user)


def split_command(text: str) -> list[str]:
    if _WORD.sub("", text).strip():
        raise UsageError(f"-e {text}: a quote is never closed")
    words = [_QUOTED.sub(_unquoted, word) for word in _WORD.findall(text)]
    if not words:
        raise UsageError("-e needs a command, such as ssh")
    return words


def _unquoted(match: re.Match[str]) -> str:
    quote = match[0][0]
    return match[0][1:-1].replace(2 * quote, quote)
