"""What the reader and the writer of a coded file have in common."""

import io
from typing import IO


class ClosesQuietly(io.IOBase):
    """Closes when it is garbage, and raises nothing, since nobody could catch it.

    By then the underlying file may be closed, or this one only half built. If a writer cannot write its end frame,
    the file's readers report that.
    """

    def __del__(self) -> None:
        try:  # noqa: SIM105 (as the interpreter exits, `suppress` may be gone)
            self.close()
        except Exception:
            pass


class CodedFile(ClosesQuietly, io.BufferedIOBase):
    mode: str  # "rb" or "wb"
    _file: IO[bytes]  # the underlying file

    def __setattr__(self, name: str, value: object) -> None:
        """A setting that only the underlying file has, such as fsspec's `blocksize`, is passed on to it."""
        if name[0] != "_" and not hasattr(type(self), name) and hasattr(self._file, name):
            setattr(self._file, name, value)
        super().__setattr__(name, value)

    @property
    def name(self) -> str:
        return self._file.name

    @name.setter
    def name(self, name: str) -> None:
        self._file.name = name  # type: ignore[misc]

    def fileno(self) -> int:
        self._check_open()
        if not hasattr(self._file, "fileno"):
            raise io.UnsupportedOperation("the underlying file has no descriptor")
        return self._file.fileno()

    def readable(self) -> bool:
        self._check_open()
        return type(self).mode == "rb"

    def writable(self) -> bool:
        return not self.readable()

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on closed file")
