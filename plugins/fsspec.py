"""`compression="sdsc"` for fsspec, inferred from the extension .sdsc.

import fsspec, sdsc_stream.plugins.fsspec
fsspec.open("memory://table.csv.sdsc", "wt", compression="infer")
"""

import io
import sys
from itertools import islice
from traceback import walk_stack
from typing import IO

from sdsc_stream.adapters.files.reader import Reader
from sdsc_stream.adapters.files.writer import WriterForText
from sdsc_stream.config import Config, ConfigLike, resolve
from sdsc_stream.errors import MissingDependencyError

try:
    from fsspec.compression import register_compression
except ImportError as error:
    raise MissingDependencyError("fsspec", "fsspec") from error

_CALLS_SEARCHED = 5  # enough to reach fsspec's `__exit__` from `close`, also through a text layer


class _Writer(WriterForText):
    """A `with` block that raises must write no end frame. But fsspec's block only calls `close`, and does not say why.
    So `close` looks on the stack for an `__exit__`, and for an exception that was not there when the file was opened.

    fsspec does not say whether it will put a text layer on top, so this is always ready for one.
    """

    def __init__(self, file: IO[bytes], config: Config, append: bool) -> None:
        super().__init__(file, config, owned=True, append=append)
        self._exception_at_open = sys.exc_info()[1]

    def close(self) -> None:
        callers = islice(walk_stack(sys._getframe()), _CALLS_SEARCHED)
        in_exit = any(frame.f_code.co_name == "__exit__" for frame, _ in callers)
        if in_exit and sys.exc_info()[1] not in (None, self._exception_at_open):
            self.abandon()
        super().close()


def register(config: ConfigLike = None) -> None:
    """Make fsspec use this configuration. Importing the module registers the default one."""
    chosen = resolve(config)

    def opener(file: IO[bytes], mode: str = "r", **_: object) -> io.BufferedIOBase:
        return Reader(file, chosen, owned=True) if "r" in mode else _Writer(file, chosen, append="a" in mode)

    register_compression("sdsc", opener, "sdsc", force=True)


register()
