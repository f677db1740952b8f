"""Tells senders and drivers when their process forks or ends.

Our threads are daemons, so that an open link never keeps a program alive. But they may still hold data that the
program has written, so each link gets a last call, `at_exit`.

A forked `multiprocessing` worker skips the exit handlers. There the calls are made once its function has returned,
and its other threads have ended.
"""

import atexit
import os
import sys
import threading
import weakref
from collections.abc import Callable

from .. import clock
from ..linger import CLOSE_PATIENCE


class Watcher:
    """A base class for what must be told."""

    def before_fork(self) -> None:
        pass

    def after_fork_in_child(self) -> None:
        pass

    def at_exit(self, deadline: float) -> None:
        """All lines that give no sign of life share this deadline."""


_watchers: "set[weakref.ref[Watcher]]" = set()  # unlike a WeakSet, this can be copied while other threads add to it
_workers: set[int] = set()  # the ids of the processes in which `_end_worker` will be called


def watch(watcher: Watcher) -> None:
    _watchers.add(weakref.ref(watcher, _watchers.discard))


def is_exiting() -> bool:
    """Whether this code runs in an exit handler, or later. A thread that is started then may never run."""
    if sys.is_finalizing():
        return True
    main = threading.main_thread()
    return threading.get_ident() == main.ident and not main.is_alive()


def start_thread(job: Callable[[], None], name: str) -> threading.Thread:
    """Start a daemon. It raises RuntimeError if there are too many threads, or the interpreter is exiting."""
    if os.getpid() not in _workers and _is_forked_worker():
        from multiprocessing.util import Finalize

        _workers.add(os.getpid())
        Finalize(None, _end_worker, exitpriority=0)
    thread = threading.Thread(target=job, name=name, daemon=True)
    thread.start()
    return thread


def _is_forked_worker() -> bool:
    module = sys.modules.get("multiprocessing")
    return bool(module and module.parent_process() and module.get_start_method(allow_none=True) != "spawn")


def _other_threads() -> list[threading.Thread]:
    this = threading.current_thread()
    return [each for each in threading.enumerate() if each.is_alive() and not each.daemon and each is not this]


def _end_worker() -> None:
    """Some threads end only when the main one has, so it must not wait here. Python does wait for a new one."""

    def end_last() -> None:
        while others := _other_threads():
            others[0].join()
        _end_all()

    if _other_threads():
        threading.Thread(target=end_last, name="sdsc-exit", daemon=False).start()
    else:
        _end_all()


def _end_all() -> None:
    _tell_all("at_exit", clock.now() + CLOSE_PATIENCE)


def _tell_all(method: str, *arguments: object) -> None:
    for reference in _watchers.copy():
        if watcher := reference():
            getattr(watcher, method)(*arguments)


atexit.register(_end_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _tell_all("before_fork"), after_in_child=lambda: _tell_all("after_fork_in_child")
    )
