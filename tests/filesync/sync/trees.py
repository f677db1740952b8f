"""Trees as dictionaries, and a sync between two parties in one thread.

In a tree, bytes are a file, a string is a link's target, and a dictionary is a folder.
"""

import os
import stat
from contextlib import contextmanager, suppress
from dataclasses import replace

import pytest

from sdsc_stream.atomic import is_draft_name
from sdsc_stream.filesync.sync.receiver import Receiver
from sdsc_stream.filesync.sync.sender import Sender

NOBODY = 65534
LONG_AGO = 1_500_000_000_123_456_789


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch, no_leaks):
    monkeypatch.chdir(tmp_path)


def make(path, tree, mtime_ns=None):
    if isinstance(tree, dict):
        os.makedirs(path, exist_ok=True)
        for name, child in tree.items():
            make(os.path.join(path, os.fsdecode(name)), child, mtime_ns)
    elif isinstance(tree, str):
        os.symlink(tree, path)
    else:
        with open(path, "wb") as file:
            file.write(tree)
    if mtime_ns is not None:
        os.utime(path, ns=(mtime_ns, mtime_ns), follow_symlinks=False)


def contents(path):
    if os.path.islink(path):
        return os.readlink(path)
    if os.path.isdir(path):
        return {name: contents(os.path.join(path, name)) for name in os.listdir(path)}
    if stat.S_ISFIFO(os.stat(path).st_mode):
        return None
    with open(path, "rb") as file:
        return file.read()


def statuses(top):
    paths = [os.path.join(folder, name) for folder, folders, files in os.walk(top) for name in folders + files]
    return {os.path.relpath(path, top): os.lstat(path) for path in [top, *paths]}


def appearance(top):
    """All that a sync copies."""
    return contents(top), {path: (each.st_mode, each.st_mtime_ns) for path, each in statuses(top).items()}


def state(top):
    """This differs after any change at all."""
    return appearance(top), {path: (each.st_ino, each.st_ctime_ns) for path, each in statuses(top).items()}


def permissions(path):
    return stat.S_IMODE(os.lstat(path).st_mode)


def drafts(top):
    return [os.path.join(top, path) for path in statuses(top) if is_draft_name(os.path.basename(path))]


def converse(sender, receiver, on_message=lambda speaker, message: message):
    """`on_message` sees each message on its way, and returns what arrives. The run ends when both ends are silent."""
    is_silent = False
    while not is_silent:
        is_silent = True
        for speaker, listener in (sender, receiver), (receiver, sender):
            while (message := speaker.next_message()) is not None:
                is_silent = False
                listener.receive(on_message(speaker, message))


def sync(source="src/", destination="dst", on_message=lambda speaker, message: message, sending=None, **options):
    """The sender's result, which must be the receiver's too."""
    with Sender(source, **sending or {}) as sender, Receiver(destination, **options) as receiver:
        converse(sender, receiver, on_message)
    assert sender.is_done and receiver.is_done
    result = sender.result
    assert receiver.result == replace(result, bytes_sent=result.bytes_received, bytes_received=result.bytes_sent)
    return result


def traffic(result):
    return result.bytes_sent + result.bytes_received


def at_message(number, action):
    """An `on_message` that acts while that message is on its way. The listing is number 0."""
    numbers = iter(range(1 << 30))

    def on_message(speaker, message):
        if next(numbers) == number:
            action()
        return message

    return on_message


@contextmanager
def as_ordinary_user():
    """Permissions do not bind root. The user owns all that is in the current folder."""
    if os.geteuid() != 0:
        yield
        return
    for path in statuses("."):
        os.lchown(path, NOBODY, -1)
    with suppress(ImportError):
        import ctypes  # noqa: F401  Python's own files may be closed to that user
    os.seteuid(NOBODY)
    try:
        yield
    finally:
        os.seteuid(0)
