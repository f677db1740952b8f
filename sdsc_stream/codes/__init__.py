"""The mathematics. Nothing here knows about frames; docs/mathematics.md has the definitions and proofs.

The *word* is the sequence of symbols that a code protects. An *indel* is one inserted or one deleted symbol,
and a *substitution* is one changed symbol. `BinaryCode` and `QaryCode` each repair an indel and a
substitution in the same word. `erasure` rebuilds whole stretches whose places are known.
"""

from .binary import BinaryCode
from .qary import QaryCode

__all__ = ["BinaryCode", "QaryCode"]
