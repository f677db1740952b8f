"""The fuzzer's target for sync. Two real ends talk, and some of their messages are forged on the way."""

import os
import resource
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path
from random import Random

from sdsc_stream.atomic import is_draft_name
from sdsc_stream.errors import SyncError
from sdsc_stream.filesync import Receiver, Sender
from sdsc_stream.filesync.sync.delta import receive_batch, send_batch
from sdsc_stream.filesync.sync.messages import counted, varint, zstd
from sdsc_stream.filesync.sync.party import Party
from sdsc_stream.filesync.sync.receiver import SPLITS
from sdsc_stream.filesync.sync.result import SyncResult
from sdsc_stream.filesync.sync.transport.blocking import run_blocking
from sdsc_stream.filesync.sync.transport.framing import MessageStream
from sdsc_stream.filesync.sync.transport.link import Link
from sdsc_stream.relays.sync.far_end import Service
from sdsc_stream.relays.sync.request import NEAR_GREETING, Flag, Request

from .fuzz_choices import Choices, edited

_MOST_MESSAGES = 1000
_MOST_MEMORY = 256 << 10  # KiB by which one input may raise the peak
_MEMORY_DISK = "/dev/shm" if os.path.isdir("/dev/shm") else None  # a receiver waits for the disk
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_NUMBERS = [0, 1, 127, 128, 4096, 1 << 20, 1 << 32, 1 << 48, 1 << 64]
_LISTED_NAMES = [b"text", b"edited"]  # each is the first in its folder, so any other may take its place
_FORGED_NAMES = [b"..", b".", b"", b"a\0", b"../../new", b"../../outside/secret"]

_NOISE, _SECRET = Random(0).randbytes(6000), Random(1).randbytes(32)
_TEXT = b"".join(b"line %d\n" % number for number in range(400))
# Each file, and its copy.
_PAIRS = [
    (_NOISE, _NOISE[:1000] + _NOISE[1001:4000] + b"?" + _NOISE[4000:]),
    (_NOISE[:5000], _NOISE[2500:5000] + _NOISE[:2000]),
    (_TEXT, _TEXT.replace(b"line 20", b"row")),
    (bytes(5000) + b"end", bytes(3000)),
    (_TEXT[:300], b""),
    (b"", b"gone"),
]

Tree = dict[str, bytes | str]  # by path: a file's content, or a link's target
_SOURCE: Tree = {
    "edited": _PAIRS[0][0],
    "empty": b"",
    "equal": b"the same",
    "exit/file": _TEXT[:300],
    "folder/text": _TEXT,
    "link": "../outside/secret",
}
_DESTINATION: Tree = {
    "edited": _PAIRS[0][1],
    "equal": b"the same",
    "exit": "../outside",
    "extra/file": b"extra",
    "folder/text": _PAIRS[2][1],
}


class _Forger:
    """Stands between the ends. Messages are numbered in the order of their sending, whichever end sends them."""

    def __init__(self, choose: Choices) -> None:
        self._choose, self._numbers, self._earlier = choose, count(), [b""]
        self.victims = {choose.below(choose.one_of([1, 4, 12, 12, 32])) for _ in range(choose.one_of([1, 1, 2, 4]))}

    def __call__(self, speaker: Party, message: bytes) -> list[bytes]:
        """What arrives in the message's place."""
        number, choose = next(self._numbers), self._choose
        assert number < _MOST_MESSAGES
        self._earlier.append(message)
        if number not in self.victims:
            return [message]
        kind = choose.below(8)
        if kind < 4:
            return [self._changed(message)]
        if kind < 6:
            return [self._changed_inside(message)]
        other = choose.one_of(self._earlier) if kind == 6 else choose.take(choose.below(40))
        forged: list[bytes] = choose.one_of([[other], [other, message], [message, other], []])
        return forged

    def _changed(self, data: bytes) -> bytes:
        choose = self._choose
        at, kind = choose.below(len(data) + 1), choose.below(6)
        if kind == 0:
            return edited(data, choose, 3)
        if kind == 1:
            return data[:at]
        if kind == 2:
            return data[:at] + varint(choose.one_of(_NUMBERS)) + data[at + choose.below(3) :]
        if kind in (3, 4) and counted(_LISTED_NAMES[0]) in data:
            return data.replace(counted(choose.one_of(_LISTED_NAMES)), counted(choose.one_of(_FORGED_NAMES)))
        return data[:at] + bytes(byte ^ choose.below(256) for byte in data[at : at + 1]) + data[at + 1 :]

    def _changed_inside(self, message: bytes) -> bytes:
        """Changes to compressed bytes would seldom get past zstd."""
        head, magic, rest = message.partition(_ZSTD_MAGIC)
        try:
            return head + zstd.compress(self._changed(zstd.decompress(magic + rest)))
        except zstd.ZstdError:
            return self._changed(message)


