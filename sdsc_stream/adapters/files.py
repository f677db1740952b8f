"""`open`: coded files, as real `io` objects."""

import builtins
import io
import os
from contextlib import ExitStack, suppress
from typing import IO, TYPE_CHECKING, Any

from ..config import Config, ConfigLike, resolve
from ..framing.encoder import Encoder
from ..framing.events import Stats
from ..framing.receiver import Receiver
from .live import READ_SIZE
from .sender import Sender

if TYPE_CHECKING:
    from typing_extensions import Buffer


def _says_yes(file: IO[bytes], question: str) -> bool:
    """Ask a file object something that a minimal one may not know."""
    return hasattr(file, question) and bool(getattr(file, question)())


class _Decoding(io.RawIOBase):
    """Seeks as gzip does: forward by reading, and backward by starting again."""

    def __init__(self, file: IO[bytes], config: Config, owned: bool) -> None:
        self._file, self._config, self._owned = file, config, owned
        self._origin = file.tell() if _says_yes(file, "seekable") else None
        self._position = 0
        self.receiver = Receiver(config)

    @property
    def name(self) -> str:
        return self._file.name

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._origin is not None

    def tell(self) -> int:
        return self._position

    def _fetch(self) -> bytes | None:
        # read1 does not wait for a pipe to fill. But not all files have it, and its b"" may mean "not yet".
        with suppress(AttributeError, io.UnsupportedOperation):
            if wire := self._file.read1(READ_SIZE):  # type: ignore[attr-defined]
                return bytes(wire)
            return self._file.read(1)
        return self._file.read(READ_SIZE)

    def _next(self, size: int) -> bytes | None:
        data = self.receiver.pull(self._fetch, size)
        self._position += len(data or b"")
        return data

    def readinto(self, buffer: "Buffer") -> int | None:
        view = memoryview(buffer).cast("B")
        if (data := self._next(len(view))) is None:
            return None
        view[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        while whence == io.SEEK_END and self._next(READ_SIZE):
            pass
        target = offset if whence == io.SEEK_SET else self._position + offset
        if self._origin is None or target < 0:
            raise io.UnsupportedOperation(f"cannot seek to {target}")
        if target < self._position:
            self._file.seek(self._origin)
            self.receiver, self._position = Receiver(self._config), 0
        while self._position < target and self._next(min(target - self._position, READ_SIZE)):
            pass
        return self._position

    def close(self) -> None:
        super().close()
        if self._owned:
            self._file.close()


class Reader(io.BufferedReader):
    """A coded file that is open for reading."""

    def __init__(self, file: IO[bytes], config: Config, owned: bool) -> None:
        self._decoding = _Decoding(file, config, owned)
        super().__init__(self._decoding)

    @property
    def stats(self) -> Stats:
        return self._decoding.receiver.decoder.stats


class Writer(io.BufferedIOBase):
    """A coded file that is open for writing. `close` writes the end frame, unless the stream was abandoned."""

    def __init__(self, file: IO[bytes], config: Config, owned: bool, live: bool = False) -> None:
        self._file, self._owned = file, owned
        self._position = 0
        self._abandoned = False
        encoder = Encoder(config, live=live or _says_yes(file, "isatty"))
        self._is_link = not _says_yes(file, "seekable")
        self._sender = Sender(encoder, self._send, timed=self._is_link)

    @property
    def name(self) -> str:
        return self._file.name

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def write(self, data: "Buffer") -> int:
        if self.closed:
            raise ValueError("write to closed file")
        try:
            count = self._sender.write(data)
        except (OSError, KeyboardInterrupt):
            self.abandon()  # how much of the data was taken is unknown
            raise
        self._position += count
        return count

    def flush(self) -> None:
        super().flush()
        if not self._sender.finished:
            self._sender.flush()
            self._flush_file()

    def abandon(self) -> None:
        """Let `close` write no end frame, so that readers know the stream to be incomplete."""
        self._abandoned = True

    def close(self) -> None:
        if self.closed:
            return
        with ExitStack() as stack:
            if self._owned:
                stack.callback(self._file.close)
            stack.callback(self._sender.stop)
            stack.callback(super().close)  # which flushes
            if not self._abandoned:
                self._sender.finish()
                self._flush_file()

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        _leave(self, self, failed=kind is not None)

    def _send(self, wire: memoryview) -> int:
        count: int | None = self._file.write(bytes(wire))
        if self._is_link:
            self._flush_file()
        if count is None:  # a raw file would block; any other has taken it all
            return 0 if isinstance(self._file, io.RawIOBase) else len(wire)
        return count

    def _flush_file(self) -> None:
        if hasattr(self._file, "flush"):
            self._file.flush()


class _TextStart(Writer):
    def seekable(self) -> bool:
        return True  # it is not, but TextIOWrapper writes a byte-order mark only if told so


class _TextWriter(io.TextIOWrapper):
    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        assert isinstance(self.buffer, Writer)
        _leave(self, self.buffer, failed=kind is not None)


def _leave(file: io.IOBase, writer: Writer, failed: bool) -> None:
    """End a `with` block. If it raised, keep what it wrote, but do not call that complete."""
    if not failed:
        file.close()
        return
    writer.abandon()
    with suppress(OSError):  # the block's own error comes first
        file.close()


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

    The mode is "r", "w", "x" or "a", with "t" for text. "a" appends a new stream, and the file reads as one.
    A file object is left open. For `live`, see `Encoder`; it is on for a terminal or a serial device.
    """
    config, access, text = resolve(config), mode.strip("bt"), "t" in mode
    if access not in ("r", "w", "x", "a") or len(mode) > 2:
        raise ValueError(f"invalid mode {mode!r}: use r, w, x or a, with b or t")
    if not text and (encoding, errors, newline) != (None, None, None):
        raise ValueError("encoding, errors and newline need a text mode, such as 'rt'")
    if text:
        encoding = io.text_encoding(encoding)
        io.TextIOWrapper(io.BytesIO(), encoding, errors, newline)  # refuse bad arguments before a file is emptied
    inner: IO[bytes]
    if owned := isinstance(file, str | bytes | os.PathLike):
        inner = builtins.open(file, access + "b")  # noqa: SIM115
    elif hasattr(file, "read" if access == "r" else "write") and not isinstance(file, io.TextIOBase):
        inner = file
    else:
        raise TypeError(f"expected a path or a binary file object, not {type(file).__name__}")
    if access == "r":
        reader = Reader(inner, config, owned)
        return io.TextIOWrapper(reader, encoding, errors, newline) if text else reader
    writer = (_TextStart if text and access != "a" else Writer)(inner, config, owned, live)
    return _TextWriter(writer, encoding, errors, newline) if text else writer
