"""Judges a file by its sidecar, and repairs both.

A repair writes a new file, which takes the old one's place only if it has the hash that the sidecar holds. The old
file stays beside it if it may hold something that the new one lacks: after an edit, after a partial repair, or if
nothing shows that it is the same file at all.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

from ...atomic import replacing
from ..report import BadRange, Condition, OnStage, Report
from ..source import Source
from .hashing import WrongResult, hash_of
from .reading import Sidecar

# `damage` and `writing` import numpy. That takes as long as hashing 200 MB, and an intact file needs neither.
if TYPE_CHECKING:
    from .damage import Damage


class _NothingToMend(Exception):
    """A partial repair gave the very bytes that the file has already."""


class Examination:
    """`report` says what a repair would come to. To know that, blocks and shards are counted, and none is rebuilt."""

    def __init__(self, source: Source, sidecar: Sidecar, progress: OnStage) -> None:
        self._source, self._sidecar, self._header, self._progress = source, sidecar, sidecar.header, progress
        self._size = self._header.layout.data.size
        self._whole = (BadRange(0, self._size),)
        is_same_size = source.size == self._size
        self._digest = hash_of(source.read, source.size, partial(progress, "checking")) if is_same_size else None
        self._is_file_intact = self._digest == self._header.digest and not source.unreadable
        self._damage: Damage | None = None
        if not self._is_file_intact:
            from .damage import find_damage

            self._damage = find_damage(source, sidecar, progress)
        self.report = self._judge()

    def repair(self, allow_partial: bool) -> Report:
        report = self.report
        can_mend = report.condition is Condition.REPAIRABLE
        if self._damage and (can_mend or (allow_partial and not report.all_lost)):
            try:
                report = replace(report, kept=self._replace_file(self._damage))
            except _NothingToMend:
                pass
            except WrongResult:
                findings = (*report.findings, "the mended file fails its checks, so it was not written")
                return Report(Condition.PAST_REPAIR, findings, self._whole, report.maybe_edited, all_lost=True)
        return replace(report, condition=Condition.REPAIRED) if can_mend else report

    def renew_sidecar(self) -> None:
        """Call this once the file is whole. It gives the very bytes that the sidecar had at first."""
        if not self._sidecar.is_intact:
            from .writing import write_sidecar

            self._sidecar.close()  # Windows replaces no file that is open
            with Source(self._source.name, strict=True) as source:
                write_sidecar(source, self._header, True, self._progress)

    def _judge(self) -> Report:
        if self._is_file_intact and self._sidecar.is_intact:
            return Report(Condition.INTACT)
        if self._is_file_intact:
            return Report(Condition.REPAIRABLE, ("the file is intact", *self._sidecar_findings()))
        findings = self._file_findings() + self._sidecar_findings()
        bad_ranges = self._damage.bad_ranges() if self._damage else self._whole
        condition = Condition.PAST_REPAIR if bad_ranges else Condition.REPAIRABLE
        maybe_edited = not self._header.has_time(self._source.status)
        return Report(condition, tuple(findings), bad_ranges, maybe_edited, all_lost=bad_ranges == self._whole)

    def _file_findings(self) -> list[str]:
        findings = []
        if self._source.size != self._size:
            findings.append(f"its size is {self._source.size}, and was {self._size}")
        if self._source.unreadable:
            findings.append(f"{sum(map(len, self._source.unreadable))} bytes cannot be read")
        if self._damage:
            return findings + self._damage.findings()
        return [*findings, "the file differs, and too little of the sidecar is left to say where"]

    def _sidecar_findings(self) -> list[str]:
        if self._sidecar.is_intact:
            return []
        return [f"the sidecar is damaged, with {self._sidecar.lost_records} of {self._sidecar.records} records lost"]

    def _replace_file(self, damage: "Damage") -> str | None:
        """Return the name under which the old file was kept."""
        source, is_partial = self._source, bool(self.report.bad_ranges)
        keep_as: Literal["edited", "damaged"] | None = "damaged" if is_partial or damage.is_total else None
        mtime_ns = None
        if self.report.maybe_edited:
            keep_as, mtime_ns = "edited", self._header.mtime_ns
        with replacing(source.name, source.status, mtime_ns=mtime_ns, keep_as=keep_as) as new:
            digest = damage.write_mended(new.file)
            if is_partial and digest == self._digest and not source.unreadable:
                raise _NothingToMend
            if not is_partial and digest != self._header.digest:
                raise WrongResult
            source.close()  # Windows replaces no file that is open
        return new.kept
