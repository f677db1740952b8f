"""Files that appear whole or not at all.

Data goes to a draft: a temporary file in the same folder, which takes the real name only once all of it is on the
disk. A failure, a kill or a power cut at any moment therefore leaves the earlier file, or the whole new one.

`atomic_output` writes a command's output in this way, and `replacing` a new version of a stored file.
"""

from .draft import StrPath, is_draft_name, write_sparse
from .metadata import share_access
from .output import atomic_output, check_is_no_input, check_output, is_written_directly, named_descriptor
from .replacement import has_changed, kept_from, replacing

__all__ = [
    "StrPath",
    "atomic_output",
    "check_is_no_input",
    "check_output",
    "has_changed",
    "is_draft_name",
    "is_written_directly",
    "kept_from",
    "named_descriptor",
    "replacing",
    "share_access",
    "write_sparse",
]
