"""A coded file that is open for writing.

Closing writes the end frame, which tells readers that the data is complete. So a writer that has failed, or whose
`with` block has raised, is *abandoned*: it keeps what was written, but writes no end frame.

A writer that is never closed is closed by the interpreter, perhaps as it shuts down. By then nothing can be
imported, and objects are finalised in any order. So a writer loads its kernels early, is part of no reference
cycle, and opens its path as a `PathFile`, which does not close itself.
"""

import io
from contextlib import ExitStack, suppress
from functools import partial
from typing import IO, TYPE_CHECKING

from ... import kernels
from ...config import Config
from ...drivers.blocking.sender import one_way_sender
from ...drivers.descriptors import says_yes
from ...framing.encoder import Encoder
from .appending import size_of, tie_to_file
from .coded_file import ClosesQuietly, CodedFile

if TYPE_CHECKING:
    from typing_extensions import Buffer


def _flush(file: IO[bytes]) -> None:
    if hasattr(file, "flush"):
        file.flush()


def _send(file: IO[bytes], is_link: bool, wire: memoryview) -> int:
    count: int | None = file.write(bytes(wire))
    if is_link:
        _flush(file)
    if count is None:  # a raw file would block; any other has taken it all
        return 0 if isinstance(file, io.RawIOBase) else len(wire)
    return count


class Writer(CodedFile):
    """Like the writers of bz2 and lzma, it cannot seek, and `tell` counts what it has written."""

    mode = "wb"
    _closes_when_dropped = False  # until it is ready, and while a text layer above it has that job

    def __init__(self, file: IO[bytes], config: Config, owned: bool, live: bool = False, append: bool = False) -> None:
        self._file, self._owned = file, owned
        self._position = 0
        self._abandoned = False
        kernels.backend()  # loads the kernels, while imports still work
        tie = tie_to_file(file, config.escape) if append else None
        self._tied_size = size_of(file) if append else None
        self._encoder = Encoder(config, live=live or says_yes(file, "isatty"), tie=tie)
        is_link = not says_yes(file, "seekable")
        self._sender = one_way_sender(self._encoder, partial(_send, file, is_link), is_live=is_link)
        self._closes_when_dropped = True

    def __del__(self) -> None:
        if self._closes_when_dropped:
            super().__del__()

    def close_when_dropped(self, closes: bool) -> None:
        self._closes_when_dropped = closes

    def seekable(self) -> bool:
        self._check_open()
        return False

    def tell(self) -> int:
        self._check_open()
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._check_open()
        raise io.UnsupportedOperation("a coded file can seek only when it is open for reading")

    def read(self, size: int | None = -1, /) -> bytes:
        self._check_open()
        raise io.UnsupportedOperation("the file is not open for reading")

    peek = read1 = read

    def write(self, data: "Buffer") -> int:
        if self.closed:
            raise ValueError("write to closed file")
        if self._tied_size is not None:
            self._renew_tie()
        try:
            count = self._sender.write(data)
        except (OSError, KeyboardInterrupt):
            self.abandon()  # how much of the data was taken is unknown
            raise
        self._position += count
        return count

    def flush(self) -> None:
        super().flush()
        self._sender.flush()
        _flush(self._file)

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
                self._renew_tie()
                self._sender.finish()

    def _renew_tie(self) -> None:
        """Between opening and the first write, a log may be rotated, or appended to by another writer."""
        tied_size, self._tied_size = self._tied_size, None
        if tied_size is not None and size_of(self._file) != tied_size:
            self._encoder.tie = tie_to_file(self._file, self._encoder.config.escape)

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        _leave(self, self, failed=kind is not None)


class WriterForText(Writer):
    """Lets a TextIOWrapper write a byte-order mark at the start of the file, and nowhere else.

    It does so only for a file that says it is seekable, and is at position 0. So an append counts on from the data
    before it, or from the file's size where that data cannot be measured.
    """

    def __init__(self, file: IO[bytes], config: Config, owned: bool, live: bool = False, append: bool = False) -> None:
        super().__init__(file, config, owned, live, append)
        tie = self._encoder.tie
        if tie and not tie.after_break:
            self._position = tie.position
        else:
            self._position = self._tied_size or 0

    def seekable(self) -> bool:
        self._check_open()
        return True


class TextWriter(ClosesQuietly, io.TextIOWrapper):
    def __init__(self, writer: Writer, encoding: str | None, errors: str | None, newline: str | None) -> None:
        super().__init__(writer, encoding, errors, newline)
        self._writer = writer
        writer.close_when_dropped(False)  # or it might close before the last text has reached it

    def detach(self) -> Writer:  # type: ignore[override]
        super().detach()
        self._writer.close_when_dropped(True)
        return self._writer

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        _leave(self, self._writer, failed=kind is not None)


def _leave(file: io.IOBase, writer: Writer, failed: bool) -> None:
    """End a `with` block. If it raised, keep what it wrote, but do not call that complete."""
    if not failed:
        file.close()
        return
    writer.abandon()
    with suppress(OSError):  # the block's own error comes first
        file.close()
