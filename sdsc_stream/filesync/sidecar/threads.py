"""Work beside the caller's own. The kernels, the hash and the reads all release the GIL, so threads use every core."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

_MAX_THREADS = 3  # each takes some 30 MB, and with more the file's hash is the slowest part anyway


@contextmanager
def in_background(work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Iterator[Result]]:
    """Start the jobs, and give their results in order. Leaving the block drops those that have not begun."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS))
    try:
        yield pool.map(work, jobs)
    finally:
        pool.shutdown(cancel_futures=True)
