"""Runs `protect`, `verify` or `repair` over files, and says what came of each.

A file that fails does not stop the others. What is wrong is always said, with what to do about it. What is well is
only counted, and with -q not even that, so that a nightly scrub sends mail only when there is something to read.
"""

import os
from abc import ABC, abstractmethod
from collections import Counter
from enum import Enum

from .. import filesync
from ..errors import Error, FormatError
from ..filesync.report import BadRange, Condition, OnStage, Report
from .display import Progress, about, counted, describe, describe_for, say, shell_word
from .gzip_form import SUFFIX as CODED_SUFFIX
from .options import Arguments
from .selection import Selected, select


class Outcome(Enum):
    """For one file, as the summary puts it."""

    PROTECTED = "protected"
    SKIPPED = "protected before"
    INTACT = "intact"
    REPAIRED = "repaired"
    REPAIRABLE = "repairable"
    PAST_REPAIR = "past repair"
    UNPROTECTED = "without protection"
    FAILED = "failed"


class _Job(ABC):
    def __init__(self, args: Arguments) -> None:
        self._args = args
        self._outcomes: Counter[Outcome] = Counter()
        self._has_summary = not args.quiet and (len(args.files) > 1 or os.path.isdir(args.files[0]))
        self._says_each = not args.quiet and not self._has_summary
        self._progress = Progress("", None, args.quiet)

    def run(self) -> int:
        """Return the exit status, which is that of the worst file."""
        with self._progress:
            for file in select(self._args.files, self._args.recursive, lambda error: self._fail(describe(error))):
                try:
                    self._outcomes[self._work_on(file)] += 1
                except (Error, OSError) as error:
                    self._fail(describe_for(file.path, error))
        if self._has_summary:
            self._summarize()
        if self._outcomes[Outcome.PAST_REPAIR] or self._outcomes[Outcome.FAILED]:
            return 1
        return 3 if self._outcomes[Outcome.REPAIRABLE] else 0

    @abstractmethod
    def _work_on(self, file: Selected) -> Outcome: ...

    def _fail(self, message: str) -> None:
        say(message)
        self._outcomes[Outcome.FAILED] += 1

    def _summarize(self) -> None:
        counts = ", ".join(f"{self._outcomes[each]} {each.value}" for each in Outcome if self._outcomes[each])
        say(f"{counted(self._outcomes.total(), 'file')}: {counts}" if counts else "no files")


class Protecting(_Job):
    def __init__(self, args: Arguments) -> None:
        super().__init__(args)
        self._over_share = self._written_since = 0  # counts of files

    def _work_on(self, file: Selected) -> Outcome:
        status, overhead = os.stat(file.path), self._args.overhead
        if file.has_sidecar and self._args.recursive and not self._args.force:
            self._written_since += status.st_mtime_ns > os.stat(file.sidecar).st_mtime_ns
            return Outcome.SKIPPED
        if file.has_sidecar and not self._args.force:
            raise Error("its sidecar exists; check the file with 'sdsc verify', then use --force to protect it anew")
        progress = self._progress.stages(file.path, status.st_size)
        size = filesync.protect(file.path, overhead, force=self._args.force, progress=progress)
        is_over_share = size > overhead * status.st_size
        self._over_share += is_over_share
        if self._says_each and is_over_share:
            say(f"wrote {file.sidecar}: {size:,} bytes, which is more than {overhead * 100:g}% of so small a file")
        elif self._says_each:
            say(f"wrote {file.sidecar}: {size:,} bytes, {size / status.st_size:.2%} of the file")
        return Outcome.PROTECTED

    def run(self) -> int:
        status = super().run()
        if self._has_summary and self._over_share:
            share = f"{self._args.overhead * 100:g}%"
            say(f"{counted(self._over_share, 'file')} so small that the sidecar takes more than {share}")
        if self._written_since:
            skipped = counted(self._written_since, "skipped file")
            say(f"{skipped} written after the sidecar was; 'sdsc verify' names those that differ")
        return status


def _bad_range(bad: BadRange) -> str:
    if bad.length is None:
        return f"bad: an unknown number of bytes at offset {bad.offset}"
    return f"bad: {counted(bad.length, 'byte')} at offset {bad.offset}"


class Verifying(_Job):
    def _examine(self, path: str, progress: OnStage) -> Report:
        return filesync.verify(path, progress=progress)

    def _work_on(self, file: Selected) -> Outcome:
        size = os.path.getsize(file.path) if os.path.isfile(file.path) else None
        try:
            report = self._examine(file.path, self._progress.stages(file.path, size))
        except FormatError as error:
            if file.has_sidecar:
                raise
            if file.is_named or file.path.endswith(CODED_SUFFIX):
                raise Error(f"{error}; it has no sidecar, which 'sdsc protect' writes") from error
            return Outcome.UNPROTECTED
        if report.condition is not Condition.INTACT or self._says_each:
            with about(file.path):
                self._tell(report, file)
        return Outcome(report.condition.value)

    def _tell(self, report: Report, file: Selected) -> None:
        condition = report.condition
        say({Condition.REPAIRABLE: "damaged, but repairable"}.get(condition, condition.value))
        for line in (*report.findings, *map(_bad_range, report.bad_ranges)):
            say(line)
        if report.maybe_edited:
            say("it was written since it was protected, so it may have been edited on purpose")
        if report.kept:
            mended = "the rest was mended, and " if condition is Condition.PAST_REPAIR else ""
            say(f"{mended}the file as it was is kept as {report.kept}")
        for line in self._advice(report, file):
            say(line)

    def _advice(self, report: Report, file: Selected) -> list[str]:
        name = shell_word(file.path)
        if not os.path.exists(file.path):
            return [f"if it was renamed or removed on purpose, do the same to {file.sidecar}"]
        advice = []
        tried_partial = getattr(self._args, "partial", False)  # only `repair` has the option
        if report.condition is Condition.REPAIRABLE:
            goal = "to restore it, and keep the present file beside it" if report.maybe_edited else "to mend it"
            advice.append(f"{goal}, run: sdsc repair {name}")
        elif report.condition is Condition.PAST_REPAIR and not report.all_lost and not tried_partial:
            advice.append(f"to mend the rest, run: sdsc repair --partial {name}")
        if report.maybe_edited and not report.kept:
            advice.append(f"only if it is as you want it now, run: sdsc protect --force {name}")
        return advice


class Repairing(Verifying):
    def _examine(self, path: str, progress: OnStage) -> Report:
        return filesync.repair_in_place(path, partial=self._args.partial, progress=progress)
