"""What `verify` and `repair_in_place` say about a stored file."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

# Called with the name of a stage, such as "checking", and the bytes that were just done in it.
# Each stage covers about the file's size.
OnStage = Callable[[str, int], None]


def no_progress(*_: object) -> None:
    pass


class Condition(Enum):
    INTACT = "intact"
    REPAIRABLE = "repairable"
    REPAIRED = "repaired"
    PAST_REPAIR = "past repair"


class BadRange(NamedTuple):
    """Bytes that cannot be restored. Offsets count in the file as it was protected, or in a coded stream's data."""

    offset: int
    length: int | None  # None where it cannot be known, as behind a coded stream that breaks off


@dataclass(frozen=True)
class Report:
    condition: Condition
    findings: tuple[str, ...] = ()  # what was wrong, in words
    bad_ranges: tuple[BadRange, ...] = ()
    maybe_edited: bool = False  # the file differs, and its time says that it was written since it was protected
    kept: str | None = None  # the name under which a repair has kept the file as it found it
    all_lost: bool = False  # no part of the file can be restored, so a partial repair leaves it alone
