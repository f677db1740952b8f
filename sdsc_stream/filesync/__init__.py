"""Files that are kept, and copies that have drifted.

A stored file is protected by a sidecar, or by its own parity if it is a coded stream:

    protect(FILE)                       writes FILE.sdsc-parity
    verify(FILE)
    repair_in_place(FILE)
    salvage(COPIES, OUT)                the data that is left in damaged copies of a coded stream

A file or a tree is brought up to date over a link, with one call at each end:

    sync_over_socket(Sender(SOURCE), sock)
    await sync_over_streams(Receiver(DESTINATION), reader, writer)

With no way back, a copy is repaired with little or none of the original sent:

    sign(FILE, SIG)                     where the original is
    repair(COPY, SIG, OUT, need=NEED)   where the copy is; often this is all
    patch(FILE, NEED, PATCH)            the blocks that were past repair
    repair(COPY, SIG, OUT, patch=PATCH)

Outputs appear whole or not at all. Except in a sync, they never replace an input, and another file only with `force`.
"""

import importlib
from typing import TYPE_CHECKING

from ..errors import SyncError
from .report import BadRange, Condition, Report
from .sidecar.layout import DEFAULT_OVERHEAD
from .sidecar.records import SIDECAR_SUFFIX
from .signature import DEFAULT_BLOCK_SIZE
from .stored import protect, repair_in_place, verify

if TYPE_CHECKING:
    from .coded import FoundStream, SalvageResult, salvage
    from .exchange import RepairResult, patch, repair, sign
    from .sync.party import Party
    from .sync.receiver import Receiver
    from .sync.result import Change, SyncResult
    from .sync.sender import Sender
    from .sync.transport.aio import sync_over_streams
    from .sync.transport.blocking import sync_over_socket

__all__ = [
    "DEFAULT_BLOCK_SIZE",
    "DEFAULT_OVERHEAD",
    "SIDECAR_SUFFIX",
    "BadRange",
    "Change",
    "Condition",
    "FoundStream",
    "Party",
    "Receiver",
    "RepairResult",
    "Report",
    "SalvageResult",
    "Sender",
    "SyncError",
    "SyncResult",
    "patch",
    "protect",
    "repair",
    "repair_in_place",
    "salvage",
    "sign",
    "sync_over_socket",
    "sync_over_streams",
    "verify",
]

# These modules import numpy, zstd or asyncio, which `verify` seldom or never needs.
_LAZY = {
    "coded": ("FoundStream", "SalvageResult", "salvage"),
    "exchange": ("RepairResult", "patch", "repair", "sign"),
    "sync.party": ("Party",),
    "sync.receiver": ("Receiver",),
    "sync.result": ("Change", "SyncResult"),
    "sync.sender": ("Sender",),
    "sync.transport.aio": ("sync_over_streams",),
    "sync.transport.blocking": ("sync_over_socket",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _LAZY.items():
            if name in names:
                return getattr(importlib.import_module(f".{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
