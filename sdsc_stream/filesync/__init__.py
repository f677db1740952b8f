"""Repair of a copy that has drifted from its original, with little or none of the original sent.

    sign(FILE, SIG)                     where the original is
    repair(COPY, SIG, OUT, need=NEED)   where the copy is; often this is all
    patch(FILE, NEED, PATCH)            the blocks that were past repair
    repair(COPY, SIG, OUT, patch=PATCH)

Outputs appear whole or not at all, never replace an input, and replace another file only with `force`.
"""

from .exchange import RepairResult, patch, repair, sign
from .signature import DEFAULT_BLOCK_SIZE

__all__ = ["DEFAULT_BLOCK_SIZE", "RepairResult", "patch", "repair", "sign"]
