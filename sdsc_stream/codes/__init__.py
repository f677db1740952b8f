"""The mathematics. Nothing here knows about frames; docs/mathematics.md has the definitions and proofs."""

from .binary import BinaryCode
from .qary import QaryCode

__all__ = ["BinaryCode", "QaryCode"]
