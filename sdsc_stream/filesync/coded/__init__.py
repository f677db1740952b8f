"""Stored files that are coded streams: checking them, repairing them where they are, and salvaging their data.

All of it rests on the decoder. `wire_file` opens a file's wire, and `frames` lists the frames that the decoder finds.

- `in_place` checks and repairs. `restorer` and `stream_layout` work out the wire that was first written.
- `salvaging` takes frames in any order, from several copies. `strands` collects those that follow each other,
  `streams` joins the strands that agree and fills their holes from parity, and `sequences` puts streams in order.
"""

from .in_place import repair, verify
from .salvaging import FoundStream, SalvageResult, salvage

__all__ = ["FoundStream", "SalvageResult", "repair", "salvage", "verify"]
