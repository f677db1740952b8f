"""Tells senders and drivers when their process forks or ends.

Our threads are daemons, so that an open link never keeps a program alive. But they may still hold data that the
program has written, so each link gets a last call, `at_exit`.

A forked `multiprocessing` worker skips the exit handlers, and waits only for threads that are no daemons. So there,
one such thread waits for all the others, and then makes the calls.
"""

import atexit
import os
import sys
import threading
import weakref
from collections.abc import Callable


class Watcher:
    """A base class for what must be told."""

    def before_fork(self) -> None:
        pass

    def after_fork_in_child(self) -> None:
        pass

    def at_exit(self) -> None:
        pass


_watchers: "set[weakref.ref[Watcher]]" = set()  # unlike a WeakSet, this can be copied while other threads add to it
_worker_exits: dict[int, threading.Thread] = {}  # by process id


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
    if _is_forked_worker():
        last = threading.Thread(target=_end_worker, name="sdsc-exit", daemon=False)
        if _worker_exits.setdefault(os.getpid(), last) is last:
            last.start()
    thread = threading.Thread(target=job, name=name, daemon=True)
    thread.start()
    return thread


def _is_forked_worker() -> bool:
    module = sys.modules.get("multiprocessing")
    return bool(module and module.parent_process() and module.get_start_method(allow_none=True) != "spawn")


def _end_worker() -> None:
    this = {threading.current_thread()}
    while others := {each for each in threading.enumerate() if each.is_alive() and not each.daemon} - this:
        others.pop().join()
    _tell_all("at_exit")


def _tell_all(method: str) -> None:
    for reference in _watchers.copy():
        if watcher := reference():
            getattr(watcher, method)()


atexit.register(_tell_all, "at_exit")
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _tell_all("before_fork"), after_in_child=lambda: _tell_all("after_fork_in_child")
    )
