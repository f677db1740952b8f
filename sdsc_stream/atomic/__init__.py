"""Files that appear whole or not at all.

Data goes to a draft: a temporary file in the same folder, which takes the real name only once all of it is on the
disk. A failure, a kill or a power cut at any moment therefore leaves the earlier file, or the whole new one.

`atomic_output` writes a command's output in this way, and `replacing` a new version of a stored file.
Sync writes thousands of drafts, closes them, and publishes them together after one `sync_file_system`.
"""

from .draft import (
    Draft,
    StrPath,
    draft_prefix,
    is_draft_name,
    new_draft,
    remove_if_abandoned,
    replace_with_link,
    sync_folder,
    write_sparse,
)
from .file_system import sync_file_system
from .metadata import set_times_and_permissions, share_access
from .output import atomic_output, check_is_no_input, check_output, is_written_directly, named_descriptor
from .replacement import has_changed, kept_from, replacing, version_of

__all__ = [
    "Draft",
    "StrPath",
    "atomic_output",
    "check_is_no_input",
    "check_output",
    "draft_prefix",
    "has_changed",
    "is_draft_name",
    "is_written_directly",
    "kept_from",
    "named_descriptor",
    "new_draft",
    "remove_if_abandoned",
    "replace_with_link",
    "replacing",
    "set_times_and_permissions",
    "share_access",
    "sync_file_system",
    "sync_folder",
    "version_of",
    "write_sparse",
]
