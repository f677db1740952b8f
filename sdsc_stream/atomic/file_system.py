"""Puts many files on the disk at once. An fsync of each would wait for the disk once for each."""

import os
import sys


def sync_file_system(folder: int) -> bool:
    """Write out all that is pending on the file system of an open folder. If this fails, each file needs its fsync."""
    if sys.platform != "linux":  # elsewhere there is only sync(2), which need not wait for the disk
        return False
    try:
        import ctypes  # slow to import, and some builds of Python lack it

        syncfs = ctypes.CDLL(None).syncfs
        descriptor = os.open(".", os.O_RDONLY, dir_fd=folder)
    except (ImportError, AttributeError, OSError):
        return False
    try:
        return bool(syncfs(descriptor) == 0)
    finally:
        os.close(descriptor)
