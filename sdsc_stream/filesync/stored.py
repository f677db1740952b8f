"""The care of stored files: `protect`, `verify` and `repair_in_place`.

A file is judged by its sidecar if it has one. Otherwise it must be a coded stream, which has checks of its own.
What needs numpy is imported only on use, so that the usual case, an intact file with a sidecar, starts quickly.
"""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager

from ..atomic import StrPath
from .report import BadRange, Condition, OnStage, Report, no_progress
from .sidecar.examination import Examination
from .sidecar.layout import DEFAULT_OVERHEAD, plan
from .sidecar.reading import Sidecar, find_header
from .sidecar.records import SIDECAR_SUFFIX, Header
from .source import Source


def protect(
    file: StrPath, overhead: float = DEFAULT_OVERHEAD, *, force: bool = False, progress: OnStage = no_progress
) -> int:
    """Write FILE.sdsc-parity, and return its size: at most `overhead` times the file's, or 512 bytes if that is more.

    The file is only read. An earlier sidecar is replaced only with `force`, since it may be all that can undo damage.
    """
    from .sidecar.writing import write_sidecar

    with Source(_regular(file), strict=True) as source:
        if os.path.islink(sidecar := source.name + SIDECAR_SUFFIX):  # it may lead to any file at all
            raise OSError(errno.ELOOP, "a new sidecar is not written through a symbolic link", sidecar)
        layout = plan(source.size, overhead)
        write_sidecar(source, Header.of(source.name, source.status, layout), force, progress)
    return layout.size


def verify(file: StrPath, *, progress: OnStage = no_progress) -> Report:
    """Say whether a file and its sidecar are intact, repairable or past repair. Nothing is written."""
    path = os.fspath(file)
    if not os.path.lexists(path + SIDECAR_SUFFIX):
        from . import coded

        return coded.verify(path, progress)
    if not os.path.exists(path):
        return _gone(path)
    with _examined(path, progress) as examination:
        return examination.report


def repair_in_place(file: StrPath, *, partial: bool = False, progress: OnStage = no_progress) -> Report:
    """Mend a file, and its sidecar. A file that is past repair is left alone, unless `partial` asks to mend the rest.

    A repair that is cut short at any moment leaves the file either as it was or whole.
    """
    path = os.fspath(file)
    if not os.path.lexists(path + SIDECAR_SUFFIX):
        from . import coded

        return coded.repair(path, partial, progress)
    if not os.path.exists(path):
        return _gone(path)
    with _examined(path, progress) as examination:
        report = examination.repair(partial)
        if report.condition is Condition.REPAIRED:
            examination.renew_sidecar()
    return report


def _regular(file: StrPath) -> str:
    path = os.fspath(file)
    if stat.S_ISBLK(mode := os.stat(path).st_mode) or stat.S_ISCHR(mode):
        raise OSError(errno.EINVAL, "this must be a file, not a device", path)
    return path


@contextmanager
def _examined(path: str, progress: OnStage) -> Iterator[Examination]:
    with Source(_regular(path)) as source, Source(_regular(path + SIDECAR_SUFFIX)) as sidecar:
        yield Examination(source, Sidecar(sidecar), progress)


def _gone(path: str) -> Report:
    with Source(_regular(path + SIDECAR_SUFFIX)) as sidecar:
        size = find_header(sidecar).layout.data.size
    findings = ("the file is gone, and only its sidecar is left",)
    return Report(Condition.PAST_REPAIR, findings, (BadRange(0, size),), all_lost=True)
