"""Files that are kept, and copies that have drifted.

A stored file is protected by a sidecar, or by its own parity if it is a coded stream:

    protect(FILE)                       writes FILE.sdsc-parity
    verify(FILE)
    repair_in_place(FILE)
    salvage(COPIES, OUT)                the data that is left in damaged copies of a coded stream

A copy is repaired with little or none of the original sent:

    sign(FILE, SIG)                     where the original is
    repair(COPY, SIG, OUT, need=NEED)   where the copy is; often this is all
    patch(FILE, NEED, PATCH)            the blocks that were past repair
    repair(COPY, SIG, OUT, patch=PATCH)

Outputs appear whole or not at all, never replace an input, and replace another file only with `force`.
"""

import importlib
from typing import TYPE_CHECKING

from .report import BadRange, Condition, Report
from .sidecar.layout import DEFAULT_OVERHEAD
from .sidecar.records import SIDECAR_SUFFIX
from .signature import DEFAULT_BLOCK_SIZE
from .stored import protect, repair_in_place, verify

if TYPE_CHECKING:
    from .coded import FoundStream, SalvageResult, salvage
    from .exchange import RepairResult, patch, repair, sign

__all__ = [
    "DEFAULT_BLOCK_SIZE",
    "DEFAULT_OVERHEAD",
    "SIDECAR_SUFFIX",
    "BadRange",
    "Condition",
    "FoundStream",
    "RepairResult",
    "Report",
    "SalvageResult",
    "patch",
    "protect",
    "repair",
    "repair_in_place",
    "salvage",
    "sign",
    "verify",
]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # These modules import numpy, which `verify` seldom needs.
        for module in ("exchange", "coded") if name in __all__ else ():
            if found := getattr(importlib.import_module(f".{module}", __name__), name, None):
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
