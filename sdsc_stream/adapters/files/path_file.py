"""The underlying file, when `open` is given a path."""

import io
import os

from ...drivers.terminal import make_raw, open_without_control


class PathFile(io.FileIO):
    """A terminal device is in raw mode until it is closed.

    Closing is left to the coded file, which may still have frames to write when both are dropped together.
    """

    def __init__(self, path: str | bytes | os.PathLike[str], access: str, keep_xonxoff: bool) -> None:
        super().__init__(os.fspath(path), access, opener=open_without_control)
        try:
            self._restore = make_raw(self.fileno(), keep_xonxoff)
        except BaseException:
            super().close()
            raise

    def close(self) -> None:
        if not self.closed:
            self._restore()
        super().close()

    def __del__(self) -> None:
        pass
