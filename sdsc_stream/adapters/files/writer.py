"""A coded file that is open for writing.

Closing writes the end frame, which tells readers that the data is complete. So a writer that has failed, or whose
`with` block has raised, is *abandoned*: it keeps what was written, but writes no end frame.

A writer that is never closed is closed by the interpreter, perhaps as it shuts down. By then nothing can be
imported, and objects are finalised in any order. So a writer loads its kernels early, is part of no reference
cycle, and opens its path as a `PathFile`, which does not close itself.
"""

import io
import sys
import threading
from contextlib import ExitStack, suppress
from functools import partial
from typing import IO

from ... import kernels
from ...buffers import Buffer, byte_view
from ...config import Config
from ...drivers.blocking.sender import one_way_sender
from ...drivers.descriptors import says_yes
from ...framing.encoder import Encoder
from .appending import size_of, tie_to_file
from .coded_file import ClosesQuietly, CodedFile
from .overwriting import overwrites

_LONG_WRITE = 1 << 16  # too long to copy for nothing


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
    """Like the writers of bz2 and lzma, it cannot seek, and `tell` counts what it has written.

    A TextIOWrapper writes a byte-order mark only to a file that says it is seekable, and is at position 0. So a writer
    that is `for_text` says so, and an append counts on from the data before it, or else from the file's size.
    """

    mode = "wb"
    _closes_when_dropped = False  # until it is ready, and while a text layer above it has that job

    def __init__(self, file: IO[bytes], config: Config, owned: bool, live: bool, append: bool, for_text: bool) -> None:
        self._file, self._config, self._owned, self._for_text = file, config, owned, for_text
        self._live = live or says_yes(file, "isatty")
        self._abandoned = False
        self._lock = threading.RLock()
        # A turn at the sender costs far more than a small write. So writes are held until they complete a frame.
        self._held = bytearray()
        self._payload_size = config.payload_size
        self._handed_over = 0  # bytes of data that the sender has taken
        kernels.backend()  # loads the kernels, while imports still work
        self._start(append)
        self._closes_when_dropped = True

    def _start(self, append: bool) -> None:
        file = self._file
        tie = tie_to_file(file, self._config.escape) if append else None
        self._tied_size = size_of(file) if append else None
        self._data_before = tie.position if tie and not tie.after_break else self._tied_size or 0
        self._encoder = Encoder(self._config, live=self._live, tie=tie, overwrites=not append and overwrites(file))
        is_link = not says_yes(file, "seekable")
        self._sender = one_way_sender(self._encoder, partial(_send, file, is_link), is_live=is_link)

    def __del__(self) -> None:
        if self._closes_when_dropped:
            super().__del__()

    def close_when_dropped(self, closes: bool) -> None:
        self._closes_when_dropped = closes

    def seekable(self) -> bool:
        self._check_open()
        return self._for_text

    def tell(self) -> int:
        self._check_open()
        return (self._data_before if self._for_text else 0) + self._handed_over + len(self._held)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._check_open()
        raise io.UnsupportedOperation("a coded file can seek only when it is open for reading")

    def read(self, size: int | None = -1, /) -> bytes:
        self._check_open()
        raise io.UnsupportedOperation("the file is not open for reading")

    peek = read1 = read

    def write(self, data: Buffer) -> int:
        if self.closed:
            raise ValueError("write to closed file")
        if type(data) is not bytes:
            data = byte_view(data)
        with self._lock:
            if self._tied_size is not None:
                self._renew_tie()
            unsent = self._handed_over - self._encoder.offset + len(self._held)
            if unsent + len(data) < self._payload_size:
                self._held.extend(data)
            else:
                self._hand_over(data)
        return len(data)

    def flush(self) -> None:
        super().flush()
        self._hand_over_held()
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
            stack.callback(lambda: self._sender.stop())  # a new tie brings a new sender
            stack.callback(super().close)  # which flushes
            if not self._abandoned:
                self._renew_tie()
                self._hand_over_held()
                self._sender.finish()

    def _hand_over(self, data: bytes | memoryview) -> None:
        try:
            held = bytes(self._held)
            self._held.clear()
            for part in (held, data) if len(data) > _LONG_WRITE else (held + data,):
                self._handed_over += self._sender.write(part)
        except BaseException:
            self.abandon()  # how much of the data was taken is unknown
            raise

    def _hand_over_held(self) -> None:
        # As the interpreter exits, a thread that has the lock will never run again.
        if self._lock.acquire(blocking=not sys.is_finalizing()):
            try:
                if self._held:
                    self._hand_over(b"")
            finally:
                self._lock.release()

    def _renew_tie(self) -> None:
        """Between opening and the first write, a log may be rotated, or appended to by another writer."""
        if self._tied_size is not None and size_of(self._file) != self._tied_size:
            self._start(append=True)
        self._tied_size = None

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        _leave(self, self, failed=kind is not None)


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
