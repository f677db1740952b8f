"""A coded file that is open for reading text.

When its buffer raises, a TextIOWrapper drops the text that the call had gathered. So here a gap is shown to it as
the end of the file, which makes it return that text. The loss is then raised with the text in `partial`, as bytes
in the file's encoding.
"""

import io
from operator import attrgetter
from typing import Any

from ...errors import DataLossError
from .coded_file import ClosesQuietly
from .reader import Reader, read_lines


class _UpToGap:
    """The buffer that the TextIOWrapper sees. It gives whole characters, since a torn one at the end is an error."""

    closed = property(attrgetter("_reader.closed"))  # asked for every line, so it is spared `__getattr__`

    def __init__(self, reader: Reader, encoding: str) -> None:
        self._reader, self._encoding = reader, encoding
        self.loss: DataLossError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reader, name)

    def take_loss(self) -> DataLossError | None:
        loss, self.loss = self.loss, None
        return loss

    def read(self, size: int = -1) -> bytes:
        return self._reader.read(size) if size >= 0 else b"".join(iter(self.read1, b""))

    def read1(self, size: int = io.DEFAULT_BUFFER_SIZE) -> bytes:
        if self.loss:
            return b""
        character = b""
        try:
            if count := self._whole_length(self._reader.peek(size)[:size]):
                return self._reader.read(count)
            while not self._whole_length(character) and (byte := self._reader.read(1)):
                character += byte
        except DataLossError as loss:
            loss.partial, self.loss = character, loss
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
    def __init__(self, reader: Reader, encoding: str | None, errors: str | None, newline: str | None) -> None:
        encoding = io.TextIOWrapper(io.BytesIO(), encoding).encoding  # None and "locale" are not names of codecs
        self._reader, self._source = reader, _UpToGap(reader, encoding)
        super().__init__(self._source, encoding, errors, newline)

    @property
    def buffer(self) -> Reader:  # type: ignore[override]
        return self._reader

    def detach(self) -> Reader:  # type: ignore[override]
        super().detach()
        return self._reader

    def read(self, size: int | None = -1, /) -> str:
        return self._unless_lost(super().read(size))

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = io.TextIOWrapper.readline(self, size)
        return line if self._source.loss is None else self._unless_lost(line)

    def readlines(self, hint: int | None = -1, /) -> list[str]:  # type: ignore[override]
        return read_lines(self.readline, hint, lambda lines, rest: self._encode("".join(lines), rest))

    def _unless_lost(self, text: str) -> str:
        if loss := self._source.take_loss():
            loss.partial = self._encode(text, loss.partial)
            raise loss
        return text

    def _encode(self, text: str, rest: bytes) -> bytes:
        """The text's bytes, and then `rest`, with no byte-order mark in between."""
        if not text:
            return rest
        return text.encode(self.encoding, self.errors or "strict") + rest.removeprefix("".encode(self.encoding))
