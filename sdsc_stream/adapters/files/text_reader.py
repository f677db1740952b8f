"""A coded file that is open for reading text.

When its buffer raises, a TextIOWrapper drops the text that the call had gathered. So here a gap is shown to it as
the end of the file, which makes it return that text. The loss is then raised with the text in `partial`, as bytes
in the file's encoding.
"""

import io
from operator import attrgetter
from typing import Any, NoReturn

from ...errors import DataLossError
from .coded_file import ClosesQuietly
from .reader import Reader

_read, _readline = io.TextIOWrapper.read, io.TextIOWrapper.readline  # `super()` would double the cost of a line


class _UpToGap:
    """The buffer that the TextIOWrapper sees. It gives whole characters, since a torn one at the end is an error."""

    def __init__(self, reader: Reader, encoding: str, losses: list[DataLossError]) -> None:
        self._reader, self._encoding, self._losses = reader, encoding, losses

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reader, name)

    def read(self, size: int = -1) -> bytes:
        return self._reader.read(size) if size >= 0 else b"".join(iter(self.read1, b""))

    def read1(self, size: int = io.DEFAULT_BUFFER_SIZE) -> bytes:
        if self._losses:
            return b""
        character = b""
        try:
            if count := self._whole_length(self._reader.peek(size)[:size]):
                return self._reader.read(count)
            while not self._whole_length(character) and (byte := self._reader.read(1)):
                character += byte
        except DataLossError as loss:
            loss.partial = character
            self._losses.append(loss)
            return b""
        return character

    def _whole_length(self, data: bytes) -> int:
        """The length of the data, less a character that is cut off at its end."""
        try:
            data.decode(self._encoding)
        except UnicodeDecodeError as error:
            if error.end == len(error.object):
                return len(data) - (error.end - error.start)
        return len(data)


class TextReader(ClosesQuietly, io.TextIOWrapper):
    closed = property(attrgetter("_reader.closed"))  # every call asks, so this takes the shortest way

    def __init__(self, reader: Reader, encoding: str | None, errors: str | None, newline: str | None) -> None:
        encoding = io.TextIOWrapper(io.BytesIO(), encoding).encoding  # None and "locale" are not names of codecs
        self._reader = reader
        self._losses: list[DataLossError] = []  # the one that the present call has met, if any
        super().__init__(_UpToGap(reader, encoding, self._losses), encoding, errors, newline)

    @property
    def buffer(self) -> Reader:  # type: ignore[override]
        return self._reader

    def detach(self) -> Reader:  # type: ignore[override]
        super().detach()
        return self._reader

    def read(self, size: int | None = -1, /) -> str:
        text = _read(self, size)
        if self._losses:
            self._raise_loss(text)
        return text

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = _readline(self, size)
        if self._losses:
            self._raise_loss(line)
        return line

    def readlines(self, hint: int | None = -1, /) -> list[str]:  # type: ignore[override]
        lines, size = [], 0
        for line in iter(super().readline, ""):
            lines.append(line)
            size += len(line)
            if hint and 0 < hint < size:
                break
        if self._losses:
            self._raise_loss("".join(lines))
        return lines

    def _raise_loss(self, text: str) -> NoReturn:
        loss = self._losses.pop()
        if text:  # its bytes go before those of a torn character, with no byte-order mark in between
            torn = loss.partial.removeprefix("".encode(self.encoding))
            loss.partial = text.encode(self.encoding, self.errors or "strict") + torn
        raise loss
