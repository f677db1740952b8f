"""What the reader and the writer of a coded file have in common."""

import io
from typing import IO


class CodedFile(io.BufferedIOBase):
    mode: str  # "rb" or "wb"
    _file: IO[bytes]  # the one beneath

    @property
    def name(self) -> str:
        return self._file.name

    def fileno(self) -> int:
        self._check_open()
        if not hasattr(self._file, "fileno"):
            raise io.UnsupportedOperation("the file beneath has no descriptor")
        return self._file.fileno()

    def readable(self) -> bool:
        self._check_open()
        return self.mode == "rb"

    def writable(self) -> bool:
        self._check_open()
        return self.mode == "wb"

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on closed file")
