"""`open`: coded files, as real `io` objects."""

import io
import os
from typing import IO, Any

from ...config import ConfigLike, one_way
from ...drivers.terminal import XON_XOFF
from .path_file import PathFile
from .reader import Reader
from .text_reader import TextReader
from .writer import TextWriter, Writer


def open(
    file: str | bytes | os.PathLike[str] | IO[bytes],
    mode: str = "rb",
    config: ConfigLike = None,
    *,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
    live: bool = False,
) -> Any:
    """Open a path or wrap a binary file object, as `gzip.open` does.

    The mode is "r", "w", "x" or "a", with "t" for text. "a" appends a new stream that is tied to the ones
    before it, and the file reads as one. A file object is left open. A terminal device that is
    opened by its path is in raw mode until it is closed.
    For `live`, see `Encoder`. It is on for a terminal or a serial device, and for a file that already holds data
    where the stream will go. Set it for storage that cannot show this, because it cannot seek.
    """
    config, access, text = one_way(config), mode.strip("bt"), "t" in mode
    if access not in ("r", "w", "x", "a") or len(mode) > 2:
        raise ValueError(f"invalid mode {mode!r}: use r, w, x or a, with b or t")
    if not text and (encoding, errors, newline) != (None, None, None):
        raise ValueError("encoding, errors and newline need a text mode, such as 'rt'")
    if text:
        encoding = io.text_encoding(encoding)
        io.TextIOWrapper(io.BytesIO(), encoding, errors, newline)  # refuse bad arguments before a file is emptied
    inner: IO[bytes]
    if owned := isinstance(file, str | bytes | os.PathLike):
        inner = PathFile(file, access, keep_xonxoff=XON_XOFF.issubset(config.escape))
    elif hasattr(file, "read" if access == "r" else "write") and not isinstance(file, io.TextIOBase):
        inner = file
    else:
        raise TypeError(f"expected a path or a binary file object, not {type(file).__name__}")
    try:
        if access == "r":
            reader = Reader(inner, config, owned)
            return TextReader(reader, encoding, errors, newline) if text else reader
        writer = Writer(inner, config, owned, live, append=access == "a", for_text=text)
        return TextWriter(writer, encoding, errors, newline) if text else writer
    except BaseException:
        if owned:
            inner.close()
        raise
