"""`inspect`: what a stream is, and what was repaired or lost. Findings are printed as they come."""

import sys
from dataclasses import asdict
from typing import TYPE_CHECKING

from ..config import Config
from ..framing.events import Cause, Gap
from ..line.packing import repacked
from . import options
from .display import counted, edit_counts, say, summary
from .options import Arguments, Commands
from .streams import failure_outranks_closed_output, open_source

if TYPE_CHECKING:
    from ..inspection.diagnosis import Diagnosis
    from ..inspection.survey import Finding, Survey

_INSPECT_HELP = """Check a stream, and show what was repaired or lost, and why. It lists each repair, each stretch of
wire that cannot be read and each gap, and then the totals. If the damage has a cause that shows, such as flow control
or a 7-bit link, it names that and the cure. The exit status is 1 if data is known to be lost.

  sdsc inspect capture.sdsc
  sdsc inspect --bus --json capture.sdsc"""


def add_commands(commands: Commands) -> None:
    parser = options.add_command(commands, "inspect", _inspect, _INSPECT_HELP)
    options.add_input(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options.add_keys(parser, "bus", "escape")
    options.add_packing(parser)


def _print_finding(finding: "Finding") -> None:
    from ..inspection.survey import Repair

    if isinstance(finding, Gap):
        print(finding)
    elif isinstance(finding, Repair):
        edits = edit_counts(finding.insertions, finding.deletions, finding.substitutions)
        frame = f"the {finding.frame} frame at offset {finding.offset}"
        means = " with the help of parity" if finding.in_group else ""
        print(f"wire byte {finding.wire_offset}: repaired {frame}{means} ({edits})")
    else:
        print(f"wire byte {finding.wire_offset}: {counted(finding.wire_length, 'byte')} that cannot be read")


def _print_totals(survey: "Survey") -> None:
    parity = f"{survey.parity} parity per {counted(survey.group, 'data frame')}" if survey.parity else "no parity"
    print(f"{survey.mode} mode, frames of up to {survey.block_size} bytes, {parity}")
    streams = counted(survey.streams, "complete stream")
    if survey.retransmits:
        print(f"{survey.wire_bytes} bytes on the wire")
    else:
        print(f"{streams}, {survey.data_bytes} bytes of data in {survey.wire_bytes} on the wire")
    print(summary(survey.stats))
    print(_verdict(survey))


def _verdict(survey: "Survey") -> str:
    if survey.retransmits:
        return (
            "this is one direction of a link with retransmit: frames that are missing here are sent again, "
            "and only its two ends know whether all arrived"
        )
    if survey.gaps:
        return f"data is lost, in {counted(survey.gaps, 'gap')}"
    if survey.unreadable_outside:
        unreadable = counted(survey.unreadable_outside, "byte")
        return (
            f"the streams that were found are complete, but {unreadable} of wire between or around them "
            "could not be read, and may have held others"
        )
    return "all data is intact or repaired"


class _JsonReport:
    """Prints one JSON object piece by piece, so that the findings of a long capture need not be kept."""

    def __init__(self) -> None:
        import json

        self._dumps, self._separator = json.dumps, ""
        print('{"findings": [', end="")

    def finding(self, finding: "Finding") -> None:
        fields = {"type": type(finding).__name__.lower(), **asdict(finding)}
        if isinstance(finding, Gap) and finding.sender is None:  # only a bus has senders
            del fields["sender"]
        print(self._separator + "\n  " + self._dumps(fields, default=lambda cause: cause.value), end="")
        self._separator = ","

    def totals(self, survey: "Survey", causes: list["Diagnosis"]) -> None:
        names = ["mode", "block_size", "parity", "group", "streams", "wire_bytes", "data_bytes", "gaps"]
        totals = {"ok": not survey.gaps, **{name: getattr(survey, name) for name in names}, **asdict(survey.stats)}
        if survey.retransmits:
            totals["retransmit"] = True
        rest = self._dumps({**totals, "causes": [asdict(cause) for cause in causes]})
        print("],\n " + rest.removeprefix("{"))  # the object is open already


def _inspect(args: Arguments) -> int:
    from ..inspection.survey import Survey

    config = options.config_from(args)
    survey = Survey(config)
    with failure_outranks_closed_output(lambda: survey.gaps):
        _print_survey(survey, args, config)
        if sys.stdout:
            sys.stdout.flush()
    return 1 if survey.gaps else 0


def _print_survey(survey: "Survey", args: Arguments, config: Config) -> None:
    def print_if_stream(finding: "Finding") -> None:
        if survey.mode:  # an input with no frame at all gets one message, below
            _print_finding(finding)

    with open_source(args.input, "reading", args.quiet, wire=config) as source:
        report = _JsonReport() if args.json else None
        survey.run(repacked(source, args.bits), report.finding if report else print_if_stream)
    causes = survey.causes()
    if not survey.mode:
        say(str(Gap(0, None, Cause.NOT_A_STREAM)))
    if report:
        report.totals(survey, causes)
    else:
        if survey.mode:
            _print_totals(survey)
        for each in causes:
            print(*each.lines(), sep="\n")
