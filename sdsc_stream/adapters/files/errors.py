"""A file's losses, as the exceptions that gzip's users catch: EOFError if it is cut short, and otherwise OSError.

Only files raise these. From a socket, an OSError would say that the connection has failed, though it can be read on.
"""

from typing import Any

from ...errors import DataLossError, NotAStreamError, TruncatedError


class DamagedFileError(DataLossError, OSError):
    """If the loss lies in an unreadable sector, `errno` is that of the I/O error."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.args, {**vars(self), "errno": self.errno}


class TruncatedFileError(TruncatedError, EOFError):
    """The file ends before its end frame."""


class InterruptedFileError(TruncatedError, DamagedFileError):
    """A stream breaks off, and more may follow. A loop that stops at EOFError would silently miss the rest."""


class NotACodedFileError(NotAStreamError, DamagedFileError):
    """The file holds no frame at all."""


def as_file_error(loss: DataLossError, is_at_end: bool) -> DataLossError:
    kind: type[DataLossError] = DamagedFileError
    if isinstance(loss, NotAStreamError):
        kind = NotACodedFileError
    elif isinstance(loss, TruncatedError):
        kind = TruncatedFileError if is_at_end else InterruptedFileError
    error = kind(str(loss), loss.offset, loss.length)
    error.sender = loss.sender
    return error
