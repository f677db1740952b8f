"""The hot loops, and the choice between their two implementations.

Each folder has one subject, with every kernel in numpy (its *twin*) beside the same in C. `twins` collects the first
kind, and the extension `_native` the second. `cpu/` has the innermost C loops, in a portable version and in faster
ones for certain processors. Call kernels as `kernels.active.name(...)`, so that `use` takes effect everywhere.

Every backend gives identical results. Some loops must decide things as they go, such as which repair to try next or
when to give up. The twin's docstring then states the rule, and is the contract for the C.
"""

import importlib
import os
from typing import TYPE_CHECKING

from ..errors import ConfigError

__all__ = ["BACKENDS", "active", "backend", "use"]

BACKENDS = ("avx2", "portable", "numpy")  # the fastest first

if TYPE_CHECKING:
    from . import twins as active

_name = ""


def use(name: str) -> bool:
    """Run on this backend from now on, if this installation and this processor can."""
    global _name
    if name not in BACKENDS:
        raise ValueError(f"the backends are {BACKENDS}, not {name!r}")
    try:
        module = importlib.import_module(".twins" if name == "numpy" else "._native", __name__)
    except ImportError:
        if name == "numpy":
            raise
        return False
    if name != "numpy" and not module.select_path(name == "avx2"):
        return False
    globals()["active"], _name = module, name
    globals().pop("__getattr__", None)  # its job is done, and it makes CPython look up `active` the slow way
    return True


def backend() -> str:
    """Name the kernels that run: "avx2", "portable" or "numpy". SDSC_BACKEND forces one."""
    if not _name:
        forced = os.environ.get("SDSC_BACKEND", "").strip().lower()
        if forced and forced not in BACKENDS:
            raise ConfigError(f"SDSC_BACKEND is {forced!r}, but must be one of {', '.join(BACKENDS)}")
        candidates = [forced] if forced else BACKENDS
        if not any(use(name) for name in candidates):  # stops at the first that can run
            raise ConfigError(
                f"SDSC_BACKEND is {forced!r}, but the C kernels are not built or this processor cannot run it"
            )
    return _name


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # Choosing on first use keeps a bad SDSC_BACKEND from turning `import` into a traceback.
        if name != "active":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        backend()
        return globals()[name]
