"""`inspect`: what a stream is, and what was repaired or lost. Findings are printed as they come."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from ..framing.events import Cause, Gap
from . import options
from .display import counted, edit_counts, say, summary
from .options import Arguments, Commands
from .streams import open_source

if TYPE_CHECKING:
    from ..inspection.survey import Finding, Survey


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "inspect", _inspect, "check a stream, and show what was repaired or lost")
    options.add_input(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _print_finding(finding: "Finding") -> None:
    from ..inspection.survey import Repair

    if isinstance(finding, Gap):
        print(finding)
    elif isinstance(finding, Repair):
        edits = edit_counts(finding.insertions, finding.deletions, finding.substitutions)
        print(
            f"wire byte {finding.wire_offset}: repaired the {finding.frame} frame at offset {finding.offset} ({edits})"
        )
    else:
        print(f"wire byte {finding.wire_offset}: {counted(finding.wire_length, 'byte')} that cannot be read")


def _print_totals(survey: "Survey") -> None:
    parity = f"{survey.parity} parity per {counted(survey.group, 'data frame')}" if survey.parity else "no parity"
    print(f"{survey.mode} mode, frames of up to {survey.block_size} bytes, {parity}")
    streams = counted(survey.streams, "complete stream")
    print(f"{streams}, {survey.data_bytes} bytes of data in {survey.wire_bytes} on the wire")
    print(summary(survey.stats))
    print(f"data is lost, in {counted(survey.gaps, 'gap')}" if survey.gaps else "all data is intact or repaired")


class _JsonReport:
    def __init__(self) -> None:
        import json

        self._dumps, self._separator = json.dumps, ""
        print('{"findings": [', end="")

    def finding(self, finding: "Finding") -> None:
        fields = {"type": type(finding).__name__.lower(), **asdict(finding)}
        print(self._separator + "\n  " + self._dumps(fields, default=lambda cause: cause.value), end="")
        self._separator = ","

    def totals(self, survey: "Survey") -> None:
        names = ["mode", "block_size", "parity", "group", "streams", "wire_bytes", "data_bytes", "gaps"]
        totals = {"ok": not survey.gaps, **{name: getattr(survey, name) for name in names}, **asdict(survey.stats)}
        print("],\n " + self._dumps(totals)[1:])


def _inspect(args: Arguments) -> int:
    from ..inspection.survey import Survey

    survey = Survey()
    with open_source(args.input, "reading", args.quiet) as source:
        if args.json:
            report = _JsonReport()
            survey.run(source, report.finding)
            report.totals(survey)
        else:
            survey.run(source, lambda finding: _print_finding(finding) if survey.mode else None)
    if not survey.mode:
        say(str(Gap(0, None, Cause.NOT_A_STREAM)))
    elif not args.json:
        _print_totals(survey)
    return 1 if survey.gaps else 0