class _File:
    """In memory. It serves as an original, a copy and a target."""

    def __init__(self, data: bytes, copy: bytes | None = None) -> None:
        self._data, self._written, self.size = data, b"", len(data)
        self.copy = self if copy is None else _File(copy)
        self.is_finished = False

    def read(self, offset: int, size: int) -> bytes:
        assert 0 <= offset <= offset + size <= self.size
        return self._data[offset : offset + size]

    def is_as_offered(self) -> bool:
        return True

    def write(self, data: bytes) -> None:
        self._written += data
        assert len(self._written) <= self.size and not self.is_finished

    def finish(self, is_whole: bool) -> None:
        assert not self.is_finished and (self._written == self._data or not is_whole)
        self.is_finished = True


def _converse(first: Party, second: Party, forge: Callable[[Party, bytes], list[bytes]]) -> None:
    """Until both are silent. An end that has given up still tells the other why."""
    with first, second:
        is_silent = False
        while not is_silent:
            is_silent = True
            for speaker, listener in (first, second), (second, first):
                try:
                    while (message := speaker.next_message()) is not None:
                        is_silent = False
                        for forged in forge(speaker, message):
                            listener.receive(forged)
                except SyncError:
                    is_silent = False


def _fuzz_batch(choose: Choices) -> None:
    pairs = [choose.one_of(_PAIRS) for _ in range(1 + choose.below(3))]
    originals, targets = [_File(file) for file, _ in pairs], [_File(*pair) for pair in pairs]
    receiver = Party(receive_batch(targets, 0, choose.one_of(SPLITS)), SyncResult(), speaks_first=True)
    _converse(receiver, Party(send_batch(originals, 0), SyncResult(), speaks_first=False), _Forger(choose))
    assert all(target.is_finished for target in targets) or not receiver.is_done


