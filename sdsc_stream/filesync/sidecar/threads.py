"""Work on several cores. The kernels, the hash and the reads all release the GIL, so threads are enough."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

_MAX_THREADS = 4  # each may take some 25 MB
_JOBS_AHEAD = 16


def in_parallel(work: Callable[[Job], Result], jobs: Sequence[Job], take: Callable[[Result], object]) -> None:
    """Give each job's result to `take`, in order and in this thread. After a failure, no thread is left running."""
    if len(jobs) == 1:
        take(work(jobs[0]))
        return
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS))
    started: deque[Future[Result]] = deque()
    try:
        for job in jobs:
            started.append(pool.submit(work, job))
            if len(started) > _JOBS_AHEAD:
                take(started.popleft().result())
        while started:
            take(started.popleft().result())
    finally:
        pool.shutdown(cancel_futures=True)
