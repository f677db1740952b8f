"""`compression="sdsc"` for fsspec, inferred from the extension .sdsc.

import fsspec, sdsc_stream.plugins.fsspec
fsspec.open("memory://table.csv.sdsc", "wt", compression="infer")

fsspec has no hook for the start and the end of an `OpenFile`'s block, so importing this module wraps those two
methods. Files with any other compression pass through them untouched.
"""

import io
from typing import IO, Any

from sdsc_stream.adapters.files.reader import Reader
from sdsc_stream.adapters.files.text_reader import TextReader
from sdsc_stream.adapters.files.writer import Writer
from sdsc_stream.config import ConfigLike, resolve
from sdsc_stream.errors import MissingDependencyError

try:
    from fsspec.compression import register_compression
    from fsspec.core import OpenFile
except ImportError as error:
    raise MissingDependencyError("fsspec", "fsspec") from error

_fsspec_enter, _fsspec_exit = OpenFile.__enter__, OpenFile.__exit__


def _enter(self: OpenFile) -> Any:
    """Replace fsspec's text layer, which would drop the start of a line that a gap has torn."""
    file = _fsspec_enter(self)
    if isinstance(file, io.TextIOWrapper) and isinstance(reader := file.buffer, Reader):
        file.detach()
        file = self.fobjects[-1] = TextReader(reader, self.encoding, self.errors, self.newline)
    return file


def _exit(self: OpenFile, kind: type[BaseException] | None = None, *details: object) -> Any:
    """A block that raises must write no end frame. fsspec only closes its files, and does not tell them why."""
    for file in self.fobjects:
        if kind is not None and isinstance(file, Writer):
            file.abandon()
    return _fsspec_exit(self, kind, *details)


def register(config: ConfigLike = None) -> None:
    """Make fsspec use this configuration. Importing the module registers the default one."""
    chosen = resolve(config)

    def opener(file: IO[bytes], mode: str = "r", **_: object) -> io.BufferedIOBase:
        if "r" in mode:
            return Reader(file, chosen, owned=True)
        # fsspec may put a text layer on top.
        return Writer(file, chosen, owned=True, live=False, append="a" in mode, for_text=True)

    register_compression("sdsc", opener, "sdsc", force=True)


OpenFile.__enter__, OpenFile.__exit__ = _enter, _exit
register()