def _make(top: Path, tree: Tree, time: int) -> None:
    for name, content in tree.items():
        (path := top / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.symlink_to(content)
        else:
            path.write_bytes(content)
    for path in (top, *top.rglob("*")):
        os.utime(path, (time, time), follow_symlinks=False)


def _statuses(top: Path, but: Path) -> Iterator[tuple[object, ...]]:
    status = top.lstat()
    yield top, status.st_ino, status.st_mode, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    if stat.S_ISDIR(status.st_mode):
        for path in sorted(set(top.iterdir()) - {but}):
            yield from _statuses(path, but)


def _read(top: Path, prefix: str = "") -> Tree:
    """Without drafts. A forged listing may have taken our permissions away."""
    top.chmod(stat.S_IRWXU)
    tree: Tree = {}
    for path in top.iterdir():
        if path.is_symlink():
            tree[prefix + path.name] = os.readlink(path)
        elif path.is_dir():
            tree |= _read(path, f"{prefix}{path.name}/")
        elif not is_draft_name(path.name):
            path.chmod(stat.S_IRWXU)
            tree[prefix + path.name] = path.read_bytes()
    return tree


@contextmanager
def _folders(*, is_read_only: bool = False) -> Iterator[tuple[str, Path]]:
    """The source and the destination. Only the latter may change, and each of its files must stay a true one."""
    with tempfile.TemporaryDirectory(dir=_MEMORY_DISK) as name:
        top = Path(name, "room", "to", "escape")
        _make(top / "src", _SOURCE, 1_700_000_000)
        _make(top / "dst", _DESTINATION, 1_600_000_000)
        _make(top / "outside", {"secret": _SECRET}, 1_600_000_000)
        may_change = top / ("nothing" if is_read_only else "dst")
        before = list(_statuses(Path(name), may_change))
        yield f"{top}/src/", top / "dst"
        assert list(_statuses(Path(name), may_change)) == before
        files = {content for content in _read(top / "dst").values() if isinstance(content, bytes)}
        assert files <= {*_SOURCE.values(), *_DESTINATION.values()}


def _fuzz_session(choose: Choices) -> None:
    delete, checksum, itemize, dry_run = (choose.below(odds) == 1 for odds in (2, 2, 2, 6))
    split, forge = choose.one_of(SPLITS), _Forger(choose)
    with _folders(is_read_only=dry_run) as (source, destination):
        receiver = Receiver(
            destination, delete=delete, checksum=checksum, dry_run=dry_run, itemize=itemize, split=split
        )
        _converse(Sender(source), receiver, forge)
        is_listing_true = 0 not in forge.victims
        if is_listing_true and receiver.is_done and not (dry_run or receiver.result.problems):
            assert _SOURCE.items() <= _read(destination).items()


class _Recording(Link):
    """A peer that says the same whatever it hears, a few bytes at a time."""

    def __init__(self, wire: bytes, piece_size: int) -> None:
        self._wire, self._piece_size = wire, piece_size
        self.heard = b""

    async def read(self, size: int, timeout: float | None) -> bytes | None:
        if timeout == 0:
            return None
        size = min(size, self._piece_size)
        piece, self._wire = self._wire[:size], self._wire[size:]
        return piece

    async def write(self, data: memoryview) -> int:
        self.heard += data
        return len(data)


@cache
def _near_ends_wire(is_pull: bool) -> bytes:
    """What it says in a good session, after its request."""
    wire = bytearray()

    def record(speaker: Party, message: bytes) -> list[bytes]:
        if isinstance(speaker, Receiver if is_pull else Sender):
            wire.extend(counted(message))
        return [message]

    with _folders() as (source, served):
        if is_pull:
            with tempfile.TemporaryDirectory(dir=_MEMORY_DISK) as empty:
                _converse(Sender(f"{served}/"), Receiver(empty), record)
        else:
            _converse(Sender(source), Receiver(served), record)
    return bytes(wire)


def _fuzz_service(choose: Choices) -> None:
    """The opening request and the framing. The served folder is the destination, which has a link that leads out."""
    is_opening_damaged = choose.below(3) == 1
    flags, steps = Flag(choose.below(32)), [".", "..", "~", "exit", "folder", "outside", "secret", "edited", "new"]
    with _folders(is_read_only=is_opening_damaged or bool(flags & (Flag.PULL | Flag.DRY_RUN))) as (_, served):
        path = "/".join(choose.one_of([*steps, f"{served.parent}/outside"]) for _ in range(choose.below(4)))
        path = (path or ".") + choose.one_of(["/", ""])
        opening = NEAR_GREETING + counted(Request(path.encode(), flags, 2).pack())
        wire = edited(opening, choose, 2 * is_opening_damaged) + edited(_near_ends_wire(Flag.PULL in flags), choose, 2)
        link = _Recording(wire, choose.one_of([1 << 20, 7, 1]))
        # A damaged path could be any path, and a fault must not cost this machine its files.
        service = Service(str(served), is_read_only=is_opening_damaged)
        with suppress(SyncError, OSError):  # the latter for a path that is not there
            run_blocking(service.answer(MessageStream(link, NEAR_GREETING)))
        assert _SECRET not in link.heard and counted(b"secret") not in link.heard


def fuzz_sync(raw: bytes) -> None:
    """Only SyncError comes out. Nothing changes outside the destination, and no wrong file passes for whole."""
    choose, peak = Choices(raw), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    choose.one_of([_fuzz_batch, _fuzz_session, _fuzz_batch, _fuzz_session, _fuzz_service])(choose)
    assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak < _MOST_MEMORY
