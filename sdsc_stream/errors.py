"""What can go wrong with data or settings. Misuse of the API raises ValueError or TypeError instead."""


class Error(Exception):
    """The base of this package's exceptions."""


class ConfigError(Error, ValueError):
    """A setting is unknown or has a bad value."""

    @classmethod
    def check_range(cls, key: str, value: int, allowed: range) -> None:
        if value not in allowed:
            least, most = allowed[0], allowed[-1]
            raise cls(
                f"{key} must be from {least} to {most}, not {value}; the nearest is {min(max(value, least), most)}"
            )


class UncorrectableError(Error):
    """A word has more damage than its code can repair."""


class DataLossError(Error):
    """`length` bytes are missing at `offset`. The length is None where it cannot be known.

    `partial` has the good bytes that the failed call had gathered before it met the gap.
    On a bus, `sender` says whose bytes are missing.
    """

    sender: int | None = None

    def __init__(self, message: str, offset: int = 0, length: int | None = None) -> None:
        super().__init__(message)
        self.offset = offset
        self.length = length
        self.partial = b""


class TruncatedError(DataLossError):
    """A loss of unknown length: the stream has no end frame, its sender restarted, or whole streams may be lost."""


class NotAStreamError(TruncatedError):
    """The input holds no frame at all."""


class LinkError(Error, ConnectionError):
    """With `retransmit`: the link stayed dead, or the peer restarted, left, or does not retransmit."""


class FormatError(Error):
    """A signature, need or patch file is damaged, of another kind, or for another file."""


class SyncError(Error):
    """A sync cannot go on: the peer gave up, left, broke the protocol, or went past a limit."""


class MissingDependencyError(Error, ImportError):
    """A feature needs a package that only one of this distribution's extras installs."""

    def __init__(self, package: str, extra: str) -> None:
        super().__init__(
            f"this needs the package {package}: run 'pip install {package}', "
            f"or install sdsc-stream with its [{extra}] extra"
        )


def printable(text: str) -> str:
    """A file's name or a peer's message may hold anything, but must not steer the terminal or fake a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
