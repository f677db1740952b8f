"""Every command explains itself: each argument has help, and the examples are commands that parse."""

import shlex

import pytest

from sdsc_stream.cli import options
from sdsc_stream.cli.main import _parsers

PARSER, COMMANDS = _parsers()


@pytest.mark.parametrize("name", COMMANDS)
def test_every_argument_has_help(name: str) -> None:
    assert [action.dest for action in COMMANDS[name]._actions if not action.help] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples_that_the_parser_accepts(name: str) -> None:
    _, _, examples = COMMANDS[name].format_help().partition("\nexamples:\n")
    assert examples.strip(), f"the help of {name} has no example"
    for example in examples.splitlines():
        words = shlex.split(example, comments=True)
        assert words[:2] == ["sdsc", name]
        args = PARSER.parse_args(words[1:])
        if "config" in args:
            options.config_from(args)


def test_bus_flags_that_are_not_given_leave_the_configuration_file_in_charge() -> None:
    absent = PARSER.parse_args(["encode"])
    assert (absent.bus, absent.node) == (None, None)
    given = PARSER.parse_args(["encode", "--bus", "--node", "7"])
    assert (given.bus, given.node) == (True, "7")


def test_the_help_names_the_form_that_writes_to_standard_output() -> None:
    assert "'sdsc -d notes.sdsc', write to standard output" in PARSER.format_help()
