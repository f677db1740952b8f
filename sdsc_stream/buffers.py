"""Bytes-like objects."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from typing_extensions import Buffer as Buffer
else:
    Buffer = object  # Python has a name for them only from 3.12 on


def byte_view(data: Buffer) -> memoryview:
    """The bytes of any bytes-like object, copied only if they do not lie in one piece."""
    view = memoryview(data)
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
